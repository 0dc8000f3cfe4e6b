"""An unstructured mesh as the triangles or tetrahedra of scikit-fem."""

from typing import Any

import numpy as np
import skfem
from scipy import sparse

from pfpipe.solver.arrays import Ints
from pfpipe.solver.mesh.unstructured import NONE, UnstructuredMesh

_ELEMENTS = {
    2: (skfem.ElementTriP0, skfem.ElementTriP1, skfem.ElementTriP2),
    3: (skfem.ElementTetP0, skfem.ElementTetP1, skfem.ElementTetP2),
}


class Simplices:
    """Lagrange elements of one `degree`, with each quadrilateral cut into two triangles.

    `basis` is that of one scalar. Its first nodes are the vertices that some cell uses, and
    `corners` (cells, nodes) is one at each cell's corners.
    """

    def __init__(self, mesh: UnstructuredMesh, degree: int) -> None:
        self._mesh, d = mesh, mesh.dimension
        simplices, self._cell = mesh.simplices()
        self._used, simplices = np.unique(simplices, return_inverse=True)
        points, simplices = mesh.vertices[self._used], simplices.reshape(-1, d + 1)
        kind = skfem.MeshTri if d == 2 else skfem.MeshTet
        self.basis = skfem.Basis(
            kind(points.T.copy(), simplices.T.copy()), _ELEMENTS[d][degree](), intorder=degree
        )
        cell, slot = np.nonzero(mesh.corners != NONE)
        self.corners = sparse.csr_array(
            (np.ones(len(cell)), (cell, self.nodes(mesh.corners[cell, slot]))),
            (len(mesh.corners), self.basis.N),
        )

    def nodes(self, vertices: Ints) -> np.ndarray:
        """The nodes at some of the mesh's vertices."""
        return np.searchsorted(self._used, vertices)

    def mean_gradient(self) -> list[Any]:
        """For each axis, the matrix (cells, nodes) of the derivative's mean over a cell."""
        mesh, cell = self._mesh, self._cell
        constant = self.basis.with_element(_ELEMENTS[mesh.dimension][0]())
        mean = sparse.csr_array((1 / mesh.volumes[cell], (cell, np.arange(len(cell)))))
        derivative = skfem.BilinearForm(lambda u, v, w: u.grad[w.axis] * v)
        return [
            mean @ derivative.assemble(self.basis, constant, axis=axis)
            for axis in range(mesh.dimension)
        ]

    def facets(self, faces: Ints) -> np.ndarray:
        """scikit-fem's numbers for some of the mesh's boundary faces."""
        outer = self.basis.mesh.boundary_facets()
        known = dict(
            zip(map(frozenset, self.basis.mesh.facets.T[outer].tolist()), outer, strict=True)
        )
        wanted = self.nodes(self._mesh.faces.vertices[faces]).tolist()
        return np.unique([known[frozenset(face)] for face in wanted])
