"""The files of a Zarr store in format 2, for the tables and the frames, which write them directly.

Both write their chunks first and show them to readers last, which xarray and zarr cannot do.
A run also reads its cached tables directly, since those two are slow to import.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Blosc
from numpy.typing import DTypeLike, NDArray

from pfpipe.precompute.table.labelled import Labelled, Variable

Metadata = dict[str, Any]  # the content of each JSON file, by its path in the store

_CODEC = Blosc("lz4", clevel=1, shuffle=Blosc.SHUFFLE)


def array_metadata(
    name: str,
    sizes: Mapping[Any, int],
    chunks: Sequence[int],
    dtype: DTypeLike,
    attributes: Mapping[str, Any],
) -> Metadata:
    """The two files that describe an array. `sizes` has the length of each of its dimensions."""
    return {
        f"{name}/.zattrs": {**attributes, "_ARRAY_DIMENSIONS": list(sizes)},
        f"{name}/.zarray": {
            "zarr_format": 2,
            "shape": list(sizes.values()),
            "chunks": list(chunks),
            "dtype": np.dtype(dtype).str,
            "fill_value": "NaN" if np.dtype(dtype).kind == "f" else None,
            "order": "C",
            "compressor": _CODEC.get_config(),
            "filters": None,
        },
    }


def consolidated(metadata: Metadata) -> Metadata:
    """The content of .zmetadata."""
    return {"zarr_consolidated_format": 1, "metadata": metadata}


def chunk_key(index: Sequence[int]) -> str:
    """The name of a chunk's file."""
    return ".".join(map(str, index)) or "0"


def encoded_chunks(
    values: NDArray[Any],
    chunks: Sequence[int],
    dtype: DTypeLike,
    corner: Sequence[int] = (),
    padding: float = 0,
) -> Iterator[tuple[str, bytes]]:
    """The name and content of each chunk, counting from `corner` along the leading axes."""
    counts = [math.ceil(n / size) for n, size in zip(values.shape, chunks, strict=True)]
    for index in product(*map(range, counts)):
        cut = [slice(i * size, (i + 1) * size) for i, size in zip(index, chunks, strict=True)]
        block = np.asarray(values[tuple(cut)])
        if block.shape != tuple(chunks):
            lacking = [(0, size - n) for size, n in zip(chunks, block.shape, strict=True)]
            block = np.pad(block, lacking, constant_values=padding)
        key = chunk_key([sum(at) for at in zip_longest(corner, index, fillvalue=0)])
        yield key, _CODEC.encode(np.ascontiguousarray(block, dtype))


def read_store(folder: Path) -> Labelled:
    """Every array of a store that pfpipe wrote, in which no chunk is left out."""
    metadata = json.loads((folder / ".zmetadata").read_bytes())["metadata"]
    result = Labelled({}, {}, metadata[".zattrs"])
    labels = result.attrs.pop("coordinates", "").split()
    for name in (key.removesuffix("/.zarray") for key in metadata if key.endswith("/.zarray")):
        attributes = metadata[f"{name}/.zattrs"]
        labels += attributes.pop("coordinates", "").split()
        values = _read_array(folder / name, metadata[f"{name}/.zarray"])
        result.data_vars[name] = Variable(attributes.pop("_ARRAY_DIMENSIONS"), values, attributes)
    for name in [name for name in result.data_vars if name in (*labels, *result.sizes)]:
        result.coords[name] = result.data_vars.pop(name)
    return result


def _read_array(folder: Path, array: Metadata) -> NDArray[Any]:
    values, chunks = np.empty(array["shape"], array["dtype"]), array["chunks"]
    counts = [math.ceil(n / size) for n, size in zip(values.shape, chunks, strict=True)]
    for index in product(*map(range, counts)):
        cut: Any = [slice(i * size, (i + 1) * size) for i, size in zip(index, chunks, strict=True)]
        content = _CODEC.decode((folder / chunk_key(index)).read_bytes())
        place = values[*cut, ...]
        place[...] = np.frombuffer(content, values.dtype).reshape(chunks)[*map(slice, place.shape)]
    return values
