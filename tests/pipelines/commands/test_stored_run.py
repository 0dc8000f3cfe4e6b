"""Run folders and checkpoints of each format, as they were first written, still open and resume.

stored/run-1.zip is `pfpipe run stored/run-1.toml -o run --no-report`, zipped, and run-2.zip is
the like under `mpiexec -n 4`, with `--set time.outputs=1`. Once released, a sample is never remade:
a change of format gets a new version and a sample of its own.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from pfpipe.pipelines import InputError, load_case, open_run, run
from pfpipe.pipelines.report import plot_maps
from pfpipe.pipelines.run_folder.claim import Claim
from pfpipe.pipelines.running import inputs

STORED = Path(__file__).parent / "stored"


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(STORED / "run-1.zip", tmp_path)
    return tmp_path / "run"


def test_it_opens(folder):
    stored = open_run(folder)
    assert (stored.status, stored.record["format_version"]) == ("finished", 1)
    assert stored.case.interface.width == 9e-7
    assert stored.fields["time"].values.tolist() == [0, 86400]
    x = stored.fields["mole_fraction"].sel(component="AL")
    np.testing.assert_allclose(x[0, [0, -1]], [0.124644, 0.406459], atol=1e-6)
    np.testing.assert_allclose(x.mean("x"), stored.history["x_AL"].iloc[-1])


def test_it_resumes_on_its_parabola(folder):
    # A database that is gone is not compared, so the bundled one is free to change.
    changes = ["time.end=2 days", "system.database=gone.tdb"]
    history = run(folder, folder, overrides=changes, resume=True, report=False).history
    squares = np.interp([0, 86400, 172800], history["time"], history["thickness_gamma_prime"]) ** 2
    assert squares[2] - squares[1] == pytest.approx(squares[1] - squares[0], rel=0.05)
    assert np.ptp(history["x_AL"]) < 1e-10


@pytest.fixture
def in_pieces(tmp_path):
    shutil.unpack_archive(STORED / "run-2.zip", tmp_path)
    return tmp_path / "run"


def extend(folder):
    changes = ["time.end=16 s", "time.outputs=2", "system.database=gone.tdb"]
    return run(folder, folder, overrides=changes, resume=True, report=False)


def test_the_pieces_of_four_ranks_join_into_the_stored_frame(in_pieces):
    changes = ["time.end=8.0001 s", "system.database=gone.tdb"]
    fields = run(in_pieces, in_pieces, overrides=changes, resume=True, report=False).fields
    assert fields["time"].values.tolist() == [0, 8, 8.0001]
    for name in ("phi", "mole_fraction", "stress"):
        start, stored, resumed = fields[name].values
        slack = 1e-4 * np.abs(stored).max()
        assert np.abs(stored - start).max() > 10 * slack
        np.testing.assert_allclose(resumed, stored, rtol=0, atol=slack)


def test_the_pieces_of_four_ranks_resume_without_mpi(in_pieces):
    stored = open_run(in_pieces).fields.load()
    resumed = extend(in_pieces)
    assert resumed.fields.isel(time=[0, 1]).equals(stored)
    assert resumed.history["time"].tolist() == list(range(17))
    assert np.ptp(resumed.history["x_AL"]) < 1e-12
    assert (np.diff(resumed.history["fraction_gamma_prime"]) < 0).all()
    assert np.load(in_pieces / "checkpoint.npz")["format_version"] == 1
    assert not (in_pieces / "checkpoint.pieces").exists()


@pytest.mark.parametrize("load", [str, load_case])
def test_a_case_that_leaves_a_key_out_resumes_with_the_default_that_it_began_with(in_pieces, load):
    case, changes = load(STORED / "run-2.toml"), ["time.end=9 s", "system.database=gone.tdb"]
    with pytest.raises(InputError, match="normal_variation was False and is now True"):
        run(case, in_pieces, overrides=[*changes, "mechanics.normal_variation=true"], resume=True)
    resumed = run(case, in_pieces, overrides=changes, resume=True, report=False)
    assert resumed.history["time"].iloc[-1] == 9
    assert resumed.case.mechanics.normal_variation is False


@pytest.mark.parametrize("harm", ["lost", "cut short", "one bit", "another's"])
def test_a_harmed_piece_is_refused_by_name(in_pieces, harm):
    (piece,) = in_pieces.glob("checkpoint.pieces/*/2.npz")
    content = piece.read_bytes()
    at = content.index(b"state.mu.npy") + 1000
    harmed = {
        "cut short": content[:at],
        "one bit": content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :],
        "another's": piece.with_stem("1").read_bytes(),
    }
    piece.unlink() if harm == "lost" else piece.write_bytes(harmed[harm])
    with pytest.raises(InputError, match=r"2\.npz is (missing|damaged)\. Start again"):
        extend(in_pieces)


def test_overwrite_removes_the_pieces(in_pieces):
    with Claim(in_pieces, resume=False, overwrite=True) as claim:
        claim.take()
    assert not list(in_pieces.glob("checkpoint*"))


def test_the_report_and_a_new_start_read_a_frame_of_several_chunks(in_pieces):
    frame = open_run(in_pieces).fields.isel(time=-1).load()
    inside = frame["phase_fraction"].sel(phase="gamma").values > 0.5
    potentials = frame["diffusion_potential"].values[0][inside]
    lazy, kelvin = open_run(in_pieces).fields.isel(time=-1), np.ones(inside.shape)
    candidates = inputs._candidates(lazy, "gamma", kelvin)[:, :-1]
    assert (candidates.min(), candidates.max()) == (potentials.min(), potentials.max())
    images = [image.get_array() for ax in plot_maps(in_pieces).axes for image in ax.images]
    np.testing.assert_allclose(images[1], frame["mole_fraction"][0].T, rtol=1e-6)
