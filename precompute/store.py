"""A table on disk or at a URL while it is being written.

The Zarr group's own metadata is written last, so no reader opens an unfinished table. Until then
the table holds a folder with the request's fingerprint and a marker for each finished block.
"""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import fsspec
import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table.format import UNFINISHED, VARIABLES
from pfpipe.precompute.zarr_files import array_metadata, chunk_key, consolidated, encoded_chunks

_GROUP_FILES = (".zattrs", ".zmetadata", ".zgroup")
_OWN_NAMES = {UNFINISHED, *_GROUP_FILES, *VARIABLES}
_OWN_NAMES |= {"sample", "phase", "temperature", "component", "row", "column", "site", "site_name"}
_OWN_NAMES |= {"parameter", "parameter_value", "state", "diffusion_potential", "wall"}


@dataclass(frozen=True)
class Store:
    """Where a table goes. `url` is absolute, so that a worker elsewhere finds the same place."""

    url: str
    shown: str

    @staticmethod
    def at(output: str | os.PathLike[str]) -> "Store":
        shown = os.fspath(output)
        system, path = file_system(shown, "write to")
        return Store(shown if "://" in shown and "file" not in system.protocol else path, shown)

    def check(self, fingerprint: str | None, overwrite: bool) -> None:
        """Refuse an output that may not be replaced or resumed. None skips the fingerprint."""
        system, root = fsspec.url_to_fs(self.url)
        outer = PurePosixPath(root).parents if "file" in system.protocol else ()
        if table := next((folder for folder in outer if is_table(folder)), None):
            raise TableError(f"{self.shown} lies in the table {table}. Choose another output.")
        if not system.exists(root) or (system.isdir(root) and not system.ls(root)):
            return
        unfinished = system.exists(f"{root}/{UNFINISHED}")
        if not unfinished and "dependent_component" not in self._json(".zattrs"):
            raise TableError(
                f"{self.shown} exists and is not a pfpipe table, so it is never overwritten. "
                "Choose another output."
            )
        if overwrite:
            return
        if not unfinished:
            raise TableError(
                f"{self.shown} exists already. Use --overwrite, or choose another output."
            )
        if fingerprint and self._json(f"{UNFINISHED}/plan").get("request") not in (
            None,
            fingerprint,
        ):
            raise TableError(
                f"{self.shown} is an unfinished table of another request. Repeat that request to "
                "finish it, use --overwrite, or choose another output."
            )

    def begin(self, plan: Mapping[str, str], overwrite: bool) -> dict[tuple[int, ...], list[int]]:
        """Start afresh, unless this same plan was begun. Returns the blocks that are done."""
        system, root = fsspec.url_to_fs(self.url)
        if not overwrite and self._json(f"{UNFINISHED}/plan") == plan:
            return {
                block: self._json(f"{UNFINISHED}/done.{chunk_key(block)}") for block in self.done()
            }
        system.makedirs(f"{root}/{UNFINISHED}", exist_ok=True)
        system.pipe_file(f"{root}/{UNFINISHED}/plan", b"{}")
        names = {path.rstrip("/").rsplit("/", 1)[-1] for path in system.ls(root, detail=False)}
        for name in sorted(names - {UNFINISHED}):  # the group's files sort first
            if name in _OWN_NAMES or name.startswith("mu_"):
                system.rm_file(f"{root}/{name}") if name in _GROUP_FILES else self._remove(name)
        for path in system.ls(f"{root}/{UNFINISHED}", detail=False):
            if not path.endswith("/plan"):
                system.rm_file(path)
        for name in VARIABLES:
            system.makedirs(f"{root}/{name}", exist_ok=True)
        system.pipe_file(f"{root}/{UNFINISHED}/plan", json.dumps(plan).encode())
        return {}

    def write_chunk(
        self, name: str, block: Sequence[int], values: NDArray[Any], shape: Sequence[int]
    ) -> None:
        """Write the values of one block, filled up to the `shape` of a whole chunk."""
        system, root = fsspec.url_to_fs(self.url)
        variable = VARIABLES[name]
        leading = (1,) * (len(block) + len(variable.dimensions) - values.ndim)
        values, padding = values.reshape(leading + values.shape), 0 if name == "status" else np.nan
        [(key, data)] = encoded_chunks(values, (*leading, *shape), variable.dtype, block, padding)
        try:
            system.pipe_file(f"{root}/{name}/{key}", data)
        except FileNotFoundError:
            raise TableError(self._unshared()) from None

    def mark_done(self, block: Sequence[int], counts: Sequence[int]) -> None:
        system, root = fsspec.url_to_fs(self.url)
        system.pipe_file(
            f"{root}/{UNFINISHED}/done.{chunk_key(block)}", json.dumps(counts).encode()
        )

    def done(self) -> set[tuple[int, ...]]:
        """The blocks whose marker is whole."""
        system, root = fsspec.url_to_fs(self.url)
        system.invalidate_cache()
        entries = system.ls(f"{root}/{UNFINISHED}", detail=True)
        names = [entry["name"].rsplit("/", 1)[-1].split(".") for entry in entries if entry["size"]]
        return {tuple(map(int, name[1:])) for name in names if name[0] == "done"}

    def finish(self, skeleton: xr.Dataset, grid: Mapping[str, int], blocks: int) -> None:
        """Write the metadata that makes the chunks a dataset; `grid` has each chunk length."""
        if len(self.done()) != blocks:
            raise TableError(self._unshared())
        system, root = fsspec.url_to_fs(self.url)
        files = _metadata(skeleton, grid)
        for key in sorted(files, key=lambda key: (key in _GROUP_FILES, key == ".zgroup")):
            system.makedirs(f"{root}/{key}".rsplit("/", 1)[0], exist_ok=True)
            system.pipe_file(f"{root}/{key}", files[key])
        self._remove(UNFINISHED)

    def _remove(self, name: str) -> None:
        system, root = fsspec.url_to_fs(self.url)
        if "file" in system.protocol:  # its rm takes the path literally; the others' expand [ and *
            system.rm(f"{root}/{name}", recursive=True)
            return
        for path in system.find(f"{root}/{name}"):
            system.rm_file(path)
        if system.exists(f"{root}/{name}"):
            system.rmdir(f"{root}/{name}")

    def _json(self, name: str) -> Any:
        system, root = fsspec.url_to_fs(self.url)
        try:
            return json.loads(system.cat_file(f"{root}/{name}"))
        except (OSError, ValueError):
            return {}

    def _unshared(self) -> str:
        return (
            f"The workers and this process do not see the same {self.shown}, or it was removed "
            "meanwhile. Write to a shared file system or to an fsspec URL."
        )


def is_table(path: str | os.PathLike[str]) -> bool:
    """Whether a finished table is there."""
    system, root = fsspec.url_to_fs(os.fspath(path))
    try:
        whole = not system.exists(f"{root}/{UNFINISHED}")
        return whole and "dependent_component" in json.loads(system.cat_file(f"{root}/.zattrs"))
    except (OSError, ValueError):
        return False


def file_system(url: str, verb: str) -> tuple[Any, str]:
    """fsspec's file system and path. `verb` says what could not be done without them."""
    try:
        return fsspec.url_to_fs(url)
    except (ValueError, ImportError) as error:
        raise TableError(f"Cannot {verb} {url}: {error}. Give a path or an fsspec URL.") from None


def _metadata(skeleton: xr.Dataset, grid: Mapping[str, int]) -> dict[str, bytes]:
    """Every file of the store but the variables' chunks."""
    memory: dict[str, Any] = {}
    skeleton.to_zarr(
        zarr.storage.MemoryStore(memory), zarr_format=2, consolidated=False, write_empty_chunks=True
    )
    files = {key: content.to_bytes() for key, content in memory.items()}
    metadata = {key: json.loads(content) for key, content in files.items() if "/.z" in f"/{key}"}
    for name, variable in VARIABLES.items():
        sizes = {d: skeleton.sizes[d] for d in (*grid, *variable.dimensions)}
        chunks = [grid.get(d, size) for d, size in sizes.items()]
        metadata |= array_metadata(name, sizes, chunks, variable.dtype, variable.attributes())
        metadata[f"{name}/.zarray"]["dimension_separator"] = "."  # as zarr gives the coordinates
    described = metadata | {".zmetadata": consolidated(metadata)}
    return files | {key: json.dumps(content).encode() for key, content in described.items()}
