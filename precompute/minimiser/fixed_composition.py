"""The state in which a phase has a given composition x, stable or not.

X(μ) = x,   by Newton's steps  Δμ = χ⁻¹ (x − X),  each of which must raise Ω + μ·x
"""

import numpy as np

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.minimiser.equilibrium import equilibrium_potentials
from pfpipe.precompute.minimiser.newton import JUMPED, PENALISED
from pfpipe.precompute.minimiser.phase_state import ORDERED, PhaseMinimiser, States
from pfpipe.precompute.table.format import Array, cannot_have
from pfpipe.precompute.table.solving import newton_step
from pfpipe.precompute.table.stoichiometry import completed, freedoms, stoichiometric, with_traces

_STARTS = 40  # sampled states near x; more find rarer metastable minima, and take longer
_ABSURD, _INWARD = 1e3, 1e-3  # a first potential in RT, and how far inside to seek another
_DILUTIONS = 0.1, 0.4, 0.7, 0.9  # of all but the chief element
_MOST_ITERATIONS = 60  # a start that has not arrived by then is taken to be inside a spinodal


def state_at_composition(
    minimiser: PhaseMinimiser, composition: Array, largest: Array, thorough: bool = False
) -> States | None:
    """A minimum with that composition, an ordered one if any; None if μ is left free by it.

    `largest` is each component's scale, of which a trace stands in for zero. A `thorough` search
    also starts from the end members.
    """
    ends = minimiser.lattice.extremes()[:, :-1]
    fixed_directions = freedoms(ends)[1]
    if fixed_directions.size:  # a compound's composition is often typed rounded
        meant = stoichiometric(composition[:-1], ends[0], fixed_directions)
        composition = composition if meant is None else completed(meant)
    x = with_traces(composition, largest)
    mu, possible, fixed = equilibrium_potentials([minimiser], x[None])
    y, trials, _ = minimiser.sampled_states
    if not possible[0]:
        spans = zip(
            minimiser.lattice.components, trials.min(axis=0), trials.max(axis=0), strict=True
        )
        raise TableError(
            f"{refusal(minimiser, composition)}: its sublattices allow "
            + ", ".join(f"{name} from {low:.3f} to {high:.3f}" for name, low, high in spans)
            + ". Change the composition or the phase."
        )
    if not fixed[0]:
        return None
    if np.abs(mu).max() > _ABSURD * minimiser.thermal:  # the slope between two samples' traces
        inside = (1 - _INWARD) * x + _INWARD * trials.mean(axis=0)
        mu = equilibrium_potentials([minimiser], inside[None])[0]
    starts = y[np.abs(trials - x).sum(axis=1).argsort()[:_STARTS]]
    states = States.join(
        [minimiser.lowest(mu), minimiser.descend(mu.repeat(len(starts), 0), np.log(starts))]
    )
    if thorough:
        states = States.join([states, minimiser.minima(mu[0])])
    if not len(found := _arrivals(minimiser, states, x)):
        # The way there may cross a spinodal that the way from a more dilute alloy does not.
        for share in _DILUTIONS:
            on_the_way = share * x + (1 - share) * np.eye(len(x))[x.argmax()]
            states = _arrivals(minimiser, states, on_the_way)
        found = _arrivals(minimiser, states, x)
    if not len(found):
        raise TableError(
            f"{refusal(minimiser, composition)}: it is unstable there, inside a spinodal. Start "
            "from a composition on either side of the gap, or use a phase for each side."
        )
    disordered = minimiser.model.degree_of_order(found.y) < ORDERED
    return found[[np.argmin(found.omega + found.mu @ x[:-1] + 1e7 * disordered)]]


def _arrivals(minimiser: PhaseMinimiser, starts: States, x: Array) -> States:
    """Those of some states that can be carried to the composition x, there."""
    states, reach = starts.copy(), np.full(len(starts), minimiser.thermal)
    for _ in range(_MOST_ITERATIONS):
        residual = (x - states.x)[:, :-1]
        arrived = (np.abs(x - states.x) < 1e-6 * x + 1e-14).all(axis=1)
        if (arrived | (reach < 1e-2)).all():
            break
        step = newton_step(np.nan_to_num(states.chi), residual, 1e-14 / minimiser.thermal)
        step *= (reach / np.maximum(np.abs(step).max(axis=1), reach + 1e-300))[:, None]
        moved = minimiser.explore(states, states.mu + step)[1]
        gain = moved.omega - states.omega + step @ x[:-1]  # Ω + μ·x is largest at the answer
        good = ~moved.has(JUMPED) & (gain > -1e-8)
        states[good] = moved[good]
        reach = np.where(good, 1.3 * reach, np.minimum(reach, np.abs(step).max(axis=1)) / 3)
    return states[arrived & ~states.has(PENALISED)]


def refusal(minimiser: PhaseMinimiser, composition: Array) -> str:
    """`cannot_have`, of this phase at its temperature."""
    model = minimiser.model
    return cannot_have(model.name, model.components, composition, minimiser.conditions[0])
