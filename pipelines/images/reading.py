"""Reading an image file of any format, and refusing one that holds no labels."""

import zlib
from collections.abc import Callable
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from pfpipe.pipelines.case.initial import MAX_GRAINS
from pfpipe.pipelines.errors import InputError, naming
from pfpipe.pipelines.images.segmentation import Segmentation

MAX_FACES = 4_000_000
# Stray pixels for each face between unlike ones: 0.07 in coarse grains, 0.12 to 0.6 with fringes.
_MOST_STRAY, _FEW = 0.1, 20
_DAMAGED = (OSError, ValueError, TypeError, EOFError, SyntaxError, KeyError, BadZipFile, zlib.error)


def read_image(path: Path) -> Segmentation:
    """The format is told by the content."""
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except FileNotFoundError:
        raise InputError(
            f"there is no file {path}. Check its spelling, and that it is given from the case "
            "file's folder."
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Give an image file.") from None
    with naming(str(path)):
        try:
            image = _reader(start)(path)
        except InputError:
            raise
        except _DAMAGED as error:
            raise InputError(
                f"it is damaged, or in a form that cannot be read ({error}). Save it as a PNG, a "
                "TIFF of up to 32 bits, an .npy array of whole numbers or a .dream3d file."
            ) from None
        _check_labels(image)
    return image


def _reader(start: bytes) -> Callable[[Path], Segmentation]:
    if start.startswith(b"PK"):
        return Segmentation.from_file
    if start.startswith(b"\x89HDF"):
        from pfpipe.pipelines.images.dream3d import read_dream3d

        return read_dream3d
    from pfpipe.pipelines.images.pictures import read_array, read_picture

    return read_array if start.startswith(b"\x93NUMPY") else read_picture


def _check_labels(image: Segmentation) -> None:
    labels, count = image.labels, len(image.blank)
    faces = [np.count_nonzero(np.diff(labels, axis=axis)) for axis in range(labels.ndim)]
    is_measured = image.spacing is None  # DREAM.3D's features are labels, however small
    if is_measured and min(labels.shape[:2]) > 1:
        stray = _stray_pixels(labels)
        if stray > max(_MOST_STRAY * (faces[0] + faces[1]), _FEW):
            raise InputError(
                f"it is not segmented: {stray:,} pixels, among {count:,} values or colours, are "
                "specks or lines one pixel wide. Grey noise, JPEG fringes, soft edges and drawn "
                "boundaries give these. Threshold or label it, remove the specks with a median "
                "filter, and save it as a PNG or TIFF. If its features are truly that thin, "
                "enlarge it twofold without interpolation."
            )
    if count > MAX_GRAINS:
        raise InputError(f"it has {count:,} labels, and the limit is {MAX_GRAINS:,}. Crop it.")
    if sum(faces) > MAX_FACES:
        raise InputError(
            f"its boundaries run along {sum(faces):,} faces of pixels, and the limit is "
            f"{MAX_FACES:,}. Crop it, or shrink it without interpolation."
        )


def _stray_pixels(labels: np.ndarray) -> int:
    """How many are neither in nor beside a square of four like pixels in one page."""
    corner = labels[:-1, :-1]
    square = (corner == labels[1:, :-1]) & (corner == labels[:-1, 1:]) & (corner == labels[1:, 1:])
    held = np.zeros(labels.shape, bool)
    for columns in (slice(-1), slice(1, None)):
        for rows in (slice(-1), slice(1, None)):
            held[columns, rows] |= square
    near = held.copy()  # such as the tip of a grain
    for axis in range(labels.ndim):
        own, inside, beside = (np.moveaxis(array, axis, 0) for array in (labels, held, near))
        like = own[1:] == own[:-1]
        beside[1:] |= like & inside[:-1]
        beside[:-1] |= like & inside[1:]
    return int(near.size - np.count_nonzero(near))
