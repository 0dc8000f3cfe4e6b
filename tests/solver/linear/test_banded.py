"""A line's Jacobian with its drift, against a dense solver."""

import numpy as np
import pytest
from scipy import sparse

from pfpipe.solver.linear.banded import solve_line
from pfpipe.solver.linear.elimination import solve_blocks
from pfpipe.solver.linear.matrix import Symmetric, offsets


@pytest.mark.parametrize("m", [1, 2, 4])
def test_cells_of_unlike_sizes_and_scales_are_solved_to_rounding(m):
    rng = np.random.default_rng(m)
    counts = m + rng.choice([0, 2, 3], 12)
    start, cell = offsets(counts), np.arange(12).repeat(counts)
    scale = 10 ** rng.uniform(-6, 6, len(cell))
    lower = np.tril(rng.normal(size=(len(cell),) * 2), -1) * (cell[:, None] - cell <= 1)
    lower *= np.outer(scale, scale)
    diagonal = 8 * rng.choice([-1, 1], len(cell)) * scale**2
    dense, drift = lower + lower.T + np.diag(diagonal), np.zeros((12, m, m))
    for c in range(11):
        low, high = (np.arange(start[k] - m, start[k]) for k in (c + 1, c + 2))
        least = np.minimum(scale[low], scale[high])
        drift[c] = rng.normal(size=(m, m)) * np.outer(least, least)
        for columns in low, high:
            dense[np.ix_(low, columns)] += drift[c]
            dense[np.ix_(high, columns)] -= drift[c]
    rows = sparse.csr_array(lower)
    indices = (own.astype(np.uint32) for own in (rows.indptr, rows.indices))
    exact = rng.normal(size=len(cell)) / scale
    found = solve_line(Symmetric(*indices, rows.data, diagonal), start, drift, dense @ exact)
    assert found * scale == pytest.approx(exact * scale, abs=1e-10)


def test_rows_are_exchanged_where_the_diagonal_vanishes():
    rng, size, reach = np.random.default_rng(0), 21, 3
    dense = np.triu(np.tril(rng.normal(size=(size, size)), reach), -reach) * (1 - np.eye(size))
    start = np.arange(0, size + 1, reach, dtype=np.uint32)
    origin, x = np.arange(size) * size, dense @ np.arange(size)
    assert solve_blocks(start, origin, dense.flatten(), x)
    assert x == pytest.approx(np.arange(size), abs=1e-10)
    assert not solve_blocks(start, origin, np.zeros(dense.size), x)
