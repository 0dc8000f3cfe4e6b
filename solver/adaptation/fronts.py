"""Where the interfaces are along a line or a radius."""

from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.mesh.field_layout import ABSENT, FieldLayout
from pfpipe.solver.physics import interpolation

_TRACE = 1e-12  # keeps ln φ finite where a field is absent


class Fronts(NamedTuple):
    """Each interface's position (m) and speed along the axis, and the entries that lead beside it.

    `entries` is (2, interfaces): the grain below in the cell below, and likewise above.
    """

    position: Floats
    speed: Floats
    entries: Ints


def find_fronts(
    domain: Domain, neighbour: Ints, layout: FieldLayout, phi: Floats, times: Floats
) -> Fronts:
    """From fields (entries, instants). The logarithm of a pair's ratio is linear in space."""
    leading, above = interpolation.dominant(layout, phi[:, 0].copy()), neighbour[:, 1]
    grain = layout.grain.take(leading)
    cells = (grain != grain.take(above)).nonzero()[0]
    low, high = leading[cells], leading[above[cells]]
    entries = np.array([low, layout.across[high, 0], layout.across[low, 1], high])
    log_phi = np.log(phi.take(entries, 0)[..., :2] * (entries != ABSENT)[..., None] + _TRACE)
    behind, ahead = log_phi[::2] - log_phi[1::2]
    apart = (domain.cell_sizes(cells) + domain.cell_sizes(above[cells])) / 2
    slope = np.maximum(behind - ahead, _TRACE)[:, 0] / apart
    position = domain.centres(0)[cells] + behind[:, 0] / slope
    speed = np.zeros(len(cells))
    if len(times) > 1:
        speed = (behind + ahead) @ [0.5, -0.5] / slope / (times[0] - times[1])
    return Fronts(position, speed, entries[::3].copy())
