"""Interfaces that are too wide for the diffusion that moves them.

    Pe = v l/D

The model is exact to first order in the Pe of the fastest element that partitions. The spike of an
element that it outruns is under a width thick, and filling that puts a front about that far on.
A product that takes only a share k of it sweeps the rest along, for about 1/k widths.
A product that hardly diffuses also keeps the μ at which it formed, inside the interface.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import ConvergenceError
from pfpipe.solver.monitors.advice import narrowing
from pfpipe.solver.monitors.doubt import Doubt
from pfpipe.solver.physics import interpolation
from pfpipe.solver.physics.interstitials import INTERSTITIALS
from pfpipe.solver.physics.slow_solutes import steep_potentials
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.properties import ChemicalProperties

_NOTICEABLE, _WRONG = 0.6, 3.0  # Pe: flat fronts are then off by some 4%, and by tens of percents
_TRAPPING = 0.08  # the Pe of what a slow product stores, at which it is 2 to 4% too slow
_FAINT = 0.4  # of those limits, from which a finer run is worth asking
_HEALING = 15.0  # a product that conducts this many times less than its parent traps half as much
_FAR, _HOPELESS = 3.0, 100.0  # widths at a wrong Pe, in a frame and before one
_MOVED, _STIRRED = 0.3, 0.1  # widths, for a frame to show an error, and one of tens of percents
_SPIKE_FORGOTTEN = 20.0  # widths of travel, after which filling a spike is 5% of it
_SPIKE_FULL = 3.0  # in 1/k widths
_PARTITIONED, _LEAST_JUMP = 0.1, 1e-4  # ΔX as a share of X, and in itself


class _Motion(NamedTuple):
    """Means over the interfaces between phases, weighted by their speed.

    `peclet` and `trapping` are of the fastest element that partitions. `smeared` (m,) is the share
    on which an element partitions and has a spike within the width, and `taken` (m,) its k.
    """

    speed: float
    peclet: float
    trapping: float
    element: int
    smeared: Floats
    taken: Floats


class PecletMonitor:
    """Doubts a frame that may be off by some percent, and stops a run that is far off."""

    def __init__(self, model: Model) -> None:
        self._model, self._looked = model, np.nan
        self._travel = self._outrun = 0.0
        self.widths_moved = 0.0  #: on average, by the last look

    def look(self, state: State, mu: Floats, bulk: ChemicalProperties, shown: bool) -> list[Doubt]:
        """`mu` and `bulk` are by entry. Raises ConvergenceError."""
        model, width = self._model, self._model.wells.width
        # A new layer's first speed says nothing of the long steps before it.
        began = state.tally["since"].max() if len(state.tally) else 0.0
        elapsed, self._looked = state.time - max(self._looked, began), state.time
        if not elapsed > 0:
            return []
        motion, names = self._motion(state, mu, bulk), model.chemistry.components
        self._travel += elapsed * motion.speed
        self._outrun = (self._outrun + elapsed * motion.speed / width) * (motion.peclet > _WRONG)
        if self._outrun > (_FAR if shown else _HOPELESS):
            raise ConvergenceError(
                f"At t = {state.time:.4g} s the interfaces outrun the diffusion of "
                f"{names[motion.element]} across their own width, so their speed would be wrong. "
                f"{narrowing(model).capitalize()}. If the new phase can form with no change of "
                "composition, only interface.mobility can limit its speed."
            )
        travel = max(self._travel, state.travel, 2 * motion.speed * state.time) / width
        self.widths_moved = travel
        if not shown or travel < (_STIRRED if motion.peclet > _WRONG else _MOVED):
            return []
        load = max(motion.peclet / _NOTICEABLE, motion.trapping / _TRAPPING)
        spiked = motion.smeared.max() > 0.5 and travel < _SPIKE_FORGOTTEN
        sweeping = ((motion.smeared > 0.5) & (travel * motion.taken < _SPIKE_FULL)).any()
        if load > (1 if spiked else _FAINT):
            cause = f"{names[motion.element]} diffuses too slowly for that width"
            error = "be off by several percent of that, or more"
        elif spiked or sweeping:
            cause = f"the spike of {names[motion.smeared.argmax()]} is thinner than a width"
            error = "be up to a width too far on"
        else:
            return []
        sign = (
            f"By t = {state.time:.4g} s the interfaces have moved {travel:.2g} widths, and {cause}"
        )
        cure = f"If frames this early matter, {narrowing(model)}."
        return [Doubt("speed", sign, f"they may {error}", cure, faint=load <= 1 and not spiked)]

    def _motion(self, state: State, mu: Floats, bulk: ChemicalProperties) -> _Motion:
        model, layout, phi = self._model, state.layout, state.phi[:, 0].copy()
        phase, width = model.constants.grain_phase[layout.grain], model.wells.width
        leading = interpolation.dominant(layout, phi)[layout.cell]
        own = np.flatnonzero((phi > 0.3) & (phase != phase[leading]))
        own = own[model.part.owned[layout.cell[own]]]
        pair = np.concatenate([own, leading[own]])
        temperature, chi = model.temperature_in(layout.cell[pair], state.time), bulk.chi[pair]
        onsager = model.chemistry.onsager(phase[pair], mu[pair], temperature, chi, model.part.ranks)
        # An element's own L: with the others' fluxes held at zero, as one that it drags has none.
        alone = 1 / np.einsum("nii->ni", np.linalg.inv(onsager))
        conduction, slowest, capacity = (
            values.reshape(2, len(own), mu.shape[1]).sum(0)
            for values in (np.einsum("nii->ni", onsager), alone, np.einsum("nii->ni", chi))
        )
        rate = np.abs(phi[own] - state.phi[own, 1]) / (state.time - state.times[1])
        speed = rate * width / (4 * phi[own] * (1 - phi[own]))
        x, other = bulk.x[own], bulk.x[leading[own]]
        partitioned = np.abs(x - other) > np.maximum(_PARTITIONED * (x + other) / 2, _LEAST_JUMP)
        # With no mobility only diffusion sets the speed, however little is left to partition.
        unlimited = model.wells.drag[phase[own], phase[leading[own]]] == 0
        partitioned |= (unlimited & ~partitioned.any(1))[:, None]
        if model.problem.interface.partitioning == "paraequilibrium":
            partitioned &= np.isin(model.chemistry.components[:-1], INTERSTITIALS)
        crossing = width**2 * capacity / conduction  # the time to diffuse a width
        peclet = np.where(partitioned, speed[:, None] * crossing / width, np.inf)
        fastest = (peclet == peclet.min(1, keepdims=True)) & partitioned
        slow = width**2 * capacity / slowest
        smeared = partitioned & ~fastest & ((speed[:, None] * slow > width) | (slow > state.time))
        smeared |= partitioned & steep_potentials(model, state, layout.cell[own])
        product = np.where(phi[own] > state.phi[own, 1], 0, len(own)) + np.arange(len(own))
        stored, healed = (np.einsum("nii->ni", values[product]) for values in (chi, onsager))
        trapping = speed[:, None] * width * stored / (conduction + _HEALING * healed)
        trapping[model.molten[phase[pair]].reshape(2, -1).any(0)] = 0.0  # its flux cancels that
        kept = bulk.x[pair][product]
        taken = (kept / (x + other - kept).clip(1e-30)).clip(0, 1)
        columns = np.where(fastest, peclet, 0), fastest * trapping, smeared, taken, np.ones_like(x)
        ranks = model.part.ranks
        *sums, weight = ranks.sum(np.array([speed @ column for column in columns]))
        total, count = weight[0] + 1e-300, max(ranks.sum(len(own)), 1)
        mean, trapped, *by_element = np.array(sums) / total
        return _Motion(total / count, mean.sum(), trapped.sum(), mean.argmax(), *by_element)
