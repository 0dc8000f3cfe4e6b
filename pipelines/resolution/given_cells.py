"""The width that suits cells or a mesh that are settled already."""

from dataclasses import replace

import numpy as np

from pfpipe.pipelines.case.complete import CELLS_PER_WIDTH
from pfpipe.solver.initial.microstructure import paint
from pfpipe.solver.initial.regions import Image, Particles, Voronoi
from pfpipe.solver.mesh.domain import MeshDomain
from pfpipe.solver.mesh.unstructured import NONE
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.problem import Problem, layer_axis


def width_on_cells(problem: Problem, painted: bool = True) -> float:
    """Six of the cells that interfaces must cross. Unless all is `painted`, they may be any."""
    domain = problem.domain
    if isinstance(domain, MeshDomain):
        steps = _steps_on_mesh(problem, domain, painted)
        return CELLS_PER_WIDTH * float(max(np.quantile(steps, 0.95), steps.max() / 2))
    spacing = np.array(domain.spacing)
    if domain.shape == "quarter-disc":
        spacing[1] *= domain.size[0]
    axis = layer_axis(problem)
    return CELLS_PER_WIDTH * float(spacing.max() if axis is None else spacing[axis])


def _steps_on_mesh(problem: Problem, domain: MeshDomain, painted: bool) -> np.ndarray:
    """The distances between the centres on either side of an interface, along its normal."""
    mesh = domain.mesh
    pairs = mesh.faces.cells[mesh.faces.cells[:, 1] != NONE].T
    steps = np.linalg.norm(np.subtract(*mesh.centres[pairs]), axis=1)
    scattered = any(
        isinstance(coat.region, Particles | Voronoi | Image) for coat in problem.initial
    )
    if scattered or not painted:
        return steps
    thin = replace(problem, interface=replace(problem.interface, width=float(steps.min())))
    structure = paint(thin, Part(domain), None)
    crossed = np.not_equal(*structure.grain[pairs])
    # A flat cell that lies along an interface is as good as its thickness.
    return np.minimum(steps, structure.depth[pairs].sum(0))[crossed] if crossed.any() else steps
