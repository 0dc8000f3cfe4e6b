"""LU of a line's whole Jacobian, with the drift that makes it unsymmetric.

Where L spans decades the drift is as large as the rest, and an iteration on the symmetric part's
factors needs a dozen passes, or stalls.
"""

import numpy as np
from numpy.typing import NDArray

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import kernel
from pfpipe.solver.linear.elimination import solve_blocks
from pfpipe.solver.linear.matrix import Indices, Symmetric


def solve_line(matrix: Symmetric, start: Indices, drift: Floats, right: Floats) -> Floats:
    """The solution; NaN if the system is singular.

    Each cell's unknowns begin at `start`, and the last m are its potentials. Cell c gains, and the
    next one loses, drift[c] (m, m) times the sum of their potentials.
    """
    scale, origin = 1 / np.sqrt(np.abs(matrix.diagonal)), np.empty(len(right), np.int64)
    entries = np.zeros(_lay_out(start, origin))
    _fill(matrix, start, drift, scale, origin, entries)
    solution = right * scale
    is_regular = solve_blocks(start, origin, entries, solution)
    return np.asarray(solution * (scale if is_regular else np.nan))


@kernel
def _lay_out(start: Indices, origin: NDArray[np.int64]) -> np.int64:
    """Fill the `origin` of `solve_blocks`, and return the number of entries."""
    cells, count = len(start) - 1, np.int64(0)
    for c in range(cells):
        left, right = np.int64(start[max(c - 1, 0)]), np.int64(start[min(c + 3, cells)])
        for i in range(start[c], start[c + 1]):
            origin[i] = count - left
            count += right - left
    return count


@kernel
def _fill(
    matrix: Symmetric,
    start: Indices,
    drift: Floats,
    scale: Floats,
    origin: NDArray[np.int64],
    entries: Floats,
) -> None:
    rows, column, value, diagonal = matrix
    m = drift.shape[1]
    for i in range(len(diagonal)):
        entries[np.uint64(origin[i] + i)] = diagonal[i] * scale[i] * scale[i]
        for k in range(np.uint64(rows[i]), np.uint64(rows[i + 1])):
            j = column[k]
            scaled = value[k] * scale[i] * scale[j]
            entries[np.uint64(origin[i] + j)] = entries[np.uint64(origin[j] + i)] = scaled
    for c in range(len(start) - 2):
        low, high = np.int64(start[c + 1]) - m, np.int64(start[c + 2]) - m
        for a in range(m):
            gains, loses = np.uint64(low + a), np.uint64(high + a)
            for b in range(m):
                for j in (low + b, high + b):
                    own = drift[c, a, b] * scale[np.uint64(j)]
                    entries[np.uint64(origin[gains] + j)] += own * scale[gains]
                    entries[np.uint64(origin[loses] + j)] -= own * scale[loses]
