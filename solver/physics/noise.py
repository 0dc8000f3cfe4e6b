"""Seeded noise, which starts side branches: the fields' friction varies from place to place.

    1/L_φ → (1 + A ξ)/L_φ

ξ is drawn between −1 and 1 at points a width apart, and is multilinear between them. It stays where
it is, so steps need not follow it, and a tip feels it as noise in time. It pins no interface,
changes no equilibrium, and the free energy still falls.
"""

from itertools import product

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.nucleation.draws import uniform
from pfpipe.solver.state import Model


def roughened(model: Model, layout: FieldLayout, relaxation: Floats) -> Floats:
    """The Allen-Cahn mobility (cells,) with the problem's noise, if it has any."""
    noise = model.problem.interface.noise
    if noise is None:
        return relaxation
    cells = np.flatnonzero(np.diff(layout.start) > 1)
    places = (model.part.points()[cells] + model.temperatures.corner) / model.wells.width
    below, beyond = np.divmod(places, 1)
    friction = np.ones(len(relaxation))
    for corner in product((0, 1), repeat=places.shape[1]):
        draw = 2 * uniform(noise.seed, *(below + corner).astype(np.int64).T) - 1
        friction[cells] += noise.amplitude * draw * np.where(corner, beyond, 1 - beyond).prod(1)
    return np.asarray(relaxation / friction)
