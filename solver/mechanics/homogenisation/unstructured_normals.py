"""The gradients of `normals` on an unstructured mesh, which has every grain in every cell.

    the paper's (5):  G = l B I φ
    with its (50):    G = l B ln(S I φ),    force = Iᵀ Sᵀ (l Bᵀ(V ∂W/∂G) / S I φ) / V

I fits a plane to the cells round each vertex, S diffuses the vertices' values by linear elements,
and B is those elements' mean gradient in a cell. On cells of any shape all three keep a linear
field, S away from the boundary. And Bᵀ is a true divergence, so a uniform ∂W/∂G exerts no force,
as it would with the transpose of a least-squares gradient from cell to cell.
"""

from typing import Any

import numpy as np
from scipy import sparse
from skfem.models import laplace, unit_load

from pfpipe.solver.arrays import Floats
from pfpipe.solver.mechanics.homogenisation import normals
from pfpipe.solver.mechanics.simplices import Simplices
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.mesh.unstructured import UnstructuredMesh

# The most that a pass of S may take from the shortest wave. At 2 that wave would flip and live on.
_DAMPING = 1.5
# Enough for a dozen cells to a width. Where cells are finer, S smooths less far.
_MOST_PASSES = 100
# How many standard deviations of its cells' centres a fit reaches. One row of cells says nothing
# of the slope across it.
_REACH = 10.0


class VertexGradient:
    """The paper's G."""

    def __init__(self, mesh: UnstructuredMesh, width: float) -> None:
        self._elements = Simplices(mesh, 1)
        self._cells, self._dimension = mesh.centres.shape
        self._to_vertices = _plane_fits(mesh, self._elements)
        self._gradient = width * sparse.vstack(self._elements.mean_gradient(), "csr")

    def __call__(self, layout: FieldLayout, phi: Floats) -> Floats:
        """The gradient (entries, dimension)."""
        return self._differentiate(self._to_vertices @ phi.reshape(self._cells, -1))

    def _differentiate(self, values: Floats) -> Floats:
        return np.ascontiguousarray((self._gradient @ values).reshape(self._dimension, -1).T)


class SmoothVertexGradient(VertexGradient):
    """The variational G. `force` and `stiffness` are taken at the φ of the last call."""

    def __init__(self, mesh: UnstructuredMesh, width: float) -> None:
        super().__init__(mesh, width)
        self._width, self._volumes = width, mesh.volumes[:, None]
        basis = self._elements.basis
        laplacian = sparse.csr_array(laplace.assemble(basis))
        mass, diffusion = (
            _vertex_volumes(basis, laplacian),
            laplacian * (normals.SMOOTHING_LENGTH * width) ** 2 / 2,
        )
        rate = abs(diffusion).sum(axis=1) / _DAMPING
        self._passes = int(np.clip(np.ceil((rate / mass).max()), 1, _MOST_PASSES))
        step = sparse.diags_array(1 / np.maximum(self._passes * mass, rate))
        self._pass = sparse.eye_array(basis.N, format="csr") - step @ diffusion
        self._smoothed = self._slope = np.empty((0, 0))

    def __call__(self, layout: FieldLayout, phi: Floats) -> Floats:
        """The gradient (entries, dimension)."""
        values = self._to_vertices @ phi.reshape(self._cells, -1)
        self._smoothed = self._repeat(self._pass, values)
        level, self._slope = normals.logarithm(self._smoothed)
        return self._differentiate(level)

    def force(self, layout: FieldLayout, torque: Floats) -> Floats:
        """The exact adjoint, as the derivative of the energy by each entry's φ."""
        weighted = torque.T.reshape(self._dimension, self._cells, -1) * self._volumes
        nodal = self._gradient.T @ weighted.reshape(self._dimension * self._cells, -1)
        nodal = self._repeat(self._pass.T, nodal * self._slope)
        return np.ravel(self._to_vertices.T @ nodal / self._volumes)

    def stiffness(self, layout: FieldLayout, torque_slope: Floats) -> Floats:
        """A gradient coefficient (entries, 1), J/m: the mean of a box's over its axes."""
        corners = self._elements.corners
        _, slope = normals.logarithm(corners @ self._smoothed / corners.sum(axis=1)[:, None])
        return (
            normals.gradient_coefficient(self._width, torque_slope, slope.ravel())[:, None]
            / self._dimension
        )

    def _repeat(self, matrix: Any, values: Floats) -> Floats:
        for _ in range(self._passes):
            values = matrix @ values
        return values


def _vertex_volumes(basis: Any, laplacian: Any) -> Floats:
    """Those with which r² diffuses at its exact rate; on triangles, Voronoi's.

    Equal shares of each simplex would turn a flat interface two to three times as far. Half of
    them is the floor, because obtuse corners can make these volumes negative.
    """
    links, points = laplacian.tocoo(), basis.doflocs
    squares = ((points[:, links.row] - points[:, links.col]) ** 2).sum(axis=0)
    volumes = np.bincount(links.row, -links.data * squares) / (2 * len(points))
    return np.asarray(np.maximum(volumes, unit_load.assemble(basis) / 2))


def _plane_fits(mesh: UnstructuredMesh, elements: Simplices) -> Any:
    """The matrix (vertices, cells) of weighted least-squares planes, each read at its vertex."""
    touching = elements.corners.T.tocsr()
    # The cells at a vertex of the boundary may be too few, or in line, so it takes the next too.
    outer = np.zeros(touching.shape[0])
    outer[elements.basis.mesh.boundary_nodes()] = 1.0
    near = touching + sparse.diags_array(outer) @ touching @ touching.T @ touching
    vertex, cell = near.nonzero()
    total = sparse.csr_array((np.ones(len(cell)), (vertex, np.arange(len(cell)))))

    offset = mesh.centres[cell] - elements.basis.doflocs.T[vertex]
    weight = mesh.volumes[cell] / (offset**2).sum(axis=1)
    weight /= (total @ weight)[vertex]
    middle = total @ (weight[:, None] * offset)
    offset -= middle[vertex]
    products = np.einsum("n,ni,nj->nij", weight, offset, offset).reshape(len(cell), -1)
    variance, axes = np.linalg.eigh((total @ products).reshape(*middle.shape, -1))
    along = np.einsum("vi,vij->vj", middle, axes)
    known = variance > np.maximum((along / _REACH) ** 2, 1e-12 * variance[:, -1:])
    tilt = np.einsum("vij,vj->vi", axes, along / np.where(known, variance, np.inf))
    weight *= 1 - (tilt[vertex] * offset).sum(axis=1)
    return sparse.csr_array((weight, (vertex, cell)), touching.shape)
