"""A state as labelled fields."""

from typing import Any

import numpy as np

from pfpipe.precompute.table.labelled import Labelled, Variable
from pfpipe.solver.arrays import Floats
from pfpipe.solver.mechanics.equilibrium import Equilibrium
from pfpipe.solver.mesh.domain import MeshDomain
from pfpipe.solver.mesh.unstructured import UnstructuredMesh
from pfpipe.solver.nucleation.frames import point_variables, spread_points
from pfpipe.solver.parallel.decomposition import Block
from pfpipe.solver.physics import interpolation
from pfpipe.solver.problem import Problem, liquids
from pfpipe.solver.state import Model, State


def build_frame(model: Model, state: State, equilibrium: Equilibrium | None) -> Labelled:
    """The present fields in the part's own cells. `equilibrium` must be solved for this state."""
    domain, constants, layout = model.problem.domain, model.constants, state.layout
    space, coordinates = _space(model.part)
    shape = (domain.count,) if space == ("cell",) else tuple(map(len, model.part.box))

    def variable(values: Any, label: str | None, units: str, name: str) -> Variable:
        attributes = {"units": units, "long_name": name}
        own = model.part.inside(values).reshape(*shape, *values.shape[1:])
        if label is None:
            return Variable(space, own, attributes)
        return Variable((label, *space), np.moveaxis(own, -1, 0), attributes)

    phi, phase = np.ascontiguousarray(state.phi[:, 0]), constants.grain_phase[layout.grain]
    squares = interpolation.by_phase(layout, phase, phi**2, model.phases)
    leading, h, x = (
        interpolation.dominant(layout, phi),
        squares / squares.sum(1)[:, None],
        state.x[0],
    )
    if len(state.points):
        in_points, held = spread_points(model.part, state.points, model.phases)
        h, x = (h + in_points).clip(0), x + held
        h /= h.sum(1)[:, None]  # where points overlap
    components = list(model.chemistry.components)
    variables = {
        "phi": variable(
            np.sqrt(squares), "phase", "1", "phase field (root sum of squares over grains)"
        ),
        "phase_fraction": variable(h, "phase", "1", "phase fraction h"),
        "mole_fraction": variable(
            np.column_stack([x, 1 - x.sum(1)]), "component", "1", "mole fraction"
        ),
        "diffusion_potential": variable(
            np.column_stack([state.mu[0], np.zeros(len(x))]),
            "component",
            "J/mol",
            f"chemical potential less that of {components[-1]}",
        ),
        "grain": variable(layout.grain[leading], None, "1", "the grain with the largest field"),
        "grain_phi": variable(phi[leading], None, "1", "that grain's field"),
        "grain_phase": Variable(
            "grains",
            constants.grain_phase,
            {"units": "1", "long_name": "index of each grain's phase"},
        ),
        "grain_rotation": Variable(
            ("grains", "domain_axis", "crystal_axis"),
            constants.grain_rotation,
            {"units": "1", "long_name": "rotation of each grain"},
        ),
    }
    variables["grain"].attrs |= {
        "domain_shape": domain.shape,
        "domain_size": [float(length) for length in domain.size],
        "domain_cells": [int(count) for count in domain.cells],
        "domain_periodic": [int(axis) for axis in domain.periodic],
    }
    if model.temperatures.varies:
        kelvin = model.temperature_in(slice(None), state.time)
        variables["temperature"] = variable(kelvin, None, "K", "temperature")
    if window := model.problem.window:
        moved = {
            "units": "m",
            "long_name": f"how far the window has gone along {space[window.axis]}",
        }
        variables["window_offset"] = Variable((), model.temperatures.corner[window.axis], moved)
    if len(constants.open_layers) or (domain.dimension == 1 and _is_casting(model.problem)):
        marks = np.isin(np.arange(model.phases), constants.open_layers).astype(np.int32)
        meaning = {"units": "1", "long_name": "1 for a eutectic's solid that lets solute through"}
        variables["open_layer"] = Variable("phase", marks, meaning)
    if len(state.sites):
        variables |= point_variables(state.points, model.wells.width)
    if isinstance(domain, MeshDomain):
        variables |= _mesh_variables(domain.mesh)
    labels = {"phase": [own.name for own in model.problem.phases], "component": components}
    if equilibrium is not None:
        fields = equilibrium.fields()
        variables |= {
            "displacement": variable(fields["displacement"], "axis", "m", "displacement"),
            "strain": variable(fields["strain"], "tensor", "1", "total strain"),
            "stress": variable(fields["stress"], "tensor", "Pa", "stress"),
        }
        labels |= {
            "axis": list(equilibrium.axis_labels),
            "tensor": list(equilibrium.tensor_labels),
        }
    coordinates |= {name: Variable(name, names) for name, names in labels.items()}
    return Labelled(variables, coordinates)


def _is_casting(problem: Problem) -> bool:
    return bool(problem.nucleation and liquids(problem).any())


def _mesh_variables(mesh: UnstructuredMesh) -> dict[str, Variable]:
    listed: dict[str, Any] = {
        "mesh_vertices": (("vertex", "mesh_axis"), mesh.vertices, "m", "vertices of the mesh"),
        "mesh_corners": (("cell", "corner"), mesh.corners, "1", "each cell's vertices, or -1"),
        "cell_volume": (("cell",), mesh.volumes, f"m^{mesh.dimension}", "volume of each cell"),
    }
    return {
        name: Variable(dimensions, values, {"units": units, "long_name": meaning})
        for name, (dimensions, values, units, meaning) in listed.items()
    }


def _space(part: Block) -> tuple[tuple[str, ...], dict[str, Any]]:
    domain = part.domain

    def length(dimension: str, values: Floats, name: str) -> Variable:
        return Variable(dimension, values, {"units": "m", "long_name": name})

    if domain.shape in ("quarter-disc", "mesh"):
        points = zip("xyz", domain.points().T, strict=False)
        return ("cell",), {name: length("cell", values, name) for name, values in points}
    names = tuple("xyz"[: domain.dimension]) if domain.shape == "box" else ("r",)
    return names, {
        name: length(name, domain.centres(axis)[part.box[axis]], name)
        for axis, name in enumerate(names)
    }
