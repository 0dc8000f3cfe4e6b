"""An interface that has spread into a mixture of phases, as the paper's does above 6σ/width."""

from math import ceil

import numpy as np

from pfpipe.solver.arrays import Flags
from pfpipe.solver.errors import ConvergenceError
from pfpipe.solver.mesh.field_layout import ABSENT
from pfpipe.solver.monitors.advice import narrowing
from pfpipe.solver.physics import interpolation
from pfpipe.solver.problem import liquids
from pfpipe.solver.state import Model, State

_FLAT = 0.25  # of the slope that a field would have in a resting interface
_MIXED = 0.05, 0.6  # the fields that count
_FADING = 0.99  # of a field, after a step. With less it is the last of a layer, which spreads


def check_interfaces(model: Model, state: State) -> bool:
    """Raise ConvergenceError if a field is flat and mixed over a whole width.

    A vanishing particle, a film and a closing gap are flat only along their middle. Two solids of a
    casting may mix, as a eutectic does that is finer than the width. Returns whether they have.
    """
    domain, width, part = model.problem.domain, model.problem.interface.width, model.part
    phi, layout = state.phi[:, 0], state.layout
    lasting = phi > _FADING * state.phi[:, :2][:, -1]
    entries = np.flatnonzero((phi > _MIXED[0]) & (phi < _MIXED[1]) & lasting)
    across, own = layout.across[entries], phi[entries]
    rise = np.abs(np.where(across == ABSENT, 0, phi[across]) - own[:, None]).max(1)
    flat = np.zeros(len(phi) + 1)  # ABSENT finds the last
    sizes = domain.cell_sizes(layout.cell[entries])
    flat[entries] = rise < _FLAT * 4 * own * (1 - own) * sizes / width
    typical = np.median(sizes) if len(sizes) else domain.cell_size
    for _ in range(ceil(width / typical / 2 - 1e-9)):
        part.refresh_entries(layout.start, flat[:-1])
        if not part.ranks.any(flat.any()):
            return False
        flat[entries] *= flat[across].min(1)
    cells = layout.cell[flat[:-1] > 0]
    cells = cells[part.owned[cells]]
    torn = cells[~_eutectic(model, state)[cells]]
    first = part.ranks.min(part.numbers(torn).min(initial=domain.count))
    if first < domain.count:
        raise ConvergenceError(
            f"At t = {state.time:.4g} s, near ({domain.place(first)}) m, an interface has spread "
            f"into a mixture of phases, so the result would be wrong. {_cure(model)}"
        )
    return part.ranks.any(len(cells))


def _eutectic(model: Model, state: State) -> Flags:
    """The cells that hold two solids, in a plane or a space with a melt among its phases."""
    layout, molten = state.layout, liquids(model.problem)
    if model.problem.domain.dimension == 1 or not molten.any():
        return np.zeros(model.part.count, bool)
    phase = model.constants.grain_phase[layout.grain]
    fields = interpolation.by_phase(layout, phase, state.phi[:, 0].copy(), model.phases)
    return np.asarray((fields[:, ~molten] > _MIXED[0]).sum(1) > 1)


def _cure(model: Model) -> str:
    if model.problem.interface.adaptive:
        return (
            "If the phase ahead is supersaturated, the real front breaks up into a zone of both, "
            f"which takes two dimensions. Otherwise, {narrowing(model)}."
        )
    return "It is too wide for this driving force: halve interface.width until it holds."
