"""Say when a run reaches a state whose result cannot be trusted."""

import logging
from functools import cached_property

import numpy as np

from pfpipe.solver import mixing
from pfpipe.solver.arrays import Floats
from pfpipe.solver.layout import ABSENT
from pfpipe.solver.measure import layer_axis
from pfpipe.solver.model import Model, State

_log = logging.getLogger(__name__)


_FLAT = 0.03  # of the slope that a field would have in a resting interface
_EVERY = 5  # steps between looks at the fields


class Watch:
    """Warns once of each trouble, in the same words on every rank."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._spread = self._rough = False

    def look(self, state: State) -> None:
        """Check an accepted state."""
        model, due = self._model, state.steps % _EVERY == 0
        flat = self._flat_cells(state) if due and not self._spread else np.empty(0, int)
        flats = model.part.ranks.sum(len(flat))
        domain = model.problem.domain
        across = model.problem.interface.width / domain.cell_size
        if flats > min(2 * across**domain.dimension, domain.count / 10):
            self._warn_of_spread(state.time, flat)
        if due and not self._rough and len(model.origin.layers) > 1:
            self._check_layers(state)

    def _check_layers(self, state: State) -> None:
        """Stress or growth can make layers unstable, on a mesh that only resolves flat ones."""
        model, problem, layout = self._model, self._model.problem, state.layout
        domain, axis = problem.domain, layer_axis(problem)
        if domain.dimension == 1 or axis is None:
            return
        phase, phi = model.origin.grain_phase[layout.grain], state.phi[:, 0].copy()
        h = mixing.phase_fractions(layout, phase, phi, model.phases)
        thickness = self._sum_along(axis, h).reshape(-1, model.phases) * domain.spacing[axis]
        ends = model.part.ranks.max(np.array([thickness.max(0), -thickness.min(0)]))
        if ends.sum(0).max() > problem.interface.width:
            self._rough = True
            _log.warning(
                "At t = %.4g s the layers are no longer flat, and the history's positions are only "
                "means. The result holds only if domain.cells has six to a width along them too.",
                state.time,
            )

    def _sum_along(self, axis: int, values: Floats) -> Floats:
        """Sums of values (cells, columns) from side to side, on each line through the own cells."""
        part = self._model.part
        own = part.inside(values)
        sums = own.sum(axis, keepdims=True)
        if part.ranks.size == 1:
            return sums
        # Any cell of a part can stand for its stretch of the line.
        lines = (*part.box[:axis], self._starts[axis], *part.box[axis + 1 :])
        return part.fetch(np.broadcast_to(sums, own.shape), lines).sum(axis)

    @cached_property
    def _starts(self) -> list[np.ndarray]:
        """For each axis, the indices at which the ranks' parts start."""
        part = self._model.part
        corners = part.ranks.gather([span.start for span in part.box])
        return [np.unique(along) for along in np.transpose(corners)]

    def _flat_cells(self, state: State) -> np.ndarray:
        """The cell of each field that has none of an interface's slope."""
        domain, width = self._model.problem.domain, self._model.problem.interface.width
        phi, layout = state.phi[:, 0], state.layout
        entries = np.flatnonzero((phi > 0.1) & (phi < 0.5))
        across, own = layout.across[entries], phi[entries]
        rise = np.abs(np.where(across == ABSENT, 0, phi[across]) - own[:, None]).max(1)
        cells = layout.cell[entries[rise < _FLAT * 4 * own * (1 - own) * domain.cell_size / width]]
        return cells[self._model.part.owned[cells]]

    def _warn_of_spread(self, time: float, cells: np.ndarray) -> None:
        """A driving force above the wells' barrier leaves a uniform mixture of phases."""
        part, self._spread = self._model.part, True
        first = part.ranks.min(part.numbers(cells[:1]).min(initial=part.domain.count))
        _log.warning(
            "At t = %.4g s, near (%s) m, an interface has spread into a mixture of phases, and "
            "the result is wrong from here on. Narrow interface.width for this driving force.",
            time,
            part.domain.place(first),
        )
