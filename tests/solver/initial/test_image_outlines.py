"""An image's staircase is smoothed, and its grains keep their sizes."""

from dataclasses import replace

import numpy as np
import pytest

from pfpipe.solver import Simulation
from pfpipe.solver.initial.from_image import LaidImage
from pfpipe.solver.initial.microstructure import paint
from pfpipe.solver.initial.outline import outline_of
from pfpipe.solver.initial.regions import Image, Pixels
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel.decomposition import Part
from tests.pipelines.images.image_files import cells


def whole(labels):
    return Image(Pixels(labels.astype(np.int32)), tuple(range(labels.max() + 1)))


@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize("pixels", [(30, 20), (500, 333)])
def test_grains_keep_their_areas(toy, pixels, wraps):
    labels = cells(pixels, 8, wraps)
    problem = toy.problem((30, 20), [toy.coat("A", 0, whole(labels))], periodic=(0, 1) * wraps)
    start, grain, phi = paint(problem, Part(problem.domain), None).fields(1e-4)
    cell = np.repeat(np.arange(len(start) - 1), np.diff(start))
    shares = np.bincount(grain, phi**2 / np.bincount(cell, phi**2)[cell]) / (len(start) - 1)
    assert shares == pytest.approx(np.bincount(labels.ravel()) / labels.size, rel=0.01)


@pytest.mark.parametrize("periodic", [(), (0, 1, 2)])
def test_grains_keep_their_volumes(periodic):
    labels, domain = (
        cells((12, 10, 8), 6, bool(periodic)),
        Domain("box", (6, 5, 8), (1,) * 3, periodic),
    )
    image = LaidImage(whole(labels).pixels, domain)
    points = replace(domain, cells=(53, 47, 41)).points()
    found = np.bincount(image.outline.label[image.locate(points, 0.1)[0]]) / len(points)
    assert found == pytest.approx(np.bincount(labels.ravel()) / labels.size, rel=0.01)


def test_an_image_spans_the_square_round_a_quarter_disc(toy):
    labels = np.zeros((10, 10), np.int32)
    labels[:, 5:] = 1
    problem = toy.problem(
        (8,), [toy.coat("A", 0, whole(labels))], shape="quarter-disc", cells=(20, 20)
    )
    grain = paint(problem, Part(problem.domain), None).grain
    assert np.array_equal(grain, problem.domain.points()[:, 1] > 4 * toy.WIDTH)


def test_even_specks_keep_their_areas():
    labels = np.zeros((20, 20), np.int32)
    labels[3, 3], labels[8:10, 4], labels[5:8, 10:13], labels[15, 2:18] = 1, 2, 3, 4
    outline = outline_of(Pixels(labels), ())
    (x0, y0), (x1, y1) = outline.corners.transpose(1, 2, 0)
    first, second = (np.bincount(side, (x0 * y1 - x1 * y0) / 2, 5) for side in outline.sides.T)
    assert (first - second)[1:] == pytest.approx([1, 2, 9, 16], rel=1e-5)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_ball_of_pixels_comes_out_round(dimension):
    domain = Domain("box", (24,) * dimension, (24,) * dimension)
    labels = np.linalg.norm(domain.points() - 11.8, axis=1).reshape(domain.cells) < 8.3
    radius = (labels.sum() / (np.pi if dimension == 2 else 4 * np.pi / 3)) ** (1 / dimension)
    image, points = LaidImage(whole(labels).pixels, domain), domain.points() + 0.3
    piece, depth = image.locate(points, 30)
    exact = radius - np.linalg.norm(points - 11.8, axis=1)
    assert np.abs(np.where(piece, depth, -depth) - exact).max() < 0.35  # the staircase: 0.7
    surface = 2 * np.pi * radius if dimension == 2 else 4 * np.pi * radius**2
    assert image.radii()[1][1] == pytest.approx(surface, rel=0.005)  # the staircase: 27% and 50%


def test_features_below_the_width_are_warned_of(toy, caplog):
    labels = np.zeros((40, 40), np.int32)
    labels[4:20, 4:20] = labels[30:33, 30:33] = 1
    coats = [toy.coat("A", 0), toy.coat("B", 0, Image(Pixels(labels), (1,)))]
    Simulation(toy.problem((12, 12), coats), toy.tables)
    assert "too wide for 1 of the image's 3" in caplog.text
