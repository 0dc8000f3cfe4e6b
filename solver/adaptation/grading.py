"""What a simulation does so that its cells, and perhaps its width, follow the interfaces."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pfpipe.precompute.table.labelled import Labelled
from pfpipe.solver.adaptation import cells, frames
from pfpipe.solver.adaptation.fronts import find_fronts
from pfpipe.solver.adaptation.remeshing import remeshed
from pfpipe.solver.adaptation.width import steered
from pfpipe.solver.mesh.graded import GradedDomain
from pfpipe.solver.problem import Problem
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.properties import Chemistry

if TYPE_CHECKING:
    import xarray as xr

EDGES = "edges"  # of the cells, in a checkpoint
_LOOK, _THIN_OUT = 3, 30  # steps between looks for cells that are too large, and too small


class Grading:
    """`problem` is as it was given, with the frames' cells. All else is in the model and state."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def start(
        self, chemistry: Chemistry, checkpoint: Mapping[str, Any] | None, frame: xr.Dataset | None
    ) -> tuple[Problem, xr.Dataset | None]:
        """The problem on its first cells, and an earlier run's frame on those."""
        problem = self.problem
        if checkpoint is not None:
            domain = GradedDomain(problem.domain, np.asarray(checkpoint[EDGES]))
        elif frame is not None:
            domain, frame = frames.on_graded_cells(frame, problem, chemistry)
        else:
            domain = cells.starting_cells(problem)
        return replace(problem, domain=domain), frame

    def follow(self, model: Model, state: State, until: float) -> tuple[State, bool]:
        """After a step towards `until`: the state to go on from, and whether its cells are new."""
        model.use_width(state.width)
        if state.steps % _LOOK and not state.width:
            return state, False
        where = model.problem.domain, model.grid.neighbour, state.layout
        fronts = find_fronts(*where, state.phi, state.times)
        if state.width:
            state = steered(model, state, fronts, until)
        thrifty = state.steps % _THIN_OUT == 0
        if state.steps % _LOOK or not (
            better := cells.better_cells(self.problem, model, state, fronts, until, thrifty)
        ):
            return state, False
        state = remeshed(model, state, better)
        model.use_cells(better)
        return state, True

    def shown(self, model: Model, state: State, frame: Labelled) -> Labelled:
        """A frame of the model's, as it is stored."""
        frame = frames.on_equal_cells(frame, model.problem.domain, self.problem.domain)
        kelvin = model.temperature_of(self.problem.domain.points(), state.time)
        if "temperature" in frame:
            frame["temperature"].values = np.asarray(kelvin)
        if not state.shift.size:  # or else each phase has potentials of its own
            frames.balance_potentials(frame, model.chemistry, kelvin)
        return frame
