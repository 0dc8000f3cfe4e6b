"""Field maps as data URLs, as exact as a page's size allows."""

from base64 import b64encode
from io import BytesIO

import numpy as np
from matplotlib.image import AxesImage
from numpy.typing import NDArray
from PIL import Image

_LEVELS = 255  # colours in a palette; the entry after them is transparent
# The WebP quality (None: exact PNG), and by how much each side shrinks.
_ENCODINGS = ((None, 1), (92, 1), (75, 1), (75, 2), (75, 4), (50, 8))


def encode_frames(image: AxesImage, frames: NDArray, budget: float) -> tuple[list[str], bool]:
    """The best URLs for `frames` within `budget` bytes, and whether they are lossless."""
    palette = image.cmap((np.arange(_LEVELS) + 0.5) / _LEVELS, bytes=True)[:, :3].tobytes()
    pictures = [_picture(frame, *image.get_clim(), palette) for frame in frames]
    trial = pictures[:: max(1, len(pictures) // 3)]
    for quality, shrink in _ENCODINGS[:-1]:
        estimate = np.mean([len(_url(picture, quality, shrink)) for picture in trial])
        if estimate * len(pictures) <= budget:
            urls = [_url(picture, quality, shrink) for picture in pictures]
            if sum(map(len, urls)) <= budget:
                return urls, quality is None
    return [_url(picture, *_ENCODINGS[-1]) for picture in pictures], False


def _picture(frame: NDArray, low: float, high: float, palette: bytes) -> Image.Image:
    levels = np.clip((frame[::-1] - low) * (_LEVELS / (high - low)), 0, _LEVELS - 1)
    picture = Image.fromarray(np.nan_to_num(levels, nan=_LEVELS).astype(np.uint8))
    picture.putpalette(palette + b"\xff\xff\xff")
    return picture


def _url(picture: Image.Image, quality: int | None, shrink: int) -> str:
    data = BytesIO()
    if quality is None:
        picture.save(data, "png", transparency=_LEVELS)
    else:
        picture.convert("RGB").reduce(shrink).save(data, "webp", quality=quality, method=2)
    kind = "png" if quality is None else "webp"
    return f"data:image/{kind};base64,{b64encode(data.getvalue()).decode()}"
