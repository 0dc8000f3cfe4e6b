"""Keep apart, on the coarse levels, potentials that are tied far more in one direction.

Beside a fast phase an interface conducts well along itself and badly across. A pointwise smoother
leaves errors there that differ from one layer of cells to the next, so no two layers may merge.
The layers show in the diagonal, which falls steadily across the interface.
"""

import numpy as np

from pfpipe.solver.arrays import Ints
from pfpipe.solver.jit import kernel
from pfpipe.solver.linear.matrix import Symmetric

_WEAK = 0.05  # of an unknown's strongest link
_RATIO = 1.4  # of the diagonals of two layers
_LAYERS = 62  # before their numbers repeat


@kernel
def by_layers(matrix: Symmetric, kind: Ints, fields: int) -> Ints:
    """New kinds, in the same order. Those from `fields` upwards are potentials."""
    start, column, value, diagonal = matrix
    weakest, strongest = np.full(len(kind), np.inf), np.zeros(len(kind))
    for i in range(len(kind)):
        for k in range(start[i], start[i + 1] if kind[i] >= fields else start[i]):
            if kind[column[k]] == kind[i]:
                for end in (i, np.int64(column[k])):
                    weakest[end] = min(weakest[end], abs(value[k]))
                    strongest[end] = max(strongest[end], abs(value[k]))
    result = kind.copy()
    for i in range(len(kind)):
        if kind[i] >= fields:
            result[i] = fields + (kind[i] - fields) * _LAYERS
            if weakest[i] < _WEAK * strongest[i] and 0 < abs(diagonal[i]) < np.inf:
                layer = int(np.floor(np.log(abs(diagonal[i])) / np.log(_RATIO)))
                result[i] += 1 + layer % (_LAYERS - 1)
    return result
