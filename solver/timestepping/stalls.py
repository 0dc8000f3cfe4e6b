"""Why a run's steps fail, and when to give up on one that crawls."""

from itertools import product

import numpy as np

from pfpipe.precompute.table.format import composition_text
from pfpipe.precompute.table.protocol import of_rows
from pfpipe.solver.adaptation.fronts import find_fronts
from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import ConvergenceError
from pfpipe.solver.mesh.finite_volume import side_cells
from pfpipe.solver.monitors.advice import narrowing
from pfpipe.solver.monitors.bulk_cells import bulk_states
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT

_NEAR = 0.05  # in RT: how far from a state to look for the end of its branch
_USED_UP = 0.99  # the h at a held side below which an interface has arrived
_STEPS = 500  # between looks
_ON = 2.0  # widths: a front that has come so far between looks is not stuck
_STRUGGLING = 0.1  # rejected attempts to a step
_STUCK = 1e-7  # of the time gone: less is no progress, whatever solver.max_step asks
_OF_THE_PAST, _OF_THE_REST = 0.01, 1e-5  # the least that those steps must cover, of either


def cure(model: Model, state: State) -> str:
    """What a user can change when no step from this state works. All ranks call this together."""
    if cause := unsolved(model, state) or at_held_side(model, state):
        return cause
    if model.problem.is_graded:
        one_grain = len(model.constants.grain_phase) == 1
        way = "lower solver.tolerance" if one_grain else narrowing(model)
        return branch_end(model, state) or f"To try again, {way}."
    narrower = "a narrower interface.width or " * (len(model.constants.grain_phase) > 1)
    finer = "a finer domain.mesh" if model.problem.domain.shape == "mesh" else "more domain.cells"
    return branch_end(model, state) or f"Try {narrower}{finer}."


def unsolved(model: Model, state: State) -> str:
    """Says so if the minimiser fails at or beside a cell's state; or else ""."""
    chemistry, layout, own = model.chemistry, state.layout, []
    temperature = model.temperature_in(layout.cell, state.time)
    near = _NEAR * GAS_CONSTANT * model.typical_temperature(state.time)
    phase = model.constants.grain_phase[layout.grain]
    mu = state.mu[0][layout.cell] - (state.shift if state.shift.size else 0)
    for k, sign in product(range(mu.shape[1]), (1, -1)):
        offset = sign * near * np.eye(mu.shape[1])[k]
        failed = ~np.isfinite(chemistry.evaluate(phase, mu + offset, temperature).omega)
        for entry in np.flatnonzero(failed & model.part.owned[layout.cell])[:1]:
            cell = layout.cell[entry]
            place = int(model.part.numbers(cell)), int(phase[entry]), state.x[0, cell].tolist()
            own.append((-int(failed.sum()), k, sign, *place, float(of_rows(temperature, entry))))
    if not (found := [one for part in model.part.ranks.gather(own) for one in part]):
        return ""
    _, k, sign, number, index, fractions, kelvin = min(found)
    return (
        f"The minimiser finds no state of {model.problem.phases[index].name} as the potential of "
        f"{chemistry.components[k]} {'rises' if sign > 0 else 'falls'}, in the cell at "
        f"({model.problem.domain.place(number)}) m with "
        f"{composition_text(chemistry.components, fractions, '.4g')} at {kelvin:g} K. Check "
        "the database's parameters of that phase for that element, or leave the element out."
    )


def at_held_side(model: Model, state: State) -> str:
    """Says so if the phase whose composition a side holds is all but used up there; or else ""."""
    layout, problem = state.layout, model.problem
    h = interpolation.fractions(layout, state.phi[:, 0].copy())
    by_phase = interpolation.by_phase(
        layout, model.constants.grain_phase[layout.grain], h, model.phases
    )
    for side, phase in zip(
        sorted(problem.reservoirs), model.constants.reservoir_phase, strict=True
    ):
        most = model.part.ranks.max(by_phase[side_cells(model.part, side), phase].max(initial=0.0))
        if problem.reservoirs[side].composition is not None and most < _USED_UP:
            return (
                f"An interface has reached the {side} side, which holds a composition of "
                f"{problem.phases[phase].name}, and that is all but used up. End the run sooner, "
                "or make the domain longer."
            )
    return ""


def branch_end(model: Model, state: State) -> str:
    """Says so if a phase's bulk is about to become unstable, where χ diverges; or else ""."""
    chemistry, (cells, phase, mu) = model.chemistry, bulk_states(model, state)
    temperature = model.temperature_in(cells, state.time)
    near = _NEAR * GAS_CONSTANT * model.typical_temperature(state.time)
    ending, axes = np.zeros(len(mu), bool), np.eye(mu.shape[1])
    for offset in near * np.vstack([0 * axes[:1], axes, -axes]):
        ending |= chemistry.table.status(phase, mu + offset, temperature) > 0
    x = chemistry.evaluate(phase[ending], mu[ending], of_rows(temperature, ending)).x[:1].tolist()
    own = zip(model.part.numbers(cells[ending]).tolist(), phase[ending].tolist(), x, strict=False)
    found = [one for part in model.part.ranks.gather(list(own)) for one in part]
    if not found:
        return ""
    _, index, fractions = min(found)
    named = composition_text(chemistry.components, fractions, ".4g")
    return (
        f"With {named}, {model.problem.phases[index].name} is at the end of its branch, "
        "where a real phase would decompose or transform. Start it further from there, or paint "
        "the phase that forms."
    )


class StallMonitor:
    """A sudden start or a quench takes short steps too, but they lengthen, and seldom fail."""

    def __init__(self, model: Model) -> None:
        self._model, self._since, self._steps, self._rejected = model, 0.0, 0, 0
        self._fronts = np.empty(0)

    def look(self, state: State, until: float, rejected: int) -> None:
        """Count a step. Raises ConvergenceError if the run would never reach `until`."""
        time = state.time
        if not self._steps:
            self._since, self._rejected, self._fronts = time, 0, self._positions(state)
        self._steps, self._rejected = (self._steps + 1) % _STEPS, self._rejected + rejected
        covered = time - self._since
        bounded = self._model.problem.numerics.max_step is not None and covered > _STUCK * time
        if self._steps or (bounded and self._rejected < _STRUGGLING * _STEPS):
            return
        fronts = self._positions(state)
        if len(state.points) and self._rejected < _STRUGGLING * _STEPS:
            return  # a particle may nucleate after a long wait, and grow in no time
        if len(fronts) != len(self._fronts) or any(
            np.abs(fronts - self._fronts) > _ON * state.width
        ):
            return  # the last of a particle may go in no time, with no change of composition
        if covered < min(_OF_THE_PAST * time, _OF_THE_REST * (until - time)):
            raise ConvergenceError(
                f"The run stopped converging at t = {time:.6g} s: its last {_STEPS} steps covered "
                f"only {covered:.2g} s. {cure(self._model, state)}"
            )

    def _positions(self, state: State) -> Floats:
        """Those of the interfaces, if the width is adaptive."""
        if not state.width:
            return np.empty(0)
        where = self._model.problem.domain, self._model.grid.neighbour, state.layout
        return find_fronts(*where, state.phi, state.times).position
