"""A window that follows a front gives what a long box gives."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from pfpipe.solver import SetupError, Simulation
from pfpipe.solver.errors import OutOfRange
from pfpipe.solver.initial.regions import Ball, Layer
from pfpipe.solver.problem import Initial, Numerics, Reservoir, Window

COOLING = ((0.0, 990.0), (10.0, 490.0))  # with half a kelvin to a width, a front of 100 µm/s


def directional(alloy, length=40, **more):
    return alloy.problem((length,), COOLING, (0.5,), alloy.seed(5), window=Window(0, 0.15), **more)


def test_an_undercooled_front_goes_as_in_a_long_box_along_any_axis(melt):
    alloy = melt(0.0)
    given = {"cells": (2, 180), "window": Window(1, 1 / 6)}
    window = alloy.problem((1, 30), 991.5, (), alloy.seed(5, axis=1), **given)
    simulation, history = alloy.run(window, 0.02)
    box = alloy.run(alloy.problem((1, 45), 991.5, (), alloy.seed(5, axis=1), cells=(2, 270)), 0.02)[
        1
    ]
    end, offset = history.iloc[-1], simulation.checkpoint()["offset"]
    assert offset[1] > 20
    assert offset * 1e-6 / 6 == pytest.approx([0, end["window_offset"], 0], abs=1e-15)
    assert float(simulation.frame()["window_offset"]) == end["window_offset"]
    travel = end["interface_1"] + end["window_offset"] - 5e-6
    assert travel == pytest.approx(box["interface_1"].iloc[-1] - 5e-6, rel=0.005)
    assert end["behind_fraction_S"] == pytest.approx(1)
    assert end["behind_x_B"] == pytest.approx(alloy.tie_line(991.5)[1], rel=0.02)


@pytest.mark.parametrize("engine", ["compiled", pytest.param("terms", marks=pytest.mark.slow)])
def test_solute_is_kept_where_melt_leaves_beside_a_tip(melt, engine):
    alloy, tip = melt(0.0), Initial("S", None, Ball((1e-6, 0.0), 3e-6))
    problem = alloy.problem((12, 5), 986.0, (), tip, cells=(60, 25), window=Window(0, 1 / 3))
    simulation, history = alloy.run(replace(problem, numerics=Numerics(engine)), 1.0, steps=25)
    assert history["window_offset"].nunique() > 3
    assert 0.2 < history["behind_fraction_S"].iloc[-1] < 0.95
    gained = float(simulation.frame()["mole_fraction"][0].mean()) - history["x_B"][0]
    assert np.ptp(history["x_B"]) < 1e-9 * abs(gained)


def test_a_window_resumes_exactly(melt):
    alloy = melt(80.0)
    first, before = alloy.run(directional(alloy), 1.0, steps=70)
    whole = alloy.run(directional(alloy), 1.0, steps=90)[1]
    rest = alloy.run(directional(alloy), 1.0, steps=20, checkpoint=first.checkpoint())[1]
    assert 0 < before["window_offset"].iloc[-1] < rest["window_offset"].iloc[-1]
    ours, theirs = (own.drop(columns="cpu_time").to_numpy()[-21:] for own in (rest, whole))
    np.testing.assert_array_equal(ours, theirs)


def test_a_checkpoint_without_a_window_has_no_new_keys(melt):
    problem = replace(directional(melt(0.0)), window=None, temperature=990.0)
    assert not {"offset", "ledger"} & set(Simulation(problem, melt(0.0).tables).checkpoint())


@pytest.mark.parametrize(("length", "said"), [(12, True), (40, False)])
def test_a_diffusion_field_that_reaches_the_far_end_is_reported(melt, caplog, length, said):
    problem = replace(directional(melt(0.0), length), window=Window(0, 6 / length))
    melt(0.0).run(problem, 0.03)
    assert ("diffusion field of B has reached the window's far end" in caplog.text) == said


def test_a_window_that_falls_behind_the_isotherms_asks_for_colder_tables(melt):
    problem = directional(melt(0.0))
    stuck = replace(problem, interface=replace(problem.interface, mobility=1e-16))
    with pytest.raises(OutOfRange, match="tables were made for 940 to 1030 K") as stop:
        melt(0.0).run(stuck, 5.0)
    assert stop.value.temperatures[0] < 940


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"window": Window(1)}, "no y axis"),
        ({"window": Window(0, 0.05)}, "three widths"),
        ({"temperature_gradient": (-1e5,)}, "melt must be the warmer"),
        ({"graded": True}, "equal cells"),
        ({"reservoirs": {"right": Reservoir(np.array([0.02]))}}, "open sides"),
        ({"initial": (Initial("L", np.array([0.02])),)}, "there is no front"),
        (
            {
                "initial": (
                    Initial("L", np.array([0.02])),
                    Initial("S", np.array([0.01]), Layer(0, 39.8e-6)),
                )
            },
            "must be one grain",
        ),
    ],
)
def test_a_window_that_cannot_be_is_refused(melt, change, words):
    with pytest.raises(SetupError, match=words):
        Simulation(replace(directional(melt(0.0)), **change), melt(0.0).tables)


def test_a_source_is_refused(melt):
    term = SimpleNamespace(source=lambda at: {"B": 1.0})
    with pytest.raises(SetupError, match="would not have felt"):
        Simulation(directional(melt(0.0)), melt(0.0).tables, terms=[term])
