"""Interfaces that outrun the diffusion of an element that they partition.

    Pe = v l/D

The model is exact to first order in Pe. Above one, the element's boundary layer is thinner than the
interface, which then drags it along as a sharp one would not.
"""

import logging

import numpy as np

from pfpipe.solver import mixing
from pfpipe.solver.arrays import Floats
from pfpipe.solver.chemistry import Properties
from pfpipe.solver.model import Model, State, temperature_at

_log = logging.getLogger(__name__)

_MOST = 1.0
_FAR = 1.5  # widths: a sudden start and a particle's end are over sooner
_NOTICEABLE = 0.1  # likewise, for a frame that is taken meanwhile
_PARTITIONED, _LEAST_JUMP = 0.1, 1e-4  # ΔX as a share of X, and in itself


class Peclet:
    """Warns once, when interfaces have gone far at such a speed, or a frame shows them at it."""

    def __init__(self, model: Model) -> None:
        self._model, self._looked, self._said = model, np.nan, False
        self._travelled = np.zeros(len(model.chemistry.components) - 1)

    def look(self, state: State, mu: Floats, bulk: Properties, shown: bool) -> None:
        """`mu` and `bulk` are by entry."""
        elapsed, self._looked = state.time - self._looked, state.time
        if self._said or not elapsed > 0:
            return
        model, layout, phi = self._model, state.layout, state.phi[:, 0].copy()
        phase, width = model.origin.grain_phase[layout.grain], model.problem.interface.width
        leading = mixing.dominant(layout, phi)[layout.cell]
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
        sums = np.array([(speed * outrun).sum(0), outrun.sum(0), np.full(x.shape[1], len(own))])
        speeds, outrunning, count = model.part.ranks.sum(sums)
        self._travelled += elapsed * speeds / np.maximum(count, 1)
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
