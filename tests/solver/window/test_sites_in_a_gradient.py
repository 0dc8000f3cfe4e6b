"""Nucleation in a gradient, and in a window that moves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from pfpipe.solver import ConvergenceError, Simulation
from pfpipe.solver.initial.regions import Ball
from pfpipe.solver.nucleation import hazard
from pfpipe.solver.problem import Initial, Nucleation, Window


def liquidus(alloy):
    return brentq(lambda kelvin: alloy.tie_line(kelvin)[0] - alloy.X, 980, 999)


def inoculants(density, undercooling):
    return (Nucleation("S", site_density=density, undercooling=(undercooling, 0.2)),)


def test_inoculants_start_where_the_melt_is_cold_enough(melt):
    """Half of them have started on the isotherm of their mean undercooling."""
    alloy = melt(80.0)
    problem = alloy.problem((40, 4), 985.0, (0.3, 0), nucleation=inoculants(1e3, 3.0))
    spent = alloy.run(problem, 1e-3)[0].checkpoint()["sites"][0, :, hazard.SPENT]
    assert spent.mean() * 40 * 0.3 == pytest.approx(liquidus(alloy) - 3 - 985, abs=0.02 * 3)


@pytest.mark.slow
def test_grains_far_from_the_origin_freeze_at_their_own_temperature(melt):
    """They start as points at the cold end, and become fields. The origin is 20 K hotter."""
    alloy = melt(80.0)
    problem = alloy.problem((30, 8), 1010.0, (-0.65, 0), nucleation=inoculants(3e16, 1.5))
    simulation, history = alloy.run(problem, 4.5e-3)
    frame = simulation.frame()
    solid = frame["phi"].sel(phase="S").to_numpy() > 0.99
    assert solid.any()
    exact = alloy.tie_line(frame["temperature"].to_numpy()[solid])[1]
    assert frame["mole_fraction"][0].to_numpy()[solid] == pytest.approx(exact, abs=0.3 * 0.01)
    assert history["composition_residual"].max() < 1e-4


def test_a_window_meets_the_sites_that_a_long_box_has(melt):
    alloy, rules = melt(0.0), inoculants(1e15, 30.0)
    short, long = (
        alloy.problem((length, 1), 991.0, (), alloy.seed(4), nucleation=rules)
        for length in (10, 20)
    )
    window = alloy.run(replace(short, window=Window(0, 0.4)), 5e-3)[0].checkpoint()
    box, gone = alloy.run(long, 0.0)[0].checkpoint(), 6 * window["offset"][0]
    assert gone > 60
    waits = window["sites"][0, :, hazard.WAIT]
    np.testing.assert_array_equal(waits, box["sites"][0, gone : gone + 360, hazard.WAIT])


def test_points_that_leave_take_their_solute_along(ageing):
    alloy, cell = ageing(1e-4), 5e-9
    problem = alloy.problem(3e-3, 0.1, (90, 30), cell)
    seed = Initial("P", np.array([0.25]), Ball((50 * cell, 0.0), 15 * cell))
    domain = replace(problem.domain, periodic=())
    problem = replace(
        problem, domain=domain, initial=(*problem.initial, seed), window=Window(0, 0.78)
    )
    first, before = alloy.run(problem, 1e9, until=lambda row: row["nuclei_P"] > 20)
    points, problem = first.checkpoint()["points"], replace(problem, window=Window(0, 0.4))
    later = Simulation(problem, alloy.tables, checkpoint=first.checkpoint())
    for _ in range(4):
        later.step(1e9)
    row = later.history_row()
    left = points["position"][:, 0] < row["window_offset"]
    assert 2 < left.sum() < len(left)
    kept = later.checkpoint()["points"]["position"][: (~left).sum()]
    assert kept == pytest.approx(points["position"][~left] - [row["window_offset"], 0], abs=1e-15)
    held = points["content"][left, 0].sum() / domain.volume
    assert row["x_S"] == pytest.approx(before["x_S"].iloc[0], abs=1e-6 * held)


@pytest.mark.slow
def test_grains_at_the_far_end_are_reported_and_then_stop_the_run(melt, caplog):
    alloy, rules = melt(0.0), inoculants(3e16, 1.0)
    problem = alloy.problem(
        (9, 4), 990.0, (), alloy.seed(2), nucleation=rules, window=Window(0, 0.6)
    )
    with pytest.raises(ConvergenceError, match="a solid has reached the window's far end"):
        alloy.run(problem, 1.0, steps=600)
    assert "grains nucleate at the window's far end" in caplog.text
