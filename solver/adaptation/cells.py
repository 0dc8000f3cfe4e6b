"""Cells that are finest at the interfaces and wherever a composition bends, and grow from there.

Each is a cell of the problem's own mesh, halved or doubled some times. So most stay as they are
from one mesh to the next.
"""

import numpy as np

from pfpipe.solver.adaptation.fronts import Fronts
from pfpipe.solver.arrays import Floats, fold
from pfpipe.solver.errors import SetupError
from pfpipe.solver.initial.regions import Ball, Box, Layer
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.mesh.graded import GradedDomain
from pfpipe.solver.physics import interpolation
from pfpipe.solver.problem import Problem, fineness
from pfpipe.solver.state import Model, State

_FEWEST, _MOST = 5.9, 13.0  # cells to a width. More than twice apart, or the mesh would flip
_GROWTH = 1 / 8  # of a cell's size with its distance: a profile is then within 0.1% of its step
_LARGEST = 1 / 64  # of the domain
_FINE_ZONE, _LEAST_ZONE = 4.5, 2.0  # in widths from an interface, on a new mesh and at the least
_BEND, _RISE = 1e-3, 0.03  # the most across a cell, as shares of a phase's range of composition
_SLIGHT = 1e-4  # of an element's range in the alloy: a smaller one in a phase is not resolved
# The finest cell that a cliff is granted, as a share of the way that it has yet to go before the
# next frame, and within these shares of the way that it has come.
_OF_THE_REST, _OF_THE_WAY = 1 / 16, (1 / 130, 1 / 40)
_KEPT = 1.9  # times a cell's size: it is then not merged, nor are its neighbours split


def starting_cells(problem: Problem) -> GradedDomain:
    """Finest where coats end, and at open sides."""
    return _build(problem, *_starting_zones(problem, np.empty(0)))


def _starting_zones(problem: Problem, fronts: Floats) -> tuple[Floats, Floats]:
    """The `_zones` of some fronts, the open sides and the coats' ends, and those of profiles."""
    width = problem.interface.width
    finest = _finest(problem.domain, width)
    places, sizes = _zones(_origins(problem, fronts), width, finest)
    for profile in (coat.profile for coat in problem.initial if coat.profile):
        for start, length, size in zip(*profile.stretches(), strict=True):
            size = max(size * fineness(problem.numerics), 1.01 * finest)
            along = np.linspace(start, start + length, 2 + int(length / size))
            places, sizes = np.append(places, along), np.append(sizes, np.full(len(along), size))
    return places, sizes


def _origins(problem: Problem, fronts: Floats) -> Floats:
    """Where a step in composition can begin."""
    domain = problem.domain
    sides = [domain.sides[side][1] * domain.size[0] for side in problem.reservoirs]
    return np.array([*fronts, *sides, *coat_ends(problem)])


def coat_ends(problem: Problem) -> list[float]:
    """Where the coats begin and end inside the domain, m."""
    found: list[float] = []
    for region in (coat.region for coat in problem.initial if coat.region is not None):
        if isinstance(region, Layer):
            found += [region.start, region.stop]
        elif isinstance(region, Box):
            found += [region.lower[0], region.upper[0]]
        elif isinstance(region, Ball):
            found += [region.centre[0] - region.radius, region.centre[0] + region.radius]
        else:
            raise SetupError(
                "domain.graded and interface.adaptive take only layers, boxes and balls as "
                "regions. Leave both keys out."
            )
    size = problem.domain.size[0]
    if problem.domain.periodic:
        return [end % size for end in found]
    return [end for end in found if 1e-9 < end / size < 1 - 1e-9]


def cells_around(problem: Problem, fronts: Floats, earlier: Domain, x: Floats) -> GradedDomain:
    """For interfaces at these positions, and the compositions (cells, m) on an earlier mesh."""
    places, sizes = _starting_zones(problem, fronts)
    region = np.searchsorted(fronts, earlier.centres(0))
    allowed = np.maximum(_for_composition(problem, earlier, x, region), earlier.cell_size)
    return _build(problem, np.append(places, earlier.centres(0)), np.append(sizes, allowed))


def better_cells(
    problem: Problem, model: Model, state: State, fronts: Fronts, until: float, thrifty: bool
) -> GradedDomain | None:
    """None while the model's cells will do for a frame at `until`. `thrifty` also merges cells."""
    domain, width = model.problem.domain, model.wells.width
    sizes, centres = domain.cell_sizes(slice(None)), domain.centres(0)
    finest = _finest(problem.domain, width)
    present = sizes[state.layout.cell[fronts.entries]].max(initial=0.0)
    if _FEWEST <= width / (present or np.inf) <= _MOST:
        finest = present
    leading = interpolation.dominant(state.layout, state.phi[:, 0].copy())
    grain = np.where(state.layout.counts == 1, state.layout.grain[leading], -1)
    allowed = _for_composition(problem, domain, state.x[0], grain)
    cliffs = _for_steep_profiles(problem, domain, fronts.position, np.sqrt(until / state.time))
    too_large = sizes > 2 * np.maximum(allowed, np.maximum(0.99 * finest, cliffs))
    least = np.maximum(1.01 * finest, cliffs)
    allowed = np.maximum(allowed, np.minimum(_KEPT * sizes, least))
    distance = _distances(domain, fronts.position)
    # An interface's energy depends a little on its cells, so a change in their size would pin it.
    unfit = (np.abs(sizes[distance < _LEAST_ZONE * width] / finest - 1) > 0.01).any()
    unfit |= too_large.any()
    allowed = np.maximum(allowed, 1.01 * finest * (distance < _FINE_ZONE * width))
    if not (unfit or thrifty):
        return None
    places, wanted = _zones(fronts.position, width, finest)
    cells = _build(problem, np.append(places, centres), np.append(wanted, allowed))
    return cells if unfit or cells.count < 0.8 * domain.count else None


def _distances(domain: Domain, places: Floats) -> Floats:
    """From each cell to the nearest of some places."""
    apart = np.abs(domain.centres(0) - places[:, None])
    if domain.periodic:
        apart = np.minimum(apart, domain.size[0] - apart)
    return np.asarray(apart.min(0, initial=np.inf))


def _for_steep_profiles(problem: Problem, domain: Domain, fronts: Floats, growth: float) -> Floats:
    """Where D falls by decades a profile ends in a cliff, and each cell in its way costs steps.

    The cliff need only be sharp against the way that it has come, which an earlier run or a
    profile hides. That multiplies by `growth` before the next frame, and the further it has to go,
    the more it forgets.
    """
    hidden = not problem.initial or problem.initial[0].region is not None
    if hidden or any(coat.profile for coat in problem.initial):
        return np.zeros(domain.count)
    share = float(np.clip(_OF_THE_REST * (growth - 1), *_OF_THE_WAY))
    return share * fineness(problem.numerics) * _distances(domain, _origins(problem, fronts))


def _finest(domain: Domain, width: float) -> float:
    """The size of the cells in an interface."""
    return float(domain.cell_size * 2 ** np.floor(np.log2(width / _FEWEST / domain.cell_size)))


def _zones(fronts: Floats, width: float, finest: float) -> tuple[Floats, Floats]:
    """Places around some fronts, with the size of cell that each needs."""
    places = (fronts[:, None] + np.arange(-_FINE_ZONE * width, _FINE_ZONE * width, finest)).ravel()
    return places, np.full(len(places), 1.01 * finest)


def _for_composition(problem: Problem, domain: Domain, x: Floats, region: np.ndarray) -> Floats:
    """The size that each cell may have. Only cells of one `region`, if not −1, are compared."""
    sizes, fine = domain.cell_sizes(slice(None)), fineness(problem.numerics)
    scale, slight = np.full(x.shape, np.inf), _SLIGHT * np.ptp(x, axis=0)
    for own in (region == label for label in set(region.tolist()) - {-1}):
        scale[own] = np.ptp(x[own], axis=0) + slight + 1e-8
    centres, slope = domain.centres(0), np.full((len(x) + 1, x.shape[1]), np.nan)
    slope[1:-1] = (x[1:] - x[:-1]) / (centres[1:] - centres[:-1])[:, None] / scale[1:]
    slope[1:-1][region[1:] != region[:-1]] = np.nan
    rise, bend = (
        np.fmax(fold(np.fmax, own), 0.0) * sizes
        for own in (np.fmax(np.abs(slope[1:]), np.abs(slope[:-1])), np.abs(slope[1:] - slope[:-1]))
    )
    factor = fine / (np.maximum(rise / _RISE, np.sqrt(bend / _BEND)) + 1e-100)
    for side in problem.reservoirs:  # solute may yet enter, in a layer as thin as any
        end = -problem.domain.sides[side][1]
        factor[end] = min(factor[end] / 4, _KEPT if rise[end] < 1e-6 else np.inf)
    return sizes * factor


def _build(problem: Problem, places: Floats, sizes: Floats) -> GradedDomain:
    """The largest cells that are within `sizes` at `places`, and grow gently from there."""
    domain, fine = problem.domain, min(fineness(problem.numerics), 1.0)
    unit, count, growth = domain.cell_size, domain.count, _GROWTH * fine
    places, sizes = places / unit, np.minimum(sizes / unit, count)
    if domain.periodic:
        places, sizes = np.add.outer([-count, 0, count], places).ravel(), np.tile(sizes, 3)
    order = np.argsort(places)
    places, sizes = places[order], sizes[order]
    from_below = np.append(np.inf, np.minimum.accumulate(sizes - growth * places))
    from_above = np.append(np.minimum.accumulate((sizes + growth * places)[::-1])[::-1], np.inf)
    size = 2 ** np.floor(np.log2(count * _LARGEST * fine))
    starts, kept = np.arange(0, count, size), []
    while len(starts):
        middle = starts + size / 2
        at = np.searchsorted(places, middle)
        wanted = np.minimum(from_below[at] + growth * middle, from_above[at] - growth * middle)
        fits = (size <= wanted) & (starts + size <= count)
        kept.append(starts[fits])
        size /= 2
        starts = np.add.outer(starts[~fits], [0, size]).ravel()
        starts = starts[starts < count]
    return GradedDomain(domain, np.append(np.sort(np.concatenate(kept)) * unit, domain.size[0]))
