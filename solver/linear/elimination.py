"""Elimination along a line. LAPACK's is no quicker on narrow bands, and is slow to import."""

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import kernel


@kernel
def solve_band(band: Floats, x: Floats) -> bool:
    """As `dgbsv` with equal widths: `x` turns from right side to solution. False if singular.

    Entry (i, j) is band[j, 2 reach + i − j], and the first `reach` of each row are zero.
    """
    size, reach = len(x), band.shape[1] // 3
    middle, last = 2 * reach, 0  # the last column that the exchanges of rows have filled
    for j in range(size):
        below, pivot = min(reach, size - 1 - j), 0
        for i in range(1, below + 1):
            if abs(band[j, middle + i]) > abs(band[j, middle + pivot]):
                pivot = i
        if band[j, middle + pivot] == 0:
            return False
        last = max(last, min(j + reach + pivot, size - 1))
        if pivot:
            x[j], x[j + pivot] = x[j + pivot], x[j]
            for k in range(j, last + 1):
                at = middle + j - k
                band[k, at], band[k, at + pivot] = band[k, at + pivot], band[k, at]
        scale = 1 / band[j, middle]
        for i in range(1, below + 1):
            band[j, middle + i] *= scale
            x[j + i] -= band[j, middle + i] * x[j]
        for k in range(j + 1, last + 1):
            at = middle + j - k
            factor = band[k, at]
            if factor != 0:
                for i in range(1, below + 1):  # unsigned, and so not tested for a wrap
                    band[k, np.uint64(at + i)] -= factor * band[j, np.uint64(middle + i)]
    for j in range(size - 1, -1, -1):
        value = x[j] / band[j, middle]
        x[j] = value
        for i in range(1, min(middle, j) + 1):
            x[np.uint64(j - i)] -= value * band[j, np.uint64(middle - i)]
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
