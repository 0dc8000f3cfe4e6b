"""A case's problem, for those who step a `Simulation` themselves."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from pfpipe.pipelines.case import translate
from pfpipe.pipelines.case.schema import Case
from pfpipe.solver.problem import Problem

if TYPE_CHECKING:
    import xarray as xr


def build_problem(case: Case, tables: str | Path | xr.Dataset | None = None) -> Problem:
    """The `Problem` of a loaded case.

    A width that the case leaves out is chosen as a run would, from `tables` or else from the
    case's own, which are made if they must be. A case with neither `[interface]` nor
    `domain.cells` has 100 cells along its longest side, unless there are `tables` to choose from.
    With a width and no `tables` it has six cells to that, where a run may choose three.
    An earlier run's frame is no part of a problem: `Simulation` takes it separately.
    """
    if tables is not None or (case.interface and case.interface.width is None):
        # These take a second to import, and few callers need them.
        from pfpipe.pipelines.resolution.choice import choose_resolution
        from pfpipe.pipelines.running.inputs import check_tables, load_tables
        from pfpipe.pipelines.tables.branches import choose_branches
        from pfpipe.pipelines.tables.for_case import case_tables

        case = case.model_copy(deep=True)
        opened = load_tables(case_tables(case) if tables is None else tables, None)
        check_tables(case, opened)
        choose_branches(case, opened)
        opened.dataset.load()
        choose_resolution(case, opened)
    return translate.build_problem(case)
