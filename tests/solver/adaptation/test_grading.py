"""Runs whose cells, and perhaps width, follow the interfaces, against sharp interfaces."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc, erfcx

from pfpipe.solver import Simulation
from pfpipe.solver.adaptation.remeshing import remeshed
from pfpipe.solver.analytic import concentric_layers, isotropic, parabolic_phase, track_fronts
from pfpipe.solver.analytic.layers import components
from pfpipe.solver.initial.regions import Ball
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics, Support
from pfpipe.solver.mesh.graded import GradedDomain
from pfpipe.solver.problem import Interface, Reservoir

D = 1e-22 / 2e-6  # in A


def adaptive(toy, problem, share=1.0, energy=0.5, **more):
    return replace(problem, interface=Interface(energy, share * toy.WIDTH, adaptive=True, **more))


def plate(toy, mu, size=400, thickness=8, **more):
    coats = [toy.coat("A", mu), toy.coat("B", 0, toy.layer(0, thickness))]
    return toy.problem((size,), coats, **more)


def zener(toy, mu):
    """A plate's travel over √t."""
    stefan = toy.CHI[0] * mu / (toy.X[1] - toy.X[0])
    return 2 * brentq(lambda z: np.sqrt(np.pi) * z * erfcx(z) - stefan, -5, 5) * np.sqrt(D)


def cells(simulation):
    return simulation.checkpoint()["edges"]


@pytest.mark.parametrize(
    ("more", "power"),
    [({}, 1), ({"shape": "sphere"}, 3), ({"periodic": (0,)}, 1)],
    ids=["slab", "sphere", "ring"],
)
def test_any_new_cells_hold_the_same_solute_and_phases(toy, more, power):
    simulation = toy.run(toy.couple(40, 10, graded=True, **more), 300.0)[0]
    model, state, old = simulation._model, simulation._state, cells(simulation)
    fraction, random = simulation.history_row()["fraction_B"], np.random.default_rng(0)
    for _ in range(5):
        cuts = np.cumsum([0, *random.uniform(0.3, 1, random.integers(300, 600))])
        cuts = cuts / cuts[-1] * old[-1]
        new = remeshed(model, state, GradedDomain(model.problem.domain, cuts))
        volumes = np.diff((cuts / old[-1]) ** power)
        before = np.diff((old / old[-1]) ** power) @ state.x
        assert volumes @ new.x == pytest.approx(before, rel=1e-12)
        squares = new.phi[:, 0] ** 2
        h = squares / np.bincount(new.layout.cell, squares)[new.layout.cell]
        inside = new.layout.grain == 1
        assert volumes[new.layout.cell[inside]] @ h[inside] == pytest.approx(fraction, rel=2e-3)


def test_finer_cells_beside_an_interface_are_merged_so_that_they_cannot_pin_it(toy):
    simulation = toy.run(plate(toy, 0, 40, graded=True), 300.0)[0]
    model, old = simulation._model, cells(simulation)
    middles = (old[1:] + old[:-1]) / 2
    finer = GradedDomain(model.problem.domain, np.union1d(old, middles[middles < 7.6 * toy.WIDTH]))
    simulation._state = remeshed(model, simulation._state, finer)
    model.use_cells(finer)
    simulation._discretise()
    for _ in range(3):
        simulation.step(1e9)
    edges = cells(simulation) / toy.WIDTH
    assert np.diff(edges[abs(edges - 8) < 2]) == pytest.approx(1 / 6)


@pytest.mark.parametrize("more", [{}, {"shape": "sphere"}, {"periodic": (0,)}], ids=str)
def test_graded_cells_give_what_equal_cells_do(toy, more):
    # On the ring one front passes through the seam.
    coats = [toy.coat("A", 8000), toy.coat("B", 0, toy.layer(2 * ("periodic" in more), 10))]
    problem = toy.problem((300,), coats, **more)
    (equal, one), (graded, other) = (
        toy.run(replace(problem, graded=own), 4e6) for own in (False, True)
    )
    assert len(cells(graded)) < 1800 / 4
    assert np.ptp(other["x_P"]) < 1e-13
    assert np.ptp(other["fraction_B"]) == pytest.approx(np.ptp(one["fraction_B"]), rel=0.004)
    frames = equal.frame(), graded.frame()
    assert frames[0].coords.equals(frames[1].coords)
    assert abs(frames[0].mole_fraction - frames[1].mole_fraction).max() < 0.004


@pytest.mark.parametrize("width", ["given", "adaptive"])
def test_a_thin_layer_in_a_millimetre_of_couple_needs_few_cells_and_steps(toy, width):
    problem = toy.couple(3400, 2, interface=Interface(0.5, toy.WIDTH / 6), graded=True)
    problem = adaptive(toy, problem, 1 / 30) if width == "adaptive" else problem
    end = (10 * toy.WIDTH) ** 2 / toy.growth_constant()
    simulation, history = toy.run(problem, end)
    assert toy.measured_growth(history) == pytest.approx(toy.growth_constant(), rel=0.01, abs=0)
    assert len(cells(simulation)) < 600
    assert len(history["time"]) < 1000
    assert np.ptp(history["x_P"]) < 1e-13


@pytest.mark.slow
def test_a_held_side_feeds_a_layer_by_neumanns_law(toy):
    mu, chi = 3e4, toy.CHI[1]
    held = {"left": Reservoir(np.array([toy.x(1, mu)]))}
    problem = adaptive(toy, plate(toy, 0, 400, 1, reservoirs=held), 0.05)
    stefan = chi * mu / (toy.X[1] - toy.X[0])
    root = brentq(lambda z: np.sqrt(np.pi) * z * np.exp(z * z) * (1 - erfc(z)) - stefan, 0, 2)
    rate = 4 * root**2 * 1e-22 / chi
    history = toy.run(problem, (30 * toy.WIDTH) ** 2 / rate)[1]
    assert history["thickness_B"][-1] == pytest.approx(np.hypot(30, 1) * toy.WIDTH, rel=0.005)
    assert history["width"][-1] > 10 * history["width"][0]


def test_a_held_side_far_from_any_front_gives_the_error_function(toy):
    held = {"right": Reservoir(np.array([0.1]))}
    reach = 20 * toy.WIDTH
    problem = adaptive(toy, plate(toy, 0, reservoirs=held))
    frame = toy.run(problem, reach**2 / 4 / D)[0].frame().isel(x=slice(600, None))
    exact = 0.125 - 0.025 * erfc((400 * toy.WIDTH - frame.x) / reach)
    assert abs(frame.mole_fraction[0] - exact).max() < 0.025 * 3e-3


@pytest.mark.parametrize(("shape", "side", "area"), [("box", "right", 1), ("sphere", "outer", 3)])
def test_a_fed_side_adds_exactly_its_flux(toy, shape, side, area):
    fed = {side: Reservoir(flux=np.array([1e-9]))}
    problem = adaptive(toy, plate(toy, 0, 40, 20, shape=shape, reservoirs=fed), 0.2)
    history = toy.run(problem, 3e6)[1]
    gain = 1e-9 * toy.MOLAR_VOLUME * history["time"] * area / (40 * toy.WIDTH)
    assert history["x_P"] - history["x_P"][0] == pytest.approx(gain, rel=1e-4)


def test_a_slow_schedule_follows_the_lever_rule(toy):
    tables = toy.make_tables(temperatures=(1000.0, 1050.0, 1100.0), entropy=4.0)
    problem = plate(toy, 0, 20, temperature=((0.0, 1000.0), (1e7, 1100.0)))
    history = toy.run(adaptive(toy, problem, 0.1), 3e7, tables)[1]
    mu = brentq(lambda m: 400 + 0.1125 * m + (toy.CHI[1] - toy.CHI[0]) * m * m / 2, -2e4, 0)
    lever = (history["x_P"][0] - toy.x(0, mu)) / (toy.x(1, mu) - toy.x(0, mu))
    assert history["fraction_B"][-1] == pytest.approx(lever, abs=2e-4)


@pytest.mark.parametrize("mu", [pytest.param(2e4, marks=pytest.mark.slow), -2e4])
def test_a_line_compound_grows_and_dissolves_as_zener_found(toy, mu):
    tables = toy.make_tables(chi=(toy.CHI[0], 0, toy.CHI[2]))
    problem = plate(toy, mu, 2000, 60, onsager=(1e-22, 1e-27, 1e-22))
    end = (30 * toy.WIDTH / zener(toy, mu)) ** 2
    history = toy.run(adaptive(toy, problem, 0.1), end, tables)[1]
    assert np.ptp(history["thickness_B"]) == pytest.approx(30 * toy.WIDTH, rel=0.01)


@pytest.mark.slow
def test_a_particle_dissolves_on_time_and_leaves_a_uniform_matrix(toy):
    problem = adaptive(toy, plate(toy, -1e4, 60, 15, shape="sphere"), 0.1, energy=1e-3)
    phases = [parabolic_phase(toy.X[n], toy.CHI[n], 1e-22) for n in (1, 0)]
    times = np.linspace(1e4, 2e6, 400)
    edges = toy.WIDTH * np.array([0, 15, 60])
    radius = track_fronts(phases, edges, [0, -1e4], times, dimension=3, resolution=40)[:, 0]
    simulation, history = toy.run(problem, 1e8)
    for share in 0.7, 0.2:
        found = history["time"][history["fraction_B"] > (share / 4) ** 3][-1]
        assert found == pytest.approx(times[radius > share * edges[1]][-1], rel=0.03)
    assert history["fraction_B"][-1] < 1e-12
    x = simulation.frame().mole_fraction[0].values
    assert x == pytest.approx(history["x_P"][0], abs=1e-6)


def test_a_layer_between_two_others_vanishes(toy):
    coats = [
        toy.coat("A", 0),
        toy.coat("C", 9000, toy.layer(8, 11)),
        toy.coat("B", 0, toy.layer(11, 30)),
    ]
    history = toy.run(adaptive(toy, toy.problem((30,), coats), 0.1), 1e8)[1]
    lever = (history["x_P"][0] - toy.X[0]) / (toy.X[1] - toy.X[0])
    assert history["fraction_C"][-1] < 1e-9
    assert history["fraction_B"][-1] == pytest.approx(lever, abs=2e-4)


@pytest.mark.parametrize(("shape", "curvatures"), [("cylinder", 1), ("sphere", 2)])
def test_a_round_grain_shrinks_by_its_curvature(toy, shape, curvatures):
    radius, mobility = 30 * toy.WIDTH, 1e-15
    coats = [toy.coat("A", 0), toy.coat("A", 0, Ball((0.0,), radius), grain="round")]
    problem = adaptive(toy, toy.problem((50,), coats, shape=shape), 0.5, mobility=mobility)
    frame = toy.run(problem, 0.75 * radius**2 / (curvatures * mobility))[0].frame()
    assert 1 - (int((frame.grain == 1).sum()) / 180) ** 2 == pytest.approx(0.75, rel=0.02)


def elastic(toy, problem, solids, **more):
    phases = [
        replace(phase, elasticity=Elasticity(*solid, phase=phase.name, **more))
        for phase, solid in zip(problem.phases, solids, strict=True)
    ]
    return replace(problem, phases=tuple(phases), mechanics=Mechanics())


def test_a_growing_misfitting_sphere_has_lames_stresses(toy):
    matrix, particle = isotropic(100e9, 0.3), isotropic(200e9, 0.25, 0.004)
    problem = elastic(toy, plate(toy, 8000, 60, 10, shape="sphere"), [matrix, particle, matrix])
    simulation, history = toy.run(adaptive(toy, problem, 0.2), 2e6)
    frame, radius = simulation.frame(), 60 * toy.WIDTH * history["fraction_B"][-1] ** (1 / 3)
    assert radius > 15 * toy.WIDTH
    far = frame.isel(r=abs(frame.r - radius).values > 2 * history["width"][-1])
    exact = concentric_layers([particle, matrix], [radius, 60 * toy.WIDTH], far.r, dimension=3)
    stress = components(exact.stress).T[:3]
    assert abs(far.stress.values - stress).max() < 0.015 * abs(stress).max()
    # The innermost cell is the largest, and holds many of the frame's.
    inner = far.r.values < radius / 2
    assert far.displacement.values[0, inner] == pytest.approx(
        exact.displacement[inner, 0], rel=0.015
    )


def test_vegards_law_in_a_clamped_slab_acts_as_on_equal_cells(toy):
    solids = [isotropic(100e9, 0.3, misfit) for misfit in (0, 0.003, 0)]
    vegard = {
        "reference_composition": np.array([0.18]),
        "eigenstrain_slope": 0.03 * np.eye(3)[None],
    }
    plain = plate(toy, 8000, 60)
    clamp = Support((0.0, 0.0, 0.0))
    problem = replace(
        elastic(toy, plain, solids, **vegard),
        mechanics=Mechanics(boundary={"left": clamp, "right": clamp}),
    )
    free, equal, graded = (
        np.ptp(toy.run(own, 3e6)[1]["fraction_B"])
        for own in (plain, problem, adaptive(toy, problem, 0.1))
    )
    assert graded == pytest.approx(equal, rel=0.01)
    assert graded != pytest.approx(free, rel=0.03)


@pytest.mark.parametrize("stressed", [False, True])
def test_a_checkpoint_at_any_step_repeats_the_run_exactly(toy, stressed):
    problem = adaptive(toy, plate(toy, 2e4, 100, shape="sphere"), 0.05)
    if stressed:
        vegard = {
            "reference_composition": np.array([0.18]),
            "eigenstrain_slope": 0.03 * np.eye(3)[None],
        }
        problem = elastic(
            toy, problem, [isotropic(1e11, 0.3, own) for own in (0, 3e-3, 0)], **vegard
        )
    unbroken, broken, meshes = (
        Simulation(problem, toy.tables),
        Simulation(problem, toy.tables),
        set(),
    )
    for _ in range(70):
        broken = Simulation(problem, toy.tables, checkpoint=broken.checkpoint())
        unbroken.step(1e6)
        broken.step(1e6)
        meshes.add(len(cells(broken)))
    assert len(meshes) > 2
    assert unbroken.frame().identical(broken.frame())
