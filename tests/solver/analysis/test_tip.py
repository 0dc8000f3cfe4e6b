"""The tip's columns, of shapes that are painted with a known motion, and of a disc that grows."""

from dataclasses import replace

import numpy as np
import pytest

from pfpipe.solver import Simulation
from pfpipe.solver.analysis.tip import tip_columns
from pfpipe.solver.initial.regions import Ball, Layer
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.problem import Initial, Phase

CELL, SPEED = 1e-8, 3e-9
WIDTH = 6 * CELL


def casting(alloy, cells, region, periodic=(), **more):
    problem = alloy.problem(0.06, 0.03, cells, CELL, nucleation=(), **more)
    problem = replace(
        problem,
        phases=(Phase("M", "LIQUID", diffusivity=alloy.D), problem.phases[1]),
        domain=replace(problem.domain, periodic=periodic),
        initial=(*problem.initial, Initial("P", np.array([0.25]), region)),
    )
    return Simulation(problem, alloy.tables.assign_coords(phase=["LIQUID", "P"]))


def measured(simulation, depth, time):
    """Of the solid whose `depth(points, time)` is positive, after two unequal steps."""
    model, times = simulation._model, time - np.array([0, 0.9, 1.5]) * CELL / SPEED
    solid = np.transpose([1 + np.tanh(2 * depth(model.part.points(), t) / WIDTH) for t in times])
    phi = np.stack([1 - solid / 2, solid / 2], 1).reshape(-1, 3)
    layout = narrow_band.everywhere(2, model.grid.neighbour)
    return tip_columns(model, replace(simulation._state, times=times, layout=layout, phi=phi))


def finger(start, direction, radius=8 * CELL):
    """A rod with a round end, whose tip is `radius` + SPEED t from `start`."""
    direction = np.array(direction) / np.linalg.norm(direction)

    def depth(points, time):
        along = ((points - start) @ direction).clip(0, SPEED * time)
        return radius - np.linalg.norm(points - start - np.outer(along, direction), axis=1)

    return depth


@pytest.mark.parametrize(
    ("direction", "start", "periodic"),
    [
        ((1, 0), (0, 0), ()),
        ((1, 1), (0, 0), ()),
        ((np.cos(0.35), np.sin(0.35)), (12.3, 14.1), ()),
        ((-1, -0.2), (40, 20), (0, 1)),
        ((1, 1, 1), (0, 0, 0), ()),
    ],
)
def test_a_tip_from_a_seed_is_placed_within_a_twentieth_of_a_cell(
    ageing, direction, start, periodic
):
    start, cells = CELL * np.array(start), (50, 50) if len(start) == 2 else (24,) * 3
    simulation = casting(ageing(0.03), cells, Ball(tuple(start), 12 * CELL), periodic)
    for time in (12 + np.linspace(0, 1.5, 7)) * CELL / SPEED:
        row = measured(simulation, finger(start, direction), time)
        assert row["tip_position"] == pytest.approx(8 * CELL + SPEED * time, abs=CELL / 20)
        assert row["tip_speed"] == pytest.approx(SPEED, rel=0.01)
        assert row["tip_temperature"] == 600


def test_a_tip_that_has_run_into_a_side_is_none(ageing):
    simulation = casting(ageing(0.03), (30, 30), Ball((0, 0), 12 * CELL))
    row = measured(simulation, finger(np.zeros(2), (1, 0)), 35 * CELL / SPEED)
    assert np.isnan(list(row.values())).all()


def test_along_a_gradient_the_warmest_point_counts_at_its_own_temperature(ageing):
    gradient = (0.0, 2e7)
    simulation = casting(
        ageing(0.03), (40, 40), Layer(0, 12 * CELL, 1), temperature_gradient=gradient
    )
    one, other = (finger(CELL * np.array(at), (0, 1)) for at in ((9.2, 0), (30.4, 3)))
    row = measured(simulation, lambda *at: np.maximum(one(*at), other(*at)), 10.3 * CELL / SPEED)
    assert row["tip_position"] == pytest.approx(21.3 * CELL, abs=CELL / 20)
    assert row["tip_temperature"] == pytest.approx(600 + 2e7 * 21.3 * CELL, abs=0.01)
    assert row["tip_speed"] == pytest.approx(SPEED, rel=0.01)


@pytest.mark.parametrize("way", [1, -1])
def test_a_flat_front_has_its_speed_whichever_way_it_faces(ageing, way):
    simulation = casting(ageing(0.03), (60,), Layer(0, 20 * CELL))
    time = 4.4 * CELL / SPEED
    row = measured(simulation, lambda x, t: way * (30 * CELL - x[:, 0]) + SPEED * t, time)
    assert row["tip_position"] == pytest.approx((30 + way * 4.4) * CELL)
    assert row["tip_speed"] == pytest.approx(SPEED)


def test_a_growing_disc_has_the_speed_of_its_area(ageing):
    simulation, rows = casting(ageing(0.03), (48, 48), Ball((0, 0), 15 * CELL)), []
    while not rows or rows[-1]["tip_position"] < 18 * CELL:
        simulation.step(1e9)
        rows.append(simulation.history_row())
    names = "time", "fraction_P", "tip_position", "tip_speed"
    time, area, position, speed = (np.array([row[name] for row in rows]) for name in names)
    # An interface's own profile adds to a disc's area.
    radius = np.sqrt(4 * area * (48 * CELL) ** 2 / np.pi - (np.pi * WIDTH) ** 2 / 192)
    late = position > 16 * CELL
    assert position[late] == pytest.approx(radius[late], abs=CELL / 10)
    assert speed[late] == pytest.approx(np.gradient(radius, time, edge_order=2)[late], rel=0.03)
