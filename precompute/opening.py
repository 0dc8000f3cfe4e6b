"""Opening a table of either kind, on disk or at a URL."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table.format import UNFINISHED, is_scattered
from pfpipe.precompute.table.labelled import Labelled
from pfpipe.precompute.table.tables import Tables
from pfpipe.precompute.zarr_files import read_store

if TYPE_CHECKING:
    import xarray as xr


def open_tables(
    source: str | os.PathLike[str] | xr.Dataset | Tables, sample: int | None = None
) -> Tables:
    """Open a table from a path, an fsspec URL or a dataset; `sample` picks from an ensemble."""
    if isinstance(source, Tables):
        if isinstance(source.arrays, Labelled) and sample is None:
            return Tables(source.arrays)
        source = source.dataset
    dataset = _open(os.fspath(source)) if isinstance(source, str | os.PathLike) else source
    if sample is not None:
        count = dataset.sizes.get("sample", 0)
        if not 0 <= sample < count:
            raise TableError(f"There is no sample {sample}: the table has {count}, counted from 0.")
        dataset = dataset.isel(sample=sample)
    if is_scattered(dataset):
        from pfpipe.precompute.on_demand.tables import ScatteredTables

        return ScatteredTables(dataset)
    return Tables(dataset)


def read_tables(folder: Path) -> Tables:
    """All of a table as `tabulate` wrote it. One on a grid is read without xarray or zarr."""
    try:
        arrays = read_store(folder)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise TableError(f"The table {folder} is damaged ({error}). Remove it.") from None
    is_plain = not is_scattered(arrays) and "sample" not in arrays.sizes
    return Tables(arrays) if is_plain else open_tables(arrays.to_xarray())


def _open(url: str) -> xr.Dataset:
    import xarray as xr

    from pfpipe.precompute.store import file_system

    system, root = file_system(url, "read")
    if not system.exists(root):
        raise TableError(f"There is no table at {url}. Make one with `pfpipe tabulate`.")
    if system.exists(f"{root}/{UNFINISHED}"):
        raise TableError(f"{url} is unfinished. Repeat the `pfpipe tabulate` command to resume it.")
    try:
        return xr.open_zarr(
            root if "file" in system.protocol else url, chunks=None, consolidated=True
        )
    except (OSError, ValueError, KeyError) as error:
        raise TableError(
            f"{url} is not a pfpipe table, or is damaged ({error}). Run `pfpipe tabulate`."
        ) from None
