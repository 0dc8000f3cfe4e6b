"""One number for the size of a change to the fields and the potentials."""

from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints, fold
from pfpipe.solver.engines.equations import Step
from pfpipe.solver.jit import Size, algebra, kernel, unrolled
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.physics import interpolation
from pfpipe.solver.physics.multiwell import mixture_slope
from pfpipe.solver.state import Model
from pfpipe.solver.thermodynamics.properties import ChemicalProperties

_PEAK_WEIGHT = 0.05  # the worst cell may be 20 times less accurate than the mean
_HELD_SHARE = 0.3
_MOST_HELD = 3000.0  # J/mol: a dilute matrix moves no interface, yet its own composition counts
_POTENTIAL_WEIGHT = 5.0  # μ is measured over the whole domain, of which little may be changing
_MINOR = 4.0  # an element may be this many times less accurate than the main ones, squared
_WITH_SPIKES = 0.3  # of that weight: a slow solute's spike moves as a whole, with the fields
_LEAST_OWN = 2000.0  # J/mol: the least spread that an element is granted of its own
_NOISE = 1e4  # J/mol: a change of μ that moves only the trace of a pure phase
_LEAST_CAPACITY = 1e-12  # mol/J: with less, an element is absent and its μ is noise
_MAJOR, _TRACE = 0.1, 1e-5  # the X from which an element is major, and the least share of that


class LargestChange(NamedTuple):
    """The largest change in a part, and its cell there."""

    change: float = 0.0
    cell: int = 0


class ErrorNorm:
    """Measures δh as its root mean square over the interfaces, and δμ against the spread of μ.

    That spread counts as `least` at the least. Potentials are weighted by χ, so one that moves no
    solute does not count, and neither does a δμ that diffusion wipes out within the step.
    """

    def __init__(
        self,
        model: Model,
        step: Step,
        phi: Floats,
        bulk: ChemicalProperties,
        least: float,
        spikes: bool,
    ) -> None:
        self._part, self._grid, self._step, self._phi = model.part, model.grid, step, phi
        layout, share, total_of = step.layout, model.grid.share, model.part.ranks.sum
        self._h = h = interpolation.fractions(layout, phi)
        mu, m = step.mu - step.level if len(step.level) else step.mu, step.mu.shape[1]
        self._weight = np.zeros((*mu.shape, m))
        given = unrolled(m), share, layout.start, h, bulk.x, bulk.chi, mu, self._weight
        sums = total_of(sum(spread(_weigh, len(mu), *given)))
        (mixed, held), moment, total = (
            sums[:2].tolist(),
            sums[2 : 2 + m],
            sums[2 + m :].reshape(m, m),
        )
        self._interface, mean = 3 * mixed + 1, _mean(total, moment)
        # Nor need μ be resolved so finely that its solute could not move an interface.
        capacity = total.trace() + 1e-100
        least = max(least, min(_HELD_SHARE * held / capacity, _MOST_HELD))
        self._emphasis = np.zeros(len(mean))
        deviation = mu - mean
        self._spread = self._squares(deviation)[0] + capacity * least**2
        trace = min(np.einsum("pii->p", model.constants.added_chi).min(), _LEAST_CAPACITY / 10)
        self._spread += trace * _NOISE**2
        if len(mean) > 1:  # a minor element is measured against its own spread
            squares = [(self._weight[:, i, i] * deviation[:, i] ** 2).sum() for i in range(m)]
            own = total_of(np.array(squares))
            own += (total.diagonal() + _LEAST_CAPACITY) * _LEAST_OWN**2
            self._emphasis = np.maximum(self._spread / (_MINOR * own + 1e-100) - 1, 0)
        if spikes:
            self._spread /= _WITH_SPIKES**2

    def measure(self, phi: Floats, mu: Floats) -> tuple[float, LargestChange]:
        """The size of a change, and where in this part h, or else μ, changes most."""
        ranks, start = self._part.ranks, self._step.layout.start
        parts = spread(_fraction_change, len(mu), self._grid.share, start, self._phi, phi)
        _, peak, cell = max(parts, key=lambda part: part[1])
        fields = np.sqrt(ranks.sum(sum(part[0] for part in parts)) / self._interface)
        stored, conducted = self._squares(mu)
        lasting = stored / (stored + self._step.length * conducted + 1e-300)
        potentials = _POTENTIAL_WEIGHT * lasting * np.sqrt(stored / self._spread)
        size = np.maximum.reduce([fields, _PEAK_WEIGHT * ranks.max(peak), potentials])
        if not size > potentials:
            cell = int(np.abs(mu).argmax()) // mu.shape[1]
            peak = float(np.abs(mu[cell]).max())
        return float(size), LargestChange(peak, cell)

    def measure_composition(self, x: Floats, expected: ChemicalProperties, counted: Flags) -> float:
        """The most by which a mole fraction missed its prediction, in a cell of one phase.

        Where μ spreads over tens of RT, a δμ that is small against that may still move much solute.
        A minor element's is a share of its own amount: its ripples would else pass, and grow.
        """
        layout = self._step.layout
        alone = (layout.counts == 1) & fold(np.logical_and, counted) & (self._grid.share > 0)
        missed = np.abs(x - expected.x.take(layout.start[:-1], 0))
        most = [[own[alone].max(initial=0.0) for own in missed.T], [own.max() for own in x.T]]
        surprise, amount = self._part.ranks.max(np.array(most))
        return float((surprise / (amount / _MAJOR).clip(_TRACE, 1)).max())

    def measure_shift(self, shift: Floats) -> float:
        """The size of a change to the entries' shifts of potential."""
        mean = interpolation.mixture(self._step.layout, self._h, shift)
        return float(_POTENTIAL_WEIGHT * np.sqrt(self._squares(mean)[0] / self._spread))

    def _squares(self, mu: Floats) -> Floats:
        """The means of μ·χ·μ and of grad μ·L·grad μ.

        A minor element's own gain and flux count `_emphasis` times more. A weight on its μ instead
        would count a change that moves only a scarce last element as if it moved the others.
        """
        grid, conductance = self._grid, self._step.faces.conductance
        given = grid.neighbour, grid.share, self._weight, conductance, self._emphasis, mu
        parts = spread(_potential_change, len(mu), unrolled(mu.shape[1]), *given)
        return np.abs(self._part.ranks.sum(sum(map(np.array, parts))))


def _mean(weight: Floats, moment: Floats) -> Floats:
    """The μ that has this moment. The weight may be singular."""
    if not (np.isfinite(weight).all() and weight.any() and np.isfinite(moment).all()):
        return np.zeros(len(moment))
    return np.asarray(
        moment / weight[0] if len(moment) == 1 else np.linalg.lstsq(weight, moment)[0]
    )


@algebra
def _weigh(
    first: int,
    stop: int,
    size: Size,
    share: Floats,
    start: Ints,
    h: Floats,
    x: Floats,
    chi: Floats,
    mu: Floats,
    weight: Floats,
) -> Floats:
    """Add each cell's share times its χ to `weight`.

    Returns, in one row, the sum of h(1 − h) and the means of Σ h |X_θ − X|, χ·μ and χ.
    """
    m = len(size)
    sums = np.zeros(2 + m + m * m)
    for c in range(np.uint64(first), np.uint64(stop)):
        if share[c] == 0:
            continue
        begin, end = np.uint64(start[c]), np.uint64(start[c + np.uint64(1)])
        for e in range(begin, end):
            sums[0] += h[e] * (1 - h[e])
            for i in range(m):
                jump = x[e, i]
                for other in range(begin, end):
                    jump -= h[other] * x[other, i]
                sums[1] += share[c] * h[e] * abs(jump)
                for j in range(m):
                    own = share[c] * h[e] * chi[e, i, j]
                    weight[c, i, j] += own
                    sums[2 + i] += own * mu[c, j]
                    sums[2 + m + i * m + j] += own
    return sums


@algebra
def _potential_change(
    first: int,
    stop: int,
    size: Size,
    neighbour: Ints,
    share: Floats,
    weight: Floats,
    conductance: Floats,
    emphasis: Floats,
    mu: Floats,
) -> tuple[float, float]:
    m = len(size)
    stored = conducted = 0.0
    for c in range(np.uint64(first), np.uint64(stop)):
        if share[c] == 0:
            continue
        for i in range(m):
            gain = 0.0
            for j in range(m):
                gain += weight[c, i, j] * mu[c, j]
            stored += gain * mu[c, i]
            if emphasis[i] and weight[c, i, i] > 0:
                stored += emphasis[i] * gain * gain / weight[c, i, i]
        for axis in range(conductance.shape[1]):
            d = np.uint64(neighbour[c, 2 * axis + 1])
            for i in range(m):
                flux = 0.0
                for j in range(m):
                    flux += conductance[c, axis, i, j] * (mu[d, j] - mu[c, j])
                conducted += flux * (mu[d, i] - mu[c, i])
                if emphasis[i] and conductance[c, axis, i, i] > 0:
                    conducted += emphasis[i] * flux * flux / conductance[c, axis, i, i]
    return stored, conducted


@kernel
def _fraction_change(
    first: int, stop: int, share: Floats, start: Ints, phi: Floats, change: Floats
) -> tuple[float, float, int]:
    """The sum of δh², the largest change and its cell. δφ counts too: a tail has no δh."""
    total, peak, worst = 0.0, 0.0, first
    for c in range(first, stop):
        if start[c + 1] - start[c] == 1 or share[c] == 0:
            continue
        norm = growth = 0.0
        for e in range(start[c], start[c + 1]):
            norm += phi[e] * phi[e]
            growth += phi[e] * change[e]
        for e in range(start[c], start[c + 1]):
            moved = mixture_slope(phi[e], change[e] - phi[e] * growth / norm, norm)
            total += moved * moved
            if max(abs(moved), abs(change[e])) > peak:
                peak, worst = max(abs(moved), abs(change[e])), c
    return total, peak, worst
