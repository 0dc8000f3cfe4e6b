"""Elastic fields on irregular meshes, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pfpipe.pipelines.verify.irregular_meshes import shaken_box
from pfpipe.solver.analytic.inclusion import eshelby_strain
from pfpipe.solver.analytic.layers import (
    coherent_force,
    components,
    cubic,
    isotropic,
    planar_layers,
)
from pfpipe.solver.errors import SetupError
from pfpipe.solver.mechanics.frozen import layered
from pfpipe.solver.mechanics.spec import Support
from pfpipe.solver.mesh.domain import BOX_SIDES, MeshDomain
from pfpipe.solver.mesh.unstructured import UnstructuredMesh

ELEMENTS = {"triangle": 2, "quadrilateral": 2, "mixed": 2, "tetrahedron": 3}
STEEL = isotropic(200e9, 0.3)


def box(element, size=(2.0, 1.0, 1.5), cells=(5, 4, 3), **options):
    d = ELEMENTS[element]
    return MeshDomain(shaken_box(size[:d], cells[:d], element, **options))


def rollers(dimension):
    return {name: Support((None,) * a + (0.0,)) for a in range(dimension) for name in BOX_SIDES[a]}


def uniform(domain):
    return np.ones((domain.count, 1))


@pytest.mark.parametrize("element", ELEMENTS)
def test_tractions_alone_give_a_uniform_stress_and_no_drift(equilibrate, element):
    """In a turned crystal of micrometres, far from the origin."""
    domain, d = box(element, warp=lambda x: 1e-6 * x + 1e-3), ELEMENTS[element]
    crystal = cubic(250e9, 150e9, 120e9, [2e-3, -1e-3, 5e-4])
    turn = Rotation.from_rotvec([0, 0, 0.4] if d == 2 else [0.3, 0.2, 0.4]).as_matrix()
    strain = 1e-3 * np.array([[1.0, 0.4, -0.2], [0.4, -0.5, 0.3], [-0.2, 0.3, 0.7]])
    strain[d:] = strain[:, d:] = 0
    stress = turn @ crystal.stress(turn.T @ strain @ turn) @ turn.T
    boundary = {
        name: Support(traction=tuple((2 * end - 1) * stress[axis, :d]))
        for axis in range(d)
        for end, name in enumerate(BOX_SIDES[axis])
    }
    body, response = equilibrate(
        domain, [crystal], uniform(domain), 1e-6, turn[None], boundary=boundary
    )
    fields = body.fields()
    rounding = 1e-8 if d == 2 else 3e-7  # a 3D tangent is held in single precision
    assert np.abs(fields["stress"] - components(stress)).max() < rounding * np.abs(stress).max()
    work = (stress * strain).sum()
    assert response.energy == pytest.approx(crystal.energy(turn.T @ strain @ turn) - work)
    u, weights = fields["displacement"], domain.mesh.volumes
    x = domain.points() - np.average(domain.points(), 0, weights)
    moment = np.einsum("c,ci,cj->ij", weights, x, u)
    assert np.abs(np.average(u, 0, weights)).max() < 1e-8 * np.abs(u).max()
    assert np.abs(moment - moment.T).max() < 1e-8 * np.abs(moment).max()


@pytest.mark.parametrize("element", ELEMENTS)
def test_held_sides_give_a_linear_displacement(equilibrate, element):
    domain, d = box(element), ELEMENTS[element]
    boundary = rollers(d) | {"right": Support((4e-3,)), "top": Support((None, -1e-3))}
    stretch = {"mean_strain": np.diag([0, 0, 5e-4])} if d == 2 else {}
    body, _ = equilibrate(domain, [STEEL], uniform(domain), boundary=boundary, **stretch)
    strain, fields = np.array([2e-3, -1e-3, 5e-4 * (d == 2)]), body.fields()
    assert fields["displacement"] == pytest.approx(domain.points() * strain[:d], abs=1e-11)
    assert np.abs(fields["stress"] - components(STEEL.stress(np.diag(strain)))).max() < 10


def test_dented_cells_and_a_stray_vertex_pass_the_patch_test(equilibrate):
    mesh = shaken_box((2.0, 2.0), (2, 2), "quadrilateral", jitter=0)
    vertices = np.vstack([[9.0, 9.0], mesh.vertices])
    vertices[5] = 0.3
    sides = {name: faces + 1 for name, faces in mesh.sides.items()}
    # A mesh's "outer" is a name like any other, and takes Cartesian components.
    sides["outer"] = sides.pop("right")
    domain = MeshDomain(UnstructuredMesh(vertices, mesh.corners + 1, sides=sides))
    boundary = {"left": Support((0.0,)), "outer": Support((2e-3,))}
    body, _ = equilibrate(domain, [STEEL], uniform(domain), boundary=boundary)
    assert body.fields()["stress"][:, 0] == pytest.approx(200e6 / (1 - 0.3**2))


def kirsch_error(equilibrate, element, count):
    """The root mean square and the largest error in the stress, over the remote one."""

    def ring(x):
        x[(x[:, 0] == 1) & (abs(x[:, 1] - 0.5) < 0.5 / count), 1] = 0.5  # the far corner
        r, angle = 200.0 ** x[:, 0], np.pi / 2 * x[:, 1]
        reach = (1 / np.maximum(np.cos(angle), np.sin(angle))) ** x[:, 0]  # to end as a square
        return (r * reach * [np.cos(angle), np.sin(angle)]).T

    mesh = shaken_box((1.0, 1.0), (3 * count, count), element, warp=ring)
    far = mesh.sides["right"]
    middle = mesh.vertices[far].mean(axis=1)
    mesh = replace(mesh, sides=mesh.sides | {"right": far[middle[:, 0] > middle[:, 1]]})
    boundary = {
        "bottom": Support((None, 0.0)),
        "top": Support((0.0,)),
        "right": Support(traction=(1e8,)),
    }
    domain = MeshDomain(mesh)
    body, _ = equilibrate(domain, [STEEL], uniform(domain), boundary=boundary)
    x, y = domain.points().T
    a, t = 1 / (x**2 + y**2), np.arctan2(y, x)
    xx = 1 - a * (1.5 * np.cos(2 * t) + np.cos(4 * t)) + 1.5 * a**2 * np.cos(4 * t)
    yy = -a * (0.5 * np.cos(2 * t) - np.cos(4 * t)) - 1.5 * a**2 * np.cos(4 * t)
    xy = -a * (0.5 * np.sin(2 * t) + np.sin(4 * t)) + 1.5 * a**2 * np.sin(4 * t)
    error = (body.fields()["stress"][:, [0, 1, 5]] / 1e8 - np.array([xx, yy, xy]).T)[a > 1 / 9]
    return np.sqrt(np.mean(error**2)), np.abs(error).max()


@pytest.mark.parametrize(("element", "order"), [("triangle", 1.8), ("mixed", 1.5)])
def test_the_stress_at_a_hole_converges_to_kirschs(equilibrate, element, order):
    """A skewed quadrilateral's mean stress belongs to its centroid, a little off its centre."""
    (coarse, _), (fine, worst) = (kirsch_error(equilibrate, element, n) for n in (12, 24))
    assert worst < 0.03  # 1% of the peak
    assert np.log2(coarse / fine) > order


@pytest.mark.parametrize(("element", "scatter"), [("mixed", 0.01), ("tetrahedron", 0.15)])
def test_a_laminate_has_no_excess_energy_and_the_sharp_drive(equilibrate, element, scatter):
    domain = box(element, (5.0, 1.0, 1.0), (30, 6, 6))
    solids = [STEEL, isotropic(400e9, 0.25, [-0.003, -0.003, 0])]
    phi, boundary = layered(domain.points()[:, 0], [2.45], 1.0), rollers(domain.dimension)
    rank_one, voigt = (
        equilibrate(domain, solids, phi, scheme=scheme, boundary=boundary)[1]
        for scheme in ("rank-one", "voigt-taylor")
    )
    strain = planar_layers(solids, [0, 2.45, 5], [0, 5]).strain
    sharp = (2.45 * solids[0].energy(strain[0]) + 2.55 * solids[1].energy(strain[1])) / 5
    assert abs(rank_one.energy - sharp) < 0.02 * (voigt.energy - sharp)
    force = coherent_force(solids[0], strain[0], solids[1], [1, 0, 0])
    error = -np.diff(rank_one.drive.reshape(-1, 2))[:, 0] / force - 1
    weights = phi.prod(axis=1) ** 2 * domain.mesh.volumes
    assert abs(np.average(error, weights=weights)) < 0.005
    assert np.average(error**2, weights=weights) < scatter**2


def test_the_mean_stress_in_a_sphere_of_graded_tetrahedra_is_eshelbys(equilibrate):
    domain = box("tetrahedron", (1.0,) * 3, (16,) * 3, warp=lambda x: 1.9 * x + 6 * x**8)
    particle = isotropic(400e9, 0.3, [-0.003, -0.001, -0.002])
    r = np.linalg.norm(domain.points(), axis=1)
    boundary = {
        name: support for name, support in rollers(3).items() if name in np.array(BOX_SIDES)[:, 0]
    }
    body, _ = equilibrate(
        domain, [particle, STEEL], layered(r, [1.0], 0.35), 0.35, tolerance=1e-4, boundary=boundary
    )
    exact = components(particle.stress(eshelby_strain(STEEL, particle, 3)))
    stress = np.average(body.fields()["stress"][r < 0.6], 0, domain.mesh.volumes[r < 0.6])
    assert np.abs(stress - exact).max() < 0.03 * np.abs(exact).max()


@pytest.mark.parametrize(
    ("mechanics", "message"),
    [
        ({"boundary": {"hole": Support((0,))}}, "hole: the domain has no such side.*left, right"),
        ({"boundary": {"right": Support(traction=(1e6,))}}, "right.traction.*unbalanced"),
        (
            {"boundary": {"left": Support((), (0, -1e6)), "right": Support((), (0, 1e6))}},
            "unbalanced",
        ),
        ({"boundary": {"left": Support((0, 0)), "top": Support((1e-3,))}}, "left and .*top contra"),
        ({"boundary": {"outer": Support(radial_strain=1e-3)}}, "outer.radial_strain is for"),
        ({"boundary": {"seam": Support((0,))}}, "seam: this group is not on the mesh's boundary"),
        ({"mean_strain": np.diag([1e-3, 0, 0])}, "mean_strain.*only its zz.*A mesh has none"),
        ({"mean_stress": np.zeros((3, 3))}, "mean_stress.*A mesh has none"),
    ],
)
def test_bad_loads_on_a_mesh_are_refused(equilibrate, mechanics, message):
    mesh = box("triangle").mesh
    inner = mesh.faces.vertices[mesh.faces.cells[:, 1] >= 0][:2]
    domain = MeshDomain(
        replace(mesh, sides=mesh.sides | {"outer": mesh.sides["top"], "seam": inner})
    )
    with pytest.raises(SetupError, match=message):
        equilibrate(domain, [STEEL], uniform(domain), **mechanics)


def test_tetrahedra_take_no_mean_strain(equilibrate):
    domain = box("tetrahedron")
    with pytest.raises(SetupError, match=r"mean_strain.*takes none"):
        equilibrate(domain, [STEEL], uniform(domain), mean_strain=np.diag([0, 0, 1e-3]))


def test_a_mesh_that_is_hinged_at_a_vertex_is_refused(equilibrate):
    vertices = np.array([[0.0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    domain = MeshDomain(UnstructuredMesh(vertices, np.array([[0, 1, 2], [0, 3, 4]], np.int32)))
    with pytest.raises(SetupError, match="in 2 pieces"):
        equilibrate(domain, [STEEL], uniform(domain))
