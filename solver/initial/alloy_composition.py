"""The first coat's composition, where the alloy's is given: what the other coats leave."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table import Tables
from pfpipe.precompute.table.format import composition_text
from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import CompositionOutOfRange, SetupError
from pfpipe.solver.initial.state import InitialState, initial_state
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.physics import interpolation
from pfpipe.solver.problem import Problem
from pfpipe.solver.temperature import central_temperature
from pfpipe.solver.thermodynamics.properties import Chemistry
from pfpipe.solver.thermodynamics.pure_elements import problem_traces

if TYPE_CHECKING:
    import xarray as xr

_EXACT, _NEAR = 1e-13, 1e-9  # in mole fraction; the second is what inverting a table promises
_MOST_PAINTINGS = 12


def initial_state_of_alloy(
    problem: Problem,
    tables: Tables,
    chemistry: Chemistry,
    part: Part,
    grid: Grid,
    frame: xr.Dataset | None,
    cutoff: float,
) -> tuple[InitialState, Floats]:
    """The start whose mean is `problem.composition`, and the first coat's composition in it.

    The mean is linear in that composition unless it moves a seed's tie-line, so two paintings
    usually suffice.
    """
    if frame is not None or problem.initial[0].composition is not None:
        raise SetupError(
            "system.composition: the first coat takes what the others leave, so it must be a "
            "phase without a composition of its own. Remove one of the two."
        )
    ranks, (first, *others) = part.ranks, problem.initial
    alloy = np.asarray(problem.composition, float)
    index = [phase.name for phase in problem.phases].index(first.phase)
    if chemistry.fixed_directions(index, central_temperature(problem)).shape[1] == len(alloy):
        raise SetupError(
            f"system.composition: the first coat, {first.phase}, has a fixed composition, so it "
            "cannot take what the others leave. Put the matrix first."
        )
    x = _first_guess(problem, tables, chemistry, index, alloy)
    slope, step, before = np.eye(len(x)), np.zeros(len(x)), np.zeros(len(x))
    for count in range(_MOST_PAINTINGS):
        painted = replace(problem, initial=(replace(first, composition=x), *others))
        chemistry.add_susceptibility(np.empty(0), np.empty(0))  # undo the last painting's
        _check_held(painted, chemistry, part, index, x)
        initial = initial_state(painted, tables, chemistry, part, grid, None, cutoff)
        defect = alloy - ranks.sum(np.einsum("c,cm->m", grid.share, initial.state.x[0]))
        size = np.abs(defect).max()
        if size < _EXACT or (count and np.abs(before).max() / 2 < size < _NEAR):
            return initial, x
        if count == 0:
            layout = initial.state.layout
            own = initial.constants.grain_phase[layout.grain] == index
            h = interpolation.fractions(layout, initial.state.phi[:, 0].copy())
            slope *= ranks.sum((grid.share[layout.cell] * h)[own].sum())
        elif count == 1 and step.any():  # other coats of its phase have a part in that share
            slope = np.eye(len(x)) * ((before - defect) @ step) / (step @ step)
        elif step.any():  # Broyden's update
            slope += np.outer(before - defect - slope @ step, step) / (step @ step)
        if "initial[0]" not in initial.coats or not np.linalg.det(slope) > 1e-9 ** len(x):
            break
        wanted = _possible(x + np.linalg.solve(slope, defect), chemistry, alloy)
        x, step, before = wanted, wanted - x, defect
    raise SetupError(
        f"system.composition: no composition of the first coat, {first.phase}, makes up this "
        "alloy. That coat must show, and its phase must dissolve every element. Put the matrix "
        "first, or give each coat its own composition instead."
    )


def _first_guess(
    problem: Problem, tables: Tables, chemistry: Chemistry, index: int, alloy: Floats
) -> Floats:
    """A composition that the first coat's phase can have, and its seeds be in equilibrium with."""
    temperature, table_of = central_temperature(problem), {p.name: p.table for p in problem.phases}
    with suppress(SetupError):
        chemistry.invert(index, alloy, temperature, "")
        return alloy
    for coat in problem.initial[1:]:
        if coat.composition is None:
            with suppress(TableError):
                pair = problem.phases[index].table, table_of[coat.phase]
                return tables.tie_line(*pair, alloy, temperature).mole_fractions[0, :-1]
    nodes = chemistry.known(index, temperature)
    return np.asarray(nodes[np.abs(nodes - alloy).sum(1).argmin()])


def _possible(x: Floats, chemistry: Chemistry, alloy: Floats) -> Floats:
    """Mole fractions that are not negative but for rounding."""
    whole, amounts = np.append(x, 1 - x.sum()), np.append(alloy, 1 - alloy.sum())
    if whole[least := int(whole.argmin())] < -_NEAR:
        raise SetupError(
            f"system.composition: the other coats hold more {chemistry.components[least]} than "
            f"the whole alloy has ({amounts[least]:.4g}), and would leave the first a fraction "
            f"of {whole[least]:.3g}. Make them smaller, or the domain larger."
        )
    return x.clip(0) / max(x.clip(0).sum(), 1.0)


def _check_held(problem: Problem, chemistry: Chemistry, part: Part, index: int, x: Floats) -> None:
    try:
        problem_traces(problem, chemistry, part).invert(index, x, central_temperature(problem), "")
    except SetupError:
        stop = CompositionOutOfRange(
            f"{left_over(problem.phases[index].name, chemistry.components, x)}, which its table "
            "does not hold. Change the size of the other coats, or the range of the tables."
        )
        stop.composition = x.tolist()
        raise stop from None


def left_over(phase: str, components: tuple[str, ...], x: Floats) -> str:
    """The start of a message about the first coat's composition."""
    amounts = composition_text(components, x, ".4g")
    return f"system.composition: the other coats leave {phase} with {amounts}"
