"""Phases whose bulk has left the part of their table that is the database's own.

What counts is the error that this makes in a phase's composition, against how much that
composition varies in the run, and only in more cells than a vanishing particle's last. The range
is judged at the interfaces too, whose potentials set their speed.
"""

import logging
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pfpipe.precompute.table import Status
from pfpipe.precompute.table.protocol import Temperature, of_rows
from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.errors import ConvergenceError, OutOfRange
from pfpipe.solver.initial.geometry import ball_volume
from pfpipe.solver.initial.regions import Ball, Layer
from pfpipe.solver.mesh.finite_volume import side_cells
from pfpipe.solver.monitors.bulk_cells import bulk_states, interface_states
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT, beyond_the_trace

_log = logging.getLogger(__name__)

_WIDEN, _WARN, _WRONG = 0.002, 0.02, 0.1  # errors, against the composition's variation
_TAIL = 0.01  # below this mole fraction a solute is ideal, as the extrapolation is
_HALO = 2.0  # widths: the radius within which a vanishing particle drives the potentials
_SHARE = 0.01  # of a phase's cells: what the halos in a crowd may add up to
_FRONT = 0.25  # of a phase's interfaces: more than a vanishing particle's among others
_RISE = 0.25  # RT: the depth at which a branch's extension has lost all likeness to it
_BAND = 2.0  # K, within which a branch is taken to end at the same potentials
_PASSING = 0.02  # of the time gone: a shorter stay past a branch's end leaves no trace in a frame
_EVERY = 5  # steps between looks past a branch's end, and at what the compounds have stored


class _Bulk(NamedTuple):
    """A phase's own cells on this rank, with the potentials and the status there.

    `temperature` is theirs, and `typical` the domain's. The cells may be its `interfaces` instead.
    """

    phase: int
    cells: Ints
    mu: Floats
    status: np.ndarray
    temperature: Temperature
    typical: float
    interfaces: bool = False


def _isotherms(temperature: Temperature) -> Iterator[tuple[Any, float]]:
    """The rows of a list in bands of temperature, each with its mean."""
    if not isinstance(temperature, np.ndarray):
        yield slice(None), temperature
        return
    band = temperature // _BAND
    for own in np.unique(band):
        yield band == own, float(temperature[band == own].mean())


class TableRangeMonitor:
    """Asks for wider tables, warns once, or stops the run: alike on every rank."""

    def __init__(self, model: Model, widenable: Sequence[bool] = ()) -> None:
        self._model = model
        self._widenable = np.zeros(len(model.chemistry.components) - 1, bool)
        self._widenable[: len(widenable)] = widenable
        self._said: set[tuple[int, str]] = set()
        self._extended_since = np.full(model.phases, np.nan)
        self._added_chi = beyond_the_trace(model.constants.added_chi)

    def look(self, state: State, shown: bool = False) -> None:
        """Check a state before it is kept. Raises OutOfRange or ConvergenceError."""
        model = self._model
        cells, phase, mu = bulk_states(model, state)
        temperature = model.temperature_in(cells, state.time)
        status = model.chemistry.table.status(phase, mu, temperature)
        outside = np.bincount(phase[status != 0], minlength=model.phases)
        odd = np.asarray(model.part.ranks.sum(outside) > 0)
        loose = np.asarray(self._added_chi.any((1, 2)) & (state.steps % _EVERY == 0))
        self._extended_since[~odd] = np.nan
        if shown or state.steps % _EVERY == 0:
            self._look_at_interfaces(state, cells, phase)
        if not (odd | loose).any():
            return
        alloy = model.part.ranks.sum(model.grid.share @ state.x[0])
        for index in np.flatnonzero(odd | loose).tolist():
            own = phase == index
            kelvins = of_rows(temperature, own), model.typical_temperature(state.time)
            bulk = _Bulk(index, cells[own], mu[own], status[own], *kelvins)
            if odd[index]:
                scale = self._variation(bulk, alloy)
                self._judge_range(state.time, bulk, self._past_range(bulk, scale))
                if shown or state.steps % _EVERY == 0:
                    error = self._past_branch(bulk, scale) * self._bearing(bulk.cells)
                    if self._lasts(state, bulk, error) or shown:
                        self._judge_extension(state.time, bulk, error)
            if loose[index]:
                self._judge_added_chi(state.time, bulk, alloy)

    def _look_at_interfaces(self, state: State, filled: Ints, filling: Ints) -> None:
        """But for those of a phase that has all but gone. The bulk's cells and phases are given."""
        model, ranks = self._model, self._model.part.ranks
        cells, phase, mu = interface_states(model, state)
        temperature = model.temperature_in(cells, state.time)
        status = model.chemistry.table.status(phase, mu, temperature)
        beyond = ranks.sum(np.bincount(phase[status < 0], minlength=model.phases))
        if not beyond.any():
            return
        sizes = ranks.sum(np.bincount(filling, self._weights(filled), model.phases))
        lasting = ~np.isin(cells, cells[sizes[phase] <= self._halo()])
        alloy = ranks.sum(model.grid.share @ state.x[0])
        for index in np.flatnonzero(beyond).tolist():
            own = lasting & (phase == index)
            kelvins = of_rows(temperature, own), model.typical_temperature(state.time)
            front = _Bulk(index, cells[own], mu[own], status[own], *kelvins, interfaces=True)
            error = self._past_range(front, self._variation(front, alloy))
            self._judge_range(state.time, front, error)

    def _x(self, bulk: _Bulk, mu: Floats, temperature: Temperature) -> Floats:
        phase = np.full(len(mu), bulk.phase, np.int32)
        return self._model.chemistry.table.evaluate(phase, mu, temperature)[1]

    def _variation(self, bulk: _Bulk, alloy: Floats) -> tuple[Floats, Floats]:
        """How far each mole fraction ranges in a phase, its start included; and the same with
        the least range that is of any account in this alloy added."""
        start = self._x(bulk, self._model.constants.reference_mu[[bulk.phase]], bulk.typical)
        x = np.vstack([self._x(bulk, bulk.mu, bulk.temperature), start])
        span = self._model.part.ranks.max(np.array([x.max(0), -x.min(0)])).sum(0)
        return span, span + 0.1 * np.minimum(alloy, 1 - alloy).clip(0) + 1e-7

    def _past_range(self, bulk: _Bulk, scale: tuple[Floats, Floats]) -> Floats:
        """The error (cells, m) from each axis. Beyond its end χ and L err by about Δμ/RT."""
        bounds, given = self._model.chemistry.table.bounds, self._model.problem.phases[bulk.phase]
        error, outside = np.zeros(bulk.mu.shape), bulk.status < 0
        mu = bulk.mu[outside]
        edge = mu.clip(*bounds.T)
        x, x_edge = (self._x(bulk, at, of_rows(bulk.temperature, outside)) for at in (mu, edge))
        depth = np.abs(mu - edge) / (GAS_CONSTANT * bulk.typical)
        added = np.minimum(np.abs(x - x_edge), scale[0])
        tail = np.where(mu < edge, x_edge, 1 - x_edge) < _TAIL
        # In a dilute tail X is right, and only an L that was tabulated is not.
        tabulated = given.onsager is None and given.diffusivity is None
        error[outside] = added * np.where(tail, tabulated * np.minimum(depth, 1), depth) / scale[1]
        return error

    def _past_branch(self, bulk: _Bulk, scale: tuple[Floats, Floats]) -> Floats:
        """The error (cells,) where the table is extended: a share of X's change in that part."""
        table, thermal = self._model.chemistry.table, GAS_CONSTANT * bulk.typical
        inside = bulk.mu.clip(*table.bounds.T)
        phase = np.full(len(inside), bulk.phase, np.int32)
        status = table.status(phase, inside, bulk.temperature)
        error, extended = np.zeros(len(inside)), status > 0
        if not extended.any():
            return error
        mu, kelvin = bulk.mu[extended], of_rows(bulk.temperature, extended)
        edge = mu.copy()
        for rows, own in _isotherms(kelvin):
            if (ends := table.branch_ends(bulk.phase, mu[rows], own)) is None:
                return np.where(extended, np.inf, 0.0)
            edge[rows] = ends
        depth = np.linalg.norm(mu - edge, axis=1) / (_RISE * thermal)
        added = np.abs(self._x(bulk, mu, kelvin) - self._x(bulk, edge, kelvin))
        error[extended] = depth * (added / scale[1]).max(1)
        return error

    def _bearing(self, cells: Ints) -> Floats | float:
        """The share of a round domain's particle that is left when it has shrunk to each cell."""
        problem, domain = self._model.problem, self._model.problem.domain
        regions = [coat.region for coat in problem.initial if coat.region is not None]
        radii = [own.stop for own in regions if isinstance(own, Layer) and own.start <= 0]
        radii += [own.radius for own in regions if isinstance(own, Ball) and not any(own.centre)]
        if not (domain.is_round and domain.dimension == 1 and radii):
            return 1.0
        return np.minimum(domain.centres(0)[cells] / min(radii), 1) ** domain.volume_power

    def _is_widespread(self, bulk: _Bulk, marked: Flags) -> bool:
        part = self._model.part
        sides = (side_cells(part, side) for side in self._model.problem.reservoirs)
        at_sides = sum(np.isin(bulk.cells[marked], cells).sum() for cells in sides)
        weight = self._weights(bulk.cells)
        count, total, at_sides = part.ranks.sum(np.array([weight @ marked, weight.sum(), at_sides]))
        least = _FRONT * total if bulk.interfaces else max(self._halo(), _SHARE * total)
        return bool(at_sides or count > least)

    def _weights(self, cells: Ints) -> Floats:
        """A graded line is counted in its finest cells."""
        domain = self._model.problem.domain
        if self._model.problem.is_graded:
            return domain.cell_sizes(cells) / domain.cell_size
        return np.ones(len(cells))

    def _halo(self) -> float:
        """The cells in which a vanishing particle drives the potentials."""
        domain, radius = self._model.problem.domain, _HALO * self._model.wells.width
        if len(self._model.constants.grain_phase) == 1:
            return 0.0
        if self._model.problem.is_graded:
            return 2 * radius / domain.cell_size
        if domain.shape == "mesh":  # a graded one has its smaller cells at the interfaces
            cells = radius / np.percentile(domain.cell_sizes(slice(None)), 25)
            along = np.full(
                domain.dimension, min(cells, domain.count ** (1 / domain.dimension) / 4)
            )
        else:
            along = np.minimum(radius / np.array(domain.spacing), np.array(domain.cells) / 4)
        return ball_volume(domain.dimension) * float(along.prod())

    def _lasts(self, state: State, bulk: _Bulk, error: Floats) -> bool:
        """Whether it is more than what the collapse of a particle leaves for a moment."""
        since = self._extended_since
        if self._is_widespread(bulk, error > _WARN):
            since[bulk.phase] = np.fmin(since[bulk.phase], state.times[:2][-1])
        else:
            since[bulk.phase] = np.nan
        return bool(state.time - since[bulk.phase] > _PASSING * state.time)

    def _judge_range(self, time: float, bulk: _Bulk, error: Floats) -> None:
        automatic = (error * self._widenable).max(1) > _WIDEN
        if self._is_widespread(bulk, automatic):
            where = self._describe(time, bulk, error.max(1))
            stop = OutOfRange(f"{where} left the range of the tables.")
            stop.bounds = self._wider(bulk, error[automatic] > _WIDEN, bulk.mu[automatic]).tolist()
            raise stop
        cure = "Run it again with a wider tables.mu, or wider --tables."
        given = (error * ~self._widenable).max(1)
        self._judge(time, bulk, given, "left the range of the tables", cure)

    def _judge_extension(self, time: float, bulk: _Bulk, error: Floats) -> None:
        cure = (
            "A real phase would transform there: paint the phase that forms, or end the run sooner."
        )
        what = "reached a part of its table that is not the database's own"
        self._judge(time, bulk, error, what, cure)

    def _judge(self, time: float, bulk: _Bulk, error: Floats, what: str, cure: str) -> None:
        if not self._is_widespread(bulk, error > _WARN):
            return
        wrong = self._is_widespread(bulk, error > _WRONG)
        if not wrong and (bulk.phase, what) in self._said:
            return
        self._said.add((bulk.phase, what))
        where = self._describe(time, bulk, error)
        if wrong:
            raise ConvergenceError(
                f"{where} {what}{self._meaning(bulk, error)}, so far that the result would be "
                f"wrong. {cure}"
            )
        _log.warning(
            "%s %s%s, and may be off by a few percent there. %s",
            *(where, what, self._meaning(bulk, error), cure),
        )

    def _judge_added_chi(self, time: float, bulk: _Bulk, alloy: Floats) -> None:
        """The solute that a compound has stored in the susceptibility that it was lent."""
        model, constants = self._model, self._model.constants
        stray = np.abs((bulk.mu - constants.reference_mu[bulk.phase]) @ self._added_chi[bulk.phase])
        stored = model.part.ranks.sum(model.grid.share[bulk.cells] @ stray)
        share = stored / (np.minimum(alloy, 1 - alloy).clip(0) + 1e-7)
        if share.max() > _WARN and (bulk.phase, "added_chi") not in self._said:
            self._said.add((bulk.phase, "added_chi"))
            _log.warning(
                "By t = %.4g s %s is off its composition by %.2g%% of the alloy's %s, which it can "
                "neither store nor conduct. Give it a larger `onsager`, or narrow interface.width.",
                *(time, model.problem.phases[bulk.phase].name, 100 * share.max()),
                model.chemistry.components[share.argmax()],
            )

    def _wider(self, bulk: _Bulk, beyond: Flags, mu: Floats) -> Floats:
        """Bounds that grow by a share of their span: extrapolated potentials are no guide."""
        bounds = self._model.chemistry.table.bounds
        passed = np.stack([beyond & (mu < bounds[:, 0]), beyond & (mu > bounds[:, 1])], -1).any(0)
        passed = self._model.part.ranks.max((passed & self._widenable[:, None]).astype(int))
        thermal = GAS_CONSTANT * bulk.typical * (2 if len(bounds) < 3 else 1)
        step = np.ceil(np.maximum(thermal, np.ptp(bounds, axis=1) / 3) / 100) * 100
        return bounds + passed * np.outer(step, [-1, 1])

    def _worst(self, bulk: _Bulk, error: Floats) -> tuple[int, list[float], int]:
        """The number in the domain, the potentials and the status of the cell that errs most."""
        own = []
        if len(error):
            at = int(error.argmax())
            number = int(self._model.part.numbers(bulk.cells[at]))
            own = [(-float(error[at]), number, bulk.mu[at].tolist(), int(bulk.status[at]))]
        return min(one for found in self._model.part.ranks.gather(own) for one in found)[1:]

    def _describe(self, time: float, bulk: _Bulk, error: Floats) -> str:
        problem, (cell, mu, _) = self._model.problem, self._worst(bulk, error)
        potentials = ", ".join(f"{value:.0f}" for value in mu)
        return (
            f"At t = {time:.4g} s, near ({problem.domain.place(cell)}) m, with diffusion "
            f"potentials of ({potentials}) J/mol, {problem.phases[bulk.phase].name}"
        )

    def _meaning(self, bulk: _Bulk, error: Floats) -> str:
        status = self._worst(bulk, error)[2]
        return f" ({Status(status).name.lower().replace('_', ' ')})" if status > 0 else ""
