"""Warnings about a front's speed, against the true error of its similarity solution."""

import re
import signal

import pytest

from pfpipe import pipelines, solver
from pfpipe.pipelines.running import second_opinion
from pfpipe.pipelines.verify.alloys import Alloy
from pfpipe.pipelines.verify.fronts import NICKEL, flat_travel, supersaturated

NI_AL = Alloy("al-cr-ni", ("AL", "NI"), 1000, NICKEL, ((0.02,), (0.23,)))
WAY = 2e-6


def true_error(supersaturation, widths):
    x = supersaturated(NI_AL, 0.12, supersaturation)
    return abs(flat_travel("", NI_AL, x, WAY, 1, width=WAY / widths).error)


def said(caplog):
    return [text for text in caplog.messages if "for that width" in text]


@pytest.mark.parametrize(("supersaturation", "widths"), [(0.8, 2), (0.9, 8)])
def test_a_frame_that_is_off_is_told_by_how_much(caplog, supersaturation, widths):
    error = true_error(supersaturation, widths)
    (warning,) = said(caplog)
    assert error > 0.03
    assert 0.5 < float(re.findall(r"about (\d+)%", warning)[0]) / (100 * error) < 3  # X errs too


def test_a_doubt_that_a_finer_run_dispels_is_not_voiced(caplog):
    caplog.set_level("INFO", "pfpipe")
    assert true_error(0.8, 4) < 0.02
    assert any("against a finer run" in text for text in caplog.messages)
    assert not said(caplog)


def test_a_last_frame_that_is_far_off_fails_the_run():
    with pytest.raises(solver.ConvergenceError, match=r"a finer run shows about [2-9]\d%"):
        true_error(0.9, 2)


@pytest.mark.parametrize(("widths", "warned"), [(2, True), (4, False)])
def test_a_run_too_long_to_repeat_warns_of_a_clear_sign_alone(caplog, monkeypatch, widths, warned):
    monkeypatch.setattr(second_opinion, "_MOST_STEPS", 0)
    true_error(0.8, widths)
    assert ["may be off" in text for text in said(caplog)] == [True] * warned


def test_ctrl_c_ends_the_finer_run_at_once_and_the_run_can_be_resumed(monkeypatch, tmp_path):
    x = supersaturated(NI_AL, 0.12, 0.8)
    coats = [NI_AL.coat(NI_AL.matrix, x), NI_AL.coat("gamma_prime", [0.237162], layer=[0, WAY / 2])]
    case = NI_AL._case(coats, [5 * WAY], 65e3, {"width": WAY / 2})
    options = {"overrides": ["time.outputs=2"], "report": False, "resume": True}
    simulations, step = [], solver.Simulation.step

    def pressed_in_the_finer_run(simulation, until):
        simulations.append(simulation)
        if simulation is not simulations[0]:
            signal.raise_signal(signal.SIGINT)
        step(simulation, until)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(solver.Simulation, "step", pressed_in_the_finer_run)
        pipelines.run(case, tmp_path / "out", **options)
    stopped = pipelines.open_run(tmp_path / "out")
    assert sum(own is not simulations[0] for own in simulations) == 1
    assert stopped.status == "interrupted"
    assert any("may be off" in text for text in stopped.warnings)
    assert pipelines.run(case, tmp_path / "out", **options).history["time"].iloc[-1] == 65e3
