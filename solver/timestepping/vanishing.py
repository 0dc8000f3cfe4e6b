"""The last steps of a particle that is one of many, taken from its course so far.

    V^p falls linearly in time, with p and the end from the volume V at the last three instants

A particle's radius goes to zero as a root of the time that is left, which no polynomial follows.
To solve for that takes some twenty short steps of the whole box, for every particle. So once its
end is a few steps away its profile is only shifted inwards, by as much as gives it that volume.
Its solute is conserved as ever.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.jit import kernel
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.mesh.field_layout import ABSENT, FieldLayout
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model

_STEPS_LEFT = 3.0  # with more, a step can follow the particle
_PEAK = 0.05, 0.999  # the field in the middle of one. The second is a radius of 2.2 widths
_LEAST_RADIUS, _MARGIN = 0.5, 1.1  # in widths. Its field ends that far beyond its radius
_TAIL, _GIVEN = 0.004, 0.05  # its field is predicted above the first, and given above the second
_APART = 0.3  # the most that its field is at that distance, and a third grain's where it is given
_POWERS = 1.0, 4.0  # of the radius, that may fall linearly: from a mobility to ripening in space
_GONE = 0.02  # of the volume now
_BISECTIONS = 20


class Vanishing(NamedTuple):
    """The `cells` whose fields are given, and what is added to the course of some `entries`."""

    cells: Ints = np.empty(0, np.int32)
    entries: Ints = np.empty(0, np.int32)
    change: Floats = np.empty(0)
    anywhere: bool = False  # on this rank or another

    def impose(self, layout: FieldLayout, course: Floats, *others: Floats) -> None:
        """Change the fields' course, and make some other values by entry follow it there."""
        if len(self.entries):
            np.add.at(course, self.entries, self.change)
            changed = np.isin(layout.cell, layout.cell[self.entries], kind="table")
            for fields in course, *others:
                fields[changed] = course[changed].clip(0)


class _Particle(NamedTuple):
    """In this part: its entries, and the host's in the same cells. Then what all ranks share."""

    grain: int
    own: Ints
    host: Ints
    volume: float
    left: float
    power: float


def vanishing(
    model: Model,
    layout: FieldLayout,
    history: Floats,
    course: Floats,
    times: Floats,
    share: float,
) -> Vanishing:
    """For the step to `times[0]`, from the fields (entries, instants) at the other `times`.

    All such particles together hold at most the `share` of their phase.
    """
    domain = model.problem.domain
    if domain.shape != "box" or domain.dimension == 1 or len(times) < 4:
        return Vanishing()
    step = times[0] - times[1]
    found = (
        _particle(model, layout, history, times[1:], *peak)
        for peak in _peaks(model, layout, history, times)
    )
    ending = [one for one in found if one is not None and one.left < _STEPS_LEFT * step]
    if not (ending := _few_enough(model, layout, history, ending, share)):
        return Vanishing()
    entries, changes = [], []
    for one in ending:
        kept = max(1 - step / one.left, 0.0) ** (1 / one.power)
        change = _shrunk(model, layout, history[:, 0], one, kept) - course[one.own]
        entries += [one.own, one.host]
        changes += [change, -change]
    own = np.concatenate([one.own for one in ending])
    cells = layout.cell[own[history[own, 0] > _GIVEN]]
    return Vanishing(cells, np.concatenate(entries), np.concatenate(changes), True)


def _peaks(
    model: Model, layout: FieldLayout, history: Floats, times: Floats
) -> list[tuple[int, int, float]]:
    """The grain, the middle's number and the reach (m) of each piece that shrinks fast enough."""
    domain, part = model.problem.domain, model.part
    soon = _POWERS[1] * _STEPS_LEFT * (times[0] - times[1]) / (times[1] - times[2])
    entries = np.concatenate(spread(_falling_peaks, len(history), layout.across, history, soon))
    entries = entries[part.owned[layout.cell[entries]]]
    # Rounding must not choose among equal cells, or ranks would differ.
    own = -history[entries, 0].round(6), part.numbers(layout.cell[entries]), layout.grain[entries]
    depth, number, grain = np.concatenate(part.ranks.gather(own), axis=1)
    number, grain = number.astype(int), grain.astype(int)
    reach = (_radius(-depth) + _MARGIN) * model.wells.width
    places, peaks = np.unravel_index(number, domain.cells), []
    free = np.ones(len(number), bool)
    for n in np.lexsort((number, depth)):
        if free[n]:
            peaks.append((int(grain[n]), int(number[n]), float(reach[n])))
            apart = np.linalg.norm(_offsets(domain, number[n], places), axis=0)
            free &= (grain != grain[n]) | (apart > reach[n])
    return peaks


def _particle(
    model: Model,
    layout: FieldLayout,
    history: Floats,
    times: Floats,
    grain: int,
    middle: int,
    reach: float,
) -> _Particle | None:
    """The piece round a peak, if it lies by itself in one host, and has been shrinking."""
    part, domain = model.part, model.problem.domain
    offsets = _offsets(domain, middle, part.indices)
    near = np.ix_(*(np.flatnonzero(np.abs(along) <= reach) for along in offsets))
    distance = np.sqrt(sum(along[at] ** 2 for along, at in zip(offsets, near, strict=True))).ravel()
    cells = np.ravel_multi_index(near, part.shape).ravel()[distance <= reach]
    own, host, third, h = _members(layout.start, layout.grain, history, cells, grain)
    rim = distance[distance <= reach] > reach - max(domain.spacing)
    field = np.where(own == ABSENT, 0.0, history[own, 0])
    kept = (field > _TAIL) & (host != ABSENT)
    crowding = max(field[rim].max(initial=0.0), third[field > _GIVEN].max(initial=0.0))
    volumes = part.ranks.sum(model.grid.share[cells] @ h)
    if part.ranks.max(crowding) > _APART or not 0 < volumes[0] < volumes[1] < volumes[2]:
        return None
    volume = float(part.ranks.sum(model.grid.share[cells[kept]] @ h[kept, 0]))
    return _Particle(grain, own[kept], host[kept], volume, *_end(volumes, times, domain.dimension))


def _end(volumes: Floats, times: Floats, dimension: int) -> tuple[float, float]:
    """The time that is left, and the power p."""
    low, high = np.divide(_POWERS, dimension)
    for _ in range(_BISECTIONS):
        power = (low + high) / 2
        later, earlier = -np.diff((volumes / volumes[0]) ** power) / np.diff(times)
        low, high = (power, high) if later > earlier else (low, power)
    return 1 / later, power


def _few_enough(
    model: Model, layout: FieldLayout, history: Floats, ending: list[_Particle], share: float
) -> list[_Particle]:
    """The first to go, up to a `share` of their phase, and of all but the largest grain."""
    if not ending:
        return []
    phase = model.constants.grain_phase
    h = interpolation.fractions(layout, history[:, 0].copy()) * model.grid.share[layout.cell]
    grains = model.part.ranks.sum(np.bincount(layout.grain, h, len(phase)))
    room = share * np.minimum(np.bincount(phase, grains), 1 - grains.max())
    taken = []
    for one in sorted(ending, key=lambda one: one.left):
        room[phase[one.grain]] -= one.volume
        if room[phase[one.grain]] >= 0:
            taken.append(one)
    return taken


def _shrunk(model: Model, layout: FieldLayout, phi: Floats, one: _Particle, kept: float) -> Floats:
    """Its field, with ln(φ/φ_host) lowered everywhere alike until the share `kept` is left."""
    if kept < _GONE:
        return np.zeros(len(one.own))
    own, host, share = phi[one.own], phi[one.host], model.grid.share[layout.cell[one.own]]
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        factor = (low + high) / 2
        squares = (factor * own) ** 2
        volume = model.part.ranks.sum(share @ (squares / (squares + host**2)))
        low, high = (factor, high) if volume < kept * one.volume else (low, factor)
    return np.asarray(factor * own * (own + host) / (factor * own + host))


def _offsets(domain: Domain, number: int, indices: Sequence[Any]) -> list[Floats]:
    """The shortest ways from a cell to some indices along each axis, m."""
    offsets = []
    for axis, at in enumerate(np.unravel_index(number, domain.cells)):
        count, cells = domain.cells[axis], indices[axis] - at
        if axis in domain.periodic:
            cells = (cells + count // 2) % count - count // 2
        offsets.append(cells * domain.spacing[axis])
    return offsets


@register_jitable
def _radius(peak: Any) -> Any:
    """In widths, of a round piece with this field in its middle."""
    return np.maximum(np.log(peak / (1 - peak)) / 4, 0.0) + _LEAST_RADIUS


@kernel
def _falling_peaks(first: int, stop: int, across: Ints, history: Floats, soon: float) -> Ints:
    """Entries above all their neighbours, whose radius is below `soon` times its last loss."""
    found, count = np.empty(stop - first, np.int32), 0
    for e in range(first, stop):
        now, before = history[e, 0], history[e, 1]
        if not _PEAK[0] < now < min(before, _PEAK[1]):
            continue
        highest = True
        for side in range(across.shape[1]):
            highest &= across[e, side] == ABSENT or history[across[e, side], 0] <= now + 1e-9
        loss = np.log(before * (1 - now) / (now * max(1 - before, 1e-9))) / 4
        if highest and _radius(now) < soon * loss:
            found[count] = e
            count += 1
    return found[:count]


@kernel
def _members(
    start: Ints, grain: Ints, history: Floats, cells: np.ndarray, wanted: int
) -> tuple[Ints, Ints, Floats, Floats]:
    """In each cell: a grain's entry, the largest other's, the next one's field, and its h."""
    own, host = np.full(len(cells), ABSENT, np.int32), np.full(len(cells), ABSENT, np.int32)
    third, h = np.zeros(len(cells)), np.zeros((len(cells), history.shape[1]))
    for n, c in enumerate(cells):
        for e in range(start[c], start[c + 1]):
            if grain[e] == wanted:
                own[n] = e
            elif host[n] == ABSENT:
                host[n] = e
            else:
                third[n] = max(third[n], min(history[e, 0], history[host[n], 0]))
                if history[e, 0] > history[host[n], 0]:
                    host[n] = e
        for instant in range(history.shape[1] if own[n] != ABSENT else 0):
            norm = 1e-100
            for e in range(start[c], start[c + 1]):
                norm += history[e, instant] ** 2
            h[n, instant] = history[own[n], instant] ** 2 / norm
    return own, host, third, h
