"""The same tip on any number of ranks."""

from dataclasses import replace

import numpy as np
import pytest

from pfpipe.solver import Simulation
from pfpipe.solver.initial.regions import Ball
from pfpipe.solver.problem import Initial, Phase

pytestmark = pytest.mark.mpi


def tips(communicator, problem, tables):
    simulation, rows = Simulation(problem, tables, communicator=communicator), []
    for _ in range(60):
        simulation.step(1e9)
        rows.append([value for name, value in simulation.history_row().items() if "tip_" in name])
    return np.array(rows)


def test_a_tip_that_passes_the_corner_between_four_ranks(on_ranks, ageing):
    alloy, cell = ageing(0.03), 1e-8
    problem = alloy.problem(0.06, 0.03, (56, 56), cell, temperature_gradient=(2e6, 2e6))
    seed = Initial("P", np.array([0.25]), Ball((18.2 * cell, 18.4 * cell), 13 * cell))
    problem = replace(
        problem,
        phases=(Phase("M", "LIQUID", diffusivity=alloy.D), problem.phases[1]),
        domain=replace(problem.domain, periodic=()),
        initial=(*problem.initial, seed),
        nucleation=(),
    )
    tables = alloy.tables.assign_coords(phase=["LIQUID", "P"])
    alone = tips(None, problem, tables)
    assert alone[0, 0] < 28 * np.sqrt(2) * cell < alone[-1, 0]
    for own in on_ranks(4, tips, problem, tables):
        assert own == pytest.approx(alone, rel=2e-3)
