"""Every part of the solver sees each cell's own temperature."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table import Tables
from pfpipe.solver import SetupError, Simulation
from pfpipe.solver.initial.regions import Ball, Layer
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.problem import Initial, Numerics, Phase, Reservoir


def solute(simulation):
    return simulation.frame()["mole_fraction"][0].to_numpy()


def test_a_dense_table_gives_each_state_at_its_own_temperature(melt):
    alloy, random = melt(60.0), np.random.default_rng(0)
    table = Tables(alloy.tables).thermodynamics(["S", "L"])
    phase = random.integers(2, size=200).astype(np.int32)
    mu, kelvin = random.uniform(-5e4, -1e4, 200), random.uniform(940, 1030, 200)
    exact = np.where(phase, alloy.state("L", mu, kelvin), alloy.state("S", mu, kelvin))
    found = table.evaluate(phase, mu[:, None], kelvin)
    assert found[0] == pytest.approx(exact[0], abs=0.01)
    assert np.append(*found[1:]) == pytest.approx(exact[1:].ravel(), rel=1e-5, abs=0)
    with pytest.raises(TableError, match="not 1031 K"):
        table.evaluate(phase[:2], mu[:2, None], np.array([1000, 1031.0]))


@pytest.mark.parametrize("engine", ["compiled", "terms"])
def test_a_step_in_composition_spreads_as_it_does_at_one_temperature(melt, engine):
    alloy, richer = melt(80.0), Initial("L", np.array([0.021]), Layer(0, 4e-6))
    problem = alloy.problem((8, 2), 950.0, (6, 12), richer, cells=(24, 3))
    problem = replace(problem, numerics=Numerics(engine, tolerance=1e-4))
    simulation, _ = alloy.run(problem, 5e-3)
    waves, x = np.arange(1, 200)[:, None] * np.pi / 8e-6, problem.domain.centres(0)
    modes = np.sin(waves * 4e-6) * np.cos(waves * x) * np.exp(-alloy.D * waves**2 * 5e-3) / waves
    exact = 0.0205 + 0.001 * modes.sum(0) / 4e-6
    assert solute(simulation) == pytest.approx(np.tile(exact, (3, 1)).T, abs=0.01 * 0.001)


def test_held_sides_give_a_straight_profile_over_decades(melt):
    """The sides run along one part of the gradient, and μ is steep enough for Kirchhoff's flux."""
    alloy, ends = melt(80.0), {"left": 0.1, "right": 0.003}
    sides = {side: Reservoir(np.array([x])) for side, x in ends.items()}
    problem = alloy.problem((8, 4), 950.0, (-1, 15), cells=(20, 6), reservoirs=sides)
    exact = np.interp(problem.domain.centres(0), [0, 8e-6], list(ends.values()))
    assert solute(alloy.run(problem, 1.0)[0]) == pytest.approx(np.tile(exact, (6, 1)).T, rel=2e-3)


def test_each_seed_starts_in_equilibrium_at_its_own_temperature(melt):
    alloy = melt(80.0)
    seeds = [Initial("S", None, Ball((at * 1e-6, 0.0), 3e-6)) for at in (6, 34)]
    frame = Simulation(alloy.problem((40, 8), 950.0, (1, 0), *seeds), alloy.tables).frame()
    x = frame["mole_fraction"][0]
    assert frame["temperature"][:, 3].to_numpy() == pytest.approx(950 + 1e6 * frame["x"].to_numpy())
    for at in 6, 34:
        found = float(x[:, 0].interp(x=at * 1e-6))
        assert found == pytest.approx(alloy.tie_line(950 + at)[1], rel=1e-3)
    assert x[:, -1].to_numpy() == pytest.approx(alloy.X, rel=1e-9)


@pytest.mark.parametrize("graded", [False, True])
def test_a_front_comes_to_rest_where_its_melt_is_at_the_liquidus(melt, graded):
    alloy = melt(80.0)
    solid = Initial("S", np.array([0.011]), Layer(0, 8e-6))
    problem = alloy.problem((30,), 975.0, (1.5,), solid, graded=graded)
    problem = replace(problem, phases=tuple(replace(p, diffusivity=1e-9) for p in problem.phases))
    simulation, history = alloy.run(problem, 30.0)
    front, x = history["interface_1"].iloc[-1], solute(simulation)
    assert front > 11e-6
    # The freezing range is 5 K, over which X changes by its step.
    liquid, solid = alloy.tie_line(975 + 1.5e6 * front)
    assert [x[-1], x[0]] == pytest.approx([liquid, solid], abs=0.01 * (liquid - solid))
    assert history["composition_residual"].iloc[-1] < 1e-5
    frame = simulation.frame()
    assert frame["temperature"].to_numpy() == pytest.approx(975 + 1.5e6 * frame["x"].to_numpy())


def test_a_front_that_starts_from_rest_takes_long_steps(melt):
    alloy = melt(0.0)
    kelvin = brentq(lambda at: alloy.tie_line(at)[0] - alloy.X, 980, 999) - 0.15 * 9
    problem = alloy.problem((30,), ((0.0, kelvin), (0.1, kelvin - 5)), (0.15,), alloy.seed(9))
    assert alloy.run(problem, 0.02, steps=100)[0].time == 0.02


def test_a_compound_conducts_alike_whatever_the_reference_states(melt):
    fronts = []
    for alloy in melt(0.0), melt(80.0):
        layer = Initial("C", np.array([0.25]), Layer(8e-6, 16e-6))
        problem = alloy.problem((24,), 980.0, (1,), layer)
        compound = Phase("C", "C", onsager=np.array([[2e-15]]))
        history = alloy.run(replace(problem, phases=(problem.phases[0], compound)), 1.0)[1]
        fronts.append(history["interface_1"].iloc[-1] - history["interface_1"][0])
    assert abs(fronts[0]) > 1e-8
    assert fronts[1] == pytest.approx(fronts[0], rel=0.02)


def test_a_term_sees_the_temperature_of_each_site(melt):
    alloy, seen = melt(0.0), []
    term = SimpleNamespace(energy=lambda at: seen.append(at) or 0.0)
    Simulation(alloy.problem((4, 2), 1000.0, (2, -3)), alloy.tables, terms=[term])
    assert seen[0].temperature == pytest.approx(1000 + seen[0].position @ [2e6, -3e6])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"temperature_gradient": (1e6,)}, "one value for each of the domain's 2 axes"),
        ({"temperature_gradient": (1e7, 0)}, "needs 1000 to 1040 K"),
        ({"domain": Domain("box", (4e-6, 2e-6), (24, 12), (0,))}, "periodic x axis"),
        ({"domain": Domain("sphere", (4e-6,), (24,))}, "symmetry of a sphere"),
    ],
)
def test_a_gradient_that_cannot_be_is_refused(melt, change, words):
    with pytest.raises(SetupError, match=f"system.temperature_gradient: .*{words}"):
        Simulation(melt(0.0).problem((4, 2), 1000.0, (1, 0), **change), melt(0.0).tables)
