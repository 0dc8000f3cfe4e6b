"""Frames that fall in a phase's collapse, when a small error in time is a large one in amount."""

import numpy as np

from pfpipe.solver.monitors.doubt import Doubt
from pfpipe.solver.problem import liquids
from pfpipe.solver.state import Model, State

_NEAR = 0.03  # of the time, between a frame and the end of the phase
_MAGNIFIED = 3.0  # t |dV/dt| over the volume that is lost: 1% in time is then 3% of the change


class CollapseMonitor:
    """Curvature makes the last of a particle go ever faster."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._most, self._end = np.zeros(model.phases), np.full(model.phases, np.inf)
        # The schedule, and not curvature, sets when a cooling melt ends.
        self._scheduled = liquids(model.problem) & isinstance(model.problem.temperature, tuple)

    def look(self, state: State, shown: bool) -> list[Doubt]:
        """Note when each collapsing phase will be gone, and compare a `shown` state's time."""
        if len(state.times) < 2:
            return []
        model, layout = self._model, state.layout
        phase, share = model.constants.grain_phase[layout.grain], model.grid.share[layout.cell]
        volumes = [np.bincount(phase, share * phi, model.phases) for phi in state.phi.T[:2]]
        now, before = model.part.ranks.sum(np.array(volumes))
        self._most = np.maximum(self._most, before)
        loss = (before - now) / (state.time - state.times[1])
        collapsing = (loss * state.time > _MAGNIFIED * self._most) & (now < self._most / 2)
        self._end[collapsing] = state.time + now[collapsing] / loss[collapsing]
        near = np.abs(self._end - state.time) < _NEAR * state.time
        names = [
            model.problem.phases[index].name
            for index in np.flatnonzero(near & ~self._scheduled & shown)
        ]
        return [
            Doubt(
                f"collapse of {name}",
                f"The frame at t = {state.time:.4g} s falls in the collapse of the last of {name}, "
                "whose time is only good to a percent or two",
                "the frame may be off by ten times as much",
                "The others are not. To rely on it, move it a tenth earlier or later.",
                mistimed=True,
            )
            for name in names
        ]
