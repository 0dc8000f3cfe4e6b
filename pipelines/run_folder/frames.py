"""Appending frames to fields.zarr, in Zarr format 2.

The files are written directly. Appending through xarray rewrites the metadata in place, so a
reader or a kill can meet a torn store, and on a small mesh it costs more than the steps between
two frames. Here a frame's chunks come first, and one rename then shows it to readers.

Each of several ranks writes the chunks whose centres lie in its part, and the first all the rest.
"""

from __future__ import annotations

import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pfpipe.pipelines.parallel.ranks import ALONE, ProcessGroup
from pfpipe.pipelines.run_folder.files import FORMAT_VERSION, flush_to_disk, write_json
from pfpipe.precompute.table.labelled import Labelled, Variable
from pfpipe.precompute.zarr_files import array_metadata, consolidated, encoded_chunks

if TYPE_CHECKING:
    import xarray as xr

    from pfpipe.solver.parallel.decomposition import Part

_AXES = ("x", "y", "z")
_LISTS = {"grains": 1024, "point": 4096}  # that nucleation lengthens, and their chunks
_CHUNK_BYTES = 2**25
_TIMES_IN_A_CHUNK = 512
_KEEP_CONTENT = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)


class FrameStore:
    """A store that holds its first `count` frames; any later ones are dropped."""

    def __init__(self, path: Path, count: int = 0, processes: ProcessGroup = ALONE) -> None:
        self._path, self._processes = path, processes
        self._metadata: dict[str, Any] = {}
        self.times: list[float] = []
        if count:
            self._metadata, self.times = processes.once(self._cut_back, count)

    def append(self, time: float, frame: xr.Dataset | Labelled, part: Part | None = None) -> None:
        """Add a frame, which has no time dimension. With a `part`, it is only that rank's box."""
        frame = Labelled.of(frame)
        if not self.times:
            self._metadata = self._processes.once(self._create, *_outline(frame, part))
        for name, variable in frame.data_vars.items():
            if part and _AXES[0] in variable.dims:
                values, corner = _whole_chunks(variable.values, self._chunks(name), part)
                with self._processes.together():
                    # Another node may fail after the first has published the frame.
                    self._write(name, values[np.newaxis], (len(self.times), *corner), durable=True)
            elif self._processes.is_root:
                self._write(name, self._fitted(name, variable)[np.newaxis], (len(self.times),))
        self.times.append(time)
        self._processes.once(self._publish_last)

    def _fitted(self, name: str, variable: Variable) -> np.ndarray:
        """A list lengthens its array, or is filled up to that as a missing chunk would be."""
        if not variable.dims or variable.dims[0] not in _LISTS:
            return variable.values
        shape = self._metadata[f"{name}/.zarray"]["shape"]
        shape[1] = max(shape[1], len(variable.values))
        lacking = [(0, shape[1] - len(variable.values))] + [(0, 0)] * (len(variable.dims) - 1)
        return np.pad(variable.values, lacking, constant_values=_blank(variable.values))

    def _cut_back(self, count: int) -> tuple[dict[str, Any], list[float]]:
        import xarray as xr

        self._metadata = json.loads((self._path / ".zmetadata").read_bytes())["metadata"]
        with xr.open_zarr(self._path, chunks=None, consolidated=True) as stored:
            self.times = stored["time"].values[:count].tolist()
        self._publish()
        return self._metadata, self.times

    def _publish_last(self) -> None:
        chunk, last = divmod(len(self.times) - 1, _TIMES_IN_A_CHUNK)
        times = np.zeros(_TIMES_IN_A_CHUNK)
        times[: last + 1] = self.times[-last - 1 :]
        self._put(f"time/{chunk}", times.tobytes())
        self._publish()

    def _create(self, frame: Labelled, widest: dict[str, int]) -> dict[str, Any]:
        self._path.mkdir(exist_ok=True)
        self._metadata = {
            ".zgroup": {"zarr_format": 2},
            ".zattrs": {**frame.attrs, "format_version": FORMAT_VERSION},
        }
        clock = Variable("time", np.zeros(_TIMES_IN_A_CHUNK), {"units": "s", "long_name": "time"})
        self._declare("time", clock, {})
        self._metadata["time/.zarray"]["compressor"] = None  # so that its chunks keep their size
        labels = {name: label for name, label in frame.coords.items() if name != "time"}
        for name, label in labels.items():
            if label.values.dtype.kind in "OT":
                label = Variable(label.dims, np.array(label.values.tolist()), label.attrs)
            self._declare(name, label, {})
            self._write(name, label.values)
        for field, own in frame.data_vars.items():
            variable = Variable(("time", *own.dims), own.values[np.newaxis], own.attrs)
            beside = [
                name
                for name, label in labels.items()
                if name not in frame.sizes and set(label.dims) <= set(variable.dims)
            ]
            if beside:
                variable.attrs = variable.attrs | {"coordinates": " ".join(beside)}
            self._declare(field, variable, widest | (_LISTS if "point" in frame.sizes else {}))
        for key, content in self._metadata.items():
            (self._path / key).write_text(json.dumps(content))
        return self._metadata

    def _declare(self, name: str, variable: Variable, widest: dict[str, int]) -> None:
        (self._path / name).mkdir(exist_ok=True)
        chunks = [widest.get(str(axis), size) for axis, size in variable.sizes.items()]
        while math.prod(chunks) * variable.values.dtype.itemsize > _CHUNK_BYTES:
            chunks[chunks.index(max(chunks))] = math.ceil(max(chunks) / 2)
        self._metadata |= array_metadata(
            name, variable.sizes, chunks, variable.values.dtype, variable.attrs
        )

    def _chunks(self, name: str) -> list[int]:
        return self._metadata[f"{name}/.zarray"]["chunks"]

    def _write(
        self, name: str, values: np.ndarray, corner: tuple[int, ...] = (), durable: bool = False
    ) -> None:
        """Write the chunks of `values`, counting from `corner` along the leading axes."""
        array = self._metadata[f"{name}/.zarray"]
        layout = array["chunks"], array["dtype"], corner
        for key, encoded in encoded_chunks(values, *layout, _blank(values)):
            with self._path.joinpath(name, key).open("wb") as file:
                file.write(encoded)
                if durable:
                    flush_to_disk(file)

    def _put(self, key: str, content: bytes) -> None:
        """Write over a small file of fixed size. On ext4, replacing it would wait for the disk."""
        with os.fdopen(os.open(self._path / key, _KEEP_CONTENT, 0o666), "wb") as file:
            file.write(content)

    def _publish(self) -> None:
        for key, array in self._metadata.items():
            if key.endswith("/.zarray"):
                attributes = self._metadata[key.replace(".zarray", ".zattrs")]
                if "time" in attributes["_ARRAY_DIMENSIONS"]:
                    array["shape"][0] = len(self.times)
                    self._put(key, json.dumps(array).ljust(512).encode())
        write_json(self._path / ".zmetadata", consolidated(self._metadata))


def _blank(values: np.ndarray) -> float:
    return np.nan if values.dtype.kind == "f" else 0


def _outline(frame: Labelled, part: Part | None) -> tuple[Labelled, dict[str, int]]:
    """The whole frame, with fields that take no memory, and the widest part along each axis."""
    if part is None:
        return frame, {}
    domain, axes = part.domain, _AXES[: part.domain.dimension]
    cells = dict(zip(axes, domain.cells, strict=True))
    widest = part.ranks.max([len(span) for span in part.box]).tolist()

    def whole(name: Any) -> Variable:
        own = frame[name]
        if name in axes:
            return Variable(name, domain.centres(axes.index(name)), own.attrs)
        if axes[0] not in own.dims:
            return own
        shape = [cells.get(str(axis), size) for axis, size in own.sizes.items()]
        return Variable(own.dims, np.broadcast_to(np.zeros((), own.values.dtype), shape), own.attrs)

    fields, labels = (
        {name: whole(name) for name in kind} for kind in (frame.data_vars, frame.coords)
    )
    return Labelled(fields, labels, frame.attrs), dict(zip(axes, widest, strict=True))


def _whole_chunks(
    values: np.ndarray, chunks: list[int], part: Part
) -> tuple[np.ndarray, tuple[int, ...]]:
    """Trade a part's values (..., space) for the chunks that it writes, and the first's index."""
    dimension = part.domain.dimension
    labels = range(values.ndim - dimension)
    box, corner = [], [0] * len(labels)
    for span, size, count in zip(part.box, chunks[-dimension:], part.domain.cells, strict=True):
        edges = np.append(np.arange(0, count, size), count)
        first, stop = np.searchsorted((edges[:-1] + edges[1:]) // 2, [span.start, span.stop])
        box.append(range(edges[first], edges[stop]))
        corner.append(int(first))
    if part.ranks.any(tuple(box) != part.box):
        behind = range(dimension, values.ndim)
        fetched = part.fetch(np.moveaxis(values, labels, behind), tuple(box))
        values = np.moveaxis(fetched, behind, labels)
    return values, tuple(corner)
