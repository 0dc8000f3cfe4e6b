"""Matplotlib figures as SVG to stand inside a page."""

import warnings
from io import StringIO
from threading import Lock
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from pfpipe.pipelines.report.film import Film
from pfpipe.pipelines.report.markup.images import encode_frames

_LINK = "xlink:href"
_DRAWING = Lock()  # matplotlib's settings are shared by all threads


class Reel(NamedTuple):
    """A film's SVG, and for the element marked `data-track="k"` its value in each frame."""

    svg: str
    tracks: list[list[str]]
    lossless: bool


def figure_svg(figure: Figure, salt: str) -> str:
    """The figure as an <svg> element. `salt` keeps its ids apart from other figures'."""
    return _markup(_draw(figure, salt))


def film_svg(film: Film, salt: str, budget: float) -> Reel:
    """The film's last frame and its tracks, with images of at most `budget` bytes in all."""
    for index, artist in enumerate([film.title, *film.lines, *film.images]):
        artist.set_gid(f"track-{index}")
    root = _draw(film.show(-1), salt)
    scale = 72 / film.figure.dpi
    to_page = Affine2D().scale(scale, -scale).translate(0, 72 * film.figure.get_figheight())
    tracks: list[list[str]] = []

    def add_track(tag: str, values: list[str]) -> Element:
        element = next(root.findall(f".//*[@id='track-{len(tracks)}']")[0].iter(tag))
        element.set("data-track", str(len(tracks)))
        tracks.append(values)
        return element

    add_track("text", [title.replace(r"\$", "$") for title in film.titles])
    for line, frames in film.lines.items():
        add_track("path", [_path_data(line, values, to_page) for values in frames])
    lossless = True
    for done, (image, frames) in enumerate(film.images.items()):
        urls, exact = encode_frames(image, frames, budget / (len(film.images) - done))
        budget -= sum(map(len, urls))
        lossless &= exact
        element = add_track("image", urls)
        box = image.get_window_extent().transformed(to_page)
        place = {"x": box.xmin, "y": box.ymin, "width": abs(box.width), "height": abs(box.height)}
        element.attrib.pop("transform", None)
        element.attrib.update({key: f"{value:.2f}" for key, value in place.items()})
        element.attrib.update({"preserveAspectRatio": "none", _LINK: urls[-1]})
        if min(frames.shape[1:]) > 200:  # drawn smaller than it is, where nearest pixels alias
            element.attrib.pop("style", None)
    return Reel(_markup(root), tracks, lossless)


def _path_data(line: Line2D, values: NDArray, to_page: Affine2D) -> str:
    path = Path(values).cleaned(line.get_transform() + to_page, remove_nans=True, simplify=True)
    steps = zip(np.asarray(path.codes).tolist(), np.asarray(path.vertices).tolist(), strict=True)
    return "".join(
        f"{'M' if code == Path.MOVETO else 'L'}{x:.2f} {y:.2f}" for code, (x, y) in steps if code
    )


def _draw(figure: Figure, salt: str) -> Element:
    text = StringIO()
    # Text stays text, so it can be edited, and the browser finds letters that our font lacks.
    settings = rc_context({"svg.fonttype": "none", "svg.hashsalt": salt, "svg.image_inline": True})
    with _DRAWING, settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(text, format="svg", dpi=200, metadata={"Date": None})
    root = ElementTree.fromstring(text.getvalue())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        if link := element.attrib.pop("{http://www.w3.org/1999/xlink}href", None):
            element.set(_LINK, link)
    for element in root.findall("metadata"):
        root.remove(element)
    return root


def _markup(root: Element) -> str:
    for element in (*root.iter("g"), *root.iter("image")):
        element.attrib.pop("id", None)  # every figure numbers these from 1
    return ElementTree.tostring(root, encoding="unicode")
