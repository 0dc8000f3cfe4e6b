from functools import partial

import numpy as np
import pytest
import xarray as xr

from pfpipe import solver
from pfpipe.pipelines import load_case, simulate, write_example
from pfpipe.pipelines.cli import invoke
from pfpipe.precompute.table import make_dataset


class Clock:
    """Stands in for the solver where a test needs a fault at a chosen step: its field is t."""

    def __init__(self, problem, tables, *, checkpoint=None, frame=None, doubts=None, before_step):
        self.time = float(checkpoint["time"]) if checkpoint else 0.0
        self.before_step = before_step

    def step(self, until):
        self.before_step(self.time)
        self.time = min(self.time + 1, until)

    def history_row(self):
        return {"time": self.time, 'a "name", with commas': -self.time}

    def plain_frame(self):
        return xr.Dataset({"field": ("x", np.full(3, self.time))}, {"x": [0.5, 1.5, 2.5]})

    def checkpoint(self):
        return {"time": np.array(self.time)}

    def close(self):
        pass


@pytest.fixture
def tick(monkeypatch, tmp_path):
    """Run 12 steps and 3 frames of a `Clock` into tmp_path/out."""
    mu = np.linspace(-1, 1, 5)
    x = 0.5 + 0.1 * mu
    tables = make_dataset(
        ["AL", "NI"],
        ["FCC_A1", "FCC_L12", "BCC_B2"],
        [1000.0],
        [mu],
        grand_potential=-0.5 * mu - 0.05 * mu**2,
        mole_fraction=np.stack([x, 1 - x], axis=-1),
        susceptibility=0.1,
    )
    short = load_case("ni-al-planar", ["time.end=12", "time.outputs=3"])

    def run(*overrides, case=short, before_step=lambda time: None, **options):
        clock = partial(Clock, before_step=before_step)
        monkeypatch.setattr(solver, "Simulation", clock)
        options = {"tables": tables, "report": False} | options
        return simulate(case, tmp_path / "out", overrides=overrides, **options)

    return run


@pytest.fixture(scope="session")
def small_case(tmp_path_factory):
    """The main example on a tenth of its domain."""
    path = write_example("ni-al-planar", tmp_path_factory.mktemp("case") / "small.toml")
    text = path.read_text("utf-8")
    for old, new in (("137.5 um", "12 um"), ("162.5 um", "18 um"), ("300 um", "30 um")):
        text = text.replace(old, new)
    path.write_text(
        text.replace("156 day", "4 day").replace("outputs = 20", "outputs = 4"), "utf-8"
    )
    return path


@pytest.fixture
def refused(capsys, tmp_path, monkeypatch):
    """The one message of a command line that must end with status 2 and write nothing."""
    monkeypatch.chdir(tmp_path)

    def message(*arguments):
        before = sorted(tmp_path.rglob("*"))
        capsys.readouterr()
        assert invoke(arguments) == 2
        assert sorted(tmp_path.rglob("*")) == before
        printed = capsys.readouterr()
        assert printed.out == ""
        assert printed.err.count("Error:") == 1
        return printed.err.partition("Error:")[2]

    return message
