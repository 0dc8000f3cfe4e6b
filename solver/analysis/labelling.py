"""The connected pieces of grains, which may cross periodic sides and other ranks' parts."""

from collections.abc import Callable
from itertools import product

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.deferred import connected_components, coo_array
from pfpipe.solver.jit import kernel
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel.decomposition import Block, Box, Part

_TILE = 2**18  # cells of a stored frame that are in memory at once


def connected_pieces(
    part: Part, grain: Ints, share: Floats, neighbour: Ints
) -> tuple[Ints, Floats]:
    """Each piece's grain, and its sum of the cells' `share`. Grains below 0 are left out.

    Every piece is listed on just one rank: the first, if it lies on several.
    """
    return named_pieces(part, grain, share, neighbour)[:2]


def named_pieces(
    part: Part, grain: Ints, share: Floats, neighbour: Ints
) -> tuple[Ints, Floats, np.ndarray]:
    """The same, with the number in the domain of each one's first cell."""
    own = np.where(part.owned, grain, -1) if part.ranks.size > 1 else grain
    root, roots, sums = _fragments(own, share, neighbour)
    if part.ranks.size == 1:
        return grain[roots], sums[roots], roots

    name = _names(part, root, roots)
    part.refresh(name)
    cells, ghosts = _crossings(part.owned, grain, neighbour)
    links = np.unique([name[cells], name[ghosts]], axis=1)
    cut = np.unique(root[cells])
    whole = np.setdiff1d(roots, cut, assume_unique=True)
    fragments = part.ranks.gather((name[cut], grain[cut], sums[cut], links))
    if part.ranks.rank > 0:
        return grain[whole], sums[whole], name[whole]
    grains, totals, names = _join(
        *(np.concatenate(each, axis=-1) for each in zip(*fragments, strict=True))
    )
    return (
        np.append(grain[whole], grains),
        np.append(sums[whole], totals),
        np.append(name[whole], names),
    )


def tiled_pieces(domain: Domain, grains_in: Callable[[Box], Ints]) -> Floats:
    """Each piece's share of a box, for one process that reads the grains a tile at a time."""
    edge = round(_TILE ** (1 / domain.dimension))
    spans = (
        [range(count)[at : at + edge] for at in range(0, count, edge)] for count in domain.cells
    )
    fragments, links = [], [np.empty((2, 0), int)]
    unmet: dict[tuple, tuple[np.ndarray, Ints]] = {}  # the names and grains on one side of a cut
    for box in product(*spans):
        tile, grain = Block(domain, box), grains_in(box)
        root, roots, sums = _fragments(grain, 1 / domain.count, tile.neighbours())
        name = _names(tile, root, roots)
        fragments.append((name[roots], grain[roots], sums[roots]))
        for (axis, span), end in product(enumerate(box), (0, -1)):
            at = (span.stop if end else span.start) % domain.cells[axis]
            if axis in tile.wraps or (at == 0 and axis not in domain.periodic):
                continue
            cut = (axis, at, *box[:axis], *box[axis + 1 :])
            names, grains = (tile.inside(values).take([end], axis) for values in (name, grain))
            if cut not in unmet:
                unmet[cut] = names, grains
                continue
            their_names, their_grains = unmet.pop(cut)
            same = (grains == their_grains) & (grains >= 0)
            links.append(np.unique([names[same], their_names[same]], axis=1))
    names, grains, sums = map(np.concatenate, zip(*fragments, strict=True))
    return _join(names, grains, sums, np.concatenate(links, axis=1))[1]


def _fragments(
    grain: Ints, share: Floats | float, neighbour: Ints
) -> tuple[Ints, np.ndarray, Floats]:
    """The first cell of each cell's fragment, all such roots, and by root the sums of `share`."""
    root = _connect(grain, neighbour)
    sums = np.asarray(np.bincount(root, np.where(grain >= 0, share, 0)), float)
    return root, np.flatnonzero(sums > 0), sums


def _names(block: Block, root: Ints, roots: np.ndarray) -> np.ndarray:
    """For each cell, the number in the domain of its fragment's root, or -1."""
    name = np.full(block.count, -1)
    name[roots] = block.numbers(roots)
    return name[root]


def _crossings(owned: Flags, grain: Ints, neighbour: Ints) -> tuple[np.ndarray, np.ndarray]:
    """The own cell and the ghost of each face at which a grain leaves the part."""
    ghosts = np.flatnonzero(~owned & (grain >= 0))
    beside = neighbour[ghosts]
    row, side = np.nonzero(owned[beside] & (grain[beside] == grain[ghosts, None]))
    return beside[row, side], ghosts[row]


def _join(
    names: np.ndarray, grain: Ints, sums: Floats, links: np.ndarray
) -> tuple[Ints, Floats, np.ndarray]:
    """The grain, sum and first name of each group of fragments that `links` of names join."""
    order = np.argsort(names)
    ends = np.searchsorted(names[order], links)
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(names), len(names)))
    piece = connected_components(graph, directed=False)[1]
    first = order[np.unique(piece, return_index=True)[1]]
    return grain[first], np.asarray(np.bincount(piece, sums[order]), float), names[first]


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
