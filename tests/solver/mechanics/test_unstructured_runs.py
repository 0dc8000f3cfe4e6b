"""A misfitting particle grows on an irregular mesh."""

from copy import copy
from dataclasses import replace

import pytest

from pfpipe.pipelines.verify.irregular_meshes import shaken_box
from pfpipe.solver.analytic.layers import cubic
from pfpipe.solver.initial.regions import Ball
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics, Support
from pfpipe.solver.mesh.domain import MeshDomain
from pfpipe.solver.problem import Numerics
from pfpipe.solver.simulation import Simulation


def particle(toy, cells=None):
    """On a box, or on a mesh of mixed elements if `cells` is given."""
    toy = copy(toy)
    toy.WIDTH = width = 2e-8
    problem = toy.problem(
        (5, 5),
        [toy.coat("A", 1.5e4), toy.coat("B", 1.5e4, Ball((0, 0), 2 * width))],
        numerics=Numerics("terms" if cells else "compiled"),
        mechanics=Mechanics(boundary={"left": Support((0,)), "bottom": Support((None, 0))}),
    )
    solids = cubic(188e9, 143e9, 81e9), cubic(194e9, 141e9, 84e9, [-0.012, -0.004, 0])
    phases = [
        replace(phase, elasticity=Elasticity(*solids[phase.name == "B"]))
        for phase in problem.phases
    ]
    if cells:
        mesh = shaken_box(problem.domain.size, (cells, cells), "mixed")
        problem = replace(problem, domain=MeshDomain(mesh))
    return replace(problem, phases=tuple(phases))


def test_a_checkpoint_repeats_a_stressed_run_exactly(toy):
    problem = particle(toy, 24)
    first = Simulation(problem, toy.tables)
    for _ in range(3):
        first.step(20.0)
    second = Simulation(problem, toy.tables, checkpoint=first.checkpoint())
    first.frame()  # looking must change nothing
    for _ in range(3):
        first.step(20.0)
        second.step(20.0)
    assert first.frame().identical(second.frame())


@pytest.mark.slow
def test_it_grows_as_on_a_box(toy):
    """Without its misfit it would end a tenth larger."""
    box, mesh = (toy.run(particle(toy, cells), 20.0)[1] for cells in (None, 30))
    assert box["fraction_B"][-1] > 1.3 * box["fraction_B"][0]
    for name in "fraction_B", "elastic_energy":
        assert mesh[name][-1] == pytest.approx(box[name][-1], rel=0.005)
