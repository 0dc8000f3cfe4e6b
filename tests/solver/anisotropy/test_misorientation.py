"""Grain boundaries follow the angle between their grains."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pfpipe.solver import Simulation
from pfpipe.solver.anisotropy import misorientation
from pfpipe.solver.anisotropy.misorientation import angles
from pfpipe.solver.initial.regions import Ball, Box, Voronoi
from pfpipe.solver.problem import Interface, Misorientation, Numerics

MOBILITY = 1e-17


def turn(degrees, axis=(0, 0, 1)):
    return Rotation.from_rotvec(np.radians(degrees) * np.divide(axis, np.linalg.norm(axis)))


def read_shockley(degrees):
    x = min(degrees / 15, 1)
    return x * (1 - np.log(x))


def crystal(toy, size, coats, mobility=MOBILITY, **more):
    problem = toy.problem(
        size, coats, interface=Interface(0.5, toy.WIDTH, mobility=mobility), **more
    )
    first, *others = problem.phases
    return replace(
        problem, phases=(replace(first, misorientation=Misorientation("cubic")), *others)
    )


def test_random_cubic_grains_have_mackenzies_angles():
    rotations = Rotation.random(300, random_state=0).as_matrix()
    found = np.degrees(angles(rotations, "cubic")[np.triu_indices(300, 1)])
    assert found.mean() == pytest.approx(40.74, abs=0.2)
    assert 61.5 < found.max() < 62.81


@pytest.mark.parametrize(
    ("symmetry", "degrees", "axis", "least"),
    [
        ("cubic", 125, (1, 1, 1), 5),
        ("hexagonal", 50, (0, 0, 1), 10),
        ("hexagonal", 173, (1, 0, 0), 7),
        ("trigonal", 50, (0, 0, 1), 50),
        ("tetragonal", 85, (1, 0, 0), 85),
        ("triclinic", 170, (0, 0, 1), 170),
    ],
)
def test_symmetry_acts_in_the_crystals_own_axes(symmetry, degrees, axis, least):
    one = Rotation.random(random_state=1)
    pair = np.array([one.as_matrix(), (one * turn(degrees, axis)).as_matrix()])
    assert np.degrees(angles(pair, symmetry)[0, 1]) == pytest.approx(least)


@pytest.mark.parametrize(("degrees", "least"), [(4, 4), (81, 9), (30, 30)])
def test_a_grain_shrinks_by_the_energy_and_mobility_of_its_angle(toy, degrees, least):
    radius = 8 * toy.WIDTH
    inner = toy.coat("A", 0, Ball((0.0,), radius), rotation=turn(degrees).as_matrix())
    problem = crystal(toy, (12,), [toy.coat("A", 0), inner], shape="cylinder")
    mobility = MOBILITY * np.expm1(-5 * min(least / 15, 1) ** 4) / np.expm1(-5)
    lost = radius**2 / 2
    frame = toy.run(problem, lost / (2 * mobility * 0.5 * read_shockley(least)))[0].frame()
    phi = np.where(frame["grain"] == 0, frame["grain_phi"], 1 - frame["grain_phi"])
    assert radius**2 - np.interp(0.5, phi, frame["r"]) ** 2 == pytest.approx(lost, rel=0.015)


def test_a_low_angle_boundary_meets_two_others_at_youngs_angle(toy, monkeypatch):
    """It pulls the junction along, and the other two follow in a steady shape."""
    monkeypatch.setattr(misorientation, "LEAST_MOBILITY", 1.0)  # or it would drag too
    width, half = toy.WIDTH, 4.0
    coats = [
        toy.coat("A", 0, rotation=turn(40).as_matrix()),
        toy.coat("A", 0, Box((0.0, 0.0), (5 * width, half * width))),
        toy.coat(
            *("A", 0, Box((0.0, half * width), (5 * width, 2 * half * width))),
            rotation=turn(3).as_matrix(),
        ),
    ]
    simulation, places = Simulation(crystal(toy, (9, 2 * half), coats), toy.tables), []
    unit = (half * width) ** 2 / (MOBILITY * 0.5)
    for time in unit, 2 * unit:
        while simulation.time < time:
            simulation.step(time)
        state = simulation._state
        phi, layout = state.phi[:, 0], state.layout
        h = phi**2 / np.add.reduceat(phi**2, layout.start[:-1])[layout.cell]
        places.append(h[layout.grain == 0].sum() / 36 / (2 * half))
    # The outer grain gains M σ times the angle that its boundary turns by, in each unit of time.
    bend = (places[1] - places[0]) * 2 / half
    assert bend == pytest.approx(2 * np.arcsin(read_shockley(3) / 2), rel=0.02)


def test_both_engines_move_many_grains_alike(toy):
    coats = [toy.coat("A", 0, Voronoi(4, seed=5), rotation="random")]
    ends = [
        toy.run(crystal(toy, (5, 5), coats, numerics=Numerics(engine, 2e-3, 200.0, 200.0)), 600.0)
        for engine in ("compiled", "terms")
    ]
    one, other = (np.diff(history["interface_energy"][[0, -1]]) for _, history in ends)
    assert one == pytest.approx(other, rel=1e-3)


def test_grains_of_one_orientation_are_warned_of(toy, caplog):
    Simulation(crystal(toy, (8, 8), [toy.coat("A", 0, Voronoi(3))]), toy.tables)
    assert "All grains of A have one orientation" in caplog.text
