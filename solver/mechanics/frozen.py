"""The elastic state of a microstructure that is given, not evolved."""

from collections.abc import Sequence

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.mesh.domain import Domain, MeshDomain
from pfpipe.solver.mesh.field_layout import ABSENT, Layout
from pfpipe.solver.mesh.narrow_band import everywhere


def entries(domain: Domain, phi: Floats, cutoff: float = -1.0) -> tuple[Layout, Floats]:
    """The layout and entries of the fields `phi` (cells, grains) where |φ| exceeds `cutoff`.

    An unstructured mesh keeps every entry, and its layout links none to its neighbours.
    """
    if isinstance(domain, MeshDomain):
        return everywhere(phi.shape[1], np.empty((domain.count, 0), np.int32)), phi.flatten()
    present = np.abs(phi) > cutoff
    cell, grain = np.nonzero(present)
    number = np.full(phi.shape, ABSENT, dtype=np.int32)
    number[present] = np.arange(len(cell))
    number = number.reshape(*domain.cells, -1)
    across = np.empty((len(cell), 2 * domain.dimension), dtype=np.int32)
    for axis, count in enumerate(domain.cells):
        for end in (0, 1):
            mode = "wrap" if axis in domain.periodic else "clip"
            shifted = np.take(number, np.arange(count) + 2 * end - 1, axis, mode=mode)  # type: ignore[call-overload]
            across[:, 2 * axis + end] = shifted.reshape(phi.shape)[present]
    start = np.append(0, np.cumsum(present.sum(axis=1))).astype(np.int32)
    return Layout(start, cell.astype(np.int32), grain.astype(np.int32), across), phi[present]


def layered(position: Floats, interfaces: Sequence[float], width: float) -> Floats:
    """The fields (cells, layers) of layers whose interfaces have the equilibrium profile."""
    edges = np.array([-np.inf, *interfaces, np.inf])
    return -np.diff(np.tanh(2 * (position[:, None] - edges) / width), axis=1) / 2
