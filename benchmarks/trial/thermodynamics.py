"""What pycalphad says of a system. Compositions are of all elements, in alphabetical order."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pycalphad
import symengine
from kawin.thermo.FreeEnergyHessian import dMudX
from pycalphad import variables as v
from pycalphad.codegen.phase_record_factory import PhaseRecordFactory
from pycalphad.core.composition_set import CompositionSet
from pycalphad.core.phase_rec import PhaseRecord
from pycalphad.core.solver import Solver
from pycalphad.core.utils import filter_phases, unpack_species
from scipy.optimize import nnls

from benchmarks.trial.databases import Database
from pfpipe.solver.arrays import Floats

GAS_CONSTANT = 8.3145
_PRESSURE = 101325.0
_TRACE = 1e-9  # pycalphad cannot take a mole fraction of zero
_OFFSET = symengine.Symbol("TRIAL_OFFSET")


class NoAnswerError(Exception):
    """An oracle found no answer. That says nothing of the product."""


@dataclass(frozen=True, eq=False)
class State:
    """A phase in one state, and its share of the atoms. If disordered, it has its parent's name."""

    phase: str
    x: Floats
    sites: Floats
    amount: float = 1.0
    ordered: bool = False


class Equilibrium(NamedTuple):
    """States, and the chemical potentials that they share, J/mol."""

    states: list[State]
    mu: Floats


class System:
    """Some elements of a database."""

    def __init__(self, database: Database, elements: Sequence[str]) -> None:
        self.database, self.elements = database, sorted(elements)
        self.source = database.cut(elements)
        self.species = [*self.elements, *({"VA"} & self.source.elements)]
        self.listed = database.phases(self.elements)
        self.masses = np.array([self.source.refstates[e]["mass"] for e in self.elements])
        self._active = unpack_species(self.source, self.species)
        self.phases = [
            name
            for name in sorted(self.listed.keys() & self.source.phases.keys())
            if filter_phases(self.source, self._active, [name]) and not name.startswith("GAS")
        ]

    @property
    def supported(self) -> bool:
        """Whether it has phases, and none with charges or of the quasichemical model."""
        phases = [self.source.phases[name] for name in self.phases]
        species = {s for phase in phases for site in phase.constituents for s in site}
        hints = {hint for phase in phases for hint in phase.model_hints}
        charged = any(one.charge for one in species & self._active)
        return bool(phases) and not charged and not hints & {"mqmqa", "ionic_liquid_2SL"}

    @cached_property
    def _models(self) -> dict[str, pycalphad.Model]:
        models = {name: pycalphad.Model(self.source, self.species, name) for name in self.phases}
        for model in models.values():  # its terms are for a formula unit
            atoms = sum(model.moles(e, per_formula_unit=True) for e in model.nonvacant_elements)
            model.models["offset"] = _OFFSET * atoms
        return models

    @cached_property
    def _records(self) -> PhaseRecordFactory:
        variables = {v.N: 1, v.P: 1, v.T: 1}
        return PhaseRecordFactory(self.source, self.species, variables, self._models, {_OFFSET: 0})

    @property
    def _compiled(self) -> dict[str, Any]:
        return {"model": self._models, "phase_records": self._records, "parameters": {_OFFSET: 0}}

    def parent(self, phase: str) -> str:
        """A phase's disordered part, or else itself."""
        return self.source.phases[phase].model_hints.get("disordered_phase", phase)

    def has_atomic_mobilities(self, phase: str) -> bool:
        """Whether it has MQ parameters, as against the diffusivities of solutes."""
        found = self.source.search(lambda parameter: parameter["parameter_type"] == "MQ")
        return any(parameter["phase_name"] == phase for parameter in found)

    def corners(self, phase: str) -> Floats:
        """The compositions of a phase's end members."""
        model, found = self._models[phase], []
        for member in itertools.product(*map(sorted, model.constituents)):
            filled = list(zip(model.site_ratios, member, strict=True))
            found.append(
                [sum(float(n) * s.constituents.get(e, 0) for n, s in filled) for e in self.elements]
            )
        atoms = np.array([one for one in found if sum(one)])
        return np.unique(atoms / atoms.sum(1, keepdims=True), axis=0)

    def freedom(self, phase: str) -> int:
        """In how many directions a phase's composition can vary: 0 in a line compound."""
        corners = self.corners(phase)
        return int(np.linalg.matrix_rank(corners - corners[0], tol=1e-9))

    def is_solution(self, phase: str) -> bool:
        """Whether its composition can vary in every direction."""
        return self.freedom(phase) == len(self.elements) - 1

    def outside(self, phase: str, x: Floats) -> float:
        """How far a composition is from all that the phase's sublattices allow."""
        return float(nnls(self.corners(phase).T, x)[1])

    def equilibrium(self, phases: Sequence[str], x: Floats, temperature: float) -> Equilibrium:
        """`pycalphad.equilibrium`."""
        found = pycalphad.equilibrium(
            self.source,
            self.species,
            sorted(set(phases)),
            self._conditions(x, temperature),
            calc_opts={"pdens": 200},  # with fewer points it often misses an ordered state
            to_xarray=False,
            **self._compiled,
        )
        names, amounts = found.Phase.ravel(), found.NP.ravel()
        own, sites = (values.reshape(len(names), -1) for values in (found.X, found.Y))
        if not np.isfinite(found.MU).all():
            raise NoAnswerError("pycalphad found no equilibrium")
        states = [
            self._named(State(str(name), own[k], sites[k][np.isfinite(sites[k])], amounts[k]))
            for k, name in enumerate(names)
            if name and amounts[k] > 1e-9
        ]
        return Equilibrium(states, found.MU.ravel())

    def relaxed(
        self, states: Sequence[State], x: Floats, temperature: float, offsets: Floats | None = None
    ) -> Equilibrium:
        """The equilibrium that these states reach without nucleation, by pycalphad's minimiser.

        `offsets` are added to their Gibbs energies, J/mol. A state that goes has an amount of 0.
        """
        return self._solve(states, x, temperature, offsets)[0]

    def is_stable(self, state: State, x: Floats, temperature: float) -> bool:
        """Whether a solution's branch reaches this composition, outside its spinodal."""
        (there,), mu = (solved := self._solve([state], x.clip(1e-6), temperature))[0]
        curvature = dMudX(mu, solved[1][0], self.elements[int(x.argmax())])
        return there.ordered == state.ordered and np.linalg.eigvalsh(curvature)[0] > 0

    def ends_before(self, state: State, mu: Floats, temperature: float) -> bool:
        """Whether a solution's branch ends on the way to these potentials, less any constant."""
        major, ordered = int(state.x.argmax()), state.ordered
        x = state.x.clip(1e-6)
        for _ in range(300):
            (state,), own = (solved := self._solve([state], x, temperature))[0]
            curvature = dMudX(own, solved[1][0], self.elements[major])
            if state.ordered != ordered or np.linalg.eigvalsh(curvature)[0] <= 0:
                return True
            lack = np.delete(mu - mu[major] - (own - own[major]), major)
            if np.abs(lack).max() < 1.0:
                return False
            step = np.linalg.solve(curvature, lack)
            step = np.insert(step, major, -step.sum())
            x = x + step / max(1.0, np.abs(step).max() / 0.003, 2 * (-step / x).max())
        raise NoAnswerError("the way along a branch did not end")

    def samples(self, phase: str, temperature: float) -> tuple[Floats, Floats]:
        """Compositions and Gibbs energies all over a phase."""
        conditions = {"T": temperature, "P": _PRESSURE, "N": 1, "to_xarray": False}
        found = pycalphad.calculate(
            self.source, self.species, [phase], pdens=200, **conditions, **self._compiled
        )
        return found.X.reshape(-1, len(self.elements)), found.GM.ravel()

    def _conditions(self, x: Floats, temperature: float) -> dict[Any, float]:
        x = x.clip(_TRACE) / x.clip(_TRACE).sum()
        minor = {v.X(e): float(x[k]) for k, e in enumerate(self.elements) if k != x.argmax()}
        return {v.N: 1.0, v.P: _PRESSURE, v.T: temperature} | minor

    def _solve(
        self, states: Sequence[State], x: Floats, temperature: float, offsets: Floats | None = None
    ) -> tuple[Equilibrium, list[CompositionSet]]:
        sets = []
        for k, state in enumerate(states):
            record = PhaseRecord(self._records, state.phase)
            record.parameters = np.array([0.0 if offsets is None else offsets[k]])
            sets.append(CompositionSet(record))
            conditions = np.array([1.0, _PRESSURE, temperature])
            sets[-1].update(state.sites.copy(), max(state.amount, 1e-3), conditions)
        result = Solver(remove_metastable=False).solve(sets, self._conditions(x, temperature))
        if not result.converged:
            raise NoAnswerError("pycalphad's minimiser did not converge")
        found = []
        for state, own in zip(states, sets, strict=True):
            sites = np.array(own.dof[3:])
            ordered = self._is_ordered(state.phase, sites)
            found.append(State(state.phase, np.array(own.X), sites, max(own.NP, 0.0), ordered))
        return Equilibrium(found, np.array(result.chemical_potentials)), sets

    def _sublattices(self, phase: str, sites: Floats) -> list[dict[str, float]]:
        model = self._models[phase]
        found: list[dict[str, float]] = [{} for _ in model.constituents]
        for variable, value in zip(model.site_fractions, sites, strict=True):
            found[variable.sublattice_index][variable.species.name] = value
        return found

    def _ordering(self, phase: str) -> int:
        """The number of sublattices that are one in the disordered part."""
        own, parent = (self.source.phases[name] for name in (phase, self.parent(phase)))
        return len(own.sublattices) - len(parent.sublattices) + 1

    def _is_ordered(self, phase: str, sites: Floats) -> bool:
        first, *others = self._sublattices(phase, sites)[: self._ordering(phase)]
        return any(abs(y - other.get(s, 0)) > 1e-3 for other in others for s, y in first.items())

    def _named(self, state: State) -> State:
        ordered, parent = self._is_ordered(state.phase, state.sites), self.parent(state.phase)
        if ordered or parent == state.phase or parent not in self.phases:
            return replace(state, ordered=ordered)
        merged = self._sublattices(state.phase, state.sites)[self._ordering(state.phase) - 1 :]
        variables = self._models[parent].site_fractions
        sites = [merged[y.sublattice_index].get(y.species.name, 1e-12) for y in variables]
        return replace(state, phase=parent, sites=np.array(sites))
