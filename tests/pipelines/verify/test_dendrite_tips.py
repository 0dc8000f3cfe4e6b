"""A tip on cells that a test can afford. `pfpipe verify --full` has the default ones."""

import pytest

from pfpipe.pipelines.verify.shapes import tip_speed

pytestmark = pytest.mark.slow


def test_a_tip_grows_at_the_greens_function_speed(caplog):
    assert tip_speed(0, width=20) == pytest.approx(0.0170, rel=0.05)
    assert not caplog.records


def test_a_tip_that_is_too_blunt_is_warned_of(caplog):
    assert tip_speed(0, width=36) < 0.9 * 0.0170
    assert caplog.text.count("sharper than the width") == 1
