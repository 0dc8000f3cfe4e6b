"""Automatic tables that grow when a run leaves their range."""

from __future__ import annotations

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pfpipe import precompute
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.errors import BAD_INPUT
from pfpipe.pipelines.run_folder import files
from pfpipe.pipelines.run_folder.own_tables import replace_tables
from pfpipe.pipelines.running.inputs import load_tables, pass_on_warnings
from pfpipe.pipelines.tables.cache import database_hashes
from pfpipe.pipelines.tables.for_case import requested_tables, table_request, table_temperatures
from pfpipe.pipelines.tables.temperatures import wider_range
from pfpipe.precompute.table.constants import CALPHAD_R
from pfpipe.precompute.table.format import axis_names, database_phase, grid_points, unnumbered
from pfpipe.solver.errors import ConvergenceError, OutOfRange
from pfpipe.tdb import DatabaseError

if TYPE_CHECKING:
    import xarray as xr

    from pfpipe.pipelines.run_folder.writer import Writer
    from pfpipe.solver import Simulation

_log = logging.getLogger(__name__)

_MOST_WIDENINGS = 6  # each adds a third to the range
_MARGIN_ON_EVERY_SIDE = 4.0  # RT: fifty times more or less of a dilute solute
_SAME = 5e-3  # in mole fraction: the median difference between two tables of one branch
_BY_PHASE = ("mobility", "interpolation_error", "status_counts")


def widenable_axes(case: Case, record: dict[str, Any]) -> list[bool]:
    """For each independent component, whether the run chose its range itself."""
    automatic = record.get("automatic_tables", False)
    return [automatic and name not in case.tables.mu for name in case.system.components[:-1]]


def are_of_database(case: Case, tables: precompute.Tables) -> bool:
    """Whether the case's databases are at hand, and are those that the tables were made from."""
    try:
        hashes = set(database_hashes(case.system.database))
    except DatabaseError:
        return False
    return hashes == {file["sha256"] for file in tables.summary()["databases"]}


@dataclass
class Widener:
    """Steps a simulation, and gives it and its folder wider tables whenever a step needs them."""

    folder: Path
    workers: int | None
    scheduler: str | None
    progress: bool
    automatic: bool = True  #: whether the run chose its tables itself

    def step(self, case: Case, simulation: Simulation, writer: Writer, until: float) -> None:
        """`simulation.step`. All ranks make the same call."""
        for left in range(_MOST_WIDENINGS, -1, -1):
            try:
                simulation.step(until)
                return
            except OutOfRange as stop:
                if stop.temperatures and not self.automatic:
                    raise ConvergenceError(
                        f"{stop} Run it again with --tables over more temperatures, or with none."
                    ) from None
                if not left:
                    raise ConvergenceError(
                        f"{stop} They have been widened {_MOST_WIDENINGS} times, and the "
                        "potentials still run away. Check the fluxes and the loads."
                    ) from None
                writer.save(simulation)  # so that a resumed run changes tables at the same step
                needs = str(stop), stop.bounds, stop.temperatures
                wider = writer.processes.once(self._widen, case, *needs)
                simulation.use_tables(precompute.open_tables(wider))

    def _widen(
        self, case: Case, cause: str, bounds: Sequence[Sequence[float]], kelvins: Sequence[float]
    ) -> xr.Dataset:
        _log.info("Extending the tables, as the run has reached their edge.")
        old = load_tables(self.folder / files.TABLES, None)
        if not are_of_database(case, old):
            raise ConvergenceError(
                f"{cause} Wider ones need the database that they were made from, and "
                "system.database is missing or has changed. Restore it, and go on with --resume."
            )
        try:
            request = _request(case, old, bounds)
            if kelvins:
                wider = wider_range(case, old.temperatures, kelvins)
                request["temperature"] = table_temperatures(case, *wider)
            path = requested_tables(case, request, self.workers, self.scheduler, self.progress)
            is_sample = "parameter_value" in old.dataset.coords
            new = load_tables(path, 0 if is_sample else None)
            names = _same_branches(case, old, new)
        except BAD_INPUT as error:
            raise ConvergenceError(f"{cause} Wider ones could not be made: {error}") from None
        renamed = any(before != now for before, now in names.items())
        dataset = _renamed(new.dataset, names) if renamed else new.dataset
        if not renamed:
            pass_on_warnings(case, new)
        replace_tables(self.folder, dataset.load(), None if renamed or is_sample else path)
        return dataset

    def all_round(self, case: Case, old: precompute.Tables) -> Path:
        """Tables for a case that has not begun, which go further than these on every side."""
        margin = _MARGIN_ON_EVERY_SIDE * CALPHAD_R * old.temperatures.max()
        request = _request(case, old, (old.bounds + np.round([-margin, margin], -2)).tolist())
        return requested_tables(case, request, self.workers, self.scheduler, self.progress)


def _request(
    case: Case, old: precompute.Tables, bounds: Sequence[Sequence[float]]
) -> dict[str, Any]:
    if (earlier := case.initial[0].run) and not Path(earlier).exists():
        case = case.model_copy(deep=True)  # folders move, and the range is known without it
        case.initial[0].run = None
    request = table_request(case)
    request["mu"] = dict(zip(case.system.components, bounds, strict=False)) | case.tables.mu
    if case.domain.follow:  # its range of temperatures may have grown
        request["temperature"] = old.temperatures.tolist()
    if old.is_scattered and not bounds:
        request["method"] = "on-demand"
    if "parameter_value" in old.dataset.coords:
        sample = old.dataset["parameter_value"]
        pairs = zip(sample["parameter"].values.tolist(), sample.values.tolist(), strict=True)
        request["parameters"] = {name: [value] for name, value in pairs}
    return request


def _same_branches(case: Case, old: precompute.Tables, new: precompute.Tables) -> dict[str, str]:
    """The new name of each branch in use: their numbers depend on the range."""
    if old.is_scattered:
        nodes = old.dataset["diffusion_potential"].values
    else:
        nodes = grid_points([old.dataset[name].values for name in axis_names(old.components)])
        nodes = nodes[((new.bounds[:, 0] <= nodes) & (nodes <= new.bounds[:, 1])).all(1)]
    mu = nodes[np.random.default_rng(0).permutation(len(nodes))[:2000]]
    names = {}
    for name in {unnumbered(phase.tdb_phase) for phase in case.phases.values()}:
        candidates = [one for one in new.phases if database_phase(one) == database_phase(name)]
        gaps = dict.fromkeys(sorted(candidates, key=lambda one: one != name), 0.0)
        for temperature in old.temperatures[[0, -1]]:
            before = old.evaluate(name, mu, temperature)
            for candidate in candidates if (exact := before.status == 0).any() else ():
                x = new.evaluate(candidate, mu[exact], temperature).mole_fraction
                gap = np.median(np.abs(x - before.mole_fraction[exact]).max(1))
                gaps[candidate] = max(gaps[candidate], float(gap))
        names[name] = next((candidate for candidate, gap in gaps.items() if gap < _SAME), "")
        if not names[name]:
            raise precompute.TableError(f"no branch over the wider range continues {name}.")
    return dict(sorted(names.items()))


def _renamed(dataset: xr.Dataset, names: dict[str, str]) -> xr.Dataset:
    result = dataset.sel(phase=list(names.values()))
    result = result.assign_coords(phase=("phase", list(names), dataset["phase"].attrs))
    for key in (key for key in _BY_PHASE if key in dataset.attrs):
        known = json.loads(dataset.attrs[key])
        result.attrs[key] = json.dumps({before: known[now] for before, now in names.items()})
    return result
