"""Random numbers that follow from a seed, a cell and an event's number there, and nothing else.

They are the finaliser of SplitMix64, applied to each of those in turn. No generator is advanced,
so neither the threads, nor the ranks, nor a resumed run can change them.
"""

from typing import Any

import numpy as np

from pfpipe.solver.arrays import Floats

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


def uniform(*keys: Any) -> Floats:
    """Between 0 and 1, for whole numbers or arrays of them that broadcast."""
    state = np.zeros(1, np.uint64)
    for key in keys:
        state = (state ^ np.asarray(key).astype(np.uint64)) + _GOLDEN
        for shift, factor in _ROUNDS:
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
        state ^= state >> np.uint64(31)
    return ((state >> np.uint64(12)) + 0.5) / 2.0**52


def rotations(draws: Floats, dimension: int) -> Floats:
    """Uniform ones (n, 3, 3) from uniform numbers (n, 3); about z below three dimensions."""
    from scipy.spatial.transform import Rotation

    angles = 2 * np.pi * draws
    angles[:, 1] = np.arccos(2 * draws[:, 1] - 1) * (dimension == 3)
    return np.asarray(Rotation.from_euler("ZXZ", angles).as_matrix())
