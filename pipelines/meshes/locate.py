"""Finding the cell that holds a point."""

from itertools import chain

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.mesh.unstructured import NONE, UnstructuredMesh

_SLACK = 1e-9  # of a cell, so that a point on a face is in one of its two
_AT_ONCE = 2000  # triangles or tetrahedra


def cells_at(mesh: UnstructuredMesh, points: Floats) -> Ints:
    """The cell at each point (..., dimension), or NONE in a hole or outside."""
    from scipy.spatial import KDTree

    flat = points.reshape(-1, mesh.dimension)
    simplices, cell = mesh.simplices()
    corners = mesh.vertices[simplices]
    solid = np.linalg.det(corners[:, 1:] - corners[:, :1]) != 0  # a collapsed one has no inside
    cell, corners = cell[solid], corners[solid]
    low, high = corners.min(1), corners.max(1)
    slack = _SLACK * (high - low)
    near = np.flatnonzero(((low - slack <= flat.max(0)) & (high + slack >= flat.min(0))).all(1))
    tree, found = KDTree(flat, balanced_tree=False), np.full(len(flat), NONE, np.int32)
    for start in range(0, len(near), _AT_ONCE):
        some = near[start : start + _AT_ONCE]
        reach = (0.5 + _SLACK) * (high[some] - low[some]).max(1)
        within = tree.query_ball_point((low[some] + high[some]) / 2, reach, p=np.inf)
        which = np.repeat(np.arange(len(some)), [len(own) for own in within])
        point = np.fromiter(chain.from_iterable(within), int, len(which))
        origin = corners[some, 0]
        inverse = np.linalg.inv(corners[some, 1:] - origin[:, None])
        weights = np.einsum("pi,pij->pj", flat[point] - origin[which], inverse[which])
        inside = (weights >= -_SLACK).all(1) & (weights.sum(1) <= 1 + _SLACK)
        found[point[inside]] = cell[some[which[inside]]]
    return found.reshape(points.shape[:-1])
