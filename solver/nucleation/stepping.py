"""What nucleation does within a step, and how it bounds the steps."""

from dataclasses import replace

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.nucleation import hazard, sites
from pfpipe.solver.nucleation.eshelby import cell_stresses
from pfpipe.solver.nucleation.exchange import Exchange
from pfpipe.solver.nucleation.inclusions import feel_stress
from pfpipe.solver.nucleation.points import foreseen, volume_of
from pfpipe.solver.physics.chemomechanics import Chemomechanics
from pfpipe.solver.problem import fineness
from pfpipe.solver.state import Model, State, temperature_at

# The most in one step, at the default tolerance.
_BIRTHS, _TREND = 0.1, 0.03  # new particles, and their change of rate, against those there are
_FEW = 3.0  # particles that there count as being at the least
_TURNOVER = 0.25  # of the points' volume, grown or dissolved
_OF_THE_TIME, _OF_THE_TEMPERATURE = 0.15, 0.005
_MISSED = 5.0  # times the tolerance: the share of the points' volume that the foresight may miss
_PROMPT = 0.1  # of a step
_GONE = 1e-3  # of the most volume that the points have had
_PATIENCE = 3  # failed attempts, after which an error that no shorter step lessens is let pass


def concluded(
    model: Model,
    coupling: Chemomechanics,
    states: tuple[State, State],
    exchange: tuple[Exchange | None, Floats],
    failures: int,
) -> State:
    """The second of two states, with its points, its sites and their part in its error.

    `exchange` is the step's, with the change of the potentials from their prediction.
    """
    (before, state), problem, ranks = states, model.problem, model.part.ranks
    if not len(before.sites) or state.error > 1:
        return state
    stress, fine = cell_stresses(model, coupling), fineness(problem.numerics)
    points, tally, errors, lasting = before.points, before.tally.copy(), [state.error], [0.0]
    if exchange[0] is not None:
        points, *volumes = exchange[0].outcome(exchange[1])
        feel_stress(model, state, points, before.points, stress)
        missed, expected = np.divide(volumes, _MISSED * problem.numerics.tolerance * _scale(before))
        # A footprint's jerks are no reason for steps in which next to nothing grows.
        lasting.append(min(missed, max(expected / 4, missed / 5)) ** 1.5)
    after = before.sites.copy()
    for index, rule in enumerate(problem.nucleation):
        ways = list(sites.channels(model, rule, state, stress))
        events, trend = ranks.sum(
            np.array(hazard.advance(model, index, after[index], ways, state.time - before.time))
        )
        tally["drive"][index] = ranks.max(max((way.drive.max() for way in ways), default=-np.inf))
        own = (points["phase"] == sites.phase_index(problem, rule.phase)).sum()
        present = _FEW + (tally["born"][index] if rule.undercooling else own)
        found = lasting if rule.undercooling else errors  # like inoculants all start at once
        found.append(min(events / (_BIRTHS * fine * present), 1e3) ** 3)
        found.append(min(abs(trend) / (_TREND * fine**2 * present), 1e6) ** 1.5)
    error = max(*errors, min(max(lasting), np.inf if failures < _PATIENCE else 1.0))
    if not np.isfinite(points["content"]).all():
        error = np.inf
    return replace(state, points=points, sites=after, tally=tally, error=error)


def is_eventful(state: State) -> bool:
    """Whether particles come and go. μ then jerks at each, and says nothing of a step's error."""
    return bool(len(state.sites) and (state.tally["born"].any() or len(state.points)))


def longest_step(model: Model, state: State) -> float:
    """The next step, if it is to resolve the schedule and the points' growth, s."""
    problem, step, fine = model.problem, state.next_step, fineness(model.problem.numerics)
    kelvin = temperature_at(problem, state.time)
    if slope := abs(temperature_at(problem, state.time * (1 + 1e-7)) - kelvin) / (
        1e-7 * state.time
    ):
        step = min(step, _OF_THE_TEMPERATURE * fine * model.typical_temperature(state.time) / slope)
    if is_eventful(state):
        step = min(step, _OF_THE_TIME * fine * state.time)
    gain, wait = state.sites[..., hazard.GAIN], state.sites[..., hazard.WAIT]
    last = state.time - state.times[1]
    if 0 < model.part.ranks.sum(gain.sum()) * step / last < 1:  # a lone event ends its step
        due = last * model.part.ranks.min((wait / (gain + 1e-100)).min())
        step = min(step, due + _PROMPT * step)
    while len(state.points):
        ahead = volume_of(foreseen(model, state.points, step), problem.domain.dimension)
        alive = state.points["volume"][:, 0] > 0
        turnover = np.abs(ahead - state.points["volume"][:, 0])[alive].sum() / _scale(state)
        if turnover <= _TURNOVER * fine or step < 1e-12 * state.time:
            break
        step *= max(0.9 * _TURNOVER * fine / turnover, 0.3)
    return step


def _scale(state: State) -> float:
    """The volume that the points' changes are measured against."""
    return float(np.abs(state.points["volume"][:, 0]).sum() + _GONE * state.tally["volume"].max())
