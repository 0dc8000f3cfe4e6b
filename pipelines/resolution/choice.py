"""Filling in a case's width and cells, once its tables are known."""

import logging

from pfpipe.pipelines.case.complete import has_own_cells, set_default_cells
from pfpipe.pipelines.case.one_grain import second_grain
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.resolution.cell_size import choose_cells_at_width
from pfpipe.pipelines.resolution.diffusion_mesh import choose_cells
from pfpipe.pipelines.resolution.graded import (
    can_grade,
    choose_adaptive_width,
    grade_at_given_width,
    grade_one_grain,
)
from pfpipe.pipelines.resolution.limit import length_text
from pfpipe.pipelines.resolution.nuclei import check_forecasts, forecasts
from pfpipe.pipelines.resolution.width import choose_width
from pfpipe.pipelines.run_folder import open_run
from pfpipe.precompute.table import Tables

_log = logging.getLogger(__name__)


def choose_resolution(case: Case, tables: Tables, equal_cells: bool = False) -> dict[str, str]:
    """Set what the case leaves out, and say so. Returns what run.json keeps of the choice.

    `equal_cells` are for MPI ranks, and for users' terms, which may act anywhere.
    """
    interface, earlier = case.interface, case.initial[0].run
    expected = forecasts(case, tables) if case.nucleation else {}
    check_forecasts(case, expected)
    may_grade = not equal_cells and can_grade(case)
    graded = interface and (earlier or second_grain(case)) and may_grade
    if not earlier and not second_grain(case):
        choose_cells(case, tables)
        if may_grade:
            grade_one_grain(case)
    elif earlier and not has_own_cells(case) and not (interface and interface.width):
        cells = open_run(earlier).case.domain.cells
        if len(cells) == len(case.domain.cells):  # or else painting refuses the domain
            set_default_cells(case, cells)
    if interface is None or interface.width is not None:
        if interface and (earlier or second_grain(case)):
            choose_cells_at_width(case, tables)
        if graded:
            grade_at_given_width(case)
        return {}
    if graded and interface.adaptive is not False and interface.kinetics != "paper":
        cause = choose_adaptive_width(case, tables)
        _log.info(
            "Chose interface.width = %s to start with, after which it and the cells follow the "
            "interfaces. It is set by %s.",
            *(length_text(interface.width or 0.0), cause),
        )
        return {"width_set_by": cause}
    if graded and earlier:
        case.domain.graded = True
    cause = choose_width(case, tables, expected)
    assert interface.width is not None
    if graded:
        grade_at_given_width(case)
    cells = " x ".join(f"{count:,}" for count in case.domain.cells)
    _log.info(
        "Chose interface.width = %s, on %s cells. It is set by %s.",
        *(length_text(interface.width), cells, cause),
    )
    return {"width_set_by": cause}
