"""LDLᵀ within the matrix's envelope: exact, and the quickest way on lines, strips and discs.

A quasi-definite matrix needs no pivoting, and the envelope widens only at interfaces. General
sparse and banded solvers can use neither fact.
"""

import numpy as np
from numpy.typing import NDArray

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import kernel, summing_kernel
from pfpipe.solver.linear.matrix import Symmetric


@kernel
def envelope(matrix: Symmetric) -> tuple[NDArray[np.int64], float]:
    """Where each row of the factor starts, and the multiplications that a row takes on average."""
    start, column, _, diagonal = matrix
    rows, work = np.zeros(len(diagonal) + 1, np.int64), 0.0
    for i in range(len(diagonal)):
        width = i - np.int64(column[start[i]]) if start[i] < start[i + 1] else 0
        rows[i + 1] = rows[i] + width
        work += width * (rows[i] - rows[i - width]) / max(width, 1) / 2
    return rows, work / len(diagonal)


class Skyline:
    """A factorised matrix."""

    def __init__(self, matrix: Symmetric, rows: NDArray[np.int64]) -> None:
        self._factors = (rows, np.zeros(rows[-1]), np.empty_like(matrix.diagonal))
        _factorise(matrix, *self._factors)

    def solve(self, right: Floats) -> Floats:
        """The solution for one right-hand side."""
        solution = right.copy()
        _substitute(*self._factors, solution)
        return solution


@summing_kernel
def _factorise(matrix: Symmetric, rows: NDArray[np.int64], lower: Floats, inverse: Floats) -> None:
    start, column, value, diagonal = matrix
    for i in range(len(diagonal)):
        own = rows[i + 1] - i  # L_ij is lower[own + j]
        left = rows[i] - own
        for k in range(start[i], start[i + 1]):
            lower[own + column[k]] = value[k]
        for j in range(left + 1, i):
            other = rows[j + 1] - j
            begin = max(left, rows[j] - other)
            mine, theirs, total = np.uint64(own + begin), np.uint64(other + begin), 0.0
            for n in range(np.uint64(j - begin)):
                total += lower[mine + n] * lower[theirs + n]
            lower[own + j] -= total
        pivot = diagonal[i]
        for j in range(left, i):
            scaled = lower[own + j] * inverse[j]
            pivot -= scaled * lower[own + j]
            lower[own + j] = scaled
        inverse[i] = 1 / pivot


@summing_kernel
def _substitute(rows: NDArray[np.int64], lower: Floats, inverse: Floats, x: Floats) -> None:
    for i in range(len(x)):
        width = rows[i + 1] - rows[i]
        row, left, total = np.uint64(rows[i]), np.uint64(i - width), 0.0
        for n in range(np.uint64(width)):
            total += lower[row + n] * x[left + n]
        x[i] -= total
    for i in range(len(x)):
        x[i] *= inverse[i]
    for i in range(len(x) - 1, -1, -1):
        width = rows[i + 1] - rows[i]
        row, left, own = np.uint64(rows[i]), np.uint64(i - width), x[i]
        for n in range(np.uint64(width)):
            x[left + n] -= lower[row + n] * own
