"""The interpolation error, measured against exact states between the nodes."""

from dataclasses import replace

import numpy as np

from pfpipe.precompute.blocks import properties
from pfpipe.precompute.branches.tracing import Branch
from pfpipe.precompute.calphad.onsager import Kinetics
from pfpipe.precompute.grid.plan import Plan
from pfpipe.precompute.table.format import REQUIRED, Array
from pfpipe.precompute.table.isotherm import (
    Isotherm,
    PotentialGrid,
    blend,
    neighbouring_temperatures,
)

# By the number of independent components. More of each is a surer estimate, and a slower one.
_PATCHES = {1: 8, 2: 24, 3: 10, 4: 4}
_PATCH_NODES = {1: 256, 2: 12, 3: 7, 4: 6}
_PROBES = 256  # in a patch

Errors = dict[str, float]


def interpolation_errors(plan: Plan) -> dict[str, Errors]:
    """For each phase, the errors at random points where its status is 0.

    Small patches of the grid are computed anew, so the cost does not grow with the table.
    `mole_fraction` and `grand_potential` are the largest errors; `mole_fraction_stable` is the
    largest where the phase is the most stable one; `onsager` is the largest relative one there.
    """
    random = np.random.default_rng(0)
    all_conditions = list(plan.definitions)
    found: dict[str, list[Array]] = {name: [] for name in plan.names}
    between: dict[str, list[Array]] = {name: [] for name in plan.names}
    phases = {all_conditions[0]: plan.phases(all_conditions[0])}
    centres = _centres(plan, [branch for branch, _ in phases[all_conditions[0]]], random)
    for patch, centre in enumerate(centres):
        condition = all_conditions[random.integers(len(all_conditions))]
        if condition not in phases:
            phases[condition] = plan.phases(condition)
        grid, mu = _patch(plan, centre, random)
        exact = [properties(b, k, b.at(mu)) for b, k in phases[condition]]
        lowest = np.min([values["grand_potential"] for values in exact], axis=0)
        for name, phase, values in zip(plan.names, phases[condition], exact, strict=True):
            errors = _errors(grid, _isotherm(grid, *phase), mu, values)
            stable = values["grand_potential"] <= lowest
            found[name].append(np.column_stack([errors, stable])[values["status"] == 0])
        if len(plan.request.temperatures) > 1 and patch < 4:
            for name, errors in zip(
                plan.names, _between_temperatures(plan, condition, grid, mu), strict=True
            ):
                between[name].append(errors)
    return {name: _summary(np.concatenate(found[name]), between[name]) for name in plan.names}


def _centres(plan: Plan, branches: list[Branch], random: np.random.Generator) -> Array:
    """Random nodes, as their index on each axis: first one where each phase is stable."""
    m = len(plan.axes)
    nodes = random.integers([len(axis) for axis in plan.axes], size=(200 * m, m))
    mu = np.column_stack([axis[column] for axis, column in zip(plan.axes, nodes.T, strict=True)])
    stable = np.argmin([branch.at(mu).omega for branch in branches], axis=0)
    firsts = np.unique(stable, return_index=True)[1]
    return np.concatenate([nodes[firsts], nodes[::-1][: max(_PATCHES[m] - len(firsts), 2)]])


def _patch(plan: Plan, centre: Array, random: np.random.Generator) -> tuple[PotentialGrid, Array]:
    """A part of the grid, and points in those of its cells that see the same nodes as in all."""
    axes, columns = [], []
    for axis, index in zip(plan.axes, centre, strict=True):
        size = min(_PATCH_NODES[len(plan.axes)], len(axis))
        first = int(np.clip(index - size // 2, 0, len(axis) - size))
        low, high = int(first > 0), size - 1 - int(first + size < len(axis))
        axes.append(axis[first : first + size])
        columns.append(np.interp(random.uniform(low, high, _PROBES), np.arange(size), axes[-1]))
    return PotentialGrid(axes), np.column_stack(columns)


def _isotherm(grid: PotentialGrid, branch: Branch, kinetics: Kinetics) -> Isotherm:
    values = properties(branch, kinetics, branch.on_grid(grid.axes))
    arrays = [values[name].reshape(1, *grid.shape, *values[name].shape[1:]) for name in REQUIRED]
    return grid.isotherm(branch.definition.conditions[0], *arrays)


def _errors(grid: PotentialGrid, isotherm: Isotherm, mu: Array, exact: dict[str, Array]) -> Array:
    """Columns: the errors of X and Ω, and the relative error of L."""
    phase = np.zeros(len(mu), np.int32)
    omega, x, _ = grid.evaluate(isotherm, phase, mu)
    scale = np.abs(exact["onsager"]).max(axis=(1, 2)) + 1e-300
    return np.column_stack(
        [
            np.abs(x - exact["mole_fraction"][:, :-1]).max(axis=1),
            np.abs(omega - exact["grand_potential"]),
            np.nan_to_num(
                np.abs(grid.onsager(isotherm, phase, mu) - exact["onsager"]).max(axis=(1, 2))
                / scale
            ),
        ]
    )


def _between_temperatures(
    plan: Plan, condition: tuple[int, int], grid: PotentialGrid, mu: Array
) -> list[Array]:
    """Each phase's errors of X, halfway to the next temperature, where it is the most stable."""
    temperatures = np.array(plan.request.temperatures)
    sample, cold = condition[0], min(condition[1], len(temperatures) - 2)
    middle = float(temperatures[cold : cold + 2].mean())
    near = neighbouring_temperatures(temperatures, middle)
    columns = [plan.phases((sample, t)) for t in near]
    errors, omegas = [], []
    for row in zip(*columns, strict=True):
        branch, kinetics = row[near.index(cold)]
        definition = replace(
            branch.definition, conditions=(middle, *branch.definition.conditions[1:])
        )
        warmer = Branch(branch.model, definition)
        exact = properties(warmer, kinetics, warmer.minimiser.descend(mu, branch.at(mu).log_y))
        isotherm = blend([_isotherm(grid, *phase) for phase in row], temperatures[near], middle)
        errors.append(_errors(grid, isotherm, mu, exact)[:, 0] * (exact["status"] == 0))
        omegas.append(exact["grand_potential"])
    return list(np.array(errors) * (omegas <= np.min(omegas, axis=0)))


def _summary(errors: Array, between: list[Array]) -> Errors:
    stable = errors[errors[:, 3] > 0]
    summary: Errors = {"points": len(errors)}
    if len(errors):
        summary["grand_potential"] = errors[:, 1].max()
        summary["mole_fraction"] = errors[:, 0].max()
        summary["mole_fraction_rms"] = np.sqrt(np.mean(errors[:, 0] ** 2))
    if len(stable):
        summary["mole_fraction_stable"], summary["onsager"] = stable[:, 0].max(), stable[:, 2].max()
    if between:
        summary["mole_fraction_between_temperatures"] = np.max(between)
    return {
        key: value if key == "points" else float(f"{value:.3g}") for key, value in summary.items()
    }
