"""One labelled dataset for a whole sweep, and the same final values as a CSV table."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pfpipe.pipelines.run_folder import Run
from pfpipe.pipelines.sweeping.members import Axis, Member
from pfpipe.pipelines.sweeping.tables import Supply
from pfpipe.precompute.export.plain import not_a_formula

VERSION = 1
DATASET, TABLE = "summary.zarr", "summary.csv"

# Each variable's column in history.csv, the dimension that the column's suffix labels, and units.
SERIES = {
    "phase_fraction": ("fraction_", "phase", "1"),
    "thickness": ("thickness_", "phase", "m"),
    "radius": ("radius_", "phase", "m"),
    "particles": ("particles_", "phase", "1"),
    "interface_position": ("interface_(?=[0-9]+$)", "interface", "m"),
    "mole_fraction": ("x_", "component", "1"),
}
_LAWS = {
    "squared": ("parabolic_constant", "m^2/s", "k of w^2 = w0^2 + k t"),
    "root": ("root_constant", "m/s^0.5", "K of w = w0 + K sqrt(t)"),
}
_DIMENSIONS = ("sample", "frame", "phase", "interface", "component", "parameter", "share")


def dimension(axis: Axis) -> str:
    """A key as the name of a dimension, which in zarr is a folder too."""
    name = re.sub(r"[^\w.]", "_", ".".join(axis.parts)).strip(".")
    return f"{name}_" if name in (*_DIMENSIONS, "time") else name


def summarise(
    axes: Sequence[Axis], members: Sequence[Member], runs: Mapping[str, Run], supply: Supply
) -> xr.Dataset:
    """Each member's outcome, and its history at its frames. What it did not reach is NaN."""
    dims = [*map(dimension, axes), *["sample"] * bool(supply.sample_count)]
    shape = tuple(k + 1 for k in members[-1].index)
    dataset = xr.Dataset(coords=_coordinates(axes, members, supply))
    texts = {
        "status": ["failed" if member.failure else "finished" for member in members],
        "message": [member.failure for member in members],
        "folder": [f"runs/{m.folder.name}" if m.label in runs else "" for m in members],
    }
    for name, values in texts.items():
        dataset[name] = dims, np.reshape(values, shape), {"long_name": f"the member's {name}"}
    rows = [_at_frames(member, runs.get(member.label)) for member in members]
    frames = max(map(len, rows))
    stacked = [row.reindex(range(frames)) for row in rows]
    columns = list(dict.fromkeys(name for row in rows for name in row))

    def gather(names: Sequence[str]) -> np.ndarray:
        values = [row.reindex(columns=names).to_numpy(float) for row in stacked]
        return np.reshape(values, (*shape, frames, len(names)))

    for name, units in (("time", "s"), ("free_energy", "J/mol"), ("cpu_time", "s")):
        dataset[name] = [*dims, "frame"], gather([name])[..., 0], _attributes(name, units)
    for name, (prefix, along, units) in SERIES.items():
        if found := [column for column in columns if re.match(prefix, column)]:
            labels = [column.partition("_")[2] for column in found]
            series = xr.DataArray(gather(found), {along: labels}, [*dims, "frame", along])
            # The phase fractions come first and name every phase; the others are padded to them.
            dataset[name] = series.assign_attrs(_attributes(name, units))
    _add_growth(dataset, members, runs, dims)
    if any(member.case and member.case.nucleation for member in members):
        from pfpipe.pipelines.sweeping.transformation import add_transformation_times

        add_transformation_times(dataset, members, runs)
    dataset.attrs = {"format": "pfpipe-sweep", "format_version": VERSION}
    dataset.attrs.update(supply.origin)
    return dataset.set_coords("time")


def _attributes(name: str, units: str) -> dict[str, str]:
    return {"long_name": name.replace("_", " "), "units": units}


def _coordinates(axes: Sequence[Axis], members: Sequence[Member], supply: Supply) -> dict[str, Any]:
    coordinates: dict[str, Any] = {}
    for position, axis in enumerate(axes):
        cases = {member.index[position]: member.case for member in members if member.case}
        numbers = [
            axis.number_in(cases[k]) if k in cases else None for k in range(len(axis.values))
        ]
        is_numeric = None not in numbers and len(set(numbers)) == len(numbers)
        name = dimension(axis)
        coordinates[name] = name, numbers if is_numeric else axis.labels, {"long_name": axis.key}
        coordinates[f"{name}_label"] = name, axis.labels
    if supply.sample_count:
        coordinates["sample"] = np.arange(supply.sample_count)
    if supply.samples:
        coordinates["parameter"] = list(supply.samples.names)
        coordinates["parameter_value"] = ("sample", "parameter"), supply.samples.values
    return coordinates


def _at_frames(member: Member, run: Run | None) -> pd.DataFrame:
    """The rows of the history at the start and at each frame that the case asks for."""
    if member.case is None:
        return pd.DataFrame()
    times = np.array([0.0, *member.case.time.frame_times()])
    if run is None:
        return pd.DataFrame({"time": times})
    history = run.history.select_dtypes("number")
    # Steps land on the frames, except in the earlier part of a run that was extended.
    reached = times <= history["time"].iloc[-1] * (1 + 1e-12)
    values = {
        name: np.where(reached, np.interp(times, history["time"], column), np.nan)
        for name, column in history.items()
    }
    return pd.DataFrame(values).assign(time=times)


def _add_growth(
    dataset: xr.Dataset, members: Sequence[Member], runs: Mapping[str, Run], dims: list[str]
) -> None:
    if "thickness" not in dataset:
        return
    from pfpipe.pipelines.report import growth_constants

    phases = dataset["phase"].values.tolist()
    constants = {law: np.full((*dataset["status"].shape, len(phases)), np.nan) for law in _LAWS}
    for member in members:
        if not member.failure:
            for phase, fit in growth_constants(runs[member.label]).items():
                if fit.parabolic:
                    constants[fit.law][(*member.index, phases.index(phase))] = fit.constant
    for law, (name, units, meaning) in _LAWS.items():
        dataset[name] = [*dims, "phase"], constants[law], {"long_name": meaning, "units": units}


def final_values(dataset: xr.Dataset) -> xr.Dataset:
    """Each member at its own end time; NaN for one that did not get there."""
    last = np.maximum(dataset["time"].notnull().sum("frame") - 1, 0)
    return dataset.isel(frame=last)


def write(dataset: xr.Dataset, folder: Path) -> None:
    """Write summary.zarr, and summary.csv with a row for each member."""
    dataset.to_zarr(folder / DATASET, zarr_format=2, consolidated=True)
    final, status = final_values(dataset).reset_coords("time"), dataset["status"]
    columns = {str(dim): final[dim] for dim in status.dims}
    for name, values in _by_share(final).items():
        extra = [dim for dim in values.dims if dim not in status.dims]
        if not extra:
            columns[str(name)] = values
        for label in values[extra[0]].values if extra else ():
            column = values.sel({extra[0]: label}, drop=True)
            if column.notnull().any():
                columns[f"{name}_{label}"] = column
    cells = [c.broadcast_like(status).transpose(*status.dims).values.flat for c in columns.values()]
    with (folder / TABLE).open("w", encoding="utf-8", newline="") as file:
        rows = ([_cell(value.item()) for value in row] for row in zip(*cells, strict=True))
        csv.writer(file).writerows([list(map(not_a_formula, columns)), *rows])


def _by_share(final: xr.Dataset) -> dict[str, xr.DataArray]:
    """The variables, with one for each share of a transformation."""
    found = {}
    for name, values in final.data_vars.items():
        if "share" not in values.dims:
            found[str(name)] = values
        for share in values["share"].values if "share" in values.dims else ():
            found[f"{name}_{share:g}"] = values.sel(share=share, drop=True)
    return found


def _cell(value: str | float) -> str | float:
    if isinstance(value, str):
        return not_a_formula(value)
    return "" if np.isnan(value) else value
