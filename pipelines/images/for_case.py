"""A case's images, and the keys that must agree with them."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pfpipe.pipelines.case.initial import Coat, Image
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.section import KeyProblem
from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.images.reading import read_image
from pfpipe.pipelines.images.segmentation import Segmentation
from pfpipe.solver.arrays import Flags

_log = logging.getLogger(__name__)

_STRETCH = 0.01  # that is put down to a rounded domain.size
_LISTED = 8
_MICRON = 1e-6  # DREAM.3D's usual unit


def image_coats(case: Case) -> Iterator[tuple[int, Image]]:
    """The number and the image of each coat that has one."""
    for index, coat in enumerate(case.initial):
        if coat.region and coat.region.image:
            yield index, coat.region.image


def copy_names(case: Case) -> dict[str, str]:
    """For each file, the name of a run's copy: the number of the first coat that has it."""
    names: dict[str, str] = {}
    for index, image in image_coats(case):
        names.setdefault(image.file, f"{index}.npz")
    return names


def attach_images(case: Case, kept: Path | None) -> None:
    """Read each image, or the copy in `kept` of one that is gone, and pick each coat's labels."""
    names, read = copy_names(case), dict[str, tuple[Path, Segmentation]]()
    for index, image in image_coats(case):
        key = f"initial[{index}].region.image"
        if image.file not in read:
            read[image.file] = _read(Path(image.file), kept and kept / names[image.file], key)
        path, image.content = read[image.file]
        image.file = str(path)
        _check_shape(case, image, key)
        image.painted = _painted(case, case.initial[index], image, key)
    _check_covered(case)


def _read(path: Path, kept: Path | None, key: str) -> tuple[Path, Segmentation]:
    if kept and kept.is_file() and not path.exists():
        _log.info("%s is gone, so the run carries on with its own copy, %s.", path, kept)
        path = kept.resolve()
    try:
        return path, read_image(path)
    except InputError as error:
        raise KeyProblem(f"{key}.file", str(error)) from None


def _check_shape(case: Case, image: Image, key: str) -> None:
    domain, counts = case.domain, image.content.labels.shape
    size = np.array(domain.size * (2 if domain.shape == "quarter-disc" else 1))
    pixels = " × ".join(map(str, counts))
    if len(size) != len(counts):
        colours = " An array of colours must first be made one of labels." * (counts[0] in (3, 4))
        raise KeyProblem(
            key,
            f"it has {pixels} pixels, so it needs a domain of {len(counts)} dimensions, and this "
            f"has {len(size)}. Give a box with {len(counts)} lengths as domain.size.{colours}",
        )
    if image.pixel_shape and len(image.pixel_shape) != len(counts):
        raise KeyProblem(f"{key}.pixel_shape", f"give one number for each of {len(counts)} axes.")
    spacing = image.pixel_shape or image.content.spacing
    extent = np.multiply(counts, 1.0 if spacing is None else spacing)
    scale = size / extent
    if scale.max() > (1 + _STRETCH) * scale.min():
        fitting = ", ".join(f'"{own * scale[0] / _MICRON:.5g} um"' for own in extent)
        cure = f"Set domain.size = [{fitting}], or crop" if domain.shape == "box" else "Crop"
        raise KeyProblem(
            key,
            f"its {pixels} pixels have the aspect ratio {_ratio(extent)} and the domain has "
            f"{_ratio(size)}, which would distort the grains. {cure} the image. If its pixels are "
            "longer along one axis, give their pixel_shape.",
        )


def _ratio(lengths: np.ndarray) -> str:
    return " : ".join(f"{own / lengths.min():.4g}" for own in lengths)


def _painted(case: Case, coat: Coat, image: Image, key: str) -> tuple[int, ...]:
    content = image.content
    chosen = ~content.blank
    if content.spacing is not None:
        chosen = chosen & _of_phase(case, coat, image, key)
        if content.rotations is None and coat.rotation is None:
            raise KeyProblem(
                f"{key}.file",
                f"{image.file} has no array AvgEulerAngles or EulerAngles. Write it with them, or "
                'give this coat a rotation, such as "random".',
            )
    elif image.phase is not None:
        raise KeyProblem(f"{key}.phase", "only a DREAM.3D file has phases. Pick labels by value.")
    if image.value is not None:
        chosen = chosen & _named(content, image.value, f"{key}.value")
    if image.background is not None:
        chosen = chosen & ~_named(content, image.background, f"{key}.background")
    if not chosen.any():
        raise KeyProblem(key, "none of its labels is left to paint. Pick others, or another phase.")
    return tuple(np.flatnonzero(chosen).tolist())


def _of_phase(case: Case, coat: Coat, image: Image, key: str) -> Flags:
    """The features of the phase that is picked, or is the only one, or has the coat's name."""
    content, typed = image.content, image.phase
    if (typed or "").strip().lower() == "all" or (typed is None and image.value is not None):
        return np.ones(len(content.blank), bool)
    if content.phases is None:
        raise KeyProblem(
            f"{key}.file",
            f'{image.file} has no array Phases. Write it with one, or add phase = "all" beside '
            "the file to paint every feature.",
        )
    listed = [] if content.phase_names is None else content.phase_names.tolist()
    present = np.unique(content.phases[~content.blank]).tolist()
    names = {own: listed[own].strip() if 0 <= own < len(listed) else "" for own in present}
    if typed is None and len(present) == 1:
        return np.ones(len(content.blank), bool)
    wanted = [typed] if typed else [coat.phase or "", case.phases[coat.phase or ""].tdb_phase]
    found = [own for own in present if str(own) == typed] or [
        own for own in present if names[own].casefold() in (w.strip().casefold() for w in wanted)
    ]
    if len(found) != 1:
        fault = f'"{typed}" is not' if typed else f'is missing, and "{coat.phase}" is not'
        choices = ", ".join(f"{own} ({name})" if name else str(own) for own, name in names.items())
        raise KeyProblem(
            f"{key}.phase",
            f"{fault} the name of exactly one of the file's phases, which are {choices}. Give each "
            'a coat, with its number or name as this key, or paint "all" as one.',
        )
    return np.asarray(content.phases == found[0])


def _named(content: Segmentation, values: list[str], key: str) -> Flags:
    """The labels that some numbers and colours stand for."""
    chosen = np.zeros(len(content.blank), bool)
    for value in values:
        own, text = np.zeros_like(chosen), value.strip()
        if content.colours is not None and re.fullmatch("#[0-9a-fA-F]{6}", text):
            own = content.colours == int(text[1:], 16)
        elif content.numbers is not None and re.fullmatch("-?[0-9]{1,18}", text):
            own = content.numbers == int(text)
        if not own.any():
            everything = _listing(content, ~content.blank)
            raise KeyProblem(key, f"the image has no {value[:100]}. Pick from {everything}.")
        chosen |= own
    return chosen


def _listing(content: Segmentation, labels: Flags) -> str:
    if content.numbers is not None:
        names = [str(own) for own in np.sort(content.numbers[labels])]
    else:
        assert content.colours is not None
        names = [f'"#{own:06x}"' for own in np.sort(content.colours[labels])]
    more = f" and {len(names) - _LISTED:,} more" * (len(names) > _LISTED)
    return ", ".join(names[:_LISTED]) + more


def _check_covered(case: Case) -> None:
    """Where all coats are of one image, nothing lies beneath the labels that they leave."""
    images = [image for _, image in image_coats(case)]
    if len(images) < len(case.initial) or len({image.file for image in images}) > 1:
        return
    content, left = images[0].content, np.ones(len(images[0].content.blank), bool)
    for image in images:
        left[list(image.painted)] = False
    if (left & ~content.blank).any():
        what, cure = (
            f"the image's {_listing(content, left & ~content.blank)}",
            "Add a coat for them",
        )
    elif left.any() and content.spacing is not None:
        what, cure = "the voxels of feature 0", "Run DREAM.3D's Fill Bad Data"
    elif left.any():
        what, cure = "the image's transparent pixels", "Give them a colour"
    else:
        return
    raise KeyProblem(
        "initial", f"no coat paints {what}. {cure}, or put a coat without a region first."
    )


def warn_of_images(case: Case) -> None:
    """What a user may not have meant. It is said once for a run, and not at every loading."""
    for image in {image.file: image for _, image in image_coats(case)}.values():
        labels, spacing = image.content.labels, image.content.spacing
        if spacing is not None:
            own, size = labels.shape[0] * spacing[0], case.domain.size[0] / _MICRON
            if abs(size / own - 1) > _STRETCH:
                _log.warning(
                    "%s is %.4g long in x, by DREAM.3D's habit in µm, and is scaled to the "
                    "domain's %.4g µm. Check domain.size.",
                    *(image.file, own, size),
                )
        for axis in case.domain.periodic:
            rows = np.moveaxis(labels, "xyz".index(axis), 0)
            within = (rows[1:] != rows[:-1]).reshape(len(rows) - 1, rows[0].size).mean(1)
            if (rows[0] != rows[-1]).mean() > 1.5 * within.max(initial=0):
                _log.warning(
                    "%s does not wrap along %s, so its two edges meet in a straight boundary. "
                    "Unless that is meant, take %s out of domain.periodic.",
                    *(image.file, axis, axis),
                )
