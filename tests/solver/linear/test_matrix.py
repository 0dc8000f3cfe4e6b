import numpy as np
import pytest
from scipy import sparse

from pfpipe.solver.linear.matrix import Symmetric, embed, unfilled


def lower(random, size, density):
    return np.tril(random.normal(size=(size, size)) * (random.random((size, size)) < density))


def compressed(dense, room=0):
    rows = sparse.csr_array(np.tril(dense, -1))
    matrix = unfilled(np.diff(rows.indptr), room)
    matrix.column[room:], matrix.value[room:] = rows.indices, rows.data
    matrix.diagonal[:] = dense.diagonal()
    return matrix


def expanded(matrix: Symmetric):
    rows = sparse.csr_array(matrix[2::-1], shape=(len(matrix.diagonal),) * 2)
    assert rows.has_canonical_format
    return rows.toarray() + np.diag(matrix.diagonal)


@pytest.mark.parametrize("densities", [(0.3, 0.3), (0, 1), (1, 1), (0.5, 0), (0.2, 0.03)])
def test_smaller_matrices_are_added_in_place(densities):
    random = np.random.default_rng(0)
    expected = lower(random, 30, densities[0])
    smaller = [lower(random, size, densities[1]) for size in (12, 30)]
    total = compressed(expected, sum(np.count_nonzero(np.tril(own, -1)) for own in smaller))
    for own in smaller:
        place = np.sort(random.choice(30, len(own), replace=False)).astype(np.uint32)
        total = embed(total, compressed(own), place)
        expected[np.ix_(place, place)] += own
    assert expanded(total) == pytest.approx(expected)


def test_a_matrix_without_room_is_refused():
    full = np.tril(np.ones((3, 3)))
    with pytest.raises(ValueError, match="no room"):
        embed(compressed(full), compressed(full), np.arange(3, dtype=np.uint32))
