"""A point that has grown becomes a field, and a field that has shrunk becomes a point.

Either way the cells' X changes by Σ δh X(μ), and the point's content by the opposite. The earlier
instants are changed too, so the steps go on at their order.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pfpipe.solver.analysis.labelling import named_pieces
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.deferred import brentq
from pfpipe.solver.initial.geometry import Canvas
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.nucleation import classical, footprints
from pfpipe.solver.nucleation.exchange import host_properties, slowness
from pfpipe.solver.nucleation.inclusions import feel_stress
from pfpipe.solver.nucleation.points import Points, area_of, no_points, radii, volume_of
from pfpipe.solver.nucleation.sites import pair_energy
from pfpipe.solver.physics import interpolation
from pfpipe.solver.problem import liquids
from pfpipe.solver.state import Model, State

# Radii in widths. A field errs by a few percent at the first, and the gap keeps it from going back.
RESOLVED, UNRESOLVED = 2.0, 1.3
_SOON = 0.85  # of that radius: such points go with the first, so that the steps are upset once
_TOUCHING = 0.1  # of a footprint, in a field of the point's own phase
_HEMMED = 0.06  # of the melt within a width: the most that a point takes of it beside a solid
_TAIL = 1.7  # widths, at which φ is 1e-3
_PARTITIONED = 0.02  # the ΔX from which a field is sized by its solute, and not by its volume
_OLD = 1e30  # s: the age of a point whose cloud of solute the cells have already
_ALONE = 0.02  # the φ of other grains round a field that may become a point


class _Window:
    """The entries of the cells near a place, with one for `grain` in each."""

    def __init__(
        self, model: Model, state: State, canvas: Canvas, ball: tuple[Floats, float], grain: int
    ) -> None:
        self._model, self._state, (centre, reach), layout = model, state, ball, state.layout
        cells = np.sort(canvas.near(centre, reach))
        offset = canvas.nearest_image(canvas.points[cells] - centre)
        inside = np.linalg.norm(offset, axis=1) <= reach
        self._cells, offset = cells[inside], offset[inside]
        marked = np.zeros(model.part.count, bool)
        marked[self._cells] = True
        self._old = marked[layout.cell]
        lacking = np.setdiff1d(self._cells, layout.cell[self._old & (layout.grain == grain)])
        self.cell = np.append(layout.cell[self._old], lacking).astype(np.int32)
        self.grain = np.append(layout.grain[self._old], np.full(len(lacking), grain, np.int32))
        self.phi, self._shift = (
            np.pad(values[self._old], ((0, len(lacking)), (0, 0)))
            for values in (state.phi, state.shift)
        )
        self._row = np.searchsorted(self._cells, self.cell)
        self.offset, self.own = offset[self._row], self.grain == grain
        self.distance = np.linalg.norm(self.offset, axis=1)
        self.phase = model.constants.grain_phase[self.grain]
        mu = state.mu[0][self.cell] - (self._shift if state.shift.size else 0)
        self.x = model.chemistry.evaluate(
            self.phase, mu, model.temperature_in(self.cell, state.time)
        ).x

    def by_cell(self, values: Floats) -> Floats:
        """For each entry, the sum of some values over its cell."""
        return np.asarray(np.bincount(self._row, values, len(self._cells))[self._row], float)

    def fractions(self, phi: Floats) -> Floats:
        """h of one instant's fields."""
        return phi**2 / self.by_cell(phi**2)

    def total(self, values: Floats) -> Floats:
        """The integral of values (entries, ...) over all ranks."""
        volumes = self._model.grid.share[self.cell] * self._model.problem.domain.volume
        return np.asarray(self._model.part.ranks.sum(volumes @ values))

    def repainted(self, phi: Floats) -> tuple[State, Floats]:
        """The state with these fields (entries, instants), and what its cells gained (2, m)."""
        state, old, x, gains = self._state, ~self._old, self._state.x.copy(), []
        for n, own in enumerate(x):
            gain = (self.fractions(phi[:, n]) - self.fractions(self.phi[:, n]))[:, None] * self.x
            np.add.at(own, self.cell, gain)
            gains.append(self.total(gain))
        kept = phi.any(1)

        def joined(before: np.ndarray, after: np.ndarray) -> np.ndarray:
            return np.concatenate([before[old], after[kept]])

        cell, grain = joined(state.layout.cell, self.cell), joined(state.layout.grain, self.grain)
        phi, shift = joined(state.phi, phi), joined(state.shift, self._shift)
        order = np.argsort(cell.astype(np.int64) * (grain.max() + 1) + grain, kind="stable")
        start = np.searchsorted(cell[order], np.arange(len(x[0]) + 1)).astype(np.int32)
        layout = narrow_band.link(start, grain[order], self._model.grid.neighbour)
        return replace(state, layout=layout, phi=phi[order], shift=shift[order], x=x), np.array(
            gains
        )


def ripe(model: Model, state: State) -> Ints:
    """The points that are to become fields: those large enough, and those that a field reaches.

    A point goes on displacing its host wherever it lies. So one in a melt must not outgrow the last
    of that, as a second solid would.
    """
    points, layout, width = state.points, state.layout, model.wells.width
    radius, phase = radii(points), model.constants.grain_phase[layout.grain]
    large = radius > RESOLVED * width
    large |= large.any() & (radius > _SOON * RESOLVED * width) & (points["speed"] > 0)
    molten = liquids(model.problem)[points["host"]]
    if molten.any() or model.part.ranks.any(np.isin(phase, np.unique(points["phase"])).any()):
        h = interpolation.phase_fractions(layout, phase, state.phi[:, 0].copy(), model.phases)
        large |= _share_around(model, h, points, radius, "phase") > _TOUCHING
        if molten.any():
            melt = _share_around(model, h, points, np.maximum(radius, width), "host")
            taken = (radius / width) ** model.problem.domain.dimension
            large |= molten & (melt < 1 - _TOUCHING) & (taken > _HEMMED * melt)
    return np.flatnonzero(large).astype(np.int32)


def _share_around(model: Model, h: Floats, points: Points, reach: Floats, which: str) -> Floats:
    """The mean h of each point's "phase" or "host" in a ball round it."""
    cells = footprints.cover(model.part, points["position"], reach)
    amounts = model.part.ranks.sum(cells.matrix(np.ones(len(cells.cell))) @ h)
    return np.asarray(amounts[np.arange(len(points)), points[which]] / amounts.sum(1))


def as_field(model: Model, state: State, canvas: Canvas, point: Points) -> tuple[State, Floats]:
    """The state with one point painted, and the solute (2, m) that the field does not hold."""
    (own,), (radius,), width = point, radii(point), model.wells.width
    grain = _grain_for(model, state, canvas, point)
    jump = own["content"][0] / own["volume"][0]
    largest = radius + width / 2

    def fields(at: float, instant: int) -> Floats:
        new = (1 + np.tanh(2 * (at - window.distance) / width)) / 2
        return window.phi[:, instant] * (1 - new) + new * window.own

    def surplus(at: float) -> float:
        gained = window.fractions(fields(at, 0)) - window.fractions(window.phi[:, 0])
        by_solute = np.abs(jump).max() > _PARTITIONED
        worth = window.x @ jump / (jump @ jump) if by_solute else window.phase == own["phase"]
        return float(window.total(gained * worth) - own["volume"][0])

    for _ in range(5):  # a side or another field may leave it less room
        window = _Window(model, state, canvas, (own["position"], largest + _TAIL * width), grain)
        if fits := surplus(largest) > 0:
            break
        largest, tried = 1.25 * largest, largest
    at = brentq(surplus, -8 * width, largest, xtol=1e-7 * width) if fits else tried
    earlier = (at - own["speed"] * (state.time - state.times)).clip(at - width / 2, at + width / 2)
    earlier = earlier if radius > UNRESOLVED * width else np.full(len(earlier), at)
    state, gained = window.repainted(np.transpose([fields(r, n) for n, r in enumerate(earlier)]))
    return state, own["content"] - gained


def _grain_for(model: Model, state: State, canvas: Canvas, point: Points) -> int:
    """The grain of a point's variant, which is made if need be; or the one that swallows it."""
    (own,), (radius,), constants = point, radii(point), model.constants
    kin = constants.grain_phase == own["phase"]
    if radius < UNRESOLVED * model.wells.width:
        window = _Window(model, state, canvas, (own["position"], radius + model.wells.width), 0)
        amounts = np.bincount(
            window.grain, model.grid.share[window.cell] * window.phi[:, 0], len(kin)
        )
        if (amounts := model.part.ranks.sum(amounts) * kin).any():
            return int(amounts.argmax())
    alike = np.flatnonzero(
        kin & (np.abs(constants.grain_rotation - own["rotation"]) < 1e-9).all((1, 2))
    )
    if (lacking := own["variant"] + 1 - len(alike)) <= 0:
        return int(alike[own["variant"]])
    model.constants = constants.with_grains([own["phase"]] * lacking, [own["rotation"]] * lacking)
    return len(model.constants.grain_phase) - 1


def shrunken(model: Model, state: State, phases: list[int]) -> Iterator[tuple[int, Floats]]:
    """The grain of each piece of these phases that is too small for a field, and a place in it."""
    domain, layout, part = model.problem.domain, state.layout, model.part
    watched = np.isin(model.constants.grain_phase, phases)
    if not part.ranks.any(watched[layout.grain].any()):
        return
    grain = layout.grain[interpolation.dominant(layout, state.phi[:, 0].copy())]
    grain = np.where(watched[grain], grain, -1)
    grains, shares, cells = named_pieces(part, grain, model.grid.volume, model.grid.neighbour)
    limit = volume_of(np.array(UNRESOLVED * model.wells.width), domain.dimension) / domain.volume
    own = zip(cells[shares < limit].tolist(), grains[shares < limit].tolist(), strict=True)
    for cell, grain_number in sorted(
        one for found in part.ranks.gather(list(own)) for one in found
    ):
        yield grain_number, domain.points([[at] for at in np.unravel_index(cell, domain.cells)])[0]


def as_point(model: Model, state: State, canvas: Canvas, grain: int, centre: Floats) -> State:
    """The state with a small piece of a grain as a point, if it shrinks alone in one other."""
    problem, width, ranks = model.problem, model.wells.width, model.part.ranks
    dimension, reach = problem.domain.dimension, (UNRESOLVED + _TAIL + 0.3) * width
    for _ in range(4):
        window = _Window(model, state, canvas, (centre, reach), grain)
        h = np.array([window.fractions(window.phi[:, n]) * window.own for n in (0, 1)])
        if not (volume := window.total(h.T))[0] > 0:
            return state
        centre = centre + window.total(h[0][:, None] * window.offset) / volume[0]
    grains = len(model.constants.grain_phase)
    others = np.bincount(window.grain, model.grid.share[window.cell] * window.phi[:, 0], grains)
    host = int((ranks.sum(others) * (np.arange(grains) != grain)).argmax())
    strange = np.where(window.own, window.distance > reach - width / 2, window.grain != host)
    phase, host_phase = model.constants.grain_phase[[grain, host]]
    crowded = ranks.any((window.phi[strange, 0] > _ALONE).any())
    if crowded or phase == host_phase or volume[0] > volume[1]:
        return state

    mu = window.total(h[0][:, None] * state.mu[0][window.cell]) / volume[0]
    window = _Window(model, state, canvas, (centre, reach), host)
    rest = np.where((window.grain == grain)[:, None], 0.0, window.phi)
    for n, column in enumerate(rest.T):
        column += window.own * window.by_cell(window.phi[:, n] - column)
    state, gained = window.repainted(rest)
    point = no_points(1, dimension, len(mu))
    size = np.array(problem.domain.size)
    wraps = np.isin(range(dimension), problem.domain.periodic)
    point["position"] = np.where(wraps, centre % size, centre.clip(0, size))
    point["phase"], point["host"], point["mu"] = phase, host_phase, mu
    point["volume"], point["content"] = volume, -gained
    point["rotation"] = rotation = model.constants.grain_rotation[grain]
    alike = (np.abs(model.constants.grain_rotation[:grain] - rotation) < 1e-9).all((1, 2))
    point["variant"] = (alike & (model.constants.grain_phase[:grain] == phase)).sum()
    lost = (volume[1] - volume[0]) / (state.time - state.times[1])
    point["speed"], point["energy"] = (
        -lost / area_of(radii(point), dimension),
        pair_energy(problem, problem.phases[phase].name, problem.phases[host_phase].name),
    )
    return replace(state, points=np.concatenate([state.points, adopted(model, state, point)]))


def adopted(model: Model, state: State, points: Points) -> Points:
    """Points that were a field or an earlier run's, with the law that explains their speed."""
    problem, radius, mu = model.problem, radii(points), points["mu"].copy()
    phase, host = (points[name].astype(np.int32) for name in ("phase", "host"))
    jump, onsager, chi = host_properties(
        model, phase, host, mu, model.temperature_of(points["position"], state.time)
    )
    points["friction"] = classical.diffusive_friction(jump, onsager, problem.molar_volume)
    points["slowness"], points["age"] = slowness(jump, onsager, chi), _OLD
    points["drive"] = (problem.domain.dimension - 1) * points["energy"] / radius
    points["drive"] += points["speed"] * (
        radius * points["friction"] + model.wells.drag[phase, host]
    )
    feel_stress(model, state, points, points.copy(), np.zeros((model.part.count, 6)))
    return points
