"""The calculus on a FiPy mesh's inner faces, as sparse matrices, so that it has derivatives too.

FiPy's `DiffusionTerm` takes the slope from one cell's centre to the next, and so gives a flux J
along that line's direction d. Where d is not the face's normal n, that errs by an amount which no
refinement removes:

    J·n = J·d/cos θ + (n − d/cos θ)·J

`skew` is J·n − J·d, with the vector J from least squares over the faces of the two cells. It acts
on the whole flux, which is smooth where L jumps by decades, and not on grad μ, which is not.
"""

from typing import Any

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.deferred import sparse
from pfpipe.solver.mesh.finite_volume import Grid

# In the fit, of the condition that nothing crosses the boundary. It settles J in a corner, and is
# small because a held side breaks it.
_BOUNDARY_WEIGHT = 0.1


class Operators:
    """`slope` and `mean` take cells to faces; `divergence` and `to_cells` take them back.

    A value on a face is along its normal, from the cell `first` to the cell `second`.
    """

    def __init__(self, mesh: Any, grid: Grid) -> None:
        self.inner = np.flatnonzero(mesh.interiorFaces)
        self.first, self.second = np.asarray(mesh.faceCellIDs)[:, self.inner]
        self.volume = np.asarray(mesh.cellVolumes)
        self.area = np.asarray(mesh.scaledFaceAreas)[self.inner]
        side = (grid.neighbour[self.first] == self.second[:, None]).argmax(1)
        self._face = np.where(side % 2, self.first, self.second), side // 2
        #: 1 where the `Grid` runs the same way across a face, and else −1
        self.sign = np.where(side % 2, 1.0, -1.0)
        # Across a periodic side FiPy still reports the half cell from before it joined the sides.
        reported, own = np.asarray(mesh.scaledCellDistances)[self.inner], grid.distance[self._face]
        self.distance = np.where(reported < 0.6 * own, own, reported)

        cells = sparse.eye_array(len(self.volume), format="csr")
        first, second = cells[self.first], cells[self.second]
        self.difference, self.mean = second - first, (first + second) / 2
        self.divergence = _rows(1 / self.volume, _rows(-self.area, self.difference).T)
        self.to_cells = _rows(1 / self.volume, _rows(self.area * self.distance, self.mean).T)
        self._nearby = np.column_stack([np.arange(len(self.volume)), grid.neighbour])
        self._slant, self._across = np.zeros(len(side)), sparse.csr_array((len(side),) * 2)
        if len(grid.gradient):
            self._slant, self._across = self._skew_parts(mesh, cells)

    def slope(self, values: Any) -> Any:
        """The difference comes first, so that a uniform field has none, however large it is."""
        return (self.difference @ values) / self.distance

    def skew(self, along_line: Any, share: Floats | float = 1.0) -> Any:
        """A vector's part along each face's normal, less its part along the line of the centres.

        `share` is how much of the other faces' part in that is kept.
        """
        return self._slant * along_line + share * (self._across @ along_line)

    def range_around(self, values: Floats) -> Floats:
        """How far values (columns, cells) range over the cells that a face's skew draws on."""
        ends = [end.reduce(values[:, self._nearby], axis=2) for end in (np.maximum, np.minimum)]
        high, low = (own[:, [self.first, self.second]] for own in ends)
        return np.asarray((high.max(1) - low.min(1)).max(0))

    def between(self, values: Floats) -> Floats:
        """The mean on each face of values (cells, axes) along its axis, or of values (cells, 1)."""
        axis = self._face[1] % values.shape[1]
        return (values[self.first, axis] + values[self.second, axis]) / 2

    def from_grid(self, values: Floats) -> Floats:
        """Values (cells, axes, ...) on the `Grid`'s faces, as (..., faces)."""
        return np.moveaxis(values[self._face], 0, -1)

    def _skew_parts(self, mesh: Any, cells: Any) -> tuple[Floats, Any]:
        centres, normals = np.asarray(mesh.cellCenters).T, np.asarray(mesh.faceNormals).T
        line = (centres[self.second] - centres[self.first]) / self.distance[:, None]
        cosine = (normals[self.inner] * line).sum(1, keepdims=True)
        tangent = (normals[self.inner] - line / cosine) * np.sign(cosine)
        # One fit over both cells. One for each makes tetrahedra at a boundary unstable.
        around = (self.mean @ self.mean.T).astype(bool).tocoo()
        outer = np.flatnonzero(mesh.exteriorFaces)
        bounding = cells[np.asarray(mesh.faceCellIDs)[0, outer]].T @ _squares(normals[outer])
        moments = around @ _squares(line) + 2 * _BOUNDARY_WEIGHT * (self.mean @ bounding)
        fit = np.linalg.solve(moments.reshape(*line.shape, -1), tangent[..., None])[..., 0]
        weights = (fit[around.row] * line[around.col]).sum(1)
        across = sparse.csr_array((weights, around.coords), around.shape)
        return 1 / np.abs(cosine[:, 0]) - 1, across


def _squares(vectors: Floats) -> Floats:
    """Each vector's outer product with itself, as a row."""
    return (vectors[:, :, None] * vectors[:, None]).reshape(len(vectors), -1)


def _rows(factors: Floats, matrix: Any) -> Any:
    """The matrix with each row times its factor."""
    return sparse.csr_array(sparse.diags_array(factors) @ matrix)
