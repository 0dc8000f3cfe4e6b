"""A rank's cells on each level of the Newton system's multigrid.

Cells merge by their indices in the domain, whatever rank has them, so the levels are the same on
any number of ranks. A coarse cell may then lie on several ranks: one owns it, the rest hold copies.
"""

from contextlib import closing
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pfpipe.solver.arrays import Flags, Ints
from pfpipe.solver.jit import kernel
from pfpipe.solver.linear.coarsening import Family, Merger, Unknowns, blocks
from pfpipe.solver.linear.matrix import Indices, offsets
from pfpipe.solver.parallel.petsc.communication import Copies, MpiRanks
from pfpipe.solver.parallel.petsc.subdomain import Cuts, locate

_BITS = 31  # kinds to a word of a set
_SQUARE = 1.5  # an axis whose cells are longer than this times the shortest waits to be merged


def halved(spacing: np.ndarray, possible: Flags) -> np.ndarray:
    """2 for each axis to coarsen, else 1. A pointwise smoother needs cells that are near square."""
    return 1 + (possible & (spacing < _SQUARE * spacing[possible].min(initial=np.inf)))


class LevelCells:
    """The cells whose indices on this level are the product of `indices`.

    `mine` marks those of each axis that this rank owns.
    """

    def __init__(
        self,
        ranks: MpiRanks,
        cuts: Cuts,
        spacing: np.ndarray,
        indices: list[np.ndarray],
        mine: list[Flags],
    ) -> None:
        self.ranks, self._cuts, self._spacing = ranks, cuts, spacing
        self._indices, self._mine = indices, mine
        self.cells = np.array([along[-1] for along in cuts])
        owned = np.zeros([len(along) for along in mine], bool)
        owned[np.ix_(*mine)] = True
        self.owned, self._copied = owned.ravel(), np.flatnonzero(~owned)
        place = zip(indices, np.unravel_index(self._copied, owned.shape), strict=True)
        self._owner, row = locate(cuts, [along[at] for along, at in place])
        with closing(Copies(ranks, int(owned.sum()), self._owner, row)) as copies:
            row = copies.pull(np.flatnonzero(owned))
        self._copies = Copies(ranks, owned.size, self._owner, row, self._copied)

    def copies(self, start: np.ndarray) -> Copies:
        """For arrays in which cell c has `start[c]:start[c + 1]`, as many in each of its copies."""
        theirs = start[:-1].astype(PETSc.IntType)
        self._copies.pull(theirs, theirs)
        own = start[self._copied].astype(np.int64)
        counts = start[self._copied + 1] - own
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        owner, row, place = (
            np.repeat(of, counts) for of in (self._owner, theirs[self._copied], own)
        )
        return Copies(self.ranks, int(start[-1]), owner, row + within, place + within)

    def merge(self, fine: Unknowns) -> Merger:
        """The unknowns of `coarser`. Each copy of a cell has every kind that any of them has."""
        shape, children, child = self._merging[0]
        family, words = (children, child, fine.start), self.ranks.max(fine.kind.max()) // _BITS + 1
        sets = np.zeros((len(children) - 1, words), np.int32)
        _collect(family, fine.kind, sets)
        self.coarser._copies.push(sets.view(np.uint8), sets.view(np.uint8), MPI.BOR)
        self.coarser._copies.pull(sets, sets)
        start = offsets(np.bitwise_count(sets).sum(axis=1))
        kind, parent = np.empty(start[-1], np.int32), np.empty(len(fine.kind), np.uint32)
        _deal(family, fine.kind, sets, start, kind, parent)
        return Merger(family, Unknowns(shape, start, kind), parent)

    @property
    def coarser(self) -> "LevelCells":
        """The next level."""
        return self._merging[1]

    @cached_property
    def _merging(self) -> tuple[tuple[tuple[int, ...], Indices, Indices], "LevelCells"]:
        factors = halved(self._spacing, self.cells > 1)
        parents, indices, mine = [], [], []
        for along, own, factor in zip(self._indices, self._mine, factors, strict=True):
            new = np.append(True, np.diff(along // factor) != 0)
            parents.append(np.cumsum(new) - 1)
            indices.append(along[new] // factor)
            # A block belongs to the owner of its first cell.
            mine.append(np.bincount(parents[-1], own & (along % factor == 0)) > 0)
        cuts = [-(-along // factor) for along, factor in zip(self._cuts, factors, strict=True)]
        return blocks(parents), LevelCells(self.ranks, cuts, self._spacing * factors, indices, mine)


@kernel
def _collect(family: Family, kind: Ints, sets: Ints) -> None:
    children, child, start = family
    for block in range(len(sets)):
        for n in range(children[block], children[block + 1]):
            for i in range(start[child[n]], start[child[n] + 1]):
                sets[block, kind[i] // _BITS] |= 1 << kind[i] % _BITS


@kernel
def _deal(
    family: Family, kind: Ints, sets: Ints, coarse: Indices, listed: Ints, parent: Indices
) -> None:
    """List each block's kinds in ascending order, and find each fine unknown's in that list."""
    children, child, start = family
    for block in range(len(sets)):
        place = np.int64(coarse[block])
        for word in range(sets.shape[1]):
            bits, one = np.int64(sets[block, word]), word * _BITS
            while bits:
                if bits & 1:
                    listed[place] = one
                    place += 1
                bits, one = bits >> 1, one + 1
        for n in range(children[block], children[block + 1]):
            place = np.int64(coarse[block])
            for i in range(start[child[n]], start[child[n] + 1]):
                while listed[place] != kind[i]:
                    place += 1
                parent[i] = place
