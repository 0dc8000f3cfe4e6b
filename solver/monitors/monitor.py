"""Say when a run reaches a state whose result cannot be trusted."""

import logging
from functools import cached_property

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.monitors.collapse import CollapseMonitor
from pfpipe.solver.monitors.doubt import Doubt
from pfpipe.solver.monitors.edges import blunt_edges
from pfpipe.solver.monitors.last_liquid import LastLiquidMonitor
from pfpipe.solver.monitors.peclet import PecletMonitor
from pfpipe.solver.monitors.resolution import Resolution
from pfpipe.solver.monitors.tearing import check_interfaces
from pfpipe.solver.monitors.tips import TipMonitor
from pfpipe.solver.monitors.traces import TraceMonitor
from pfpipe.solver.physics import interpolation
from pfpipe.solver.physics.boundary_conditions import check_fluxes
from pfpipe.solver.physics.chemomechanics import Chemomechanics
from pfpipe.solver.problem import layer_axis
from pfpipe.solver.state import Model, State, temperature_at
from pfpipe.solver.thermodynamics.mass_balance import check_balance

_log = logging.getLogger(__name__)

_EVERY = 5  # steps between looks at the fields


class Monitor:
    """Stops a run that has gone wrong, and warns once of a lesser trouble, alike on every rank."""

    def __init__(self, model: Model, coupling: Chemomechanics) -> None:
        self._model, self._coupling, self._peclet = model, coupling, PecletMonitor(model)
        self._resolution, self._rough, self._mixed = Resolution(model), False, False
        self._collapse, self._traces = CollapseMonitor(model), TraceMonitor(model)
        self._tips, self._last_liquid = TipMonitor(model), LastLiquidMonitor(model)

    def check_start(self, state: State) -> None:
        """Raises SetupError."""
        if len(self._model.constants.grain_phase) > 1:
            self._resolution.check_start(state)

    def look(self, state: State, shown: bool = False) -> list[Doubt]:
        """Check a state before it is kept, at least if it is `shown`. Raises ConvergenceError."""
        if state.steps % _EVERY and not shown:
            return []
        model, layout, doubts = self._model, state.layout, []
        phase = model.constants.grain_phase[layout.grain]
        temperature = temperature_at(model.problem, state.time)
        mu, bulk = self._coupling.read(layout, phase, state.mu[0], state.shift, temperature)
        if len(model.constants.grain_phase) > 1:
            self._resolution.look(state)
            if check_interfaces(model, state) and not self._mixed:
                self._mixed = True
                _log.warning(
                    "At t = %.4g s two solids have frozen together more finely than the width, "
                    "and are kept as a mixture. Their amounts hold, but not their shapes.",
                    state.time,
                )
            doubts = self._peclet.look(state, mu, bulk, shown) + self._collapse.look(state, shown)
            self._last_liquid.look(state, mu, bulk)
            if shown:
                self._traces.look(state, bulk)
                self._tips.look(state)
                doubts += blunt_edges(model, state, self._peclet.widths_moved)
        check_fluxes(model, state)
        check_balance(model, state, bulk)
        if not self._rough and len(model.constants.layers) > 1:
            self._check_layers(state)
        return doubts

    def _check_layers(self, state: State) -> None:
        """Stress or growth can make layers unstable, on a mesh that only resolves flat ones."""
        model, problem, layout = self._model, self._model.problem, state.layout
        domain, axis = problem.domain, layer_axis(problem)
        if domain.dimension == 1 or domain.shape == "mesh" or axis is None:
            return
        resolved = domain.shape == "box" and max(domain.spacing) <= problem.interface.width / 5
        if resolved and model.molten.any():
            return  # a freezing front is meant to break up, and these cells resolve it
        phase, phi = model.constants.grain_phase[layout.grain], state.phi[:, 0].copy()
        h = interpolation.phase_fractions(layout, phase, phi, model.phases)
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
