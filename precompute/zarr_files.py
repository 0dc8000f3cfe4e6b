"""The files of a Zarr store in format 2, for the tables and the frames, which write them directly.

Both write their chunks first and show them to readers last, which xarray and zarr cannot do.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product, zip_longest
from typing import Any

import numpy as np
from numcodecs import Blosc
from numpy.typing import DTypeLike, NDArray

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
