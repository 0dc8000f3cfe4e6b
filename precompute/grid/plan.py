"""Everything that is settled before the first block is computed: range, branches and axes."""

import hashlib
import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from pfpipe.precompute import bounds
from pfpipe.precompute.branches.naming import Setting, Survey
from pfpipe.precompute.branches.tracing import Branch, Guide
from pfpipe.precompute.calphad.model_cache import Library
from pfpipe.precompute.calphad.onsager import Kinetics
from pfpipe.precompute.errors import TableError
from pfpipe.precompute.grid.refinement import refine
from pfpipe.precompute.request import Request
from pfpipe.precompute.table.format import Array, database_phase
from pfpipe.tdb.notes import Notice, mobility_of

Case = tuple[int, int]  # the numbers of a sample and of a temperature

_WINDOW_SHARE = 0.15  # a window's margin grows by this share of its span


@dataclass(frozen=True)
class Plan:
    """A table in outline. Any node follows from it alone, wherever it is computed."""

    request: Request
    library: Library
    names: tuple[str, ...]
    guides: dict[Case, list[Guide]]  # one for each name
    axes: tuple[Array, ...] = ()
    notices: tuple[Notice, ...] = ()

    def kinetics(self, name: str) -> Kinetics:
        constant, base = self.request.constant(name), self.request.base(name)
        return self.library.kinetics(database_phase(name), constant, base)

    def phases(self, case: Case) -> list[tuple[Branch, Kinetics]]:
        kinetics = [self.kinetics(name) for name in self.names]
        return [(Branch(k.model, g), k) for k, g in zip(kinetics, self.guides[case], strict=True)]

    def digest(self) -> str:
        """Changes with the axes and the walls, on which blocks must agree."""
        walls = [guide.walls for guides in self.guides.values() for guide in guides]
        return hashlib.sha256(b"".join(a.tobytes() for a in (*self.axes, *walls))).hexdigest()


def make_plan(request: Request, library: Library, threads: int) -> Plan:
    """Choose the range, find and name the branches, and refine the axes."""
    cases = list(itertools.product(range(request.samples), range(len(request.temperatures))))
    leading = _spread(request, temperatures=3, samples=5)
    settings = {case: Setting(library, request, request.conditions(*case)) for case in leading}
    # Branches are named at the lowest temperature, where there are the most.
    reference = min(leading, key=lambda case: len(settings[case].faults))
    if settings[reference].faults:
        raise settings[reference].faults[0]
    box = _box(request, list(settings.values()))

    def survey(case: Case) -> Survey:
        setting = settings.get(case) or Setting(library, request, request.conditions(*case))
        return Survey(setting, box)

    def trace(case: Case) -> list[Guide]:
        known = surveys.get(case) or survey(case)
        return [known.guide(identity) for identity in identities]

    with ThreadPoolExecutor(threads) as pool:
        surveys = dict(zip(leading, pool.map(survey, leading), strict=True))
        first = surveys[reference]
        identities = first.identities([other for other in surveys.values() if other is not first])
        guides = dict(zip(cases, pool.map(trace, cases), strict=True))
    plan = Plan(request, library, tuple(identity.name for identity in identities), guides)

    refined = _spread(request, temperatures=64 if len(box) == 1 else 6, samples=2)
    axes = []
    for k, axis in enumerate(request.axes):
        nodes = None if axis is None else axis.nodes()
        if nodes is None:
            nodes = refine([plan.phases(case) for case in refined], box, k, request.tolerance)
        axes.append(nodes)
    notices = [Notice(text, ()) for text in first.warnings]  # of branches that are left out
    for name in plan.names:
        phase, kinetics = database_phase(name), plan.kinetics(name)
        notices += (Notice(text, (phase,)) for text in kinetics.model.warnings)
        notices += (Notice(text, (mobility_of(phase),)) for text in kinetics.warnings)
    return replace(plan, axes=tuple(axes), notices=tuple(dict.fromkeys(notices)))


def _spread(request: Request, temperatures: int, samples: int) -> list[Case]:
    def some(count: int, most: int) -> list[int]:
        return np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist()

    picks = some(request.samples, samples), some(len(request.temperatures), temperatures)
    return list(itertools.product(*picks))


def _box(request: Request, settings: list[Setting]) -> Array:
    thermal = max(setting.thermal for setting in settings)
    box = bounds.enclose(np.concatenate([setting.stable for setting in settings]), thermal)
    if request.compositions:
        reachable = np.concatenate([setting.reachable() for setting in settings])
        if len(reachable):
            box = bounds.enclose(reachable, thermal, _WINDOW_SHARE)
        elif any(phase is None for phase, _ in request.compositions):
            raise TableError(
                f"No mixture of {', '.join(request.phases)} has the composition given. "
                "Change it, or add the phase that it needs."
            )
    for k, axis in enumerate(request.axes):
        if axis is not None:
            box[k] = axis.low, axis.high
    return box
