"""Starting, measuring and checking a run on several ranks, against one process."""

import logging
import runpy
from dataclasses import replace
from functools import cache
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from pfpipe.solver import SetupError, Simulation
from pfpipe.solver.initial.regions import Ball, Box, Image, Particles, Pixels, Voronoi
from pfpipe.solver.problem import Initial, Interface, Reservoir

pytestmark = pytest.mark.mpi

toy = runpy.run_path(str(Path(__file__).parents[1] / "solver" / "conftest.py"))["Toy"]()
W = toy.WIDTH
MOBILE = Interface(0.5, W, mobility=1e-16)


def scaled(*widths):
    return tuple(W * length for length in widths)


def on_matrix(size, *regions, variants=1, **more):
    coats = [toy.coat("B", 0, region, variants=variants) for region in regions]
    return toy.problem(size, [toy.coat("A", 500), *coats], **more)


def grains(size, count, **more):
    coats = [toy.coat("A", 0, Voronoi(count, seed=2), rotation="random")]
    return toy.problem(size, coats, interface=MOBILE, **more)


def starts():
    """Name: (problem, the name of the one whose first frame it is painted over)."""
    held, fed = Reservoir(np.array([toy.x(2, 6e4)])), Reservoir(flux=np.array([1e-9]))
    couple = toy.couple(30, 10)
    rivals = [
        toy.coat("A", 0),
        toy.coat("C", 0, Ball(scaled(20, 4), W)),  # hidden by the next, so it is no grain
        toy.coat("A", 3e3, Box(scaled(11.9, -1), scaled(23, 9))),
        toy.coat("B", 0, Ball(scaled(8, 4), 2.5 * W)),
        toy.coat("B", 2e3, Ball(scaled(11, 4), 2 * W)),
        Initial("C", None, Ball(scaled(2, 2), 1.5 * W)),
    ]
    patch = [toy.coat("A", 4e3, Box(scaled(7, 1), scaled(13, 6)))]
    spheres = Particles(1.2 * W, 0.12, 0.1, seed=3)
    x, y = np.indices((26, 20))
    pixels = Pixels(((x + y // 3) // 9 + 4 * ((y + x // 5) // 10 % 2)).astype(np.int32))
    fresh = {
        "layers 1D": replace(couple, reservoirs={"left": fed, "right": held}),
        "layers 1D, meeting at the cuts": on_matrix((24,), toy.layer(6, 8), toy.layer(12, 18)),
        "layers 1D periodic": on_matrix((24,), toy.layer(-3, 7), periodic=(0,)),
        "layers 2D": toy.couple(12, 5, across=(40,), cells=(72, 80), reservoirs={"top": fed}),
        "layers 3D": on_matrix((9, 6, 9), toy.layer(2.1, 4, 1), cells=(6, 36, 40), periodic=(0,)),
        "one phase": toy.problem((3, 3), [toy.coat("A", 0)]),
        "rival coats": toy.problem((24, 8), rivals, reservoirs={"left": fed, "bottom": fed}),
        "rival coats periodic": toy.problem((24, 8), rivals, periodic=(0, 1)),
        "over the sides": on_matrix(
            (12, 12), Ball(scaled(0, 0), 3 * W), Box(scaled(4, 4), scaled(8, 7)), periodic=(0, 1)
        ),
        "particles 2D": on_matrix((30, 26), Particles(1.5 * W, 0.25, 0.2), variants=3),
        "particles 2D periodic": on_matrix((30, 26), Particles(1.5 * W, 0.25), periodic=(0, 1)),
        "particles 3D": on_matrix((8, 8, 7), spheres, cells=(33, 34, 28), periodic=(0, 2)),
        "grains 1D": grains((40,), 5, periodic=(0,)),
        "grains 2D": grains((26, 20), 12, periodic=(1,)),
        "image": on_matrix((26, 20), Image(pixels, (0, 1, 2, 5)), periodic=(1,)),
        "grains 3D": grains((7, 6, 6), 4, cells=(28, 25, 24)),
    }
    return {name: (problem, None) for name, problem in fresh.items()} | {
        f"{name}, earlier": (replace(fresh[name], initial=tuple(coats)), name)
        for name, coats in {
            "layers 1D": [],
            "grains 2D": [],
            "particles 3D": [],
            "rival coats periodic": patch,
        }.items()
    }


def refusals():
    gap = toy.problem((24,), [toy.coat("A", 0, toy.layer(0, 23))])
    return {
        "covers no cell": on_matrix((12, 12), Ball(scaled(6, 6), W / 100)),
        "part of the domain has no phase": gap,
        "no other phase touches it": replace(gap, initial=(Initial("A"),)),
        "particles fit": on_matrix((6, 6), Particles(1.5 * W, 0.7)),
    }


class Counted(BackendArray):
    """An array on disk, as xarray sees one, that notes the most that was read at once."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.most = values, values.shape, values.dtype, 0

    def __getitem__(self, key):
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self.read)

    def read(self, key):
        self.most = max(self.most, self.values[key].size)
        return self.values[key]


def heard(action):
    """What an action returns, and the warnings that it logs."""
    handler, logger = BufferingHandler(1000), logging.getLogger("pfpipe")
    logger.addHandler(handler)
    try:
        return action(), [record.getMessage() for record in handler.buffer]
    finally:
        logger.removeHandler(handler)


def begin(problem, frame, communicator=None):
    stored = {}
    if frame is not None:
        stored = {name: Counted(frame[name].values) for name in frame if "x" in frame[name].dims}
        lazy = {n: (frame[n].dims, indexing.LazilyIndexedArray(a)) for n, a in stored.items()}
        frame = frame.assign(lazy)
    simulation, said = heard(
        lambda: Simulation(problem, toy.tables, frame=frame, communicator=communicator)
    )
    part = simulation.part
    return {
        "box": part.box,
        "numbers": part.numbers(np.arange(part.count)),
        "state": simulation._state,
        "origin": simulation._model.constants,
        "frame": simulation.frame(),
        "row": simulation.history_row(),
        "said": said,
        "read": max((array.most / array.values.size for array in stored.values()), default=None),
    }


def refusal(problem, communicator=None):
    with pytest.raises(SetupError) as caught:
        Simulation(problem, toy.tables, communicator=communicator)
    return str(caught.value)


@cache
def serial(name):
    problem, earlier = starts()[name]
    return begin(problem, earlier and serial(earlier)["frame"])


def on_each_rank(communicator, frames):
    results = {
        name: begin(problem, frames.get(earlier), communicator)
        for name, (problem, earlier) in starts().items()
    }
    return results | {name: refusal(bad, communicator) for name, bad in refusals().items()}


@pytest.fixture(scope="module", params=[2, 3, 4])
def ranks(request, on_ranks):
    """By case, each rank's result."""
    frames = {earlier: serial(earlier)["frame"] for _, earlier in starts().values() if earlier}
    results = on_ranks(request.param, on_each_rank, frames)
    return {name: [own[name] for own in results] for name in results[0]}


def entries(layout, cells):
    return np.concatenate([np.arange(layout.start[c], layout.start[c + 1]) for c in cells])


@pytest.mark.parametrize("name", starts())
def test_each_rank_starts_with_its_part_of_the_serial_state(ranks, name):
    whole = serial(name)["state"]
    for own in ranks[name]:
        state, cells = own["state"], own["numbers"]
        assert len(cells) < whole.mu.shape[1]
        same = entries(whole.layout, cells)
        np.testing.assert_array_equal(
            np.diff(state.layout.start), np.diff(whole.layout.start)[cells]
        )
        np.testing.assert_array_equal(state.layout.grain, whole.layout.grain[same])
        np.testing.assert_array_equal(state.phi, whole.phi[same])
        np.testing.assert_array_equal(state.mu, whole.mu[:, cells])
        np.testing.assert_array_equal(state.x, whole.x[:, cells])
        np.testing.assert_equal(own["origin"], serial(name)["origin"])
        assert own["said"] == serial(name)["said"]


@pytest.mark.parametrize("name", starts())
def test_a_frame_holds_the_own_box_and_a_row_the_whole_domain(ranks, name):
    whole, row = serial(name)["frame"], serial(name)["row"]
    for own in ranks[name]:
        box = dict(zip("xyz", map(list, own["box"]), strict=False))
        xr.testing.assert_identical(own["frame"], whole.isel(box))
        assert own["row"] == pytest.approx(row, rel=1e-11, abs=1e-11 * W, nan_ok=True)
        np.testing.assert_equal(own["row"], ranks[name][0]["row"])


@pytest.mark.parametrize("name", [name for name in starts() if name.endswith("earlier")])
def test_a_rank_reads_only_its_share_of_an_earlier_frame(ranks, name):
    assert sum(own["read"] for own in ranks[name]) == pytest.approx(1)


def test_particles_across_cuts_and_periodic_sides_count_once(ranks):
    row = ranks["over the sides"][0]["row"]
    assert row["particles_B"] == 2
    assert row["radius_B"] / W == pytest.approx((3 + np.sqrt(12 / np.pi)) / 2, rel=0.005)


@pytest.mark.parametrize("words", refusals())
def test_every_rank_refuses_a_bad_start_alike(ranks, words):
    assert words in ranks[words][0]
    assert set(ranks[words]) == {refusal(refusals()[words])}
