"""Which branches a phase has: its lowest minima at scattered potentials, grouped by continuity."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from pfpipe.precompute.minimiser.newton import JUMPED, PENALISED
from pfpipe.precompute.minimiser.phase_state import ORDERED, PhaseMinimiser, States
from pfpipe.precompute.table.format import Array, Indices, Mask

_MOST_BRANCHES = 24  # of a phase; the smallest groups beyond these count as no branch
_ROUNDS = 3  # of mending minima, and of linking groups; each costs minimisations
_LOWER = 1e-4  # J/mol by which a minimum must undercut another; less would chase rounding
_METASTABLE = 1.0  # J/mol above the lowest minimum, from which a link is not trusted


@dataclass(frozen=True)
class BranchMap:
    """A phase's lowest minimum at each point, and the number of its branch (-1 for none)."""

    minimiser: PhaseMinimiser
    states: States
    labels: Indices
    edges: Indices  # (edge, 2): neighbouring points

    @property
    def branches(self) -> list[int]:
        return [int(label) for label in np.unique(self.labels) if label >= 0]

    @property
    def ordered(self) -> Mask:
        return self.minimiser.model.degree_of_order(self.states.y) > ORDERED

    def is_ordered(self, branch: int) -> bool:
        return bool(self.ordered[self.labels == branch].any())


def neighbours(points: Array) -> Indices:
    """Pairs of nearby points, which connect all of them."""
    if points.shape[1] == 1:
        order = points[:, 0].argsort()
        return np.column_stack([order[:-1], order[1:]])
    count = min(2 * points.shape[1] + 3, len(points))
    near = KDTree(points).query(points, count)[1][:, 1:]
    pairs = [np.column_stack([np.repeat(np.arange(len(points)), count - 1), near.ravel()])]
    # Linking each point to the nearest of those before it joins separate clusters.
    earlier = [((points[:i] - points[i]) ** 2).sum(axis=1).argmin() for i in range(1, len(points))]
    pairs.append(np.column_stack([np.arange(1, len(points)), earlier]))
    return np.unique(np.sort(np.concatenate(pairs), axis=1), axis=0)


def find_branches(minimiser: PhaseMinimiser, points: Array, edges: Indices) -> BranchMap:
    """Find the branches of a phase."""
    branch_map = _find_branches(minimiser, points, edges, ordered=False)
    if minimiser.model.orders and not branch_map.ordered.any():  # it may still order metastably
        return _find_branches(minimiser, points, edges, ordered=True)
    return branch_map


def _find_branches(
    minimiser: PhaseMinimiser, points: Array, edges: Indices, ordered: bool
) -> BranchMap:
    states = minimiser.lowest(points, ordered=ordered)
    joined, parted = _compare(minimiser, states, edges)
    for _ in range(0 if ordered else _ROUNDS):  # a neighbour's minimum may be the lower one
        suspects = np.concatenate([edges[~joined], edges[~joined, ::-1]])
        found = minimiser.descend(points[suspects[:, 1]], states.log_y[suspects[:, 0]])
        known = states[suspects[:, 1]]
        lower = ~found.has(PENALISED) & (
            (found.omega < known.omega - _LOWER) | known.has(PENALISED)
        )
        if not lower.any():
            break
        states[suspects[lower, 1]] = found[lower]
        stale = np.isin(edges, suspects[lower, 1]).any(axis=1)
        joined[stale], parted[stale] = _compare(minimiser, states, edges[stale])
    labels = _partition(states, edges[joined], edges[parted])
    for _ in range(_ROUNDS):  # the pieces of a thin branch need not have been neighbours
        links = _links(points, labels)
        new_joined = _compare(minimiser, states, links)[0]
        # A long link may pass through metastable states to an unrelated branch.
        middle = points[links].mean(axis=1)
        passing = minimiser.follow(states[links[:, 0]], middle)
        new_joined &= passing.omega < minimiser.lowest(middle, ordered=ordered).omega + _METASTABLE
        if not new_joined.any():
            break
        edges = np.concatenate([edges, links[new_joined]])
        joined = np.concatenate([joined, np.ones(new_joined.sum(), bool)])
        parted = np.concatenate([parted, np.zeros(new_joined.sum(), bool)])
        before, labels = labels, _partition(states, edges[joined], edges[parted])
        if labels.max() == before.max():
            break
    return BranchMap(minimiser, states, np.where(labels < _MOST_BRANCHES, labels, -1), edges)


def _compare(minimiser: PhaseMinimiser, states: States, edges: Indices) -> tuple[Mask, Mask]:
    """Which edges lie on one branch, and which have a first-order transition on them."""
    a, b = states[edges[:, 0]], states[edges[:, 1]]
    middle = (a.mu + b.mu) / 2
    from_a, from_b = minimiser.follow(a, middle), minimiser.follow(b, middle)
    jumps = from_a.has(JUMPED).astype(int) + from_b.has(JUMPED)
    real = ~a.has(PENALISED) & ~b.has(PENALISED)
    joined = real & (jumps == 0) & from_a.same_as(from_b)
    order_a, order_b = (minimiser.model.degree_of_order(s.y) > ORDERED for s in (a, b))
    joined &= (order_a == order_b) | minimiser.may_disorder(a.y) | minimiser.may_disorder(b.y)
    return joined, real & ~joined & (jumps < 2)


def _partition(states: States, joined: Indices, parted: Indices) -> Indices:
    """Merge joined points, but never two that are parted. Labels count from the largest group.

    Around a critical point two branches are continuous with each other. The stiffest edges merge
    first, so that the border between them runs where χ is largest.
    """
    total_chi = np.trace(states.chi, axis1=1, axis2=2)[joined].sum(axis=1)
    owner = list(range(len(states)))
    separated: list[set[int]] = [set() for _ in owner]
    for a, b in parted.tolist():
        separated[a].add(b)
        separated[b].add(a)

    def root(point: int) -> int:
        while owner[point] != point:
            owner[point] = owner[owner[point]]
            point = owner[point]
        return point

    for a, b in joined[np.argsort(total_chi.astype(np.float32), kind="stable")].tolist():
        a, b = root(a), root(b)
        if a != b and b not in separated[a]:
            if len(separated[a]) < len(separated[b]):
                a, b = b, a
            owner[b] = a
            separated[a] |= separated[b]
            for other in separated[b]:
                separated[other].add(a)
    roots = [root(point) for point in range(len(states))]
    _, groups, sizes = np.unique(roots, return_inverse=True, return_counts=True)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.where(states.has(PENALISED), -1, ranks[groups])


def _links(points: Array, labels: Indices) -> Indices:
    """The closest few pairs of points between every two groups."""
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels[labels >= 0])[:40]]
    trees = [KDTree(points[group]) for group in groups]
    links = [np.zeros((0, 2), np.int64)]
    for a, b in itertools.combinations(range(len(groups)), 2):
        distance, nearest = trees[a].query(points[groups[b]])
        closest = distance.argsort()[:3]
        links.append(np.column_stack([groups[a][nearest[closest]], groups[b][closest]]))
    return np.concatenate(links)
