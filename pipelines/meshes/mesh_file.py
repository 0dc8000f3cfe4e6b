"""A gmsh file, held in memory so that a run does not depend on where it lies."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pfpipe.pipelines.errors import InputError, naming
from pfpipe.pipelines.meshes.gmsh import read_gmsh
from pfpipe.solver.mesh.unstructured import NONE, UnstructuredMesh


@dataclass(frozen=True)
class MeshFile:
    """The bytes of a file. Copies of a case share the mesh that is read from them."""

    content: bytes = field(repr=False)

    def mesh(self, unit: float = 1.0) -> UnstructuredMesh:
        """The mesh in m, if the file's unit of length is `unit` m."""
        return _scaled(self.content, unit)

    @property
    def inner_groups(self) -> tuple[str, ...]:
        """The groups of lines or surfaces that are no sides, as they leave the boundary."""
        return _read(self.content)[1]

    def digest(self) -> str:
        """The same for files with the same cells, in the same order, and the same groups."""
        mesh, digest = self.mesh(), hashlib.sha256()
        for array in (mesh.vertices, mesh.corners):
            digest.update(array.astype("<f8").tobytes())
        for name, array in (*sorted(mesh.groups.items()), *sorted(mesh.sides.items())):
            digest.update(name.encode() + array.astype("<f8").tobytes())
        return digest.hexdigest()

    def summary(self) -> dict[str, Any]:
        """The counts of cells and faces, and the box round them in the file's own unit."""
        mesh = self.mesh()
        return {
            "elements": count_elements(mesh),
            "lower_corner": mesh.vertices.min(0).tolist(),
            "upper_corner": mesh.vertices.max(0).tolist(),
            "groups": {name: {"cells": len(cells)} for name, cells in mesh.groups.items()},
            "sides": {name: {"faces": len(faces)} for name, faces in mesh.sides.items()},
        }


def read_mesh_file(path: Path) -> MeshFile:
    """Read a file, and refuse one that holds no mesh to run on."""
    try:
        file = MeshFile(path.read_bytes())
    except FileNotFoundError:
        raise InputError(
            f"there is no file {path}. Check its spelling. In a case, a path starts at the case "
            "file's folder."
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Give a .msh file.") from None
    with naming(str(path)):
        file.mesh()
    return file


def count_elements(mesh: UnstructuredMesh) -> dict[str, int]:
    """The number of cells of each kind that there is."""
    if mesh.dimension == 3:
        return {"tetrahedra": len(mesh.corners)}
    counts = np.bincount((mesh.corners != NONE).sum(1), minlength=5).tolist()
    return {name: n for name, n in (("triangles", counts[3]), ("quadrilaterals", counts[4])) if n}


@lru_cache(maxsize=4)
def _read(content: bytes) -> tuple[UnstructuredMesh, tuple[str, ...]]:
    from pfpipe.pipelines.meshes.soundness import sound_mesh

    mesh = sound_mesh(read_gmsh(content))
    inner = tuple(name for name in mesh.sides if (mesh.side_faces(name) == NONE).any())
    sides = {name: faces for name, faces in mesh.sides.items() if name not in inner}
    return replace(mesh, sides=sides), inner


@lru_cache(maxsize=4)
def _scaled(content: bytes, unit: float) -> UnstructuredMesh:
    mesh = _read(content)[0]
    return mesh if unit == 1 else replace(mesh, vertices=mesh.vertices * unit)
