"""The trial runs, and its judge catches a doctored result for each criterion."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from kawin.diffusion import SinglePhaseModel
from kawin.diffusion.mesh import Cartesian1D, ProfileBuilder, StepProfile1D
from kawin.thermo import GeneralThermodynamics

from benchmarks.trial import command, criteria, diffusion, judging
from benchmarks.trial.causes import cause
from benchmarks.trial.databases import Database, installed
from benchmarks.trial.drawing import draw
from benchmarks.trial.job import Coat, Job
from benchmarks.trial.judging import Outcome, Verdict, judge
from benchmarks.trial.result import read
from benchmarks.trial.thermodynamics import System
from pfpipe import pipelines

NI_AL = "AL", "NI"


def aluminium(x):
    return np.array([x, 1 - x])


@pytest.fixture(scope="module")
def system():
    return System(Database("al-cr-ni"), NI_AL)


@pytest.fixture(scope="module")
def particle(system):
    """A misfitting sphere of γ′ in supersaturated γ."""
    states = system.equilibrium(system.phases, aluminium(0.18), 1000.0).states
    gamma, gamma_prime = sorted(states, key=lambda state: state.x[0])
    coats = (
        Coat("FCC_L12", gamma_prime, gamma_prime.x, typed=False),
        Coat("FCC_A1", gamma, aluminium(0.145)),
    )
    phases = {coat.name: {"diffusivity": 1e-16} for coat in coats}
    keys = {"matrix": 1, "shape": "sphere", "energy": 0.03, "misfit": 0.006, "phases": phases}
    edges, times = 2e-9 * np.array([0, 4, 12]), (0.1, 0.3, 1.0, 3.0, 1e3)
    return Job(0, system, 1000.0, NI_AL, coats, edges, 2e-9, times=times, **keys)


@pytest.fixture(scope="module")
def couple(system):
    """Two alloys of γ, with the database's mobilities."""
    (gamma,) = system.equilibrium(["FCC_A1"], aluminium(0.05), 1400.0).states
    coats = tuple(Coat("FCC_A1", gamma, aluminium(x)) for x in (0.02, 0.12))
    keys = {"phases": {"FCC_A1": {}}, "times": (300.0, 1e7), "repeat": "elements"}
    return Job(0, system, 1400.0, NI_AL, coats, 1e-6 * np.array([0, 25, 50]), 1e-6, **keys)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    kept = {}

    def result(job):
        if job not in kept:
            folder = tmp_path_factory.mktemp("run")
            kept[job] = read(job, pipelines.run(job.case(), folder, report=False))
        return kept[job]

    return result


def missed(job, result):
    return {error.criterion for error in criteria.errors(job, result) if not error.passed}


def test_true_results_pass(particle, couple, results):
    assert missed(particle, results(particle)) == missed(couple, results(couple)) == set()


def test_a_start_that_was_not_typed_is_caught(particle, couple, results):
    for job in particle, couple:
        coats = (job.coats[0], replace(job.coats[1], x=job.coats[1].x + np.array([5e-4, -5e-4])))
        assert "first frame" in missed(replace(job, coats=coats), results(job))
        moved = replace(job, edges=job.edges + np.array([0, job.width / 5, 0]))
        assert "first edges" in missed(moved, results(job))


def test_a_seed_off_the_tie_line_is_caught(particle, results):
    result = results(particle)
    x = result.x.copy()
    x[0] += result.h[0][:, :1] * [0.003, -0.003]
    assert "first frame's equilibrium" in missed(particle, replace(result, x=x))


def test_potentials_that_do_not_give_the_composition_are_caught(particle, results):
    result = results(particle)
    doctored = replace(result, x_from_mu=result.x_from_mu + np.array([5e-4, -5e-4]))
    assert missed(particle, doctored) == {"X against Σ h X(μ)"}


def test_a_slow_rise_of_the_free_energy_is_caught(particle, results):
    result = results(particle)
    energy = result.free_energy
    creeping = energy[-1] + np.linspace(0, 0.02, 100) * (energy[0] - energy[-1])
    doctored = replace(result, free_energy=np.append(energy, creeping))
    assert missed(particle, doctored) == {"rise of the free energy"}


@pytest.mark.parametrize("change", [{"energy": 0.0}, {"misfit": 0.0}, {"temperature": 1010.0}])
def test_the_end_of_other_physics_is_caught(particle, results, change):
    assert "equilibrium" in missed(replace(particle, **change), results(particle))


def test_a_particle_that_should_not_have_vanished_is_caught(particle, results):
    result = results(particle)
    x, h = result.x.copy(), result.h.copy()
    x[-1], h[-1] = result.volume @ x[0], [0, 1]
    assert "equilibrium" in missed(particle, replace(result, x=x, h=h, x_from_mu=x))


def test_wrong_potentials_at_the_end_are_caught(particle, results):
    result = results(particle)
    doctored = replace(result, mu=result.mu + np.array([500.0, 0]))
    assert missed(particle, doctored) == {"potentials at equilibrium"}


def test_diffusion_that_is_5_per_cent_fast_is_caught(couple, results):
    constant = replace(couple, phases={"FCC_A1": {"diffusivity": "3e-14 m^2/s"}})
    held = replace(constant, coats=couple.coats[:1], edges=couple.edges[::2], held=aluminium(0.1))
    assert missed(constant, results(constant)) == missed(held, results(held)) == set()
    for job, name in (
        (couple, "kawin's profile"),
        *[(j, "error function") for j in (constant, held)],
    ):
        result = results(job)
        assert missed(job, replace(result, times=result.times / 1.05)) == {name}


@pytest.mark.parametrize("repeat", ["width", "phases", "elements"])
def test_a_repeat_that_runs_ahead_is_caught(particle, results, repeat):
    job, result = replace(particle, repeat=repeat), results(particle)
    frame = criteria.under_way(job, result)
    assert 0.2 < result.moved(frame) / result.moved(-1) < 0.9
    same, ahead = (job.repeated(result.times[frame] * factor) for factor in (1, 1.1))
    assert repr(job.repeated(job.times[-1]).case()) != repr(
        replace(job, times=job.times[-1:]).case()
    )
    assert criteria.repeat(job, result, frame, results(same)).passed
    assert not criteria.repeat(job, result, frame, results(ahead)).passed


def test_the_similarity_solution_is_that_of_kawins_own_model():
    system = System(Database("al-cr-ni"), ["AL", "CR", "NI"])
    left, right, end = np.array([0.08, 0.05, 0.87]), np.array([0.02, 0.2, 0.78]), 2000.0
    mesh = Cartesian1D(["AL", "CR"], [-3e-5, 3e-5], 60)
    mesh.setResponseProfile(ProfileBuilder([(StepProfile1D(0, left[:2], right[:2]), ["AL", "CR"])]))
    elements = ["NI", "AL", "CR"]
    thermodynamics = GeneralThermodynamics(system.source, elements, ["FCC_A1"])
    model = SinglePhaseModel(mesh, elements, ["FCC_A1"], thermodynamics, 1400.0)
    model.setHashSensitivity(3)
    model.solve(end)
    eta, x = diffusion.Kinetics(system, "FCC_A1", 1400.0, left).profile(left, right, held=False)
    ours = diffusion.cell_means(np.linspace(-3e-5, 3e-5, 61), eta * end**0.5, x)[:, :2]
    effect = np.abs(ours - np.repeat([left[:2], right[:2]], 30, axis=0)).sum(0)
    assert (np.abs(model.getCompositions()[:, 1:] - ours).sum(0) < 0.02 * effect).all()


def test_only_a_true_cause_is_confirmed(particle, tmp_path):
    for words in "inside a spinodal", "its sublattices allow", "too wide", "something new":
        assert not cause(particle, f"FCC_A1 cannot have that: {words}")[1]
    databases = {database.path.name: database for database in installed(tmp_path)}
    system = System(databases["alzn_mey.tdb"], ["AL", "ZN"])
    (state,) = system.equilibrium(["FCC_A1"], aluminium(0.95), 560.0).states
    # Al-Zn's gap closes at 625 K, near 35% Zn.
    unstable = replace(
        particle, system=system, temperature=560.0, coats=(Coat("FCC_A1", state, aluminium(0.65)),)
    )
    assert cause(unstable, "FCC_A1 is inside a spinodal") == ("inside a spinodal", True)


def test_a_branchs_end_is_confirmed_only_beyond_it(particle):
    """γ′ disorders as it loses aluminium."""
    seed = particle.coats[0].state
    own = particle.system.relaxed([seed], seed.x, 1000.0).mu @ [1, -1]
    for fall, ends in (500, False), (60000, True):
        words = f"potentials of ({own - fall:.0f}) J/mol, FCC_L12 is not the database's own"
        assert cause(particle, words) == ("past the end of a branch", ends)


def test_a_front_needs_no_diffusion_only_past_equal_gibbs_energies(particle):
    for x, massive in (0.145, False), (0.24, True):
        coats = particle.coats[0], replace(particle.coats[1], x=aluminium(x))
        assert cause(replace(particle, coats=coats), "outrun; lower solver.tolerance")[1] == massive


@pytest.mark.parametrize("held", [False, True])
def test_the_flux_iteration_gives_the_error_function(held):
    eta, share = diffusion.by_flux(lambda share: np.full_like(share, np.log(1e-14)), held)
    exact = diffusion.error_function(np.zeros(1), np.ones(1), held, 1e-14)
    assert np.interp(exact[0], eta, share) == pytest.approx(exact[1][:, 0], abs=1e-4)


def test_a_run_over_its_bound_is_never_right(particle, tmp_path):
    endless = replace(particle, width=particle.width / 200)
    assert judge(endless, tmp_path, seconds=0.1).outcome == Outcome.TOO_SLOW


def test_a_traceback_and_a_wrong_run_fail_the_trial(couple, results, tmp_path, monkeypatch):
    wrong = replace(results(couple), times=results(couple).times * 2)
    for warnings, outcome in (
        ([], Outcome.SILENTLY_WRONG),
        (["A parameter is skipped."], Outcome.SILENTLY_WRONG),
        (["Narrow interface.width."], Outcome.WRONG_WARNED),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(judging, "_run", lambda *_, warnings=warnings: (wrong, warnings))
            assert judge(couple, tmp_path).outcome == outcome
    monkeypatch.setattr(pipelines, "run", lambda *_, **__: 1 / 0)
    assert judge(couple, tmp_path).outcome == Outcome.TRACEBACK
    monkeypatch.setattr(command, "draw", lambda *_: couple)
    assert command.main(["--jobs", "1"]) == 1
    monkeypatch.setattr(command, "judge", lambda *_: Verdict(Outcome.REFUSED, "a cause"))
    assert command.main(["--jobs", "1"]) == 0


@pytest.mark.parametrize("seed", [104, 109, 278])
def test_a_job_is_right_and_is_kept_as_a_case(seed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert command.main(["--only", str(seed)]) == 0
    assert ": right" in capsys.readouterr().out
    folder = tmp_path / f"trial-{seed}"
    written = tomllib.loads((folder / "case.toml").read_text("utf-8"))
    assert written == draw(seed, installed(folder / "databases")).without_width().case()
    assert pipelines.load_case(folder / "case.toml").title == f"Trial job {seed}"


def test_an_offset_is_for_a_mole_of_atoms(tmp_path):
    """Gibbs and Thomson: Δμ ΔX = the offset, also where a formula unit has three atoms."""
    databases = {database.path.name: database for database in installed(tmp_path)}
    system, x = System(databases["CrTa-93Dup-LB.tdb"], ["CR", "TA"]), np.array([0.9, 0.1])
    states, flat = system.equilibrium(system.phases, x, 1400.0)
    mu = system.relaxed(states, x, 1400.0, np.array([20.0, 0.0])).mu
    assert (mu - flat) @ (states[0].x - states[1].x) == pytest.approx(20.0, rel=0.01)
