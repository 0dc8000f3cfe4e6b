"""The points' part in a history row and in a frame."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pfpipe.solver.arrays import Floats
from pfpipe.solver.nucleation import footprints, sites
from pfpipe.solver.nucleation.points import area_of, radii
from pfpipe.solver.state import Model, State, temperature_at


class PointTotals(NamedTuple):
    """What they add to the domain's means: h (phases,), X (m,), and three energies in J/m³."""

    fractions: Floats
    x: Floats
    chemical: float
    interface: float
    elastic: float


def totals(model: Model, state: State) -> PointTotals:
    """Of the whole domain, on every rank."""
    problem, points = model.problem, state.points
    if not len(points):
        return PointTotals(np.zeros(model.phases), np.zeros(state.x.shape[2]), 0.0, 0.0, 0.0)
    volume, content, mu = points["volume"][:, 0], points["content"][:, 0], points["mu"].copy()
    kelvin, pair = temperature_at(problem, state.time), (points["phase"], points["host"])
    inside, outside = (model.chemistry.evaluate(own.astype(np.int32), mu, kelvin) for own in pair)
    gained, lost = (np.bincount(own, volume, model.phases) for own in pair)
    sums = (
        gained - lost,
        content.sum(0),
        (volume @ (inside.omega - outside.omega) + (mu * content).sum()) / problem.molar_volume,
        area_of(radii(points), problem.domain.dimension) @ points["energy"],
        volume @ points["elastic"],
    )
    return PointTotals(*(own / problem.domain.volume for own in sums))


def nucleation_columns(model: Model, state: State, h: Floats, x: Floats) -> dict[str, float]:
    """Each new phase's nuclei so far and its largest driving force, and the matrix's composition.

    `h` and `x` are by entry. The matrix is the first grain's phase.
    """
    problem, columns = model.problem, dict[str, float]()
    for name in dict.fromkeys(rule.phase for rule in problem.nucleation):
        own = state.tally[[rule.phase == name for rule in problem.nucleation]]
        columns[f"nuclei_{name}"] = own["born"].sum()
        largest = np.fmax.reduce(own["drive"]) * problem.molar_volume
        columns[f"driving_force_{name}"] = largest if np.isfinite(largest) else np.nan
    if len(state.sites):
        phase = model.constants.grain_phase
        first = (
            sites.phase_index(problem, problem.initial[0].phase) if problem.initial else phase[0]
        )
        weight = h * model.grid.share[state.layout.cell] * (phase[state.layout.grain] == first)
        *amounts, whole = model.part.ranks.sum(np.append(weight @ x, weight.sum()))
        for element, amount in zip(model.chemistry.components, amounts, strict=False):
            columns[f"matrix_{element}"] = amount / whole if whole else np.nan
    return columns


def spread_points(model: Model, state: State) -> tuple[Floats, Floats]:
    """What the points add to each cell's h (cells, phases) and X, as balls of their own size."""
    part, points, domain = model.part, state.points, model.problem.domain
    edge, phases = footprints.cell_edge(part), np.eye(model.phases)
    reach = radii(points) + edge / 2
    cells = footprints.cover(part, points["position"], reach)
    weights = ((reach[cells.ball] - cells.distance) / edge).clip(0, 1)
    whole = part.ranks.sum(np.bincount(cells.ball, weights, len(points)))
    onto = cells.matrix(weights / whole[cells.ball]).T * (domain.count / domain.volume)
    changed = points["volume"][:, :1] * (phases[points["phase"]] - phases[points["host"]])
    return onto @ changed, onto @ points["content"][:, 0]


def point_variables(model: Model, state: State) -> dict[str, xr.Variable]:
    """The list of points, with one blank at least, as a store cannot hold an empty one."""
    if not len(state.sites):
        return {}
    points = state.points
    if not len(points):
        points = np.zeros(1, points.dtype)
        for name in "volume", "position", "rotation":
            points[name] = np.nan
    listed = {
        "point_radius": (radii(points), "m", "radius of each particle that is no field"),
        "point_position": (points["position"], "m", "its centre"),
        "point_phase": (points["phase"].astype(np.int32), "1", "index of its phase"),
        "point_rotation": (points["rotation"], "1", "its rotation"),
    }
    axes = {"point_position": ("point_axis",), "point_rotation": ("domain_axis", "crystal_axis")}
    variables = {
        name: xr.Variable(
            ("point", *axes.get(name, ())),
            values,
            {"units": units, "long_name": meaning},
        )
        for name, (values, units, meaning) in listed.items()
    }
    variables["point_radius"].attrs["interface_width"] = model.wells.width
    return variables
