"""Keep each grain's field only in the grain and in a band around it."""

from math import ceil

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.jit import kernel
from pfpipe.solver.mesh.field_layout import ABSENT, FieldLayout
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.parallel.threads import in_pieces, is_shared, spread

_MOST_REACH = 300  # cells
_TAIL = 0.5  # a field's tail falls by about this factor from one cell to the next


def link(start: Ints, grain: Ints, neighbour: Ints) -> FieldLayout:
    """Complete a layout from each cell's list of grains."""
    cell = np.empty(len(grain), np.int32)
    across = np.empty((len(grain), neighbour.shape[1]), np.int32)
    spread(_link, len(neighbour), start, grain, neighbour, cell, across)
    return FieldLayout(start, cell, grain, across)


def everywhere(grains: int, neighbour: Ints) -> FieldLayout:
    """The layout with every grain in every cell."""
    start = np.arange(len(neighbour) + 1, dtype=np.int32) * np.int32(grains)
    return link(start, np.tile(np.arange(grains, dtype=np.int32), len(neighbour)), neighbour)


def follow(
    start: Ints, grain: Ints, size: Floats, neighbour: Ints, cutoff: float, part: Part
) -> tuple[FieldLayout, Ints]:
    """The layout that reaches a cell past wherever a field's `size` is above the cutoff.

    Also returns each new entry's old one, or ABSENT.
    """
    source, old_start = np.arange(len(grain), dtype=np.int32), start
    while True:
        shares = in_pieces(
            _widen, len(neighbour), start, grain, size, source, neighbour, part.owned, cutoff
        )
        counts, grain, size, source, edge = map(np.concatenate, zip(*shares, strict=True))
        start = np.zeros(len(counts) + 1, np.int32)
        np.add.accumulate(counts, out=start[1:])
        if part.ranks.size > 1:
            # A ghost cannot see all of its neighbours. Ranks number entries alike within a cell.
            _shift(start, source, old_start, -1)
            start, grain, size, source = part.complete(start, grain, size, source)
            _shift(start, source, old_start, 1)
        if part.ranks.max(edge.max()) < 2 * cutoff:  # else the interface has outrun its band
            return link(start, grain, neighbour), source


def carry(values: Floats, source: Ints) -> Floats:
    """Values by entry in the new layout; zero in an entry that is new."""
    carried = np.empty((len(source), *values.shape[1:]))
    if carried.size:
        columns = values.reshape(len(values), -1)
        spread(_carry, len(source), columns, source, carried.reshape(len(source), -1))
    return carried


def fill_bulk(layout: FieldLayout, phi: Floats) -> None:
    """Set the field to one, in place, wherever it is alone in its cell."""
    phi[(layout.counts == 1).take(layout.cell)] = 1.0


def largest_nearby(
    values: Floats, layout: FieldLayout, neighbour: Ints, reach: float, part: Part
) -> Floats:
    """In each cell of the bands, the largest of some values (cells,) within `reach`, m."""
    passes = min(ceil(reach / part.domain.cell_size), _MOST_REACH)
    cells, both = (layout.counts > 1).nonzero()[0], np.array([values, values])
    # Threads and ranks must wait for each other after each pass.
    at_once = 1 if part.parallel or is_shared(len(cells)) else max(passes, 1)
    for done in range(0, passes, at_once):
        spread(_largest, len(cells), cells, neighbour, both, done, done + at_once)
        part.refresh(both[(done + at_once) % 2])
    return both[passes % 2].copy()


@kernel
def _largest(
    first: int, stop: int, cells: np.ndarray, neighbour: Ints, both: Floats, begin: int, end: int
) -> None:
    """Each pass reads one row of `both`, and writes the other."""
    for n in range(begin, end):
        read = n & 1
        for i in range(first, stop):
            c = cells[i]
            largest = both[read, c]
            for side in range(neighbour.shape[1]):
                largest = max(largest, both[read, neighbour[c, side]])
            both[1 - read, c] = largest


@kernel
def _shift(start: Ints, source: Ints, offset: Ints, sign: int) -> None:
    for c in range(len(start) - 1):
        for e in range(start[c], start[c + 1]):
            if source[e] != ABSENT:
                source[e] += sign * offset[c]


@kernel
def _carry(first: int, stop: int, values: Floats, source: Ints, carried: Floats) -> None:
    for e in range(first, stop):
        for n in range(values.shape[1]):
            carried[e, n] = 0.0 if source[e] == ABSENT else values[source[e], n]


@kernel
def _widen(
    first: int,
    stop: int,
    start: Ints,
    grain: Ints,
    size: Floats,
    source: Ints,
    neighbour: Ints,
    owned: Flags,
    cutoff: float,
) -> tuple[Ints, Ints, Floats, Ints, Floats]:
    # Room for every neighbour's every field.
    room = 0
    for c in range(first, stop):
        room += start[c + 1] - start[c]
        for side in range(neighbour.shape[1]):
            room += start[neighbour[c, side] + 1] - start[neighbour[c, side]]
    counts = np.empty(stop - first, np.int32)
    new_grain, new_source = np.empty(room, np.int32), np.empty(room, np.int32)
    new_size, edge = np.empty(room), np.zeros(1)
    end = 0
    for c in range(first, stop):
        begin = end
        for side in range(-1, neighbour.shape[1]):
            other = c if side < 0 else neighbour[c, side]
            for e in range(start[other], start[other + 1]):
                if size[e] <= cutoff:
                    continue
                place = begin
                while place < end and new_grain[place] < grain[e]:
                    place += 1
                if place < end and new_grain[place] == grain[e]:
                    continue
                for later in range(end, place, -1):
                    new_grain[later] = new_grain[later - 1]
                    new_size[later] = new_size[later - 1]
                    new_source[later] = new_source[later - 1]
                end += 1
                new_grain[place], new_source[place] = grain[e], ABSENT
                new_size[place] = size[e] if side < 0 else _TAIL * size[e]
                found = False
                for own in range(start[c], start[c + 1]):
                    if grain[own] == grain[e]:
                        new_source[place], found = source[own], True
                        new_size[place] = size[own]
                if not found and owned[c]:
                    edge[0] = max(edge[0], new_size[place])
        counts[c - first] = end - begin
    return counts, new_grain[:end].copy(), new_size[:end].copy(), new_source[:end].copy(), edge


@kernel
def _link(
    first: int, stop: int, start: Ints, grain: Ints, neighbour: Ints, cell: Ints, across: Ints
) -> None:
    for c in range(first, stop):
        for e in range(start[c], start[c + 1]):
            cell[e] = c
            for side in range(neighbour.shape[1]):
                other, found = neighbour[c, side], ABSENT
                for candidate in range(start[other], start[other + 1]):
                    if grain[candidate] == grain[e]:
                        found = candidate
                across[e, side] = found
