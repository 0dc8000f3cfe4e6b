"""Small linear systems that may be singular, in batches."""

import numpy as np

from pfpipe.precompute.table.format import Array


def solve(matrices: Array, vectors: Array) -> Array:
    """The solutions (..., m); if any matrix is singular, the shortest that fit best."""
    try:
        return np.asarray(np.linalg.solve(matrices, vectors[..., None]), float)[..., 0]
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(matrices) @ vectors[..., None])[..., 0]


def newton_step(chi: Array, residual: Array, floor: float | Array) -> Array:
    """The change of μ (..., m) that makes up a residual of X, with no eigenvalue below `floor`.

    Merely adding `floor` to the diagonal would be lost in the rounding of a large, singular χ.
    """
    values, vectors = np.linalg.eigh(chi)
    along = np.einsum("...ij,...i->...j", vectors, residual) / (values.clip(0) + floor)
    return np.einsum("...ij,...j->...i", vectors, along)
