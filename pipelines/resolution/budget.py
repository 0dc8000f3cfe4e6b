"""How many cells a run gets unasked. It is the same on every machine, so that a case is too."""

import math

from pfpipe.pipelines.case.complete import MOST_ON_A_LINE, cells_for
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.resolution.limit import two_digits
from pfpipe.solver.coarse_cells import COARSE, COARSEST

MOST_CELLS = {1: MOST_ON_A_LINE, 2: 250_000, 3: 1_000_000}  # by the number of axes
_MOST_WITH_INTERFACES = {1: 100_000, 2: 500_000, 3: 2_200_000}  # of a binary; under 4 GB
_MOST_COARSE = {2: 1_000_000, 3: 2_200_000}  # more of these hold an interface; under 8 GB
_MOST_FOR_TERMS = 20_000  # that engine factorises every field in every cell


def most_cells(case: Case, coarse: bool = False) -> int:
    """The budget of a case with interfaces, on fine cells or `coarse` ones."""
    most = (_MOST_COARSE if coarse else _MOST_WITH_INTERFACES)[len(case.domain.cells)]
    if case.solver.engine == "terms":
        most = _MOST_FOR_TERMS
    # A cell's block of the Jacobian has a row for each potential, and two for the fields.
    return round(most * (3 / (len(case.system.components) + 1)) ** 2)


def affordable_cells(case: Case, width: float, coarse_up_to: float) -> list[int]:
    """The default cells. Beyond the budget the coarsest that serve, before a wider width."""
    cells = cells_for(case, width, coarse_up_to)
    if width > coarse_up_to or math.prod(cells) <= most_cells(case, coarse=True):
        return cells
    return cells_for(case, width * COARSE / COARSEST, math.inf)


def affordable_width(case: Case, wanted: float, coarse_up_to: float) -> float:
    """The narrowest width of two digits, from `wanted` up, whose cells are within the budget."""
    width = two_digits(wanted)
    while math.prod(affordable_cells(case, width, coarse_up_to)) > most_cells(
        case, width <= coarse_up_to
    ):
        width = two_digits(1.001 * width, up=True)
    return width
