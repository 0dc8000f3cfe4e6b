"""Conduction that keeps an element from being drained out of a cell.

    L → L + Σ_k a_k e_k e_kᵀ,    a_k = |J_k|/RT × min(e_k·Δμ/RT − s₀, 1), where that is positive

An element is also moved by the others' gradients, and by a passing interface. A face takes that
flux J_k at the mean of two cells' amounts, so it would go on when the cell that gives has none. If
it runs up a step of more than s₀ RT in its own potential, the exchange e_k of that element for the
mixture sends it back, as upwinding would. Smooth profiles have no such steps.
"""

import numpy as np

from pfpipe.solver.arrays import Floats, fold
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.physics.diffusion import Faces
from pfpipe.solver.physics.interstitials import LatticeFrame
from pfpipe.solver.physics.kirchhoff import SteepFaces

_SMOOTH = 0.1  # s₀


def limit_uphill_fluxes(
    grid: Grid,
    faces: Faces,
    steep: SteepFaces,
    lattice: LatticeFrame,
    state: tuple[Floats, Floats, Floats],
    thermal: float,
) -> None:
    """Add to the conductance of `faces`, in place. `state` is each cell's μ, X and ∂h/∂t."""
    mu, x, rate = state
    above = grid.neighbour[:, 1::2]
    rise = faces.rises(grid, mu)
    chosen = fold(np.maximum, np.abs(rise)) > _SMOOTH * thermal / 2  # e·Δμ is at most twice that
    low, axis = chosen.nonzero()
    if not len(low):
        return
    high, between = above[low, axis], (x[low] + x[above[low, axis]]) / 2
    conductance = faces.conductance[low, axis]
    both = chosen[steep.low, steep.axis]
    places = np.cumsum(chosen).reshape(chosen.shape)[steep.low[both], steep.axis[both]] - 1
    conductance[places] += steep.conductance[both]

    rise = lattice.potentials(rise[low, axis], between)
    flux = np.einsum("fpi,fp->fi", faces.carried[low, axis], rate[low] + rate[high]) / 2
    flux = lattice.by_element(flux - np.einsum("fij,fj->fi", conductance, rise))
    exchanges = lattice.exchanges(between)
    climb = np.sign(flux) * np.einsum("fki,fi->fk", exchanges, rise) / thermal
    added = np.abs(flux) / thermal * (climb - _SMOOTH).clip(0, 1)
    faces.conductance[low, axis] += np.einsum("fk,fki,fkj->fij", added, exchanges, exchanges)
