"""Cholesky solves of a few unknowns, for which a call to LAPACK would cost more than the work."""

import numpy as np

from pfpipe.precompute.jit import minimiser_inlined
from pfpipe.precompute.table.format import Array


@minimiser_inlined
def factorise(matrix: Array, shift: float, factor: Array) -> int:
    """Cholesky factor of matrix + shift, with inverse pivots. Returns the row that fails, or -1."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            total = matrix[a, b]
            for c in range(b):
                total -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = total * factor[b, b]
            elif total + shift > 1e-12:
                factor[a, a] = 1.0 / np.sqrt(total + shift)
            else:
                return a
    return -1


@minimiser_inlined
def forward(factor: Array, vectors: Array, row: int) -> None:
    for a in range(len(factor)):
        total = vectors[row, a]
        for b in range(a):
            total -= factor[a, b] * vectors[row, b]
        vectors[row, a] = total * factor[a, a]


@minimiser_inlined
def backward(factor: Array, size: int, vectors: Array, row: int) -> None:
    for a in range(size - 1, -1, -1):
        total = vectors[row, a]
        for b in range(a + 1, size):
            total -= factor[b, a] * vectors[row, b]
        vectors[row, a] = total * factor[a, a]
