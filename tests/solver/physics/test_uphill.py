"""The conduction that stops an element from being drained."""

import numpy as np
import pytest

from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.mesh.finite_volume import build_grid
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.physics.diffusion import Faces
from pfpipe.solver.physics.interstitials import LatticeFrame
from pfpipe.solver.physics.kirchhoff import SteepFaces
from pfpipe.solver.physics.uphill import limit_uphill_fluxes

NONE = SteepFaces(np.empty(0, int), np.empty(0, int), np.empty((0, 2, 2)))


def fluxes(components, below, above):
    """Of B, before and after, between two ideal cells in which only A is fast."""
    x = np.array([[cell[name] for name in components] for cell in (below, above)])
    mu, x = np.log(x[:, :-1] / x[:, -1:]), x[:, :-1]
    exchanges = np.eye(3, 2) - x.mean(0)
    rates = np.array([1.0 if name == "A" else 1e-9 for name in components])
    conductance = np.zeros((2, 1, 2, 2))
    conductance[0, 0] = exchanges.T @ (rates[:, None] * exchanges)
    faces = Faces(conductance, np.zeros((2, 1, 1, 2)), np.zeros((2, 1), bool))
    grid, found = build_grid(Part(Domain("box", (2.0,), (2,)))), []
    for _ in range(2):
        flux = -conductance[0, 0] @ (mu[1] - mu[0])
        found.append(np.append(flux, -flux.sum())[components.index("B")])
        state = mu, x, np.zeros((2, 1))
        limit_uphill_fluxes(grid, faces, NONE, LatticeFrame(("P", "Q", "R"), False), state, 1.0)
    return found


def cell(a, b):
    return {"A": a, "B": b, "C": 1 - a - b}


@pytest.mark.parametrize("components", ["ABC", "CAB", "BCA"])
def test_a_fast_element_cannot_sweep_a_slow_one_out_of_an_empty_cell(components):
    before, after = fluxes(components, cell(0.2, 1e-6), cell(0.22, 1e-3))
    assert before > 0 > after


@pytest.mark.parametrize("below", [0.95e-3, 5e-2])
def test_a_gentle_climb_and_a_steep_descent_are_left_alone(below):
    """B climbs 0.05 RT, or falls 3.9 RT. C climbs less than 0.1 RT too."""
    before, after = fluxes("ABC", cell(0.2, below), cell(0.22, 1e-3))
    assert after == pytest.approx(before, rel=1e-12) and before > 0


def test_the_conduction_sets_in_without_a_jump():
    before, after = fluxes("ABC", cell(0.2, 0.9e-3), cell(0.22, 1e-3))
    climb = np.log(1 / 0.9)
    assert 1 - after / before == pytest.approx(climb * (climb - 0.1), rel=0.05)
