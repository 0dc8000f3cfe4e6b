"""LU of a line's whole Jacobian, with the drift that makes it unsymmetric.

Where L spans decades the drift is as large as the rest, and an iteration on the symmetric part's
factors needs a dozen passes, or stalls.
"""

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import kernel
from pfpipe.solver.linear.elimination import solve_band
from pfpipe.solver.linear.matrix import Indices, Symmetric


def solve_line(matrix: Symmetric, start: Indices, drift: Floats, right: Floats) -> Floats:
    """The solution; NaN if the system is singular.

    Each cell's unknowns begin at `start`, and the last m are its potentials. Cell c gains, and the
    next one loses, drift[c] (m, m) times the sum of their potentials.
    """
    reach = int((start[2:] - start[:-2]).max()) - 1
    scale = 1 / np.sqrt(np.abs(matrix.diagonal))
    band = np.zeros((len(right), 3 * reach + 1))
    _fill(matrix, start, drift, scale, band)
    solution = right * scale
    is_regular = solve_band(band, solution)
    return np.asarray(solution * (scale if is_regular else np.nan))


@kernel
def _fill(matrix: Symmetric, start: Indices, drift: Floats, scale: Floats, band: Floats) -> None:
    """Entry (i, j) goes to band[j, middle + i − j], as LAPACK stores it."""
    rows, column, value, diagonal = matrix
    middle, m = 2 * (band.shape[1] // 3), drift.shape[1]
    for i in range(len(diagonal)):
        band[i, middle] = diagonal[i] * scale[i] * scale[i]
        for k in range(rows[i], rows[i + 1]):
            j = np.int64(column[k])
            band[j, middle + i - j] = band[i, middle + j - i] = value[k] * scale[i] * scale[j]
    for c in range(len(start) - 2):
        low, high = np.int64(start[c + 1]) - m, np.int64(start[c + 2]) - m
        for first, sign in ((low, 1.0), (high, -1.0)):
            for other in (low, high):
                for a in range(first, first + m):
                    for b in range(other, other + m):
                        own = sign * drift[c, a - first, b - other]
                        band[b, middle + a - b] += own * scale[a] * scale[b]
