"""Checks of the elastic fields on an unstructured mesh."""

import numpy as np
from scipy.spatial.transform import Rotation

from pfpipe.pipelines.case.load import load_case
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.verify.elastic import largest_error
from pfpipe.pipelines.verify.findings import Findings
from pfpipe.pipelines.verify.irregular_meshes import irregular_quarter_disc
from pfpipe.pipelines.verify.trials import CASES, Laboratory
from pfpipe.solver import analytic
from pfpipe.solver.analytic.layers import components
from pfpipe.solver.arrays import Floats
from pfpipe.solver.initial.regions import Layer
from pfpipe.solver.mechanics.equilibrium import Equilibrium
from pfpipe.solver.mechanics.frozen import entries, layered
from pfpipe.solver.mechanics.spec import Mechanics, Support
from pfpipe.solver.mesh.domain import MeshDomain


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
