"""The connected pieces of grains, which may cross periodic sides and other ranks' parts."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.jit import kernel
from pfpipe.solver.partition import Part


def connected_pieces(
    part: Part, grain: Ints, share: Floats, neighbour: Ints
) -> tuple[Ints, Floats]:
    """Each piece's grain, and its sum of the cells' `share`. Grains below 0 are left out.

    Every piece is listed on just one rank: the first, if it lies on several.
    """
    own = np.where(part.owned, grain, -1) if part.ranks.size > 1 else grain
    root = _connect(own, neighbour)
    sums = np.bincount(root, np.where(own >= 0, share, 0))
    roots = np.flatnonzero(sums > 0)
    if part.ranks.size == 1:
        return grain[roots], sums[roots]

    name = np.full(part.count, -1)  # of a fragment: the number in the domain of its first cell
    name[roots] = part.numbers(roots)
    name = name[root]
    part.refresh(name)
    cells, ghosts = _crossings(part.owned, grain, neighbour)
    links = np.unique([name[cells], name[ghosts]], axis=1)
    cut = np.unique(root[cells])
    whole = np.setdiff1d(roots, cut, assume_unique=True)
    fragments = part.ranks.gather((name[cut], grain[cut], sums[cut], links))
    if part.ranks.rank > 0:
        return grain[whole], sums[whole]
    grains, totals = _join(
        *(np.concatenate(each, axis=-1) for each in zip(*fragments, strict=True))
    )
    return np.append(grain[whole], grains), np.append(sums[whole], totals)


def _crossings(owned: Flags, grain: Ints, neighbour: Ints) -> tuple[np.ndarray, np.ndarray]:
    """The own cell and the ghost of each face at which a grain leaves the part."""
    ghosts = np.flatnonzero(~owned & (grain >= 0))
    beside = neighbour[ghosts]
    row, side = np.nonzero(owned[beside] & (grain[beside] == grain[ghosts, None]))
    return beside[row, side], ghosts[row]


def _join(names: np.ndarray, grain: Ints, sums: Floats, links: np.ndarray) -> tuple[Ints, Floats]:
    """The grain and the sum of each group of fragments that `links`, pairs of names, hold."""
    order = np.argsort(names)
    ends = order[np.searchsorted(names, links, sorter=order)]
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(names), len(names)))
    piece = connected_components(graph, directed=False)[1]
    return grain[np.unique(piece, return_index=True)[1]], np.bincount(piece, sums)


@kernel
def _connect(grain: Ints, neighbour: Ints) -> Ints:
    """Label each cell by the first cell of its connected part, by union and find."""
    root = np.empty(len(grain), np.int32)
    for c in range(len(grain)):
        root[c] = c
        for side in range(neighbour.shape[1] if grain[c] >= 0 else 0):
            other = neighbour[c, side]
            if other < c and grain[other] == grain[c]:
                own = root[c]
                while root[other] != other:
                    root[other] = root[root[other]]
                    other = root[other]
                root[c] = root[own] = root[other] = min(own, other)
    for c in range(len(grain)):
        root[c] = root[root[c]]
    return root
