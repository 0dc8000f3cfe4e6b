"""A width that changes as the structure needs: l ∝ t^p during a step, with p chosen before it.

An interface errs by a part of its width, so l is a share of the way that the interfaces will have
gone by the next frame. It also stays well below every layer, radius and boundary layer. The fields
follow by their own equations, so a change of l conserves solute like any other step.
"""

from dataclasses import replace

import numpy as np

from pfpipe.solver.adaptation.fronts import Fronts
from pfpipe.solver.arrays import Floats
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.physics.slow_solutes import steep_potentials
from pfpipe.solver.problem import Problem, fineness, liquids
from pfpipe.solver.state import Model, State, temperature_at
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT

# Widths to each length, at the default tolerance.
_PER_LAYER, _PER_RADIUS = 6.0, 14.0
_PER_TRAVEL, _PER_TRAVEL_WITH_SPIKE = 20.0, 60.0  # the second's error is of first order
_PER_MELT = 80.0  # the solid within an interface is mixed with the melt, an error of first order
_PER_BOUNDARY_LAYER = 10.0  # D/v
_LEEWAY = 1.5  # on that, before the width is taken back
_UNRESOLVED = 400.0  # a boundary layer that is this much thinner than the travel is a spike
_FORESIGHT = 6.0  # the most that the travel is taken to multiply by
_NARROWEST = 1 / 16  # of the widest so far, or a vanishing layer would never end
_THERMAL = 2.0  # times σ V_m/RT
_TOO_LATE = 0.2  # of the width: a layer with so little room is left to vanish
_OF_THE_SPEED = 0.6  # the most that dl/dt may be
# Shares of the width, in one step. The profile follows at once, so its rate must not jump.
_FASTEST, _MOST_CHANGE, _GAIN = 0.05, 0.008, 0.1


def steered(model: Model, state: State, fronts: Fronts, until: float) -> State:
    """The state, with its interfaces' travel up to date, and the `widening` for its next step."""
    if len(state.times) < 2:
        return state
    speed = np.abs(fronts.speed).max(initial=0.0)
    travel = state.travel + speed * (state.time - state.times[1])
    growth = min(np.sqrt(until / state.time), _FORESIGHT)  # if it goes as √t, or has slowed down
    expected = travel + min(travel, 2 * speed * state.time) * (growth - 1)
    fine, widest = fineness(model.problem.numerics), max(state.widest, state.width)
    wanted = expected / _PER_TRAVEL
    room = _widest_for(model.problem.domain, fronts.position)
    if len(fronts.speed):
        room = min(room, _melt_left(model, state, fronts) / _PER_MELT)
        consumed, shared = _boundary_layers(model, state, fronts)
        spikes = (shared[:, :-1] < travel / _UNRESOLVED).any()
        spikes |= steep_potentials(model, state, state.layout.cell[fronts.entries[0]]).any()
        if spikes and model.problem.interface.partitioning == "local-equilibrium":
            wanted = expected / _PER_TRAVEL_WITH_SPIKE
        thinnest = consumed[consumed >= travel / _UNRESOLVED].min(initial=shared[:, -1].min())
        wanted = min(wanted, thinnest / _PER_BOUNDARY_LAYER * expected / (travel or np.inf))
        room = min(room, _LEEWAY * thinnest / _PER_BOUNDARY_LAYER * np.sqrt(until / state.time))
    least = max(_NARROWEST * widest, min(fine * thermal_width(model.problem), state.width))
    wanted = min(max(fine * wanted, state.width), max(fine * room, least))
    if room < _TOO_LATE * state.width:
        wanted = state.width
    clock = np.log1p(state.next_step / state.time)
    change = np.clip(_GAIN * np.log(wanted / state.width), -_FASTEST, _FASTEST)
    steady = np.clip(state.widening * clock, -_FASTEST, _FASTEST)
    change = np.clip(change, steady - _MOST_CHANGE, steady + _MOST_CHANGE)
    # Solute must follow the profile, as it does the interface.
    most = _OF_THE_SPEED * speed * state.next_step / state.width
    change = np.clip(change, -most, most)
    return replace(state, travel=travel, widest=widest, widening=float(change / clock))


def thermal_width(problem: Problem) -> float:
    """Some tenths of a nanometre. A narrower layer would drive μ by many RT as it vanished."""
    thermal = GAS_CONSTANT * temperature_at(problem, 0.0)
    return _THERMAL * problem.interface.energy * problem.molar_volume / thermal


def _widest_for(domain: Domain, fronts: Floats) -> float:
    """The width that resolves the layers between some fronts, in their order."""
    if not len(fronts):
        return domain.size[0] / _PER_LAYER
    if domain.periodic:
        return float(np.diff(fronts, append=fronts[0] + domain.size[0]).min() / _PER_LAYER)
    # A closed side is a mirror.
    layers = np.diff([-fronts[0], *fronts, 2 * domain.size[0] - fronts[-1]])
    return float(
        min(layers.min() / _PER_LAYER, fronts[0] / _PER_RADIUS if domain.is_round else np.inf)
    )


def _melt_left(model: Model, state: State, fronts: Fronts) -> float:
    """The thickness of all liquid, m, if a schedule changes its composition as it freezes."""
    problem, entries = model.problem, np.append(fronts.entries[0], fronts.entries[1, -1])
    molten = liquids(problem)[model.constants.grain_phase[state.layout.grain[entries]]]
    if not (isinstance(problem.temperature, tuple) and molten.any()):
        return np.inf
    return float(np.diff([0.0, *fronts.position, problem.domain.size[0]]) @ molten)


def _boundary_layers(model: Model, state: State, fronts: Fronts) -> Floats:
    """D/v (2, interfaces, modes), rising: in the phase that each consumes, and in both."""
    entries = np.where(fronts.speed > 0, fronts.entries[::-1], fronts.entries).ravel()
    phase = model.constants.grain_phase[state.layout.grain[entries]]
    cells = state.layout.cell[entries]
    mu, kelvin = state.mu[0][cells], model.temperature_in(cells, state.time)
    chi = model.chemistry.evaluate(phase, mu, kelvin).chi
    onsager = model.chemistry.onsager(phase, mu, kelvin, chi)
    chi, onsager = (own.reshape(2, -1, *own.shape[1:]).cumsum(0) for own in (chi, onsager))
    rates = np.abs(np.linalg.eigvals(np.linalg.solve(onsager, chi)) * fronts.speed[:, None])
    return np.sort(1 / (rates + 1e-100))
