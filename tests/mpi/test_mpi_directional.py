"""A gradient and a moving window on any number of ranks."""

import numpy as np
import pytest

from pfpipe.pipelines import open_run, run
from pfpipe.pipelines.verify import directional
from tests.pipelines.commands.test_castings import SIZE, eutectic_front

pytestmark = pytest.mark.mpi


def grown(communicator, case, folder, end):
    changes = {"time.end": end, "time.outputs": [3e-3, end]}
    run(case, folder, overrides=changes, resume=True, report=False, communicator=communicator)


def test_a_tip_in_a_window_is_the_same_on_other_ranks(on_ranks, tmp_path):
    (path := tmp_path / "ideal.tdb").write_text(directional.database(reference=40.0))
    case = directional.growth_case(directional.BINARY, 1.0)
    case["system"] |= {"database": str(path), "temperature": [[0, 990.5], [0.1, 985.5]]}
    case["system"]["temperature_gradient"] = [2e5, 1e5]
    case["interface"]["width"] = 1e-6
    case["domain"] = {"size": [12e-6, 7e-6], "follow": "x", "front_at": 0.3}
    case["initial"][1]["region"] = {"ball": {"centre": [0, 0], "radius": 3e-6}}
    on_ranks(1, grown, case, tmp_path / "one", 6e-3)
    on_ranks(3, grown, case, tmp_path / "more", 3e-3)
    on_ranks(2, grown, case, tmp_path / "more", 6e-3)
    one, more = (open_run(tmp_path / name) for name in ("one", "more"))
    assert 0 < one.fields["window_offset"][1] < one.fields["window_offset"][2]
    for name in "window_offset", "temperature", "mole_fraction", "phi":
        assert more.fields[name].to_numpy() == pytest.approx(one.fields[name].to_numpy(), abs=1e-6)
    for name in "x_CU", "behind_x_CU", "behind_fraction_solid":
        np.testing.assert_allclose(more.history[name], one.history[name], rtol=1e-5)
    assert np.ptp(more.history["x_CU"]) < 1e-14


def cast(communicator, case, folder):
    run(case, folder, report=False, communicator=communicator)


@pytest.mark.parametrize("window", [False, True])
def test_a_casting_has_the_same_nuclei_and_warnings_on_other_ranks(on_ranks, tmp_path, window):
    rule = {"phase": "second", "sites": "liquid/solid", "site_density": "2e5 /mm^2"}
    case = eutectic_front(tmp_path, rule | {"undercooling": {"mean": 2, "spread": 0.5}})
    case["domain"], case["time"] = {"size": [SIZE, SIZE / 2], "cells": [48, 24]}, {"end": 11}
    if window:
        case["domain"]["follow"], case["system"]["temperature_gradient"] = "x", [5e5, 0]
    for ranks in 1, 2:
        on_ranks(ranks, cast, case, tmp_path / str(ranks))
    one, two = (open_run(tmp_path / name) for name in "12")
    assert one.history["nuclei_second"].iloc[-1] == two.history["nuclei_second"].iloc[-1] > 0
    for name in ["fraction_solid", "fraction_second"] + ["window_offset"] * window:
        assert 0 < two.history[name].iloc[-1] == pytest.approx(one.history[name].iloc[-1], rel=0.02)
    assert len(one.warnings) == len(two.warnings) > 0
    assert np.ptp(two.history["x_SI"]) < 1e-10
