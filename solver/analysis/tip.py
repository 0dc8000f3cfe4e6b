"""The foremost point of a solid in its melt, to a small part of a cell.

    s = ln(φ_solid/φ_liquid),    v = −(∂s/∂t)/(e·∇s)

s is linear in the distance from an interface, so it places that between two cells. v is the
interface's own speed along the course e, and has none of the jerks of a difference of positions.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.initial.regions import Ball
from pfpipe.solver.physics import interpolation
from pfpipe.solver.problem import Problem, layer_axis, liquids
from pfpipe.solver.state import Model, State
from pfpipe.solver.timestepping.bdf2 import backward_difference

_COLUMNS = "tip_position", "tip_speed", "tip_temperature"
_TRACE = 1e-24  # keeps s finite where a field is absent
_WET = 0.25  # the φ of a melt that is there, and no mere tail between two solids
_FACING = 0.5  # the cosine between a tip's normal and its course. With less, it has met a side


class _Course(NamedTuple):
    """The `solid` phases grow along a `direction`, or else away from `seeds` (n, dimension).

    Layers are `reversible`: their solid may lie at either end.
    """

    solid: Flags
    direction: Floats | None = None
    reversible: bool = False
    seeds: Floats = np.empty((0, 1))


class _Crossings(NamedTuple):
    """The interface passes this `share` of the way from a `cell` to the next along an `axis`."""

    cell: Ints
    beyond: Ints
    axis: Ints
    share: Floats


def tip_columns(model: Model, state: State) -> dict[str, float]:
    """None without a melt and a course. NaN while there is no tip, or once it has met a side."""
    if (course := _course(model.problem)) is None:
        return {}
    s, part = _logit(model, state, course, 0, slice(None)), model.part
    found, sign = _crossings(model, state, s), 1.0
    if course.reversible and not part.ranks.any((s[found.cell] > 0).any()):
        sign = -1.0
    own, ahead = (np.nan,) * len(_COLUMNS), -np.inf
    if len(found.cell):
        places = _places(model, found)
        reach, heading = _reach(model, course, places + model.temperatures.corner)
        order = sign * reach
        if course.reversible:  # a second solid may face it from the far end
            order = np.where(sign * s[found.cell] > 0, order, -np.inf)
        best = int(order.argmax())
        tip, ahead = _Crossings(*(values[best] for values in found)), order[best]
        slope = _slope(model, s, tip)
        if (fall := -sign * heading[best] @ slope) > _FACING * np.linalg.norm(slope):
            kelvin = np.ravel(model.temperature_of(places[[best]], state.time))[0]
            own = reach[best], _rate(model, state, course, tip) / fall, kelvin
    # Of two equal tips the faster counts, whichever rank has it.
    foremost = max(part.ranks.gather((ahead, own)), key=lambda one: (one[0], one[1][1]))[1]
    return dict(zip(_COLUMNS, foremost, strict=True))


def _course(problem: Problem) -> _Course | None:
    domain, molten = problem.domain, liquids(problem)
    if molten.all() or not molten.any() or domain.shape in ("mesh", "quarter-disc"):
        return None
    if problem.has_gradient:
        gradient = np.array(problem.temperature_gradient)
        return _Course(~molten, gradient / np.linalg.norm(gradient))
    if (axis := layer_axis(problem)) is not None:
        return _Course(~molten, np.eye(domain.dimension)[axis], reversible=True)
    names = np.array([phase.name for phase in problem.phases])
    coats = [coat for coat in problem.initial if coat.phase in names[~molten]]
    seeds = [coat.region.centre for coat in coats if isinstance(coat.region, Ball)]
    seeded = {coat.phase for coat in coats}
    if not seeds or len(seeds) < len(coats) or seeded & {rule.phase for rule in problem.nucleation}:
        return None
    return _Course(np.isin(names, list(seeded)), seeds=np.array(seeds))


def _logit(
    model: Model, state: State, course: _Course, instant: int, cells: slice | Ints
) -> Floats:
    """s in some cells."""
    layout = state.layout
    phase, squares = model.constants.grain_phase[layout.grain], state.phi[:, instant] ** 2
    by_phase = interpolation.by_phase(layout, phase, squares, model.phases)[cells]
    solid, melt = (by_phase @ own + _TRACE for own in (course.solid, liquids(model.problem)))
    return np.asarray(np.log(solid / melt) / 2)


def _crossings(model: Model, state: State, s: Floats) -> _Crossings:
    """Those above this rank's own cells, where a solid of the course does meet the melt."""
    above = model.grid.neighbour[:, 1::2]
    cell, axis = np.nonzero(((s[:, None] > 0) != (s[above] > 0)) & model.part.owned[:, None])
    beyond, layout = above[cell, axis], state.layout
    wet = np.zeros(len(s), bool)
    molten = liquids(model.problem)[model.constants.grain_phase[layout.grain]]
    wet[layout.cell[molten & (state.phi[:, 0] > _WET)]] = True
    found: tuple[np.ndarray, ...] = cell, beyond, axis, s[cell] / (s[cell] - s[beyond])
    return _Crossings(*(values[wet[cell] | wet[beyond]] for values in found))


def _places(model: Model, found: _Crossings) -> Floats:
    """In the domain as it lies now (crossings, dimension), m."""
    part, at = model.part, np.unravel_index(found.cell, model.part.shape)
    along = (part.domain.centres(k)[part.indices[k][own]] for k, own in enumerate(at))
    places, steps = np.column_stack(list(along)), model.grid.distance[found.cell, found.axis]
    places[np.arange(len(places)), found.axis] += found.share * steps
    return places


def _reach(model: Model, course: _Course, places: Floats) -> tuple[Floats, Floats]:
    """How far along the course some places are, and its direction at each."""
    if course.direction is not None:
        return places @ course.direction, np.broadcast_to(course.direction, places.shape)
    domain, offsets = model.problem.domain, places[:, None] - course.seeds
    for axis in domain.periodic:
        offsets[..., axis] -= domain.size[axis] * np.round(offsets[..., axis] / domain.size[axis])
    nearest = offsets[np.arange(len(places)), np.linalg.norm(offsets, axis=2).argmin(1)]
    reach = np.linalg.norm(nearest, axis=1)
    return reach, nearest / reach[:, None]


def _slope(model: Model, s: Floats, tip: _Crossings) -> Floats:
    """∇s at one crossing. A closed side is a mirror."""
    grid, cells = model.grid, [tip.cell, tip.beyond]
    rises = s[grid.neighbour[cells, 1::2]] - s[grid.neighbour[cells, 0::2]]
    rise = np.array([1 - tip.share, tip.share]) @ rises / 2
    below, here, above = s[[grid.neighbour[tip.cell, 2 * tip.axis], *cells]]
    rise[tip.axis] = above - here + (tip.share - 0.5) * (above - 2 * here + below)
    return np.asarray(rise / grid.distance[tip.cell])


def _rate(model: Model, state: State, course: _Course, tip: _Crossings) -> float:
    """∂s/∂t at one crossing, by the backward difference that the step took."""
    if len(state.times) < 2:
        return np.nan
    cells, weights = np.array([tip.cell, tip.beyond]), np.array([1 - tip.share, tip.share])
    now, *past = (weights @ _logit(model, state, course, n, cells) for n in range(len(state.times)))
    length, reach = backward_difference(state.times[1:], state.time)
    return float((now - past[0] - reach * (past[0] - past[-1])) / length)
