"""Saying what a database, a table, a run folder, a case or a mesh holds."""

import logging
from pathlib import Path
from typing import Any

from pfpipe import precompute, tdb
from pfpipe.pipelines.case.complete import has_own_cells
from pfpipe.pipelines.case.load import is_case, load_case
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.case_equilibrium import case_equilibrium
from pfpipe.pipelines.errors import naming
from pfpipe.pipelines.meshes.mesh_file import read_mesh_file
from pfpipe.pipelines.run_folder import files, is_run, open_run
from pfpipe.solver.coarse_cells import allows_coarse_cells

_log = logging.getLogger(__name__)


def inspect(*paths: str | Path) -> dict[str, Any]:
    """A summary as plain data, whose "kind" is "database", "tables", "run", "case" or "mesh".

    Several paths are databases, which are merged.
    """
    first = str(paths[0])
    local = Path(first).expanduser()
    if len(paths) == 1 and is_run(local):
        return {"kind": "run", **_describe_run(local)}
    if len(paths) == 1 and local.suffix.lower() == ".msh":
        return {"kind": "mesh", **read_mesh_file(local).summary()}
    if len(paths) == 1 and is_case(first):
        case = load_case(first)
        with naming(first):
            phases = [phase.tdb_phase for phase in case.phases.values()]
            source = tdb.read_database(
                case.system.database, case.system.components, phases, warn=False
            )
        for note in source.notes:  # also those that a run leaves unsaid
            _log.warning("%s: %s", " + ".join(file.name for file in source.files), note)
        keys = case.to_dict()
        if case.interface and not has_own_cells(case) and allows_coarse_cells(build_problem(case)):
            keys["domain"].pop("cells", None)  # a run chooses them, once it has the tables
        return {"kind": "case", **keys, "equilibrium": case_equilibrium(case)}
    is_store = "://" in first or first.rstrip("/").endswith(".zarr") or local.is_dir()
    if len(paths) == 1 and is_store and first.lower() not in tdb.bundled_databases():
        tables = precompute.open_tables(first if "://" in first else local)
        reach = {"mole_fractions": _composition_ranges(tables)} if tables.is_scattered else {}
        return {"kind": "tables", **tables.summary(), **reach}
    return {"kind": "database", **tdb.describe(tdb.read_database(paths))}


def _composition_ranges(tables: "precompute.Tables") -> dict[str, dict[str, list[float]]]:
    """Each element's least and greatest mole fraction in each phase, where it is not extended."""
    own = tables.dataset["status"].values == precompute.Status.CONVERGED
    x = tables.dataset["mole_fraction"].values
    ranges: dict[str, dict[str, list[float]]] = {name: {} for name in tables.components}
    for index, phase in enumerate(tables.phases):
        states = x[..., index, :, :][own[..., index, :]]
        for name, values in zip(tables.components, states.T, strict=True):
            ranges[name][phase] = [float(values.min()), float(values.max())] if len(values) else []
    return ranges


def _describe_run(folder: Path) -> dict[str, Any]:
    run = open_run(folder)
    shown = ("name", "status", "message", "started", "time", "end", "warnings", "versions")
    summary = {key: run.record[key] for key in shown}
    if not (folder / files.CHECKPOINT).exists() and run.record["time"] == 0:
        return summary
    case, history = run.case, run.history
    last = history.iloc[-1].dropna()
    overall = history[[f"x_{name}" for name in case.system.components if f"x_{name}" in history]]
    return summary | {
        "time": float(last["time"]),
        "title": case.title,
        "components": case.system.components,
        "temperature": case.system.temperature_at(last["time"]),
        "shape": case.domain.shape,
        "cells": case.domain.cells,
        "width": case.interface.width if case.interface else None,
        "width_set_by": run.record.get("width_set_by"),
        "steps": len(history) - 1,
        "frames": run.fields.sizes["time"],
        "composition_drift": float((overall - overall.iloc[0]).abs().max().max()),
        "phases": {
            name: {
                "tdb_phase": phase.tdb_phase,
                "first_fraction": float(history[f"fraction_{name}"].iloc[0]),
                "last_fraction": float(last[f"fraction_{name}"]),
            }
            for name, phase in case.phases.items()
        },
        "last_step": {name: float(value) for name, value in last.items()},
    }
