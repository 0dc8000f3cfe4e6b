"""The case of a finer run: the same physics and start, with a smaller width, cells and steps."""

from collections.abc import Collection

import numpy as np

from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.run_folder import Run
from pfpipe.pipelines.run_folder.physics import keep_defaults
from pfpipe.solver.arrays import Floats
from pfpipe.solver.problem import layer_axis

# Errors are of first to second order in the width, and two runs cannot tell which. This order
# is within a third of either.
_ORDER = 1.5
_UNIFORM = 1e-3  # of a field's range: along an axis with less, finer cells would change nothing


def refine(case: Case, axes: Collection[int], longest_step: float | None) -> None:
    """Shrink the width and the time steps by one ratio, and the cells along `axes` by more.

    With as many cells to a width as before, the grid's error in the interfacial energy and
    mobility would be the same in both runs, and stay hidden.
    """
    ratio, split = 2.0, 2
    if not case.domain.file:  # on a given mesh a narrower interface would not be resolved
        if case.interface and case.interface.width:
            ratio, split = (2.0, 3) if len(axes) == 1 else (1.5, 2)  # a plane's cells cost more
            case.interface.width /= ratio
        case.domain.cells = [n * split if k in axes else n for k, n in enumerate(case.domain.cells)]
    solver = case.solver
    solver.tolerance /= ratio**3  # a step's error goes as its cube
    if solver.first_step and solver.first_step == solver.max_step:
        longest_step = solver.first_step  # fixed steps stay fixed
    if longest_step:  # frames may have set the steps, and not the tolerance
        solver.max_step = longest_step / ratio
    solver.first_step = solver.first_step and min(
        solver.first_step / ratio, solver.max_step or np.inf
    )


def ratio_of(case: Case, finer: Case) -> float:
    """How many times finer `refine` made a case."""
    return float(np.cbrt(case.solver.tolerance / finer.solver.tolerance))


def error_over_difference(case: Case, finer: Case) -> float:
    """Richardson's: the finer run has an error too, which is ratio^order times smaller."""
    return float(1 / (1 - ratio_of(case, finer) ** -_ORDER))


def equal_volumes(case: Case) -> Floats:
    """The volume of each of a frame's equally spaced cells, but for a common factor."""
    domain = case.domain
    if domain.shape == "box":
        return np.ones(np.prod(domain.cells))
    rings = np.diff(np.arange(domain.cells[0] + 1.0) ** (3 if domain.shape == "sphere" else 2))
    return rings.repeat(np.prod(domain.cells[1:], dtype=int))


def coarsened(values: Floats, volumes: Floats, case: Case, finer: Case) -> Floats:
    """The means over the case's cells, from the finer cells' values and volumes."""
    counts = zip(case.domain.cells, finer.domain.cells, strict=True)
    shape = [size for few, many in counts for size in (few, many // few)]
    within = tuple(range(1, len(shape), 2))
    held, room = (own.reshape(shape).sum(within).ravel() for own in (values * volumes, volumes))
    return np.asarray(held / room)


def finer_case(run: Run, axes: Collection[int], times: list[float]) -> Case:
    """The run's case, refined, with frames at `times`."""
    case = run.case.model_copy(deep=True)
    keep_defaults(case, run.record["physics"])
    if case.mechanics:
        case.mechanics.model_fields_set.add("normal_variation")
    width = build_problem(case).interface.width
    for coat in case.initial:
        if coat.region and (particles := coat.region.particles):
            particles.gap = particles.gap or width  # another would put them in other places
    refine(case, axes, float(run.history["step"].max()))
    case.time.end, case.time.outputs = times[-1], times
    return case


def axes_to_refine(run: Run) -> set[int]:
    """All, but for those along which a layered run stayed uniform."""
    case, problem = run.case, build_problem(run.case)
    cells, across = case.domain.cells, layer_axis(problem)
    if across is None or len(cells) == 1:
        return set(range(len(cells)))
    axes = {across} if case.interface else {across, 0}  # coats are blended over a cell of the first
    for name in {"phi", "mole_fraction", "stress"} & set(run.fields):
        for frame in {min(1, run.fields.sizes["time"] - 1), -1}:
            values = run.fields[name][frame].to_numpy().reshape(-1, *cells)
            spread = max(np.ptp(values.reshape(len(values), -1), axis=1).max(), 1e-9 * values.max())
            axes |= {
                k for k in range(len(cells)) if np.ptp(values, k + 1).max() > _UNIFORM * spread
            }
    return axes
