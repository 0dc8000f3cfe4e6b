"""The points' part in a history row."""

from typing import Any, NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.nucleation import sites
from pfpipe.solver.nucleation.points import area_of, radii
from pfpipe.solver.state import Model, State


class PointTotals(NamedTuple):
    """What they add to the domain's means: h (phases,), X (m,), and three energies in J/m³."""

    fractions: Floats
    x: Floats
    chemical: float
    interface: float
    elastic: float


def totals(model: Model, state: State) -> PointTotals:
    """Of the whole domain, on every rank."""
    problem, points = model.problem, state.points
    if not len(points):
        return PointTotals(np.zeros(model.phases), np.zeros(state.x.shape[2]), 0.0, 0.0, 0.0)
    volume, content, mu = points["volume"][:, 0], points["content"][:, 0], points["mu"].copy()
    kelvin = model.temperature_of(points["position"], state.time)
    pair = points["phase"], points["host"]
    inside, outside = (model.chemistry.evaluate(own.astype(np.int32), mu, kelvin) for own in pair)
    gained, lost = (np.bincount(own, volume, model.phases) for own in pair)
    sums: tuple[Any, ...] = (
        gained - lost,
        content.sum(0),
        (volume @ (inside.omega - outside.omega) + (mu * content).sum()) / problem.molar_volume,
        area_of(radii(points), problem.domain.dimension) @ points["energy"],
        volume @ points["hidden"],
    )
    return PointTotals(*(own / problem.domain.volume for own in sums))


def nucleation_columns(model: Model, state: State, h: Floats, x: Floats) -> dict[str, float]:
    """Each new phase's nuclei so far and its largest driving force, and the matrix's composition.

    `h` and `x` are by entry. The matrix is the first grain's phase.
    """
    problem, columns = model.problem, dict[str, float]()
    for name in dict.fromkeys(rule.phase for rule in problem.nucleation):
        own = state.tally[[rule.phase == name for rule in problem.nucleation]]
        columns[f"nuclei_{name}"] = own["born"].sum()
        largest = np.fmax.reduce(own["drive"]) * problem.molar_volume
        columns[f"driving_force_{name}"] = largest if np.isfinite(largest) else np.nan
    if len(state.sites):
        phase = model.constants.grain_phase
        first = (
            sites.phase_index(problem, problem.initial[0].phase) if problem.initial else phase[0]
        )
        weight = h * model.grid.share[state.layout.cell] * (phase[state.layout.grain] == first)
        *amounts, whole = model.part.ranks.sum(np.append(weight @ x, weight.sum()))
        for element, amount in zip(model.chemistry.components, amounts, strict=False):
            columns[f"matrix_{element}"] = amount / whole if whole else np.nan
    return columns
