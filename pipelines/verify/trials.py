"""Short simulations in memory, each a bundled example with some keys changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pfpipe import precompute, solver
from pfpipe.pipelines.case.load import load_case
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.resolution.cell_size import choose_cells_at_width
from pfpipe.pipelines.tables.for_case import case_tables
from pfpipe.precompute.table.diffusivity import onsager_from
from pfpipe.solver import analytic
from pfpipe.solver.analytic.phases import PhaseModel
from pfpipe.solver.arrays import Floats
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.problem import Problem

CASES = {
    "I": "ni-al-planar",
    "II": "al-cr-ni-planar",
    "III": "ni-al-rings",
    "IV": "al-cr-ni-rings",
}
# Ni-Al at 1000 K, as the paper's binary cases start: γ, γ′ and B2.
SATURATED = {"gamma": 0.124644, "gamma_prime": 0.237162, "b2": 0.406459}
MICRON = 1e-6
_MOST_STEPS = 20_000  # many times what any trial needs; a stalled one must not hang the suite
Changes = Mapping[str, Any]


@dataclass(frozen=True)
class Trial:
    """A finished simulation: its history, and its last frame."""

    problem: Problem
    tables: precompute.Tables
    history: pd.DataFrame
    frame: xr.Dataset

    @property
    def times(self) -> Floats:
        """The time of each row, s."""
        return self.history["time"].to_numpy()

    @property
    def fronts(self) -> Floats:
        """The interfaces' positions (rows, interfaces), m."""
        return self.history.filter(regex=r"^interface_\d").to_numpy()

    @property
    def edges(self) -> Floats:
        """The last frame's layer boundaries, the domain's ends included."""
        return np.array([0.0, *self.fronts[-1], self.problem.domain.size[0]])

    def values(self, name: str) -> Floats:
        """A field of the last frame as (cells, labels)."""
        return self.frame[name].to_numpy().reshape(-1, self.problem.domain.count).T

    def solid(self, name: str) -> analytic.Solid:
        """A phase's stiffness and eigenstrain."""
        (elasticity,) = (phase.elasticity for phase in self.problem.phases if phase.name == name)
        assert elasticity is not None
        return analytic.Solid(elasticity.stiffness, elasticity.eigenstrain)

    def phase(self, name: str) -> PhaseModel:
        """A phase, for the exact solutions."""
        return phase_model(self.problem, self.tables, name)

    def starting_potentials(self) -> Floats:
        """(coats, m), of coats that give their composition."""
        return starting_potentials(self.problem, self.tables)


def phase_model(problem: Problem, tables: precompute.Tables, name: str) -> PhaseModel:
    """A phase's tabulated properties, with the problem's own mobility where it gives one."""
    (phase,) = (phase for phase in problem.phases if phase.name == name)

    def model(mu: Floats) -> analytic.PhaseState:
        own = tables.evaluate(phase.table, mu)
        onsager = own.onsager if phase.onsager is None else phase.onsager
        if phase.diffusivity is not None:
            onsager = onsager_from(phase.diffusivity, own.susceptibility)
        return analytic.PhaseState(
            own.grand_potential,
            own.mole_fraction[:, :-1],
            own.susceptibility,
            np.broadcast_to(onsager, own.susceptibility.shape),
        )

    return model


def starting_potentials(problem: Problem, tables: precompute.Tables) -> Floats:
    """(coats, m), of coats that give their composition."""
    names = {phase.name: phase.table for phase in problem.phases}
    return np.array(
        [tables.invert(names[c.phase], np.array(c.composition)) for c in problem.initial]
    )


class Laboratory:
    """Runs trials, and remembers them so that checks can share one."""

    def __init__(self) -> None:
        self._tables: dict[str, precompute.Tables] = {}
        self._trials: dict[tuple[str, str], Trial] = {}

    def tables(self, example: str) -> precompute.Tables:
        """The example's own tables, which serve all of its variants."""
        if example not in self._tables:
            opened = precompute.open_tables(case_tables(example))
            self._tables[example] = precompute.open_tables(opened.dataset.load())
        return self._tables[example]

    def start(
        self, example: str, changes: Changes, frame: xr.Dataset | None = None
    ) -> solver.Simulation:
        """The simulation at time zero. With a `frame` it starts from that alone."""
        return self._begin(example, load_case(example, changes), frame)[1]

    def run(
        self,
        example: str,
        changes: Changes | None = None,
        *,
        steps: bool = True,
        frame: xr.Dataset | None = None,
        domain: Domain | None = None,
        terms: Sequence[solver.Term] = (),
    ) -> Trial:
        """Simulate to the case's end, or not at all without `steps`; on `domain`, if given."""
        case = load_case(example, changes or {})
        key = example, f"{case.to_toml()}{steps}"
        plain = frame is None and domain is None and not terms
        if plain and key in self._trials:
            return self._trials[key]
        problem, simulation = self._begin(example, case, frame, domain, terms)
        rows = [simulation.history_row()]
        while steps and simulation.time < case.time.end:
            simulation.step(case.time.end)
            rows.append(simulation.history_row())
            if len(rows) > _MOST_STEPS:
                raise solver.ConvergenceError(
                    f"{example} reached only {simulation.time:.3g} s of {case.time.end:.3g} s "
                    f"in {_MOST_STEPS} steps."
                )
        trial = Trial(problem, self.tables(example), pd.DataFrame(rows), simulation.frame())
        if plain and steps:
            self._trials[key] = trial
        return trial

    def _begin(
        self,
        example: str,
        case: Case,
        frame: xr.Dataset | None,
        domain: Domain | None = None,
        terms: Sequence[solver.Term] = (),
    ) -> tuple[Problem, solver.Simulation]:
        if (
            case.interface and case.interface.width and frame is None and domain is None
        ):  # as a run would
            choose_cells_at_width(case, self.tables(example))
        problem = build_problem(case)
        problem = replace(problem, domain=domain or problem.domain)
        if frame is not None:
            problem = replace(problem, initial=())
        return problem, solver.Simulation(
            problem, self.tables(example).dataset, frame=frame, terms=terms
        )


def coat(phase: str, aluminium: float | None = None, **region: Any) -> dict[str, Any]:
    """A coat of a Ni-Al phase, saturated unless its composition is given."""
    composition = {"AL": SATURATED[phase] if aluminium is None else aluminium}
    return {"phase": phase, "composition": composition} | ({"region": region} if region else {})


def small_couple(**changes: Any) -> dict[str, Any]:
    """Case I cut down: a γ′ layer that doubles from 5 µm. Write `a__b` for the key a.b."""
    return {
        "domain.size": [24 * MICRON],
        "interface.width": 0.3 * MICRON,
        "initial": [
            coat("gamma"),
            coat("gamma_prime", layer=[9.5 * MICRON, 14.5 * MICRON]),
            coat("b2", layer=[14.5 * MICRON, 24 * MICRON]),
        ],
        "time.end": 5.4e5,
    } | {key.replace("__", "."): value for key, value in changes.items()}
