"""Dividing a box among ranks, and the copies between them."""

import gc

import numpy as np
import pytest

from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel.startup import divide

pytestmark = pytest.mark.mpi

BOXES = [((17,), ()), ((17,), (0,)), ((9, 16), (0,)), ((6, 7, 5), (0, 1, 2)), ((6, 7, 5), (1,))]


def domain(cells, periodic):
    return Domain("box", (1.0,) * len(cells), cells, periodic)


def band_of(part, seed):
    """The grains in each cell, after a band has followed random fields in three of them."""
    random, cells = np.random.default_rng(seed), part.numbers(np.arange(part.count))
    size = 10 ** random.uniform(-3, -0.5, (part.domain.count, 4))
    size[:, 0], size[:, 1:] = 1.0, size[:, 1:] * (random.random(size[:, 1:].shape) < 0.04)
    cell, grain = np.nonzero(size[cells])
    start = np.searchsorted(cell, np.arange(part.count + 1)).astype(np.int32)
    own = size[cells[cell], grain]
    layout, source = narrow_band.follow(
        start, grain.astype(np.int32), own, part.neighbours(), 0.01, part
    )
    found = np.full((part.count, 4), -1.0)
    found[layout.cell, layout.grain] = narrow_band.carry(own, source)
    return found


def exchanges(communicator):
    results = []
    for box in BOXES:
        part = divide(domain(*box), communicator)
        numbers = part.numbers(np.arange(part.count))
        copied = np.where(part.owned, numbers, -1)
        part.refresh(copied)
        everything = part.fetch(part.inside(numbers), [range(count) for count in box[0]])
        bands = [band_of(part, seed) for seed in range(20)]
        results.append((numbers, part.owned, copied, everything, bands))
    return results


@pytest.mark.parametrize("ranks", [3, 8])
def test_parts_tile_the_box_and_see_each_other(on_ranks, ranks):
    for box, parts in zip(BOXES, zip(*on_ranks(ranks, exchanges), strict=True), strict=True):
        whole = divide(domain(*box))
        owned = np.concatenate([numbers[own] for numbers, own, *_ in parts])
        assert sorted(owned) == list(range(whole.count))
        for numbers, _, copied, everything, bands in parts:
            assert (copied == numbers).all()
            assert (everything.ravel() == np.arange(whole.count)).all()
            for seed, found in enumerate(bands):
                assert (found == band_of(whole, seed)[numbers]).all()


def exchanging_part(communicator):
    part = divide(domain(*BOXES[1]), communicator)
    numbers = part.numbers(np.arange(part.count))
    copied = np.where(part.owned, numbers, -1)
    part.refresh(copied)
    assert (copied == numbers).all()
    return part


def dropped_by_one_rank(communicator):
    kept = [exchanging_part(communicator)]
    if communicator.rank == 0:
        kept.clear()
        gc.collect()
    return exchanging_part(communicator).box


def test_ranks_may_drop_a_part_at_different_times(on_ranks):
    """As the garbage collector does after an error, in a script of several runs."""
    assert on_ranks(2, dropped_by_one_rank, timeout=120) == [(range(9),), (range(9, 17),)]


def on_new_communicators(world, times):
    gc.freeze()  # or each collection would take a tenth of a second
    for _ in range(times):
        communicator = world.Dup()
        box = exchanging_part(communicator).box
        communicator.Free()
        gc.collect()
    return box


def test_a_freed_communicator_leaves_none_behind(on_ranks):
    """MPICH has room for 2048."""
    assert on_ranks(2, on_new_communicators, 2100) == [(range(9),), (range(9, 17),)]
