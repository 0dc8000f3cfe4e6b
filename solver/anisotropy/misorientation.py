"""Grain boundaries whose energy and mobility follow the angle θ between their grains.

    σ/σ_m = x (1 − ln x),    M/M_m ∝ 1 − exp(−5 x⁴),    x = min(θ/θ_m, 1)

The first is Read and Shockley's, and the second Humphreys's. θ is the least over the crystal's
symmetries.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.deferred import Rotation
from pfpipe.solver.errors import SetupError
from pfpipe.solver.problem import Phase, Problem

#: The proper rotations of each crystal system's holohedry, in Schoenflies's notation.
GROUPS = {
    "cubic": "O",
    "hexagonal": "D6",
    "trigonal": "D3",
    "tetragonal": "D4",
    "orthorhombic": "D2",
    "monoclinic": "C2",
    "triclinic": "C1",
}
# The least shares of σ_m and M_m, which θ_m = 15° reaches at 0.3° and 1.8°. A boundary with no
# energy would have no profile, and one with no mobility would hold up the ends of its neighbours'.
LEAST_ENERGY, LEAST_MOBILITY = 0.1, 1e-3
_MOST_GRAINS = 5000  # whose pairs take 0.4 GB


class Shares(NamedTuple):
    """Of the high-angle energy and mobility, for each pair of grains. Unlike phases have one."""

    energy: Floats
    mobility: Floats


def angles(rotation: Floats, symmetry: str) -> Floats:
    """θ (grains, grains) in radians, between rotations (grains, 3, 3) of crystal axes."""
    turns = Rotation.from_matrix(rotation)
    own, nearest = turns.as_quat(), np.zeros((len(rotation),) * 2)
    for operation in Rotation.create_group(GROUPS[symmetry]):
        np.maximum(nearest, np.abs(own @ (turns * operation).as_quat().T), out=nearest)
    return np.asarray(2 * np.arccos(np.maximum(nearest, nearest.T).clip(max=1)))


def lowest_shares(problem: Problem, grain_phase: Ints, rotation: Floats) -> Floats:
    """The least share of σ_m (phases, phases) that any two grains have, or may come to have."""
    lowest = np.ones((len(problem.phases),) * 2)
    if own := shares(problem.phases, grain_phase, rotation):
        np.minimum.at(lowest, (grain_phase, grain_phase), own.energy.min(1))
        for index, phase in enumerate(problem.phases):
            if phase.misorientation and any(phase.name == r.phase for r in problem.nucleation):
                lowest[index, index] = LEAST_ENERGY
    return lowest


def shares(phases: tuple[Phase, ...], grain_phase: Ints, rotation: Floats) -> Shares | None:
    """None if no phase's boundaries follow their angle."""
    if not any(phase.misorientation for phase in phases):
        return None
    if len(grain_phase) > _MOST_GRAINS:
        raise SetupError(
            f"phases: misorientation serves up to {_MOST_GRAINS} grains, and there are "
            f"{len(grain_phase)}. Use fewer, or leave the key out."
        )
    result = Shares(*np.ones((2, len(grain_phase), len(grain_phase))))
    for index, phase in enumerate(phases):
        own = np.flatnonzero(grain_phase == index)
        if phase.misorientation and len(own) > 1:
            theta = angles(rotation[own], phase.misorientation.symmetry)
            np.fill_diagonal(theta, np.pi)  # a grain has no boundary with itself
            x, pairs = (theta / phase.misorientation.high_angle).clip(1e-9, 1), np.ix_(own, own)
            result.energy[pairs] = (x * (1 - np.log(x))).clip(LEAST_ENERGY)
            result.mobility[pairs] = (np.expm1(-5 * x**4) / np.expm1(-5)).clip(LEAST_MOBILITY)
    return result
