"""On a line or a radius a new phase is a layer, where it is more stable than both sides.

    Ω^new(μ) + V_m e < Ω^a(μ), Ω^b(μ)

A real layer starts at some flaw in the interface and spreads along it, so it has no barrier here.
It takes its room from its two neighbours by the lever rule, which conserves solute.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfpipe.precompute.table.protocol import of_rows
from pfpipe.precompute.table.solving import newton_step
from pfpipe.solver.adaptation.cells import cells_around
from pfpipe.solver.adaptation.remeshing import remeshed
from pfpipe.solver.analysis.morphology import layers_along
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.deferred import brentq
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.nucleation import sites
from pfpipe.solver.nucleation.eshelby import cell_stresses
from pfpipe.solver.nucleation.places import Place, Places
from pfpipe.solver.nucleation.solute import deposit
from pfpipe.solver.physics import interpolation
from pfpipe.solver.physics.chemomechanics import Chemomechanics
from pfpipe.solver.problem import Problem, liquids
from pfpipe.solver.state import Model, State, temperature_at
from pfpipe.solver.thermodynamics.mass_balance import balance
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT

_log = logging.getLogger(__name__)

_SETTLING = 10  # steps, in which a painted interface reaches local equilibrium
_THICKNESS = 3.0  # widths that a new layer has
_NARROWING = 10.0  # of an adaptive width, so that a new layer is thin against what came before
_NARROWEST = 2e-11  # m: a layer then starts under an atom thick, and layers within it end
_AGAIN = 2.0  # times the age of the run: when a layer that could not last is tried again
_FORGOTTEN = 5.0  # times its first thickness, which then adds 2% to a parabolic layer's
# A layer at the end of a melt, against what the melt could give it: as its first solid, and as a
# later one, which the other's growth feeds too. And its most, as a share of the melt.
_TAKEN, _MOST_TAKEN = (0.25, 2.0), 0.05
_GIVEN = 4.0  # times its thickness: the most that the solid across the melt moves for it
_FREE_GROWTH = 2.0  # times the critical radius, at which a grain starts at a centre
_STORED = 0.01  # in RT: the most that a cell's μ moves for solute that new cells left in it
_SOONEST = 1e-11  # of the time: a casting's first step, or the clock's digits would lose it
_LATE = 0.1  # of the driving force that a layer needs: how far a step may carry a melt past it
_SPEEDING, _CREEP = 3.0, 0.1  # times the last step's change of temperature, and so many K more


class LayerEvents:
    """`problem` is as it was given. A layer restarts the steps, on new cells if they are graded."""

    def __init__(self, model: Model, problem: Problem, cutoff: float) -> None:
        self._model, self._problem, self._cutoff = model, problem, cutoff
        self._places, self._said = Places(model), set[int]()

    def __call__(self, state: State, coupling: Chemomechanics, shown: bool) -> State:
        """The state to go on from. In one that is `shown` no layer is added."""
        model, tally = self._model, state.tally.copy()
        grains, crossings = _structure(model, state)
        places = self._places(state, cell_stresses(model, coupling), grains, crossings)
        for rule in range(len(tally)):
            tally["drive"][rule] = max((p.drive for p in places if p.rule == rule), default=np.nan)
        state = replace(state, tally=tally, next_step=self._longest_step(state, places))
        places = [place for place in places if place.drive > place.least]
        places = [place for place in places if self._may_form(state, place, grains)]
        if shown:
            self._judge(state, grains, crossings, places)
        for place in sorted(places, key=lambda own: -own.drive) if not shown else ():
            due = state.steps >= _SETTLING and state.time > self._not_before(state, place, grains)
            if due and (new := self._with_layer(state, coupling, grains, crossings, place)):
                return new
        return state

    def _may_form(self, state: State, place: Place, grains: Ints) -> bool:
        """A phase with a closed layer cannot be opened, as that layer would lose its coring."""
        constants, phase = self._model.constants, self._phase(place.rule)
        closed = phase in constants.grain_phase[grains] and phase not in constants.open_layers
        if place.opened and closed and place.rule not in self._said:
            self._said.add(place.rule)
            _log.warning(
                "From t = %.4g s %s is stable in the melt again, but on a line a later solid has "
                "cut it off. So the last liquid freezes too late. Use two dimensions.",
                *(state.time, self._problem.nucleation[place.rule].phase),
            )
        return not (place.opened and closed)

    def _warn_of_gradient(self, state: State, rule: int) -> None:
        if self._model.temperatures.varies and rule not in self._said:
            self._said.add(rule)
            _log.warning(
                "From t = %.4g s %s grows in a eutectic, which a line holds as one layer that "
                "rides on the front. Its amount holds, but a real one is left behind along the "
                "gradient. To see where, use two dimensions.",
                *(state.time, self._problem.nucleation[rule].phase),
            )

    def _longest_step(self, state: State, places: list[Place]) -> float:
        """The next step, if a melt is not to cool far past the start of a solid within it."""
        step, last = state.next_step, float(np.ptp(state.times[:2]))
        if not (places and liquids(self._problem).any()):
            return step

        def cooling(duration: float) -> float:
            ends = state.time, state.time + duration
            return float(np.ptp([temperature_at(self._problem, time) for time in ends]))

        while cooling(step) > _SPEEDING * cooling(-last) + _CREEP:  # as it would after a hold
            step /= 2
        for place in places:
            rise = place.drive - state.tally["drive"][place.rule]
            if rise > 0 and (lacking := (1 + _LATE) * place.least - place.drive) > 0:
                step = min(step, max(lacking, _LATE * place.least) / rise * last)
        return step

    def _not_before(self, state: State, place: Place, grains: Ints) -> float:
        """A layer that could not last is not tried again at once."""
        phase = self._phase(place.rule)
        there = phase in self._model.constants.grain_phase[grains]
        return float(state.tally["since"][place.rule]) * (1 if there else _AGAIN)

    def _phase(self, rule: int) -> int:
        return sites.phase_index(self._problem, self._problem.nucleation[rule].phase)

    def _with_layer(
        self, state: State, coupling: Chemomechanics, grains: Ints, crossings: Floats, place: Place
    ) -> State | None:
        """None if the neighbours are too thin to give it room."""
        model, size = self._model, self._model.problem.domain.size[0]
        ends = np.array([0.0, *crossings, size])
        at, room = ends[place.after + 1], np.diff(ends)[max(place.after, 0) : place.after + 2].min()
        if place.share:
            room = np.diff(ends)[place.melt]
        width, thickness = self._measures(state, place, grains, room)
        if room < thickness + 1.5 * width:
            return None
        if self._problem.is_graded:
            finer = replace(self._problem, interface=replace(self._problem.interface, width=width))
            near = thickness * np.array([-1, -0.5, 0.5, 1])
            leeway = np.linspace(-_GIVEN, _GIVEN, 9) * thickness if place.share else np.zeros(1)
            fronts = np.sort([*np.add.outer(crossings, leeway).ravel(), *(at + near)])
            fronts = fronts[(fronts > 0) & (fronts < size)]
            cells = cells_around(finer, fronts, model.problem.domain, state.x[0])
            state = remeshed(model, state, cells)
            model.use_cells(cells)
        phase = self._phase(place.rule)
        grain = int(np.flatnonzero(model.constants.grain_phase == phase)[0])
        painter = _Painter(model, state, (grain, place.mu), width, self._cutoff)
        grains = np.insert(grains, place.after + 1, grain)

        def painted(share: float) -> _Painted:
            if not place.share:
                edges = at + thickness * np.array([-share, 1 - share])
                return painter(grains, np.sort([*np.delete(crossings, place.after), *edges]))
            # The solid across the melt grows too, so that the melt stays as it is.
            inward = 1 if place.melt > place.after else -1
            across = np.arange(len(crossings)) == place.after + inward
            moved = crossings + (2 * share - 1) * _GIVEN * thickness * across
            return painter(grains, np.sort([*moved, at + inward * thickness]))

        share = _lever(lambda own: painted(own).surplus)
        new, surplus, held = painted(share)
        tally = state.tally.copy()
        tally["born"][place.rule] += 1
        tally["since"][place.rule], tally["volume"][place.rule] = state.time, thickness
        first = _SOONEST * state.time * liquids(self._problem).any()
        new = replace(new, mu=painter.balanced(new, held)[None], tally=tally, next_step=first)
        if state.width:
            new = replace(new, width=width, widest=width, widening=0.0)
        if place.opened:
            self._warn_of_gradient(state, place.rule)
            opened = np.union1d(model.constants.open_layers, [phase]).astype(np.int32)
            model.constants = model.constants._replace(open_layers=opened)
        reach = room if place.share else 2 * thickness
        ball = np.array([[at]]), np.array([reach])
        return deposit(model, coupling, new, ball, -surplus[None, None])

    def _measures(
        self, state: State, place: Place, grains: Ints, room: float
    ) -> tuple[float, float]:
        """The width and the thickness with which a layer starts."""
        problem, width = self._model.problem, self._model.wells.width
        if state.width:
            most = min(_TAKEN[len(grains) > 1] * place.share, _MOST_TAKEN) if place.share else 0.5
            narrow = min(width / _NARROWING, most * room / (2 * _THICKNESS))
            width = max(narrow, min(width, _NARROWEST))
        thickness = _THICKNESS * width * (2 if state.width else 1)
        if place.after < 0 and problem.domain.is_round:
            melt = problem.phases[self._model.constants.grain_phase[grains[0]]].name
            energy = sites.pair_energy(problem, melt, problem.nucleation[place.rule].phase)
            critical = (problem.domain.volume_power - 1) * energy / place.drive
            thickness = max(thickness, _FREE_GROWTH * critical)
        return width, thickness

    def _judge(self, state: State, grains: Ints, crossings: Floats, driven: list[Place]) -> None:
        """Warn of a frame whose new layer is missing, or hardly thicker than it began."""
        model = self._model
        thickness = np.diff([0.0, *crossings, model.problem.domain.size[0]])
        cure = (
            "Lower solver.tolerance" if state.width else "Narrow interface.width, or leave it out"
        )
        # A layer that a melt feeds directly takes the amount that is due, whatever it began at.
        phases = model.constants.grain_phase[grains]
        fed = [*model.constants.open_layers, *phases[[0, -1]]] * bool(liquids(model.problem).any())
        for number, own in enumerate(state.tally):
            now = thickness[phases == self._phase(number)].sum() * (self._phase(number) not in fed)
            name = model.problem.nucleation[number].phase
            # One that a melt has only just asked for comes with the next step.
            asked = 1 + 2 * _LATE * liquids(model.problem).any()
            if any(p.rule == number and p.drive > asked * p.least for p in driven):
                fault = f"{name} is stable at an interface, where no layer of it can be resolved"
            elif 0 < now < _FORGOTTEN * own["volume"] and state.time > own["since"]:
                fault = (
                    f"the layer of {name} is {now:.2g} m thick and began at {own['volume']:.2g} m, "
                    "so it may be too thick by up to that"
                )
            else:
                continue
            if number not in self._said:
                self._said.add(number)
                _log.warning("At t = %.4g s %s. %s.", state.time, fault, cure)


def _lever(surplus: Callable[[float], Floats]) -> float:
    """The share of a layer that its first neighbour gives, which leaves the least solute over."""
    across = surplus(1.0) - surplus(0.0)
    low, high = (float(surplus(share) @ across) for share in (0.0, 1.0))
    if low * high < 0:
        return float(brentq(lambda share: surplus(share) @ across, 0, 1, xtol=1e-10))
    return float(abs(high) < abs(low)) if across.any() else 0.5


def _structure(model: Model, state: State) -> tuple[Ints, Floats]:
    """The grains in order, and the places between them."""
    layout, count = state.layout, len(model.constants.grain_phase)
    fields = interpolation.by_phase(layout, layout.grain, state.phi[:, 0].copy(), count)
    return layers_along(model.part, 0, fields)


class _Painted(NamedTuple):
    """A state of one instant, the solute (m,) that it gained, and the X that its phases hold."""

    state: State
    surplus: Floats
    held: Floats


class _Painter:
    """Paints a line anew. Each grain keeps the composition that it has in each cell."""

    def __init__(
        self, model: Model, state: State, new: tuple[int, Floats], width: float, cutoff: float
    ) -> None:
        self._model, self._state, self._new, self._width = model, state, new, width
        self._cutoff, self._kelvin = cutoff, model.temperature_in(slice(None), state.time)
        layout, h = state.layout, interpolation.fractions(state.layout, state.phi[:, 0].copy())
        self._mu = state.mu[0]
        if state.shift.size:
            self._mu = self._mu - interpolation.mixture(layout, h, state.shift)
        phase = model.constants.grain_phase[layout.grain]
        kelvin = of_rows(self._kelvin, layout.cell)
        own = model.chemistry.evaluate(phase, self._mu[layout.cell], kelvin).x
        self._defect = state.x[0] - interpolation.mixture(layout, h, own)

    def __call__(self, grains: Ints, crossings: Floats) -> _Painted:
        """With these layers."""
        model, before = self._model, self._state
        place, count = model.part.points()[:, 0], len(model.constants.grain_phase)
        beyond = (1 + np.tanh(2 * (place[:, None] - crossings) / self._width)) / 2
        layers = -np.diff(np.column_stack([np.ones(len(place)), beyond, np.zeros(len(place))]))
        fields = layers @ np.eye(count)[grains]
        cell, grain = np.nonzero(fields > self._cutoff / 10)
        start = np.searchsorted(cell, np.arange(len(place) + 1)).astype(np.int32)
        layout = narrow_band.link(start, grain.astype(np.int32), model.grid.neighbour)
        phi, mu = fields[cell, grain], self._mu[cell]
        narrow_band.fill_bulk(layout, phi)
        had = interpolation.by_phase(
            before.layout, before.layout.grain, before.phi[:, 0].copy(), count
        )
        mu[(grain == self._new[0]) & (had[cell, grain] == 0)] = self._new[1]
        kelvin = of_rows(self._kelvin, cell)
        own = model.chemistry.evaluate(model.constants.grain_phase[grain], mu, kelvin)
        h = interpolation.fractions(layout, phi)
        held = interpolation.mixture(layout, h, own.x)
        x = held + self._storable(interpolation.mixture(layout, h, own.chi))
        state = replace(
            before,
            times=before.times[:1],
            layout=layout,
            phi=phi[:, None],
            mu=interpolation.mixture(layout, h, mu)[None],
            x=x[None],
            shift=np.zeros((len(phi), before.shift.shape[1])),
            hold=np.empty(0),
        )
        return _Painted(state, model.part.ranks.sum(model.grid.share @ (x - before.x[0])), held)

    def _storable(self, chi: Floats) -> Floats:
        """The part of the defect that cells can hold, which may now be of a compound alone."""
        thermal = GAS_CONSTANT * self._model.typical_temperature(self._state.time)
        leap = np.abs(newton_step(chi, self._defect, 1e-14 / thermal)).max(1, keepdims=True)
        return np.asarray(self._defect / np.maximum(leap / (_STORED * thermal), 1))

    def balanced(self, state: State, x: Floats) -> Floats:
        """The potentials at which a painted state's phases hold these compositions."""
        model, layout = self._model, state.layout
        h, phase = (
            interpolation.fractions(layout, state.phi[:, 0].copy()),
            model.constants.grain_phase,
        )
        mu = balance(model.chemistry, layout, phase[layout.grain], h, state.mu[0], x, self._kelvin)
        model.part.refresh(mu)
        return mu
