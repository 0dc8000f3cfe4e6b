"""The uniform material that stiffens the hourglass modes, and whose inverse preconditions."""

from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Flags, Floats
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.loads import Loads
from pfpipe.solver.mechanics.solvers.spectral import line_axis
from pfpipe.solver.mesh.domain import Domain


class Reference(NamedTuple):
    """`stiffness` is (s, s), and `mean_compliance` its inverse in the mean strains that are free.

    No grain is softer than `softest` times it, which turns a residual into a bound on the error.
    """

    stiffness: Floats
    mean_compliance: Floats
    softest: float


def choose_reference(
    domain: Domain,
    space: tensors.StrainSpace,
    loads: Loads,
    grains: Floats,
    held: Flags | None = None,
) -> Reference:
    """The grains' mean stiffness, given the symmetry that the waves of `spectral` need.

    `held` is as in `NodalSupports`, and in a box follows from the loads.
    """
    if held is None:
        held = np.zeros((domain.dimension, 2, domain.dimension), bool)
        for side in loads.sides:
            held[side.axis, side.end] = side.held
    mean, s = grains.mean(axis=0), space.strains
    if domain.shape == "quarter-disc":
        turns = space.rotation(tensors.about_z(2 * np.pi * np.arange(5) / 5))
        mean = (turns @ mean @ turns.transpose(0, 2, 1)).mean(axis=0)
    for axis in set(range(domain.dimension)) - {line_axis(domain, held)[0], *domain.periodic}:
        mirror = space.rotation(np.diag(1.0 - 2.0 * (np.arange(3) == axis)))
        mean = (mean + mirror @ mean @ mirror.T) / 2
    stiffness, compliance = mean[:s, :s], np.zeros((s, s))
    relaxed = np.ix_(loads.relaxed[:s], loads.relaxed[:s])
    compliance[relaxed] = np.linalg.inv(stiffness[relaxed])
    return Reference(stiffness, compliance, softest(stiffness, grains))


def softest(stiffness: Floats, grains: Floats) -> float:
    """The least ratio of a grain's energy to that of `stiffness` (s, s), and at most 1."""
    s = len(stiffness)
    relative = np.linalg.eigvals(np.linalg.solve(stiffness, grains[:, :s, :s]))
    return min(1.0, float(relative.real.min()))
