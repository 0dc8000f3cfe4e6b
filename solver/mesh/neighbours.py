"""An unstructured mesh in the kernels' form, in which each cell has two neighbours on each axis."""

from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.mesh.unstructured import NONE, UnstructuredMesh


class Chains(NamedTuple):
    """The table `Grid.neighbour`, and the mesh's `face` (cells, axes) above each cell, or NONE."""

    neighbour: Ints
    face: Ints


def chain_faces(mesh: UnstructuredMesh) -> Chains:
    """Deal the inner faces among a few axes, each a set of chains that wind through the mesh."""
    count, inner = len(mesh.corners), np.flatnonzero(mesh.faces.cells[:, 1] != NONE)
    most = mesh.corners.shape[1]
    neighbour = [[cell] * 2 * most for cell in range(count)]
    above, axes = np.full((count, most), NONE, np.int32), 1
    for face, pair in zip(inner.tolist(), mesh.faces.cells[inner].tolist(), strict=True):
        axis, low, high = next(
            (axis, low, high)
            for axis in range(most)
            for low, high in (pair, pair[::-1])
            if neighbour[low][2 * axis + 1] == low and neighbour[high][2 * axis] == high
        )
        neighbour[low][2 * axis + 1], neighbour[high][2 * axis] = high, low
        above[low, axis], axes = face, max(axes, axis + 1)
    return Chains(np.array(neighbour, np.int32)[:, : 2 * axes].copy(), above[:, :axes].copy())


def gradient_weights(mesh: UnstructuredMesh, neighbour: Ints) -> Floats:
    """Least squares: grad v = Σ weights[c, side] (v[neighbour[c, side]] − v[c]).

    It is for the phase fields, which have no slope across the boundary.
    """
    offset = mesh.centres[neighbour] - mesh.centres[:, None]
    scaled = offset / np.maximum((offset**2).sum(2, keepdims=True), 1e-300)
    moments = np.einsum("csi,csj->cij", offset, scaled)
    outer = np.flatnonzero(mesh.faces.cells[:, 1] == NONE)
    normal = mesh.face_vectors[outer] / np.linalg.norm(mesh.face_vectors[outer], axis=1)[:, None]
    across = normal[:, :, None] * normal[:, None]
    np.add.at(moments, mesh.faces.cells[outer, 0], across)
    return np.asarray(np.einsum("cij,csj->csi", np.linalg.inv(moments), scaled))
