"""The guess that starts a step."""

import numpy as np
import pytest

from pfpipe.solver.timestepping.bdf2 import predict_fields, steady_course

TIMES = np.array([3.0, 1.0, 0.0])  # each step twice the last


def test_noise_in_a_tail_is_not_extrapolated_into_a_new_grain():
    assert predict_fields(np.array([[0.03, 0.002, 0.03]]), TIMES, 7.0)[0, 0] < 0.1


def test_a_front_that_speeds_up_is_followed():
    def front(time):
        return (1 + np.tanh(0.05 * time + 0.004 * time**2 - 0.3)) / 2

    assert predict_fields(front(TIMES)[None], TIMES, 7.0)[0, 0] == pytest.approx(front(7), abs=1e-3)


def test_a_steady_course_follows_a_line_and_not_a_swing():
    values = np.column_stack([5 + 2 * TIMES, [1.0, -1.0, 1.0]])
    assert steady_course(values, TIMES, 7.0, most=100.0) == pytest.approx([19, 1 / 3])
