"""A user's energy that drives an interface so hard that its profile is distorted.

    v = M Δω [1 − 0.35 (Δω l/6σ)²]

The factor is measured on flat interfaces, up to Δω l/6σ = 0.3.
"""

import logging

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import ConvergenceError
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State

_log = logging.getLogger(__name__)

_SLOWING = 0.35
_NOTICEABLE, _WRONG = 0.02, 0.1


class DrivingForceMonitor:
    """Warns once, or stops the run, alike on every rank."""

    def __init__(self, model: Model) -> None:
        self._model, self._said = model, False

    def look(self, state: State, energy: Floats) -> None:
        """`energy` is what the terms add to each entry's ω, J/m³."""
        model, layout, phi = self._model, state.layout, state.phi[:, 0].copy()
        phase, leading = (
            model.constants.grain_phase[layout.grain],
            interpolation.dominant(layout, phi),
        )
        minor = np.flatnonzero((phi > 0.2) & (leading[layout.cell] != np.arange(len(phi))))
        major, own = leading[layout.cell[minor]], phi[minor]
        pair = phase[minor], phase[major]
        rate = np.abs(own - state.phi[minor, 1]) / (state.time - state.times[1])
        speed = rate * model.problem.interface.width / (4 * own * np.abs(1 - own) + 1e-9)
        # Between phases, μ shifts to balance all of the energy that the mobility does not take.
        unbalanced = np.where(pair[0] == pair[1], np.inf, speed * model.wells.drag[pair])
        load = (
            np.minimum(np.abs(energy[minor] - energy[major]), unbalanced)
            / model.wells.strength[pair]
        )
        slowing = _SLOWING * model.part.ranks.max(load.max(initial=0.0)) ** 2
        if slowing <= _NOTICEABLE:
            return
        fault = f"At t = {state.time:.4g} s a term's energy drives an interface so hard that it is"
        width = model.problem.interface.width * np.sqrt(_NOTICEABLE / 4 / slowing)
        cure = f"An interface.width of {width:.2g} m would do."
        if slowing > _WRONG:
            raise ConvergenceError(f"{fault} far too slow, so the result would be wrong. {cure}")
        if not self._said:
            self._said = True
            _log.warning("%s about %.0f%% too slow. %s", fault, 100 * slowing, cure)
