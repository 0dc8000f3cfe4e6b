"""Interfaces move as sharp-interface theory says, whichever phase carries the flux."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfc

from pfpipe.solver import Simulation
from pfpipe.solver.problem import Interface, Numerics, Reservoir


@pytest.mark.parametrize(
    ("left", "right", "allowed"),
    [(1, 1, 0.003), (1, 1e5, 0.003), (1e-5, 1e-5, 0.005), (1e10, 1, 0.005), (1e-10, 1, 0.02)],
)
def test_layer_growth_does_not_depend_on_idle_neighbours(toy, left, right, allowed):
    exact = toy.growth_constant()
    problem = toy.couple(onsager=(left * 1e-22, 1e-22, right * 1e-22))
    _, history = toy.run(problem, 75e-12 / exact)
    assert toy.measured_growth(history) == pytest.approx(exact, rel=allowed, abs=0)
    assert np.ptp(history["x_P"]) < 1e-14


def test_the_papers_kinetics_let_a_fast_neighbour_short_circuit_the_layer(toy):
    exact = toy.growth_constant()
    interface = Interface(0.5, toy.WIDTH, kinetics="paper")
    problem = toy.couple(onsager=(1e-22, 1e-22, 1e-17), interface=interface)
    assert 1.03 < toy.measured_growth(toy.run(problem, 75e-12 / exact)[1]) / exact < 1.1


@pytest.mark.parametrize(("chi", "onsager"), [(7.5e-7, 1e-22), (7.5e-7, 1e-27), (0, 1e-32)])
@pytest.mark.parametrize("mu", [3000, -3000])
def test_a_plate_grows_and_dissolves_as_zener_found(toy, chi, onsager, mu):
    stefan, diffusivity = toy.CHI[0] * mu / (toy.X[1] - toy.X[0]), 1e-22 / toy.CHI[0]
    root = brentq(lambda z: np.sqrt(np.pi) * z * np.exp(z * z) * erfc(z) - stefan, -1, 1)
    moved = 3 * toy.WIDTH * np.sign(mu)
    coats = [toy.coat("A", mu), toy.coat("B", 0, toy.layer(0, 8))]
    problem = toy.problem((260,), coats, (1e-22, onsager, 1e-22))
    tables = toy.make_tables(chi=(toy.CHI[0], chi, toy.CHI[2]))
    _, history = toy.run(problem, (moved / 2 / root) ** 2 / diffusivity, tables)
    assert history["thickness_B"][-1] - 8 * toy.WIDTH == pytest.approx(moved, rel=0.015)


def test_a_finite_mobility_sets_the_speed_when_diffusion_is_quick(toy):
    mobility, mu = 1e-20, 500.0
    force = (toy.X[1] - toy.X[0]) * mu + (toy.CHI[1] - toy.CHI[0]) * mu**2 / 2
    speed = mobility * force / toy.MOLAR_VOLUME
    problem = toy.problem(
        (14,),
        [toy.coat("A", mu), toy.coat("B", mu, toy.layer(0, 5))],
        (1e-18,) * 3,
        interface=Interface(0.5, toy.WIDTH, mobility=mobility),
        reservoirs={"right": Reservoir(np.array([toy.x(0, mu)]))},
    )
    _, history = toy.run(problem, 3 * toy.WIDTH / speed)
    assert np.ptp(history["interface_1"]) == pytest.approx(3 * toy.WIDTH, rel=0.015)


def test_a_held_side_gives_the_error_function(toy):
    held = {"left": Reservoir(np.array([0.15]))}
    problem = toy.problem((30,), [toy.coat("A", 0)], reservoirs=held)
    reach = 5 * toy.WIDTH
    frame = toy.run(problem, reach**2 / 4 / (1e-22 / toy.CHI[0]))[0].frame()
    exact = 0.15 - 0.025 * erf(frame.x / reach)
    assert abs(frame.mole_fraction[0] - exact).max() < 0.025 * 3e-3


@pytest.mark.parametrize(("shape", "area"), [("box", 1), ("cylinder", 2), ("sphere", 3)])
def test_a_fed_side_adds_exactly_its_flux(toy, shape, area):
    fed = {"right" if shape == "box" else "outer": Reservoir(flux=np.array([1e-9]))}
    _, history = toy.run(toy.problem((10,), [toy.coat("A", 0)], shape=shape, reservoirs=fed), 1e5)
    gain = 1e-9 * toy.MOLAR_VOLUME * history["time"] * area / (10 * toy.WIDTH)
    assert history["x_P"] - toy.X[0] == pytest.approx(gain, rel=1e-4)


def test_a_slow_schedule_follows_the_lever_rule(toy):
    tables = toy.make_tables(temperatures=(1000.0, 1050.0, 1100.0), entropy=4.0)
    coats = [toy.coat("A", 0), toy.coat("B", 0, toy.layer(0, 8))]
    problem = toy.problem((20,), coats, temperature=((0.0, 1000.0), (1e7, 1100.0)))
    _, history = toy.run(problem, 3e7, tables)
    mu = brentq(lambda m: 400 + 0.1125 * m + (toy.CHI[1] - toy.CHI[0]) * m * m / 2, -2e4, 0)
    lever = (history["x_P"][0] - toy.x(0, mu)) / (toy.x(1, mu) - toy.x(0, mu))
    assert history["fraction_B"][-1] == pytest.approx(lever, abs=2e-4)
    assert 1e7 in history["time"]  # a step ends on the schedule's corner


def test_a_vanishing_layer_leaves_its_interfaces_together(toy):
    coats = [
        toy.coat("A", 0),
        toy.coat("C", 9000, toy.layer(8, 11)),
        toy.coat("B", 0, toy.layer(11, 30)),
    ]
    _, history = toy.run(toy.problem((30,), coats, numerics=Numerics(tolerance=4e-3)), 3e6)
    assert history["thickness_C"][[0, -1]] == pytest.approx([3 * toy.WIDTH, 0], abs=1e-9)
    assert history["interface_1"][-1] == history["interface_2"][-1]
    assert np.diff(history["free_energy"]).max() < 1e-4 * np.ptp(history["free_energy"])


@pytest.mark.parametrize("contrast", [10, 1e5])
def test_layers_conduct_side_by_side_along_their_interfaces(toy, contrast):
    coats = [toy.coat("A", 0), toy.coat("B", 0, toy.layer(3, 6))]
    problem = toy.problem((6, 1), coats, (1e-22, 1e-22 / contrast, 1e-22))
    simulation = Simulation(problem, toy.tables)
    faces = simulation._stepper.prepare(simulation._state, 1.0).step.faces
    along = faces.conductance[:, 1].reshape(36, 6)[:, 0].sum() * 6 * (toy.WIDTH / 6) ** 2
    across = 1 / (1 / faces.conductance[:, 0].reshape(36, 6)[:-1].sum(1)).mean() * toy.WIDTH**2
    assert along == pytest.approx(1e-22 * (1 + 1 / contrast) / 2, rel=1e-3, abs=0)
    assert across == pytest.approx(2e-22 / (1 + contrast), rel=1e-3, abs=0)


@pytest.mark.parametrize("corner", [0.3, 0.1 + 0.2])
def test_a_corner_of_the_schedule_may_differ_from_a_frames_time_by_rounding(toy, corner):
    tables = toy.make_tables(temperatures=(1000.0, 1100.0))
    problem = toy.couple(14, 5, temperature=((0.0, 1000.0), (corner, 1100.0)))
    simulation = toy.run(problem, 0.3 if corner > 0.3 else 0.1 + 0.2, tables)[0]
    simulation.step(1.0)
    assert simulation.history_row()["step"] > 1e-3
