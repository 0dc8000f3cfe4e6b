"""The cells in which a phase's own state can be judged."""

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.state import Model, State

_BULK = 0.9  # φ; an interface reads both phases' extensions by design


def bulk_states(model: Model, state: State) -> tuple[Ints, Ints, Floats]:
    """This rank's cells that one grain fills, with its phase and the potentials that it feels."""
    layout = state.layout
    filling = np.flatnonzero((state.phi[:, 0] > _BULK) & model.part.owned[layout.cell])
    cells, phase = layout.cell[filling], model.constants.grain_phase[layout.grain[filling]]
    return cells, phase, state.mu[0][cells] - (state.shift[filling] if state.shift.size else 0)
