"""Distances from points to a set of a mesh's faces."""

from itertools import combinations

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.deferred import KDTree
from pfpipe.solver.mesh.unstructured import UnstructuredMesh

_CANDIDATES = 8  # the nearest face is among this many of those with the nearest centres


class Surface:
    """Some `faces` of a mesh."""

    def __init__(self, mesh: UnstructuredMesh, faces: np.ndarray) -> None:
        self._corners = mesh.vertices[mesh.faces.vertices[faces]]
        vectors = mesh.face_vectors[faces]
        self._normals = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        self._tree = KDTree(mesh.face_centres[faces])

    def distance(self, points: Floats) -> Floats:
        """To the nearest face."""
        return np.abs(self.depth(points))

    def depth(self, points: Floats) -> Floats:
        """That distance, positive behind the face and so inside a boundary."""
        near = self._tree.query(points, np.arange(min(_CANDIDATES, self._tree.n)) + 1)[1]
        corners, normal = self._corners[near] - points[:, None, None], self._normals[near]
        height = (corners[:, :, 0] * normal).sum(-1)
        edges = combinations(np.moveaxis(corners, 2, 0), 2)
        distance = np.min([_from_segment(*ends) for ends in edges], axis=0)
        if points.shape[1] == 3:
            turns = (np.cross(corners, np.roll(corners, -1, 2)) * normal[:, :, None]).sum(-1)
            distance = np.where((turns >= 0).all(-1), np.abs(height), distance)
        # Of faces that share the nearest point, the one that the point lies squarest to decides.
        nearest = (distance - 1e-6 * np.abs(height)).argmin(1)[:, None]
        return np.take_along_axis(np.copysign(distance, height), nearest, 1)[:, 0]


def _from_segment(start: Floats, end: Floats) -> Floats:
    """The distance of the origin."""
    along = end - start
    share = (-(start * along).sum(-1) / (along**2).sum(-1)).clip(0, 1)
    return np.asarray(np.linalg.norm(start + share[..., None] * along, axis=-1))
