"""Hold back Newton's changes where the equations are far from linear."""

import numpy as np

from pfpipe.solver.arrays import Flags, Floats

FAR = 2.0  # in RT: beyond it a change of μ is taken by its logarithm, as X goes as exp(μ/RT)
_LARGEST_POTENTIAL_CHANGE = 6.0
_SWING = 0.4  # the share of a change that the next one must take back, to count as a swing
_NOISE = 1e-3  # in RT: a smaller swing does no harm
_CORNERED = 0.01  # in RT: a cell whose swings have narrowed its reach to this sits on a step
_REGAINED = 1.2  # by a cell's reach, in an iteration without a swing


def shortened(change: Floats, thermal: float) -> Floats:
    """Newton's change of each cell's potentials (cells, m), in the same direction."""
    leap = np.maximum(np.abs(change).max(1, keepdims=True) / thermal, FAR)
    return change * np.minimum(FAR + np.log(leap / FAR), _LARGEST_POTENTIAL_CHANGE) / leap


class FieldDamping:
    """Mechanics is not in the Jacobian. Where it answers sharply, as at a junction or a small
    particle's centre, a field swings to and fro unless it is held back."""

    def __init__(self) -> None:
        self._last: Floats | None = None
        self._share = np.ones(1)

    def __call__(self, change: Floats) -> Floats:
        """The part of an iteration's change (entries,) that is taken."""
        if (last := self._last) is not None:
            self._share = np.where(change * last < -_SWING * last**2, self._share / 2, self._share)
        self._last = change
        return change * self._share


class PotentialDamping:
    """Near the end of a branch X(μ) has a step, which Newton's method leaps over for ever.

    So a cell whose potentials swing back may go only half as far as before, as in bisection.
    A Curie line makes a tiny step too, and a μ that is `cornered` there has no better value.
    """

    def __init__(self, thermal: float) -> None:
        self._least, self._narrow = _NOISE * thermal, _CORNERED * thermal
        self._last: Floats | None = None
        self._reach = np.full(1, np.inf)
        self._swings = np.zeros(1, int)
        self.holding = False  # whether the last change was cut, on this rank

    def cornered(self, change: Floats) -> Flags:
        """The cells, as a column, that keep swinging and now ask for only a slight `change`."""
        found = ((self._swings > 1) & (self._reach < self._narrow))[:, None]
        return (
            found & (np.abs(change) < self._narrow).all(1, keepdims=True) if found.any() else found
        )

    def __call__(self, change: Floats) -> Floats:
        """The part of an iteration's change (cells, m) that is taken."""
        if (last := self._last) is not None:
            before, now = (np.sqrt(np.einsum("ci,ci->c", own, own)) for own in (last, change))
            swung = np.einsum("ci,ci->c", change, last) < -_SWING * before**2
            swung &= before > self._least
            self._swings = self._swings + swung
            self._reach = np.where(swung, before / 2, _REGAINED * self._reach)
            self.holding = bool((now > self._reach).any())
            if self.holding:
                change = change / np.maximum(now / self._reach, 1)[:, None]
        self._last = change
        return change
