"""Medians and percentiles of numbers that are spread over the ranks, without gathering them."""

from collections.abc import Sequence

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.parallel.communicator import Ranks

_SIGN = np.uint64(1 << 63)


def median(ranks: Ranks, values: Floats) -> float:
    """`numpy.median` of all the ranks' values together, exactly."""
    if ranks.size == 1:
        return float(np.median(values))
    count = ranks.sum(len(values))
    return float(_in_order(ranks, values, np.array([(count - 1) // 2, count // 2])).mean())


def percentiles(ranks: Ranks, values: Floats, percents: Sequence[float]) -> Floats:
    """`numpy.percentile` of all the ranks' values together."""
    if ranks.size == 1:
        return np.asarray(np.percentile(values, percents))
    place = (ranks.sum(len(values)) - 1) * np.divide(percents, 100)
    below, above = _in_order(ranks, values, np.array([np.floor(place), np.ceil(place)]))
    return below + (above - below) * (place % 1)


def _in_order(ranks: Ranks, values: Floats, places: np.ndarray) -> Floats:
    """The values that a sort of all of them would put at some places, found byte by byte."""
    bits = np.ascontiguousarray(values, float).view(np.uint64)
    keys = np.sort(np.where(bits & _SIGN, ~bits, bits | _SIGN))  # ordered as the floats are
    found = np.zeros(places.shape, np.uint64)
    for shift in range(56, -1, -8):
        trials = found[..., None] | np.arange(1, 256, dtype=np.uint64) << shift
        below = ranks.sum(np.searchsorted(keys, trials))
        found |= (below <= places[..., None]).sum(-1, dtype=np.uint64) << shift
    return np.where(found & _SIGN, found ^ _SIGN, ~found).view(float)
