"""What a simulation does so that its box follows a front.

The front is the foremost cell of any other phase than the melt, which is what starts at the far
end. Whenever it has passed its place, the window moves on after it. It never moves back.
"""

import logging
from dataclasses import replace

import numpy as np

from pfpipe.solver.errors import ConvergenceError, OutOfRange, SetupError
from pfpipe.solver.nucleation import hazard
from pfpipe.solver.state import Model, State
from pfpipe.solver.temperature import headroom, temperature_at
from pfpipe.solver.window.shifting import places, shifted

_log = logging.getLogger(__name__)

_TAIL = 0.05  # the φ of another grain, from which the far end is no longer melt
_UNIFORM = 1e-3  # of an element's amount, by which the melt that is to enter may vary
_REACHED = 0.02  # of the melt's largest change of composition, at the far end
_NUCLEATING, _SELDOM = (
    0.1,
    1e-3,
)  # of the mean layer's nuclei; and nuclei in a step, were all like it
_FIRST_STEP = 1.0  # K: the most that the schedule changes by
_EVERY = 5  # steps between looks at the diffusion field


class Following:
    """All that it remembers is in the state: its `offset`, and its `ledger`.

    That has the melt's `grain` and its composition, `melt`. `passed` is the solute that has left
    less that which has entered, as a share of the window's atoms. `behind_h` and `behind_x` are the
    means of the cells that left last.
    """

    def __init__(self, model: Model) -> None:
        window, domain = model.problem.window, model.problem.domain
        assert window is not None
        self._model, self._axis, count = model, window.axis, domain.cells[window.axis]
        self._place = places(model.part, window.axis)
        self._far = (self._place == count - 1) & model.part.owned
        self._last_solid = round(window.front_at * count) - 1
        self._said: set[str] = set()

    def start(self, state: State) -> State:
        """A starting state with its ledger. Raises SetupError."""
        model, ranks, layout = self._model, self._model.part.ranks, state.layout
        there = layout.grain[self._far[layout.cell] & (state.phi[:, 0] > _TAIL)]
        grains = sorted({grain for own in ranks.gather(set(there.tolist())) for grain in own})
        x, cells = state.x[0, self._far], ranks.sum(int(self._far.sum()))
        most, least = ranks.max(np.array([x.max(0, initial=-1), -x.min(0, initial=2)])) * [
            [1],
            [-1],
        ]
        if len(grains) > 1 or (most - least > _UNIFORM * most + 1e-12).any():
            raise SetupError(
                f"domain.follow: the melt that enters is what starts at the far end of "
                f"{'xyz'[self._axis]}, so that end must be one grain of one composition. Paint "
                "the solid near the origin, or make domain.size longer."
            )
        grain_phase = model.constants.grain_phase
        if (grain_phase == grain_phase[grains[0]]).all():
            raise SetupError(
                f"domain.follow: there is no front, as all is "
                f"{model.problem.phases[grain_phase[grains[0]]].name}. Paint a solid near the "
                "origin, or leave the key out."
            )
        m = x.shape[1]
        amounts = [(name, float, (m,)) for name in ("melt", "passed", "behind_x")]
        ledger = np.zeros(1, [("grain", np.int64), ("behind_h", float, (model.phases,)), *amounts])
        ledger["grain"], ledger["melt"] = grains[0], least + ranks.sum((x - least).sum(0)) / cells
        ledger["behind_h"] = ledger["behind_x"] = np.nan
        return replace(state, ledger=ledger)

    def horizon(self, state: State, until: float) -> float:
        """The time to step towards. Raises OutOfRange if the next step may leave the tables."""
        model, problem = self._model, self._model.problem
        if not problem.moves_up_gradient:
            return until
        corners = np.atleast_2d(problem.temperature)[1:, 0]
        if state.next_step:
            end = min(until, state.time + state.next_step * (1 + 1e-8))
        else:  # the first step is estimated at its horizon
            end = until = min([until, *corners[corners > state.time]])
            change = abs(temperature_at(problem, end) - temperature_at(problem, state.time))
            if change > _FIRST_STEP:
                end = until = state.time + (end - state.time) * _FIRST_STEP / change
        times = [*state.times, end, *corners[(state.time < corners) & (corners < end)]]
        spans = np.array([model.temperatures.span(temperature_at(problem, at)) for at in times])
        low, high = spans.min(), spans.max() + headroom(problem)
        known = model.chemistry.table.temperatures
        if low < known[0] - 1e-7 or high > known[-1] + 1e-7:
            stop = OutOfRange(
                f"At t = {state.time:.4g} s the moving window needs {low:.6g} to {high:.6g} K, but "
                f"the tables were made for {known[0]:g} to {known[-1]:g} K."
            )
            stop.temperatures = (float(low), float(high))
            raise stop
        return until

    def follow(self, state: State) -> State:
        """After a step and its events: the state to go on from. Raises ConvergenceError."""
        self._look_at_far_end(state)
        cells = self._front(state) - self._last_solid
        return shifted(self._model, state, self._axis, cells) if cells > 0 else state

    def in_history(self, state: State, row: dict[str, float]) -> dict[str, float]:
        """A row with the window's columns. Its overall composition counts what has passed."""
        model, (ledger,) = self._model, state.ledger
        passed, behind = ledger["passed"], ledger["behind_x"]
        added = {"window_offset": model.temperatures.corner[self._axis]}
        for phase, h in zip(model.problem.phases, ledger["behind_h"], strict=True):
            added[f"behind_fraction_{phase.name}"] = h
        amounts = [*passed, -passed.sum()], [*behind, 1 - behind.sum()]
        for element, gone, x in zip(model.chemistry.components, *amounts, strict=True):
            added |= {f"x_{element}": row[f"x_{element}"] + gone, f"behind_x_{element}": x}
        return row | {name: float(value) for name, value in added.items()}

    @property
    def _cure(self) -> str:
        return f"Make domain.size longer along {'xyz'[self._axis]}, or lower domain.front_at."

    def _front(self, state: State) -> int:
        """Its index along the axis."""
        layout, phase = state.layout, self._model.constants.grain_phase
        solid = (phase[layout.grain] != phase[state.ledger["grain"]]) & (state.phi[:, 0] > 0.5)
        return int(self._model.part.ranks.max(self._place[layout.cell[solid]].max(initial=0)))

    def _look_at_far_end(self, state: State) -> None:
        model, ranks, layout = self._model, self._model.part.ranks, state.layout
        other = (layout.grain != state.ledger["grain"]) & (state.phi[:, 0] > _TAIL)
        if ranks.any((other & self._far[layout.cell]).any()):
            raise ConvergenceError(
                f"At t = {state.time:.4g} s a solid has reached the window's far end, where melt "
                f"is to enter. {self._cure}"
            )
        if state.steps % _EVERY == 0 and "solute" not in self._said:
            self._look_at_solute(state)
        if len(state.sites) and "nuclei" not in self._said:
            gain = state.sites[..., hazard.GAIN].sum(0)
            far, everywhere = ranks.sum(np.array([gain[self._far].sum(), gain.sum()]))
            far *= model.problem.domain.cells[self._axis]
            if far > max(_NUCLEATING * everywhere, _SELDOM):
                self._said.add("nuclei")
                _log.warning(
                    "At t = %.4g s grains nucleate at the window's far end, so those that would "
                    "have formed beyond it are missing or late. %s",
                    *(state.time, self._cure),
                )

    def _look_at_solute(self, state: State) -> None:
        model, melt = self._model, state.ledger["melt"][0]
        layout, molten = state.layout, np.zeros(model.part.count, bool)
        own = (layout.grain == state.ledger["grain"]) & (state.phi[:, 0] > 1 - _TAIL)
        molten[layout.cell[own]] = True
        # Behind the front the last liquid may be far richer than any that it pushes ahead.
        ahead = molten & (self._place > self._front(state))
        change = np.abs(state.x[0] - melt)
        ends = [change[cells].max(0, initial=0.0) for cells in (self._far, ahead)]
        far, most = model.part.ranks.max(np.array(ends))
        share = far / np.maximum(most, _UNIFORM * melt / _REACHED + 1e-9)
        if share.max() > _REACHED:
            self._said.add("solute")
            _log.warning(
                "By t = %.4g s the diffusion field of %s has reached the window's far end, where "
                "it is cut off, so the front may move otherwise than in a long box. %s",
                *(state.time, model.chemistry.components[share.argmax()], self._cure),
            )
