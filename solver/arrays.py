"""Names for the array types in annotations, and a product over stacks of arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Flags = NDArray[np.bool_]


def matvec(matrices: np.ndarray, vectors: Floats) -> Floats:
    """Each matrix times its vector, over the leading axes."""
    return np.einsum("...ij,...j->...i", matrices, vectors)
