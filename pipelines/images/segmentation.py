"""What an image file says, in one form for all formats. A run keeps it as an .npz file."""

import hashlib
import io
from dataclasses import dataclass, fields
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np

from pfpipe.pipelines.errors import InputError
from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.initial.regions import Pixels

MAX_PIXELS = 2**26
FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Segmentation:
    """`labels` run from 0, over the domain's axes x, y and z. The rest is by label, if known.

    `numbers` and `colours` (0xRRGGBB) are what the file calls the labels. A `blank` one is no
    grain. Only DREAM.3D gives a voxel's `spacing`, `rotations`, and `phases`, which index
    `phase_names`.
    """

    labels: Ints
    blank: Flags
    numbers: np.ndarray | None = None
    colours: np.ndarray | None = None
    spacing: Floats | None = None
    rotations: Floats | None = None
    phases: np.ndarray | None = None
    phase_names: np.ndarray | None = None

    @cached_property
    def pixels(self) -> Pixels:
        """The labels, as the solver takes them."""
        return Pixels(self.labels)

    @cached_property
    def digest(self) -> str:
        """The same for files that say the same, however they are compressed."""
        digest = hashlib.sha256(self.pixels.digest.encode())
        for name, array in self._arrays().items():
            if name != "labels":
                # The last digits of a sine differ between machines.
                plain = array.round(6) + 0.0 if name == "rotations" else array
                digest.update(f"{name}{plain.tolist()}".encode())
        return digest.hexdigest()

    def to_bytes(self) -> bytes:
        """The contents of an .npz file."""
        file = io.BytesIO()
        np.savez_compressed(file, pfpipe_image=FORMAT_VERSION, **self._arrays())
        return file.getvalue()

    @classmethod
    def from_file(cls, path: Path) -> Self:
        """Read what `to_bytes` gave."""
        with np.load(path) as file:
            if "pfpipe_image" not in file:
                raise InputError("it is an archive, and not one array. Save it with numpy.save.")
            if file["pfpipe_image"] > FORMAT_VERSION:
                raise InputError("a later pfpipe wrote it. Upgrade pfpipe.")
            return cls(**{own.name: file[own.name] for own in fields(cls) if own.name in file})

    def _arrays(self) -> dict[str, Any]:
        arrays = {own.name: getattr(self, own.name) for own in fields(self)}
        return {name: array for name, array in arrays.items() if array is not None}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Segmentation) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, _: object) -> Self:
        return self  # copies of a case share it


def check_size(shape: tuple[int, ...]) -> None:
    """Refuse an image by its header, before it fills the memory."""
    if prod(shape) > MAX_PIXELS:
        raise InputError(too_large(f"{prod(shape):,}"))
    if not prod(shape):
        raise InputError("it has no pixels. Save it again.")


def too_large(count: str) -> str:
    """The message for an image of so many pixels."""
    return (
        f"it has {count} pixels, and the limit is {MAX_PIXELS:,} (8192 × 8192, or 406³). Crop it, "
        "or shrink it without interpolation."
    )
