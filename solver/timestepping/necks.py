"""A restraint on the fields where two interfaces meet, as in a neck or a closing gap.

    force = k (1 − |∇φ|²/(s |∇φ|²_rest))² (φ − φ̂),    where the bracket is positive

φ̂ is the steady course, so it is of second order in the step. There the wells curve downwards and
no gradient holds the fields, so a long step has no solution nearby and the whole box would wait.
"""

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import kernel
from pfpipe.solver.mesh.field_layout import ABSENT, FieldLayout
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.state import Model

_STIFFNESS = 1.0  # k, in m
_FLAT = 0.5  # s
_MIXED = 0.9  # the leading field, above which the wells curve upwards


def neck_restraint(model: Model, layout: FieldLayout, course: Floats) -> Floats:
    """The factor on φ − φ̂ in each cell, J/m³."""
    result = np.zeros(model.part.count)
    spread(_flatness, len(result), model.grid, layout, model.wells.width, course, result)
    model.part.refresh(result)
    return result * (_STIFFNESS * model.wells.barrier)


@kernel
def _flatness(
    first: int, stop: int, grid: Grid, layout: FieldLayout, width: float, phi: Floats, flat: Floats
) -> None:
    start, across, distance = layout.start, layout.across, grid.distance
    for c in range(first, stop):
        leading = start[c]
        for e in range(start[c] + 1, start[c + 1]):
            if phi[e] > phi[leading]:
                leading = e
        if phi[leading] > _MIXED:
            continue
        squared = resting = 0.0
        for e in range(start[c], start[c + 1]):
            resting += (4 * phi[e] * (1 - phi[e]) / width) ** 2
            for axis in range(distance.shape[1]):
                below, above = across[e, 2 * axis], across[e, 2 * axis + 1]
                rise = (above != ABSENT) * phi[above] - (below != ABSENT) * phi[below]
                squared += (rise / (2 * distance[c, axis])) ** 2
        flat[c] = max(1 - squared / (_FLAT * resting + 1e-100), 0.0) ** 2
