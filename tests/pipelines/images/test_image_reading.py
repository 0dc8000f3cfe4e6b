"""What each format paints, and what is refused."""

import io
import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageFilter

from tests.pipelines.images.image_files import cells, write_dream3d

ROWS = cells((40, 60), 7)  # from the top down
COLOURS = np.random.default_rng(0).integers(0, 256, (7, 3), np.uint8)
GREY = Image.fromarray((30 * ROWS).astype(np.uint8))
WHOLE = "gamma", {"file": "grains"}


def palette():
    picture = Image.fromarray(ROWS.astype(np.uint8))
    picture.putpalette(COLOURS.ravel().tolist())
    return picture


def saved(picture, kind="PNG", **options):
    file = io.BytesIO()
    if isinstance(picture, np.ndarray):
        np.save(file, picture)
    else:
        picture.save(file, kind, **options)
    return file.getvalue()


def png(width, height, bits, colour_type, rows=b""):
    header = struct.pack(">IIBBBBB", width, height, bits, colour_type, 0, 0, 0)
    chunks = b"IHDR" + header, b"IDAT" + zlib.compress(rows), b"IEND"
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def test_every_encoding_paints_the_same_grains_the_right_way_up(cases):
    close = Image.fromarray((40_006 - ROWS).astype(np.uint16))  # alike in their upper byte
    turned = Image.Exif()
    turned[0x0112] = 3
    encodings = [
        *(saved(GREY), saved(palette()), saved(palette(), bits=4), saved(palette(), "TIFF")),
        *(saved(palette().convert(mode)) for mode in ("RGB", "RGBA")),
        *(saved(close), saved(close, "TIFF", compression="tiff_lzw"), saved(GREY.convert("LA"))),
        *(saved(Image.fromarray((ROWS * 70_000).astype(t)), "TIFF") for t in ("i4", "f4")),
        *(saved(GREY.rotate(180), kind, exif=turned) for kind in ("PNG", "TIFF")),
        *(saved(ROWS - 3), saved(np.asfortranarray(ROWS.astype(">f8"))), saved(ROWS[None])),
    ]
    found = []
    for content in encodings:
        (cases.folder / "grains").write_bytes(content)
        found.append(cases.painted((*WHOLE, {"rotation": "random"}), cells=[60, 40]))
    grain, _, rotations = found[0]
    for other in found:
        assert np.array_equal(other[0], grain) and np.array_equal(other[2], rotations)
    assert len(np.unique(rotations, axis=0)) == 7
    for label in range(7):
        assert np.bincount(grain[(label == ROWS)[::-1].T]).max() > 0.97 * (label == ROWS).sum()


@pytest.mark.parametrize(
    ("picture", "value"),
    [
        (GREY, 60),
        (GREY.convert("RGBA"), 60),
        (GREY.convert("RGB").quantize(), 60),
        (palette(), 2),
        (palette(), "#" + COLOURS[2].tobytes().hex()),
        (palette().convert("RGB"), ["#" + COLOURS[2].tobytes().hex().upper()]),
        (Image.fromarray(ROWS == 2), 255),
    ],
)
def test_a_value_picks_one_label(cases, picture, value):
    picture.save(cases.folder / "a.png")
    grain, phase, _ = cases.painted(
        ("gamma", None), ("gamma_prime", {"file": "a.png", "value": value})
    )
    assert phase.tolist() == [0, 1]
    assert grain.mean() == pytest.approx((ROWS == 2).mean(), rel=0.01)


def test_a_background_and_transparent_pixels_show_the_coat_beneath(cases):
    GREY.save(cases.folder / "a.png", transparency=30)
    coat = "gamma_prime", {"file": "a.png", "background": [0, 60]}
    grain, phase, _ = cases.painted(("gamma", None), coat)
    assert phase.tolist() == [0, 1, 1, 1, 1]
    assert (grain > 0).mean() == pytest.approx((ROWS > 2).mean(), rel=0.01)


def test_a_stack_starts_at_the_back_and_may_have_thick_slices(cases):
    stack = np.zeros((4, 8, 12), np.uint8)
    stack[:2, :4, :4] = 9  # the first pages' top left
    first, *others = map(Image.fromarray, stack)
    first.save(cases.folder / "a.tif", save_all=True, append_images=others)
    np.save(cases.folder / "a.npy", stack)
    for file in ("a.tif", "a.npy"):
        coat = "gamma_prime", {"file": file, "value": 9, "pixel_shape": [1, 1, 3]}
        grain, *_ = cases.painted(("gamma", None), coat, size=(3, 2, 3), cells=[30, 20, 30])
        assert np.argwhere(grain).mean(0) + 0.5 == pytest.approx([5, 15, 7.5], abs=1)
        assert grain.mean() == pytest.approx(1 / 12, rel=0.03)


def bunge(one, big, two):
    """The passive matrix, from the sample's axes to the crystal's, as textbooks print it."""
    (c1, c, c2), (s1, s, s2) = np.cos([one, big, two]), np.sin([one, big, two])
    return np.array(
        [
            [c1 * c2 - s1 * s2 * c, s1 * c2 + c1 * s2 * c, s2 * s],
            [-c1 * s2 - s1 * c2 * c, -s1 * s2 + c1 * c2 * c, c2 * s],
            [s1 * s, -c1 * s, c],
        ]
    )


ANGLES = [(0, 0, 0), (0.5, 0, 0), (0.3, 1.1, 2.0), (5.0, 2.5, 0.7)]


def features(path, pages=4, **keys):
    """Feature 1 lies at low x, and 2 and 3 at low and high y. The last is of the second phase."""
    ids = np.full((pages, 8, 12), 2)
    ids[:, 4:], ids[:, :, :4] = 3, 1
    write_dream3d(path, ids, [0, 1, 1, 2], **{"angles": ANGLES, "spacing": (0.5, 0.5, 1)} | keys)


@pytest.mark.parametrize("keys", [{}, {"nx": True}, {"without": ["Grain Data"]}, {"pages": 1}])
def test_dream3d_gives_phases_and_orientations(cases, keys):
    features(cases.folder / "a.dream3d", **keys)
    coats = ("gamma", {"file": "a.dream3d", "phase": 1}), ("gamma_prime", {"file": "a.dream3d"})
    axes = 2 if "pages" in keys else 3
    grain, phase, rotation = cases.painted(*coats, size=(6, 4, 4)[:axes], cells=[12, 8, 4][:axes])
    at = np.atleast_3d(grain)[[0, -1, -1], [0, 0, -1], 0]
    assert phase[at].tolist() == [0, 0, 1]
    for own, angles in zip(rotation[at], ANGLES[1:], strict=True):
        assert own == pytest.approx(bunge(*angles).T, abs=1e-6)
    # φ₁ alone turns the crystal as the case's own angle does.
    turned = cases.painted(("gamma", None, {"rotation": "0.5 rad"}))[2][0]
    assert rotation[at[0]] == pytest.approx(turned, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "phase", "words"),
    [
        ({"without": ["FeatureIds"]}, 1, ["no array FeatureIds", "Segment Features"]),
        ({"without": ["EulerAngles"], "nx": True}, 1, ["no array AvgEuler", "a rotation"]),
        ({"without": ["Phases"]}, 1, ["no array Phases", '"all"']),
        ({"angles": np.degrees(ANGLES)}, 1, ["not in radians"]),
        ({"spacing": (1, 1, 1)}, "all", ["aspect ratio 3 : 2 : 1"]),
        ({}, None, ["image.phase: is missing", "1 (Nickel), 2 (Gamma_Prime)"]),
        ({}, "nickel", ["no coat paints the image's 3"]),
    ],
)
def test_an_unfit_dream3d_file_is_refused(cases, keys, phase, words):
    features(cases.folder / "a.dream3d", **keys)
    image = {"file": "a.dream3d"} | ({"phase": phase} if phase else {})
    message = cases.refusal(("gamma", image), size=(6, 4, 4))
    assert all(word in message for word in words), message


NOISE = np.random.default_rng(0).integers(0, 3, ROWS.shape, np.uint8)
UNFIT = {
    "noise": (saved(Image.fromarray(np.asarray(GREY) + NOISE)), "not segmented", "Threshold"),
    "fringes": (saved(Image.open(io.BytesIO(saved(GREY, "JPEG", quality=95)))), "not segmented"),
    "soft edges": (saved(GREY.filter(ImageFilter.GaussianBlur(0.6))), "not segmented"),
    "jpeg": (saved(GREY, "JPEG"), "it is a JPEG", "PNG or TIFF"),
    "fractions": (saved(ROWS / 7), "no label", "whole number"),
    "aspect": (saved(GREY.crop((0, 0, 60, 30))), "aspect ratio 2 : 1", '["6 um", "3 um"]'),
    "dimensions": (saved(np.array([ROWS] * 5)), "3 dimensions"),
    "large": (png(9000, 9000, 8, 0), "81,000,000 pixels", "67,108,864", "Crop"),
    "huge": (png(90_000, 90_000, 8, 0), "67,108,864"),
    "deep colour": (png(3, 2, 16, 2, bytes(38)), "16 bits in each"),
    "cut short": (saved(GREY)[:100], "damaged"),
    "cut short array": (saved(ROWS)[:300], "damaged"),
    "objects": (saved(np.array([[None]])), "cannot be read"),
    "empty": (b"", "damaged"),
}


@pytest.mark.parametrize("fault", UNFIT)
def test_an_unfit_image_is_refused(cases, fault):
    content, *words = UNFIT[fault]
    (cases.folder / "grains").write_bytes(content)
    message = cases.refusal(WHOLE)
    assert all(word in message for word in ["initial[0].region.image", *words]), message


def test_keys_that_do_not_fit_the_image_are_refused(cases):
    assert "there is no file" in cases.refusal(WHOLE)
    GREY.save(cases.folder / "a.png")
    for keys, words in (
        ({"value": 1}, "no 1. Pick from 0, 30, 60,"),
        ({"phase": 1}, "only a DREAM.3D file"),
        ({"background": 30}, "no coat paints the image's 30"),
    ):
        assert words in cases.refusal(("gamma", {"file": "a.png"} | keys))
