"""A coarse level's matrix is Galerkin's."""

import numpy as np
import pytest
from scipy import sparse

from pfpipe.solver.linear.coarsening import Transfer, Unknowns, merge
from pfpipe.solver.linear.matrix import Symmetric, multiply


@pytest.mark.parametrize("shape", [(7, 6), (5, 6, 5)])
def test_also_where_cells_are_coupled_across_their_corners(shape):
    random, places = np.random.default_rng(0), np.indices(shape).reshape(len(shape), -1).T
    apart = np.abs(places[:, None] - places)
    touching = np.minimum(apart, shape - apart).max(2) == 1
    lower = sparse.csr_array(np.tril(touching * random.normal(size=touching.shape)))
    count, mode = len(places), random.uniform(0.5, 1, len(places))
    indices = lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32)
    matrix = Symmetric(*indices, lower.data, random.normal(size=count))
    unknowns = Unknowns(shape, np.arange(count + 1, dtype=np.uint32), np.zeros(count, np.int32))
    transfer = Transfer(matrix, merge(unknowns), mode)
    vector = random.normal(size=len(transfer.unknowns.kind))
    exact = transfer.restrict(multiply(matrix, transfer.prolong(vector)))
    assert multiply(transfer.matrix, vector) == pytest.approx(exact, abs=1e-12)
