"""Elimination along a line. LAPACK's is no quicker on narrow bands, and is slow to import."""

import numpy as np
from numpy.typing import NDArray

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import kernel
from pfpipe.solver.linear.matrix import Indices


@kernel
def solve_blocks(start: Indices, origin: NDArray[np.int64], value: Floats, x: Floats) -> bool:
    """LU of a block tridiagonal matrix: `x` turns from right side to solution. False if singular.

    Block c begins at start[c], and entry (i, j) is value[origin[i] + j]. Each row has zeros for
    the block after next, which the exchanges of rows may fill.
    """
    blocks, filled = len(start) - 1, np.int64(0)
    for c in range(blocks):
        begin, end = np.int64(start[c]), np.int64(start[c + 1])
        below, beyond = np.int64(start[min(c + 2, blocks)]), np.int64(start[min(c + 3, blocks)])
        for j in range(begin, end):
            own, pivot, largest = origin[np.uint64(j)], j, 0.0
            for i in range(j, below):  # unsigned indices are not tested for a wrap
                size = abs(value[np.uint64(origin[np.uint64(i)] + j)])
                if size > largest:
                    pivot, largest = i, size
            if largest == 0:
                return False
            filled = beyond if pivot >= end or filled > below else below
            if pivot != j:
                x[j], x[pivot] = x[pivot], x[j]
                for k in range(j, filled):
                    a, b = np.uint64(own + k), np.uint64(origin[pivot] + k)
                    value[a], value[b] = value[b], value[a]
            inverse = value[np.uint64(own + j)] = 1 / value[np.uint64(own + j)]
            for i in range(j + 1, below):
                other = origin[np.uint64(i)]
                factor = value[np.uint64(other + j)] * inverse
                if factor != 0:
                    x[np.uint64(i)] -= factor * x[np.uint64(j)]
                    for k in range(j + 1, filled):
                        value[np.uint64(other + k)] -= factor * value[np.uint64(own + k)]
    for c in range(blocks - 1, -1, -1):
        beyond = np.int64(start[min(c + 3, blocks)])
        for j in range(np.int64(start[c + 1]) - 1, np.int64(start[c]) - 1, -1):
            own, total = origin[np.uint64(j)], x[np.uint64(j)]
            for k in range(beyond - 1, j, -1):
                total -= value[np.uint64(own + k)] * x[np.uint64(k)]
            x[np.uint64(j)] = total * value[np.uint64(own + j)]
    return True


@kernel
def solve_tridiagonal(diagonal: Floats, coupling: Floats, x: Floats) -> None:
    """As `dptsv`, for a symmetric and definite matrix. It overwrites `diagonal` too."""
    for i in range(len(coupling)):
        factor = coupling[i] / diagonal[i]
        diagonal[i + 1] -= factor * coupling[i]
        x[i + 1] -= factor * x[i]
    x[-1] /= diagonal[-1]
    for i in range(len(coupling) - 1, -1, -1):
        x[i] = (x[i] - coupling[i] * x[i + 1]) / diagonal[i]
