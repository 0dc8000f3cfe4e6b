"""One number for the size of a change to the fields and the potentials."""

from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.engines.equations import Step
from pfpipe.solver.jit import Size, algebra, kernel, unrolled
from pfpipe.solver.mesh.finite_volume import Grid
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
        shares = share.take(layout.cell)
        own_h = h * (shares > 0) if model.part.parallel else h
        self._interface = 3 * float(total_of(np.einsum("e,e->", own_h, 1 - h))) + 1
        self._weight = interpolation.mixture(layout, h, bulk.chi) * share[:, None, None]
        total = total_of(self._weight.sum(0))
        mu = step.mu - step.level if len(step.level) else step.mu
        moment = total_of(np.einsum("cij,cj->i", self._weight, mu))
        mean = np.linalg.lstsq(np.nan_to_num(total), np.nan_to_num(moment))[0]
        # Nor need μ be resolved so finely that its solute could not move an interface.
        jumps = bulk.x - interpolation.mixture(layout, h, bulk.x).take(layout.cell, axis=0)
        held = total_of(np.einsum("e,e,ei->", shares, h, np.abs(jumps)))
        capacity = np.trace(total) + 1e-100
        least = max(least, min(_HELD_SHARE * held / capacity, _MOST_HELD))
        self._emphasis = np.ones(len(mean))
        self._spread = self._squares(mu - mean)[0] + capacity * least**2
        trace = min(np.einsum("pii->p", model.constants.added_chi).min(), _LEAST_CAPACITY / 10)
        self._spread += trace * _NOISE**2
        if len(mean) > 1:  # a minor element is measured against its own spread
            own = total_of(np.einsum("cii,ci->i", self._weight, (mu - mean) ** 2))
            own += (total.diagonal() + _LEAST_CAPACITY) * _LEAST_OWN**2
            self._emphasis = np.sqrt(np.maximum(self._spread / (_MINOR * own + 1e-100), 1))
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
        size = np.max([fields, _PEAK_WEIGHT * ranks.max(peak), potentials])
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
        alone = (np.diff(layout.start) == 1) & counted.all(1) & (self._grid.share > 0)
        missed = np.abs(x[alone] - expected.x[layout.start[:-1][alone]]).max(0, initial=0.0)
        surprise, amount = self._part.ranks.max(np.array([missed, x.max(0)]))
        return float(np.max(surprise / (amount / _MAJOR).clip(_TRACE, 1)))

    def measure_shift(self, shift: Floats) -> float:
        """The size of a change to the entries' shifts of potential."""
        mean = interpolation.mixture(self._step.layout, self._h, shift)
        return float(_POTENTIAL_WEIGHT * np.sqrt(self._squares(mean)[0] / self._spread))

    def _squares(self, mu: Floats) -> Floats:
        """The means of μ·χ·μ and of grad μ·L·grad μ."""
        given = (self._grid, self._weight, self._step.faces.conductance, mu * self._emphasis)
        own = np.sum(spread(_potential_change, len(mu), unrolled(mu.shape[1]), *given), axis=0)
        return np.abs(self._part.ranks.sum(own))


@algebra
def _potential_change(
    first: int, stop: int, size: Size, grid: Grid, weight: Floats, conductance: Floats, mu: Floats
) -> tuple[float, float]:
    neighbour, share, m = grid.neighbour, grid.share, len(size)
    stored = conducted = 0.0
    for c in range(first, stop):
        if share[c] == 0:
            continue
        for i in range(m):
            for j in range(m):
                stored += mu[c, i] * weight[c, i, j] * mu[c, j]
        for axis in range(conductance.shape[1]):
            d = neighbour[c, 2 * axis + 1]
            for i in range(m):
                flux = 0.0
                for j in range(m):
                    flux += conductance[c, axis, i, j] * (mu[d, j] - mu[c, j])
                conducted += flux * (mu[d, i] - mu[c, i])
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
