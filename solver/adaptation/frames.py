"""Frames are on the problem's own equal cells, whatever cells the run has."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pfpipe.precompute.table.labelled import Labelled, Variable
from pfpipe.precompute.table.protocol import Temperature, of_rows
from pfpipe.solver.adaptation.cells import cells_around
from pfpipe.solver.adaptation.remeshing import restore_total
from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import SetupError
from pfpipe.solver.initial.from_frame import NOT_THIS_DOMAIN
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.mesh.graded import GradedDomain, Transfer, shells
from pfpipe.solver.parallel.decomposition import Block
from pfpipe.solver.physics.interpolation import mixture
from pfpipe.solver.problem import Problem
from pfpipe.solver.temperature import TemperatureField, temperature_at
from pfpipe.solver.thermodynamics.mass_balance import balance
from pfpipe.solver.thermodynamics.properties import Chemistry

if TYPE_CHECKING:
    import xarray as xr

_ASTRAY = 0.02  # of a phase's amount, by which its sharp layers may miss it
_GONE = 1e-3  # of a cell: less is what a vanished layer leaves
_STIFF = 1e-3  # of the largest χ: a cell with less cannot hold a surplus
_MOST_SHARE = 2.0  # or a cell's last sliver of a phase could be drained


def on_equal_cells(frame: Labelled, graded: Domain, equal: Domain) -> Labelled:
    """Each field's mean over each cell, so that all amounts are kept. Displacement is no amount."""
    (axis,), transfer = frame["grain"].dims, Transfer(graded, equal)
    holder = np.searchsorted(graded.edges(0), equal.centres(0)) - 1
    centres = Variable(axis, equal.centres(0), frame[axis].attrs)
    result = Labelled(dict(frame.data_vars), frame.coords | {axis: centres})
    for name, field in frame.data_vars.items():
        if name == "displacement":
            values = _interpolated(field.values, graded.centres(0), equal.centres(0))
            result.data_vars[name] = Variable(field.dims, values, field.attrs)
        elif axis in field.dims:
            values = field.values[holder] if name == "grain" else transfer(field.values.T).T
            result.data_vars[name] = Variable(field.dims, values, field.attrs)
    result["grain"].attrs["domain_cells"] = [equal.count]
    # The limit on the slopes is not linear, so what should add up is made to.
    h, x = result["phase_fraction"].values, result["mole_fraction"].values
    h[:] = h.clip(0) / h.clip(0).sum(0)
    x[-1] = 1 - x[:-1].sum(0)
    result["phi"].values = np.sqrt(h * transfer((frame["phi"].values ** 2).sum(0)))
    return result


def _interpolated(values: Floats, places: Floats, wanted: Floats) -> Floats:
    """Values (..., places) on straight lines, which go on beyond the first and the last place."""
    low = np.searchsorted(places[1:-1], wanted)
    high = np.minimum(low + 1, len(places) - 1)
    along = (wanted - places[low]) / np.where(high > low, places[high] - places[low], np.inf)
    return np.asarray(values[..., low] + along * (values[..., high] - values[..., low]))


def balance_potentials(frame: Labelled, chemistry: Chemistry, kelvin: Temperature) -> None:
    """Where μ is steep across an interface, its mean over a cell is not that of the cell's X."""
    h, x, mu = (
        frame[name].values.T for name in ("phase_fraction", "mole_fraction", "diffusion_potential")
    )
    mixed = np.flatnonzero(h.max(1) < 1 - _GONE)
    cell, phase = (index.astype(np.int32) for index in np.nonzero(h[mixed] > _GONE**3))
    start = np.searchsorted(cell, np.arange(len(mixed) + 1)).astype(np.int32)
    layout, shares = FieldLayout(start, cell, phase, cell[:, None]), h[mixed[cell], phase]
    kelvin = of_rows(kelvin, mixed)

    def missed(potentials: Floats) -> Floats:
        own = chemistry.evaluate(phase, potentials[cell], of_rows(kelvin, cell)).x
        return np.asarray(np.abs(mixture(layout, shares, own) - x[mixed, :-1]).max(1))

    if len(mixed) and (before := missed(mu[mixed, :-1])).max() > _GONE:
        found = balance(chemistry, layout, phase, shares, mu[mixed, :-1], x[mixed, :-1], kelvin)
        better = (before > _GONE) & (missed(found) < _GONE * before)
        mu[mixed[better], :-1] = found[better]


def on_graded_cells(
    frame: xr.Dataset, problem: Problem, chemistry: Chemistry
) -> tuple[GradedDomain, xr.Dataset]:
    """Cells that suit an earlier run's frame, and the frame on them at the problem's width."""
    facts, (axis, *others) = frame["grain"].attrs, frame["grain"].dims
    old = Domain(facts["domain_shape"], problem.domain.size, frame["grain"].shape)
    same = old.shape == problem.domain.shape and not others
    if not (same and np.isclose(np.max(facts["domain_size"]), old.size[0], atol=0)):
        raise SetupError(NOT_THIS_DOMAIN.format(" × ".join(map(str, old.cells))))
    frame = frame.compute()
    h, x, mu = (
        frame[name].transpose(axis, ...).to_numpy()
        for name in ("phase_fraction", "mole_fraction", "diffusion_potential")
    )
    fronts, grains = _layers(old, h, frame["grain"].to_numpy(), frame["grain_phase"].to_numpy())
    _check_layers(old, h, fronts, frame["grain_phase"].to_numpy()[grains], frame["phase"])
    new = cells_around(problem, fronts, old, x[:, :-1])
    layer = np.searchsorted(fronts, new.centres(0))
    ends = np.array([-np.inf, *fronts, np.inf])[:, None]
    inside = np.minimum(new.centres(0) - ends[:-1], ends[1:] - new.centres(0))
    fields = (1 + np.tanh(2 * inside / problem.interface.width)) / 2
    squares = np.zeros((new.count, h.shape[1]))
    for phase, field in zip(frame["grain_phase"].to_numpy()[grains], fields, strict=True):
        squares[:, int(phase)] += field**2
    h_new = squares / squares.sum(1, keepdims=True)

    names, transfer = [phase.name for phase in problem.phases], Transfer(old, new)
    kelvin = TemperatureField(problem, Block(old)).in_cells(temperature_at(problem, 0.0))
    own, chi = np.zeros((2, *h.shape, x.shape[1] - 1))
    for index, name in enumerate(frame["phase"].to_numpy()):
        if name in names and x.shape[1] == len(chemistry.components):  # painting refuses others
            found = chemistry.at(names.index(name), mu[:, :-1], kelvin)
            own[:, index], chi[:, index] = found.x, np.einsum("cii->ci", found.chi).clip(0)
    own += _shares(h, chi) * (x[:, :-1] - np.einsum("cp,cpm->cm", h, own))[:, None]
    x_new = np.einsum("cp,cpm->cm", h_new, transfer(own))
    capacity = np.einsum("cp,pm->cm", h_new, (h[:, :, None] * chi).max(0))
    restore_total(old, x[:, :-1], new, x_new, h_new, capacity / (capacity.max(0) + 1e-300))
    values = {
        "phi": (("phase", axis), np.sqrt(squares.T)),
        "mole_fraction": (("component", axis), np.vstack([x_new.T, 1 - x_new.sum(1)])),
        "diffusion_potential": (("component", axis), transfer(mu).T),
        "grain": (axis, grains[layer]),
        "grain_phi": (axis, fields.max(0)),
    }
    return new, frame.drop_dims([axis]).assign(values).assign_coords({axis: new.centres(0)})


def _shares(h: Floats, chi: Floats) -> Floats:
    """How much of a cell's change in X each phase has (cells, phases, m). A compound takes none."""
    mixed = np.einsum("cp,cpm->cm", h, chi)
    shares = chi / (mixed + _STIFF * mixed.max(0) + 1e-300)[:, None]
    return np.where(h[:, :, None] > 1 - _GONE**3, 1.0, shares.clip(max=_MOST_SHARE))


def _layers(
    domain: Domain, h: Floats, grain: np.ndarray, grain_phase: np.ndarray
) -> tuple[Floats, np.ndarray]:
    """The fronts at which sharp layers would hold as much of each phase, and the layers' grains."""
    edges, power = domain.edges(0), domain.volume_power
    above = np.flatnonzero(np.diff(grain)) + 1
    starts = np.array([0, *above, len(grain)])
    middles = np.array([0, *(starts[1:-2] + starts[2:-1]) // 2, len(grain)])
    grains, volume, fronts = grain[starts[:-1]].astype(np.int32), shells(edges, power)[0], []
    for n, cell in enumerate(above):
        low, high = (int(phase) for phase in grain_phase[grains[n : n + 2]])
        span = slice(middles[n], middles[n + 1])
        below = edges[span.start] ** power + power * volume[span] @ h[span, low]
        fronts.append(edges[cell] if low == high else below ** (1 / power))
    return np.array(fronts), grains


def _check_layers(
    domain: Domain, h: Floats, fronts: Floats, phases: np.ndarray, names: xr.DataArray
) -> None:
    """A graded run may have had a layer that falls between the centres of its frames' cells."""
    edges, power = domain.edges(0), domain.volume_power
    layers = shells(np.array([0, *fronts, edges[-1]]), power)[0]
    found = np.bincount(phases.astype(int), layers, h.shape[1])
    amount = shells(edges, power)[0] @ h
    for phase in np.flatnonzero((np.abs(found - amount) > _ASTRAY * amount) & (h.max(0) > _GONE)):
        if h[:, phase].max() < 1 - _GONE:
            raise SetupError(
                f"initial[0].run: that run's {names.to_numpy()[phase]} is too thin for the "
                f"{domain.count:,} cells of its frames. Repeat it with domain.graded = true and "
                f"domain.cells = {np.ceil(4 / h[:, phase].sum()) * domain.count:.0f}."
            )
