"""The same tip on any number of ranks."""

from dataclasses import replace

import numpy as np
import pytest

from pfpipe.solver import Simulation
from pfpipe.solver.initial.regions import Ball
from pfpipe.solver.problem import Initial, Phase

pytestmark = pytest.mark.mpi


def tips(communicator, problem, tables, checkpoint, times):
    simulation = Simulation(problem, tables, communicator=communicator, checkpoint=checkpoint)
    rows = []
    for time in times:
        while simulation.time < time:
            simulation.step(time)
        rows.append([value for name, value in simulation.history_row().items() if "tip_" in name])
    return np.transpose(rows)


def test_a_tip_that_passes_the_corner_between_four_ranks(on_ranks, ageing):
    alloy, cell = ageing(0.03), 1e-8
    problem = alloy.problem(0.06, 0.03, (56, 56), cell, temperature_gradient=(2e6, 2e6))
    seed = Initial("P", np.array([0.25]), Ball((18.2 * cell, 18.4 * cell), 12.4 * cell))
    problem = replace(
        problem,
        phases=(Phase("M", "LIQUID", diffusivity=alloy.D), problem.phases[1]),
        domain=replace(problem.domain, periodic=()),
        initial=(*problem.initial, seed),
        nucleation=(),
    )
    tables = alloy.tables.assign_coords(phase=["LIQUID", "P"])
    first, corner = Simulation(problem, tables), 28 * np.sqrt(2) * cell
    while (row := first.history_row())["tip_position"] < corner - 0.8 * cell or not first.time:
        first.step(1e9)
    times = first.time + np.linspace(0.15, 3, 16) * cell / row["tip_speed"]
    given = problem, tables, first.checkpoint(), times
    position, speed, kelvin = tips(None, *given)
    assert position[0] < corner - cell / 2 < corner + cell / 2 < position[-1]
    for own in on_ranks(4, tips, *given):
        assert own[0] == pytest.approx(position, abs=cell / 1000)
        assert own[1] == pytest.approx(speed, rel=2e-3)
        assert own[2] == pytest.approx(kelvin, abs=1e-4)
