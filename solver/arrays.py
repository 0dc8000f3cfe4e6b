"""Names for the array types in annotations, and operations on stacks of small arrays."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Flags = NDArray[np.bool_]


def matvec(matrices: np.ndarray, vectors: Floats) -> Floats:
    """Each matrix times its vector, over the leading axes."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def fold(operation: np.ufunc, values: np.ndarray) -> np.ndarray:
    """`operation.reduce` over a short last axis, where NumPy's own is ten times slower.

    The result may be a view.
    """
    return reduce(operation, [values[..., n] for n in range(values.shape[-1])])
