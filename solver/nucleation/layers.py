"""On a line or a radius a new phase is a layer, where it is more stable than both sides.

    Ω^new(μ) + V_m e < Ω^a(μ), Ω^b(μ)

A real layer starts at some flaw in the interface and spreads along it, so it has no barrier here.
It takes its room from its two neighbours by the lever rule, which conserves solute.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from pfpipe.solver.adaptation.cells import cells_around
from pfpipe.solver.adaptation.remeshing import remeshed
from pfpipe.solver.analysis.morphology import layers_along
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.nucleation import sites
from pfpipe.solver.nucleation.eshelby import cell_stresses, inclusions
from pfpipe.solver.nucleation.solute import deposit
from pfpipe.solver.physics import interpolation
from pfpipe.solver.physics.chemomechanics import Chemomechanics
from pfpipe.solver.problem import Problem
from pfpipe.solver.state import Model, State, temperature_at
from pfpipe.solver.thermodynamics.mass_balance import balance
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT

_log = logging.getLogger(__name__)

_DRIVEN = 1e-3  # in RT: the least driving force that is no error of the tables
_SETTLING = 10  # steps, in which a painted interface reaches local equilibrium
_THICKNESS = 3.0  # widths that a new layer has
_NARROWING = 10.0  # of an adaptive width, so that a new layer is thin against what came before
_AGAIN = 2.0  # times the age of the run: when a layer that could not last is tried again
_FORGOTTEN = 5.0  # times its first thickness, which then adds 2% to a parabolic layer's


class _Place(NamedTuple):
    """A rule's driving force (J/m³) at the interface `after` a layer, and μ there."""

    drive: float
    rule: int
    after: int
    mu: Floats


class LayerEvents:
    """`problem` is as it was given. A layer restarts the steps, on new cells if they are graded."""

    def __init__(self, model: Model, problem: Problem, cutoff: float) -> None:
        self._model, self._problem, self._cutoff = model, problem, cutoff
        self._said: set[int] = set()

    def __call__(self, state: State, coupling: Chemomechanics, shown: bool) -> State:
        """The state to go on from. In one that is `shown` no layer is added."""
        model, tally = self._model, state.tally.copy()
        grains, crossings = _structure(model, state)
        places = self._places(state, cell_stresses(model, coupling), grains, crossings)
        for rule in range(len(tally)):
            tally["drive"][rule] = max((p.drive for p in places if p.rule == rule), default=np.nan)
        state = replace(state, tally=tally)
        least = _DRIVEN * GAS_CONSTANT * temperature_at(model.problem, state.time)
        places = [place for place in places if place.drive * model.problem.molar_volume > least]
        if shown:
            self._judge(state, grains, crossings, places)
        for place in sorted(places, key=lambda own: -own.drive) if not shown else ():
            due = state.steps >= _SETTLING and state.time > self._not_before(state, place, grains)
            if due and (new := self._with_layer(state, coupling, grains, crossings, place)):
                return new
        return state

    def _not_before(self, state: State, place: _Place, grains: Ints) -> float:
        """A layer that could not last is not tried again at once."""
        phase = self._phase(place.rule)
        there = phase in self._model.constants.grain_phase[grains]
        return float(state.tally["since"][place.rule]) * (1 if there else _AGAIN)

    def _phase(self, rule: int) -> int:
        return sites.phase_index(self._problem, self._problem.nucleation[rule].phase)

    def _places(
        self, state: State, stress: Floats, grains: Ints, crossings: Floats
    ) -> list[_Place]:
        model, problem, chemistry = self._model, self._model.problem, self._model.chemistry
        kelvin, found = temperature_at(problem, state.time), []
        cells = np.searchsorted(problem.domain.edges(0), crossings) - 1
        inside = (model.part.indices[0] == cells[:, None]) & model.part.owned
        local = model.part.ranks.sum(inside @ np.column_stack([stress, state.mu[0]]))
        for index, (load, mu) in enumerate(zip(local[:, :6], local[:, 6:], strict=True)):
            pair, both = grains[index : index + 2], np.array([mu, mu])
            sides = model.constants.grain_phase[pair]
            outside = chemistry.evaluate(sides, both, kelvin)
            names = sorted(problem.phases[side].name for side in sides)
            for number, rule in enumerate(problem.nucleation):
                phase = np.full(2, self._phase(number), np.int32)
                if rule.phase in names or (rule.sites != "bulk" and sorted(rule.sites) != names):
                    continue
                new = chemistry.evaluate(phase, both, kelvin)
                where = pair, (outside.x, new.x), np.array([load, load])
                elastic = inclusions(model, phase[0], np.eye(3), *where).energy
                drive = ((outside.omega - new.omega) / problem.molar_volume - elastic).min()
                if np.isfinite(drive) and chemistry.table.status(phase, both, kelvin)[0] <= 0:
                    found.append(_Place(float(drive), number, index, mu))
        return found

    def _with_layer(
        self, state: State, coupling: Chemomechanics, grains: Ints, crossings: Floats, place: _Place
    ) -> State | None:
        """None if the neighbours are too thin to give it room."""
        model, width, at = self._model, self._model.wells.width, crossings[place.after]
        ends = np.array([0.0, *crossings, model.problem.domain.size[0]])
        room = np.diff(ends)[place.after : place.after + 2].min()
        if state.width:
            width = min(width / _NARROWING, room / (4 * _THICKNESS))
        thickness = _THICKNESS * width * (2 if state.width else 1)
        if room < thickness + 1.5 * width:
            return None
        if self._problem.is_graded:
            finer = replace(self._problem, interface=replace(self._problem.interface, width=width))
            fronts = np.sort([*crossings, *(at + thickness * np.array([-1, -0.5, 0.5, 1]))])
            cells = cells_around(finer, fronts, model.problem.domain, state.x[0])
            state = remeshed(model, state, cells)
            model.use_cells(cells)
        phase = self._phase(place.rule)
        grain = int(np.flatnonzero(model.constants.grain_phase == phase)[0])
        painter = _Painter(model, state, (grain, place.mu), width, self._cutoff)
        grains = np.insert(grains, place.after + 1, grain)

        def painted(share: float) -> tuple[State, Floats]:
            edges = at + thickness * np.array([-share, 1 - share])
            return painter(grains, np.sort([*np.delete(crossings, place.after), *edges]))

        across = painted(1.0)[1] - painted(0.0)[1]
        low, high = (float(painted(share)[1] @ across) for share in (0.0, 1.0))
        share = float(abs(high) < abs(low)) if across.any() else 0.5
        if low * high < 0:
            share = brentq(lambda own: painted(own)[1] @ across, 0, 1, xtol=1e-10)
        new, surplus = painted(share)
        tally = state.tally.copy()
        tally["born"][place.rule] += 1
        tally["since"][place.rule], tally["volume"][place.rule] = state.time, thickness
        new = replace(new, mu=painter.balanced(new)[None], tally=tally, next_step=0.0)
        if state.width:
            new = replace(new, width=width, widest=width, widening=0.0)
        ball = np.array([[at]]), np.array([2 * thickness])
        return deposit(model, coupling, new, ball, -surplus[None, None])

    def _judge(self, state: State, grains: Ints, crossings: Floats, driven: list[_Place]) -> None:
        """Warn of a frame whose new layer is missing, or hardly thicker than it began."""
        model = self._model
        thickness = np.diff([0.0, *crossings, model.problem.domain.size[0]])
        cure = (
            "Lower solver.tolerance" if state.width else "Narrow interface.width, or leave it out"
        )
        for number, own in enumerate(state.tally):
            now = thickness[model.constants.grain_phase[grains] == self._phase(number)].sum()
            name = model.problem.nucleation[number].phase
            if any(place.rule == number for place in driven):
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


def _structure(model: Model, state: State) -> tuple[Ints, Floats]:
    """The grains in order, and the places between them."""
    layout, count = state.layout, len(model.constants.grain_phase)
    fields = interpolation.by_phase(layout, layout.grain, state.phi[:, 0].copy(), count)
    return layers_along(model.part, 0, fields)


class _Painter:
    """Paints a line anew. Each grain keeps the composition that it has in each cell."""

    def __init__(
        self, model: Model, state: State, new: tuple[int, Floats], width: float, cutoff: float
    ) -> None:
        self._model, self._state, self._new, self._width = model, state, new, width
        self._cutoff, self._kelvin = cutoff, temperature_at(model.problem, state.time)
        layout, h = state.layout, interpolation.fractions(state.layout, state.phi[:, 0].copy())
        self._mu = state.mu[0]
        if state.shift.size:
            self._mu = self._mu - interpolation.mixture(layout, h, state.shift)
        phase = model.constants.grain_phase[layout.grain]
        own = model.chemistry.evaluate(phase, self._mu[layout.cell], self._kelvin).x
        self._defect = state.x[0] - interpolation.mixture(layout, h, own)

    def __call__(self, grains: Ints, crossings: Floats) -> tuple[State, Floats]:
        """The state with these layers as its only instant, and the solute (m,) that it gained."""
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
        own = model.chemistry.evaluate(model.constants.grain_phase[grain], mu, self._kelvin).x
        h = interpolation.fractions(layout, phi)
        x = self._defect + interpolation.mixture(layout, h, own)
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
        return state, model.part.ranks.sum(model.grid.share @ (x - before.x[0]))

    def balanced(self, state: State) -> Floats:
        """The potentials that a painted state's compositions have."""
        model, layout = self._model, state.layout
        h, phase = (
            interpolation.fractions(layout, state.phi[:, 0].copy()),
            model.constants.grain_phase,
        )
        x = state.x[0] - self._defect
        mu = balance(model.chemistry, layout, phase[layout.grain], h, state.mu[0], x, self._kelvin)
        model.part.refresh(mu)
        return mu
