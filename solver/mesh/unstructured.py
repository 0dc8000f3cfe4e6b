"""A mesh of triangles, quadrilaterals or tetrahedra, and the geometry of its cells and faces."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.deferred import connected_components, coo_array

NONE = -1  # the fourth corner or face of a triangle, and the cell beyond the boundary
_TETRAHEDRON_FACES = ((1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1))


class Topology(NamedTuple):
    """Each face's `vertices` (faces, dimension) and two `cells`, and each cell's faces.

    The vertices are in the order that makes the normal leave the face's first cell.
    """

    vertices: Ints
    cells: Ints
    of_cell: Ints


@dataclass(frozen=True, eq=False)
class UnstructuredMesh:
    """`vertices` (vertices, 2 or 3) in m, and each cell's `corners` (cells, 3 or 4) among them.

    Corners run anticlockwise, or by the right-hand rule in a tetrahedron. `groups` names sets of
    cells, and `sides` sets of boundary faces, each given by its vertices (faces, dimension).
    """

    vertices: Floats
    corners: Ints
    groups: Mapping[str, Ints] = field(default_factory=dict)
    sides: Mapping[str, Ints] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        """Two or three."""
        return self.vertices.shape[1]

    @cached_property
    def faces(self) -> Topology:
        """A face on the boundary has NONE as its second cell."""
        if self.dimension == 3:
            listed = self.corners[:, _TETRAHEDRON_FACES]
        else:
            following = np.roll(self.corners, -1, axis=1)
            following = np.where(following == NONE, self.corners[:, :1], following)
            listed = np.stack([self.corners, following], axis=-1)
        cell, slot = np.nonzero(self.corners != NONE)
        listed = listed[cell, slot]
        _, first, face = np.unique(np.sort(listed), axis=0, return_index=True, return_inverse=True)
        cells = np.full((len(first), 2), NONE, np.int32)
        cells[face, (first[face] != np.arange(len(face))).astype(int)] = cell
        of_cell = np.full(self.corners.shape, NONE, np.int32)
        of_cell[cell, slot] = face
        return Topology(listed[first].astype(np.int32), cells, of_cell)

    @cached_property
    def centres(self) -> Floats:
        """The mean (cells, dimension) of each cell's corners, as in FiPy."""
        real = (self.corners != NONE)[..., None]
        return np.asarray((self.vertices[self.corners] * real).sum(1) / real.sum(1))

    @cached_property
    def face_centres(self) -> Floats:
        """(faces, dimension)."""
        return np.asarray(self.vertices[self.faces.vertices].mean(1))

    @cached_property
    def face_vectors(self) -> Floats:
        """Each face's area times its normal (faces, dimension), out of its first cell."""
        points = self.vertices[self.faces.vertices]
        edges = points[:, 1:] - points[:, :1]
        if self.dimension == 2:
            return edges[:, 0, ::-1] * [1.0, -1.0]
        return np.cross(edges[:, 0], edges[:, 1]) / 2

    @cached_property
    def volumes(self) -> Floats:
        """Areas in two dimensions. An inverted cell's is negative."""
        points = self.vertices[np.where(self.corners == NONE, self.corners[:, :1], self.corners)]
        edges = points[:, 1:] - points[:, :1]
        if self.dimension == 3:
            return np.asarray(np.linalg.det(edges) / 6)
        fan = np.stack([edges[:, :-1], edges[:, 1:]], axis=2)
        return np.asarray(np.linalg.det(fan).sum(1) / 2)

    def simplices(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of triangles or tetrahedra, and the cell of each. A quadrilateral is two."""
        corners, cells = self.corners, np.arange(len(self.corners))
        if corners.shape[1] == self.dimension + 1:
            return corners, cells
        four = corners[:, 3] != NONE
        # Along the diagonal whose smaller half is the larger: it lies inside even a dented cell.
        halves = corners[four][:, [[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]]]
        points = self.vertices[halves]
        areas = np.linalg.det(points[..., 1:, :] - points[..., :1, :])
        halves = halves[np.arange(len(halves)), areas.min(axis=2).argmax(axis=1)]
        return (
            np.concatenate([corners[~four, :3], halves.reshape(-1, 3)]),
            np.concatenate([cells[~four], np.repeat(cells[four], 2)]),
        )

    def pieces(self) -> tuple[int, np.ndarray]:
        """How many pieces share no face with each other, and the piece of each cell."""
        pairs = self.faces.cells[self.faces.cells[:, 1] != NONE].T
        links = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (len(self.corners),) * 2)
        return connected_components(links, directed=False)

    def side_faces(self, name: str) -> Ints:
        """The faces of one of `sides`, with NONE for any that is not on the boundary."""
        outer = np.flatnonzero(self.faces.cells[:, 1] == NONE)
        known = dict(
            zip(map(frozenset, self.faces.vertices[outer].tolist()), outer.tolist(), strict=True)
        )
        wanted = map(frozenset, np.asarray(self.sides[name]).tolist())
        return np.array([known.get(face, NONE) for face in wanted], np.int32)
