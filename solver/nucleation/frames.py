"""The points in a frame, and from an earlier run's frame."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pfpipe.precompute.table.labelled import Variable
from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import SetupError
from pfpipe.solver.nucleation import footprints
from pfpipe.solver.nucleation.points import Points, no_points, radii, volume_of
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.problem import Problem

if TYPE_CHECKING:
    import xarray as xr

# Each variable's field, further dimensions, units and meaning.
_COPIED = {
    "point_position": ("position", ("point_axis",), "m", "its centre"),
    "point_rotation": ("rotation", ("domain_axis", "crystal_axis"), "1", "its rotation"),
    "point_energy": ("energy", (), "J/m^2", "interfacial energy of its sphere"),
    "point_phase": ("phase", (), "1", "index of its phase"),
    "point_host": ("host", (), "1", "index of the phase that it lies in"),
    "point_variant": ("variant", (), "1", "which of the grains of its rotation it would join"),
}


def spread_points(part: Part, points: Points, phases: int) -> tuple[Floats, Floats]:
    """What the points add to each cell's h (cells, phases) and X, as balls of their own size."""
    reach = np.round(radii(points) / footprints.cell_edge(part) + 0.5, 9)
    onto = footprints.round_weights(part, points["position"], reach).T
    onto, unit = onto * (part.domain.count / part.domain.volume), np.eye(phases)
    changed = points["volume"][:, :1] * (unit[points["phase"]] - unit[points["host"]])
    return onto @ changed, onto @ points["content"][:, 0]


def point_variables(points: Points, width: float) -> dict[str, Variable]:
    """Their list, with one blank at least, as a store cannot hold an empty one."""
    if not len(points):
        points = np.zeros(1, points.dtype)
        for name in "volume", "position", "rotation", "energy":
            points[name] = np.nan

    def variable(values: Floats, more: tuple[str, ...], units: str, meaning: str) -> Variable:
        return Variable(("point", *more), values, {"units": units, "long_name": meaning})

    excess = points["content"][:, 0] / points["volume"][:, :1]
    whole = np.column_stack([excess, -excess.sum(1)])
    variables = {
        "point_radius": variable(
            radii(points), (), "m", "radius of each particle that is no field"
        ),
        "point_excess": variable(whole, ("component",), "1", "its mole fractions less its host's"),
    }
    variables["point_radius"].attrs["interface_width"] = width
    for name, (own, more, units, meaning) in _COPIED.items():
        variables[name] = variable(points[own], more, units, meaning)
    return variables


def earlier_points(problem: Problem, frame: xr.Dataset | None) -> Points:
    """Those that a frame lists, with neither their potentials nor their law of growth."""
    if frame is None or "point_radius" not in frame:
        return no_points(0, problem.domain.dimension, 0)
    listed = frame[["point_radius", "point_excess", *_COPIED]].load()
    listed = listed.isel(point=np.flatnonzero(listed["point_radius"] > 0))
    excess, dimension = listed["point_excess"].to_numpy()[:, :-1], listed.sizes["point_axis"]
    points = no_points(len(excess), dimension, excess.shape[1])
    for name, (own, *_) in _COPIED.items():
        points[own] = listed[name].to_numpy()
    theirs = frame["phase"].to_numpy()
    if lacking := set(theirs[points["phase"]]) - {rule.phase for rule in problem.nucleation}:
        raise SetupError(
            f"initial[0].run: that frame has particles of {min(lacking)} that are smaller than its "
            f"mesh, which only a run with nucleation keeps. Add [[nucleation]] with "
            f'phase = "{min(lacking)}".'
        )
    names = [phase.name for phase in problem.phases]
    ours = np.array([names.index(name) if name in names else -1 for name in theirs])
    points["phase"], points["host"] = ours[points["phase"]], ours[points["host"]]
    points["volume"] = volume_of(listed["point_radius"].to_numpy(), dimension)[:, None]
    points["content"] = points["volume"][:, :, None] * excess[:, None]
    return points
