"""Labels from PNG and TIFF files, and from arrays that are laid out like them."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageFile, ImageOps, ImageSequence

from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.images.segmentation import MAX_PIXELS, Segmentation, check_size, too_large
from pfpipe.solver.arrays import Ints

_GREY = 0x010101  # times a level, its colour
_CLEAR = -1  # in place of the colour of a transparent pixel
_NUMBERS = ("I", "F", "I;16", "I;16L", "I;16B", "I;16N")


def read_array(path: Path) -> Segmentation:
    """An .npy file over (row, column) or (page, row, column)."""
    array = np.load(path, mmap_mode="r")
    if array.ndim not in (2, 3):
        raise InputError(
            f"its shape is {array.shape}. Save one label for each pixel, over (row, column) or "
            "(page, row, column)."
        )
    check_size(array.shape)
    return _of_numbers(np.asarray(array))


def read_picture(path: Path) -> Segmentation:
    """A picture, or a stack of them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its size, which is judged here, and of unused tags
        try:
            with Image.open(path, formats=("PNG", "TIFF", "JPEG")) as picture:
                pages = _pages(picture)
        except Image.DecompressionBombError:
            raise InputError(too_large(f"over {2 * MAX_PIXELS:,}")) from None
    if pages[0].mode in _NUMBERS:
        return _of_numbers(np.array([np.asarray(page) for page in pages]))
    colour = np.array([_colours(page) for page in pages])
    indexed = pages[0].mode == "P" and len({bytes(page.getpalette() or b"") for page in pages}) == 1
    code = np.array([np.asarray(page) for page in pages], int) if indexed else colour
    labels, first = _upright(np.where(colour == _CLEAR, _CLEAR, code))
    colours = colour.ravel()[first]
    blank = colours == _CLEAR
    numbers = code.ravel()[first] if indexed else None
    if not (colours[~blank] % _GREY).any() and len(set(colours)) == len(colours):
        numbers = colours // _GREY
    return Segmentation(labels, blank, numbers, colours)


def _pages(picture: ImageFile.ImageFile) -> list[Image.Image]:
    if picture.format in ("JPEG", "MPO"):
        raise InputError(
            "it is a JPEG, whose compression puts fringes of false labels round every boundary. "
            "Save the segmentation itself as a PNG or TIFF; converting this file will not do."
        )
    size, mode = picture.size, picture.mode
    check_size((getattr(picture, "n_frames", 1), *size))
    pages = []
    for number, page in enumerate(ImageSequence.Iterator(picture), 1):
        if (page.size, page.mode) != (size, mode):
            raise InputError(
                f"its page {number} differs from the first in size or type. Save a stack of like "
                "pages, without thumbnails."
            )
        if mode not in _NUMBERS and any(";16" in str(own.args) for own in picture.tile):
            raise InputError(  # Pillow would drop the lower byte, and so merge labels
                "it has 16 bits in each of several channels. Save it as 16-bit grey without "
                "transparency, or as 8-bit colour."
            )
        pages.append(ImageOps.exif_transpose(page))
    return pages


def _colours(page: Image.Image) -> Ints:
    red, green, blue, alpha = np.moveaxis(np.asarray(page.convert("RGBA")), -1, 0)
    if np.count_nonzero(np.bincount(alpha.ravel())[1:]) > 1:
        raise InputError(
            "it has several levels of transparency, as soft edges do, so its colours are no "
            "labels. Save it without anti-aliasing, or without the alpha channel."
        )
    colour = red.astype(np.int32) << 16 | green.astype(np.int32) << 8 | blue
    return np.where(alpha > 0, colour, _CLEAR)


def _of_numbers(array: np.ndarray) -> Segmentation:
    if array.dtype.kind not in "biuf":
        raise InputError(f"it holds {array.dtype}, and not numbers. Save whole numbers.")
    if array.dtype.kind == "f" and (odd := ~np.isfinite(array) | (array != array.round())).any():
        raise InputError(
            f"it holds {array[odd][0]:g}, which is no label. Segment it, so that each grain or "
            "phase has one whole number."
        )
    labels, first = _upright(array)
    return Segmentation(labels, np.zeros(len(first), bool), array.ravel()[first].astype(np.int64))


def _upright(code: np.ndarray) -> tuple[Ints, np.ndarray]:
    """The labels over x, y and z, and each one's first pixel in `code`.

    They are numbered as they are met in reading, so that every encoding gives the same grains.
    """
    flat = code.ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))  # runs are quicker to sort
    _, first, inverse = np.unique(flat[starts], return_index=True, return_inverse=True)
    rank = first.argsort().argsort().astype(np.int32)
    labels = rank[inverse].repeat(np.diff(starts, append=len(flat))).reshape(code.shape)
    labels = labels[0] if labels.ndim == 3 and len(labels) == 1 else labels
    return np.ascontiguousarray(labels[..., ::-1, :].T), starts[np.sort(first)]
