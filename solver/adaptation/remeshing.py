"""A state on other cells, with the same fields and the same amount of every solute.

    X = Σ h X^θ

Each phase's own X^θ is carried over, and not their mixture, so a compound stays at its composition
and a dilute phase does not go below zero.
"""

from dataclasses import replace

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.mesh.graded import Transfer, shells
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State

_TRACE = 1e-9  # keeps the logit of φ finite


def remeshed(model: Model, state: State, new: Domain) -> State:
    """A state of the model, on the cells of `new`."""
    old, grain_phase = model.problem.domain, model.constants.grain_phase
    transfer = Transfer(old, new)
    layout, phi, shift = _fields(old, state, new)
    phase_before, phase = grain_phase[state.layout.grain], grain_phase[layout.grain]
    x = np.empty((len(state.x), new.count, state.x.shape[2]))
    for n in range(len(x)):
        mu = state.mu[n][state.layout.cell] - (state.shift if state.shift.size else 0)
        kelvin = model.temperature_in(state.layout.cell, state.times[n])
        own = model.chemistry.evaluate(phase_before, mu, kelvin).x
        h = interpolation.fractions(state.layout, state.phi[:, n].copy())
        own += (state.x[n] - interpolation.mixture(state.layout, h, own))[state.layout.cell]
        by_phase = np.zeros((old.count, model.phases, own.shape[1]))
        for index in np.unique(phase_before):
            entries = phase_before == index
            by_phase[:, index] = _between(old, state.layout.cell[entries], own[entries], old)
        h_new = interpolation.phase_fractions(layout, phase, phi[:, n].copy(), model.phases)
        x[n] = np.einsum("cp,cpm->cm", h_new, transfer(by_phase))
        restore_total(old, state.x[n], new, x[n], h_new)
    mu = np.array([transfer(own) for own in state.mu])
    hold = np.zeros(new.count)
    if len(state.hold):
        np.maximum.at(hold, np.searchsorted(new.edges(0), old.centres(0)) - 1, state.hold)
    return replace(state, layout=layout, phi=phi, mu=mu, x=x, shift=shift, hold=hold)


def restore_total(
    old: Domain, before: Floats, new: Domain, x: Floats, h: Floats, capacity: Floats | float = 1.0
) -> None:
    """Give `x` (cells, m) the totals of `before`, in place, where interfaces can take that up."""
    volumes = [shells(domain.edges(0), domain.volume_power)[0] for domain in (old, new)]
    room = ((h * (1 - h)).sum(1) + 1e-30)[:, None] * (capacity * np.abs(x * (1 - x)) + 1e-30)
    x += room * (volumes[0] @ before - volumes[1] @ x) / (volumes[1] @ room)


def _fields(old: Domain, state: State, new: Domain) -> tuple[FieldLayout, Floats, Floats]:
    """A field's logit is linear across an interface."""
    before, parts = state.layout, []
    inside = state.phi.clip(0, 1)
    logit = np.log((inside + _TRACE) / (1 + _TRACE - inside))
    values = np.column_stack([logit, state.phi - inside, state.shift])
    holder = np.searchsorted(old.edges(0), new.centres(0)) - 1
    for grain in np.unique(before.grain):
        entries = before.grain == grain
        cells = np.flatnonzero(np.isin(holder, before.cell[entries]))
        own = _between(old, before.cell[entries], values[entries], new)[cells]
        parts.append((cells, np.full(len(cells), grain, np.int32), own))
    cell, grains, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(cell, kind="stable")
    start = np.searchsorted(cell[order], np.arange(new.count + 1)).astype(np.int32)
    logit, beyond, shift = np.split(values[order], len(state.times) * np.array([1, 2]), axis=1)
    phi = ((1 + 2 * _TRACE) / (1 + np.exp(-logit)) - _TRACE).clip(0, 1) + beyond
    layout = narrow_band.link(start, grains[order], Part(new).neighbours())
    narrow_band.fill_bulk(layout, phi)
    return layout, phi, np.ascontiguousarray(shift)


def _between(old: Domain, cells: Ints, values: Floats, new: Domain) -> Floats:
    """Values (cells, columns) in some old cells, interpolated to all of the new."""
    known, wanted = old.centres(0)[cells], new.centres(0)
    period = old.size[0] if old.periodic else None
    return np.column_stack([np.interp(wanted, known, own, period=period) for own in values.T])
