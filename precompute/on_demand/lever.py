"""How much of one branch forms from an alloy of another.

    (1 − f) X₁(μ) + f X₂(μ) = x

The share f moves away from zero until the two Ω are equal. It is negative if the second dissolves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pfpipe.precompute.minimiser.newton import JUMPED
from pfpipe.precompute.minimiser.phase_state import ORDERED, PhaseMinimiser, States
from pfpipe.precompute.table.format import Array
from pfpipe.precompute.table.solving import newton_step

_MOST_DISSOLVED = 20.0  # in f


class Formed(NamedTuple):
    """The `share` f, and the second branch's `state` there. It has `met` the first on a tie-line,
    unless a branch ended before, or the whole alloy changed."""

    share: float
    state: States
    met: bool


def formed(pair: Sequence[PhaseMinimiser], states: Sequence[States], x: Array) -> Formed:
    """From a state of each branch, of which the first has the composition x (n,)."""
    second = pair[1].follow(states[1], states[0].mu)
    if _has_ended(pair[1], second):
        return Formed(0.0, states[1], False)
    return _onward(pair, (states[0], second), x, 0.0)


def formed_from(
    pair: Sequence[PhaseMinimiser], states: Sequence[States], x: Array, share: float
) -> Formed:
    """Likewise for a second branch that is found at a `share`, and may not reach back to x."""
    ends = _at_share(pair, (pair[0].follow(states[0], states[1].mu), states[1]), x, share)
    return _onward(pair, ends, x, share) if ends else Formed(share, states[1], False)


def _onward(
    pair: Sequence[PhaseMinimiser], states: tuple[States, States], x: Array, start: float
) -> Formed:
    sign = 1.0 if states[1].omega[0] < states[0].omega[0] else -1.0
    most, share, stride, met = 1.0 if sign > 0 else _MOST_DISSOLVED, sign * start, 1e-3, False
    while share < most and stride > 1e-3 * abs(share) + 1e-7:
        f = min(share + stride, most)
        ends = _at_share(pair, states, x, sign * f)
        if ends and sign * (ends[0].omega[0] - ends[1].omega[0]) >= 0:
            share, stride, states = f, 2 * stride, ends
        else:
            stride, met = stride / 4, met or bool(ends)
    return Formed(sign * (share or 1e-9), states[1], met)


def _at_share(
    pair: Sequence[PhaseMinimiser], states: tuple[States, States], x: Array, f: float
) -> tuple[States, States] | None:
    """None if a branch ends on the way."""
    thermal, (a, b) = pair[0].thermal, states
    for _ in range(20):
        lack = (x - (1 - f) * a.x - f * b.x)[:, :-1]
        step = newton_step((1 - f) * a.chi + f * b.chi, lack, 1e-12 / thermal)
        size = np.abs(step).max()
        mu = a.mu + step * min(1.0, thermal / (size + 1e-300))
        a, b = pair[0].follow(a, mu), pair[1].follow(b, mu)
        if a.has(JUMPED)[0] or _has_ended(pair[1], b):
            return None
        if size < 1.0:
            return a, b
    return None


def _has_ended(minimiser: PhaseMinimiser, state: States) -> bool:
    model = minimiser.model
    disordered = model.orders and model.degree_of_order(state.y)[0] < ORDERED
    return bool(state.has(JUMPED)[0] or disordered)
