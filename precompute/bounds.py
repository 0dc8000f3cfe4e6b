"""The range of diffusion potentials that a table covers, and the points that explore it."""

import itertools
from collections.abc import Sequence

import numpy as np

from pfpipe.precompute.minimiser.equilibrium import equilibrium_potentials
from pfpipe.precompute.minimiser.phase_state import PhaseMinimiser
from pfpipe.precompute.table.format import Array
from pfpipe.precompute.table.stoichiometry import admixture, largest_amounts, mixtures, with_traces

# By the number of independent components.
_MOST_DILUTE = {1: 1e-4, 2: 1e-3, 3: 1e-3, 4: 1e-3}  # mole fraction; less widens the range
_MARGIN = {1: 2.0, 2: 1.0, 3: 1.0, 4: 0.75}  # in RT: room for a run to stray, at the cost of nodes
_ALLOYS = {1: 40, 2: 120, 3: 150, 4: 200}  # equilibria; more find narrower phase fields
_SCATTERED = {1: 64, 2: 256, 3: 256, 4: 256}  # points; more find smaller branches
_VISIBLE = 1e-6  # the least mole fraction that an axis must reach


def stable_potentials(minimisers: Sequence[PhaseMinimiser]) -> Array:
    """μ (N, m) of equilibria all over the compositions that the phases can make together."""
    random = np.random.default_rng(0)
    ends = np.unique(np.concatenate([s.lattice.extremes() for s in minimisers]).round(9), axis=0)
    n = ends.shape[1]
    count, dilute = _ALLOYS[n - 1], n * _MOST_DILUTE[n - 1]
    corners = ends[np.unique((ends @ random.normal(size=(n, 20 * n))).argmax(axis=0))]
    mixtures = [random.dirichlet(np.full(len(corners), a), count // 2) for a in (0.3, 1.0)]
    alloys = np.concatenate([corners, *(weights @ corners for weights in mixtures)])
    alloys = (1 - dilute) * alloys + dilute * corners.mean(axis=0)
    mu, _, fixed = equilibrium_potentials(minimisers, alloys)
    if fixed.any():
        return mu[fixed]
    # The phases span too few compositions to fix μ; go by the general slope of their energies.
    x, energy = (
        np.concatenate([minimiser.sampled_states[i] for minimiser in minimisers]) for i in (1, 2)
    )
    slope = np.linalg.lstsq(x[:, :-1] - x[:, :-1].mean(axis=0), energy - energy.mean(), 1e-6)[0]
    return slope + 8 * minimisers[0].thermal * np.array([[-1.0], [1.0]])


def with_margins(x: Array) -> Array:
    """Compositions (N, n) with traces for their zeros, and the few more that those call for."""
    # An axis that held only traces could not be told from that of a fixed composition.
    richer = np.maximum(x, _VISIBLE * (x.max(0, initial=0) < _VISIBLE))
    met = mixtures(x)
    lacking = met[(met[:, -1] < _VISIBLE) & (admixture(met) > 0)]
    return with_traces(np.vstack([x, richer, lacking]), largest_amounts(x))


def reachable_potentials(minimisers: Sequence[PhaseMinimiser], compositions: Array) -> Array:
    """μ (N, m) of equilibria that diffusion between the compositions (N, n) can lead to."""
    compositions = np.unique(compositions, axis=0)
    alloys = [compositions]
    for a, b in itertools.islice(itertools.combinations(compositions, 2), 45):
        alloys.append(a + np.outer([0.02, 0.25, 0.5, 0.75, 0.98], b - a))
        # One component may run ahead of the others.
        for lead in np.diag(b - a)[:-1] - np.outer((b - a)[:-1], np.eye(len(a))[-1]):
            alloys.append(np.array([a + lead / 2, b - lead / 2]))
    x = np.concatenate(alloys)
    mu, _, fixed = equilibrium_potentials(minimisers, x[(x > 0).all(axis=1)])
    return mu[fixed]


def enclose(mu: Array, thermal: float, share: float = 0.0) -> Array:
    """The box (m, 2) around potentials, with a margin and a further share of their span."""
    margin = _MARGIN[mu.shape[1]] * thermal + share * np.ptp(mu, axis=0)
    low, high = mu.min(axis=0) - margin, mu.max(axis=0) + margin
    return np.column_stack([np.floor(low / 100), np.ceil(high / 100)]) * 100


def exploring_points(stable: Array, box: Array, thermal: float) -> Array:
    """Where the branches are looked for: at equilibria, around them, and all over the box."""
    m = len(box)
    cell = thermal / 8
    stable = np.unique(np.round(stable / cell), axis=0) * cell
    points = [stable, scatter(enclose(stable, thermal), _SCATTERED[m])]
    points.append(scatter(box, _SCATTERED[m], skip=_SCATTERED[m]))
    points.append(np.array(list(itertools.product(*box))))
    if m > 1:
        points.append(stable + thermal * np.random.default_rng(0).normal(size=stable.shape))
    return np.unique(np.concatenate(points), axis=0)


def scatter(box: Array, count: int, skip: int = 0) -> Array:
    """Evenly spread points of a box: Roberts's sequence, from the generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (len(box) + 1))
    steps = np.arange(skip, skip + count)[:, None] * ratio ** -np.arange(1.0, len(box) + 1)
    return box[:, 0] + (steps + 0.5) % 1 * np.ptp(box, axis=1)
