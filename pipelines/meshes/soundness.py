"""Refusing cells that do not fill one body exactly once. Places are in the file's own unit."""

from dataclasses import replace

import numpy as np

from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.meshes.locate import cells_at
from pfpipe.solver.arrays import Floats
from pfpipe.solver.mesh.unstructured import NONE, UnstructuredMesh

_NOTHING = 1e-9  # of a cell's own size
_TOUCHING = 1e-4  # of a face's size: a narrower gap is a seam
_JOIN = "Join the parts in gmsh with BooleanFragments or Coherence, and mesh it again."


def sound_mesh(mesh: UnstructuredMesh) -> UnstructuredMesh:
    """The mesh with every cell the right way round. gmsh writes whole surfaces clockwise."""
    corners, backward = mesh.corners.copy(), mesh.volumes < 0
    four = (corners != NONE).sum(1) == 4
    corners[backward & ~four, :3] = corners[backward & ~four][:, [0, 2, 1]]
    if four.any():
        corners[backward & four] = corners[backward & four][:, [0, 3, 2, 1]]
    mesh = replace(mesh, corners=corners)
    _check_cells(mesh)
    _check_neighbours(mesh)
    _check_one_body(mesh)
    return mesh


def _refuse(places: Floats, fault: str, cure: str) -> None:
    if len(places):
        others = f" and at {len(places) - 1:,} more places" if len(places) > 1 else ""
        where = ", ".join(f"{value:.6g}" for value in places[0])
        raise InputError(f"{fault} near ({where}){others}. {cure}")


def _check_cells(mesh: UnstructuredMesh) -> None:
    real = mesh.corners != NONE
    points = mesh.vertices[np.where(real, mesh.corners, mesh.corners[:, :1])]
    size = np.ptp(points, axis=1).max(1)
    edges = np.roll(points, -1, axis=1) - points
    if mesh.dimension == 2:
        turns = np.linalg.det(np.stack([np.roll(edges, 1, axis=1), edges], axis=2))
        _refuse(
            mesh.centres[real.all(1) & (turns.min(1) < -_NOTHING * size**2)],
            "a quadrilateral is twisted or not convex",
            "Mesh it again with more Mesh.Smoothing, or with triangles.",
        )
    collapsed = (real & (np.abs(edges).max(2) <= _NOTHING * size[:, None])).any(1)
    _refuse(
        mesh.centres[collapsed | (mesh.volumes <= _NOTHING * size**mesh.dimension)],
        f"a cell is degenerate, with no {'area' if mesh.dimension == 2 else 'volume'} or no edge,",
        "Remove slivers and doubled points from the geometry there, and mesh it again.",
    )


def _check_neighbours(mesh: UnstructuredMesh) -> None:
    faces = mesh.faces
    _refuse(
        mesh.face_centres[np.bincount(faces.of_cell[faces.of_cell != NONE]) > 2],
        "a face is shared by three or more cells",
        f"Two parts overlap there, or one is meshed twice. {_JOIN}",
    )
    inner = np.flatnonzero(faces.cells[:, 1] != NONE)
    beyond = mesh.centres[faces.cells[inner, 1]] - mesh.face_centres[inner]
    _refuse(
        mesh.face_centres[inner[(beyond * mesh.face_vectors[inner]).sum(1) < 0]],
        "a cell is inverted, and folds over its neighbour,",
        "Mesh it again, more finely there, and move no node afterwards.",
    )


def _check_one_body(mesh: UnstructuredMesh) -> None:
    outer = mesh.faces.cells[:, 1] == NONE
    centres, vectors = mesh.face_centres[outer], mesh.face_vectors[outer]
    if mesh.dimension == 3:
        vectors = vectors / np.sqrt(np.linalg.norm(vectors, axis=1, keepdims=True))
    _refuse(
        centres[cells_at(mesh, centres + _TOUCHING * vectors) != NONE],
        "parts of it touch or overlap without sharing their nodes",
        f"Nothing would diffuse from one to the other. {_JOIN}",
    )
    pieces, piece = mesh.pieces()
    if pieces > 1:
        _refuse(
            mesh.centres[piece == np.bincount(piece).argmin()][:1],
            f"it is in {pieces:,} disconnected pieces, the smallest",
            "Mesh one body at a time. If a part between them is missing, put it in a physical "
            "group, or gmsh will not save it.",
        )
