"""A symmetric sparse matrix kept as its lower triangle, and threaded products."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.deferred import sparse
from pfpipe.solver.errors import SetupError
from pfpipe.solver.jit import kernel, summing_kernel
from pfpipe.solver.parallel.threads import spread

Indices = NDArray[np.uint32]  # unsigned, so that kernels skip the test for a negative index
#: the product with what a symmetric matrix leaves out of a system, if anything
Skew = Callable[[Floats], Floats] | None
LOST_PIVOT = 1e-14  # of its diagonal entry: a smaller one is rounding
_MOST_ENTRIES = np.iinfo(np.uint32).max


class Symmetric(NamedTuple):
    """The diagonal, and what lies left of it as compressed rows with ascending columns."""

    start: Indices
    column: Indices
    value: Floats
    diagonal: Floats


def offsets(counts: NDArray[np.integer], first: int = 0) -> Indices:
    """Where each of some consecutive lists starts, and where the last one ends."""
    ends = np.empty(len(counts) + 1, np.int64)
    ends[0], ends[1:] = first, counts
    if (total := int(np.add.accumulate(ends, out=ends)[-1])) > _MOST_ENTRIES:
        raise SetupError(
            f"domain.cells: a step's matrix has {total:,} entries, and one process can number "
            f"{_MOST_ENTRIES:,}. Use fewer cells, or share them among more MPI ranks."
        )
    return ends.astype(np.uint32)


def multiply(matrix: Symmetric, vector: Floats, out: Floats | None = None) -> Floats:
    """The product with a vector."""
    result = np.empty_like(vector) if out is None else out
    for first, rows in spread(_multiply, len(vector), matrix, vector, result):
        if len(rows):
            _finish(first, rows, matrix, vector, result)
    return result


def dot(left: Floats, right: Floats) -> float:
    """The scalar product, without waking the threads of BLAS."""
    return sum(spread(_dot, len(left), left, right, light=True))


def add(target: Floats, factor: float, vector: Floats) -> None:
    """target += factor × vector."""
    spread(_add, len(target), target, factor, vector, light=True)


def rescale(matrix: Symmetric, scale: Floats) -> None:
    """Multiply each row and column by its factor, in place."""
    spread(_scale, len(scale), matrix, scale)


def unfilled(lengths: Ints, room: int = 0) -> Symmetric:
    """A matrix with rows of these lengths, behind `room` for the entries that `embed` will add."""
    start = offsets(lengths, room)
    column, value = np.empty(start[-1], np.uint32), np.empty(start[-1])
    return Symmetric(start, column, value, np.empty(len(lengths)))


def embed(matrix: Symmetric, other: Symmetric, place: Indices) -> Symmetric:
    """Add, in place, a smaller matrix whose rows are those at `place`.

    It takes room for all of that one's entries. `place` ascends over the rows that are not empty.
    """
    if len(other.value) > matrix.start[0]:
        raise ValueError("The matrix has no room for these entries.")
    _merge(matrix, other, place)
    start, column, value, diagonal = matrix
    return Symmetric(start, column[: start[-1]], value[: start[-1]], diagonal)


def with_entries(matrix: Symmetric, row: Indices, column: Indices, value: Floats) -> Symmetric:
    """The sum with some entries left of the diagonal, in any order."""
    size = len(matrix.diagonal)
    more = sparse.coo_array((value, (row, column)), (size, size)).tocsr()
    indices = more.indptr.astype(np.uint32), more.indices.astype(np.uint32)
    other = Symmetric(*indices, more.data, np.zeros(size))
    total = unfilled(np.diff(matrix.start).astype(np.int32), len(more.data))
    room = total.start[0]
    total.column[room:], total.value[room:], total.diagonal[:] = matrix[1:]
    return embed(total, other, np.arange(size, dtype=np.uint32))


@kernel
def _merge(matrix: Symmetric, other: Symmetric, place: Indices) -> None:
    """The rows move forward into the room, so nothing is overwritten before it is read."""
    start, column, value, diagonal = matrix
    other_start, other_column, other_value, other_diagonal = other
    ahead, row, k = np.int64(other_start[-1]), 0, np.int64(start[0])
    for source in range(len(place) + 1):
        i = len(diagonal)
        if source < len(place):
            n, other_end = np.int64(other_start[source]), np.int64(other_start[source + 1])
            if other_diagonal[source] != 0:
                diagonal[place[source]] += other_diagonal[source]
            if n == other_end:
                continue
            i = int(np.int64(place[source]))
        for moved in range(np.uint64(k), np.uint64(start[i])):
            at = moved - np.uint64(ahead)
            column[at], value[at] = column[moved], value[moved]
        k = np.int64(start[i])
        for earlier in range(row, i + 1):
            start[earlier] -= ahead
        if i == len(diagonal):
            break
        row, end, to = i + 1, np.int64(start[i + 1]), k - ahead
        while k < end or n < other_end:
            own = np.int64(column[k]) if k < end else i
            theirs = np.int64(place[other_column[n]]) if n < other_end else i
            total = value[k] if own <= theirs else 0.0
            column[to] = min(own, theirs)
            value[to] = total + (other_value[n] if theirs <= own else 0.0)
            k, n, to = k + (own <= theirs), n + (theirs <= own), to + 1
        ahead = k - to


@kernel
def _multiply(
    first: int, stop: int, matrix: Symmetric, vector: Floats, result: Floats
) -> tuple[int, Indices]:
    """Returns the rows that reach into another thread's range, for `_finish`."""
    start, column, value, diagonal = matrix
    late, count = np.empty(stop - first if first else 0, np.uint32), 0
    for i in range(np.uint64(first), np.uint64(stop)):
        own = vector[i]
        total = diagonal[i] * own
        k, end = np.uint64(start[i]), np.uint64(start[i + np.uint64(1)])
        if k < end and column[k] < first:
            late[count] = i
            count += 1
            while k < end and column[k] < first:
                total += value[k] * vector[column[k]]
                k += np.uint64(1)
        for n in range(k, end):
            j = column[n]
            total += value[n] * vector[j]
            result[j] += value[n] * own
        result[i] = total
    return first, late[:count]


@kernel
def _finish(first: int, rows: Indices, matrix: Symmetric, vector: Floats, result: Floats) -> None:
    start, column, value, _ = matrix
    for i in rows:
        for k in range(start[i], start[i + 1]):
            if column[k] < first:
                result[column[k]] += value[k] * vector[i]


@summing_kernel
def _dot(first: int, stop: int, left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(np.uint64(first), np.uint64(stop)):
        total += left[i] * right[i]
    return total


@kernel
def _add(first: int, stop: int, target: Floats, factor: float, vector: Floats) -> None:
    for i in range(np.uint64(first), np.uint64(stop)):
        target[i] += factor * vector[i]


@kernel
def _scale(first: int, stop: int, matrix: Symmetric, scale: Floats) -> None:
    start, column, value, diagonal = matrix
    for i in range(first, stop):
        own = scale[i]
        diagonal[i] *= own * own
        for k in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            value[k] *= own * scale[column[k]]
