"""Whether the cells are small enough for the interfaces' width."""

import logging

import numpy as np

from pfpipe.solver.coarse_cells import COARSE, COARSEST, FINE, NEARLY, allows_coarse_cells
from pfpipe.solver.errors import ConvergenceError, SetupError
from pfpipe.solver.mesh.field_layout import ABSENT
from pfpipe.solver.physics import interpolation
from pfpipe.solver.problem import Problem, layer_axis
from pfpipe.solver.state import Model, State

_log = logging.getLogger(__name__)

_FEWEST_CELLS = 4  # to an interface width
_ENOUGH_ON_A_MESH = 4.5  # likewise, between the centres that lie furthest apart
_ODD_FACES = 0.05  # the share of an irregular mesh's faces that may be further apart, up to twice


class Resolution:
    """Equal cells are judged once. A mesh is judged where the interfaces are. Graded cells fit."""

    def __init__(self, model: Model) -> None:
        self._model, self._said = model, False
        self._irregular = model.problem.domain.shape == "mesh"

    def check_start(self, state: State) -> None:
        """Raise SetupError if the cells are too coarse."""
        if self._model.problem.is_graded:
            return
        if not self._irregular:
            _check_axes(self._model.problem)
        elif fault := self._judge(state, "an interface starts"):
            raise SetupError(f"domain.mesh is too coarse: {fault}")

    def look(self, state: State) -> None:
        """Raise ConvergenceError if an interface has moved into cells that are too coarse."""
        if self._irregular and (
            fault := self._judge(state, f"by t = {state.time:.4g} s an interface has moved")
        ):
            raise ConvergenceError(f"The mesh is too coarse to go on: {fault}")

    def _judge(self, state: State, event: str) -> str:
        model, layout, phi = self._model, state.layout, state.phi[:, 0].copy()
        width, leading = model.problem.interface.width, interpolation.dominant(layout, phi)
        grain = layout.grain[leading]
        cell, axis = np.nonzero(grain[model.grid.neighbour[:, 1::2]] != grain[:, None])
        if not len(cell):
            return ""
        # A flat cell that lies along an interface is as good as its thickness, which the profile
        # shows: ln(φ_a/φ_b) changes by 4 over a width.
        ours, theirs = leading[cell], leading[model.grid.neighbour[cell, 2 * axis + 1]]
        beyond = layout.across[ours, 2 * axis + 1], layout.across[theirs, 2 * axis]
        tails = np.prod([np.where(entry == ABSENT, 0, phi[entry]) for entry in beyond], axis=0)
        by_profile = width / 4 * np.log(phi[ours] * phi[theirs] / (tails + 1e-100))
        steps = np.minimum(model.grid.distance[cell, axis], by_profile)
        step = max(np.quantile(steps, 1 - _ODD_FACES), steps.max() / 2)
        if step * _ENOUGH_ON_A_MESH <= width:
            return ""
        fault = (
            f"near ({model.problem.domain.place(cell[steps.argmax()])}) m {event} among cells of "
            f"which only {width / step:.2g} span its width. Make their edges about {width / 5:.2g} "
            f"m wherever interfaces go, or widen interface.width to {6 * step:.3g} m."
        )
        if step * _FEWEST_CELLS > width:
            return fault
        if not self._said:
            self._said = True
            _log.warning("Interfaces may stick to the mesh: %s", fault)
        return ""


def _check_axes(problem: Problem) -> None:
    domain, width, along = problem.domain, problem.interface.width, layer_axis(problem)
    lengths = np.array(domain.extent)
    if domain.shape == "quarter-disc":
        lengths[1] *= domain.size[0]
    resolved = width * np.array(domain.cells) / lengths
    axes = range(domain.dimension) if along is None else [along]
    fewest = resolved[list(axes)].min()
    needed, good = (COARSEST, COARSE) if allows_coarse_cells(problem) else (_FEWEST_CELLS, FINE)
    cells = [
        max(count, int(np.ceil(good * length / width - 1e-9)) * (axis in axes))
        for axis, (count, length) in enumerate(zip(domain.cells, lengths, strict=True))
    ]
    advice = f"Set domain.cells = {cells}, or interface.width to {good * width / fewest:.3g} m."
    if fewest < needed - 1e-9:
        raise SetupError(
            f"domain.cells: the grid is too coarse, with {fewest:.2g} cells to an interface width "
            f"where at least {needed} are needed. {advice}"
        )
    if fewest < NEARLY * good:
        _log.warning(
            "With %.2g cells to a width, interfaces may stick to the grid. %s", fewest, advice
        )
