"""A pair's own mobility, over that of its two phases: γ(n) times its misorientation's share."""

import numpy as np

from pfpipe.solver.anisotropy.laws import Laws, add_excess
from pfpipe.solver.anisotropy.stencil import Stencil, add_gradient, fill_nodes
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.jit import kernel
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.physics.interface_energy import PairShares


@kernel
def by_angle(first: int, stop: int, layout: FieldLayout, share: Floats, pairs: PairShares) -> None:
    """Multiply the `pairs`' by the `share` (grains, grains)."""
    start, grain = layout.start, layout.grain
    for c in range(first, stop):
        pair = np.int64(pairs.first[c])
        for b in range(start[c] + 1, start[c + 1]):
            for a in range(start[c], b):
                pairs.share[pair] *= share[grain[a], grain[b]]
                pair += 1


@kernel
def by_normal(
    first: int,
    stop: int,
    layout: FieldLayout,
    laws: Laws,
    stencil: Stencil,
    phase: Ints,
    level: Floats,
    pairs: PairShares,
) -> None:
    """Multiply the `pairs`' by γ(n), for the fields whose ln φ is `level`."""
    start, _, grain, across = layout
    u, p, slope, second = np.empty(across.shape[1] + 1), np.empty(3), np.zeros(3), np.zeros((3, 3))
    for c in range(first, stop):
        pair = np.int64(pairs.first[c])
        for b in range(start[c] + 1, start[c + 1]):
            for a in range(start[c], b):
                fill_nodes(across, level, a, b, u)
                p[:] = 0.0
                for q in range(len(stencil.node)):
                    add_gradient(stencil, c, q, u, p)
                length = np.sqrt(p[0] ** 2 + p[1] ** 2 + p[2] ** 2)
                if length:
                    phases, grains = (phase[a], phase[b]), (grain[a], grain[b])
                    excess = add_excess(laws, phases, grains, p, slope, second)
                    pairs.share[pair] *= 1 + excess / length
                pair += 1
