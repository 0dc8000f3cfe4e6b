"""The range of temperatures over which a case's tables are made."""

import json
from collections.abc import Sequence
from pathlib import Path

from pfpipe import tdb
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.temperatures import needed_range
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.tables.cache import cached
from pfpipe.precompute.table.format import Array, database_phase

_LAG, _LEAD = 20.0, 10.0  # K, by which a window may become colder and warmer before tables grow


def tabulated_range(case: Case) -> tuple[float, float]:
    """The least and the most, K. A gradient may not lead out of the database's own range."""
    needed, problem = needed_range(case), build_problem(case)
    if not problem.has_gradient:
        return needed
    least, most = _allowed(case, needed)
    if not problem.moves_up_gradient:
        return needed
    return max(needed[0] - _LAG, least), min(needed[1] + _LEAD, most)


def wider_range(case: Case, old: Array, needed: Sequence[float]) -> tuple[float, float]:
    """For a moving window that needs more than the `old` temperatures."""
    (least, most), low, high = _allowed(case, needed), float(old[0]), float(old[-1])
    step = max(_LAG, (high - low) / 2)
    if needed[0] < low:
        low = max(min(low - step, needed[0] - _LAG), least)
    if needed[1] > high:
        high = min(max(high + step, needed[1] + _LEAD), most)
    return low, high


def _allowed(case: Case, needed: Sequence[float]) -> tuple[float, float]:
    """The database's range, which must hold what is `needed`. A typed temperature may pass it."""
    system = case.system
    phases = sorted({database_phase(phase.tdb_phase) for phase in case.phases.values()})

    def make(folder: Path) -> None:
        source = tdb.read_database(system.database, system.components, phases, warn=False)
        (folder / "stated.json").write_text(json.dumps(source.stated))

    entry = cached(system.database, {"stated": [system.components, phases]}, make)
    low, high = json.loads((entry / "stated.json").read_bytes())
    least, most = min(low, *system.temperatures()), max(high, *system.temperatures())
    if needed[0] < least or needed[1] > most:
        raise InputError(
            f"system.temperature_gradient: it takes the domain from {needed[0]:.6g} to "
            f"{needed[1]:.6g} K, and the database holds only from {low:g} to {high:g} K. Check its "
            'unit, as in "10 K/mm", or lessen it or domain.size.'
        )
    return least, most
