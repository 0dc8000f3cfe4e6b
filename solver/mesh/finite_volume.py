"""The mesh as flat arrays for the kernels."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.parallel.decomposition import Block


class Grid(NamedTuple):
    """Volumes and areas are divided by the domain's volume, so a sum over cells is a mean.

    `neighbour[c, 2a + end]` is the next cell along axis a, or c itself at a side that does not
    wrap. `area[c, a]` and `distance[c, a]` belong to the face above c, a side's included.
    `share` is the volume, but zero in a ghost cell.
    """

    neighbour: Ints
    volume: Floats
    area: Floats
    distance: Floats
    share: Floats


def build_grid(part: Block) -> Grid:
    """The product of the axes' FiPy meshes, which takes far less memory than FiPy's own."""
    from pfpipe.solver.mesh.fipy_mesh import axis_mesh

    domain = part.domain
    meshes = [axis_mesh(domain, axis) for axis in range(domain.dimension)]
    widths = [
        np.asarray(mesh.cellVolumes)[at] / mesh.cellVolumes.sum()
        for mesh, at in zip(meshes, part.indices, strict=True)
    ]
    area = np.empty((part.count, domain.dimension))
    distance = np.tile(domain.spacing, (part.count, 1))
    for axis, mesh in enumerate(meshes):
        faces = np.asarray(mesh.scaledFaceAreas)[1:] / mesh.cellVolumes.sum() / domain.spacing[axis]
        area[:, axis] = _product([*widths[:axis], faces[part.indices[axis]], *widths[axis + 1 :]])
    if domain.shape == "quarter-disc":
        radius = np.repeat(domain.centres(0), domain.cells[1])
        area[:, 1] /= radius
        distance[:, 1] *= radius
    volume = _product(widths)
    share = volume if part.owned.all() else volume * part.owned
    return Grid(part.neighbours(), volume, area, distance, share)


def _product(factors: list[Floats]) -> Floats:
    return reduce(np.multiply.outer, factors).ravel()
