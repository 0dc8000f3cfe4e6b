"""Tables for an alloy given as a whole, whose first coat is known only once it is painted."""

from collections.abc import Sequence

import numpy as np

from pfpipe import precompute
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.temperatures import starting_temperature
from pfpipe.precompute.table.inversion import invert
from pfpipe.solver.initial.alloy_composition import left_over


def is_tabulated(case: Case, tables: precompute.Tables, composition: Sequence[float]) -> bool:
    """Whether the first coat's phase has this composition without its table's extension."""
    phase = case.phases[case.initial[0].phase or ""].tdb_phase
    table = tables.thermodynamics([phase])
    kelvin = starting_temperature(case)
    try:
        mu = invert(table, 0, composition, kelvin)
    except precompute.TableError:
        return False
    return bool(table.status(np.zeros(1, np.int32), mu.clip(*table.bounds.T)[None], kelvin)[0] == 0)


def describe(case: Case, composition: Sequence[float]) -> str:
    """What the other coats leave, as the start of a message."""
    components = tuple(case.system.components)
    return left_over(case.initial[0].phase or "", components, np.array(composition))
