"""Whole runs on several ranks: against one rank, against the serial engine, and a closed form."""

import gc
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pfpipe.solver import ConvergenceError, SetupError, Simulation
from pfpipe.solver.initial.regions import Ball, Particles, Voronoi
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics, Support
from pfpipe.solver.problem import Anisotropy, Interface, Misorientation, Noise, Numerics, Reservoir

pytestmark = pytest.mark.mpi

toy = runpy.run_path(str(Path(__file__).parents[1] / "solver" / "conftest.py"))["Toy"]()
W = toy.WIDTH
FIELDS = ("mole_fraction", "phi", "diffusion_potential", "stress")
CUBIC = 1e9 * (np.diag([45.0] * 3 + [81.0] * 3) + np.pad(np.full((3, 3), 143.0), (0, 3)))


def stressed(problem, vegard=None, **mechanics):
    misfit = Elasticity(1.3 * CUBIC, 3e-3 * np.eye(3), np.array([toy.X[1]]), None, vegard)
    solids = Elasticity(CUBIC, np.zeros((3, 3))), misfit, Elasticity(CUBIC, -1e-3 * np.eye(3))
    phases = (replace(p, elasticity=e) for p, e in zip(problem.phases, solids, strict=True))
    return replace(problem, phases=tuple(phases), mechanics=Mechanics(**mechanics))


def growing(size, region, variants=1, **more):
    return toy.problem(
        size, [toy.coat("A", 3e3), toy.coat("B", 0, region, variants=variants)], **more
    )


def runs():
    """Name: the problem, and an end that takes a few dozen steps in 2D, and a dozen in 3D."""
    discs, ball = Particles(1.3 * W, 0.2, 0.1, seed=1), Ball((1.5 * W, 2 * W, 2.2 * W), 1.3 * W)
    held = {"left": Support((0.0, 0.0, 0.0)), "right": Support(traction=(5e7,))}
    grains = [toy.coat("A", 500, Voronoi(40, seed=2))]
    fed = {"bottom": Reservoir(np.array([toy.x(0, 6e3)]))}
    vegard = 0.02 * np.eye(3)[None]
    one, other = (Ball((x * W, 2.4 * W), 1.6 * W) for x in (2.1, 5.2))
    coats = [toy.coat("A", 3e3), toy.coat("B", 0, one), toy.coat("B", 0, other, grain="other")]
    touching, antiphase = toy.problem((7.5, 5), coats), Interface(0.5, W, {frozenset("B"): 5.0})
    laws = {frozenset("AB"): Anisotropy(0.03, plate=2, plate_normal=(1, 2, 0), axes="B")}
    crystals = Interface(0.5, W, mobility=1e-15, anisotropy=laws, mobility_anisotropy=laws)
    crystals = replace(crystals, noise=Noise())
    low_angles = replace(touching.phases[0], misorientation=Misorientation("cubic"))
    turned = [toy.coat("A", 3e3, Voronoi(6), rotation="random"), toy.coat("B", 0, other)]
    # The small one lies where the ranks' parts meet.
    pair = Ball((0, 0), 6 * W), Ball((7.6 * W, 7.4 * W), 1.2 * W)
    ripening = [toy.coat("A", 200), *(toy.coat("B", 0, one) for one in pair)]
    return {
        "2D coarse cells, and a particle that ends": (
            toy.problem((15, 15), ripening, cells=(45, 45), periodic=(0, 1)),
            1.5e5,
        ),
        "2D crystals": (
            toy.problem(
                *((8, 6), turned),
                periodic=(0,),
                interface=crystals,
                phases=(low_angles, *touching.phases[1:]),
            ),
            20.0,
        ),
        "3D crystal": (growing((3.5, 4, 4.5), ball, periodic=(0, 2), interface=crystals), 1.0),
        "1D": (stressed(toy.couple(30, 10), vegard, boundary=held), 3e3),
        "2D periodic": (
            stressed(growing((10, 8.5), discs, 2, periodic=(0, 1)), mean_stress=np.zeros((3, 3))),
            20.0,
        ),
        "2D closed": (stressed(growing((7.5, 9), discs), vegard, boundary=held), 20.0),
        "2D fed, with a fast phase": (
            growing((9, 8), discs, onsager=(1e-22, 1e-17, 1e-22), periodic=(0,), reservoirs=fed),
            2e-3,
        ),
        "2D layers in long cells": (stressed(toy.couple(24, 8, (8,), cells=(144, 11))), 300.0),
        "2D grains": (
            toy.problem(
                (12, 12), grains, periodic=(0, 1), interface=Interface(0.5, W, mobility=1e-16)
            ),
            100.0,
        ),
        "2D variants that touch": (stressed(replace(touching, interface=antiphase)), 30.0),
        "3D periodic": (stressed(growing((3.5, 4, 4.5), ball, periodic=(0, 1, 2))), 1.0),
        "3D closed": (stressed(growing((3.5, 4, 4.5), ball), boundary=held), 1.0),
    }


def run_to_end(communicator, problem, end):
    simulation, history = toy.run(problem, end, communicator=communicator)
    frame = simulation.frame()
    return simulation.part.box, {n: frame[n].to_numpy() for n in FIELDS if n in frame}, history


def fixed(problem, end):
    """Three equal steps, short enough for the start."""
    return replace(problem, numerics=Numerics(first_step=end / 300, max_step=end / 300)), end / 100


def every_run(communicator, with_fixed_steps):
    return {
        name: run_to_end(communicator, *(fixed(*run) if with_fixed_steps else run))
        for name, run in runs().items()
    }


def assert_alike(results, name, wanted, within):
    for result in results:
        box, fields, _ = result[name]
        assert fields.keys() == wanted.keys()
        for key, whole in wanted.items():
            error = np.abs(fields[key] - whole[(slice(None), *np.ix_(*box))]).max()
            assert error <= within * np.abs(whole).max(), key


@pytest.fixture(scope="module")
def adaptive(on_ranks):
    return {ranks: on_ranks(ranks, every_run, False) for ranks in (1, 2, 3, 4)}


@pytest.mark.parametrize("name", runs())
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_any_number_of_ranks_gives_the_same_run(adaptive, ranks, name):
    _, wanted, history = adaptive[1][0][name]
    assert len(history["time"]) > 8
    assert_alike(adaptive[ranks], name, wanted, 1e-7)
    found = adaptive[ranks][-1][name][2]
    for column in "time", "x_P", "free_energy":
        assert found[column] == pytest.approx(history[column], rel=1e-7, abs=0)
    assert found["linear_iterations"].sum() == history["linear_iterations"].sum()


@pytest.mark.parametrize("name", [n for n, (p, _) in runs().items() if not p.reservoirs])
def test_solute_is_conserved_across_ranks(adaptive, name):
    for results in adaptive.values():
        start = results[0][name][2]["x_P"][0]
        total = sum(result[name][1]["mole_fraction"][0].sum() for result in results)
        assert total / runs()[name][0].domain.count == pytest.approx(start, rel=1e-13, abs=0)


def test_a_particle_has_ended_in_one_of_those_runs(adaptive):
    counts = adaptive[4][0]["2D coarse cells, and a particle that ends"][2]["particles_B"]
    assert (counts[0], counts[-1]) == (2, 1)


def test_ranks_take_the_steps_of_the_serial_engine(on_ranks):
    results = on_ranks(4, every_run, True)
    for name, (_, wanted, _) in every_run(None, True).items():
        assert_alike(results, name, wanted, 1e-5)


class Uneven:
    def energy(self, at):
        return 1e6 * (at.phase == "B") * at.position[:, 0] / W

    def force(self, at):
        return 1e6 * at.phi * (1 - at.phi) * (at.grain == 0)

    def source(self, at):
        return {"P": 10 * at.position[:, 1] / W * (0.14 - at.x["P"])}


def with_terms(communicator):
    problem, end = fixed(growing((6, 5), Ball((3 * W, 2 * W), 1.5 * W)), 300.0)
    simulation = toy.run(problem, end, communicator=communicator, terms=[Uneven()])[0]
    frame = simulation.frame()
    return {"": (simulation.part.box, {name: frame[name].to_numpy() for name in FIELDS[:3]}, None)}


def test_ranks_take_users_terms_as_the_serial_engine_does(on_ranks):
    assert_alike(on_ranks(3, with_terms), "", with_terms(None)[""][1], 1e-5)


def layer_growth(communicator):
    problem = toy.couple(across=(8,), cells=(600, 6), onsager=(1e-27, 1e-22, 1e-17))
    return toy.measured_growth(toy.run(problem, 1e6, communicator=communicator)[1])


def test_a_layer_between_unlike_neighbours_grows_by_neumanns_law(on_ranks):
    assert on_ranks(2, layer_growth)[0] == pytest.approx(toy.growth_constant(), rel=5e-3)


def refusals(communicator):
    flat, messages = toy.couple(30, 10), []
    stiff = Numerics(tolerance=1e-30)
    for problem in (
        replace(flat, domain=replace(flat.domain, shape="sphere")),
        replace(flat, numerics=Numerics(engine="terms")),
        toy.problem((1, 1), [toy.coat("A", 0)], cells=(5, 4)),
        replace(flat, numerics=stiff),
    ):
        with pytest.raises((SetupError, ConvergenceError)) as refusal:
            toy.run(problem, 1e3, communicator=communicator)
        messages.append(str(refusal.value))
    return messages


def test_every_rank_hears_of_what_cannot_be_done(on_ranks):
    first, *others = on_ranks(3, refusals)
    assert others == [first, first]
    for message, words in zip(
        first,
        (
            "domain.shape",
            "solver.engine",
            "3 ranks, each with 2 or more across. Use 2",
            "stopped converging",
        ),
        strict=True,
    ):
        assert words in message


def survivors(communicator):
    from pfpipe.solver.parallel.petsc.elasticity import MpiBody
    from pfpipe.solver.parallel.petsc.newton import _Level

    for _ in range(2):
        Simulation(runs()["2D periodic"][0], toy.tables, communicator=communicator).step(1.0)
    gc.collect()
    return sum(type(one) in (MpiBody, _Level) for one in gc.get_objects())


def test_petsc_does_not_keep_a_finished_simulation_alive(on_ranks):
    assert on_ranks(2, survivors) == [0, 0]


def test_ranks_end_in_good_order_with_a_simulation_still_alive(mpiexec):
    """Else MPICH's launcher kills the last ranks of a finished job, now and then."""
    script = f"""
import runpy
from mpi4py import MPI
here = runpy.run_path({__file__!r})
problem, tables = here["runs"]()["2D periodic"][0], here["toy"].tables
for communicator in MPI.COMM_WORLD.Dup(), MPI.COMM_WORLD:
    simulation = here["Simulation"](problem, tables, communicator=communicator)
    simulation.step(1.0)
"""
    done = mpiexec(2, "-c", script, env={"HYDRA_DEBUG": "1"})
    assert done.returncode == 0, done.stderr
    if "[proxy:" in done.stdout:  # MPICH's launcher, which lists what the ranks tell it
        assert done.stdout.count("cmd=finalize\n") == 2
