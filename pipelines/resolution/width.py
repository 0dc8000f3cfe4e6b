"""The interface width of a case that gives none: the widest, and so cheapest, that is accurate."""

import logging
import math

from pfpipe.pipelines.case.complete import (
    cells_for,
    has_own_cells,
    one_grain_width,
    set_default_cells,
)
from pfpipe.pipelines.case.one_grain import second_grain
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.temperatures import uniform_problem
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.resolution.budget import affordable_cells, affordable_width, most_cells
from pfpipe.pipelines.resolution.cell_size import choose_cells_at_width, widest_on_coarse_cells
from pfpipe.pipelines.resolution.diffusion_mesh import judged_times, profile_limits
from pfpipe.pipelines.resolution.directional import at_fronts, directional_limits
from pfpipe.pipelines.resolution.features import feature_limits
from pfpipe.pipelines.resolution.fronts import front_limits, only_ripens
from pfpipe.pipelines.resolution.given_cells import width_on_cells
from pfpipe.pipelines.resolution.limit import NARROWEST, WIDEST, Limit, length_text, two_digits
from pfpipe.pipelines.resolution.misfit import misfit_limits
from pfpipe.pipelines.resolution.nuclei import nucleus_limits
from pfpipe.pipelines.resolution.shapes import plate_limits, tip_limits
from pfpipe.pipelines.run_folder import open_run
from pfpipe.precompute.table import Tables
from pfpipe.solver.anisotropy.checks import check_anisotropy
from pfpipe.solver.nucleation.forecast import Forecast

_log = logging.getLogger(__name__)

_NOTICEABLE = 1.7  # times the width that is wanted, which about trebles the error


def choose_width(case: Case, tables: Tables, expected: dict[int, Forecast]) -> str:
    """Set `interface.width`, and `domain.cells` unless they are settled. Returns what set it."""
    interface = case.interface
    assert interface is not None
    if earlier := case.initial[0].run:
        run = open_run(earlier)
        before, grains = run.case.interface, run.fields["grain_phase"].shape[-1]
        if before and before.width and grains > 1:
            interface.width = before.width
            if build_problem(run.case).is_graded and not case.domain.graded:
                # Its frames may have too few cells for its width.
                interface.width = two_digits(width_on_cells(build_problem(case), painted=False))
                return "the earlier run's cells"
            choose_cells_at_width(case, tables)
            return "the earlier run"
    if not second_grain(case):
        width = two_digits(one_grain_width(case), up=bool(case.domain.graded))
        interface.width = min(max(width, NARROWEST), WIDEST)
        return "the cells, as one grain has no interface"
    limits = list(nucleus_limits(case, expected))
    if earlier or second_grain(case, nuclei=False) or not limits:
        limits += width_limits(case, tables)
    else:
        limits += profile_limits(case, uniform_problem(case), tables)
    coarse = widest_on_coarse_cells(case, tables)
    interface.width, cause = _constant_width(case, sorted(limits), coarse)
    if not earlier and not has_own_cells(case):
        set_default_cells(case, affordable_cells(case, interface.width, coarse))
    return cause


def width_limits(case: Case, tables: Tables) -> list[Limit]:
    """All that bounds a constant width, the tightest first."""
    problem = uniform_problem(case)
    check_anisotropy(problem)
    ripens = problem.domain.dimension == 3 and only_ripens(problem, tables, case.time.end)
    limits = [*feature_limits(problem, ripens), *misfit_limits(problem), *plate_limits(problem)]
    limits += tip_limits(at_fronts(case), tables, case.time.end)
    limits += front_limits(at_fronts(case), tables, judged_times(case), min(limits).width)
    limits += directional_limits(case, tables)
    return sorted([*limits, *profile_limits(case, problem, tables)])


def _constant_width(case: Case, limits: list[Limit], coarse: float) -> tuple[float, str]:
    """What the tightest limit asks for, unless settled cells or the budget forbid it."""
    wanted = two_digits(min(max(limits[0].width, NARROWEST), WIDEST))
    if case.initial[0].run or has_own_cells(case):
        width, bound, cure = _on_settled_cells(case, wanted)
    else:
        width = affordable_width(case, wanted, coarse)
        bound = f"the default limit of {most_cells(case, width <= coarse):,} cells"
        if width == wanted:
            return width, limits[0].cause
        cure = (
            f'Shrink domain.size, or set interface.width = "{length_text(wanted)}" for '
            f"{math.prod(cells_for(case, wanted, coarse)):,} cells."
        )
    allowed = f"with {bound} the width is {length_text(width)} at least"
    lost = min([*limits, Limit(WIDEST, "any structure", WIDEST)], key=lambda limit: limit.utmost)
    if width > lost.utmost:
        raise InputError(f"interface.width: {allowed}, which cannot resolve {lost.cause}. {cure}")
    shortfall = f"a width of {length_text(wanted)} would suit {limits[0].cause}"
    if width > _NOTICEABLE * wanted:
        _log.warning(
            "The result may be off by several percent or more: %s, where %s. %s",
            *(allowed, shortfall, cure),
        )
    return width, f"{bound}; {shortfall}" if width > wanted else bound


def _on_settled_cells(case: Case, wanted: float) -> tuple[float, str, str]:
    """The width that they take, what settles them, and how to get the width that is `wanted`."""
    earlier = case.initial[0].run
    width = two_digits(width_on_cells(build_problem(case), painted=not earlier))
    if case.domain.file:
        edge = length_text(two_digits(wanted / 5))
        return width, "domain.mesh", f"Make the mesh's edges about {edge} wherever interfaces go."
    cells = cells_for(case, wanted)
    if earlier:
        return width, "the earlier run's cells", f"Repeat that run with domain.cells = {cells}."
    return width, "domain.cells", f"Leave out domain.cells, for {math.prod(cells):,} cells."
