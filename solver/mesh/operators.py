"""The calculus on a FiPy mesh's inner faces, as sparse matrices, so that it has derivatives too.

FiPy's `DiffusionTerm` takes the slope from one cell's centre to the next. Where that line is not
along the face's normal, the slope errs by an amount that no refinement removes:

    ∂v/∂n = slope/cos θ + (n − d/cos θ)·grad v

`skew` is the difference, with d the line's direction and grad v from least squares.
"""

from typing import Any

import numpy as np
from scipy import sparse

from pfpipe.solver.arrays import Floats
from pfpipe.solver.mesh.finite_volume import Grid

# A conductivity may fall this many times around a face before its skew part is faded out. The
# gradient in a much slower neighbour says nothing about the face's own.
_CONTRAST = 3.0


class Operators:
    """`slope`, `skew` and `mean` take cells to faces; `divergence` and `to_cells` take them back.

    A value on a face is along its normal, from the cell `first` to the cell `second`.
    """

    def __init__(self, mesh: Any, grid: Grid) -> None:
        self.inner = np.flatnonzero(mesh.interiorFaces)
        self.first, self.second = np.asarray(mesh.faceCellIDs)[:, self.inner]
        self.volume = np.asarray(mesh.cellVolumes)
        self.area = np.asarray(mesh.scaledFaceAreas)[self.inner]
        self._side = side = (grid.neighbour[self.first] == self.second[:, None]).argmax(1)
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
        self._skew = sparse.csr_array((len(self.inner),) * 2)
        if len(grid.gradient):
            self._skew = self._skew_of_differences(mesh, grid, first, second)

    def slope(self, values: Any) -> Any:
        """The difference comes first, so that a uniform field has none, however large it is."""
        return (self.difference @ values) / self.distance

    def skew(self, values: Any) -> Any:
        """∂v/∂n less the slope."""
        return self._skew @ (self.difference @ values)

    def between(self, values: Floats) -> Floats:
        """The mean on each face of values (cells, axes) along its axis, or of values (cells, 1)."""
        axis = self._face[1] % values.shape[1]
        return (values[self.first, axis] + values[self.second, axis]) / 2

    def from_grid(self, values: Floats) -> Floats:
        """Values (cells, axes, ...) on the `Grid`'s faces, as (..., faces)."""
        return np.moveaxis(values[self._face], 0, -1)

    def skew_share(self, conductivity: Floats) -> Floats:
        """How much of its skew part each face may have."""
        least = np.full(len(self.volume), np.inf)
        for cells in self.first, self.second:
            np.minimum.at(least, cells, conductivity)
        around = np.minimum(least[self.first], least[self.second])
        return np.minimum(_CONTRAST * around / conductivity, 1.0)

    def _skew_of_differences(self, mesh: Any, grid: Grid, first: Any, second: Any) -> Any:
        centres = np.asarray(mesh.cellCenters)
        line = (centres[:, self.second] - centres[:, self.first]) / self.distance
        normal = np.asarray(mesh.faceNormals)[:, self.inner]
        cosine = (normal * line).sum(0)
        normal, cosine = normal * np.sign(cosine), np.abs(cosine)
        ahead, behind = (
            grid.gradient[self.first, self._side],
            grid.gradient[self.second, self._side ^ 1],
        )
        skew = sparse.diags_array((1 / cosine - 1) / self.distance)
        for axis, tangent in enumerate(normal - line / cosine):
            gradient = (_rows(ahead[:, axis], first) - _rows(behind[:, axis], second)).T
            skew = skew + _rows(tangent, self.mean @ gradient)
        return sparse.csr_array(skew)


def _rows(factors: Floats, matrix: Any) -> Any:
    """The matrix with each row times its factor."""
    return sparse.csr_array(sparse.diags_array(factors) @ matrix)
