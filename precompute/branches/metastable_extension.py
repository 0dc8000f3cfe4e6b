"""The penalties that extend a branch past the end of its metastable range.

    P(y) = Σ K max(s(y), 0)⁴,   s = y·Q·y + l·y + c

A branch ends where its minimum vanishes. P is added to the Gibbs energy; s is zero at the onset,
shortly before the end, and one at it. The minimum of the sum never vanishes, and being a minimum
of functions linear in μ, its Ω is concave with X in [0, 1].
"""

import numpy as np
from scipy.spatial.distance import cdist

from pfpipe.precompute.minimiser.newton import PENALISED
from pfpipe.precompute.minimiser.phase_state import (
    PhaseMinimiser,
    States,
    make_penalty,
    penalty_depths,
)
from pfpipe.precompute.table.format import Array, Mask
from pfpipe.precompute.table.solving import solve

Goal = tuple[Array, float, Array]  # site fractions, a bound on s there, and how much each matters

_RISE_SHARE = 0.3  # of the metastable range in μ, given up to a penalty; less makes it steeper
_LONGEST_RISE = 0.5  # in RT: the most that is given up, however wide that range
_LEAST_COSINE = 0.6  # between jumps that share a penalty; more needs more penalties
_MOST_DISTANCE = 0.5  # and between their site fractions; less does the same
_MOST_PENALTIES = 8  # from one set of ends; each costs time at every node
_STEEPNESS_WEIGHT = 1e-4  # of a penalty's steepness, against the states that it misplaces
FIRM_WEIGHT = 300.0  # a state of this weight or more must stay free of every penalty


def fit_penalties(
    minimiser: PhaseMinimiser,
    ends: States,
    beyond: States,
    binodal_weights: Array,
    keep: Array,
    weights: Array,
) -> Array:
    """Penalties against the jumps from `ends` to `beyond` that spare the site fractions `keep`.

    `weights` say how much each of `keep` matters, and `binodal_weights` each end's binodal.
    """
    excess = np.maximum(ends.omega - beyond.omega, 0.0)
    gap = (ends.x - beyond.x)[:, :-1]
    width = np.maximum(np.linalg.norm(gap, axis=1), 1e-9)
    # The two minima are equally low about this far back.
    back, binodal = gap / width[:, None], np.minimum(excess / width, 4 * minimiser.thermal)
    rise = np.clip(_RISE_SHARE * binodal, 0.01, _LONGEST_RISE * minimiser.thermal)
    onsets = minimiser.follow(ends, ends.mu + rise[:, None] * back)
    safe = minimiser.follow(onsets, ends.mu + np.maximum(0.8 * binodal, rise)[:, None] * back)
    real = ~safe.has(PENALISED) & ~beyond.has(PENALISED)
    keep, weights = (
        np.concatenate([keep, safe.y[real]]),
        np.concatenate([weights, binodal_weights[real]]),
    )
    work = np.abs(((ends.mu - onsets.mu) * (ends.x - onsets.x)[:, :-1]).sum(axis=1))
    work *= ends.y @ minimiser.lattice.atoms_on_site

    penalties = []
    for group in _groups(minimiser, ends.y, beyond.y):
        end, onset = ends.y[group], onsets.y[group]
        share = np.full(len(end), 10.0 / len(end))
        at_least = [(end, 1.0, share), (beyond.y[group], 1.0, share), (onset, 0.0, share / 3)]
        penalty = _separate(minimiser, at_least, [(onset, 0.0, share), (keep, 0.0, weights)])
        firm = penalty_depths(penalty, keep[weights >= FIRM_WEIGHT])
        penalty[0, -1, 0] -= np.clip(firm.max(initial=-1.0) + 0.02, 0.0, 0.5)
        # At the end, the penalty gives back the curvature that the energy had at its onset.
        top, bottom = penalty_depths(penalty, end)[:, 0], penalty_depths(penalty, onset)[:, 0]
        needed = work[group] / (6 * np.maximum(top, 0.5) ** 2 * np.maximum(top - bottom, 0.3) ** 2)
        penalty[0, -1, 1] = 1.5 * np.quantile(needed, 0.9) + 1e-3
        penalties.append(penalty)
    # Rounded, so that rounding errors in the energy do not reach the extension.
    return np.concatenate(penalties).astype(np.float32).astype(float)


def invariants(minimiser: PhaseMinimiser, y: Array, centre: Array | float = 0.0) -> Array:
    """Site fractions and their products, averaged over the lattice's symmetries."""
    rows, columns = np.triu_indices(y.shape[1])
    total = np.zeros((len(y), y.shape[1] + len(rows)))
    for order in minimiser.symmetries:
        image = y[:, order] - centre
        total += np.hstack([image, image[:, rows] * image[:, columns]])
    return total / len(minimiser.symmetries)


def _groups(minimiser: PhaseMinimiser, ends: Array, beyond: Array) -> list[Mask]:
    """The jumps, grouped by their place and direction."""
    directions = invariants(minimiser, beyond) - invariants(minimiser, ends)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
    places = invariants(minimiser, ends)[:, : ends.shape[1]]
    alike = (directions @ directions.T > _LEAST_COSINE) & (cdist(places, places) < _MOST_DISTANCE)
    alike |= np.eye(len(ends), dtype=bool)
    left = np.ones(len(ends), bool)
    groups: list[Mask] = []
    while left.any() and len(groups) < _MOST_PENALTIES:
        leader = ((alike & left).sum(axis=1) * left).argmax()
        groups.append(alike[leader] & left)
        left &= ~groups[-1]
    return groups


def _separate(minimiser: PhaseMinimiser, at_least: list[Goal], at_most: list[Goal]) -> Array:
    """The gentlest quadratic s that meets the goals: a support vector machine."""
    ends = at_least[0][0]
    size = ends.shape[1]
    centre = invariants(minimiser, ends).mean(axis=0)[:size]
    y, values, shares = zip(*at_least, *at_most, strict=True)
    counts, weights = [len(part) for part in y], np.concatenate(shares)
    signs = np.repeat([1.0] * len(at_least) + [-1.0] * len(at_most), counts)
    features = invariants(minimiser, np.concatenate(y), centre)
    features = signs[:, None] * np.column_stack([features, np.full(len(features), 100.0)])
    goals = signs * np.repeat(values, counts)

    def cost(w: Array) -> float:
        return float(weights @ np.maximum(goals - features @ w, 0) ** 2 + _STEEPNESS_WEIGHT * w @ w)

    w = np.zeros(features.shape[1])
    for _ in range(100):
        wrong = features @ w < goals
        weighted = features[wrong].T * weights[wrong]
        matrix = weighted @ features[wrong] + _STEEPNESS_WEIGHT * np.eye(len(w))
        step = solve(matrix, weighted @ goals[wrong]) - w
        before = cost(w)
        w = min((w + step * 0.5**k for k in range(16)), key=cost)
        if cost(w) > before * (1 - 1e-10):
            break

    quadratic = np.zeros((size, size))
    quadratic[np.triu_indices(size)] = w[size:-1]
    quadratic = (quadratic + quadratic.T) / 2
    quadratic = np.mean([quadratic[np.ix_(order, order)] for order in minimiser.symmetries], axis=0)
    linear = np.mean([w[:size][order] for order in minimiser.symmetries], axis=0)
    constant = 100.0 * w[-1] - linear @ centre + centre @ quadratic @ centre
    return make_penalty(quadratic, linear - 2 * quadratic @ centre, constant, 0.0)
