"""Merge blocks of 2 × 2 × 2 cells, keeping one unknown for each kind present in a block."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.jit import kernel
from pfpipe.solver.linear.matrix import Indices, Symmetric, offsets, with_entries
from pfpipe.solver.parallel.threads import in_pieces, spread

_AROUND = 27  # a block, and all that touch it


class Unknowns(NamedTuple):
    """Cell c of a block of `shape` owns the unknowns `start[c]:start[c + 1]`.

    Their `kind` ascends: a grain's field, or a component's potential.
    """

    shape: tuple[int, ...]
    start: Indices
    kind: Ints


Family = tuple[Indices, Indices, Indices]  # each block's range of children; they; their unknowns


class Merger(NamedTuple):
    """The coarse level's unknowns, and the `parent` among them of each fine one."""

    family: Family
    unknowns: Unknowns
    parent: Indices


def merge(fine: Unknowns) -> Merger:
    """Merge the cells in pairs along every axis."""
    shape, children, child = _pairs(fine.shape)
    family, parent = (children, child, fine.start), np.empty(len(fine.kind), np.uint32)
    parts = spread(_kinds, len(children) - 1, family, fine.kind, parent)
    counts, kind = map(np.concatenate, zip(*parts, strict=True))
    unknowns = Unknowns(shape, offsets(counts), kind)
    spread(_number, len(counts), family, unknowns.start, parent)
    return Merger(family, unknowns, parent)


def blocks(parents: Sequence[np.ndarray]) -> tuple[tuple[int, ...], Indices, Indices]:
    """The coarse shape and a `Family`'s start, from each axis's ascending list of parents."""
    coarse = tuple(int(along[-1]) + 1 for along in parents)
    block = np.ravel_multi_index(np.ix_(*parents), coarse).ravel()
    return coarse, offsets(np.bincount(block)), np.argsort(block, kind="stable").astype(np.uint32)


class Transfer:
    """The coarse level's unknowns and Galerkin matrix, and the way there and back.

    A coarse unknown moves its fine ones in proportion to `mode`, the change that costs least.
    """

    def __init__(self, matrix: Symmetric, merger: Merger, mode: Floats) -> None:
        self._family, self.unknowns, self._parent = merger
        self._mode, start = mode, self.unknowns.start
        diagonal, most = np.zeros(len(self.unknowns.kind)), int(np.diff(start).max())
        arguments = (self._family, start, most, self._parent, mode, matrix, diagonal)
        parts = in_pieces(_galerkin, len(start) - 1, *arguments)
        lengths, column, value, *strays = map(np.concatenate, zip(*parts, strict=True))
        self.matrix = Symmetric(offsets(lengths), column, value, diagonal)
        if len(strays[0]):
            self.matrix = with_entries(self.matrix, *strays)

    def restrict(self, residual: Floats) -> Floats:
        """A fine residual on the coarse level."""
        coarse = np.zeros(len(self.unknowns.kind))
        cells = len(self.unknowns.start) - 1
        spread(_restrict, cells, self._family, self._parent, self._mode, residual, coarse)
        return coarse

    def prolong(self, coarse: Floats, out: Floats | None = None) -> Floats:
        """A coarse correction on the fine level."""
        fine = np.empty(len(self._mode)) if out is None else out
        spread(_prolong, len(fine), self._parent, self._mode, coarse, fine, light=True)
        return fine


@lru_cache(maxsize=16)
def _pairs(shape: tuple[int, ...]) -> tuple[tuple[int, ...], Indices, Indices]:
    return blocks([np.arange(count) // 2 for count in shape])


@kernel
def _kinds(first: int, stop: int, family: Family, kind: Ints, parent: Indices) -> tuple[Ints, Ints]:
    """List each block's kinds, and set `parent` to a fine unknown's place in that list."""
    children, child, start = family
    counts, found, end = np.empty(stop - first, np.int32), np.empty(len(kind), np.int32), 0
    for block in range(first, stop):
        begin = end
        for n in range(children[block], children[block + 1]):
            for i in range(start[child[n]], start[child[n] + 1]):
                place = begin
                while place < end and found[place] < kind[i]:
                    place += 1
                if place == end or found[place] != kind[i]:
                    for later in range(end, place, -1):
                        found[later] = found[later - 1]
                    found[place] = kind[i]
                    end += 1
        for n in range(children[block], children[block + 1]):
            place = begin
            for i in range(start[child[n]], start[child[n] + 1]):
                while found[place] != kind[i]:
                    place += 1
                parent[i] = place - begin
        counts[block - first] = end - begin
    return counts, found[:end]


@kernel
def _number(first: int, stop: int, family: Family, coarse: Indices, parent: Indices) -> None:
    children, child, start = family
    for block in range(first, stop):
        for n in range(children[block], children[block + 1]):
            for i in range(start[child[n]], start[child[n] + 1]):
                parent[i] += coarse[block]


@kernel
def _galerkin(
    first: int,
    stop: int,
    family: Family,
    coarse: Indices,
    most: int,
    parent: Indices,
    mode: Floats,
    matrix: Symmetric,
    diagonal: Floats,
) -> tuple[Ints, Indices, Floats, Indices, Indices, Floats]:
    """Blocks keep the order of cells that share a face, so such a lower entry stays lower.

    One between the corners of two cells may stray into a later block's row, and is listed apart.
    """
    children, child, start = family
    lengths = np.zeros(np.int64(coarse[stop]) - np.int64(coarse[first]), np.int32)
    rows, columns, values, fine_diagonal = matrix
    room = np.int64(0)
    for n in range(children[first], children[stop]):
        room += np.int64(rows[start[child[n] + 1]]) - np.int64(rows[start[child[n]]])
    column, value = np.empty(room, np.uint32), np.empty(room)
    slot = np.full(len(diagonal), -1, np.int32)
    seen, sums = np.empty(_AROUND * most, np.uint32), np.zeros((most, _AROUND * most))
    stray_row, stray_column = np.empty((2, room), np.uint32)
    stray_value, strays = np.empty(room), 0
    end = 0
    for block in range(first, stop):
        base, count = np.int64(coarse[block]), 0
        for n in range(children[block], children[block + 1]):
            for i in range(start[child[n]], start[child[n] + 1]):
                own, weight = parent[i], mode[i]
                diagonal[own] += fine_diagonal[i] * weight * weight
                for k in range(np.uint64(rows[i]), np.uint64(rows[i + 1])):
                    j = columns[k]
                    high, low = max(own, parent[j]), min(own, parent[j])
                    product = values[k] * weight * mode[j]
                    if high == low:
                        diagonal[high] += 2 * product
                        continue
                    if high >= coarse[block + 1]:
                        stray_row[strays], stray_column[strays] = high, low
                        stray_value[strays] = product
                        strays += 1
                        continue
                    if slot[low] < 0:
                        slot[low], place = count, count
                        while place > 0 and seen[place - 1] > low:
                            seen[place] = seen[place - 1]
                            place -= 1
                        seen[place] = low
                        count += 1
                    sums[np.uint64(high - base), np.uint64(slot[low])] += product
        for row in range(coarse[block + 1] - base):
            begin = end
            for n in range(count):
                at = np.uint64(slot[seen[n]])
                if sums[row, at] != 0:
                    column[np.uint64(end)], value[np.uint64(end)] = seen[n], sums[row, at]
                    sums[row, at] = 0.0
                    end += 1
            lengths[base + row - np.int64(coarse[first])] = end - begin
        for n in range(count):
            slot[seen[n]] = -1
    apart = stray_row[:strays].copy(), stray_column[:strays].copy(), stray_value[:strays].copy()
    return lengths, column[:end].copy(), value[:end].copy(), apart[0], apart[1], apart[2]


@kernel
def _restrict(
    first: int,
    stop: int,
    family: Family,
    parent: Indices,
    mode: Floats,
    fine: Floats,
    coarse: Floats,
) -> None:
    children, child, start = family
    for n in range(np.uint64(children[first]), np.uint64(children[stop])):
        cell = np.uint64(child[n])
        for i in range(np.uint64(start[cell]), np.uint64(start[cell + np.uint64(1)])):
            coarse[parent[i]] += mode[i] * fine[i]


@kernel
def _prolong(
    first: int, stop: int, parent: Indices, mode: Floats, coarse: Floats, fine: Floats
) -> None:
    for i in range(np.uint64(first), np.uint64(stop)):
        fine[i] = mode[i] * coarse[parent[i]]
