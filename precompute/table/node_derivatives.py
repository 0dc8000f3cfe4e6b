"""The 3^m derivatives of Ω that a node carries, from the Ω, X and χ that a table stores."""

import itertools
from collections.abc import Sequence

import numpy as np

from pfpipe.precompute.table.format import Array

_SMOOTH = 0.3  # two estimates that differ by more than this share straddle a kink


def node_derivatives(axes: Sequence[Array], omega: Array, x: Array, chi: Array) -> Array:
    """Shape (*grid, 3^m). Mixed derivatives above the second are estimated from neighbours."""
    m = len(axes)
    derivatives = np.empty((3**m, *omega.shape))
    for column, orders in enumerate(itertools.product(range(3), repeat=m)):
        # Distinct axes come first, so that as few as possible are differenced twice.
        ranked = sorted(range(m), key=lambda k: -orders[k])
        along = [k for level in (1, 2) for k in ranked if orders[k] >= level]
        if len(along) < 2:
            derivatives[column] = -x[..., along[0]] if along else omega
            continue
        values = -chi[..., along[0], along[1]]
        for k in along[2:]:
            values = np.gradient(values, axes[k], axis=k, edge_order=2 if len(axes[k]) > 2 else 1)
        derivatives[column] = values
        # Beside a finely divided axis, χ magnifies the error of differences along a coarse one.
        if 2 < len(along) < 5 and orders[k := ranked[0]] == 2:
            stride = 3 ** (m - 1 - k)
            known = (np.moveaxis(derivatives[column - n * stride], k, -1) for n in (2, 1))
            better, rough = _curvature(axes[k], *known), np.moveaxis(derivatives[column], k, -1)
            inner = rough[..., 1:-1]
            np.copyto(inner, better, where=np.abs(better - inner) < _SMOOTH * np.abs(inner))
    return np.moveaxis(derivatives, 0, -1)


def _curvature(knots: Array, value: Array, slope: Array) -> Array:
    """At each inner node of the last axis, that of the quintic through it and its neighbours."""
    ends = []
    for other in slice(None, -2), slice(2, None):
        t, own = knots[other] - knots[1:-1], slope[..., 1:-1]
        bend = ((value[..., other] - value[..., 1:-1]) / t - own) / t
        ends.append((bend, ((slope[..., other] - own) / t - 2 * bend) / t))
    (left, left_slope), (right, right_slope) = ends
    span = knots[2:] - knots[:-2]
    s = (knots[1:-1] - knots[:-2]) / span
    level = left + s * s * (3 - 2 * s) * (right - left)
    return np.asarray(2 * (level + span * s * (1 - s) * ((1 - s) * left_slope - s * right_slope)))
