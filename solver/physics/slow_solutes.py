"""Conduction that an interface is lent, where it outruns diffusion.

    L → L + A (A + L₀)⁻¹ A,    A = c v l χ

A solute that is slow in both phases would be trapped, and the friction that cancels its gradient
would stop the front. With L₀ = L₁ + L₂ the interface is well mixed in every mode that it outruns,
and only in those. Its potentials are then uniform, as a sharp interface's are, and the spike ahead
of it is under a width thick.

A slow phase that grows would freeze ahead of the interface's middle, and take on the composition
there. With its own L₀, it stays open to the other phase until it has formed. A melt's
conduction does that by itself.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints, fold
from pfpipe.solver.jit import kernel
from pfpipe.solver.linear import stacks
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT

_MIXING = 4.0  # c. The interface's friction cancels the first order in 1/c
_KEEPING_OPEN = 32.0  # c for a growing phase, whose composition errs as 1/c
_OF_THE_FASTEST = 0.3  # the most D that is lent, so that the fastest solute still sets the speed
_EDGE = 0.05  # the h₁h₂ below which a spike's loan fades. Less is more exact, and thickens it
_FORMED = 0.03  # the other phases' h below which a growing phase's loan fades
_FROZEN = 0.6  # its own v l/D, below which it may be a layer that conducts
_SETTLING = 10.0  # times the speed at which it recedes nearby, which is taken from its growth
_SOLUBLE = 0.2  # of the mean χ. A phase with less traps less, and is lent less
_CONTRAST = 5.0  # a phase with more than its inverse of the conduction is not slow
_CORE = 0.05  # the h₁h₂ above which the speed is read
_SLIGHT = 0.02  # the v l/D below which no loan matters
_STEEP = 2.0  # in RT
_BAND = 2.2  # widths from the core to the end of the tails


class Loans(NamedTuple):
    """Each entry's L (entries, m, m) with its loans, and what the friction takes it to be.

    That leaves out how they fade in the tails. `spikes` says whether any solute is outrun.
    """

    conduction: Floats
    friction: Floats
    spikes: bool


def steep_potentials(model: Model, state: State, cells: Ints) -> Flags:
    """Which potentials (cells, m) change by several RT across the width, of two solutes or more.

    The path of the composition then turns within the interface, which errs as a spike does.
    """
    grid, mu = model.grid, state.mu[0]
    if mu.shape[1] == 1:
        return np.zeros((len(cells), 1), bool)
    slope = (mu[grid.neighbour[cells, 1::2]] - mu[cells, None]) / grid.distance[cells, :, None]
    thermal = GAS_CONSTANT * model.typical_temperature(state.time)
    steep = np.linalg.norm(slope, axis=1) * model.wells.width > _STEEP * thermal
    return np.asarray(steep)


class _Bands:
    """The cells that hold an interface, and their entries. Values here are for those alone."""

    def __init__(self, model: Model, layout: FieldLayout, phase: Ints, h: Floats) -> None:
        self._model, self._layout, counts = model, layout, layout.counts
        self.cells = (counts > 1).nonzero()[0]
        self.entries, counts = (counts > 1).take(layout.cell).nonzero()[0], counts[self.cells]
        self._first = np.add.accumulate(counts) - counts
        self.row = np.arange(len(self.cells)).repeat(counts)  #: each entry's cell
        self._phase, self.width = phase[self.entries], model.wells.width
        self.h, self.overlap = self.own(h), _overlap(h[self.cells])

    def own(self, by_phase: Floats) -> Floats:
        """Each entry's, from values (all cells, phases)."""
        return by_phase[self.cells[self.row], self._phase]

    def total(self, values: Floats) -> Floats:
        """Each cell's sum over its entries."""
        return np.add.reduceat(values, self._first)

    def mean(self, matrices: Floats) -> Floats:
        """From all the layout's entries. Each of two phases counts for a half, in the tails too."""
        weight, shares = self.h * (1 - self.h).clip(0) + 1e-30, np.zeros(len(matrices))
        shares[self.entries] = weight / self.total(weight)[self.row]
        return interpolation.mixture(self._layout, shares, matrices).take(self.cells, 0)

    def speed(self, rate: Floats) -> Floats:
        """The largest in the cores nearby, from each cell's ∂h/∂t, or from zero if less."""
        model, speed = self._model, np.zeros(len(self._layout.start) - 1)
        speed[self.cells] = _core_speed(model, rate.clip(0), self.overlap)
        where = self._layout, model.grid.neighbour, _BAND * self.width, model.part
        return narrow_band.largest_nearby(speed, *where)[self.cells]


def with_loans(
    model: Model,
    layout: FieldLayout,
    phase: Ints,
    h: Floats,
    rate: Floats,
    onsager: Floats,
    chi: Floats,
) -> Loans:
    """From the phases' h and ∂h/∂t (cells, phases). All ranks call this together."""
    if not model.part.ranks.any(_is_outrun(model, layout, h, rate, onsager, chi)):
        return Loans(onsager, onsager, False)
    bands = _Bands(model, layout, phase, h)
    entries, row = bands.entries, bands.row
    both, capacity = 2 * bands.mean(onsager), bands.mean(chi)
    stored = np.einsum("cii->ci", capacity)
    fastest = (np.einsum("cii->ci", both) / np.where(stored > 0, stored, np.inf)).max(1)
    conduction, friction, spikes = onsager.copy(), onsager.copy(), False
    if onsager.shape[1] > 1:
        speed = bands.speed(np.abs(rate[bands.cells]).sum(1) / 2)
        diffusivity = np.minimum(_MIXING * bands.width * speed, _OF_THE_FASTEST * fastest)
        wanted = diffusivity[:, None, None] * capacity
        spikes = bool(model.part.ranks.any((_trace(both, wanted) > 1).any()))
        loan = _loan(wanted, both)
        fading = (1 + 4 * _EDGE) * bands.overlap / (bands.overlap + _EDGE)
        _lend(conduction, friction, entries, loan, row, fading)

    carried, held = (np.einsum("eii->e", own[entries]) for own in (friction, chi))
    need, growth = _freezing(bands, bands.own(rate), carried, held, stored.sum(1))
    need *= bands.total(model.molten[phase[entries]].astype(float))[row] == 0
    diffusivity = need * np.minimum(_KEEPING_OPEN * bands.width * growth, fastest)[row]
    some = np.flatnonzero(diffusivity)
    growing, others = entries[some], 1 - bands.h[some]
    loan = _loan(diffusivity[some, None, None] * capacity[row[some]], friction[growing])
    fading = others**3 / (others**3 + _FORMED**3)
    _lend(conduction, friction, growing, loan, np.arange(len(some)), fading)
    return Loans(conduction, friction, spikes)


def _is_outrun(
    model: Model, layout: FieldLayout, h: Floats, rate: Floats, onsager: Floats, chi: Floats
) -> bool:
    """A quick look at the cores, for a solute or a phase that may need a loan."""
    mixed = (layout.counts > 1).take(layout.cell).nonzero()[0]
    cell = layout.cell[mixed].astype(np.intp)
    speed = _core_speed(
        model, fold(np.add, np.abs(rate.take(cell, 0))) / 2, _overlap(h.take(cell, 0))
    )
    moving, cell, speed = (own[speed != 0] for own in (mixed, cell, speed))
    outrun = model.wells.width * speed * _trace(onsager[moving], chi[moving]) > _SLIGHT
    if onsager.shape[1] == 1:  # then only a phase that is slower than its neighbour can
        own = onsager[moving].ravel()
        outrun &= _CONTRAST * own < np.bincount(cell, own)[cell]
    return bool(outrun.any())


def _freezing(
    bands: _Bands, rate: Floats, carried: Floats, stored: Floats, mean_chi: Floats
) -> tuple[Floats, Floats]:
    """How far each entry is a slow phase that traps solute, from 0 to 1, and each cell's speed.

    `carried` and `stored` are the traces of its L and χ. A phase that carries flux is none. A loan
    would short it, and feed its speed back.
    """
    need = (1 - _CONTRAST * carried / bands.total(carried)[bands.row]).clip(0)
    need *= (stored / (_SOLUBLE * mean_chi[bands.row] + 1e-300)).clip(0, 1)
    # A profile that only settles has cells that go each way.
    gain = bands.total((need > 0) * rate)
    growth = (bands.speed(gain) - _SETTLING * bands.speed(-gain)).clip(0)
    peclet = bands.width * growth[bands.row] * stored / carried
    return need * peclet**4 / (peclet**4 + _FROZEN**4), growth


def _overlap(h: Floats) -> Floats:
    """Σ h_a h_b over the pairs of phases."""
    return np.asarray(np.maximum(fold(np.add, h * (1 - h)), 0.0) / 2)


def _core_speed(model: Model, rate: Floats, overlap: Floats) -> Floats:
    """From each cell's ∂h/∂t; zero in the tails."""
    return (overlap > _CORE) * rate / (model.wells.steepness * np.maximum(overlap, _CORE))


def _trace(onsager: Floats, other: Floats) -> Floats:
    """Of L⁻¹ times another matrix."""
    if onsager.shape[1] == 1:
        return (other / onsager).ravel()
    return np.asarray(np.einsum("nii->n", stacks.solve(onsager, other)))


def _loan(wanted: Floats, onsager: Floats) -> Floats:
    if onsager.shape[1] == 1:
        return wanted**2 / (wanted + onsager)
    return wanted @ stacks.solve(wanted + onsager, wanted)


@kernel
def _lend(
    conduction: Floats,
    friction: Floats,
    entries: np.ndarray,
    loan: Floats,
    source: np.ndarray,
    fading: Floats,
) -> None:
    """Add to some entries the loans that `source` names, without rounding's asymmetry."""
    for n in range(len(entries)):
        e, own = entries[n], source[n]
        for i in range(loan.shape[1]):
            for j in range(loan.shape[1]):
                lent = (loan[own, i, j] + loan[own, j, i]) / 2
                conduction[e, i, j] += fading[own] * lent
                friction[e, i, j] += lent
