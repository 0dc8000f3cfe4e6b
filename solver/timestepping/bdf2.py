"""Variable-step backward differences of second order, and the extrapolation that starts a step."""

from math import prod

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import kernel
from pfpipe.solver.parallel.threads import spread

_MARGIN = 0.01  # stretches [0, 1] so that the logit of a field's tail stays tame
_MOST_SPEEDING = 1.5
# How far the guess's logit may bend away from the steady course. A parabola magnifies twentyfold
# what Newton's iteration leaves in a tail; a front that speeds up needs far less than this.
_MOST_BEND = 0.5


def extrapolation(times: Floats, time: float) -> Floats:
    """The weights of the polynomial through past instants."""
    past = times.tolist()
    return np.array(
        [prod((time - at) / (own - at) for at in past if at != own) for own in past], float
    )


def backward_difference(times: Floats, time: float) -> tuple[float, float]:
    """ẏ ≈ (y − past)/length with past = y₀ + reach (y₀ − y₁): `length` and `reach`."""
    step = time - times[0]
    if len(times) == 1:
        return step, 0.0
    ratio = step / (times[0] - times[1])
    return step * (1 + ratio) / (1 + 2 * ratio), ratio**2 / (1 + 2 * ratio)


def steady_course(values: Floats, times: Floats, time: float, most: float) -> Floats:
    """Values (instants, ...) at `time`: their mean, carried on by a steady trend of at most `most`.

    It is of second order where they change one way, and only their mean where they go to and fro.
    """
    if len(times) < 3:
        return np.asarray(values.mean(0))
    slope, earlier = ((values[n] - values[n + 1]) / (times[n] - times[n + 1]) for n in (0, 1))
    limit = _MOST_SPEEDING * np.abs(earlier) * (slope * earlier > 0)
    trend = np.minimum(np.maximum(slope, -limit), limit) * (time - sum(times) / len(times))
    return np.asarray(sum(values) / len(times) + trend.clip(-most, most))


def predict_fields(phi: Floats, times: Floats, time: float) -> Floats:
    """For fields (entries, instants): the best guess at `time`, a steady course, and their past.

    All three work on the logit, which a moving front keeps linear in time. The course is a straight
    line, limited so that it does not magnify a field that went to and fro: what a step takes as
    given must not, or long steps would oscillate. The past is `backward_difference`'s, for the
    logit, linearised about the guess.
    """
    result, weights = np.empty((3, len(phi))), extrapolation(times, time)
    spread(
        _predict, len(phi), phi, times, time, weights, backward_difference(times, time)[1], result
    )
    return result


@kernel
def _predict(
    first: int,
    stop: int,
    phi: Floats,
    times: Floats,
    time: float,
    weights: Floats,
    reach: float,
    result: Floats,
) -> None:
    best, course, past = result[0], result[1], result[2]
    for e in range(first, stop):
        now, still = phi[e, 0], True
        for n in range(1, len(times)):
            still &= phi[e, n] == now
        if still:
            best[e] = course[e] = past[e] = now
            continue
        newest = later = _logit(now)
        ahead, slope, behind = weights[0] * newest, 0.0, newest
        for n in range(1, len(times)):
            earlier = _logit(phi[e, n])
            ahead += weights[n] * earlier
            rate = (later - earlier) / (times[n - 1] - times[n])
            if n == 1:
                slope, behind = rate, newest + reach * (newest - earlier)
            elif slope * rate <= 0:
                slope = 0.0
            elif abs(slope) > _MOST_SPEEDING * abs(rate):
                slope = _MOST_SPEEDING * rate
            later = earlier
        overshoot = max(now - 1, 0.0)
        steady = newest + slope * (time - times[0])
        ahead = min(max(ahead, steady - _MOST_BEND), steady + _MOST_BEND)
        ahead = min(max(ahead, _logit(0.0)), _logit(1.0))
        guess = _field(ahead)
        steepness = (guess + _MARGIN) * (1 + _MARGIN - guess) / (1 + 2 * _MARGIN)
        best[e] = guess + overshoot
        past[e] = best[e] - steepness * (ahead - behind)
        past[e] += reach * (overshoot - max(phi[e, min(1, len(times) - 1)] - 1, 0.0))
        # A tail that is cut to zero would no longer say which phases meet here.
        course[e] = max(_field(steady) + overshoot, now / 4)


@kernel
def _logit(phi: float) -> float:
    inside = min(max(phi, 0.0), 1.0)
    return np.log((inside + _MARGIN) / (1 + _MARGIN - inside))


@kernel
def _field(logit: float) -> float:
    return min(max((1 + 2 * _MARGIN) / (1 + np.exp(-logit)) - _MARGIN, 0.0), 1.0)
