"""A frame that the solver doubts is held against a finer run, where that costs little."""

import logging
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pfpipe import solver
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.checking.refinement import (
    coarsened,
    equal_volumes,
    error_over_difference,
    refine,
)
from pfpipe.pipelines.run_folder import files, open_run
from pfpipe.pipelines.running.inputs import load_tables
from pfpipe.pipelines.running.warning_log import silenced
from pfpipe.solver.arrays import Floats
from pfpipe.solver.monitors.doubt import Doubt

_log = logging.getLogger(__name__)

_NOTICEABLE, _WRONG = 0.03, 0.2  # errors, as shares of the change so far
_MOST_STEPS = 1500  # of the run itself. The finer one takes two or three times as many
_PATIENCE = 5  # times those steps
_BULK = 0.9999  # the h of a cell whose composition does not depend on the interfaces' profile


class _Error(NamedTuple):
    """A frame's, as a `share` of the change so far, and as a shift of the interfaces in widths."""

    share: float
    widths: float


def can_repeat(case: Case) -> bool:
    """Whether a finer run is cheap, and would take the same course."""
    is_line = len(case.domain.cells) == 1 and not (case.domain.file or case.domain.follow)
    drawn = any(
        coat.region and (coat.region.particles or coat.region.voronoi) for coat in case.initial
    )
    return is_line and not (drawn or case.nucleation or case.initial[0].run)


class SecondOpinion:
    """For the run of `case` in `folder`, whose simulation adds to `doubts`."""

    def __init__(self, case: Case, folder: Path, doubts: list[Doubt]) -> None:
        self._case, self._folder, self._doubts = case, folder, doubts
        self._said: set[str] = set()
        self._finer: solver.Simulation | None = None
        self._start = np.empty(0), np.empty(0)
        self._steps, self._given_up = 0, False

    def settle(self, simulation: solver.Simulation, must_stop: Callable[[], bool]) -> None:
        """Warn of those that hold, once their frame is written. Raises ConvergenceError."""
        if not self._doubts:
            return
        # A collapse is fast too, and accounts for the frame's error by itself.
        doubts = [doubt for doubt in self._doubts if doubt.mistimed] or self._doubts.copy()
        error = self._measure(simulation, must_stop)
        self._doubts.clear()
        for doubt in doubts:
            if error.share < _NOTICEABLE if error else doubt.faint:
                continue
            if error:
                found = f"about {error.share:.0%} of the change so far"
                doubt = doubt._replace(fear=f"the frame is off: a finer run shows {found}")
                # Later frames outgrow an error of less than a width.
                lasting = error.widths > 1 or simulation.time >= self._case.time.end
                if error.share > _WRONG and lasting and not doubt.mistimed:
                    raise solver.ConvergenceError(str(doubt))
            if doubt.topic not in self._said:
                self._said.add(doubt.topic)
                _log.warning("%s", doubt)

    @cached_property
    def _finer_case(self) -> Case:
        case = self._case.model_copy(deep=True)
        refine(case, [] if case.domain.graded else [0], case.solver.max_step)
        return case

    def _measure(
        self, simulation: solver.Simulation, must_stop: Callable[[], bool]
    ) -> _Error | None:
        """None if the finer run would take long, fails or is stopped."""
        if self._given_up:
            return None
        if len(history := open_run(self._folder).history) > _MOST_STEPS:
            self._given_up = True
            return None
        try:
            with silenced("pfpipe.solver"):
                finer = self._run_to(simulation.time, _PATIENCE * len(history), must_stop)
        except (solver.ConvergenceError, solver.SetupError):
            self._given_up = True
            return None
        names = [f"fraction_{name}" for name in self._case.phases]
        moved = np.diff(history[names].to_numpy()[[0, -1]], axis=0)[0]
        (fractions, x), (before, x_before) = self._results(finer), self._start
        shift = np.abs(moved - (fractions - before)).max()
        own_x, volumes = self._results(simulation)[1], equal_volumes(self._case)
        bulk = simulation.plain_frame()["phase_fraction"].values.max(0) > _BULK
        misplaced = (np.abs(own_x - x) @ (volumes * bulk)).sum()
        shares = (
            shift / (np.abs(fractions - before).max() + 1e-100),
            misplaced / ((np.abs(x - x_before) @ volumes).sum() + 1e-100),
        )
        assert self._case.interface is not None
        width = history["width"].iloc[-1] if "width" in history else self._case.interface.width
        factor = error_over_difference(self._case, self._finer_case)
        return _Error(factor * max(shares), factor * shift * self._case.domain.size[0] / width)

    def _run_to(
        self, end: float, most_steps: int, must_stop: Callable[[], bool]
    ) -> solver.Simulation:
        if self._finer is None:
            _log.info("Checking the frame at t = %.4g s against a finer run.", end)
            tables = load_tables(self._folder / files.TABLES, None)
            self._finer = solver.Simulation(build_problem(self._finer_case), tables)
            self._start = self._results(self._finer)
        for target in self._targets(end):
            while self._finer.time < target:
                self._steps += 1
                if self._steps > most_steps or must_stop():
                    raise solver.ConvergenceError("The finer run is too slow.")
                self._finer.step(target)
        return self._finer

    def _targets(self, end: float) -> Iterator[float]:
        """The run's own frames, as an adaptive width looks ahead to the next."""
        yield from (time for time in self._case.time.frame_times() if time < end)
        yield end

    def _results(self, simulation: solver.Simulation) -> tuple[Floats, Floats]:
        """The phases' fractions, and the mole fractions (elements, cells) on the run's cells."""
        row, x = simulation.history_row(), simulation.plain_frame()["mole_fraction"].values
        if x.shape[1] != self._case.domain.cells[0]:
            volumes = equal_volumes(self._finer_case)
            x = np.array([coarsened(own, volumes, self._case, self._finer_case) for own in x])
        return np.array([row[f"fraction_{name}"] for name in self._case.phases]), x
