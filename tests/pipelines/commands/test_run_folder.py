"""Nothing is lost: whatever stops a run, --resume ends with what an unbroken run would have."""

import errno
import json
import logging
import os
import shutil
import signal
import sys

import numpy as np
import pytest
import xarray as xr

from pfpipe.pipelines import InputError, open_run
from pfpipe.pipelines.run_folder import frames, writer
from pfpipe.solver import ConvergenceError, SetupError
from pfpipe.tdb import locate


def at(moment, action):
    return lambda time: action() if time == moment else None


def raiser(error):
    def act(*_):
        raise error

    return act


def assert_whole(run, frame_times=(0, 4, 8, 12)):
    assert run.status == "finished"
    assert run.history["time"].tolist() == list(range(frame_times[-1] + 1))
    assert run.fields["time"].values.tolist() == list(frame_times)
    assert run.fields["field"].values.tolist() == [[time] * 3 for time in frame_times]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes() for path in files}


@pytest.mark.filterwarnings("error")
def test_plain_xarray_reads_the_frames_with_and_without_consolidated_metadata(tick):
    run = tick()
    assert_whole(run)
    assert list(run.history) == ["time", 'a "name", with commas']
    for consolidated in (None, False):
        assert xr.open_zarr(run.path / "fields.zarr", consolidated=consolidated).equals(run.fields)


def test_frames_of_several_chunks_and_many_times_read_back(tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "_CHUNK_BYTES", 100)
    monkeypatch.setattr(frames, "_TIMES_IN_A_CHUNK", 2)
    values = np.random.default_rng(0).random((5, 2, 37))
    whole = xr.Dataset(
        {
            "phi": (("time", "phase", "cell"), values, {"units": "1"}),
            "grain": (("time", "cell"), values.argmax(axis=1)),
            "temperature": ("time", values[:, 0, 0]),
        },
        {"time": np.arange(5.0), "phase": ["γ′", "<b>"], "x": ("cell", values[0, 0])},
    )
    store = frames.FrameStore(tmp_path / "f.zarr")
    for time in range(4):
        store.append(time, whole.isel(time=min(time, 2)))
    store = frames.FrameStore(tmp_path / "f.zarr", 3)
    for time in (3, 4):
        store.append(time, whole.isel(time=time))
    assert xr.open_zarr(tmp_path / "f.zarr").equals(whole)


def test_a_run_can_be_read_but_not_written_while_it_goes(tick, tmp_path):
    seen = []

    def look():
        logging.getLogger("pfpipe.solver").warning("out of range")
        run = open_run(tmp_path / "out")
        seen.append((run.status, len(run.history), run.fields.sizes["time"]))
        with pytest.raises(InputError, match="Another process is writing"):
            tick(overwrite=True)

    run = tick(before_step=at(6, look))
    assert seen == [("running", 7, 2)]
    assert run.warnings == ["out of range"]
    assert_whole(run)


@pytest.mark.parametrize(
    ("number", "stop"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_lets_the_step_end_and_keeps_it(tick, tmp_path, number, stop):
    handler = signal.getsignal(number)
    with pytest.raises(stop):
        tick(before_step=at(5, lambda: os.kill(os.getpid(), number)))
    assert signal.getsignal(number) is handler
    assert open_run(tmp_path / "out").status == "interrupted"
    steps = []
    assert_whole(tick(resume=True, before_step=steps.append))
    assert steps[0] == 6


def test_checkpoints_are_also_taken_by_the_clock(tick):
    with pytest.raises(ZeroDivisionError):
        tick("time.checkpoint_interval=1e-9", before_step=at(7, raiser(ZeroDivisionError())))
    steps = []
    assert_whole(tick(resume=True, before_step=steps.append))
    assert steps[0] == 7


def test_a_full_disk_between_a_frame_and_its_checkpoint(tick, tmp_path, monkeypatch):
    full = raiser(OSError(errno.ENOSPC, "No space left on device"))
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"No space.*--resume"):
        tick(before_step=at(7, lambda: patch.setattr(writer, "write_checkpoint", full)))
    with (tmp_path / "out/history.csv").open("a") as history:
        history.write("9,-")
    torn = open_run(tmp_path / "out")
    assert (torn.status, len(torn.history), torn.fields.sizes["time"]) == ("interrupted", 9, 3)
    assert_whole(tick(resume=True))


def test_a_run_that_stops_converging_keeps_its_last_state(tick, tmp_path):
    with pytest.raises(ConvergenceError, match=r"stuck.*is kept in"):
        tick(before_step=at(6, raiser(ConvergenceError("stuck"))))
    failed = open_run(tmp_path / "out")
    assert (failed.status, failed.message) == ("failed", "stuck")
    assert failed.fields["time"].values.tolist() == [0, 4, 6]
    assert_whole(tick("solver.tolerance=1e-4", resume=True), (0, 4, 6, 8, 12))


def test_resume_starts_leaves_alone_and_extends(tick, tmp_path):
    assert_whole(tick(resume=True))
    before = contents(tmp_path)
    tick(resume=True)
    assert contents(tmp_path) == before
    extended = tick("time.end=24", "interface.width=900 nm", resume=True)
    assert_whole(extended, (0, 4, 8, 12, 16, 24))
    assert extended.case.time.end == 24


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("interface.energy=0.4", "interface.energy was 0.5 J/m^2 and is now 0.4"),
        ("initial.1.composition.AL=0.24", "initial[1].composition.AL"),
        ("mechanics=none", "mechanics.scheme"),
        ("phases.gamma.diffusivity=1e-15", "phases.gamma.diffusivity was not set"),
        ("time.end=5", "time.end"),
    ],
)
def test_resume_refuses_other_physics(tick, tmp_path, change, named):
    tick()
    before = contents(tmp_path)
    with pytest.raises(InputError) as refusal:
        tick(change, resume=True)
    assert named in str(refusal.value)
    assert contents(tmp_path) == before


def test_resume_notices_an_edit_to_the_folders_own_case(tick):
    case = tick().path / "case.toml"
    case.write_text(case.read_text("utf-8").replace("0.5 J", "0.6 J"), "utf-8")
    with pytest.raises(InputError, match=r"interface\.energy"):
        tick(case=case, resume=True)


def test_resume_knows_a_database_by_its_content(tick, tmp_path):
    tick()
    copy = shutil.copy(locate("al-cr-ni"), tmp_path / "copy.tdb")
    tick(f"system.database={copy}", resume=True)
    copy.write_bytes(copy.read_bytes().replace(b"1", b"2"))
    with pytest.raises(InputError, match=r"system\.database"):
        tick(f"system.database={copy}", resume=True)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("checkpoint.npz", b"PK\x03\x04 cut short", "damaged"),
        ("checkpoint.npz", None, "lost its checkpoint"),
        ("history.csv", b"time\n0\n", "fewer rows"),
        ("history.csv", None, "missing"),
    ],
)
def test_a_damaged_folder_is_refused_and_its_frames_stay(tick, name, content, cause):
    folder = tick().path
    (folder / name).write_bytes(content) if content else (folder / name).unlink()
    with pytest.raises(InputError, match=cause):
        tick("time.end=24", resume=True)
    assert open_run(folder).fields.sizes["time"] == 4


def test_overwrite_waits_for_good_input_and_spares_the_users_files(tick, tmp_path):
    notes = tick().path / "notes.txt"
    notes.write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"exists already.*--resume.*--overwrite"):
        tick()
    with pytest.raises(InputError, match="made for 1000 K"):
        tick("system.temperature=900", overwrite=True)
    assert contents(tmp_path) == before
    own_tables = notes.parent / "tables.zarr"
    assert_whole(tick("time.end=3", overwrite=True, tables=own_tables), (0, 1, 2, 3))
    assert notes.read_text() == "mine"
    assert "grand_potential" in open_run(notes.parent).tables


def test_a_folder_that_is_no_run_is_never_cleared(tick, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/case.toml").write_text("mine")
    with pytest.raises(InputError, match=r"case\.toml, which is not part of a run"):
        tick(overwrite=True)
    (tmp_path / "out/case.toml").rename(tmp_path / "out/mine.toml")
    with pytest.raises(InputError, match="holds no run"):
        tick()
    assert_whole(tick(overwrite=True))
    assert (tmp_path / "out/mine.toml").read_text() == "mine"


def test_newer_formats_are_refused(tick):
    folder = tick().path
    np.savez(folder / "checkpoint.npz", format_version=3)
    with pytest.raises(InputError, match=r"checkpoint.npz has format version 3.*Upgrade"):
        tick(resume=True)
    record = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(record | {"format_version": 2}))
    with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
        open_run(folder)


def test_a_communicator_without_the_extra_is_refused(tick, monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    with pytest.raises(SetupError, match="needs the `mpi` extra"):
        tick(communicator=object())
