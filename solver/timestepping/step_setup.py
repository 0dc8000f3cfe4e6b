"""Set up the equations of one step from the accepted instants before it."""

from typing import NamedTuple

import numpy as np

from pfpipe.precompute.table.stoichiometry import largest_amounts
from pfpipe.solver.arrays import Flags, Floats, fold
from pfpipe.solver.engines.equations import Guess, Step
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.nucleation.exchange import Exchange
from pfpipe.solver.nucleation.inclusions import eigenstrains
from pfpipe.solver.nucleation.stepping import is_eventful
from pfpipe.solver.physics import interface_mobility, interpolation, kirchhoff
from pfpipe.solver.physics.boundary_conditions import Reservoirs
from pfpipe.solver.physics.chemomechanics import Chemomechanics
from pfpipe.solver.physics.isothermal_gradient import warming
from pfpipe.solver.physics.profile_holding import (
    REACH,
    Fading,
    NeededHold,
    holding,
    needed_hold,
    swayed_by_tails,
)
from pfpipe.solver.physics.user_terms import UserTerms
from pfpipe.solver.problem import fineness, liquids
from pfpipe.solver.state import Model, State, temperature_at
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT, ChemicalProperties
from pfpipe.solver.timestepping import bdf2
from pfpipe.solver.timestepping.necks import neck_restraint
from pfpipe.solver.timestepping.tolerances import Tolerances
from pfpipe.solver.timestepping.transport import Prediction, transport
from pfpipe.solver.timestepping.vanishing import Vanishing, vanishing

_LARGEST_TREND = 1.0  # in RT: μ leaps where solute first arrives, and does not go on so
_MOST_BEND = 0.25  # of that, away from the steady course
# Of the time gone. The last of a particle may collapse more quickly than the clock has digits for.
_INSTANT = 1e-11
_EVENED_OUT = 100.0  # times in a step. An element then lags by a hundredth of that step
_RIGID = 1e6  # times m: the friction that keeps a field where it is put


class PreparedStep(NamedTuple):
    """A step's equations, where its iteration starts, and the history in the step's layout.

    Where L is steep, μ jerks at each cell that an interface or a cliff in the profile passes.
    Elsewhere the potentials (cells, m) are `quiet`, unless particles come and go. `exchange` is the
    points', if there are any. `temperature` is the origin's.
    """

    step: Step
    guess: Guess
    shift: Floats
    properties: ChemicalProperties
    temperature: float
    history: Floats
    relaxation: Floats
    time: float
    course: Floats
    spikes: bool
    quiet: Flags
    exchange: Exchange | None
    vanishing: Vanishing


class StepSetup:
    """Fields below the cutoff are dropped, if the engine can do without them."""

    def __init__(
        self,
        model: Model,
        coupling: Chemomechanics,
        terms: UserTerms,
        limits: Tolerances,
        sparse: bool,
    ) -> None:
        self._model, self._coupling, self._reservoirs = model, coupling, Reservoirs(model)
        self._terms, self._limits, self._sparse = terms, limits, sparse
        model.chemistry.held_mu = self._reservoirs.potentials(temperature_at(model.problem, 0.0))

    def __call__(self, state: State, time: float) -> PreparedStep:
        """The step to `time`."""
        model, grid, layout = self._model, self._model.grid, state.layout
        model.use_width(state.width_at(time))
        model.chemistry.ceiling = self._ceiling(state, time)
        self._coupling.inclusions = eigenstrains(model, state)
        phi, course, past = bdf2.predict_fields(state.phi, state.times, time)
        history, shift = state.phi, state.shift
        if self._sparse:
            size = np.maximum(phi, history[:, 0])
            layout, source = narrow_band.follow(
                layout.start, layout.grain, size, grid.neighbour, self._limits.cutoff, model.part
            )
            phi, course, past = (
                narrow_band.carry(values, source) for values in (phi, course, past)
            )
            history, shift = narrow_band.carry(history, source), narrow_band.carry(shift, source)
            narrow_band.fill_bulk(layout, phi)
        instants = np.array([time, *state.times.tolist()])
        ending = vanishing(model, layout, history, course, instants, self._limits.vanishing)
        ending.impose(layout, course, phi, past)
        phase = model.constants.grain_phase.take(layout.grain)
        now, before = history[:, 0].copy(), history[:, :2][:, -1].copy()
        h, h_course, h_now, h_before = (
            interpolation.phase_fractions(layout, phase, fields, model.phases)
            for fields in (phi, course, now, before)
        )
        weights = bdf2.extrapolation(state.times, time)
        temperature, typical = temperature_at(model.problem, time), model.typical_temperature(time)
        trend = np.einsum("n,ncm->cm", weights[1:], state.mu[1:] - state.mu[0])
        most = _LARGEST_TREND * GAS_CONSTANT * typical
        mu = state.mu[0] + trend.clip(-most, most)
        wide = kirchhoff.is_needed(model, mu, typical)
        quiet = np.ones(mu.shape, bool)
        if wide and any(own.onsager is None for own in model.problem.phases):
            # L goes as exp(μ/RT) in a dilute phase. Taken on a parabola, it would feed that one's
            # error back and magnify it, above all through an interface's friction.
            steady = bdf2.steady_course(state.mu, state.times, time, 2 * most)
            alone = fold(np.maximum, h)[:, None] > kirchhoff.ALONE
            bend = _MOST_BEND * most * alone
            mu = np.minimum(np.maximum(mu, steady - bend), steady + bend)
            quiet &= alone
        if model.temperatures.varies:
            # A gradient strains the profile of a front that starts from rest. Its loan of
            # conduction then comes and goes, and its μ jerks however short the steps are.
            quiet &= fold(np.maximum, h)[:, None] > kirchhoff.ALONE

        potentials, properties = self._coupling.read(layout, phase, mu, shift, temperature)
        rate = (h_course - h_now) / (time - state.time)
        by_entry = (phase, phi, course, potentials, properties)
        kelvin = model.temperatures.in_cells(temperature)
        warmed = warming(model, layout, phase, phi, potentials, properties, kelvin)
        by_cell = mu, h, h_course, rate, self._driven(state, layout)
        expected = Prediction(time, kelvin, layout, *by_entry, *by_cell, warmed.rise)
        faces, relaxation, further, drift, steep_flux, spikes, cliffs = transport(
            model, expected, self._limits.least_fraction, wide
        )
        # A casting's late layers start within such an instant, and a switch would trap their steps.
        if time - state.time < _INSTANT * time or liquids(model.problem).any():
            relaxation = np.minimum(relaxation, 1 / (model.wells.barrier * _INSTANT * time))
        supply, uptake = self._reservoirs.sources(mu, h, temperature)
        supply += further
        if self._terms.has("source"):
            gained, damped = self._terms.sources(layout, time, phi, potentials, properties)
            supply, uptake = supply + gained, uptake + damped

        length, reach = bdf2.backward_difference(state.times, time)
        exchange = (
            Exchange(model, state, time, (length, reach), mu, h) if len(state.points) else None
        )
        if exchange:
            supply, uptake = supply + exchange.supply, uptake + exchange.uptake
        # The restraint pulls towards the steady course, so it is of second order in the step.
        restraint = interface_mobility.restraint(grid, faces, mu, model.problem.molar_volume)
        if self._limits.coarse > 1:
            restraint += neck_restraint(model, layout, course)
        resistance = 1 / (relaxation * length) + restraint
        resistance[ending.cells] += _RIGID * model.wells.barrier
        past += (restraint / resistance).take(layout.cell) * (course - past)
        step = Step(
            length,
            layout,
            phase,
            mu,
            past,
            h_now + reach * (h_now - h_before),
            state.x[0] + reach * (state.x[0] - state.x[-1]),
            resistance,
            faces,
            supply,
            uptake,
            np.zeros(len(phi)),
            drift,
            steep_flux,
            typical,
            warmed.level,
        )
        guess = Guess(phi, h, np.zeros(mu.shape))
        return PreparedStep(
            step,
            guess,
            shift,
            properties,
            temperature,
            history,
            relaxation,
            time,
            course,
            spikes,
            quiet & ~cliffs & (not is_eventful(state)),
            exchange,
            ending,
        )

    def _ceiling(self, state: State, time: float) -> Floats | None:
        """The L that evens out a closed domain many times in this step.

        Beside a slow element a fast one may have far more, and in the finest of graded cells
        rounding would then outweigh its composition.
        """
        problem = self._model.problem
        is_fed = problem.reservoirs or self._terms.has("source")
        if not problem.is_graded or is_fed or state.x.shape[2] == 1:
            return None
        amounts = largest_amounts(state.x[0]) / (
            GAS_CONSTANT * self._model.typical_temperature(time)
        )
        return _EVENED_OUT * amounts * problem.domain.size[0] ** 2 / (time - state.time)

    def _driven(self, state: State, layout: FieldLayout) -> Flags:
        """The cells whose interfaces the last step held, if there can be junctions."""
        model = self._model
        junctions = len(model.constants.grain_phase) > 2 and model.problem.domain.dimension > 1
        if junctions and len(state.hold):
            reach = REACH * model.wells.width * model.part.ranks.any(state.hold.any())
            where = layout, model.grid.neighbour, reach, model.part
            return narrow_band.largest_nearby(state.hold, *where) > 0
        return np.zeros(model.part.count, bool)

    def needed_hold(self, start: PreparedStep, omega: Floats, state: State) -> NeededHold:
        """Each cell's S against these ω of the step's entries."""
        model, step = self._model, start.step
        if model.problem.interface.kinetics == "paper":
            return NeededHold(*np.zeros((2, len(step.mu))))
        where = step.layout, step.phase, start.course
        fading = Fading(state.time / start.time, fineness(model.problem.numerics) ** 3)
        needed = needed_hold(
            model.grid, model.wells, *where, omega, state.hold, fading, self._spared(start)
        )
        for energy in needed:
            energy[start.vanishing.cells] = 0.0
        return needed

    def _spared(self, start: PreparedStep) -> Flags:
        """Ahead of a growing tip the force at a band's end is real, and the largest."""
        model, (_, x, chi) = self._model, start.properties
        problem, on_a_line = model.problem, model.problem.domain.dimension == 1
        if on_a_line or not (problem.interface.anisotropy or model.molten.any()):
            return np.full(model.part.count, not on_a_line)
        capacity = np.einsum("eii->ei", chi) * (problem.molar_volume / self._limits.cutoff**2)
        return swayed_by_tails(model.wells, start.step.layout, start.course, x, capacity)

    def held(self, start: PreparedStep, needed: NeededHold) -> Step:
        """The step, complete with what holds its interfaces."""
        model, step, wells = self._model, start.step, self._model.wells
        layout = step.layout
        crystals, kind = model.crystals, model.crystals.kinds(layout, step.phase)
        share = interface_mobility.well_share(crystals.wells, layout.start, kind, start.course)
        least = crystals.least_hold(layout, step.phase, start.course)
        tips = bool(model.problem.interface.anisotropy)
        where = model.part, model.grid, wells, layout, start.course
        held = holding(*where, needed, least, tips, self._limits.coarse)
        if len(held.energy):
            share = 1 / (1 / share + held.energy / wells.least_energy)
        turning = step.friction * (1 - share)
        pull = interface_mobility.pull(layout, turning, start.guess.phi, step.phi_past)
        return step._replace(friction=step.friction * share, pull=pull, held=held)
