"""A problem and its tables, stepped through time."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pfpipe.precompute.table import Tables
from pfpipe.precompute.table.labelled import Labelled
from pfpipe.solver import validation
from pfpipe.solver.adaptation.grading import EDGES, Grading
from pfpipe.solver.analysis.fields import build_frame
from pfpipe.solver.analysis.history import history_row
from pfpipe.solver.arrays import Floats
from pfpipe.solver.cpu_time import working_time
from pfpipe.solver.engines.compiled import CompiledEngine
from pfpipe.solver.engines.equations import Engine
from pfpipe.solver.errors import ConvergenceError, SetupError, Unbalanced
from pfpipe.solver.initial.alloy_composition import initial_state_of_alloy
from pfpipe.solver.initial.from_frame import on_cells
from pfpipe.solver.initial.state import initial_state
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.mesh.field_layout import ABSENT
from pfpipe.solver.mesh.finite_volume import build_grid
from pfpipe.solver.monitors.compound_layers import CompoundLayerMonitor
from pfpipe.solver.monitors.doubt import Doubt
from pfpipe.solver.monitors.elastic_force import warn_of_elastic_force
from pfpipe.solver.monitors.monitor import Monitor
from pfpipe.solver.monitors.table_range import TableRangeMonitor
from pfpipe.solver.nucleation.events import events_of, unborn
from pfpipe.solver.nucleation.inclusions import eigenstrains
from pfpipe.solver.parallel import checkpoint_shards, threads
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.parallel.startup import divide
from pfpipe.solver.physics import interpolation
from pfpipe.solver.physics.chemomechanics import BulkEnergy, Chemomechanics
from pfpipe.solver.physics.user_terms import UserTerms
from pfpipe.solver.problem import Problem
from pfpipe.solver.state import Model, RunConstants, State, temperature_at
from pfpipe.solver.term import Term
from pfpipe.solver.thermodynamics.properties import Chemistry, as_tables
from pfpipe.solver.timestepping.stalls import StallMonitor
from pfpipe.solver.timestepping.stepper import StepCost, Stepper
from pfpipe.solver.timestepping.tolerances import cutoff
from pfpipe.solver.window.following import Following

if TYPE_CHECKING:
    import xarray as xr

_log = logging.getLogger(__name__)


class Simulation:
    """Checks a problem, raising SetupError, and then steps it. It writes no files.

    `tables` are those of `open_tables`, or a dense table's dataset.
    `checkpoint` carries on from `checkpoint()`. `frame`, an earlier run's, is the bottom coat.
    With an mpi4py `communicator` its ranks share the domain, and make every call together.
    `widenable` marks the tables' axes along which the caller will answer `OutOfRange` with wider
    tables, through `use_tables`. `terms` add physics of the caller's own. With a list of
    `doubts`, the frames that may be off are added to that, and not warned of.
    """

    def __init__(
        self,
        problem: Problem,
        tables: xr.Dataset | Tables,
        *,
        checkpoint: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        frame: xr.Dataset | None = None,
        communicator: Any = None,
        widenable: Sequence[bool] = (),
        terms: Sequence[Term] = (),
        doubts: list[Doubt] | None = None,
    ) -> None:
        self._doubts, self._doubted = doubts, set[str]()
        if communicator is not None:
            validation.check_parallel(problem)
        tables = as_tables(tables)
        part = divide(problem.domain, communicator, len(tables.components) - 1)
        threads.use(problem.numerics.threads, part.ranks)
        validation.check_problem(problem, tables, part)
        chemistry = Chemistry(tables, problem.phases)
        checkpoint = None if checkpoint is None else checkpoint_shards.join(part, checkpoint)
        self._grading = Grading(problem) if problem.is_graded else None
        if self._grading:
            problem, frame = self._grading.start(chemistry, checkpoint, frame)
            part = Part(problem.domain)
        grid = build_grid(part)
        initial = None
        #: what the other coats left to the first, where a new run's problem gives the alloy's
        self.first_composition: Floats | None = None
        if checkpoint is None:
            frame = None if frame is None else on_cells(frame, problem.domain)
            painting = (problem, tables, chemistry, part, grid, frame, cutoff(problem))
            if problem.composition is None:
                initial = initial_state(*painting)
            else:
                initial, self.first_composition = initial_state_of_alloy(*painting)
            constants, state = initial.constants, initial.state
        else:
            constants = RunConstants.from_arrays(checkpoint)
            state = State.from_arrays(checkpoint, grid.neighbour)
        chemistry.present = np.bincount(constants.grain_phase, minlength=len(problem.phases)) > 0
        if problem.interface.adaptive and not state.width:
            state = replace(state, width=problem.interface.width)
        self._model = model = Model(problem, part, grid, chemistry, constants)
        model.use_width(state.width)
        model.use_offset(state.offset)
        self._window = Following(model) if problem.window else None
        if self._window and initial is not None:
            state = self._window.start(state)
        self._compound_layers = CompoundLayerMonitor(model)
        if initial is not None:
            self._compound_layers.check_start(state)
            validation.check_initial_state(model, initial)
        chemistry.add_susceptibility(constants.added_chi, constants.reference_mu)
        if initial is not None and problem.nucleation:
            state = unborn(model, state)
        self._terms = UserTerms(model, terms)
        if problem.nucleation and self._terms.has("energy"):
            raise SetupError(
                "terms: nucleation does not count a term's `energy` in its driving force. Paint "
                "the new phase instead, or leave the term out."
            )
        if self._window and self._terms.has("source"):
            raise SetupError(
                "terms: the melt that enters a moving window would not have felt a term's "
                "`source`. Leave out domain.follow, and use a long box."
            )
        given = self._grading.problem if self._grading else problem
        self._events = events_of(model, given, cutoff(problem))
        self._discretise()
        self._monitor, self._stalls = (
            Monitor(model, self._coupling),
            StallMonitor(model),
        )
        if initial is not None:
            self._monitor.check_start(state)
        self._table_range = TableRangeMonitor(model, widenable)
        self._state = state if self._engine.sparse else _with_every_field(model, state)
        self._work, self._cpu_time = StepCost(), 0.0
        if checkpoint is None:
            self._settle()
        else:
            self._work = StepCost(*np.asarray(checkpoint["work"]).tolist())
            self._cpu_time = float(checkpoint["cpu_time"])
            if self._coupling.equilibrium is not None:
                self._coupling.equilibrium.restore(_unprefixed(checkpoint, "mechanics_"))
        if terms:
            state, phase = self._state, constants.grain_phase[self._state.layout.grain]
            where = state.layout, phase, state.mu[0], state.shift, self._temperature
            self._terms.check_start(state, *self._coupling.read(*where))

    @property
    def time(self) -> float:
        """The simulated time, s."""
        return self._state.time

    @property
    def part(self) -> Part:
        """This process's cells, which are all that `frame` and `checkpoint` hold."""
        return Part(self._grading.problem.domain) if self._grading else self._model.part

    def step(self, until: float) -> None:
        """Take one step, which ends on `until` or before.

        Raises ConvergenceError if none works, or if its result would be wrong.
        """
        if not until > self.time:
            raise SetupError(f"Cannot step to {until:g} s from {self.time:g} s.")
        began = working_time()
        try:
            state, work = self._checked_step(until, thorough=False)
        except Unbalanced:  # a long step magnifies the linear solver's residual in a fast phase
            state, work = self._checked_step(until, thorough=True)
        finally:
            self._model.use_width(self._state.width)
        self._stalls.look(state, until, work.rejected)
        if self._events:
            state = self._after_events(state, until)
        if self._window:
            state = self._window.follow(state)
        self._state, self._work = state, work
        self._compound_layers.look(self._state)
        if self._grading:
            self._state, remeshed = self._grading.follow(self._model, state, until)
            if remeshed:
                self._discretise()
        self._cpu_time += float(self._model.part.ranks.sum(working_time() - began))

    def use_tables(self, tables: xr.Dataset | Tables) -> None:
        """Go on with tables of the same phases over a wider range."""
        model = self._model
        model.chemistry.table = Chemistry(tables, model.problem.phases).table
        # Held sides are read anew.
        self._stepper = Stepper(model, self._engine, self._coupling, self._terms)

    def history_row(self) -> dict[str, float]:
        """Means and measures of the present state, in SI units. Energies are in J/mol of atoms."""
        row = history_row(
            self._model,
            self._engine,
            self._coupling,
            self._terms,
            self._state,
            self._work,
            self._cpu_time,
        )
        return self._window.in_history(self._state, row) if self._window else row

    def frame(self) -> xr.Dataset:
        """The present fields at cell centres, in SI units."""
        return self.plain_frame().to_xarray()

    def plain_frame(self) -> Labelled:
        """`frame` as NumPy arrays with their labels, for which xarray is not imported."""
        equilibrium = self._coupling.equilibrium
        if equilibrium is not None:
            warm_start = equilibrium.state()  # looking at a run must not change it
            self._solve_mechanics()
        frame = build_frame(self._model, self._state, equilibrium)
        if equilibrium is not None:
            equilibrium.restore(warm_start)
        return self._grading.shown(self._model, self._state, frame) if self._grading else frame

    def checkpoint(self) -> dict[str, Any]:
        """Arrays from which a new Simulation of the same problem repeats this one exactly."""
        arrays = self._state.arrays() | self._model.constants.arrays()
        arrays |= {"work": np.array(list(vars(self._work).values()), float)}
        arrays |= {"cpu_time": np.array(self._cpu_time)}
        if self._coupling.equilibrium is not None:
            warm_start = self._coupling.equilibrium.state()
            arrays |= {f"mechanics_{name}": values for name, values in warm_start.items()}
        if self._grading:
            arrays[EDGES] = self._model.problem.domain.edges(0)
        return checkpoint_shards.cut(self._model.part, arrays)

    @property
    def _temperature(self) -> float:
        return temperature_at(self._model.problem, self.time)

    def _discretise(self) -> None:
        """Make all that depends on the model's cells and constants."""
        self._model.chemistry.open_layers = self._model.constants.open_layers
        self._coupling, self._engine = Chemomechanics(self._model), _engine(self._model)
        self._stepper = Stepper(self._model, self._engine, self._coupling, self._terms)

    def _after_events(self, state: State, until: float) -> State:
        """Nucleation may add grains, and a new layer may need other cells and a fresh start."""
        assert self._events is not None
        model, equilibrium = self._model, self._coupling.equilibrium
        constants, grid, domain = model.constants, model.grid, model.problem.domain
        try:
            state = self._events(state, self._coupling, state.time == until)
        except ConvergenceError:
            model.constants = constants  # the last state is still to be written
            if model.grid is not grid:
                model.use_cells(domain)
            raise
        model.use_width(state.width)
        if model.constants is not constants or model.grid is not grid:
            self._discretise()
            if equilibrium and self._coupling.equilibrium and model.grid is grid:
                self._coupling.equilibrium.restore(equilibrium.state())
        if len(state.times) == 1:
            self._state = state
            self._settle()
            return self._state
        return state

    def _checked_step(self, until: float, thorough: bool) -> tuple[State, StepCost]:
        horizon = self._window.horizon(self._state, until) if self._window else until
        with self._terms.blamed_for_draining(self._state):
            state, work = self._stepper.advance(self._state, horizon, thorough)
            self._table_range.look(state, shown=state.time == until)
            doubts = self._monitor.look(state, shown=state.time == until)
        for doubt in doubts:
            if self._doubts is not None:
                self._doubts.append(doubt)
            elif not (doubt.faint or doubt.topic in self._doubted):
                self._doubted.add(doubt.topic)
                _log.warning("%s", doubt)
        return state, work

    def _solve_mechanics(self) -> BulkEnergy:
        state, layout = self._state, self._state.layout
        phi, phase = state.phi[:, 0].copy(), self._model.constants.grain_phase[layout.grain]
        where = (layout, phase, phi, state.mu[0], state.shift, self._temperature)
        self._coupling.inclusions = eigenstrains(self._model, state)
        return self._coupling.bulk(*where, self._stepper.limits.accuracy / 20)

    def _settle(self) -> None:
        """Load the starting structure. Stress moves its potentials, and not its composition."""
        state, layout = self._state, self._state.layout
        if self._coupling.shifts:
            self._state = state = replace(
                state, shift=np.zeros((len(layout.cell), state.mu.shape[2]))
            )
        response = self._solve_mechanics().response
        if response is None:
            return
        self._work.elastic_energy = response.energy
        phi = state.phi[:, 0].copy()
        warn_of_elastic_force(self._model, layout, phi, response.drive)
        if response.slope is not None:
            shift = self._model.problem.molar_volume * response.slope
            mean = interpolation.mixture(layout, interpolation.fractions(layout, phi), shift)
            self._state = replace(state, shift=shift, mu=state.mu + mean)


def _engine(model: Model) -> Engine:
    if model.problem.numerics.engine == "terms":
        from pfpipe.solver.engines.terms import TermsEngine

        return TermsEngine(model)
    return CompiledEngine(model)


def _with_every_field(model: Model, state: State) -> State:
    grains, old = len(model.constants.grain_phase), state.layout
    layout = narrow_band.everywhere(grains, model.grid.neighbour)
    source = np.full(len(layout.cell), ABSENT, np.int32)
    source[old.cell * grains + old.grain] = np.arange(len(old.cell))
    phi, shift = narrow_band.carry(state.phi, source), narrow_band.carry(state.shift, source)
    return replace(state, layout=layout, phi=phi, shift=shift)


def _unprefixed(arrays: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
