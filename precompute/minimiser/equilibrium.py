"""The diffusion potentials of an alloy in equilibrium, for choosing a table's range.

    μ(X) = the μ that maximises  min over the phases of Ω(μ) + μ·X

which is the slope of the common tangent plane.
"""

from collections.abc import Sequence

import numpy as np

from pfpipe.precompute.minimiser.phase_state import PhaseMinimiser
from pfpipe.precompute.table.format import Array, Mask
from pfpipe.precompute.table.solving import solve

_FICTIVE_ENERGY = 4e5  # J/mol above every phase: of the pure components that start the search
_MOST_FICTIVE = 2e-3  # their share of an alloy, up to which it still counts as possible


def equilibrium_potentials(
    minimisers: Sequence[PhaseMinimiser], x: Array
) -> tuple[Array, Mask, Mask]:
    """μ (N, m) at overall compositions x (N, n); which x the phases can make; which μ x fixes.

    The simplex method on the lower convex hull of the Gibbs energies. Each alloy is a mixture of
    n states, and the minimum that lies furthest below their plane replaces one of them.
    """
    count, n = x.shape
    known = np.concatenate([minimiser.sampled_states[2] for minimiser in minimisers])
    ceiling = known.max() + max(_FICTIVE_ENERGY, 4 * np.ptp(known))  # oxides differ by megajoules
    corners = np.tile(np.eye(n), (count, 1, 1))
    energies = np.full((count, n), ceiling)
    active = np.arange(count)
    for _ in range(30 * n):
        potentials = solve(corners[active], energies[active])
        mu = potentials[:, :-1] - potentials[:, -1:]
        minima = [minimiser.lowest(mu, starts=1) for minimiser in minimisers]
        omegas = np.array([states.omega for states in minima])
        omega = omegas.min(axis=0)
        entering = np.array([states.x for states in minima])[omegas.argmin(axis=0), range(len(mu))]
        below = omega < potentials[:, -1] - 1e-5 - 10 * np.maximum(x[active].min(axis=1), 0) ** 1.5
        active, mu, omega, entering = active[below], mu[below], omega[below], entering[below]
        if not active.size:
            break
        mixture = corners[active].transpose(0, 2, 1)
        weights, change = solve(mixture, x[active]), solve(mixture, entering)
        room = np.where(change > 1e-7, weights / np.maximum(change, 1e-7), np.inf)
        leaving = room.argmin(axis=1)
        corners[active, leaving] = entering
        energies[active, leaving] = omega + (mu * entering[:, :-1]).sum(axis=1)
    potentials = solve(corners, energies)
    fictive = energies == ceiling
    weights = solve(corners.transpose(0, 2, 1), x)
    possible = (weights * fictive).sum(axis=1) < _MOST_FICTIVE
    return potentials[:, :-1] - potentials[:, -1:], possible, ~fictive.any(axis=1)
