"""Distances from a part's cells to the outlines of painted sets, which may lie on other ranks."""

from math import ceil

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.initial.geometry import Canvas
from pfpipe.solver.mesh.domain import MeshDomain
from pfpipe.solver.mesh.unstructured import NONE
from pfpipe.solver.parallel.decomposition import Block, Part

_ROUGH = 0.2  # by how much a rough search may overstate a distance
_SLABS = 8  # fetching a cell takes many times the memory of its label, so a few come at a time


class SignedDistances:
    """The faces between cells of different `label`, within `reach` of the canvas.

    `depth` is a distance that no boundary is nearer than. The ranks make this together.
    """

    def __init__(self, canvas: Canvas, label: Ints, depth: Floats, reach: float) -> None:
        domain, part = canvas.domain, canvas.part
        self._canvas, self._label, self._depth, self._reach = canvas, label, depth, reach
        if isinstance(domain, MeshDomain):
            self._block: Block = part
            faces = domain.mesh.faces.cells[domain.mesh.faces.cells[:, 1] != NONE].T
            self._cells = faces[:, label[faces[0]] != label[faces[1]]]
            self._sides = label[self._cells]
            apart = np.linalg.norm(np.subtract(*canvas.points[self._cells]), axis=1)
            self._slack = 1.5 * apart.max(initial=0)
            return
        boxed = domain.shape == "box"
        spacing = domain.spacing if boxed and domain.dimension > 1 else [domain.cell_size]
        self._slack = float(np.linalg.norm(spacing))
        self._slack *= 1.0 if boxed else 1.5
        self._block = part
        around = label.reshape(part.shape)
        if part.ranks.size > 1:
            self._block = _surroundings(part, reach + self._slack)
            own, (first, *others) = part.inside(label).copy(), self._block.indices
            slabs = ((slab, *others) for slab in np.array_split(first, _SLABS))
            around = np.concatenate([part.fetch(own, slab) for slab in slabs])
        self._cells = _faces(around, self._block.wraps)
        self._sides = around.ravel()[self._cells]

    def labels(self) -> Ints:
        """Those in the canvas or near it, in order."""
        return np.union1d(self._label, self._sides)

    def distance(self, label: int) -> Floats:
        """The signed distance into the cells of one label, cut off at the reach.

        `depth` is exact beside the set's boundary, but is also small at other sets' boundaries and
        at seams. There the distance to the nearest cell on the boundary takes over.
        """
        canvas, reach, slack = self._canvas, self._reach, self._slack
        rim = np.unique(self._cells[:, (self._sides == label).any(0)])
        distance = np.full(len(self._label), reach)
        if len(rim):
            points = self._points(rim)
            close = canvas.around(points, reach + slack)
            close, search = close[self._depth[close] < reach], canvas.search(points, reach + slack)
            depth, away = self._depth[close], search(canvas.points[close], eps=_ROUGH)
            # A rough search is several times quicker, and enough wherever `depth` wins.
            unsure = np.flatnonzero(away - slack > depth)
            away[unsure] = search(canvas.points[close[unsure]])
            distance[close] = np.maximum(depth, away - slack).clip(max=reach)
        return np.where(self._label == label, distance, -distance)

    def _points(self, cells: np.ndarray) -> Floats:
        canvas, block = self._canvas, self._block
        if block is canvas.part:
            return canvas.points[cells]
        place = enumerate(np.unravel_index(cells, block.shape))
        return np.column_stack([canvas.domain.centres(n)[block.indices[n][at]] for n, at in place])


def _surroundings(part: Part, distance: float) -> Block:
    """Every cell within a distance of a part's, with its neighbours, and none of them twice."""
    domain, box = part.domain, []
    for axis, (span, count) in enumerate(zip(part.box, domain.cells, strict=True)):
        halo = ceil(distance / domain.spacing[axis]) + 2  # a ghost, and a face's far cell
        low, high = span.start - halo, span.stop + halo
        if axis not in domain.periodic:
            box.append(range(max(low, 0), min(high, count)))
        else:
            box.append(range(low, high) if high - low < count else range(count))
    return Block(domain, tuple(box))


def _faces(label: np.ndarray, wraps: tuple[int, ...]) -> np.ndarray:
    """The two cells (2, faces) of each face across which the label changes."""
    faces = []
    for axis, count in enumerate(label.shape):
        changes = label != np.roll(label, -1, axis)
        if axis not in wraps:
            np.moveaxis(changes, axis, 0)[-1] = False
        place = list(np.nonzero(changes))
        below = np.ravel_multi_index(place, label.shape)
        place[axis] = (place[axis] + 1) % count
        faces.append([below, np.ravel_multi_index(place, label.shape)])
    return np.concatenate(faces, axis=1)
