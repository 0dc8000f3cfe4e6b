"""A particle on a grain boundary, under more driving force than that boundary bears by itself."""

from dataclasses import replace

import numpy as np
import pytest

from pfpipe.solver.initial.regions import Ball, Box
from pfpipe.solver.problem import Interface, Reservoir

MU = 28000.0  # a supersaturation of a half


def force(toy):
    return ((toy.X[1] - toy.X[0]) * MU + (toy.CHI[1] - toy.CHI[0]) * MU**2 / 2) / toy.MOLAR_VOLUME


def reach(toy, problem, end):
    """How far the particle extends along the boundary and across it, in the toy's widths."""
    h = toy.run(problem, end)[0].frame()["phase_fraction"].sel(phase="B").to_numpy()
    cells = len(h) / 10
    return h[:, h.shape[1] // 2].sum() / cells, h[0].sum() / 2 / cells


def on_a_boundary(toy, load, finer=1, inside=0.0, onsager=1e-22, **interface):
    """Half a disc of three widths. `load` is the force over 6σ/width."""
    width = toy.WIDTH
    coats = [
        toy.coat("A", MU),
        toy.coat("A", MU, Box((0.0, 0.0), (10 * width, 7 * width)), grain="other"),
        toy.coat("B", inside, Ball((0.0, 7 * width), 3 * width)),
    ]
    interface = Interface(force(toy) * width / 6 / load, width / finer, **interface)
    cells = 60 * finer, 84 * finer
    return toy.problem((10, 14), coats, (onsager,) * 3, cells=cells, interface=interface)


@pytest.mark.parametrize("load", [0.6, pytest.param(10, marks=pytest.mark.slow)])
def test_it_sends_no_film_along_the_boundary(toy, caplog, load):
    end = 2.5 * toy.WIDTH**2 * toy.CHI[0] / 1e-22
    along, across = reach(toy, on_a_boundary(toy, load), end)
    assert across > 4
    assert across < along < across + 1.3
    assert load > 1 or not caplog.records


@pytest.mark.slow
def test_an_edge_that_has_grown_into_a_blunt_finger_is_warned_of(toy, caplog):
    reach(toy, on_a_boundary(toy, 5), 8 * toy.WIDTH**2 * toy.CHI[0] / 1e-22)
    assert "an edge that would be sharper than the width" in caplog.text


@pytest.mark.slow
def test_its_edge_is_where_a_width_that_bears_the_force_puts_it(toy):
    end = 2.5 * toy.WIDTH**2 * toy.CHI[0] / 1e-22
    wide, narrow = (reach(toy, on_a_boundary(toy, 0.5, finer), end) for finer in (1, 3))
    assert np.subtract(wide, 3) == pytest.approx(np.subtract(narrow, 3), rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", [1, 30])
def test_under_a_mobility_its_edge_is_a_wedge(toy, boundary):
    """Sides that meet at 120° and move by two widths carry the edge 2/sin 60° further."""
    mobilities = {"mobility": 1e-22, "pair_mobility": {frozenset("A"): boundary * 1e-22}}
    problem = on_a_boundary(toy, 30, inside=MU, onsager=1e-17, **mobilities)
    held = {side: Reservoir(np.array([toy.x(0, MU)])) for side in ("right", "top", "bottom")}
    end = 2 * toy.WIDTH / (1e-22 * force(toy))
    along, across = reach(toy, replace(problem, reservoirs=held), end)
    assert across == pytest.approx(5, abs=0.04)
    assert along == pytest.approx(3 + 2 / np.sin(np.pi / 3), abs=0.2)
