"""A state in a window that has moved on by whole cells.

Every instant that the time scheme remembers moves alike, so the steps go on at their order.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.nucleation import hazard
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.mass_balance import balance_alone

_ANYWHERE = 1e-6  # the weight of a cell with no melt, against one that is all melt


def places(part: Part, axis: int) -> Ints:
    """Each of a part's cells' index along an axis of the domain."""
    shape = [-1 if own == axis else 1 for own in range(len(part.shape))]
    return np.broadcast_to(part.indices[axis].reshape(shape), part.shape).ravel()


def shifted(model: Model, state: State, axis: int, cells: int) -> State:
    """The state so many `cells` further on, to which the model moves too."""
    part, domain, (ledger,) = model.part, model.problem.domain, state.ledger
    place, box = places(part, axis), list(part.indices)
    box[axis] = np.minimum(box[axis] + cells, domain.cells[axis] - 1)
    fresh = place + cells >= domain.cells[axis]

    def moved(values: np.ndarray) -> np.ndarray:
        """Values (cells, ...), with the last layer's in the fresh cells."""
        return part.fetch(part.inside(values), box).reshape(values.shape)

    def each_moved(values: Floats) -> Floats:
        return np.array([moved(own) for own in values]).reshape(values.shape)

    points, way = state.points.copy(), cells * domain.spacing[axis]
    leaving = points[:0]
    if len(points):
        points["position"][:, axis] -= way
        gone = points["position"][:, axis] < 0
        points, leaving = points[~gone], points[gone]
    h, x = _leaving(model, state, place < cells, leaving)
    offset = state.offset + cells * (np.arange(len(state.offset)) == axis)
    model.use_offset(offset)

    layout, phi, shift = _fields(model, state, moved, fresh)
    new = replace(
        state,
        layout=layout,
        phi=phi,
        shift=shift,
        mu=each_moved(state.mu),
        x=each_moved(state.x),
        hold=moved(state.hold) * ~fresh,
        points=points,
        sites=each_moved(state.sites),
        offset=offset,
        ledger=state.ledger.copy(),
    )
    new.x[:, fresh], melt = ledger["melt"], int(model.constants.grain_phase[ledger["grain"]])
    for mu, time in zip(new.mu, new.times, strict=True):
        kelvin = model.temperature_in(fresh, time)
        mu[fresh] = balance_alone(model.chemistry, melt, mu[fresh], ledger["melt"], kelvin)
        part.refresh(mu)
    if len(new.sites):
        new.sites[:, fresh] = hazard.fresh_sites(model, np.flatnonzero(fresh).astype(np.int32))
    _close_back(model, new, place == 0, melt, x[0] - x[1])

    share = cells / domain.cells[axis]
    new.ledger["passed"] += x[0] - share * ledger["melt"]
    new.ledger["behind_h"], new.ledger["behind_x"] = h / share, x[0] / share
    return new


def _leaving(model: Model, state: State, cells: Flags, points: np.ndarray) -> tuple[Floats, Floats]:
    """The h (phases,) and X (instants, m) that some cells and points add to the window's means."""
    share, ranks = model.grid.share[cells], model.part.ranks
    h = ranks.sum(share @ _phase_fractions(model, state)[cells])
    x = ranks.sum(np.einsum("c,ncm->nm", share, state.x[:, cells]))
    if len(points):
        volume = points["volume"][:, 0] / model.problem.domain.volume
        gained, lost = (np.bincount(points[own], volume, model.phases) for own in ("phase", "host"))
        h, x = h + gained - lost, x + points["content"].sum(0) / model.problem.domain.volume
    return h, x


def _fields(
    model: Model, state: State, moved: Callable[[np.ndarray], np.ndarray], fresh: Flags
) -> tuple[FieldLayout, Floats, Floats]:
    """Each cell's entries travel as one row. A fresh cell has the last layer's, as pure melt."""
    old, instants = state.layout, len(state.times)
    counts = np.diff(old.start)
    by_entry = np.column_stack([old.grain, state.phi, state.shift])
    rows = np.zeros((len(counts), model.part.ranks.max(counts.max()), by_entry.shape[1]))
    rows[old.cell, np.arange(len(old.cell)) - old.start[old.cell]] = by_entry
    counts = moved(counts)
    by_entry = moved(rows)[np.arange(rows.shape[1]) < counts[:, None]]
    start = np.append(0, np.cumsum(counts)).astype(np.int32)
    layout = narrow_band.link(start, by_entry[:, 0].astype(np.int32), model.grid.neighbour)
    phi, shift = by_entry[:, 1 : 1 + instants].copy(), by_entry[:, 1 + instants :].copy()
    new = fresh[layout.cell]
    phi[new] = (layout.grain[new] == state.ledger["grain"])[:, None]
    return layout, phi, shift


def _close_back(model: Model, state: State, back: Flags, melt: int, crossed: Floats) -> None:
    """Take out of the instant before, in place, the solute (m,) that `crossed` the new back side.

    Backward differences carry a part of the last step's flux into the next, but that side is shut.
    """
    weight = back * (_phase_fractions(model, state)[:, melt] + _ANYWHERE)
    weight /= model.part.ranks.sum(weight @ model.grid.share)
    state.x[1] -= np.outer(weight, crossed)


def _phase_fractions(model: Model, state: State) -> Floats:
    phase = model.constants.grain_phase[state.layout.grain]
    return interpolation.phase_fractions(state.layout, phase, state.phi[:, 0].copy(), model.phases)
