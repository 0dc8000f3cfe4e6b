"""Incomplete LDLᵀ without fill, the multigrid smoother. Each thread takes its own block of rows."""

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import inlined, kernel
from pfpipe.solver.linear.matrix import LOST_PIVOT, Indices, Symmetric
from pfpipe.solver.parallel.threads import spread

_LEAST_PIVOT = 0.02  # of the diagonal entry
_AFTER_BREAKDOWN = 25.0  # times that. The least itself would magnify the row's error as much
_OF_THE_BLOCK = 0.2  # of the pivot that a potential has among its cell's alone, if that is less
_GIVING = 0.5  # the part of `_give_way` that is taken. More is as safe, and slower
_SINGLE = 1e-5  # the least pivot that factors in single precision can serve


class Incomplete:
    """An approximately factorised matrix. Cell c has the unknowns `cells[c]:cells[c + 1]`.

    The last `coupled` of them may be nearly dependent, as potentials are that share a fast mode.
    Their small pivots are then true ones, and no breakdown.
    """

    def __init__(self, matrix: Symmetric, cells: Indices, coupled: int = 0) -> None:
        least = np.full(len(matrix.diagonal), _LEAST_PIVOT)
        if coupled:
            spread(_lower_floors, len(cells) - 1, matrix, cells, coupled, least)
        precision = np.float64 if coupled and least.min() < _SINGLE else np.float32
        lower, inverse = np.empty(len(matrix.value), precision), np.empty_like(least)
        spread(_factorise, len(inverse), matrix, cells, least, lower, inverse)
        self._factors = (matrix.start, matrix.column, lower, inverse)

    def share_pattern(self, matrix: Symmetric) -> None:
        """Let go of the factors' own rows and columns, if a later matrix has the same."""
        if all(map(np.array_equal, matrix[:2], self._factors[:2])):
            self._factors = (*matrix[:2], *self._factors[2:])

    def smooth(self, solution: Floats, right: Floats, product: Floats) -> None:
        """Improve a solution in place, given its product with the matrix, which is spent."""
        spread(_smooth, len(right), *self._factors, solution, right, product)


@kernel
def _lower_floors(
    first: int, stop: int, matrix: Symmetric, cells: Indices, m: int, least: Floats
) -> None:
    """From LDLᵀ of the block of each cell's last m unknowns."""
    start, column, value, diagonal = matrix
    lower, row, inverse = np.empty((m, m)), np.empty(m), np.empty(m)
    for c in range(first, stop):
        base = np.int64(cells[c + 1]) - m
        for i in range(m):
            for j in range(i):
                row[j] = 0.0
            k = np.int64(start[base + i + 1]) - 1
            while k >= start[base + i] and column[k] >= base:
                row[np.int64(column[k]) - base] = value[k]
                k -= 1
            pivot = diagonal[base + i]
            for j in range(i):
                total = row[j]
                for n in range(j):
                    total -= lower[j, n] * row[n]
                row[j], lower[i, j] = total, total * inverse[j]
                pivot -= total * total * inverse[j]
            share = pivot / diagonal[base + i]
            if not share > LOST_PIVOT:
                break
            inverse[i], least[base + i] = 1 / pivot, min(_OF_THE_BLOCK * share, _LEAST_PIVOT)


@kernel
def _factorise(
    first: int,
    stop: int,
    matrix: Symmetric,
    cells: Indices,
    least: Floats,
    lower: Floats,
    inverse: Floats,
) -> None:
    """Neighbours share no third cell, so only the part of their rows within their own counts."""
    start, column, value, diagonal = matrix
    row = np.zeros(len(diagonal))  # L_ij D_j of the row in hand
    within = np.empty(len(diagonal), np.uint32)  # where that part of each row starts
    one, cell = np.uint64(1), 0
    given_way = _give_way(first, stop, matrix, cells)
    for i in range(np.uint64(first), np.uint64(stop)):
        while cells[cell + 1] <= i:
            cell += 1
        pivot, base = diagonal[i] - _GIVING * given_way[i], cells[cell]
        begin, end = np.uint64(start[i]), np.uint64(start[i + one])
        inside = begin
        for k in range(begin, end):
            j = np.uint64(column[k])
            inside += np.uint64(j < base)
            if j < first:
                lower[k] = 0.0
                continue
            total = value[k]
            for n in range(
                np.uint64(within[j] if j < base else start[j]), np.uint64(start[j + one])
            ):
                total -= lower[n] * row[column[n]]
            row[j] = total
            lower[k] = total * inverse[j]
            pivot -= total * total * inverse[j]
        within[i] = inside
        for k in range(begin, end):
            row[column[k]] = 0.0
        share = pivot / diagonal[i]
        inverse[i] = 1 / (
            diagonal[i] * (share if share >= least[i] else _AFTER_BREAKDOWN * least[i])
        )


@inlined
def _give_way(first: int, stop: int, matrix: Symmetric, cells: Indices) -> Floats:
    """What each potential's pivot would gain from the fields of later cells, had they come first.

    Where a phase neither stores nor conducts, that is nearly all of it. Without a part of it the
    fill that is dropped is so large that the smoother diverges. Along a line none is dropped.
    """
    start, column, value, diagonal = matrix
    gain, cell, is_line = np.zeros(len(diagonal)), 0, True
    for i in range(np.uint64(first), np.uint64(stop)):
        while cells[cell + 1] <= i:
            cell += 1
        begin, end = np.uint64(start[i]), np.uint64(start[i + np.uint64(1)])
        if cell and begin < end and column[begin] < cells[cell - 1]:
            is_line = False
        if diagonal[i] > 0:
            for k in range(begin, end):
                if diagonal[column[k]] < 0:
                    gain[column[k]] += value[k] ** 2 / diagonal[i]
    if is_line:
        gain[:] = 0.0
    return gain


@kernel
def _smooth(
    first: int,
    stop: int,
    start: Indices,
    column: Indices,
    lower: Floats,
    inverse: Floats,
    solution: Floats,
    right: Floats,
    work: Floats,
) -> None:
    one = np.uint64(1)
    for i in range(np.uint64(first), np.uint64(stop)):
        total = right[i] - work[i]
        for k in range(np.uint64(start[i]), np.uint64(start[i + one])):
            if column[k] >= first:
                total -= lower[k] * work[column[k]]
        work[i] = total
    for i in range(np.uint64(first), np.uint64(stop)):
        work[i] *= inverse[i]
    for back in range(stop - 1, first - 1, -1):
        row = np.uint64(back)
        own = work[row]
        solution[row] += own
        for k in range(np.uint64(start[row]), np.uint64(start[row + one])):
            if column[k] >= first:
                work[column[k]] -= lower[k] * own
