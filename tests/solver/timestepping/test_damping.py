"""Newton's changes, held back."""

import numpy as np
import pytest

from pfpipe.solver.timestepping.damping import PotentialDamping


def test_a_step_that_newton_would_leap_over_for_ever_is_bisected():
    """From beyond 1.39 of its scale, Newton's method on the arctangent diverges."""
    mu, damping = np.array([[150.0], [3000.0], [-50.0]]), PotentialDamping(thermal=1e4)
    for _ in range(27):
        change = -np.arctan(mu / 100) * 100 * (1 + (mu / 100) ** 2)
        mu = mu + damping(change.clip(-6e4, 6e4))
    assert mu == pytest.approx(0, abs=1e-3)


def test_an_iteration_that_converges_is_left_alone():
    damping = PotentialDamping(thermal=1e4)
    for change in np.array([5e3, -1e3, 50.0, -0.1])[:, None, None]:
        assert damping(change) == change
        assert not damping.holding
