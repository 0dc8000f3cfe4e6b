"""Nucleation as a user meets it: the keys, the refusals, the run folder and the pages."""

import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy.special import erf, erfc

from pfpipe.pipelines import InputError, load_case, open_run, report, run, sweep
from pfpipe.pipelines.report.precipitation import lsw_density
from pfpipe.precompute import open_tables
from pfpipe.solver import ConvergenceError, SetupError, Simulation
from pfpipe.solver.analysis.morphology import particle_radii

# An ideal solution with two compounds, whose solubilities are exp(−Q/RT) or about that.
DATABASE = """
ELEMENT A SOL 27 0 0 !
ELEMENT B SOL 45 0 0 !
PHASE SOL % 1 1 !
CONSTITUENT SOL :A,B: !
PHASE A3B % 2 0.75 0.25 !
CONSTITUENT A3B :A:B: !
PARAMETER G(SOL,A;0) 298.15 0; 3000 N !
PARAMETER G(SOL,B;0) 298.15 0; 3000 N !
PARAMETER G(A3B,A:B;0) 298.15 -11000; 3000 N !
PARAMETER MQ(SOL&A,*;0) 298.15 -150000-90*T; 3000 N !
PARAMETER MQ(SOL&B,*;0) 298.15 -150000-90*T; 3000 N !
"""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    database = tmp_path_factory.mktemp("alloy") / "ab.tdb"
    database.write_text(DATABASE)
    system = {"database": database, "components": "B A", "molar_volume": 1e-5}
    return {
        "system": system | {"composition": {"B": 0.003}, "temperature": 600},
        "phases": {"sol": {}, "a3b": {}},
        "interface": {"energy": 0.095},
        "domain": {"size": ["80 nm"] * 3, "periodic": ["x", "y", "z"]},
        "initial": {"phase": "sol"},
        "nucleation": [{"phase": "A3B"}],
        "time": {"end": "1 h", "outputs": ["10 s", "100 s", "600 s"]},
    }


@pytest.fixture(scope="module")
def aged(case, tmp_path_factory):
    return run(case, tmp_path_factory.mktemp("aged") / "out")


def test_an_alloy_ages_with_no_numerical_parameter(aged):
    history, fields = aged.history, aged.fields
    last, solubility = history.iloc[-1], np.exp(-44000 / (8.3145 * 600))
    assert not aged.warnings
    assert "particles of a3b" in aged.record["width_set_by"]
    assert last["nuclei_a3b"] >= history["particles_a3b"].max() > 2 * last["particles_a3b"]
    # While it ripens, the matrix is in equilibrium with a particle of about the mean radius.
    capillary = np.exp(2 * 0.095 * 1e-5 / (0.25 * 8.3145 * 600 * last["radius_a3b"]))
    assert last["matrix_B"] == pytest.approx(solubility * capillary, rel=0.05)
    assert last["fraction_a3b"] == pytest.approx((0.003 - last["matrix_B"]) / 0.25, rel=0.01)
    assert fields["mole_fraction"][:, 0].mean(("x", "y", "z")).values == pytest.approx(
        0.003, rel=1e-10
    )
    for time in fields["time"].values[2:]:
        radii, row = (
            particle_radii(fields.sel(time=time), "a3b"),
            history.set_index("time").loc[time],
        )
        assert (len(radii), radii.mean()) == pytest.approx(
            (row["particles_a3b"], row["radius_a3b"])
        )


def test_the_report_shows_it_against_log_time(aged):
    density, *others = report.plot_precipitation(aged).axes
    assert all(ax.get_xscale() == "log" for ax in (density, *others))
    peak = aged.history["particles_a3b"].max() / 80e-9**3
    assert np.nanmax(density.lines[0].get_ydata()) == pytest.approx(peak)
    assert "Number density" in (aged.path / "report.html").read_text()


@pytest.mark.parametrize(("dimension", "mean", "largest"), [(3, 1.0, 1.5), (2, 1.0, 1.5 / 1.0665)])
def test_lsws_distribution_has_its_known_end(dimension, mean, largest):
    relative = np.linspace(0, 2, 2001)
    density = lsw_density(relative, dimension)
    assert np.trapezoid([density, density * relative], relative) == pytest.approx(
        [1, mean], abs=1e-3
    )
    assert not density[relative > 1.001 * largest].any()
    assert density[relative > 0.93 * largest].any()


def test_a_run_that_is_killed_in_the_burst_resumes_to_the_same_particles(
    case, aged, tmp_path, monkeypatch
):
    step = Simulation.step

    def killed(simulation, until):
        if simulation.history_row()["nuclei_a3b"] > aged.history["nuclei_a3b"].max() / 3:
            raise KeyboardInterrupt
        step(simulation, until)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Simulation, "step", killed)
        run(case, tmp_path / "out", overrides={"time.checkpoint_interval": 0.3}, report=False)
    assert open_run(tmp_path / "out").history["nuclei_a3b"].iloc[-1] > 0
    assert run(case, tmp_path / "out", resume=True, report=False).fields.equals(aged.fields)


def test_a_new_run_takes_over_an_earlier_ones_points(case, aged, tmp_path):
    system = {key: value for key, value in case["system"].items() if key != "composition"}
    later = case | {"system": system, "initial": {"run": aged.path, "frame": 3}}
    with pytest.raises(SetupError, match=r"Add \[\[nucleation"):
        run(later | {"nucleation": []}, tmp_path / "out")
    result = run(later | {"time": {"end": 3000, "outputs": 1}}, tmp_path / "out", report=False)
    before, after = aged.history.set_index("time"), result.history.set_index("time")
    names = ["particles_a3b", "radius_a3b", "fraction_a3b", "x_B"]
    assert after.loc[0, names].tolist() == pytest.approx(before.loc[600, names].tolist(), rel=1e-9)
    assert after.loc[3000, names].tolist() == pytest.approx(
        before.loc[3600, names].tolist(), rel=0.05
    )
    assert not result.warnings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system.temperature": 1000}, "a3b can never form"),
        ({"domain.size": ["10 um"] * 3}, "500,000 is the limit. Shrink domain.size to about"),
        ({"nucleation.0.sites": "sol/sol"}, "has no sol/sol boundary"),
        ({"nucleation.0.sites": "junctions"}, "has no junctions"),
        ({"nucleation.0.sites": "junction"}, 'Did you mean "junctions"'),
        ({"nucleation.0.sites": "sol/a3b"}, "cannot nucleate on itself"),
        ({"nucleation.0.phase": "a2b"}, 'Did you mean "a3b"'),
        ({"nucleation.0.site_density": "1e13 m^-2"}, r"cannot be converted to m\^-3"),
        ({"nucleation.0.undercooling": {"mean": 2}}, "site_density: is missing"),
        ({"domain": {"size": "1 um"}}, "Particles need domain.size in two or three"),
        ({"solver.engine": "terms"}, "does not work with solver.engine"),
        (
            {"nucleation.0.sites": "sol/sol", "interface.pair_energy": {"sol/sol": 0.3}},
            "would fill every cell",
        ),
    ],
)
def test_what_cannot_be_run_is_refused_before_anything_is_written(case, tmp_path, changes, message):
    with pytest.raises((InputError, SetupError), match=message):
        run(case, tmp_path / "out", overrides=changes)
    assert not (tmp_path / "out").exists()


def test_a_rate_too_low_for_the_domain_is_named(case, tmp_path):
    (warning,) = run(
        case, tmp_path / "out", overrides={"interface.energy": 0.2}, report=False
    ).warnings
    assert "No a3b has nucleated" in warning
    assert "too low a rate" in warning


def test_the_keys_read_as_people_type_them_and_are_written_back(case, tmp_path):
    rules = [
        {
            "phase": "a3b",
            "site_density": "1e4 /mm³",
            "undercooling": {"mean": "2 °C", "spread": 0.5},
        },
        {
            "phase": "a3b",
            "Sites": "SOL/sol",
            "site_density": "3 per um^2",
            "rotation": [0, "90 deg"],
        },
        {
            "phase": "a3b",
            "sites": "Junctions",
            "site_density": "2 /nm",
            "rotation": np.eye(3).tolist(),
        },
    ]
    loaded = load_case(case | {"nucleation": rules})
    assert [rule.site_density for rule in loaded.nucleation] == pytest.approx([1e13, 3e12, 2e9])
    assert loaded.nucleation[0].undercooling.mean == 2
    (tmp_path / "case.toml").write_text(loaded.to_toml())
    assert load_case(tmp_path / "case.toml").to_dict() == loaded.to_dict()


@pytest.mark.slow
def test_a_sweep_over_temperature_draws_a_ttt_diagram_with_a_nose(case, tmp_path):
    vary = {"system.temperature": [600, 660, 700]}
    changes = {"time": {"end": "3 h", "outputs": 1}, "domain.size": ["70 nm"] * 3}
    result = sweep(case, tmp_path / "ttt", vary=vary, overrides=changes, workers=1)
    cold, nose, hot = result.summary["transformation_time"].sel(phase="a3b", share=0.5).values
    assert nose < min(cold, np.nan_to_num(hot, nan=np.inf))
    history = open_run(tmp_path / "ttt/runs/001").history
    whole = (0.003 - np.exp(-44000 / (8.3145 * 660))) / 0.25
    assert np.interp(nose, history["time"], history["fraction_a3b"]) == pytest.approx(
        whole / 2, rel=0.01
    )
    assert "TTT diagram" in (tmp_path / "ttt/report.html").read_text()
    assert "transformation_time_0.5_a3b" in (tmp_path / "ttt/summary.csv").read_text()


DIFFUSIVITIES = {"gamma": 2e-14, "gamma_prime": 5e-15, "b2": 1e-14}
COUPLE = {f"phases.{name}.diffusivity": own for name, own in DIFFUSIVITIES.items()}
COUPLE |= {"time.outputs": 2}


def test_pure_nickel_against_nial_makes_its_own_layer(tmp_path):
    """Wagner's similarity solution for three phases, each with a constant D."""
    result = run("ni-al-layers", tmp_path / "out", overrides=COUPLE, report=False)
    tables, (left, own, right) = open_tables(result.tables), np.sqrt(list(DIFFUSIVITIES.values()))
    (a, b), (c, d) = (
        tables.tie_line(*pair, {"AL": x}).mole_fractions[:, 0]
        for pair, x in ((("FCC_A1", "FCC_L12"), 0.2), (("FCC_L12", "BCC_B2"), 0.32))
    )

    def imbalance(fronts):
        low, high = fronts * own
        through = own * (c - b) * np.exp(-(fronts**2)) / np.diff(erf(fronts))
        into = left * a * np.exp(-((low / left) ** 2)) / erfc(-low / left)
        out_of = right * (0.48 - d) * np.exp(-((high / right) ** 2)) / erfc(high / right)
        stefan = np.sqrt(np.pi) * np.array([(b - a) * low, (d - c) * high])
        return (stefan - [into - through[0], through[1] - out_of]) / own

    exact = 4 * own**2 * np.ptp(fsolve(imbalance, [0.1, 0.4])) ** 2
    history = result.history
    print(history["thickness_gamma_prime"].iloc[-1] ** 2 / 86400 / exact - 1, len(history))
    assert history["thickness_gamma_prime"].iloc[-1] ** 2 / 86400 == pytest.approx(exact, rel=0.02)
    growth = report.growth_constants(result)["gamma_prime"]
    assert growth.constant ** (2 if growth.law == "root" else 1) == pytest.approx(exact, rel=0.02)
    assert np.ptp(history["x_AL"]) < 1e-13
    assert not result.warnings


def test_a_couple_resumes_from_the_step_at_which_its_layer_forms(tmp_path, monkeypatch):
    changes, step = COUPLE | {"time": {"end": 1, "checkpoint_interval": 1e-9}}, Simulation.step

    def killed(simulation, until):
        if simulation.history_row()["nuclei_gamma_prime"]:
            raise KeyboardInterrupt
        step(simulation, until)

    whole = run("ni-al-layers", tmp_path / "whole", overrides=changes, report=False)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Simulation, "step", killed)
        run("ni-al-layers", tmp_path / "out", overrides=changes, report=False)
    resumed = run("ni-al-layers", tmp_path / "out", overrides=changes, resume=True, report=False)
    assert resumed.fields.equals(whole.fields)


def test_a_terms_energy_is_not_passed_over(case, tmp_path):
    class Stored:
        def energy(self, at):
            return np.where(at.phase == "sol", 1e6, 0.0)

    with pytest.raises(SetupError, match="does not count a term's"):
        run(case, tmp_path / "out", terms=[Stored()])


def test_without_nucleation_the_report_names_the_missing_layer(tmp_path):
    result = run("ni-al-layers", tmp_path / "out", overrides=COUPLE | {"nucleation": []})
    assert result.history["fraction_gamma_prime"].max() == 0
    assert "At the end gamma_prime has a driving force" in (result.path / "report.html").read_text()


@pytest.mark.slow
def test_a_ternary_couple_finds_a_layer_that_neither_end_could_form(tmp_path):
    """γ′ is disordered at the one end's potentials, and on another branch at the other's."""
    changes = COUPLE | {"system.components": ["AL", "CR", "NI"], "time.end": "4 h"}
    changes |= {"initial.0.composition": {"AL": 0.1, "CR": 0.03}}
    changes |= {"initial.1.composition": {"AL": 0.42, "CR": 0.02}}
    result = run("ni-al-layers", tmp_path / "out", overrides=changes, report=False)
    frame = result.fields.isel(time=-1)
    inside = frame["mole_fraction"][0][frame["phase_fraction"].sel(phase="gamma_prime") > 0.99]
    assert 0.21 < inside.min() < inside.max() < 0.29  # pycalphad's γ′ at this temperature
    assert np.ptp(result.history[["x_AL", "x_CR"]], axis=0).max() < 1e-13


def test_particles_that_cover_a_held_side_stop_the_run(case, tmp_path):
    changes = {"domain": {"size": ["40 nm"] * 2, "periodic": "y"}, "time": {"end": 1e7}}
    changes |= {"reservoirs.left.composition": {"B": 0.02}, "system.composition": {"B": 1e-4}}
    with pytest.raises(ConvergenceError, match="covering the left side"):
        run(case, tmp_path / "out", overrides=changes, report=False)


@pytest.mark.slow
def test_large_points_of_a_ternary_ripen_without_swinging(tmp_path):
    """Their radii are some cells, and a step is short against diffusion across one."""
    changes = {"system.temperature": 850, "domain.size": ["40 nm"] * 3, "domain.cells": [20] * 3}
    changes |= {"time": {"end": 3e6, "outputs": 200}}
    history = run("ni-al-cr-ageing", tmp_path / "out", overrides=changes, report=False).history
    late = history[history["time"] > 1e6]
    assert late["radius_gamma_prime"].min() > 5e-9
    assert np.abs(np.diff(late["matrix_CR"])).max() < 2e-4  # a swing is ten times that
    assert late["rejected_steps"].sum() < 5
