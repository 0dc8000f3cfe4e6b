"""How an alloy freezes with a well mixed liquid: by the lever rule, and by Scheil's equation.

    Ω_s(μ, T) = Ω_L(μ, T) for each solid s that grows,    Ω_s ≥ Ω_L for all others
    lever:   f_L X_L + Σ f_s X_s = x
    Scheil:  d(f_L X_L) + Σ X_s df_s = 0,   df_s ≥ 0

A step is a sum of the fall in T and the fall in f_L, so a eutectic needs no case of its own. One
that would pass the start or the end of a solid is taken again, to end there.
"""

import re
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table.constants import CALPHAD_R
from pfpipe.precompute.table.format import Array, Mask, Status, database_phase
from pfpipe.precompute.table.inversion import invert
from pfpipe.precompute.table.protocol import Thermodynamics
from pfpipe.precompute.table.solving import solve

_STRIDE = {False: 0.02, True: 0.03}  # of the alloy by the lever rule, of the liquid by Scheil's
_PER_KELVIN = 0.01  # what one kelvin counts for in a stride
_LAST = 1e-3  # the liquid's share at which Scheil's curve ends, as it may never reach zero
_NUDGE = 0.01  # K, over which slopes are taken
_BELOW = 1e-3  # J/mol: a solid this far below the liquid is due
_TWINS = 1e-3  # of each mole fraction: an ordering phase this close to its parent is the same
_MOST_STEPS, _MOST_ITERATIONS, _SHORTEST = 3000, 25, 1e-6


@cache
def is_liquid(phase: str) -> bool:
    """Whether a database's or a table's phase is a melt, which only its name tells."""
    return bool(re.search(r"LIQ|MELT|^SLAG|^L$", database_phase(phase).upper()))


@dataclass(frozen=True)
class FreezingPath:
    """From the liquidus down: the `temperature` (N) in K, each phase's `fractions` (N, phases), and
    the mole fractions of the `melt` (N, m).

    `cut_short` says why it ends before both the liquid and the table's temperatures do.
    """

    temperature: Array
    fractions: Array
    melt: Array
    liquid: int
    cut_short: str = ""

    @property
    def liquidus(self) -> float:
        """K."""
        return float(self.temperature[0])

    @property
    def solid(self) -> Array:
        """The share of the atoms in all solids."""
        return 1 - self.fractions[:, self.liquid]


@dataclass(frozen=True)
class _Point:
    """`amounts` of all phases, their Ω above the liquid's and their X; `present` ones coexist."""

    mu: Array
    kelvin: float
    amounts: Array
    present: Mask
    excess: Array
    x: Array


class _Condition(NamedTuple):
    """The equation that ends a step: `amounts` · f + `kelvin` T = `value`."""

    amounts: Array
    kelvin: float
    value: float


def freezing_path(table: Thermodynamics, liquid: int, alloy: Array, scheil: bool) -> FreezingPath:
    """That of the mole fractions `alloy` (m) among all the table's phases.

    Raises TableError if the table does not hold the liquidus.
    """
    follower = _Follower(table, liquid, alloy, scheil)
    point, stride, cut_short = follower.liquidus(), _STRIDE[scheil], ""
    kelvins, fractions, melt = [point.kelvin], [point.amounts], [point.x[liquid]]
    coldest = float(table.temperatures[0])
    while point.kelvin > coldest + 1e-6 and fractions[-1][liquid] > (_LAST if scheil else 1e-9):
        if stride < _SHORTEST or len(kelvins) > _MOST_STEPS:
            cut_short = f"no equilibrium with the liquid was found below {point.kelvin:.5g} K"
            break
        after = follower.step(point, stride, coldest)
        if after is None:
            stride /= 4
            continue
        if lacking := follower.unknown(after):
            cut_short = f"the tables do not hold {lacking} below {point.kelvin:.5g} K"
            break
        point, stride, amounts = after, min(2 * stride, _STRIDE[scheil]), after.amounts
        if scheil:  # the liquid that is left is the next step's alloy
            point = replace(after, amounts=follower.molten)
            amounts = fractions[-1] + fractions[-1][liquid] * (amounts - follower.molten)
        kelvins.append(point.kelvin)
        fractions.append(amounts)
        melt.append(point.x[liquid])
    found = np.array(kelvins), np.array(fractions).clip(0, 1), np.array(melt)
    return FreezingPath(*found, liquid, cut_short)


class _Follower:
    def __init__(self, table: Thermodynamics, liquid: int, alloy: Array, scheil: bool) -> None:
        self._table, self._liquid, self._alloy, self._scheil = table, liquid, alloy, scheil
        self._phases = np.arange(len(table.phases), dtype=np.int32)
        self._each = np.eye(len(table.phases))
        self.molten = self._each[liquid]

    def liquidus(self) -> _Point:
        """Where the first solid meets the liquid."""
        low, high = self._table.temperatures[[0, -1]].tolist()
        mu, alone = invert(self._table, self._liquid, self._alloy, high), self.molten > 0
        omega, x, _ = self._evaluate(mu, high)[0]
        top = _Point(mu, high, self.molten, alone, omega - omega[self._liquid], x)
        found = []
        for solid in np.flatnonzero(~alone).tolist() if low < high else ():
            point = self._meeting(top, top, solid)
            if point and not self.unknown(point):
                found.append(point)
        first = max(found, key=lambda point: point.kelvin, default=None)
        if first is None or self._due(first).any():
            span = f"{low:.5g} K" if low == high else f"{low:.5g} to {high:.5g} K"
            raise TableError(f"The alloy's liquidus is not within the tables, which hold {span}.")
        return first

    def step(self, start: _Point, stride: float, coldest: float) -> _Point | None:
        """The next point, which is the same one with other phases if one of them ends here."""
        here = self.molten @ start.amounts + _PER_KELVIN * start.kelvin
        end = self._solve(start, start, _Condition(self.molten, _PER_KELVIN, here - stride))
        if end is None:  # as it is where the table's temperatures end
            last = self._solve(start, start, _Condition(0 * self.molten, 1.0, coldest))
            if last is None or self.molten @ last.amounts + _PER_KELVIN * coldest < here - stride:
                return None
            end = last
        if end.kelvin > start.kelvin + 1e-6:
            return None
        for _ in range(2 * len(self._phases)):
            spent, due = end.amounts < -1e-9, self._due(end)
            if not (spent.any() or due.any()):
                return end
            before = np.where(spent, start.amounts, start.excess).clip(0)
            after = np.where(spent, end.amounts, end.excess)
            first = int(np.where(spent | due, before / (before - after + 1e-300), np.inf).argmin())
            if spent[first]:
                present = start.present & ((self._phases != first) | (first == self._liquid))
                if not start.amounts[first] > 1e-9:
                    return replace(start, present=present)
                end = self._solve(start, end, _Condition(self._each[first], 0.0, 0.0))
                end = end and replace(end, present=present)
            else:
                end = self._meeting(start, replace(end, present=start.present), first)
            if end is None or end.kelvin > start.kelvin + 1e-3:
                return None
        return None

    def unknown(self, point: _Point) -> str:
        """The name of a phase that is present, and whose state is not the database's."""
        lacking = np.flatnonzero(point.present & ~self._known(point))
        return self._table.phases[lacking[0]] if len(lacking) else ""

    def _known(self, point: _Point) -> Mask:
        mu, kelvin = np.tile(point.mu, (len(self._phases), 1)), point.kelvin
        status = self._table.status(self._phases, mu, np.full(len(mu), kelvin))
        return np.asarray(status == Status.CONVERGED)

    def _due(self, point: _Point) -> Mask:
        """The solids that are more stable than the liquid, and not yet present."""
        due = ~point.present & (point.excess < -_BELOW)
        if due.any():
            solids = point.x[point.present & (self.molten == 0)]
            twins = (np.abs(point.x[:, None] - solids) <= _TWINS * solids).all(2).any(1)
            due &= self._known(point) & ~twins
        return due

    def _meeting(self, start: _Point, guess: _Point, solid: int) -> _Point | None:
        """Where a further solid is as stable as the liquid, and there is none of it yet."""
        guess = replace(guess, present=guess.present | (self._phases == solid))
        return self._solve(start, guess, _Condition(self._each[solid], 0.0, 0.0))

    def _evaluate(self, mu: Array, kelvin: float) -> tuple[list[Array], list[Array]]:
        """Every phase's Ω, X and χ, and their slopes in T."""
        low, high = self._table.temperatures[[0, -1]]
        nudge, count = _NUDGE if 2 * kelvin < low + high else -_NUDGE, len(self._phases)
        kelvins = np.repeat([kelvin, np.clip(kelvin + nudge, low, high)], count)
        both = self._table.evaluate(np.tile(self._phases, 2), np.tile(mu, (2 * count, 1)), kelvins)
        return [own[:count] for own in both], [(own[count:] - own[:count]) / nudge for own in both]

    def _solve(self, start: _Point, guess: _Point, condition: _Condition) -> _Point | None:
        """Newton's method for μ, T and the amounts of the guess's phases. None if it fails."""
        mu, kelvin, amounts, present = guess.mu, guess.kelvin, guess.amounts.copy(), guess.present
        liquid, solids = self._liquid, np.flatnonzero(present & (self.molten == 0))
        alloy, m = start.x[liquid] if self._scheil else self._alloy, len(mu)
        # In Scheil's step a solid has the mean of its two compositions, which is of second order.
        new = np.where(self.molten > 0, 1.0, 0.5 if self._scheil else 1.0)
        low, high = self._table.temperatures[[0, -1]]
        for _ in range(_MOST_ITERATIONS):
            (omega, x, chi), (omega_slope, x_slope, _) = self._evaluate(mu, kelvin)
            held, thermal = start.x + new[:, None] * (x - start.x), CALPHAD_R * kelvin
            scale = np.abs(held[present]).max(0) + 1e-30
            excess, weights = omega - omega[liquid], (amounts * new)[present]
            residual = np.concatenate(
                [
                    (amounts[present] @ held[present] - alloy) / scale,
                    excess[solids] / thermal,
                    [condition.amounts @ amounts + condition.kelvin * kelvin - condition.value],
                ]
            )
            if np.abs(residual).max() < 1e-9:
                return _Point(mu, kelvin, amounts, present, excess, x)
            # The unknowns are Δμ/RT, ΔT and the solids' amounts. The liquid has the rest.
            matrix = np.zeros((len(residual), len(residual)))
            matrix[:m, :m] = thermal * np.tensordot(weights, chi[present], 1)
            matrix[:m, m] = weights @ x_slope[present]
            matrix[:m, m + 1 :] = (held[solids] - held[liquid]).T
            matrix[:m] /= scale[:, None]
            matrix[m:-1, :m] = x[liquid] - x[solids]
            matrix[m:-1, m] = (omega_slope[solids] - omega_slope[liquid]) / thermal
            matrix[-1, m] = condition.kelvin
            matrix[-1, m + 1 :] = condition.amounts[solids] - condition.amounts[liquid]
            if not (np.isfinite(matrix).all() and np.isfinite(residual).all()):
                return None
            change = -solve(matrix, residual)
            change /= max(1.0, np.abs(change[:m]).max(), abs(change[m]) / (0.1 * kelvin))
            mu = mu + thermal * change[:m]
            kelvin = float(np.clip(kelvin + change[m], low, high))
            amounts[solids] += change[m + 1 :]
            amounts[liquid] -= change[m + 1 :].sum()
        return None
