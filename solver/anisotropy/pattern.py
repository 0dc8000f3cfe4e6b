"""The second derivatives of an energy that couples each cell's neighbours with each other."""

import numpy as np

from pfpipe.solver.arrays import Flags, Ints
from pfpipe.solver.jit import inlined, kernel
from pfpipe.solver.linear.matrix import Symmetric, offsets
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.parallel.threads import spread


def empty_hessian(grid: Grid, start: Ints, active: Flags) -> Symmetric:
    """With room for the energy of the `active` cells. On a box no opposite sides are coupled."""
    parts = spread(_columns, len(active), grid.neighbour, len(grid.gradient) > 0, start, active)
    lengths, column = map(np.concatenate, zip(*parts, strict=True))
    return Symmetric(offsets(lengths), column, np.zeros(len(column)), np.zeros(len(lengths)))


@inlined
def add_entry(matrix: Symmetric, row: int, column: int, value: float) -> None:
    """On the diagonal or to its left."""
    if row == column:
        matrix.diagonal[row] += value
    else:
        for k in range(np.uint64(matrix.start[row]), np.uint64(matrix.start[row + 1])):
            if matrix.column[k] == column:
                matrix.value[k] += value
                break


@kernel
def _columns(
    first: int, stop: int, neighbour: Ints, opposite: bool, start: Ints, active: Flags
) -> tuple[Ints, np.ndarray]:
    sides, low = neighbour.shape[1], start[first]
    lengths, found = np.zeros(start[stop] - low, np.int32), np.empty((sides + 1) ** 2, np.int64)
    column = np.empty(0, np.uint32)
    for write in (False, True):
        end = 0
        for c in range(first, stop):
            count, reached = 0, False
            for side in range(-1, sides if start[c + 1] - start[c] > 1 else -1):
                centre = c if side < 0 else neighbour[c, side]
                reached |= active[centre]
                for onward in range(-1, sides if active[centre] else -1):
                    d = centre if onward < 0 else neighbour[centre, onward]
                    coupled = opposite or side < 0 or onward != side
                    if coupled and d < c and start[d + 1] - start[d] > 1:
                        count = _insert(found, count, d)
            for e in range(start[c], start[c + 1] if reached else start[c]):
                begin = end
                for n in range(count + 1):
                    d = found[n] if n < count else c
                    for other in range(start[d], min(start[d + 1], e)):
                        if write:
                            column[end] = other
                        end += 1
                lengths[e - low] = end - begin
        if not write:
            column = np.empty(end, np.uint32)
    return lengths, column


@inlined
def _insert(ascending: np.ndarray, count: int, value: int) -> int:
    """Into the first `count` of a list, unless it is there. Returns their new number."""
    place = count
    while place > 0 and ascending[place - 1] > value:
        place -= 1
    if place == 0 or ascending[place - 1] != value:
        for later in range(count, place, -1):
            ascending[later] = ascending[later - 1]
        ascending[place] = value
        count += 1
    return count
