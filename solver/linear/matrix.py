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


def offsets(counts: NDArray[np.integer]) -> Indices:
    """Where each of some consecutive lists starts, and where the last one ends."""
    ends = np.zeros(len(counts) + 1, np.int64)
    ends[1:] = counts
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


def embed(matrix: Symmetric, other: Symmetric, place: Indices) -> Symmetric:
    """The sum with a smaller matrix, whose rows are those at `place`. The first one is spent.

    `place` ascends over the rows that are not empty.
    """
    size = len(matrix.diagonal)
    used = ((other.start[1:] > other.start[:-1]) | (other.diagonal != 0)).nonzero()[0]
    source, lengths = np.full(size, -1), np.empty(size, np.int32)
    at = place[used].astype(np.int64)
    source[at] = used
    matrix.diagonal[at] += other.diagonal[used]
    spread(_merge, size, matrix, other, place, source, lengths, matrix, False)
    rows = offsets(lengths)
    total = Symmetric(rows, np.empty(rows[-1], np.uint32), np.empty(rows[-1]), matrix.diagonal)
    spread(_merge, size, matrix, other, place, source, lengths, total, True)
    return total


def with_entries(matrix: Symmetric, row: Indices, column: Indices, value: Floats) -> Symmetric:
    """The sum with some entries left of the diagonal, in any order. The matrix is spent."""
    size = len(matrix.diagonal)
    more = sparse.coo_array((value, (row, column)), (size, size)).tocsr()
    indices = more.indptr.astype(np.uint32), more.indices.astype(np.uint32)
    other = Symmetric(*indices, more.data, np.zeros(size))
    return embed(matrix, other, np.arange(size, dtype=np.uint32))


@kernel
def _merge(
    first: int,
    stop: int,
    matrix: Symmetric,
    other: Symmetric,
    place: Indices,
    source: NDArray[np.int64],
    lengths: Ints,
    total: Symmetric,
    write: bool,
) -> None:
    """Measures the rows of a sum, and then writes them."""
    start, column, value, _ = matrix
    other_start, other_column, other_value, _ = other
    total_start, total_column, total_value, _ = total
    for i in range(first, stop):
        k, end, at = np.int64(start[i]), np.int64(start[i + 1]), np.int64(total_start[i])
        if source[i] < 0:
            lengths[i] = end - k
            for step in range(np.uint64(end - k if write else 0)):
                total_column[np.uint64(at) + step] = column[np.uint64(k) + step]
                total_value[np.uint64(at) + step] = value[np.uint64(k) + step]
            continue
        n, other_end = np.int64(other_start[source[i]]), np.int64(other_start[source[i] + 1])
        while k < end or n < other_end:
            own = np.int64(column[k]) if k < end else i
            theirs = np.int64(place[other_column[n]]) if n < other_end else i
            if write:
                total_column[at] = min(own, theirs)
                total_value[at] = value[k] if own <= theirs else 0.0
                total_value[at] += other_value[n] if theirs <= own else 0.0
            k, n, at = k + (own <= theirs), n + (theirs <= own), at + 1
        lengths[i] = at - np.int64(total_start[i])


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
