"""The mesh as flat arrays for the kernels."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.mesh.domain import MeshDomain
from pfpipe.solver.mesh.graded import GradedDomain, shells
from pfpipe.solver.mesh.neighbours import gradient_weights
from pfpipe.solver.mesh.unstructured import NONE
from pfpipe.solver.parallel.decomposition import Block


class Grid(NamedTuple):
    """Volumes and areas are divided by the domain's volume, so a sum over cells is a mean.

    `neighbour[c, 2a + end]` is the next cell along axis a, or c itself at a side that does not
    wrap. `area[c, a]` and `distance[c, a]` belong to the face above c, a side's included.
    `share` is the volume, but zero in a ghost cell. An unstructured mesh's axes are those of
    `neighbours.chain_faces`, and it alone has the weights `gradient` (cells, sides, dimension).
    """

    neighbour: Ints
    volume: Floats
    area: Floats
    distance: Floats
    share: Floats
    gradient: Floats = np.empty((0, 1, 1))


class Side(NamedTuple):
    """The cells on a side, its area in each over the cell's volume, and that over its distance."""

    cells: Ints
    exposure: Floats
    nearness: Floats


def build_grid(part: Block) -> Grid:
    """A box's is the product of its axes, whose volumes and areas are those of FiPy's meshes."""
    domain = part.domain
    if isinstance(domain, MeshDomain):
        return _unstructured_grid(domain)
    if isinstance(domain, GradedDomain):
        return _graded_grid(domain, part.neighbours())
    powers = [{"box": 0, "sphere": 2}.get(domain.shape, 1), *[0] * (domain.dimension - 1)]
    volumes = [(np.arange(n) + 0.5) ** p for n, p in zip(domain.cells, powers, strict=True)]
    widths = [own[at] / own.sum() for own, at in zip(volumes, part.indices, strict=True)]
    area = np.empty((part.count, domain.dimension))
    distance = np.tile(domain.spacing, (part.count, 1))
    for axis, own in enumerate(volumes):
        faces = (np.arange(len(own)) + 1.0) ** powers[axis] / own.sum() / domain.spacing[axis]
        area[:, axis] = _product([*widths[:axis], faces[part.indices[axis]], *widths[axis + 1 :]])
    if domain.shape == "quarter-disc":
        radius = np.repeat(domain.centres(0), domain.cells[1])
        area[:, 1] /= radius
        distance[:, 1] *= radius
    volume = _product(widths)
    share = volume if part.owned.all() else volume * part.owned
    return Grid(part.neighbours(), volume, area, distance, share)


def side_cells(part: Block, side: str) -> Ints:
    """A part's cells that touch a side, ghosts included. It may have none."""
    if isinstance(part.domain, MeshDomain):
        mesh = part.domain.mesh
        return np.unique(mesh.faces.cells[mesh.side_faces(side), 0])
    axis, end = part.domain.sides[side]
    touching = np.flatnonzero(part.indices[axis] == end * (part.domain.cells[axis] - 1))
    return np.arange(part.count, dtype=np.int32).reshape(part.shape).take(touching, axis).ravel()


def build_side(part: Block, grid: Grid, side: str) -> Side:
    """The geometry of a side."""
    cells = side_cells(part, side)
    if isinstance(part.domain, MeshDomain):
        mesh, faces = part.domain.mesh, part.domain.mesh.side_faces(side)
        own, vectors = mesh.faces.cells[faces, 0], mesh.face_vectors[faces]
        area = np.linalg.norm(vectors, axis=1)
        distance = ((mesh.face_centres[faces] - mesh.centres[own]) * vectors).sum(1) / area
        sums = (np.bincount(own, v)[cells] / mesh.volumes[cells] for v in (area, area / distance))
        return Side(cells, *sums)
    # A side below its cells is flat, so it has the area of the faces above them.
    axis = part.domain.sides[side][0]
    exposure = grid.area[cells, axis] / grid.volume[cells]
    graded = isinstance(part.domain, GradedDomain)
    thickness = part.domain.cell_sizes(cells) if graded else grid.distance[cells, axis]
    return Side(cells, exposure, 2 * exposure / thickness)


def _graded_grid(domain: GradedDomain, neighbour: Ints) -> Grid:
    volume, sizes = shells(domain.cuts, domain.volume_power)[0], np.diff(domain.cuts)
    area = domain.cuts[1:, None] ** (domain.volume_power - 1) / volume.sum()
    volume /= volume.sum()
    return Grid(neighbour, volume, area, (sizes + sizes[neighbour[:, 1]])[:, None] / 2, volume)


def _unstructured_grid(domain: MeshDomain) -> Grid:
    mesh, (neighbour, face) = domain.mesh, domain.chains
    whole, real = mesh.volumes.sum(), face != NONE
    area = np.linalg.norm(mesh.face_vectors, axis=1)[face] * real / whole
    apart = np.linalg.norm(mesh.centres[neighbour[:, 1::2]] - mesh.centres[:, None], axis=2)
    distance, volume = np.where(real, apart, domain.cell_size), mesh.volumes / whole
    weights = np.ascontiguousarray(gradient_weights(mesh, neighbour))
    return Grid(neighbour, volume, area, distance, volume, weights)


def _product(factors: list[Floats]) -> Floats:
    return reduce(np.multiply.outer, factors).ravel()
