"""The line through a mesh along which profiles are taken."""

from itertools import product

import numpy as np
import xarray as xr

from pfpipe.pipelines.meshes.locate import cells_at
from pfpipe.pipelines.meshes.stored import MESH_VARIABLES, stored_mesh
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.mesh.unstructured import NONE, UnstructuredMesh

# Places across the box round the mesh, best first. An edge is often a plane of symmetry.
_PLACES = (0.5, 1e-6, 1 - 1e-6, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875)
_TRIAL_POINTS, _MOST_POINTS = 400, 100_000


def mesh_profile(fields: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The cells on a line along an axis, by their centres, and the name of that axis.

    The coordinate `stretch` rises wherever the line crosses a hole. The attributes give the line's
    `ends` along its axis, and the other coordinates that it runs `through`.
    """
    mesh = stored_mesh(fields)
    axis, start = _telling_line(mesh, fields)
    ends = float(mesh.vertices[:, axis].min()), float(mesh.vertices[:, axis].max())
    finest = mesh.volumes.min() ** (1 / mesh.dimension)
    count = int(np.clip(8 * (ends[1] - ends[0]) / finest, _TRIAL_POINTS, _MOST_POINTS))
    met = cells_at(mesh, _points(mesh, axis, start, count))
    cells, first = np.unique(met[met != NONE], return_index=True)
    stretch = np.cumsum(met == NONE)[met != NONE][first]
    order = np.lexsort((mesh.centres[cells, axis], stretch))
    name, through = "xyz"[axis], dict(zip("xyz", start.tolist(), strict=False))
    del through[name]
    line = fields.drop_vars(MESH_VARIABLES).isel(cell=cells[order])
    line = line.assign_coords(stretch=("cell", stretch[order])).swap_dims(cell=name)
    return line.assign_attrs(ends=ends, through=through), name


def _telling_line(mesh: UnstructuredMesh, fields: xr.Dataset) -> tuple[int, Floats]:
    """The axis and a point of the first line to cross the most grains at the start.

    With one grain, it is the first to see most of the last frame's range of composition.
    """
    low, size = mesh.vertices.min(0), np.ptp(mesh.vertices, axis=0)
    places = sorted(product(range(len(_PLACES)), repeat=mesh.dimension - 1), key=max)
    lines = [
        (axis, low + size * np.insert(np.take(_PLACES, place), axis, 0))
        for place in places
        for axis in range(mesh.dimension)
    ]
    met = cells_at(mesh, np.array([_points(mesh, *line, _TRIAL_POINTS) for line in lines]))
    grain = fields["grain"].isel(time=0).to_numpy()
    x = fields["mole_fraction"].isel(time=-1).transpose("cell", ...).to_numpy()
    has_grains, whole = np.ptp(grain) > 0, max(np.ptp(x, axis=0).max(), 1e-9)

    def worth(cells: Ints) -> float:
        if not len(cells):
            return -1
        if has_grains:
            return len(np.unique(grain[cells]))
        return round(4 * np.ptp(x[cells], axis=0).max() / whole)

    return lines[int(np.argmax([worth(cells[cells != NONE]) for cells in met]))]


def _points(mesh: UnstructuredMesh, axis: int, start: Floats, count: int) -> Floats:
    points = np.tile(start, (count, 1))
    points[:, axis] += np.ptp(mesh.vertices[:, axis]) * (np.arange(count) + 0.5) / count
    return points
