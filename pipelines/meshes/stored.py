"""The mesh among a run's fields."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pfpipe.precompute.table.labelled import Labelled
from pfpipe.solver.mesh.unstructured import UnstructuredMesh

if TYPE_CHECKING:
    import xarray as xr

MESH_VARIABLES = ("mesh_vertices", "mesh_corners", "cell_volume")  # these have no time


def is_on_mesh(fields: xr.Dataset | Labelled) -> bool:
    """Whether the cells are those of an unstructured mesh."""
    return "mesh_corners" in fields


def stored_mesh(fields: xr.Dataset) -> UnstructuredMesh:
    """The cells of a run on a mesh, without their groups and sides."""
    return UnstructuredMesh(fields["mesh_vertices"].to_numpy(), fields["mesh_corners"].to_numpy())


def has_same_cells(fields: xr.Dataset, mesh: UnstructuredMesh) -> bool:
    """Whether the fields lie on this mesh, to within the digits that a text file keeps."""
    if not is_on_mesh(fields):
        return False
    own, slack = stored_mesh(fields), 1e-9 * np.ptp(mesh.vertices, axis=0).max()
    return (
        np.array_equal(own.corners, mesh.corners)
        and own.vertices.shape == mesh.vertices.shape
        and np.allclose(own.vertices, mesh.vertices, rtol=0, atol=slack)
    )
