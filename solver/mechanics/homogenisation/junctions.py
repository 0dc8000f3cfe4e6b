"""The weights with which a cell's energy blends several laminates, and their derivatives.

    W = Σ_R w_R ∫₀¹ ⟨W_R⟩_{θ: fade_θ > u} du

This takes the place of the paper's fixed chain of jumps (4), which depends on the phases' order.
W_R is the laminate with R as its reference phase. At a junction w_R shares out the part of R, so
that nothing jumps when one phase overtakes another. ⟨⟩ is the mean over all directions of some
phases' normals, and fade_θ rises from 0 to 1 as the gradient that gives θ its normal vanishes. With
two phases W = (1 − fade) W_R + fade ⟨W_R⟩. No weight is negative, so every cell is stable.

The jump fades to that mean, and not to zero: Voigt-Taylor's energy lies several times further from
the laminate's, and would put a barrier in the middle of every small particle and thin film.
"""

from itertools import product

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import algebra
from pfpipe.solver.mechanics.homogenisation.schemes import SQUARE_FLOOR

# |l grad ln(φ_θ/φ_R)| all through an equilibrium profile.
PROFILE_SLOPE = 4.0
# The share of that below which the normal fades. Higher is smoother, but would reach into
# interfaces that curvature or a driving force has widened.
_FADE_BELOW = 0.5
# A phase serves as R once its h passes this share of Σh². Lower costs more laminates. Higher makes
# the blend stiff, which costs iterations in the films between antiphase variants.
_SMOOTH_THRESHOLD = 0.15
# Without the normal's variation, once it passes this share of the largest h.
_PLAIN_THRESHOLD = 0.5


def directions(dimension: int) -> Floats:
    """Rows of a unit normal and its weight, whose mean is exact for cubic anisotropy."""
    axes = np.eye(dimension)
    diagonals = np.array([(1, *signs) for signs in product((1, -1), repeat=dimension - 1)])
    share = 2 / (dimension + 2)  # of the axes; in three dimensions this is Lebedev's rule
    weights = [share / len(axes)] * len(axes) + [(1 - share) / len(diagonals)] * len(diagonals)
    return np.column_stack([np.vstack([axes, diagonals / np.sqrt(dimension)]), weights])


@algebra
def fade(gradient_squared: float) -> tuple[float, float]:
    """How far a normal has faded, and the slope of that by the gradient's square."""
    scale = 1 / (_FADE_BELOW * PROFILE_SLOPE) ** 2
    lack = max(1 - scale * gradient_squared, 0.0)
    return lack * lack, -2 * scale * lack


@algebra
def order_fades(fades: Floats, count: int, rank: Floats, level: Floats) -> int:
    """How many are above zero. `rank` is 1 for the largest, and `level` is 1, each by rank, 0."""
    level[0], level[count + 1], fading = 1.0, 0.0, 0
    for t in range(count):
        place = 1
        for u in range(count):
            place += fades[u] > fades[t] or (fades[u] == fades[t] and u < t)
        rank[t], level[place] = place, fades[t]
        fading += fades[t] > 0
    return fading


@algebra
def plain_references(
    phi: Floats, begin: int, count: int, largest: float, blend: bool, weight: Floats
) -> None:
    """Fill `weight` with a w_R that has kinks. Without `blend` only exact ties are shared."""
    threshold, total = (_PLAIN_THRESHOLD if blend else 1 - 1e-9) * largest, 0.0
    for k in range(count):
        weight[k] = max(phi[begin + k] ** 2 + SQUARE_FLOOR - threshold, 0.0)
        total += weight[k]
    for k in range(count):
        weight[k] /= total


@algebra
def smooth_references(h: Floats, count: int, weight: Floats, slope: Floats) -> None:
    """Fill `weight` with w_R ∝ lead², and `slope` with 2 lead/Σ lead², for the drive."""
    threshold = total = 0.0
    for k in range(count):
        threshold += _SMOOTH_THRESHOLD * h[k] * h[k]
    for k in range(count):
        slope[k] = max(h[k] - threshold, 0.0)
        total += slope[k] * slope[k]
    for k in range(count):
        weight[k], slope[k] = slope[k] * slope[k] / total, 2 * slope[k] / total


@algebra
def add_reference_drive(
    h: Floats, count: int, weight: Floats, slope: Floats, energy: Floats, drive: Floats, begin: int
) -> None:
    """Add Σ_R W_R ∂w_R/∂h to a cell's drives, given each reference's `energy`."""
    mean = common = 0.0
    for k in range(count):
        mean += weight[k] * energy[k]
    for k in range(count):
        common += slope[k] * (energy[k] - mean)
    for k in range(count):
        drive[begin + k] += slope[k] * (energy[k] - mean) - 2 * _SMOOTH_THRESHOLD * h[k] * common
