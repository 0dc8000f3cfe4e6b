"""Take implicit steps, as long as their error allows."""

from dataclasses import dataclass, replace

import numpy as np

from pfpipe.solver.arrays import Flags, Floats
from pfpipe.solver.engines.equations import Engine, Guess, Step
from pfpipe.solver.errors import ConvergenceError
from pfpipe.solver.nucleation.stepping import concluded
from pfpipe.solver.physics import interpolation
from pfpipe.solver.physics.chemomechanics import BulkEnergy, Chemomechanics
from pfpipe.solver.physics.user_terms import UserTerms
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT
from pfpipe.solver.timestepping import stalls
from pfpipe.solver.timestepping.damping import FAR, FieldDamping, PotentialDamping, shortened
from pfpipe.solver.timestepping.error_norms import ErrorNorm, LargestChange
from pfpipe.solver.timestepping.step_setup import PreparedStep, StepSetup
from pfpipe.solver.timestepping.tolerances import MOST_GROWTH, Tolerances, jolted_after

_MOST_ITERATIONS = 9
_THOROUGH_PASSES = 3  # the norms overlook what one leaves in a fast and scarce element
_MOST_FAILURES = 25
_SHRINKING = 0.8  # of the last step
_LARGEST_FIELD_CHANGE = 0.25  # in one Newton iteration
_LAST_FIELD_CHANGE = 0.06  # and in the last: its square is left in that cell's composition
_MOST_SHIFT = 0.3  # in RT: beyond that a dilute X is no longer linear in μ
# The norms overlook a cell that holds next to no solute. Left unsolved, its X would turn negative.
_SETTLED = 0.2  # in RT, in every cell
# Near a critical point that is much solute, which the norms overlook in a sphere's small cells.
_CALM, _SETTLED_FRACTION = 0.01, 0.02  # in RT, above which the change of X is looked at; its most


@dataclass
class StepCost:
    """What the last accepted step cost, failed attempts included, and its elastic energy."""

    iterations: int = 0
    linear_iterations: int = 0
    rejected: int = 0
    elastic_energy: float = 0.0


class _Stalled(Exception):
    """Newton's iteration does not converge; the argument is where the change is largest."""


class Stepper:
    """Advances a state. It keeps nothing of its own, so a run resumes exactly from a state."""

    def __init__(
        self, model: Model, engine: Engine, coupling: Chemomechanics, terms: UserTerms
    ) -> None:
        self._terms = terms
        self._model, self._engine, self._coupling = model, engine, coupling
        self.limits = Tolerances.of(model)
        self.prepare = StepSetup(model, coupling, terms, self.limits, engine.sparse)

    def advance(self, state: State, until: float, thorough: bool = False) -> tuple[State, StepCost]:
        """One accepted step that does not pass `until`.

        The conserved X carries the solvers' residuals. A step that ends at `until` leaves out the
        linear solver's, and a `thorough` one Newton's too.
        """
        problem, work, worst = self._model.problem, StepCost(), LargestChange()
        if isinstance(problem.temperature, tuple):
            # End on the schedule's next corner, unless only rounding parts it from an end.
            earliest, latest = state.time * (1 + 1e-9), until * (1 - 1e-9)
            until = min([until, *(at for at, _ in problem.temperature if earliest < at < latest)])
        wish = state.next_step or problem.numerics.first_step or self._first_step(state, until)
        wish = min(wish, problem.numerics.max_step or np.inf)
        while work.rejected < _MOST_FAILURES:
            # Near the end the steps are made equal, so that none is left a sliver.
            steps = np.ceil((until - state.time) / wish * (1 - 1e-9))
            time = until if steps <= 1 else state.time + min(wish, (until - state.time) / steps)
            length = time - state.time
            if length <= 1e-14 * time:
                break
            try:
                with np.errstate(all="ignore"):  # a diverging iteration is noticed by its norm
                    new, worst = self._attempt(state, time, until, thorough, work)
            except _Stalled as stall:
                worst, wish, state = stall.args[0], length / 3, replace(state, contraction=1.0)
            else:
                if self.limits.fixed:
                    return replace(new, next_step=MOST_GROWTH * wish), work  # up to max_step
                factor = 0.85 * max(new.error, 1e-3) ** (-1 / 3)
                if new.error <= 1:
                    # A rising error will rise again: Gustafsson's predictive control.
                    if len(state.times) > 2 and state.steps > 2 and new.error > 0.2:
                        trend = length / (state.times[0] - state.times[1])
                        factor *= np.clip(trend * (state.error / new.error) ** (1 / 3), 0.6, 1)
                    most = 1.0 if work.rejected else self.limits.most_growth(self._model, new)
                    return replace(new, next_step=length * min(factor, most)), work
                wish = length * max(factor, 0.2)
            work.rejected += 1
        part = self._model.part
        cell = max(part.ranks.gather((worst.change, part.numbers(worst.cell))))[1]
        place = problem.domain.place(cell)
        raise ConvergenceError(
            f"The run stopped converging at t = {state.time:.6g} s, near ({place}) m, with steps "
            f"down to {wish:.2g} s. {stalls.cure(self._model, state)}"
        )

    def guess(self, step: Step, phi: Floats, change: Floats) -> Guess:
        """The guess with these fields and this change of the potentials."""
        h = interpolation.phase_fractions(step.layout, step.phase, phi, self._model.phases)
        return Guess(phi, h, change)

    def bulk(self, start: PreparedStep, guess: Guess, shift: Floats) -> BulkEnergy:
        """The bulk energies at a guess."""
        step, known = start.step, start.properties if guess is start.guess else None
        where = (step.layout, step.phase, guess.phi, step.mu + guess.change, shift)
        bulk = self._coupling.bulk(*where, start.temperature, self.limits.accuracy / 4, known)
        if self._coupling.equilibrium and not self._model.problem.nucleation:  # that reads stress
            self._coupling.equilibrium.release()
        return replace(
            bulk, local=self._terms.added(bulk.local, step.layout, start.time, guess.phi)
        )

    def _attempt(
        self, state: State, time: float, until: float, thorough: bool, work: StepCost
    ) -> tuple[State, LargestChange]:
        """The state at `time`, and where its error is worst."""
        passes = _THOROUGH_PASSES if thorough else 1
        thorough = thorough or time == until
        start = self.prepare(state, time)
        step, layout = start.step, start.step.layout
        error_norm = ErrorNorm(
            self._model,
            step,
            start.guess.phi,
            start.properties,
            self._least(state, start),
            start.spikes,
        )
        bulks = [self.bulk(start, start.guess, start.shift)]  # which the iteration takes and frees
        needed = self.prepare.needed_hold(start, bulks[0].local.omega, state)
        # What one pass leaves at a kink in χ looks like a step's error, however short the step.
        shrinking = time - state.time < _SHRINKING * (state.time - state.times[:2][-1])
        guess, shift, contraction, cornered = self._iterate(
            start._replace(step=self.prepare.held(start, needed)),
            *(bulks, error_norm, 1.0 if shrinking else state.contraction, thorough, passes, work),
        )
        phi, mu = np.abs(guess.phi), step.mu + guess.change
        first = len(state.times) == 1  # μ is algebraic, so it may jump at the start
        counted, part = start.quiet & ~cornered & (not first), self._model.part
        jolted = jolted_after(state, start.vanishing.anywhere)
        weight = self.limits.potential_weight(jolted, time / until)
        change = guess.change * counted * weight
        part.refresh(change)  # a ghost cannot see a cliff on its far side
        error, worst = error_norm.measure(phi - start.guess.phi, change)
        x = self._engine.conserved(step, guess)
        if len(step.drift):
            error = max(
                error, weight * error_norm.measure_composition(x, start.properties, counted)
            )
        error *= step.length / (time - state.times[-1]) / self.limits.step
        if part.parallel:  # only x must be, but unlike processors may round the others apart
            for by_cell in x, mu, needed.profile:
                part.refresh(by_cell)
            for by_entry in phi, shift:
                part.refresh_entries(layout.start, by_entry)
        new = replace(
            state,
            width=state.width_at(time),
            times=np.array([time, *state.times[:2].tolist()]),
            layout=layout,
            phi=np.column_stack([phi, start.history[:, :2]]),
            mu=np.concatenate([mu[None], mu[None] if first else state.mu[:2]]),
            x=np.array([x, state.x[0]]),
            shift=shift,
            hold=needed.profile,
            contraction=contraction,
            error=error,
            steps=state.steps + 1,
            jolted=jolted,
        )
        solved = start.exchange, guess.change
        return concluded(self._model, self._coupling, (state, new), solved, work.rejected), worst

    def _least(self, state: State, start: PreparedStep) -> float:
        """The spread of μ below which it is not worth resolving, J/mol.

        Each dropped tail nudges its interface, and step control must not chase that.
        """
        model = self._model
        unlike = model.wells.strength[~np.eye(model.phases, dtype=bool)]
        barrier = unlike.max(initial=model.wells.barrier)
        nudge = 100 * self.limits.cutoff**2 * barrier * model.problem.molar_volume
        interfaces = len(model.constants.grain_phase) > 1
        least = max(
            1e-4 * GAS_CONSTANT * start.step.temperature, interfaces * nudge / self.limits.accuracy
        )
        if not self._terms.has("source"):
            return least
        # A source may move μ alike everywhere, which no spread shows.
        shift = model.part.ranks.sum(model.grid.share @ (start.step.mu - state.mu[0]))
        so_far = np.abs(shift).max() * start.time / (start.time - state.time)
        return max(least, min(so_far, _MOST_SHIFT * GAS_CONSTANT * start.step.temperature))

    def _iterate(
        self,
        start: PreparedStep,
        bulks: list[BulkEnergy],
        error_norm: ErrorNorm,
        contraction: float,
        thorough: bool,
        passes: int,
        work: StepCost,
    ) -> tuple[Guess, Floats, float, Flags]:
        """Newton's iteration. The last step's `contraction` may show that one pass is enough.

        It makes as many `passes` at the least.
        """
        step, guess, shift = start.step, start.guess, start.shift
        reduction = 1e-6 if thorough or self.limits.fixed else 5 * self.limits.accuracy
        contraction, previous, worst = min(1.3 * contraction + 0.005, 1.0), np.inf, LargestChange()
        thermal, goal = GAS_CONSTANT * step.temperature, self.limits.newton
        ranks = self._model.part.ranks
        fields, potentials = FieldDamping(), PotentialDamping(thermal)
        left, bisecting = _MOST_ITERATIONS * (3 if self.limits.fixed else 1), False
        for iteration in range(3 * _MOST_ITERATIONS):
            bulk = self.bulk(start, guess, shift) if iteration else bulks.pop()
            solved_at = guess.phi
            phi, mu, linear = self._engine.correct(step, guess, bulk.local, reduction)
            work.iterations += 1
            work.linear_iterations += linear
            if bulk.response is not None:
                phi = fields(phi)
            free = ~potentials.cornered(mu)
            largest = np.array([np.abs(phi).max(), np.abs(mu).max() / thermal])
            field_change, leap = ranks.max(largest)
            if leap > FAR:
                mu = shortened(mu, thermal)
            size, worst = error_norm.measure(phi, mu * free)
            if self._coupling.shifts:
                size += error_norm.measure_shift(bulk.shift - shift)
            if iteration:
                contraction = min(size / (previous or np.inf), 1.0)
            elif thorough or self.limits.fixed or self._coupling.shifts:
                contraction = 1.0
            trusted = field_change <= _LARGEST_FIELD_CHANGE and not bisecting
            # A kink in a magnetic energy gives X(μ) a small step, across which no iteration ends.
            enough = self.limits.accuracy if left <= 2 else goal
            done = (size * contraction if trusted else size) <= enough and leap <= _SETTLED
            done = done and field_change <= _LAST_FIELD_CHANGE and iteration + 1 >= passes
            if done and leap > _CALM:
                done = self._largest_gain(step, guess, bulk, mu) <= _SETTLED_FRACTION
            if not done:  # X follows from the fluxes, which only the whole change balances
                mu = potentials(mu)
                bisecting = bool(iteration and ranks.any(potentials.holding))
            diverging = iteration > 2 and size > max(2 * previous, goal) and not bisecting
            if diverging or not np.isfinite(size):
                break
            phi = phi.clip(-_LARGEST_FIELD_CHANGE, _LARGEST_FIELD_CHANGE)
            shift = self._coupling.follow(bulk, step.layout, step.phase, mu)
            guess = self.guess(step, guess.phi + phi, guess.change + mu)
            if done:
                work.elastic_energy = self._coupling.energy(bulk, step.layout, solved_at, guess.phi)
                return guess, shift, contraction, ~free
            # While only the potentials are being reined in, an iteration is not counted.
            reining = (leap > _SETTLED or bisecting) and field_change <= self.limits.accuracy
            previous, left = size, left - (not reining)
            del bulk, phi, mu  # before the next ones are made
            if not left:
                break
        raise _Stalled(worst)

    def _largest_gain(self, step: Step, guess: Guess, bulk: BulkEnergy, mu: Floats) -> float:
        """The most that a change of the potentials adds to any cell's mole fractions."""
        gain = np.einsum("eij,ej->ei", bulk.local.chi, mu.take(step.layout.cell, axis=0))
        h = interpolation.fractions(step.layout, guess.phi)
        return float(self._model.part.ranks.max(np.abs(h[:, None] * gain).max()))

    def _first_step(self, state: State, until: float) -> float:
        """A small part of the quickest time scale: a field's relaxation, or a cell's diffusion."""
        start = self.prepare(state, until)
        step, grid, part = start.step, self._model.grid, self._model.part
        mixed = (start.guess.phi.clip(0, 1) * (1 - start.guess.phi) > 0.1).nonzero()[0]
        rates = self._model.wells.strength.max(1)[step.phase] * start.relaxation[step.layout.cell]
        rate = rates[mixed].max(initial=0)
        h = interpolation.fractions(step.layout, start.guess.phi)
        capacity = np.einsum("cii->c", interpolation.mixture(step.layout, h, start.properties.chi))
        conduction = np.einsum("caii->c", step.faces.conductance) / grid.volume
        conduction *= start.guess.h @ self._model.chemistry.immobile < 1e-12  # that L is borrowed
        largest = np.array([rate, conduction[part.owned].max(), capacity.max()])
        rate, conduction, capacity = part.ranks.max(largest)
        rate = max(rate, conduction / max(capacity, 1e-300))
        return min(0.01 / rate if rate else np.inf, (until - state.time) / 100)
