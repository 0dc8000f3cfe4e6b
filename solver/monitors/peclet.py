"""Interfaces that outrun the diffusion of an element that they partition.

    Pe = v l/D

The model is exact to first order in Pe. Above one, the element's boundary layer is thinner than the
interface, which then drags it along as a sharp one would not.

A start with a step of many RT in μ, as beside a pure phase, has the opposite fault. The interface
waits for about l²/D until solute has filled it, and that shows in the early frames.
"""

import logging

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State, temperature_at
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT, ChemicalProperties

_log = logging.getLogger(__name__)

_MOST = 1.0
_FAR = 1.5  # widths: a sudden start and a particle's end are over sooner
_NOTICEABLE = 0.1  # likewise, for a frame that is taken meanwhile
_STEEP = 5.0  # RT: the range of μ at such a start
_EARLY, _MOVED = 30.0, 0.3  # in l²/D and in widths: a frame that shows the wait
_PARTITIONED, _LEAST_JUMP = 0.1, 1e-4  # ΔX as a share of X, and in itself


class PecletMonitor:
    """Warns once, when interfaces have gone far at such a speed, or a frame shows them at it."""

    def __init__(self, model: Model) -> None:
        self._model, self._looked, self._said = model, np.nan, False
        self._travelled = np.zeros(len(model.chemistry.components) - 1)
        self._steep, self._moved = np.zeros(len(self._travelled), bool), 0.0

    def look(self, state: State, mu: Floats, bulk: ChemicalProperties, shown: bool) -> None:
        """`mu` and `bulk` are by entry."""
        elapsed, self._looked = state.time - self._looked, state.time
        if np.isnan(elapsed):
            span = self._model.part.ranks.max(np.array([mu.max(0), -mu.min(0)])).sum(0)
            self._steep = span > _STEEP * GAS_CONSTANT * temperature_at(self._model.problem, 0.0)
        if self._said or not elapsed > 0:
            return
        model, layout, phi = self._model, state.layout, state.phi[:, 0].copy()
        phase, width = model.constants.grain_phase[layout.grain], model.problem.interface.width
        leading = interpolation.dominant(layout, phi)[layout.cell]
        own = np.flatnonzero((phi > 0.3) & (phase != phase[leading]))
        own = own[model.part.owned[layout.cell[own]]]
        pair = np.concatenate([own, leading[own]])
        temperature, chi = temperature_at(model.problem, state.time), bulk.chi[pair]
        onsager = model.chemistry.onsager(phase[pair], mu[pair], temperature, chi, model.part.ranks)
        conduction, capacity = (
            np.einsum("snii->ni", values.reshape(2, len(own), *chi.shape[1:]))
            for values in (onsager, chi)
        )
        rate = np.abs(phi[own] - state.phi[own, 1]) / (state.time - state.times[1])
        speed = (rate * width / (4 * phi[own] * (1 - phi[own])))[:, None]
        x, other = bulk.x[own], bulk.x[leading[own]]
        partitioned = np.abs(x - other) > np.maximum(_PARTITIONED * (x + other) / 2, _LEAST_JUMP)
        outrun = partitioned & (speed * width * capacity > _MOST * conduction)
        early = partitioned & (state.time * conduction < _EARLY * width**2 * capacity)
        columns = speed * outrun, outrun, speed * np.ones_like(x), early, np.ones_like(x)
        sums = model.part.ranks.sum(np.array([column.sum(0) for column in columns]))
        speeds, outrunning, all_speeds, waiting, count = sums
        self._travelled += elapsed * speeds / np.maximum(count, 1)
        self._moved += elapsed * all_speeds[0] / max(count[0], 1)
        travelled = self._travelled / np.where(shown & (outrunning > count / 2), _NOTICEABLE, _FAR)
        if travelled.max() > width:
            self._said = True
            _log.warning(
                "By t = %.4g s the interfaces have outrun the diffusion of %s across their own "
                "width, so their speed depends on it and may be far off. Narrow interface.width "
                "until the result stops changing.",
                state.time,
                model.chemistry.components[travelled.argmax()],
            )
        elif (
            shown
            and self._moved > _MOVED * width
            and (late := self._steep & (waiting > count / 2)).any()
        ):
            self._said = True
            _log.warning(
                "The phases start far from equilibrium, and by t = %.4g s %s has diffused only a "
                "few widths, so the interfaces may lag by a fifth of a width. Narrow "
                "interface.width if frames this early matter.",
                state.time,
                model.chemistry.components[late.argmax()],
            )
