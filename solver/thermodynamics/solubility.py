"""How little the phases dissolve where they meet: Ω_a(μ) = Ω_b(μ), with ∂Ω/∂μ = −X."""

from collections.abc import Mapping
from itertools import combinations, permutations

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT, Chemistry

_MOST_STEPS, _LONGEST, _MET = 12, 5.0, 0.1  # the last two in RT


def least_solubility(
    chemistry: Chemistry, potentials: Mapping[int, Floats], temperature: float
) -> float:
    """χRT of the saturated phase that has most, over the jump in X, for the worst element.

    `potentials` are each phase's typical ones. It is one if no two phases meet.
    """
    met = [
        chemistry.evaluate(np.array(pair, np.int32), np.array([mu, mu]), temperature)
        for pair in combinations(potentials, 2)
        if (mu := _meeting(chemistry, pair, potentials[pair[0]], temperature)) is not None
    ]
    if not met:
        return 1.0
    chi = np.max([np.einsum("nii->ni", bulk.chi) for bulk in met], axis=(0, 1))
    jump = np.max([np.ptp(bulk.x, axis=0) for bulk in met], axis=0)
    return float(np.min((chi * GAS_CONSTANT * temperature + 1e-100) / (jump + 1e-100), initial=1))


def solubility_of_last(
    chemistry: Chemistry, potentials: Mapping[int, Floats], temperature: float
) -> float:
    """The last component's mole fraction in the phase that dissolves least of it, if any at all.

    Each phase counts where it holds most, of all its meetings with the others.
    """
    found = {phase: 0.0 for phase in potentials if chemistry.dissolves_last(phase, temperature)}
    for pair in permutations(potentials, 2):
        if (mu := _meeting(chemistry, pair, potentials[pair[0]], temperature)) is not None:
            for phase in found.keys() & pair:
                last = 1 - chemistry.at(phase, mu, temperature).x.sum()
                found[phase] = max(found[phase], float(last))
    return min(found.values(), default=1.0)


def first_meeting(
    chemistry: Chemistry, potentials: Mapping[int, Floats], new: int, temperature: float
) -> Floats:
    """Typical potentials of a phase that is yet to form, from those of the phases there are."""
    met = (_meeting(chemistry, (own, new), mu, temperature) for own, mu in potentials.items())
    return next((mu for mu in met if mu is not None), next(iter(potentials.values())))


def _meeting(
    chemistry: Chemistry, pair: tuple[int, int], mu: Floats, temperature: float
) -> Floats | None:
    """The nearest potentials at which two phases coexist, by Newton's method."""
    phase, thermal = np.array(pair, np.int32), GAS_CONSTANT * temperature
    for _ in range(_MOST_STEPS):
        bulk = chemistry.evaluate(phase, np.array([mu, mu]), temperature)
        jump = bulk.x[0] - bulk.x[1]
        if not jump @ jump > 1e-12:
            break
        step = (bulk.omega[0] - bulk.omega[1]) * jump / (jump @ jump)
        length = np.linalg.norm(step) / thermal
        if length < _MET:
            return mu
        mu = mu + step * min(1, _LONGEST / length)
    return None
