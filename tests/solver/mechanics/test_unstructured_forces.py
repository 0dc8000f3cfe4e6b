"""Normals and driving forces on irregular meshes."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pfpipe.pipelines.verify.irregular_meshes import shaken_box
from pfpipe.solver.analytic.layers import cubic, isotropic
from pfpipe.solver.mechanics.equilibrium import SCHEMES, Equilibrium
from pfpipe.solver.mechanics.frozen import entries, layered
from pfpipe.solver.mechanics.homogenisation.unstructured_normals import (
    SmoothVertexGradient,
    VertexGradient,
)
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics, Support
from pfpipe.solver.mesh.domain import Domain, MeshDomain

SOLIDS = [
    cubic(250e9, 150e9, 120e9, [4e-3, -1e-3, 0]),
    isotropic(600e9, 0.2, 3e-3),
    isotropic(250e9, 0.35, -2e-3),
]
TURNS = Rotation.from_rotvec(np.outer([0.5, 1.0, 1.5], [0, 0, 1])).as_matrix()
PULLED = {"left": Support((0, 0)), "right": Support(traction=(1e8, 2e7))}


def graded(element):
    size, cells = ((2.0, 1.5, 1.5), (7, 5, 5)) if element == "tetrahedron" else ((4, 3), (16, 12))
    return MeshDomain(shaken_box(size, cells, element, warp=lambda x: x * (0.6 + 0.1 * x)))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("element", ["mixed", "tetrahedron"])
def test_drive_slope_and_force_are_the_energys_derivatives(element, scheme):
    domain, random = graded(element), np.random.default_rng(0)
    grains = [
        Elasticity(c, e, np.array([0.2]), np.array([k * c]), np.array([0.01 * k * np.eye(3)]))
        for k, (c, e) in zip((0.5, -1.0, 0.8), SOLIDS, strict=True)
    ]
    body = Equilibrium(domain, Mechanics(scheme, PULLED), grains, TURNS, 0.8)
    waves = random.uniform(-2, 2, (2, domain.dimension, 3))
    phi = np.exp(2.5 * np.sin(domain.points() @ waves + np.arange(3)).sum(0))
    phi /= phi.sum(axis=1, keepdims=True)
    x = random.uniform(0.1, 0.3, phi.shape)

    def solve(phi, x):
        return body.solve(*entries(domain, phi), x.reshape(-1, 1), 1e-9)

    response, total = solve(phi, x), (phi**2).sum(axis=1, keepdims=True)
    h, drive = phi**2 / total, response.drive.reshape(-1, 3)
    by_phi = 2 * phi / total * (drive - (h * drive).sum(axis=1, keepdims=True))
    if scheme == "rank-one":
        by_phi += response.force.reshape(-1, 3)
        assert response.stiffness.shape == (phi.size, 1)
    share = domain.mesh.volumes[:, None] / domain.mesh.volumes.sum()
    for change in 1e-4 * phi * random.normal(size=(2, *phi.shape)):
        for terms, ahead, behind in (
            (by_phi, (phi + change, x), (phi - change, x)),
            (h * response.slope.reshape(-1, 3), (phi, x + change), (phi, x - change)),
        ):
            rise, terms = (solve(*ahead).energy - solve(*behind).energy) / 2, terms * share * change
            assert rise == pytest.approx(terms.sum(), abs=1e-4 * np.linalg.norm(terms))


@pytest.mark.parametrize("element", ["triangle", "quadrilateral", "mixed", "tetrahedron"])
def test_the_gradient_of_a_linear_field_is_exact_in_every_cell(element):
    domain = graded(element)
    slopes = np.array([[0.3, -0.7, 0.2], [1.0, 0.1, -0.4]])[:, : domain.dimension]
    gradient = VertexGradient(domain.mesh, 2.0)(*entries(domain, 1 + domain.points() @ slopes.T))
    assert gradient == pytest.approx(np.tile(2 * slopes, (domain.count, 1)))


def test_one_row_of_cells_has_a_normal_along_it():
    domain = MeshDomain(shaken_box((4.0, 0.2), (24, 1), "quadrilateral"))
    gradient = VertexGradient(domain.mesh, 1.0)(*entries(domain, domain.points()[:, :1]))
    assert np.abs(gradient - [1, 0]).max() < 0.01


@pytest.mark.parametrize("element", ["triangle", "quadrilateral"])
def test_smoothing_does_not_turn_a_flat_interface(element):
    domain, normal = MeshDomain(shaken_box((6.0, 6.0), (36, 36), element)), np.array([0.8, 0.6])
    points = domain.points() - 3
    phi = layered(points @ normal, [0.0], 1.0)
    gradient = SmoothVertexGradient(domain.mesh, 1.0)(*entries(domain, phi)).reshape(-1, 2, 2)
    inside = (np.abs(points @ normal) < 0.5) & (np.abs(points).max(axis=1) < 2.4)
    v = (gradient[:, 1] - gradient[:, 0])[inside]
    angle = np.degrees(np.arctan2(v @ [-0.6, 0.8], v @ normal))
    assert abs(angle.mean()) < 0.1
    assert angle.std() < 1.0


def test_a_uniform_torque_exerts_no_force_inside_the_mesh():
    """With a uniform φ. A gradient that is merely exact for linear fields fails this."""
    domain = MeshDomain(shaken_box((6.0, 6.0), (24, 24), "mixed"))
    layout, phi = entries(domain, np.ones((domain.count, 1)))
    gradient = SmoothVertexGradient(domain.mesh, 1.0)
    gradient(layout, phi)
    force = np.abs(gradient.force(layout, np.ones((domain.count, 2))))
    assert force[np.abs(domain.points() - 3).max(axis=1) < 1.5].max() < 1e-4 * force.max()


@pytest.mark.parametrize("normal_variation", [True, False])
def test_a_particle_has_the_same_energy_and_forces_as_on_a_box(equilibrate, normal_variation):
    """The forces on its size and on its aspect ratio. `verify` checks the box's."""
    results = []
    for domain in (
        Domain("box", (5.0, 5.0), (60, 60)),
        MeshDomain(shaken_box((5.0, 5.0), (40, 40), "mixed")),
    ):
        x, y = domain.points().T
        share = domain.mesh.volumes / 25 if domain.shape == "mesh" else 1 / domain.count
        phi = layered(np.hypot(x, y), [2.0], 1.0)
        mirrors = {"left": Support((0,)), "bottom": Support((None, 0))}
        _, response = equilibrate(
            domain, SOLIDS[:2], phi, boundary=mirrors, normal_variation=normal_variation
        )
        total, drive = (phi**2).sum(axis=1, keepdims=True), response.drive.reshape(-1, 2)
        by_phi = 2 * phi / total * (drive - (phi**2 / total * drive).sum(axis=1, keepdims=True))
        if normal_variation:
            by_phi += response.force.reshape(-1, 2)
        push = share * (by_phi[:, 0] - by_phi[:, 1]) * phi.prod(axis=1)
        results.append([response.energy, push.sum(), push @ np.cos(2 * np.arctan2(y, x))])
    assert results[1] == pytest.approx(results[0], rel=0.01)


def test_a_restored_state_repeats_exactly_and_is_a_warm_start():
    domain = graded("mixed")
    r = np.linalg.norm(domain.points(), axis=1)
    before, after = (entries(domain, layered(r, [radius], 0.8)) for radius in (1.5, 1.52))
    grains = [Elasticity(*solid) for solid in SOLIDS[:2]]
    one, other, cold = (Equilibrium(domain, Mechanics(), grains, TURNS[:2], 0.8) for _ in range(3))
    one.solve(*before, None, 1e-4)
    other.restore(one.state())
    expected, restored, fresh = (body.solve(*after, None, 1e-4) for body in (one, other, cold))
    assert np.array_equal(restored.drive, expected.drive)
    assert np.array_equal(restored.force, expected.force)
    assert not np.array_equal(fresh.drive, expected.drive)
