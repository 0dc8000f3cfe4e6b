"""u = ln(φ_b/φ_a) and its gradient, which lies along a pair's normal, at points within a cell.

Across a resting interface u is 4/l times the distance from its middle, so differences of it are
exact on a plane at any slant. A cell has a point towards each of its corners, with the differences
on that side. Central ones would reach further, and be blind to wrinkles of two cells.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.jit import inlined
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.mesh.field_layout import ABSENT
from pfpipe.solver.mesh.finite_volume import Grid

# Of the way to the next cell: Gauss's point. With the centres instead, a steep profile would seem
# to have less area than a gentle one, and a costly interface would collapse into one face.
_GAUSS = (1 - 3**-0.5) / 2


class Stencil(NamedTuple):
    """At a cell's q-th point u = Σ_k blend[k] u[node[q, k]], and ∇u likewise with weight[cell, q].

    Node 0 is the cell, and 1 + s the one beyond side s. Gradients have three parts. On a box one
    cell's weights serve for all. An unstructured mesh has one point, with least squares.
    `centre` is the blend that gives the cell's own u.
    """

    node: Ints
    blend: Floats
    centre: Floats
    weight: Floats


def build_stencil(domain: Domain, grid: Grid) -> Stencil:
    """For a domain of two or three dimensions."""
    if len(grid.gradient):
        side, weight = np.arange(grid.gradient.shape[1])[None], grid.gradient[:, None]
        blend = np.zeros(side.shape[1])
    else:
        ends = np.array(list(product((0, 1), repeat=domain.dimension)))
        side, steps = 2 * np.arange(domain.dimension) + ends, np.diag(1 / grid.distance[0])[None]
        if domain.shape == "quarter-disc":
            x, y = (domain.points() / np.linalg.norm(domain.points(), axis=1)[:, None]).T
            steps = np.array([[x, y], [-y, x]]).transpose(2, 0, 1) / grid.distance[..., None]
        weight, blend = (2 * ends - 1)[..., None] * steps[:, None], np.full(len(ends.T), _GAUSS)
    weight = np.pad(weight, [(0, 0), (0, 0), (1, 0), (0, 3 - weight.shape[-1])])
    weight[:, :, 0] = -weight.sum(2)
    node = np.pad(1 + side, [(0, 0), (1, 0)]).astype(np.int32)
    blends = np.append(1 - blend.sum(), blend), np.append(1.0, 0 * blend)
    return Stencil(node, *blends, np.ascontiguousarray(weight))


@inlined
def fill_nodes(across: Ints, level: Floats, a: int, b: int, u: Floats) -> None:
    """u around the cell with the entries a and b. `level` is the fields' ln φ."""
    u[0] = level[b] - level[a]
    for side in range(across.shape[1]):
        far_a, far_b = across[a, side], across[b, side]
        u[1 + side] = 0.0 if far_b == ABSENT else level[far_b]
        u[1 + side] -= 0.0 if far_a == ABSENT else level[far_a]


@inlined
def add_gradient(stencil: Stencil, cell: int, q: int, u: Floats, p: Floats) -> None:
    """Add that at a cell's q-th point to p (3,)."""
    row = min(cell, len(stencil.weight) - 1)
    for k in range(len(stencil.blend)):
        for i in range(3):
            p[i] += stencil.weight[row, q, k, i] * u[stencil.node[q, k]]
