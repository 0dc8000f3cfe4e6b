"""Displacement, strain and stress against closed forms."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pfpipe.solver.analytic.inclusion import eshelby_strain
from pfpipe.solver.analytic.layers import (
    Solid,
    components,
    concentric_layers,
    cubic,
    isotropic,
    planar_layers,
)
from pfpipe.solver.mechanics.frozen import layered
from pfpipe.solver.mechanics.spec import Support
from pfpipe.solver.mesh.domain import BOX_SIDES, Domain

MISFIT = [-0.003, -0.003, 0]
SOLIDS = [isotropic(158e9, 0.3), isotropic(735e9, 0.25, MISFIT), isotropic(205e9, 0.34)]
CRYSTALS = [cubic(188e9, 143e9, 81e9), cubic(970e9, 700e9, 420e9, MISFIT), SOLIDS[2]]


def error(measured, exact, where=slice(None)):
    return np.abs(measured - exact)[where].max() / np.abs(exact).max()


def outside(position, interfaces, width):
    return np.abs(position[:, None] - interfaces).min(axis=1) > 1.5 * width


def turned(solid, rotation):
    tensor = np.einsum("ia,jb,kc,ld,abcd->ijkl", *[rotation] * 4, solid.tensor)
    stiffness = components(components(tensor).transpose(2, 0, 1))
    return Solid(stiffness, rotation @ solid.eigenstrain @ rotation.T)


@pytest.mark.parametrize("cells", [(360,), (360, 5), (360, 2, 3)])
def test_planar_layers_of_rotated_crystals_match_the_closed_form(equilibrate, cells):
    domain = Domain("box", (60.0, 1.0, 2.0)[: len(cells)], cells, (1, 2)[: len(cells) - 1])
    x, right = domain.points()[:, 0], (0.05, -0.04, 0.0 if len(cells) == 2 else 0.02)
    axis = [0, 0, 1] if len(cells) == 2 else [0.6, 0.3, 0.7]
    rotations = Rotation.from_rotvec(np.outer([0.3, 1.0, 2.0], axis)).as_matrix()
    boundary = {"left": Support((0, 0, 0)), "right": Support(right)}
    phi = layered(x, [22.1, 37.3], 1.0)
    body, _ = equilibrate(domain, CRYSTALS, phi, 1.0, rotations, boundary=boundary)
    exact = planar_layers([*map(turned, CRYSTALS, rotations)], [0, 22.1, 37.3, 60], x, right)
    fields, bulk = body.fields(), outside(x, [22.1, 37.3], 1.0)
    assert (
        error(fields["displacement"], exact.displacement[:, : len(body.axis_labels)], bulk) < 2e-4
    )
    assert error(fields["strain"], components(exact.strain), bulk) < 2e-4
    assert error(fields["stress"], components(exact.stress), bulk) < 2e-4


@pytest.mark.parametrize("shape", ["cylinder", "sphere", "quarter-disc"])
@pytest.mark.parametrize("load", [{}, {"radial_strain": 1e-3}, {"traction": -2e8}])
def test_concentric_layers_match_the_closed_form(equilibrate, shape, load):
    domain = Domain(shape, (30.0,), (600, 24) if shape == "quarter-disc" else (600,))
    solids = SOLIDS
    if shape == "sphere":
        solids = [Solid(s.stiffness, s.eigenstrain[0, 0] * np.eye(3)) for s in SOLIDS]
    points = domain.points()
    r = np.linalg.norm(points, axis=1)
    support = Support(traction=(load["traction"],)) if "traction" in load else Support(**load)
    body, _ = equilibrate(
        domain, solids, layered(r, [13, 17], 0.3), 0.3, boundary={"outer": support}
    )
    exact = concentric_layers(solids, [13, 17, 30], r, dimension=2 + (shape == "sphere"), **load)
    displacement, strain, stress = exact
    if shape == "quarter-disc":
        turn = Rotation.from_rotvec(np.outer(np.arctan2(*points.T[::-1]), [0, 0, 1])).as_matrix()
        strain, stress = (turn @ tensor @ turn.transpose(0, 2, 1) for tensor in (strain, stress))
        displacement = displacement * points / r[:, None]
    fields, bulk, count = body.fields(), outside(r, [13, 17], 0.3), len(body.tensor_labels)
    assert error(fields["displacement"], displacement, bulk) < 3e-3
    assert error(fields["strain"], components(strain)[:, :count], bulk) < 3e-3
    assert error(fields["stress"], components(stress)[:, :count], bulk) < 3e-3


def test_rings_converge_at_second_order(equilibrate):
    def outer_stress(cells):
        domain = Domain("cylinder", (10.0,), (cells,))
        phi = layered(domain.centres(0), [4, 7], 1.0)
        return equilibrate(domain, SOLIDS, phi, scheme="voigt-taylor")[1].energy

    coarse, middle, fine = map(outer_stress, (100, 200, 400))
    assert (coarse - middle) / (middle - fine) == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("seed", range(24))
def test_any_supports_reproduce_a_uniform_stress(equilibrate, seed):
    """Each side is given the exact traction or, where that is uniform, the displacement."""
    random, d = np.random.default_rng(seed), 2 + seed % 2
    size = random.uniform(1, 2, d) * (1, 10 if seed % 8 == 0 else 1, 1)[:d]
    periodic = tuple(int(a) for a in np.flatnonzero(random.random(d) < 0.25))
    domain = Domain("box", tuple(size), tuple(random.integers(1, 9, d).tolist()), periodic)
    solid = cubic(250e9, 150e9, 120e9, 1e-3)
    strain = np.diag(random.normal(size=3) * 1e-3 * (random.random(3) < 0.5))
    strain[d:], strain[periodic, periodic] = 0, 0
    stress, boundary = solid.stress(strain), {}
    for name, (axis, end) in domain.sides.items():
        held = (random.random(d) < 0.5) & ((np.arange(d) == axis) | (np.diag(strain)[:d] == 0))
        displacement, traction = end * size * strain[axis, :d], (2 * end - 1) * stress[axis, :d]
        boundary[name] = Support(
            tuple(np.where(held, displacement, None)), tuple(np.where(held, None, traction))
        )
    body, _ = equilibrate(domain, [solid], np.ones((domain.count, 1)), boundary=boundary)
    assert error(body.fields()["stress"], components(stress)) < 2e-6


@pytest.mark.parametrize(
    "boundary",
    [
        {"bottom": Support(), "left": Support()},
        {"left": Support()},
        {"bottom": Support((None, 0.5)), "left": Support((0.2, None))},
    ],
)
def test_a_quarter_disc_that_is_free_to_swell_has_no_stress(equilibrate, boundary):
    domain = Domain("quarter-disc", (2.0,), (12, 7))
    solid = cubic(250e9, 150e9, 120e9, [2e-3, 2e-3, 0])
    body, _ = equilibrate(domain, [solid], np.ones((domain.count, 1)), boundary=boundary)
    assert np.abs(body.fields()["stress"]).max() < 1e3
    stretch = body.fields()["displacement"] - domain.points() * 2e-3
    assert np.ptp(stretch, axis=0).max() < 4e-5


@pytest.mark.parametrize("cells", [(40,), (40, 3), (40, 2, 2)])
def test_a_mean_stress_is_met_and_its_work_counted(equilibrate, cells):
    d = len(cells)
    domain = Domain("box", (8.0,) * d, cells, tuple(range(d)))
    stress = np.zeros((3, 3))
    stress[0, :2] = stress[:2, 0] = 2e8, 1e8
    solids = [Solid(s.stiffness, np.zeros((3, 3))) for s in CRYSTALS]
    phi = layered(domain.points()[:, 0], [3, 5], 1.0)
    body, response = equilibrate(domain, solids, phi, mean_stress=stress)
    strain, mean = (body.fields()[name].mean(axis=0) for name in ("strain", "stress"))
    loaded = {1: [0, 4, 5], 2: [0, 1, 5], 3: slice(None)}[d]
    assert mean[loaded] == pytest.approx(components(stress)[loaded], abs=1e3)
    assert response.energy == pytest.approx(-(2e8 * strain[0] + 2e8 * strain[5]) / 2, rel=1e-4)
    again, _ = equilibrate(
        domain, solids, phi, mean_strain=strain[[[0, 5, 4], [5, 1, 3], [4, 3, 2]]]
    )
    assert error(again.fields()["displacement"], body.fields()["displacement"]) < 1e-5


def test_the_stress_in_a_stiff_sheared_inclusion_is_eshelbys(equilibrate):
    domain = Domain("box", (64.0, 64.0), (384, 384), (0, 1))
    misfit = np.array([[3e-3, 1e-3, 0], [1e-3, 1e-3, 0], [0, 0, 2e-3]])
    solids = [cubic(500e9, 250e9, 200e9, misfit), isotropic(150e9, 0.3)]
    r = np.linalg.norm(domain.points() - 32, axis=1)
    body, _ = equilibrate(domain, solids, layered(r, [4.0], 0.5), 0.5, tolerance=1e-4)
    exact = solids[0].stress(eshelby_strain(solids[1], solids[0], 2))
    assert error(body.fields()["stress"][r < 3], components(exact)) < 0.03


@pytest.mark.parametrize("supports", ["free", "clamped", "rollers", "one end"])
def test_the_tolerance_bounds_the_error_in_the_stress(equilibrate, supports):
    domain = Domain("box", (12.0, 8.0), (72, 48))
    boundary = {
        name: Support((0, 0) if supports == "clamped" else (None,) * axis + (0,))
        for axis in range(2 * (supports in ("clamped", "rollers")))
        for name in BOX_SIDES[axis]
    } or ({"left": Support((0, 0))} if supports == "one end" else {})
    phi = layered(np.linalg.norm(domain.points() - [3, 2.5], axis=1), [2.0], 1.0)
    solids = CRYSTALS[1::-1]
    loose, tight = (
        equilibrate(domain, solids, phi, tolerance=tolerance, boundary=boundary)[0].fields()
        for tolerance in (1e-4, 1e-10)
    )
    assert error(loose["stress"], tight["stress"]) < 2e-4
