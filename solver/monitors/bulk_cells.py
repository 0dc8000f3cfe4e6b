"""The cells in which a phase's own state can be judged."""

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.state import Model, State

_BULK = 0.9  # φ; an interface reads both phases' extensions by design
_CORE = 0.25


def bulk_states(model: Model, state: State) -> tuple[Ints, Ints, Floats]:
    """This rank's cells that one grain fills, with its phase and the potentials that it feels."""
    return _states(model, state, state.phi[:, 0] > _BULK)


def interface_states(model: Model, state: State) -> tuple[Ints, Ints, Floats]:
    """The same for each grain in the cores of the interfaces."""
    return _states(model, state, np.abs(state.phi[:, 0] - 0.5) < _CORE)


def _states(model: Model, state: State, wanted: Flags) -> tuple[Ints, Ints, Floats]:
    layout = state.layout
    entries = np.flatnonzero(wanted & model.part.owned[layout.cell])
    cells, phase = layout.cell[entries], model.constants.grain_phase[layout.grain[entries]]
    return cells, phase, state.mu[0][cells] - (state.shift[entries] if state.shift.size else 0)
