"""Compositions of zero and one, whose diffusion potentials are infinite.

    X(μ) → X(μ) + ε (diag X̄ − X̄ X̄ᵀ)(μ − μ₀)/RT

Every phase is given this trace of an ideal solution, linearised at the mean composition X̄. Then X
passes through zero at a finite μ. Being the same in all phases, it moves no equilibrium's μ.
"""

import numpy as np

from pfpipe.precompute.table.stoichiometry import completed, largest_amounts, with_traces
from pfpipe.solver.arrays import Flags, Floats
from pfpipe.solver.chemistry import GAS_CONSTANT, Chemistry
from pfpipe.solver.model import temperature_at
from pfpipe.solver.partition import Part
from pfpipe.solver.problem import Problem

_SHARE = 1e-9  # ε
# Where the last component is missing from a mixture of others, its amount is a difference of
# tabulated ones. ε must then exceed their error.
_SHARE_BY_DIFFERENCE = 1e-4
_SCARCE = 1e-5  # of an element's largest amount: less than this calls for the trace


class Traces:
    """The trace that some compositions (N, m) call for, if any.

    `dissolving` (N) marks those whose phase can take up the last component.
    """

    def __init__(self, chemistry: Chemistry, compositions: Floats, dissolving: Flags) -> None:
        x, self._chemistry = completed(compositions), chemistry
        self._largest = largest_amounts(x)
        self._share = _SHARE * (x < _SCARCE * self._largest).any()
        if x.shape[1] > 2:
            second = np.sort(x[:, :-1])[:, -2]
            if np.any(dissolving & (x[:, -1] < 10 * _SHARE_BY_DIFFERENCE * second)):
                self._share = _SHARE_BY_DIFFERENCE

    def susceptibility(self, temperature: float) -> Floats:
        """What is added to every χ (m, m)."""
        mean = (self._largest / self._largest.sum())[:-1]
        return self._share * (np.diag(mean) - np.outer(mean, mean)) / (GAS_CONSTANT * temperature)

    def tabulated(self, x: Floats) -> Floats:
        """About the table's own composition (m,) where, with the trace, it is x."""
        if not self._share:
            return x
        whole = np.maximum(completed(x), 3 * self._share * self._largest)
        return with_traces(whole, self._largest)[:-1]

    def invert(self, phase: int, x: Floats, temperature: float, key: str) -> Floats:
        """Potentials (m,) near those of the composition that the case gives under `key`."""
        x = self._chemistry.meant(phase, np.asarray(x, float), temperature)
        fixed = self._chemistry.fixed_directions(phase, temperature)
        more = self.tabulated(x) - x
        return self._chemistry.invert(phase, x + more - fixed @ fixed.T @ more, temperature, key)


def problem_traces(
    problem: Problem, chemistry: Chemistry, part: Part, earlier: Floats | None = None
) -> Traces:
    """Of the coats, the held sides, and the cells (cells, m) of an earlier run."""
    names, temperature = [phase.name for phase in problem.phases], temperature_at(problem, 0.0)
    given = [
        (coat.composition, chemistry.dissolves_last(names.index(coat.phase), temperature))
        for coat in problem.initial
        if coat.composition is not None
    ]
    given += [(s.composition, True) for s in problem.reservoirs.values() if s.composition is not None]
    if earlier is not None:
        whole = completed(earlier[part.owned])
        extremes = part.ranks.gather(whole[[*whole.argmin(0), *whole.argmax(0)], :-1])
        given += [(x, True) for x in np.concatenate(extremes)]
    x = np.reshape([x for x, _ in given], (-1, len(chemistry.components) - 1))
    return Traces(chemistry, x, np.array([flag for _, flag in given], bool))
