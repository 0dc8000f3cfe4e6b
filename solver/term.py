"""The protocol for a user's own physics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.errors import SetupError

KINDS = ("energy", "force", "source")


@dataclass(frozen=True)
class Sites:
    """Where a term is evaluated. A site is one grain in one cell, and a row of each array.

    `phase` holds the case's names, `position` (sites, dimension) is in m, and `rotation`
    (grains, 3, 3), which `grain` indexes, turns crystal axes into the domain's. `temperature` is
    one number, or each site's in a gradient. A moving window's `position` is in the frame at rest.
    """

    time: float
    temperature: float | Floats
    phase: np.ndarray
    grain: Ints
    position: Floats
    rotation: Floats

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"`at` has no {name} here, only {', '.join(vars(self))}. A force alone is given phi, "
            "and a source x and mu. An energy that depends on composition belongs in the database."
        )


@dataclass(frozen=True)
class FieldSites(Sites):
    """With the grain's own field φ."""

    phi: Floats


@dataclass(frozen=True)
class SoluteSites(Sites):
    """With the grain's own mole fraction `x` and diffusion potential `mu`, J/mol, by element."""

    x: Mapping[str, Floats]
    mu: Mapping[str, Floats]


class Term(Protocol):
    """Physics of your own: a class with any of these methods. Each returns a value for each site.

    `at` has `time`, `temperature`, `phase`, `grain`, `position` and `rotation`. A derivative that
    is left out is taken by differences.
    """

    def energy(self, at: Sites) -> ArrayLike:
        """An energy density of the grain, J/m³. A point has Σ h energy, so the least one grows."""
        return 0.0

    def force(self, at: FieldSites) -> ArrayLike:
        """What adds to δF/δφ, J/m³, from `at.phi`. It must vanish where φ is 0 or 1."""
        return 0.0

    def force_derivative(self, at: FieldSites) -> ArrayLike:
        """∂force/∂φ."""
        return 0.0

    def source(self, at: SoluteSites) -> Mapping[str, ArrayLike]:
        """By element, what the grain gains in place of the last one, mol/(m³ s), from `at.x`."""
        return {}

    def source_derivative(self, at: SoluteSites) -> Mapping[tuple[str, str], ArrayLike]:
        """∂source[i]/∂x[j], by the pair of elements (i, j). A pair that is left out is zero."""
        return {}


def defines(term: Term, method: str) -> bool:
    """A class that derives from Term inherits all of its methods, which do not count."""
    own = getattr(term, method, None)
    return callable(own) and getattr(own, "__func__", None) is not getattr(Term, method)


def term_names(terms: Sequence[Term]) -> list[str]:
    """As in StoredEnergy.energy, for each method. Raises SetupError for what is not a term."""
    if not isinstance(terms, Sequence):
        raise SetupError("terms: give a list, as in terms=[MyTerm()].")
    for term in terms:
        if isinstance(term, type):
            raise SetupError(f"terms: give an instance, {term.__name__}(), and not the class.")
        if not any(defines(term, kind) for kind in KINDS):
            raise SetupError(
                f"terms: {type(term).__name__} has none of the methods {', '.join(KINDS)}. "
                "A plain function goes in as types.SimpleNamespace(energy=function)."
            )
    return [
        f"{type(term).__name__}.{kind}" for term in terms for kind in KINDS if defines(term, kind)
    ]
