"""A dendrite's tips that are sharper than the width allows.

The force in an interface's tail, and so the hold S, goes as σ (l/λ)², with λ the shortest wave that
the front's gradient would let grow. A tip's radius is a fixed share of that.
"""

import logging

from pfpipe.solver.monitors.advice import narrowing
from pfpipe.solver.state import Model, State

_log = logging.getLogger(__name__)

# S over σ. A steady tip with 2.5 to 3.2 has its speed to 2%, and one with 5 to 5.5 is 9% slow.
_BLUNT = 4.0


class TipMonitor:
    """Warns once, of an anisotropic front in a melt."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._watching = bool(model.problem.interface.anisotropy and model.molten.any())

    def look(self, state: State) -> None:
        """At a frame."""
        model = self._model
        if not self._watching:
            return
        if model.part.ranks.max(state.hold.max(initial=0)) > _BLUNT * model.wells.least_energy:
            self._watching = False
            _log.warning(
                "At t = %.4g s the front would form tips that are sharper than the width, so its "
                "shape is too blunt and its speed may be off by 10%% or more. If dendrites "
                "matter, %s.",
                *(state.time, narrowing(model)),
            )
