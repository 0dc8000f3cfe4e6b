"""The elastic state of a microstructure that is given, not evolved."""

from collections.abc import Sequence

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.mesh.domain import Domain, MeshDomain
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.mesh.narrow_band import everywhere, link
from pfpipe.solver.parallel.decomposition import Part


def entries(domain: Domain, phi: Floats, cutoff: float = -1.0) -> tuple[FieldLayout, Floats]:
    """The layout and entries of the fields `phi` (cells, grains) where |φ| exceeds `cutoff`.

    An unstructured mesh keeps every entry, and its layout links none to its neighbours.
    """
    if isinstance(domain, MeshDomain):
        return everywhere(phi.shape[1], np.empty((domain.count, 0), np.int32)), phi.flatten()
    present = np.abs(phi) > cutoff
    start = np.append(0, np.cumsum(present.sum(axis=1))).astype(np.int32)
    grain = np.nonzero(present)[1].astype(np.int32)
    return link(start, grain, Part(domain).neighbours()), phi[present]


def layered(position: Floats, interfaces: Sequence[float], width: float) -> Floats:
    """The fields (cells, layers) of layers whose interfaces have the equilibrium profile."""
    edges = np.array([-np.inf, *interfaces, np.inf])
    return -np.diff(np.tanh(2 * (position[:, None] - edges) / width), axis=1) / 2
