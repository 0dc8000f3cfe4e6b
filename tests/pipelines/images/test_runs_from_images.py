"""The width that an image gets, and what its run keeps."""

import shutil

import numpy as np
import pytest
from PIL import Image

from pfpipe import pipelines
from pfpipe.pipelines.resolution.features import feature_limits
from tests.pipelines.images.image_files import cells, write_dream3d

GRAINS = "gamma", {"file": "a.png"}, {"rotation": "random"}
PARTICLES = ("gamma", None), ("gamma_prime", {"file": "a.png", "value": 255})


def draw(cases, rows):
    Image.fromarray(rows.astype(np.uint8)).save(cases.folder / "a.png")


def test_the_width_follows_the_particles_and_the_plates_but_not_a_speck(cases):
    def width(rows):
        draw(cases, 255 * rows)
        problem = pipelines.build_problem(pipelines.load_case(cases.write(*PARTICLES, width=None)))
        return min(feature_limits(problem)).width / 1e-8  # pixels

    y, x = np.indices((400, 600))
    discs = np.hypot(x % 200 - 100, y % 200 - 100) < 35
    discs[5, 5] = True
    assert width(discs) == pytest.approx(35 / 3.5, rel=0.02)
    assert width(x % 100 // 14 == 3) == pytest.approx(14 / 3.5, rel=0.02)


def test_variants_part_the_pieces_of_one_label(cases):
    y, x = np.indices((40, 60))
    draw(cases, 255 * (np.hypot((x + 10) % 20 - 9.5, y % 20 - 9.5) < 6))
    matrix, (phase, image) = PARTICLES
    for periodic, pieces in (([], 8), (["x"], 6)):
        painted = cases.painted(matrix, (phase, image, {"variants": 99}), periodic=periodic)
        assert painted[1].sum() == pieces


def test_a_run_outlives_its_image_and_refuses_another(cases, tmp_path):
    draw(cases, cells((20, 30), 4))
    case, later = cases.write(GRAINS, width=0.5e-6, periodic=["x"]), {"time.end": 2}
    first = pipelines.run(case, cases.out, report=False)
    assert any("does not wrap along x" in text for text in first.warnings)
    draw(cases, cells((20, 30), 4, seed=2))
    with pytest.raises(pipelines.InputError, match="not the image that the run began with"):
        pipelines.run(case, cases.out, overrides=later, resume=True)
    moved = shutil.move(cases.out, tmp_path / "moved")
    pipelines.run(moved, moved, overrides=later, resume=True, report=False)
    (cases.folder / "a.png").unlink()
    run = pipelines.run(case, moved, overrides={"time.end": 3}, resume=True, report=False)
    assert run.fields["time"].values.tolist() == [0, 1, 2, 3]
    start = run.fields["grain"][0].values
    again = pipelines.run(moved, moved, overwrite=True, report=False)
    assert np.array_equal(again.fields["grain"][0], start) and start.max() == 3


def test_a_run_keeps_the_orientations_of_a_dream3d_file(cases):
    angles = [(0, 0, 0), (0.3, 1.1, 2.0), (5.0, 2.5, 0.7)]
    write_dream3d(cases.folder / "a.dream3d", 1 + cells((1, 8, 12), 2), [0, 1, 1], angles)
    case = cases.write(("gamma", {"file": "a.dream3d"}), width=0.5e-6)
    first = pipelines.run(case, cases.out, report=False)
    assert any("is 12 long in x" in text for text in first.warnings)
    (cases.folder / "a.dream3d").unlink()
    pipelines.run(case, cases.out, overrides={"time.end": 2}, resume=True, report=False)
    kept = pipelines.run(cases.out, cases.folder / "again", report=False).fields["grain_rotation"]
    assert kept.values[-1, :, 2, 2] == pytest.approx(np.cos([1.1, 2.5]))


@pytest.mark.slow
def test_a_run_with_no_width_is_checked_and_swept(cases, tmp_path):
    y, x = np.indices((40, 60))
    discs = [255 * (np.hypot(x - 25, y - 18) < radius) for radius in (12, 14)]
    draw(cases, discs[0])
    case = cases.write(*PARTICLES, width=None)
    run = pipelines.run(case, cases.out)
    assert "image" in run.record["width_set_by"]
    assert run.history["fraction_gamma_prime"][0] == pytest.approx(discs[0].mean() / 255, rel=0.01)
    for name, rows in zip("bc", discs, strict=True):
        np.save(cases.folder / f"{name}.npy", rows)
    (cases.folder / "a.png").unlink()
    assert not pipelines.check(cases.out).failure
    vary = {"initial.1.region.image.file": ["b.npy", "c.npy"]}
    pipelines.sweep(case, tmp_path / "sweep", vary=vary, workers=1, report=False)
    runs = [pipelines.open_run(one.parent) for one in (tmp_path / "sweep").rglob("run.json")]
    fractions = sorted(own.history["fraction_gamma_prime"][0] for own in runs)
    assert fractions == pytest.approx([own.mean() / 255 for own in discs], rel=0.01)
