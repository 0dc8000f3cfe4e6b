"""One particle against a sharp interface, on its way from a point to a field and back."""

from dataclasses import replace

import numpy as np
import pytest

from pfpipe.solver.analytic import track_fronts
from pfpipe.solver.initial.geometry import ball_volume
from pfpipe.solver.initial.regions import Ball
from pfpipe.solver.problem import Initial


def sharp_radii(alloy, problem, x, radius, times):
    """In a round domain of the box's volume, from a particle in equilibrium at its curvature."""
    d, volume = problem.domain.dimension, problem.domain.volume
    tension = (d - 1) * problem.interface.energy * alloy.MOLAR_VOLUME
    return track_fronts(
        [alloy.particle, alloy.matrix],
        [0, radius, (volume / ball_volume(d)) ** (1 / d)],
        [[alloy.mu + tension / radius / alloy.X], [alloy.potential(x)]],
        times,
        dimension=d,
        penalty=lambda edges: tension / edges[1:-1],
        resolution=60,
    )[:, 0]


def lone_particle(alloy, x, energy, cells, cell, last_radius):
    """The history from its birth on, with the radius of its volume and the sharp one."""
    d = len(cells)
    for seed in range(50):  # one site is expected, and some seeds have just one
        rule = {"site_density": (np.prod(cells) * cell**d) ** (-3 / d), "seed": seed}
        problem = alloy.problem(x, energy, cells, cell, rule)
        sites = alloy.run(problem, 0)[0].checkpoint()["sites"]
        if (sites[0, :, 4] < 1 / np.prod(cells)).sum() == 1:
            break
    simulation, history = alloy.run(problem, 1e12, lambda row: row["radius_P"] > last_radius)
    history = history[history["nuclei_P"] > 0].copy()
    history["radius"] = (history["fraction_P"] * problem.domain.volume / ball_volume(d)) ** (1 / d)
    age = history["time"] - history["time"].iloc[0]
    history["sharp"] = sharp_radii(alloy, problem, x, history["radius"].iloc[0], age)
    return simulation, history


@pytest.mark.parametrize(
    ("solubility", "x", "energy", "cells"),
    [
        (0.01, 0.035, 0.06, (120, 120)),
        pytest.param(0.05, 0.09, 0.03, (120, 120), marks=pytest.mark.slow),
        pytest.param(0.01, 0.05, 0.06, (48, 48, 48), marks=pytest.mark.slow),
    ],
)
def test_a_point_grows_into_a_field_as_a_sharp_particle_does(ageing, solubility, x, energy, cells):
    cell = 4e-9
    last = cell * (17 if len(cells) == 2 else 14)
    simulation, history = lone_particle(ageing(solubility), x, energy, cells, cell, last)
    error = history["radius"] / history["sharp"] - 1
    print(f"radius off by {error.min():.2%} to {error.max():.2%}, in {len(history)} steps")
    assert history["radius"].iloc[0] <= 0.51 * cell
    assert (history["particles_P"] == 1).all()
    assert simulation.frame()["point_radius"].isnull().all()
    assert np.abs(error).max() < 0.03
    assert history["radius_P"].to_numpy() == pytest.approx(history["radius"], rel=0.01)
    assert np.ptp(history["x_S"]) < 1e-13


@pytest.mark.parametrize("cell", [pytest.param(1e-9, marks=pytest.mark.slow), 5e-9, 2.5e-8])
def test_a_point_grows_alike_on_any_cells(ageing, cell):
    """A very dilute matrix, whose L at the interface is a thirtieth of that afar."""
    cells = (round(1e-7 / cell),) * 3 if cell > 2e-9 else (40,) * 3
    x = 3e-3
    last = 0.8 * (x / 0.25 * np.prod(cells) / ball_volume(3)) ** (1 / 3) * cell
    _, history = lone_particle(ageing(1e-4), x, 0.1, cells, cell, last)
    error = history["radius"] / history["sharp"] - 1
    print(f"radius off by {error.min():.2%} to {error.max():.2%}, in {len(history)} steps")
    assert np.abs(error).max() < 0.03
    assert np.ptp(history["x_S"]) < 1e-15


def test_a_field_that_dissolves_ends_as_a_point(ageing, caplog):
    alloy, cell, x = ageing(0.03), 2e-9, 0.01
    problem = alloy.problem(x, 0.03, (120, 120), cell)
    seed = Initial("P", np.array([alloy.X]), Ball((11 * cell, 60 * cell), 15 * cell))
    problem = replace(problem, initial=(*problem.initial, seed))
    simulation, history = alloy.run(problem, 1e9, lambda row: row["radius_P"] < 3 * cell)
    frame = simulation.frame()
    assert frame["point_position"].values[0] == pytest.approx(seed.region.centre, abs=0.1 * cell)
    assert frame["phi"].sel(phase="P").max() < 0.01
    assert frame["mole_fraction"][0].mean() == pytest.approx(history["x_S"][0], rel=1e-12)
    radius = np.sqrt(history["fraction_P"] * problem.domain.volume / np.pi)
    error = (radius - sharp_radii(alloy, problem, x, radius[0], history["time"])) / radius[0]
    print(f"radius off by {error.min():.2%} to {error.max():.2%} of its fall")
    assert np.abs(error).max() < 0.03

    end = 2 * simulation.time
    while simulation.time < end:
        simulation.step(end)
    row = simulation.history_row()
    assert row["particles_P"] == row["fraction_P"] == 0
    assert row["x_S"] == pytest.approx(history["x_S"][0], abs=1e-15)
    assert not caplog.records
