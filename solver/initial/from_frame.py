"""An earlier run's frame, of which each rank reads only its own cells."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel.decomposition import Part

if TYPE_CHECKING:
    import xarray as xr

NOT_THIS_DOMAIN = (
    "initial[0].run: that run has {} cells, on a domain that is not this case's. Copy its [domain] "
    "section."
)


def on_cells(frame: xr.Dataset, domain: Domain) -> xr.Dataset:
    """The frame of a box with each cell split in two along every axis, if the domain's are so.

    An odd number of cells has room for only one half of the last.
    """
    names = [str(name) for name in frame["grain"].dims]
    halved = tuple((count + 1) // 2 for count in domain.cells)
    if domain.shape != "box" or domain.dimension == 1 or frame["grain"].shape != halved:
        return frame
    if not np.allclose([frame[name][0] + frame[name][-1] for name in names], domain.size, atol=0):
        return frame
    frame = frame.isel(
        {name: np.arange(n) // 2 for name, n in zip(names, domain.cells, strict=True)}
    )
    return frame.assign_coords({name: domain.centres(axis) for axis, name in enumerate(names)})


def read_cells(frame: xr.Dataset, name: str, part: Part) -> np.ndarray:
    """A variable as (cells,) or (cells, labels). The ghosts' values come from their owners."""
    space = frame["grain"].dims
    variable = frame[name].variable
    if part.ranks.size > 1:
        box = (slice(span.start, span.stop) for span in part.box)
        variable = variable.isel(dict(zip(space, box, strict=True)))
    own = variable.compute().transpose(*space, ...).to_numpy()
    values = np.empty((part.count, *own.shape[len(space) :]), own.dtype)
    inside = part.inside(values)
    inside[...] = own.reshape(inside.shape)
    part.refresh(values)
    return values
