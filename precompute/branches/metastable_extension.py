"""Walls: the penalties that extend a branch past its end.

A branch ends where its minimum vanishes. A wall adds K s⁴ to the Gibbs energy where a quadratic
s(y) is positive; s is zero shortly before the end and one at it. The minimum of the sum never
vanishes, and being a minimum of functions linear in μ, its Ω is concave with X in [0, 1].
"""

import numpy as np
from scipy.spatial.distance import cdist

from pfpipe.precompute.minimiser.newton import WALLED
from pfpipe.precompute.minimiser.phase_state import States, System, make_wall, wall_heights
from pfpipe.precompute.table.format import Array, Mask
from pfpipe.precompute.table.solving import solve

Goal = tuple[Array, float, Array]  # site fractions, a bound on s there, and how much each matters

_GIVEN_UP = 0.3  # the share of the metastable range in μ over which a wall rises
_LONGEST_RISE = 0.5  # in RT
_ALIKE = 0.6  # cosine between jumps that share one wall
_NEAR = 0.5  # and the distance between their site fractions
_MOST_WALLS = 8  # from one set of ends
_STIFFNESS = 1e-4  # weight of a wall's steepness against the states that it misplaces
FIRM = 300.0  # the weight from which a state must stay outside every wall


def fit_walls(
    system: System, ends: States, beyond: States, worth: Array, keep: Array, weights: Array
) -> Array:
    """Walls against the jumps from `ends` to `beyond` that spare the site fractions `keep`.

    `weights` say how much each of `keep` matters, and `worth` how much each end's binodal does.
    """
    excess = np.maximum(ends.omega - beyond.omega, 0.0)
    gap = (ends.x - beyond.x)[:, :-1]
    width = np.maximum(np.linalg.norm(gap, axis=1), 1e-9)
    # The two minima are equally low about this far back.
    back, binodal = gap / width[:, None], np.minimum(excess / width, 4 * system.thermal)
    rise = np.clip(_GIVEN_UP * binodal, 0.01, _LONGEST_RISE * system.thermal)
    feet = system.follow(ends, ends.mu + rise[:, None] * back)
    safe = system.follow(feet, ends.mu + np.maximum(0.8 * binodal, rise)[:, None] * back)
    real = ~safe.has(WALLED) & ~beyond.has(WALLED)
    keep, weights = np.concatenate([keep, safe.y[real]]), np.concatenate([weights, worth[real]])
    work = np.abs(((ends.mu - feet.mu) * (ends.x - feet.x)[:, :-1]).sum(axis=1))
    work *= ends.y @ system.lattice.atoms_on_site

    walls = []
    for group in _groups(system, ends.y, beyond.y):
        end, foot = ends.y[group], feet.y[group]
        share = np.full(len(end), 10.0 / len(end))
        at_least = [(end, 1.0, share), (beyond.y[group], 1.0, share), (foot, 0.0, share / 3)]
        wall = _separate(system, at_least, [(foot, 0.0, share), (keep, 0.0, weights)])
        firm = wall_heights(wall, keep[weights >= FIRM])
        wall[0, -1, 0] -= np.clip(firm.max(initial=-1.0) + 0.02, 0.0, 0.5)
        # At the end, the wall gives back the curvature that the energy had at its foot.
        top, bottom = wall_heights(wall, end)[:, 0], wall_heights(wall, foot)[:, 0]
        needed = work[group] / (6 * np.maximum(top, 0.5) ** 2 * np.maximum(top - bottom, 0.3) ** 2)
        wall[0, -1, 1] = 1.5 * np.quantile(needed, 0.9) + 1e-3
        walls.append(wall)
    # Rounded, so that rounding errors in the energy do not reach the extension.
    return np.concatenate(walls).astype(np.float32).astype(float)


def invariants(system: System, y: Array, centre: Array | float = 0.0) -> Array:
    """Site fractions and their products, averaged over the lattice's symmetries."""
    rows, columns = np.triu_indices(y.shape[1])
    total = np.zeros((len(y), y.shape[1] + len(rows)))
    for order in system.symmetries:
        image = y[:, order] - centre
        total += np.hstack([image, image[:, rows] * image[:, columns]])
    return total / len(system.symmetries)


def _groups(system: System, ends: Array, beyond: Array) -> list[Mask]:
    """The jumps, grouped by their place and direction."""
    directions = invariants(system, beyond) - invariants(system, ends)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
    places = invariants(system, ends)[:, : ends.shape[1]]
    alike = (directions @ directions.T > _ALIKE) & (cdist(places, places) < _NEAR)
    alike |= np.eye(len(ends), dtype=bool)
    left = np.ones(len(ends), bool)
    groups: list[Mask] = []
    while left.any() and len(groups) < _MOST_WALLS:
        leader = ((alike & left).sum(axis=1) * left).argmax()
        groups.append(alike[leader] & left)
        left &= ~groups[-1]
    return groups


def _separate(system: System, at_least: list[Goal], at_most: list[Goal]) -> Array:
    """The gentlest quadratic s that meets the goals: a support vector machine."""
    ends = at_least[0][0]
    size = ends.shape[1]
    centre = invariants(system, ends).mean(axis=0)[:size]
    y, values, shares = zip(*at_least, *at_most, strict=True)
    counts, weights = [len(part) for part in y], np.concatenate(shares)
    signs = np.repeat([1.0] * len(at_least) + [-1.0] * len(at_most), counts)
    features = invariants(system, np.concatenate(y), centre)
    features = signs[:, None] * np.column_stack([features, np.full(len(features), 100.0)])
    goals = signs * np.repeat(values, counts)

    def cost(w: Array) -> float:
        return float(weights @ np.maximum(goals - features @ w, 0) ** 2 + _STIFFNESS * w @ w)

    w = np.zeros(features.shape[1])
    for _ in range(100):
        wrong = features @ w < goals
        weighted = features[wrong].T * weights[wrong]
        matrix = weighted @ features[wrong] + _STIFFNESS * np.eye(len(w))
        step = solve(matrix, weighted @ goals[wrong]) - w
        before = cost(w)
        w = min((w + step * 0.5**k for k in range(16)), key=cost)
        if cost(w) > before * (1 - 1e-10):
            break

    quadratic = np.zeros((size, size))
    quadratic[np.triu_indices(size)] = w[size:-1]
    quadratic = (quadratic + quadratic.T) / 2
    quadratic = np.mean([quadratic[np.ix_(order, order)] for order in system.symmetries], axis=0)
    linear = np.mean([w[:size][order] for order in system.symmetries], axis=0)
    constant = 100.0 * w[-1] - linear @ centre + centre @ quadratic @ centre
    return make_wall(quadratic, linear - 2 * quadratic @ centre, constant, 0.0)
