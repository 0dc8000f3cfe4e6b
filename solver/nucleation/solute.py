"""Solute that an event takes from the cells or gives them, between two steps.

    δX_c = χ_c λ,    Σ V_c δX_c = the amount

Every cell of a ball round the event moves by the same λ in its potentials, and the ball is large
enough for that to be slight. A nucleus of a dilute alloy thus gathers its atoms from far around.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pfpipe.precompute.table.solving import newton_step
from pfpipe.solver.arrays import Floats
from pfpipe.solver.deferred import csr_array
from pfpipe.solver.errors import ConvergenceError
from pfpipe.solver.initial.geometry import ball_volume
from pfpipe.solver.nucleation.footprints import cover
from pfpipe.solver.physics import interpolation
from pfpipe.solver.physics.chemomechanics import Chemomechanics
from pfpipe.solver.state import Model, State, temperature_at
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT

_SLIGHT = 0.1  # in RT: the most that λ is, unless the ball is the whole domain
_DRAINED = 0.9  # of what a cell has of some element
_MOST_TRIES = 40


def deposit(
    model: Model,
    coupling: Chemomechanics,
    state: State,
    balls: tuple[Floats, Floats],
    amounts: Floats,
    sensitivity: Floats | None = None,
) -> State:
    """The state with `amounts` (events, instants, m) added, in shares of the domain's atoms.

    `balls` are the events' positions and least radii. Each λ also keeps its product with its
    `sensitivity` (events, m) below one.
    """
    if not len(amounts):
        return state
    part, layout, domain = model.part, state.layout, model.problem.domain
    kelvin, (position, reach) = temperature_at(model.problem, state.time), balls
    phase = model.constants.grain_phase[layout.grain]
    thermal = GAS_CONSTANT * model.typical_temperature(state.time)
    h, m = interpolation.fractions(layout, state.phi[:, 0].copy()), amounts.shape[2]

    def mixed(mu: Floats) -> list[Floats]:
        own = coupling.read(layout, phase, mu, state.shift, kelvin)[1]
        return [interpolation.mixture(layout, h, values) for values in (own.x, own.chi)]

    x, chi = mixed(state.mu[0])
    widest = domain.size[0]
    if domain.dimension > 1:
        widest = (domain.volume / ball_volume(domain.dimension)) ** (1 / domain.dimension)
    for _ in range(_MOST_TRIES):
        inside = _balls(model, position, reach := np.minimum(reach, widest))
        size = part.ranks.sum(inside @ model.grid.share)
        capacity = part.ranks.sum(inside @ (model.grid.share[:, None] * chi.reshape(len(chi), -1)))
        capacity = capacity.reshape(-1, 1, m, m) / size[:, None, None, None]
        added = amounts / size[:, None, None]
        shift = newton_step(capacity, added, 1e-14 / thermal)
        excess = np.abs(shift[:, 0]).max(1) / (_SLIGHT * thermal)
        if sensitivity is not None:
            excess = np.maximum(excess, np.abs((shift[:, 0] * sensitivity).sum(1)))
        if not (cramped := (excess > 1) & (reach < widest)).any():
            break
        reach = reach * np.where(cramped, 1.2 * excess.clip(1, 1e3) ** (1 / domain.dimension), 1)

    rest = added - np.einsum("nij,nkj->nki", capacity[:, 0], shift)  # where χ is singular
    shifts, rests = (
        (inside.T @ own.reshape(len(own), -1)).reshape(len(x), -1, m) for own in (shift, rest)
    )
    gained = np.einsum("cij,ckj->cki", chi, shifts) + rests
    part.refresh(gained)
    _refuse_draining(model, state, x, gained[:, 0])
    moved = np.zeros_like(x)
    for again in range(3 * part.ranks.any(gained[:, 0].any())):
        now, chi = mixed(state.mu[0] + moved) if again else (x, chi)
        moved += newton_step(chi, x + gained[:, 0] - now, 1e-14 / thermal).clip(-thermal, thermal)
    return replace(state, x=state.x + gained.transpose(1, 0, 2), mu=state.mu + moved)


def _balls(model: Model, position: Floats, reach: Floats) -> csr_array:
    """Which of this rank's own cells each ball holds."""
    if model.problem.domain.dimension > 1:
        cells = cover(model.part, position, reach)
        return cells.matrix(np.ones(len(cells.cell)))
    near = np.abs(model.part.points()[:, 0] - position) <= reach[:, None]
    return csr_array((near & model.part.owned).astype(float))


def _refuse_draining(model: Model, state: State, x: Floats, gained: Floats) -> None:
    short = model.part.ranks.max(((gained < -_DRAINED * x) & (x > 1e-7)).any(0) * 1)
    if short.any():
        raise ConvergenceError(
            f"At t = {state.time:.4g} s a nucleus needs more "
            f"{model.chemistry.components[short.argmax()]} than the alloy around it holds. Make "
            "domain.size larger."
        )
