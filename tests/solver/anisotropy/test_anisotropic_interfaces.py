"""Interfaces have the energy and the speed that their normal gives them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pfpipe.pipelines.verify.irregular_meshes import shaken_box
from pfpipe.solver import SetupError, Simulation
from pfpipe.solver.anisotropy import splines, wulff
from pfpipe.solver.initial.regions import Ball, Box
from pfpipe.solver.linear.matrix import multiply
from pfpipe.solver.mesh.domain import MeshDomain
from pfpipe.solver.nucleation.sites import pair_energy
from pfpipe.solver.problem import Anisotropy, Interface, Noise, Numerics

AB = frozenset("AB")
PLATE = Anisotropy(plate=3, plate_normal=(0, 1, 0), axes="B")


def turn(degrees):
    return Rotation.from_euler("z", degrees, degrees=True).as_matrix()


def interface(toy, law, **more):
    return Interface(0.5, toy.WIDTH, anisotropy={AB: law} if law else {}, **more)


def flat(toy, rotation, given, across=(0.5,), mu=0.0, **more):
    coats = [toy.coat("A", mu), toy.coat("B", mu, toy.layer(0, 4), rotation=rotation)]
    periodic = tuple(range(1, 1 + len(across)))
    return toy.problem((10, *across), coats, periodic=periodic, interface=given, **more)


def flat_energy(toy, problem):
    energy = toy.run(problem, 200.0)[1]["interface_energy"][-1]
    return energy / toy.MOLAR_VOLUME * problem.domain.size[0] / 0.5


@pytest.mark.parametrize("degrees", [0, 17, 45, 80])
def test_a_flat_interface_has_the_energy_of_its_normal(toy, degrees):
    theta = np.radians(degrees)
    for law, exact in (
        (Anisotropy(cubic=0.05, axes="B"), 1 + 0.05 * np.cos(4 * theta)),
        (Anisotropy(hexagonal=-0.02, axes="B"), 1 - 0.02 * np.cos(6 * theta)),
        (Anisotropy(cubic=0.04), 1 + 0.02 * (1 + np.cos(4 * theta))),  # half of it is A's
        (PLATE, np.hypot(3 * np.cos(theta), np.sin(theta))),
    ):
        found = flat_energy(toy, flat(toy, turn(degrees), interface(toy, law)))
        assert found == pytest.approx(exact, abs=0.04 * (0.02 + abs(exact - 1)))


def test_so_it_has_in_space_and_in_a_tilted_section(toy):
    rotation = Rotation.random(random_state=3).as_matrix()
    exact = 1 + 0.04 * (4 * (rotation[0] ** 4).sum() - 3)
    for across in (0.5, 0.5), (0.5,):
        problem = flat(toy, rotation, interface(toy, Anisotropy(cubic=0.04, axes="B")), across)
        assert flat_energy(toy, problem) - 1 == pytest.approx(exact - 1, rel=0.04)


def test_a_missing_orientation_costs_what_its_hills_and_valleys_do(toy):
    theta = np.linspace(0, np.pi / 4, 1000)
    exact = ((1 + 0.2 * np.cos(4 * theta)) / np.cos(theta)).min()
    problem = flat(toy, None, interface(toy, Anisotropy(cubic=0.2, axes="B")))
    assert flat_energy(toy, problem) == pytest.approx(exact, abs=0.02 * (1.2 - exact))


def test_the_envelope_in_space_is_the_cheapest_pyramid():
    law, vectors = Anisotropy(cubic=0.15), splines.nodes(3)[:, ::8, ::8].reshape(-1, 3)
    vectors = np.vstack([[1.0, 0, 0], vectors])
    values = wulff.law(law, vectors)
    slanted = vectors[:, 0] > 0.1
    cheapest = (values[slanted] / vectors[slanted, 0]).min()
    assert cheapest < 0.95 * values[0]
    assert wulff.envelope(vectors, values)[0] == pytest.approx(cheapest, rel=3e-3)


def test_a_nucleus_has_the_energy_of_its_ellipse_or_spheroid(toy):
    for across, power in ((1,), 1 / 2), ((1, 1), 2 / 3):
        problem = flat(toy, None, interface(toy, PLATE), across)
        assert pair_energy(problem, "A", "B") == pytest.approx(0.5 * 3**power, rel=3e-3)


@pytest.mark.parametrize("degrees", [0, 30, 45])
def test_a_front_moves_with_the_mobility_of_its_normal(toy, degrees):
    law = {AB: Anisotropy(cubic=0.5, axes="B")}
    speeds = []
    for given in {}, law:
        mobile = interface(toy, None, mobility=1e-22, mobility_anisotropy=given)
        history = toy.run(flat(toy, turn(degrees), mobile, mu=5e3), 2e6)[1]
        speeds.append(history["fraction_B"][-1] - history["fraction_B"][0])
    assert speeds[1] / speeds[0] == pytest.approx(1 + np.cos(np.radians(4 * degrees)) / 2, rel=0.02)


def junction(toy, law, **more):
    coats = [
        toy.coat("A", 0),
        toy.coat("B", 0, Box((0.0, 0.0), (4 * toy.WIDTH, 1.5 * toy.WIDTH)), rotation=turn(20)),
        toy.coat("B", 0, Ball((0.0, 0.0), 2.2 * toy.WIDTH), rotation=turn(70)),
    ]
    laws = {AB: law, frozenset("B"): replace(law, axes=None)}
    return toy.problem((4, 3), coats, interface=Interface(0.5, toy.WIDTH, anisotropy=laws), **more)


@pytest.mark.parametrize("law", [Anisotropy(cubic=0.04, axes="B"), PLATE])
def test_a_junction_loses_energy_keeps_solute_and_has_exact_derivatives(toy, law):
    simulation, history = toy.run(junction(toy, law), 300.0)
    assert np.diff(history["free_energy"]).max() < 0
    assert np.ptp(history["x_P"]) < 1e-14
    model, state = simulation._model, simulation._state
    phase, phi = model.constants.grain_phase[state.layout.grain], state.phi[:, 0]
    random, volume = np.random.default_rng(0), model.grid.volume[state.layout.cell]
    mixed = np.diff(state.layout.start)[state.layout.cell] > 1
    phi = phi * np.exp(0.3 * mixed * random.normal(size=len(phi)))  # flat in places, and steep
    change = 1e-7 * phi * mixed * random.normal(size=len(phi))
    here, ahead, behind = (
        model.crystals.energy(state.layout, phase, phi + s * change) for s in (0, 1, -1)
    )
    assert (ahead.mean - behind.mean) / 2 == pytest.approx(volume * here.force @ change, rel=1e-5)
    exact = volume * (ahead.force - behind.force) / 2
    assert multiply(here.hessian, change) == pytest.approx(exact, abs=1e-5 * abs(exact).max())


def test_both_engines_turn_a_junction_alike(toy):
    def end(law, engine):
        problem = junction(toy, law, numerics=Numerics(engine, 2e-3, 5.0, 5.0))
        return toy.run(problem, 20.0)[0].frame().phase_fraction

    law = Anisotropy(cubic=0.04, axes="B")
    found, weak = end(law, "compiled"), end(replace(law, cubic=1e-9), "compiled")
    assert abs(end(law, "terms") - found).max() < 0.01 * abs(weak - found).max()


@pytest.mark.parametrize(
    ("shape", "within"),
    [("quarter-disc", 0.05), pytest.param("mesh", 0.08, marks=pytest.mark.slow)],
)
def test_other_cells_give_the_same_ellipse(toy, shape, within):
    width, mu = toy.WIDTH, 0.5 * toy.MOLAR_VOLUME * np.sqrt(2) / (3 * toy.WIDTH * 0.1125)
    coats = [toy.coat("A", mu), toy.coat("B", mu, Ball((0.0, 0.0), 3 * width))]
    given = interface(toy, replace(PLATE, plate=2))
    problem = toy.problem((6.5,), coats, shape="quarter-disc", cells=(39, 60), interface=given)
    if shape == "mesh":
        domain = MeshDomain(shaken_box((6.5 * width, 4.5 * width), (33, 23), "triangle"))
        problem = replace(problem, domain=domain, numerics=Numerics("terms"))
    simulation = toy.run(problem, 1e7)[0]
    h = simulation.frame()["phase_fraction"].sel(phase="B").to_numpy().ravel()
    x, y = (h * simulation._model.grid.volume) @ problem.domain.points()
    assert x / y == pytest.approx(2, rel=within)


def test_noise_follows_its_seed_through_a_checkpoint(toy):
    def rough(seed):
        given = interface(toy, Anisotropy(cubic=0.02, axes="B"), noise=Noise(0.5, seed))
        coats = [toy.coat("A", 1e4), toy.coat("B", 0, toy.layer(0, 2))]
        return toy.problem((8, 4), coats, interface=given)

    def fronts(simulation):
        while simulation.time < 2e3:
            simulation.step(2e3)
        return simulation.frame()["phase_fraction"].sel(phase="B").sum("x").to_numpy()

    first, other = (toy.run(rough(seed), 1e3)[0] for seed in (1, 2))
    resumed = Simulation(rough(1), toy.tables, checkpoint=first.checkpoint())
    found = fronts(first)
    assert np.ptp(found) > 0.003
    assert np.array_equal(fronts(resumed), found)
    assert np.abs(fronts(other) - found).max() > 0.003


def test_a_tilt_that_takes_the_energy_to_zero_is_refused(toy):
    tilted = Rotation.align_vectors([[1, 0, 0]], [[1, 1, 1]])[0].as_matrix()
    with pytest.raises(SetupError, match="tilted out of the plane"):
        toy.run(flat(toy, tilted, interface(toy, Anisotropy(cubic=0.7, axes="B"))), 1.0)
