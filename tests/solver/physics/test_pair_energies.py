"""Each pair of grains has its own energy and speed, however much the energies differ."""

from dataclasses import replace

import numpy as np
import pytest

from pfpipe.solver import Simulation
from pfpipe.solver.analysis.jacobian_check import jacobian_error
from pfpipe.solver.initial.regions import Ball, Box
from pfpipe.solver.problem import Interface, Numerics, Reservoir

GRAINS, MOBILITY = frozenset("A"), 1e-17


def interface(toy, ratio, **more):
    """The boundary between grains of A costs `ratio` times an A/B interface."""
    return Interface(
        0.7 / ratio, toy.WIDTH, {GRAINS: 0.7}, pair_mobility={GRAINS: MOBILITY}, **more
    )


def shrinking(toy, ratio, shape, axes, radius=8):
    """A round grain of A within another, and some B far from both."""
    grain = Ball((0.0,) * axes, radius * toy.WIDTH)
    coats = [
        toy.coat("A", 0),
        toy.coat("A", 0, grain, grain="inner"),
        toy.coat("B", 0, toy.layer(radius + 4, radius + 7)),
    ]
    size = (radius + 7, radius + 3)[:axes]
    return toy.problem(size, coats, shape=shape, interface=interface(toy, ratio))


@pytest.mark.parametrize("ratio", [1, 10, 50])
@pytest.mark.parametrize(("shape", "axes"), [("cylinder", 1), ("sphere", 1), ("box", 2)])
def test_a_grain_shrinks_by_its_own_energy_and_mobility(toy, ratio, shape, axes):
    problem, dimension = shrinking(toy, ratio, shape, axes), 3 if shape == "sphere" else 2
    lost = 0.5 * (8 * toy.WIDTH) ** 2
    simulation = toy.run(problem, lost / (2 * (dimension - 1) * MOBILITY * 0.7))[0]
    state = simulation._state
    phi, layout = state.phi[:, 0], state.layout
    h = phi**2 / np.add.reduceat(phi**2, layout.start[:-1])[layout.cell]
    share = (h * simulation._model.grid.volume[layout.cell])[layout.grain == 1].sum()
    size = problem.domain.size
    radius = np.sqrt(share * np.prod(size) * 4 / np.pi) if axes == 2 else None
    radius = radius or size[0] * share ** (1 / dimension)
    assert 2 * lost - radius**2 == pytest.approx(lost, rel=0.015)


def junction(toy, ratio, **more):
    coats = [
        toy.coat("A", 0),
        toy.coat("A", 0, toy.layer(0, 2), grain="other"),
        toy.coat("B", 0, Box((0.0, 0.0), (4 * toy.WIDTH, 1.5 * toy.WIDTH))),
    ]
    return toy.problem((4, 3), coats, interface=interface(toy, ratio), **more)


def test_the_jacobian_holds_the_pairs_energy(toy):
    assert jacobian_error(toy.run(junction(toy, 20), 5.0)[0]) < 1e-6


def test_both_engines_move_a_junction_alike(toy):
    problem = junction(toy, 20)
    one, other = (
        toy.run(replace(problem, numerics=Numerics(engine, 2e-3, 5.0, 5.0)), 20.0)[0].frame()
        for engine in ("compiled", "terms")
    )
    moved = abs(one.phase_fraction - Simulation(problem, toy.tables).frame().phase_fraction).max()
    assert abs(one.phase_fraction - other.phase_fraction).max() < 1e-4 * moved


@pytest.mark.parametrize(
    ("antiphase", "cells", "apart"), [(1, 6, False), (4, 6, True), (50, 6, True), (50, 12, True)]
)
def test_variants_that_grow_together_keep_a_film_between_them(toy, antiphase, cells, apart):
    mu = 0.2 * 6 * 0.5 / toy.WIDTH * toy.MOLAR_VOLUME / (toy.X[1] - toy.X[0])
    coats = [
        toy.coat("A", mu),
        toy.coat("B", mu, toy.layer(0, 3)),
        toy.coat("B", mu, toy.layer(6, 9), grain="other"),
    ]
    problem = toy.problem(
        (9,),
        coats,
        cells=(9 * cells,),
        interface=Interface(0.5, toy.WIDTH, {frozenset("B"): 0.5 * antiphase}),
        reservoirs={"left": Reservoir(np.array([toy.x(1, mu)]))},
    )
    film = toy.run(problem, 1e8)[0].frame().phase_fraction.sel(phase="A").max()
    assert film > 0.8 if apart else film < 0.01


@pytest.mark.slow
def test_a_costly_boundary_is_wetted_from_a_junction(toy):
    coats = [
        toy.coat("A", 0),
        toy.coat("A", 0, toy.layer(0, 4), grain="other"),
        toy.coat("B", 0, Box((0.0, 0.0), (8 * toy.WIDTH, 3 * toy.WIDTH))),
    ]
    simulation, history = toy.run(toy.problem((8, 7), coats, interface=interface(toy, 35)), 2e6)
    film = simulation.frame().phase_fraction.sel(phase="B").max("x")
    assert film.min() > 0.9
    assert np.diff(history["free_energy"]).max() < 1e-3 * np.ptp(history["free_energy"])
