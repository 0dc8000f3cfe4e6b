"""Each key reaches the solver's problem, in SI."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pfpipe.pipelines import build_problem, load_case
from pfpipe.pipelines.tables.for_case import table_request
from pfpipe.solver.initial import regions
from pfpipe.solver.mechanics.spec import Support
from pfpipe.solver.mesh.domain import Domain


@pytest.fixture(scope="module")
def problem(full_case):
    return build_problem(load_case(full_case))


def test_young_and_poisson_are_those_of_a_tensile_test(problem):
    compliance = np.linalg.inv(problem.phases[0].elasticity.stiffness)
    assert_allclose(compliance[0, :3] * 200e9, [1, -0.25, -0.25])
    assert_allclose(1 / compliance[3, 3], 80e9)


def test_phases(problem):
    gamma, prime = problem.phases
    assert (gamma.table, gamma.diffusivity, gamma.onsager) == ("FCC_A1", 1e-14, None)
    assert_allclose(prime.onsager, [[1e-18, 0], [0, 1e-18]])
    assert_allclose(prime.elasticity.eigenstrain, -0.003 * np.eye(3))
    assert_allclose(
        prime.elasticity.stiffness[[2, 2, 5, 5], [2, 0, 5, 0]], [230e9, 150e9, 120e9, 0]
    )
    assert_allclose(gamma.elasticity.eigenstrain_slope, [np.zeros((3, 3)), 0.02 * np.eye(3)])
    assert_allclose(gamma.elasticity.stiffness_slope[:, 3, 3], [-30e9, 0])
    assert_allclose(gamma.elasticity.reference_composition, [0.1, 0.2])


def test_regions_and_compositions(problem):
    assert [coat.region for coat in problem.initial] == [
        regions.Voronoi(5, 2),
        regions.Particles(40e-9, 0.1, 0.2, "normal"),
        regions.Ball((5e-7, 2.5e-7), 1e-7),
        regions.Box((0, 0), (1e-7, 2e-7)),
        regions.Layer(4e-7, 5e-7, axis=1),
    ]
    first, second, third, *_ = problem.initial
    assert_allclose(first.composition, [0.1, 0.2])
    assert (first.rotation, second.composition) == ("random", None)
    assert (second.variants, third.grain) == (4, "big")


def test_rotations_take_crystal_axes_to_the_domain(problem):
    x, y, z = np.eye(3)
    about_z, about_diagonal, bunge = (coat.rotation for coat in problem.initial[2:])
    assert_allclose(about_z.T, [y, -x, z], atol=1e-12)
    assert_allclose(about_diagonal.T, [y, z, x], atol=1e-12)
    # Bunge's matrix g, whose rows are the crystal's axes, at φ1 = Φ = 90° and φ2 = 0.
    assert_allclose(bunge.T, [[0, 1, 0], [0, 0, 1], [1, 0, 0]], atol=1e-12)


def test_interfaces_sides_and_numerics(problem):
    assert problem.temperature == ((0, 1473.15), (7200, 1400))
    assert problem.domain == Domain("box", (1e-6, 5e-7), (600, 300), (0,))
    assert problem.interface.pair_energy == {
        frozenset({"gamma", "γ/prime"}): 0.03,
        frozenset({"gamma"}): 0.04,
    }
    assert problem.mechanics.boundary == {
        "bottom": Support(displacement=(None, 0)),
        "top": Support(traction=(None, 1e8)),
    }
    assert_allclose(problem.mechanics.mean_stress, np.diag([5e7, 0, 0]))
    assert_allclose(problem.reservoirs["bottom"].flux, [0, 1e-6])
    assert_allclose(problem.reservoirs["top"].composition, [0.2, 0.05])
    assert (problem.numerics.max_step, problem.numerics.threads) == (60, 1)


def test_frame_times(full_case):
    assert load_case(full_case).time.frame_times() == [600, 3600, 10800]
    assert load_case(full_case, ["time.outputs=3"]).time.frame_times() == [3600, 7200, 10800]


def test_tables_cover_the_schedule_and_what_the_sides_hold(full_case):
    closed = {"reservoirs.bottom": None, "initial": [full_case["initial"][0]]}
    layer = full_case["initial"][-1] | {"composition": {"AL": 0.21, "CR": 0.05}}
    closed["initial"].append(layer)
    request = table_request(load_case(full_case, closed))
    assert_allclose(request["temperature"], np.linspace(1400, 1473.15, 5))
    assert request["mu"] == {"AL": (-1.2e5, -6e4, 64)}
    assert request["compositions"] == [
        ("FCC_A1", {"AL": 0.1, "CR": 0.2}),
        ("FCC_L12", {"AL": 0.21, "CR": 0.05}),
        ("FCC_L12", {"AL": 0.2, "CR": 0.05}),
    ]
