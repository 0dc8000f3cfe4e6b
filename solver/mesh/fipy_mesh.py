"""FiPy meshes for a domain."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pfpipe.solver.mesh.domain import Domain, MeshDomain
from pfpipe.solver.mesh.unstructured import NONE, UnstructuredMesh


@contextmanager
def _without_mpi() -> Iterator[None]:
    """On import FiPy starts MPI if it finds mpi4py, and then refuses SciPy on several ranks."""
    suite, names = os.environ.get("FIPY_SOLVERS"), ("mpi4py", "petsc4py")
    loaded = {name: sys.modules[name] for name in names if name in sys.modules}
    os.environ["FIPY_SOLVERS"] = "scipy"
    sys.modules.update(dict.fromkeys(names))  # type: ignore[arg-type]
    try:
        yield
    finally:
        del os.environ["FIPY_SOLVERS"]
        if suite is not None:
            os.environ["FIPY_SOLVERS"] = suite
        for name in names:
            del sys.modules[name]
        sys.modules.update(loaded)


with _without_mpi():
    import fipy
    from fipy.meshes import periodicGrid2D, periodicGrid3D
    from fipy.meshes.mesh import Mesh
    from fipy.meshes.mesh2D import Mesh2D
    from fipy.meshes.nonUniformGrid2D import NonUniformGrid2D

_PERIODIC_NAMES = ("LeftRight", "TopBottom", "FrontBack")
_PINHOLE = 1e-6  # of a cell: FiPy needs the faces at the disc's centre to have a direction


def axis_mesh(domain: Domain, axis: int, spacing: float = 1.0) -> Any:
    """The one-dimensional mesh of an axis."""
    kind = fipy.Grid1D
    if axis == 0 and domain.shape != "box":
        kind = fipy.SphericalGrid1D if domain.shape == "sphere" else fipy.CylindricalGrid1D
    return kind(nx=domain.cells[axis], dx=spacing, communicator=fipy.tools.serialComm)


def whole_mesh(domain: Domain) -> Any:
    """The mesh of the whole domain, in m.

    FiPy counts its x axis fastest, so the axes are reversed to number the cells in C order.
    """
    if isinstance(domain, MeshDomain):
        return _unstructured(domain.mesh)
    if domain.dimension == 1 and not domain.periodic:
        return axis_mesh(domain, 0, domain.spacing[0])
    if domain.shape == "quarter-disc":
        return _quarter_disc(domain)
    sizes: dict[str, Any] = {}
    for name, cells, spacing in zip("xyz", domain.cells[::-1], domain.spacing[::-1], strict=False):
        sizes |= {f"n{name}": cells, f"d{name}": spacing}
    if not domain.periodic:
        return getattr(fipy, f"Grid{domain.dimension}D")(**sizes)
    name = f"PeriodicGrid{domain.dimension}D"
    if len(domain.periodic) == domain.dimension:
        return getattr(fipy, name)(**sizes)
    wrapped = sorted(domain.dimension - 1 - axis for axis in domain.periodic)
    name += "".join(_PERIODIC_NAMES[axis] for axis in wrapped)
    return getattr(periodicGrid2D if domain.dimension == 2 else periodicGrid3D, name)(**sizes)


def _quarter_disc(domain: Domain) -> Any:
    rings, sectors = domain.cells
    sheet = NonUniformGrid2D(nx=sectors, ny=rings, dx=domain.spacing[1], dy=1.0)
    angle, radius = np.asarray(sheet.vertexCoords)
    # Faces are straight, so the vertices move out until the faces' middles lie on the circles.
    radius = np.maximum(radius, _PINHOLE) * domain.spacing[0] / np.cos(domain.spacing[1] / 2)
    vertices = np.array([radius * np.cos(angle), radius * np.sin(angle)])
    return Mesh2D(vertices, sheet.faceVertexIDs, sheet.cellFaceIDs)


def _unstructured(mesh: UnstructuredMesh) -> Any:
    kind, faces = Mesh2D if mesh.dimension == 2 else Mesh, mesh.faces
    # From a corner of the mesh, as FiPy's volumes lose digits far from the origin.
    vertices = mesh.vertices - mesh.vertices.min(0)
    return kind(vertices.T, faces.vertices.T, np.ma.masked_equal(faces.of_cell.T, NONE))
