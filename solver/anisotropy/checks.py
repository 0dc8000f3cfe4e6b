"""Refuse an anisotropy that cannot be, and warn of a misorientation that has nothing to go by."""

import logging

import numpy as np

from pfpipe.solver.anisotropy import wulff
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.errors import SetupError
from pfpipe.solver.problem import Anisotropy, Problem

_log = logging.getLogger(__name__)

_MOST_CONTRAST = 12.0  # of a law. Beyond it no affordable width resolves the shape's tips


def check_anisotropy(problem: Problem) -> None:
    """Raises SetupError."""
    interface, dimension = problem.interface, problem.domain.dimension
    kinds = {
        "anisotropy": interface.anisotropy,
        "mobility_anisotropy": interface.mobility_anisotropy,
    }
    given = [f"interface.{key}" for key, laws in kinds.items() if laws]
    given += ["interface.noise"] * bool(interface.noise)
    if given and dimension == 1:
        raise SetupError(
            f"{given[0]}: an interface on a line or a radius has one normal, and keeps its shape. "
            "Use a box of two or three dimensions, or leave the key out."
        )
    given += [f"phases.{own.name}.misorientation" for own in problem.phases if own.misorientation]
    if given and interface.kinetics == "paper":
        raise SetupError(f'{given[0]}: kinetics = "paper" does not have it. Leave one key out.')
    for key, laws in kinds.items():
        for pair, law in laws.items():
            what = "mobility" if key.startswith("mobility") else "energy"
            one, other = (sorted(pair) * 2)[:2]
            _check_law(law, dimension, f"interface.{key}: the {what} of {one}/{other}")
    between = [pair for pair in interface.mobility_anisotropy if len(pair) > 1]
    if between and not (interface.mobility or interface.pair_mobility):
        raise SetupError(
            "interface.mobility_anisotropy: an interface in local equilibrium has no mobility to "
            "vary. Give interface.mobility, or leave the key out."
        )


def warn_of_like_grains(problem: Problem, grain_phase: Ints, rotation: Floats) -> None:
    """Where misorientation counts, and the painted grains have none."""
    for index, phase in enumerate(problem.phases):
        own = rotation[grain_phase == index]
        if phase.misorientation and len(own) > 1 and np.allclose(own, own[0]):
            _log.warning(
                "All grains of %s have one orientation, so with misorientation their boundaries "
                'have next to no energy or mobility. Give them a rotation, such as "random".',
                phase.name,
            )


def _check_law(law: Anisotropy, dimension: int, subject: str) -> None:
    values = wulff.law(law, wulff.directions(dimension))
    if not values.min() > 0:
        cubic = "-1 and 1" if dimension == 2 else "-1 and 0.6"
        raise SetupError(
            f"{subject} would be zero or negative for some normals. Keep cubic between {cubic}, "
            "and hexagonal between -1 and 1. They are shares: 2% is 0.02."
        )
    if dimension == 2 and law.plate != 1 and not any(law.plate_normal[:2]):
        raise SetupError(
            f"{subject} is that of a plate that lies in the domain's plane, and so shows only its "
            "edge. Give plate_normal in that plane, such as [0, 1, 0]."
        )
    if (contrast := values.max() / values.min()) > _MOST_CONTRAST:
        raise SetupError(
            f"{subject} would vary {contrast:.3g}-fold with the normal, and up to "
            f"{_MOST_CONTRAST:g}-fold can be resolved. Weaken it."
        )
