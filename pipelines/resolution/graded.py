"""Lines and radii, on which the cells and the width can follow the interfaces."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pfpipe.pipelines.case.complete import has_own_cells, set_default_cells
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.temperatures import uniform_problem
from pfpipe.pipelines.resolution.budget import MOST_CELLS
from pfpipe.pipelines.resolution.diffusion_mesh import diffusivity_at
from pfpipe.pipelines.resolution.directional import at_fronts, directional_limits
from pfpipe.pipelines.resolution.features import feature_limits
from pfpipe.pipelines.resolution.fronts import front_limits
from pfpipe.pipelines.resolution.limit import NARROWEST, Limit, length_text, two_digits
from pfpipe.pipelines.run_folder import open_run
from pfpipe.pipelines.running.inputs import starting_compositions
from pfpipe.precompute.table import Tables
from pfpipe.solver.adaptation.width import thermal_width
from pfpipe.solver.errors import SetupError
from pfpipe.solver.problem import Problem
from pfpipe.solver.state import temperature_at
from pfpipe.solver.thermodynamics.properties import Chemistry

# The start may be narrow at little cost: some forty steps for each factor of e.
_MARGIN = 6.0  # on the constant width that the features would allow
_FRONT_MARGIN = 15.0  # and the fronts: at a high supersaturation a start leaves them widths ahead
_PER_LENGTH = 40.0  # widths to the slowest solute's √(Dt) at the first frame
_MOST_PER_LENGTH = 2e4  # and to the fastest one's. A solute that asks for more counts as frozen
_ATOMIC, _NARROWEST_FLAT = 1e-10, 1e-12  # m
_TINY_PARTICLE = 1 / 2  # of the width that it allows, if that is less than an atom's
_WORTH_GRADING = 1500  # equal cells. With fewer, a step's cost is in its overhead
_STEEP = 300  # equal cells that one grain needs only for a cliff or a slow solute
_FRAME_CELLS = 1000, MOST_CELLS[1]  # the fewest and the most, under an adaptive width
_MOST_FRAME_CELLS = 200_000  # under a given width, up to which frames have six to it
_PER_FEATURE = 10  # cells of a frame to the thinnest layer, and to the fastest √(Dt)


def can_grade(case: Case) -> bool:
    """Whether a case's cells are to follow its interfaces, if it has some and runs by itself."""
    if case.domain.graded is not None or (case.interface and case.interface.adaptive):
        return case.domain.graded is not False
    if (earlier := case.initial[0].run) and not open_run(earlier).case.domain.graded:
        return False
    regions = (coat.region for coat in case.initial if coat.region)
    return (
        len(case.domain.cells) == 1
        and not (has_own_cells(case) or case.domain.follow)
        and case.solver.engine == "compiled"
        and not any(region.particles or region.voronoi for region in regions)
    )


def grade_at_given_width(case: Case) -> None:
    """Where equal cells would be many."""
    count = case.domain.cells[0]
    if count > _WORTH_GRADING or case.initial[0].run:
        case.domain.graded = True
    if count > _MOST_FRAME_CELLS and not has_own_cells(case):
        set_default_cells(case, [_FRAME_CELLS[1]])


def grade_one_grain(case: Case) -> None:
    """Where a steep profile would need many equal cells.

    So does a held side with several solutes, as a face's flux takes a straight path in μ.
    """
    held = any(side.composition is not None for side in (case.reservoirs or {}).values())
    if case.interface and case.interface.width:
        grade_at_given_width(case)
    elif case.domain.cells[0] > _STEEP or (held and len(case.system.components) > 2):
        case.domain.graded = True


def choose_adaptive_width(case: Case, tables: Tables) -> str:
    """Set the starting width and the frames' cells. Returns what set that width."""
    assert case.interface is not None
    problem, size = uniform_problem(case), case.domain.size[0]
    features = sorted(feature_limits(problem))
    limits, detail = [Limit(features[0].width / _MARGIN, features[0].cause)], features[0].width
    times = [case.time.frame_times()[0], case.time.end]
    fronts = [
        *front_limits(at_fronts(case), tables, times, detail),
        *directional_limits(case, tables),
    ]
    limits += [Limit(own.width / _FRONT_MARGIN, own.cause) for own in fronts]
    if earlier := case.initial[0].run:
        run = open_run(earlier)
        before = run.case
        if before.interface and before.interface.width:
            # One that narrowed its interfaces did so for a layer that is still there.
            last = run.history["width"].iloc[-1] if "width" in run.history else np.inf
            limits.append(Limit(min(before.interface.width, last), "the earlier run"))
        detail = min(detail, _PER_FEATURE * size / before.domain.cells[0])
    if lengths := sorted(_diffusion_lengths(case, problem, tables)):
        (slowest, name), fastest = lengths[0], min(lengths[-1][0], size)
        cause = f"the diffusion length in {name} at the first frame, {length_text(slowest)}"
        limits.append(Limit(max(slowest / _PER_LENGTH, fastest / _MOST_PER_LENGTH), cause))
        detail = min(detail, fastest)
    for profile in (coat.profile for coat in problem.initial if coat.profile):
        detail = min(detail, _PER_FEATURE * profile.cell_size())
    chosen = max(min(limits), _narrowest_start(problem, features[0]))
    case.interface.width = two_digits(chosen.width)
    case.interface.adaptive = case.domain.graded = True
    if not has_own_cells(case):
        cells = np.clip(two_digits(_PER_FEATURE * size / detail, up=True), *_FRAME_CELLS)
        set_default_cells(case, [int(cells)])
    return chosen.cause


def _narrowest_start(problem: Problem, feature: Limit) -> Limit:
    """Only a curved interface needs its own σ, which outweighs the chemistry within a few atoms."""
    if not problem.domain.is_round:
        return Limit(_NARROWEST_FLAT, "the least that a start is given")
    atom = Limit(max(thermal_width(problem), _ATOMIC), "the size of an atom")
    return min(atom, Limit(max(_TINY_PARTICLE * feature.width, NARROWEST), feature.cause))


def _diffusion_lengths(case: Case, problem: Problem, tables: Tables) -> Iterator[tuple[float, str]]:
    """√∫D dt at the first frame, for each mode of each starting composition, with its phase."""
    chemistry, first = Chemistry(tables, problem.phases), case.time.frame_times()[0]
    kelvins = {temperature_at(problem, first * (n + 0.5) / 4) for n in range(4)}
    for name, given in starting_compositions(case):
        phase, x = (
            list(case.phases).index(name),
            np.array([given.get(c, 0.0) for c in chemistry.components[:-1]]),
        )
        with suppress(SetupError):  # a fault that the solver will name
            matrix = np.mean([diffusivity_at(chemistry, phase, x, kelvin) for kelvin in kelvins], 0)
            if np.isfinite(matrix).all() and not chemistry.has_fixed_ratio[phase]:
                rates = np.linalg.eigvals(matrix).real
                yield from ((math.sqrt(rate * first), name) for rate in rates if rate > 0)
