"""Elements of which the phases dissolve less than a moving interface's tails hold."""

import logging

import numpy as np

from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT, ChemicalProperties

_log = logging.getLogger(__name__)

_INSOLUBLE = 1e-8  # χRT over the jump in X. At 3e-9 μ is off by 0.05 RT, and at 6e-8 by nothing


class TraceMonitor:
    """On a line an interface comes to rest. On a mesh it creeps on, and its tails with it."""

    def __init__(self, model: Model) -> None:
        self._model, self._done = model, model.problem.domain.dimension == 1

    def look(self, state: State, bulk: ChemicalProperties) -> None:
        """Warn once. `bulk` is by entry."""
        if self._done:
            return
        model, layout, ranks = self._model, state.layout, self._model.part.ranks
        leading = interpolation.dominant(layout, state.phi[:, 0].copy())
        x, chi = bulk.x[leading], np.einsum("c,cij->ij", model.grid.share, bulk.chi[leading])
        # The last element's amount and susceptibility follow from the others'.
        x, chi = np.column_stack([x, 1 - x.sum(1)]), np.append(chi.diagonal(), chi.sum())
        dissolved = ranks.sum(chi) * GAS_CONSTANT * model.typical_temperature(state.time)
        most, least = ranks.max(np.array([x.max(0), -x.min(0)])) * [[1], [-1]]
        insoluble = dissolved < _INSOLUBLE * (most - least)
        if insoluble.any():
            self._done, index = True, np.where(insoluble, least, np.inf).argmin()
            _log.warning(
                "At t = %.4g s the phases dissolve less %s (%.1g) than the interfaces' tails hold. "
                "That trace is only good to tens of percent, and its potential to some tenths of "
                "RT. The amounts of the phases are not affected.",
                *(state.time, model.chemistry.components[index], dissolved[index]),
            )
