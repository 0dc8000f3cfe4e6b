"""A user's energy that drives an interface so hard that its profile is distorted.

    v = M Δω [1 − 0.35 (Δω l/6σ)²]

The factor is measured on flat interfaces, up to Δω l/6σ = 0.3.
"""

import logging

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State

_log = logging.getLogger(__name__)

_SLOWING = 0.35
_NOTICEABLE = 0.02


class DrivingForceMonitor:
    """Warns once, alike on every rank."""

    def __init__(self, model: Model) -> None:
        self._model, self._said = model, False

    def look(self, state: State, omega: Floats, own: Floats) -> None:
        """`omega` is each entry's chemical ω, and `own` what the terms add to it, J/m³."""
        if self._said:
            return
        model, layout, phi = self._model, state.layout, state.phi[:, 0].copy()
        phase, leading = (
            model.constants.grain_phase[layout.grain],
            interpolation.dominant(layout, phi),
        )
        minor = np.flatnonzero(phi > 0.3)
        major = leading[layout.cell[minor]]
        # Where diffusion controls an interface, μ shifts until it balances the terms' energy.
        net, theirs = (np.abs(v[minor] - v[major]) for v in (omega + own, own))
        load = np.minimum(net, theirs) / model.wells.strength[phase[minor], phase[major]]
        slowing = _SLOWING * model.part.ranks.max(load.max(initial=0.0)) ** 2
        if slowing > _NOTICEABLE:
            self._said = True
            _log.warning(
                "At t = %.4g s a term's energy drives an interface so hard that it is %.2g%% too "
                "slow or more. An interface.width of %.2g m would do.",
                state.time,
                100 * min(slowing, 0.1),
                model.problem.interface.width * np.sqrt(_NOTICEABLE / 4 / slowing),
            )
