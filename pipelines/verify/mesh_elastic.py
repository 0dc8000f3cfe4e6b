"""Checks of the elastic fields on an unstructured mesh."""

import numpy as np
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from pfpipe.pipelines.case.load import load_case
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.verify.elastic import largest_error
from pfpipe.pipelines.verify.findings import Findings
from pfpipe.pipelines.verify.trials import CASES, Laboratory
from pfpipe.solver import analytic
from pfpipe.solver.analytic.layers import components
from pfpipe.solver.arrays import Floats
from pfpipe.solver.initial.regions import Layer
from pfpipe.solver.mechanics.equilibrium import Equilibrium
from pfpipe.solver.mechanics.frozen import entries, layered
from pfpipe.solver.mechanics.spec import Mechanics, Support
from pfpipe.solver.mesh.domain import MeshDomain
from pfpipe.solver.mesh.unstructured import UnstructuredMesh

_JITTER = 0.25  # of the local spacing, in each direction


def mesh_fields(lab: Laboratory) -> Findings:
    """The paper's case III on irregular triangles, against its closed form.

    The rings are as they start, with the equilibrium profile. Edges are a quarter of the width
    long at the interfaces, and up to a thirtieth of the radius elsewhere. Each row shows the worst
    component in the worst cell more than 1.5 widths from an interface, and its error over the
    field's largest value.
    """
    problem = build_problem(load_case(CASES["III"], {}))
    width, radius = problem.interface.width, problem.domain.size[0]
    fronts = [own.region.start for own in problem.initial if isinstance(own.region, Layer)]
    grains = [phase.elasticity for phase in problem.phases if phase.elasticity]

    def distance(r: Floats) -> Floats:
        return np.asarray(np.abs(r[:, None] - fronts).min(axis=1))

    radii = np.linspace(0, radius, 3000)
    sizes = np.clip(width / 4 + (distance(radii) - width) / 5, width / 4, radius / 30)
    domain = MeshDomain(irregular_quarter_disc(radii, sizes))
    x, y = domain.points().T
    r = np.hypot(x, y)
    mirrors = Mechanics(boundary={"left": Support((0.0,)), "bottom": Support((None, 0.0))})
    body = Equilibrium(domain, mirrors, grains, np.array([np.eye(3)] * 3), width)
    body.solve(*entries(domain, layered(r, fronts, width)), None, 1e-4)

    solids = [analytic.Solid(grain.stiffness, grain.eigenstrain) for grain in grains]
    radial, *tensors = analytic.concentric_layers(solids, [*fronts, radius], r)
    turn = Rotation.from_rotvec(np.outer(np.arctan2(y, x), [0, 0, 1])).as_matrix()
    strain, stress = (components(turn @ own @ turn.transpose(0, 2, 1)) for own in tensors)
    exact = {"displacement": radial * turn[:, :2, 0], "strain": strain, "stress": stress}
    bulk = distance(r) > 1.5 * width
    for name, field in body.fields().items():
        label = f"Case III on {domain.count} triangles: {name}"
        yield largest_error(label, field[bulk], exact[name][bulk], name, 0.01)


def irregular_quarter_disc(radii: Floats, sizes: Floats) -> UnstructuredMesh:
    """Triangles whose edges are about `sizes` long at `radii`, which run from 0 to the rim.

    The vertices are shaken at random, so no edge follows a circle. The sides are left and bottom.
    """
    random, fine = np.random.default_rng(0), np.linspace(0, radii[-1], 10_000)
    steps = np.cumsum(np.gradient(fine) / np.interp(fine, radii, sizes))
    rings = np.interp(np.linspace(steps[0], steps[-1], round(steps[-1]) + 1), steps, fine)
    points = [np.zeros((1, 2))]
    for ring in rings[1:]:
        size = np.interp(ring, radii, sizes)
        count = max(round(np.pi / 2 * ring / size), 2)
        outward, round_about = random.uniform(-_JITTER, _JITTER, (2, count + 1))
        round_about[[0, -1]] = 0.0
        r = ring + outward * size * (ring < rings[-1])
        turn = (np.arange(count + 1) + round_about) / count
        # Both as sines, so that the ends lie on the axes exactly.
        points.append(r[:, None] * np.sin(np.pi / 2 * np.column_stack([1 - turn, turn])))
    vertices = np.concatenate(points)
    corners = Delaunay(vertices / radii[-1]).simplices.astype(np.int32)
    faces = UnstructuredMesh(vertices, corners).faces.vertices
    sides = {
        name: faces[(vertices[faces, axis] == 0).all(axis=1)]
        for axis, name in enumerate(("left", "bottom"))
    }
    return UnstructuredMesh(vertices, corners, sides=sides)
