"""Compositions of zero and one, whose diffusion potentials are infinite.

    X(μ) → X(μ) + ε (diag X̄ − X̄ X̄ᵀ)(μ − μ₀)/RT

Every phase is given this trace of an ideal solution, linearised at the mean composition X̄. Then X
passes through zero at a finite μ. Being the same in all phases, it moves no equilibrium's μ.
"""

import logging
from collections.abc import Mapping

import numpy as np

from pfpipe.precompute.table.stoichiometry import (
    admixture,
    completed,
    largest_amounts,
    mixtures,
    with_traces,
)
from pfpipe.solver.arrays import Flags, Floats
from pfpipe.solver.errors import SetupError
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.problem import Problem
from pfpipe.solver.temperature import central_temperature
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT, Chemistry
from pfpipe.solver.thermodynamics.solubility import solubility_of_last

_log = logging.getLogger(__name__)

_SHARE = 1e-9  # ε
_HARMLESS = 2e-3  # the most of the last component's trace, as a share of its largest amount
_SCARCE = 1e-5  # of an element's largest amount: less than this calls for the trace


class TraceSusceptibility:
    """The trace that some compositions (N, m) call for, if any.

    `dissolving` (N) marks those whose phase can take up the last component. Where there are
    `interfaces`, its solubility may be small, however much of it another phase holds. A run that
    `resolves` such solubilities may drain a cell of any element.
    """

    def __init__(
        self,
        chemistry: Chemistry,
        compositions: Floats,
        dissolving: Flags,
        interfaces: bool,
        resolves: bool = False,
    ) -> None:
        x, self._chemistry = completed(compositions), chemistry
        self._largest = largest_amounts(x)
        self._share = _SHARE * bool(resolves or (x < _SCARCE * self._largest).any())
        self._mean, self._unresolved = self._largest / self._largest.sum(), 0.0
        # Where the last component is missing from a mixture of others, its amount is a difference
        # of theirs. Its part of the trace must then exceed their error.
        error = chemistry.table.difference_error
        met = mixtures(x[dissolving])
        if np.any(met[:, -1] < 20 * error * admixture(met)):
            self._mean = np.append(self._mean[:-1] / self._mean[:-1].sum(), 1) / 2
            self._share = 4 * error
            if interfaces or 1e-9 < x[:, -1].max() < error / _HARMLESS:
                self._unresolved = error

    @property
    def advice(self) -> str:
        """What to say if the trace is large enough to show in the result; or else ""."""
        if not self._unresolved:
            return ""
        return (
            f"{self._chemistry.components[-1]} is the last of system.components and is missing "
            "from a composition, so its mole fraction is only good to about "
            f"{3 * self._unresolved:.0e}. Put last one that is plentiful in all."
        )

    def warn(self, potentials: Mapping[int, Floats], temperature: float) -> None:
        """Log any `advice`, unless the phases, at these typical potentials, dissolve enough."""
        if not self.advice:
            return
        dissolved = solubility_of_last(self._chemistry, potentials, temperature)
        if _HARMLESS * dissolved < self._unresolved:
            _log.warning("%s", self.advice)

    def susceptibility(self, temperature: float) -> Floats:
        """What is added to every χ (m, m)."""
        mean = self._mean[:-1]
        return self._share * (np.diag(mean) - np.outer(mean, mean)) / (GAS_CONSTANT * temperature)

    def without_zeros(self, x: Floats) -> Floats:
        """A composition (m,) with no more of what it lacks than the tables need."""
        return with_traces(completed(x), self._largest)[:-1]

    def tabulated(self, x: Floats) -> Floats:
        """About the table's own composition (m,) where, with the trace, it is x."""
        if not self._share:
            return x
        whole = np.maximum(completed(x), 2 * self._share * self._mean)
        return with_traces(whole, self._largest)[:-1]

    def invert(self, phase: int, x: Floats, temperature: float, key: str) -> Floats:
        """Potentials (m,) near those of the composition that the case gives under `key`."""
        x = self._chemistry.meant(phase, np.asarray(x, float), temperature)
        fixed = self._chemistry.fixed_directions(phase, temperature)

        def potentials(near: Floats) -> Floats:
            allowed = near - fixed @ fixed.T @ (near - x)
            return self._chemistry.invert(phase, allowed, temperature, key)

        try:
            return potentials(self.tabulated(x))
        except SetupError:
            if self._share <= _SHARE:
                raise
            return potentials(self.without_zeros(x))  # a large trace may be more than it dissolves


def problem_traces(
    problem: Problem, chemistry: Chemistry, part: Part, earlier: Floats | None = None
) -> TraceSusceptibility:
    """Of the coats, the held sides, and the cells (cells, m) of an earlier run."""
    names, temperature = [phase.name for phase in problem.phases], central_temperature(problem)
    given = [
        (x, chemistry.dissolves_last(names.index(coat.phase), temperature))
        for coat in problem.initial
        for x in coat.compositions()
    ]
    given += [
        (s.composition, True) for s in problem.reservoirs.values() if s.composition is not None
    ]
    if earlier is not None:
        whole = completed(earlier[part.owned])
        extremes = part.ranks.gather(whole[[*whole.argmin(0), *whole.argmax(0)], :-1])
        given += [(x, True) for x in np.concatenate(extremes)]
    x = np.reshape([x for x, _ in given], (-1, len(chemistry.components) - 1))
    interfaces = len({coat.phase for coat in problem.initial}) > 1
    return TraceSusceptibility(
        chemistry,
        x,
        np.array([flag for _, flag in given], bool),
        interfaces,
        interfaces and problem.interface.adaptive,
    )
