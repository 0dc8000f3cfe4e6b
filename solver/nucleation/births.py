"""The points that a step's events make."""

import numpy as np

from pfpipe.precompute.table.solving import newton_step, solve
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.deferred import KDTree, exprel
from pfpipe.solver.initial.geometry import ball_volume
from pfpipe.solver.nucleation import classical, draws, hazard, sites
from pfpipe.solver.nucleation.exchange import host_properties, slowness
from pfpipe.solver.nucleation.footprints import cell_edge
from pfpipe.solver.nucleation.points import Points, foreseen, no_points, radii, volume_of
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT

_FREE_GROWTH = 1.25  # times the critical radius, at which an inoculant's grain starts
_SMALLEST = 2.0  # atomic radii
_SLIGHT = 0.1  # of that solute, or of the driving force
_COLLAPSED = 0.02  # of a step's mean rate
_ROOMY = 4.0  # radii that the domain must hold
_DEEPEST = 5.0  # in RT: how far below the matrix the interface's L is looked for
_NEIGHBOURS = 4  # among which a point that holds a site is looked for


def newborn(model: Model, rule: int, state: State, stress: Floats) -> Points:
    """A rule's new points, alike on every rank. Its events are taken out of `state.sites`."""
    part, problem = model.part, model.problem
    events = hazard.due(model, rule, state.sites[rule])
    if not part.ranks.any(len(events.cell)):
        return state.points[:0]
    ways = list(sites.channels(model, problem.nucleation[rule], state, stress))
    own = _drawn(model, rule, state, ways, events)
    keys = np.array([events.number, part.numbers(events.cell), events.age])
    parts = part.ranks.gather((own, keys))
    keys = np.concatenate([keys for _, keys in parts], axis=1)
    order = np.lexsort(keys[:2])
    points, age = np.concatenate([own for own, _ in parts])[order], keys[2, order]
    kept = (points["drive"] > 0) & (_ROOMY * radii(points) < min(problem.domain.size))
    kept &= ~_inside_points(model, state.points, points["position"])
    if kept.any():
        return _aged(model, points[kept], age[kept] * (state.time - state.times[1]), state.time)
    return points[:0]


def _drawn(
    model: Model, rule: int, state: State, ways: list[sites.Channel], events: hazard.Events
) -> Points:
    """This rank's, each from one of its cell's channels, with the size at which it is safe."""
    problem, wanted = model.problem, model.problem.nucleation[rule]
    dimension, count = problem.domain.dimension, len(events.cell)
    points = no_points(count, dimension, state.mu.shape[2])
    if not count:
        return points
    rows = [np.searchsorted(way.cells, events.cell).clip(max=len(way.cells) - 1) for way in ways]
    weights = np.cumsum(
        [
            (way.cells[row] == events.cell) * (way.density * (way.rate + 1e-300))[row]
            for way, row in zip(ways, rows, strict=True)
        ],
        axis=0,
    )
    numbers = hazard.numbers_of(model, rule, events.cell, events.number, 9)
    chosen = (weights < numbers[:, 1] * weights[-1]).sum(0)
    for index, (way, row) in enumerate(zip(ways, rows, strict=True)):
        own = chosen == index
        points["host"][own], points["energy"][own] = way.host, way.energy
        points["drive"][own], points["elastic"][own] = way.drive[row[own]], way.elastic[row[own]]
        points["rotation"][own] = model.constants.grain_rotation[way.grain[row[own]]] @ way.rotation
    if isinstance(wanted.rotations, str):
        points["rotation"] = draws.rotations(numbers[:, 6:], dimension)
    place = np.transpose(np.unravel_index(model.part.numbers(events.cell), problem.domain.cells))
    points["position"] = (place + numbers[:, 3 : 3 + dimension]) * problem.domain.spacing
    points["phase"] = sites.phase_index(problem, wanted.phase)
    points["variant"], points["mu"] = numbers[:, 2] * wanted.variants, state.mu[0][events.cell]
    radius = 2 * points["energy"] / points["drive"].clip(1e-30)
    if wanted.undercooling:
        radius *= _FREE_GROWTH
    else:
        # Where the rate has collapsed within the step, the nucleus would not have lasted.
        exposure = problem.domain.volume / problem.domain.count * (state.time - state.times[1])
        expected = state.sites[rule, events.cell, hazard.GAIN]
        points["drive"][weights[-1] * exposure < _COLLAPSED * expected] = 0.0
        kelvin = model.temperature_in(events.cell, state.time)
        radius = classical.safe_radius(radius, points["energy"], kelvin)
    radius = radius.clip(_SMALLEST * classical.atomic_radius(problem.molar_volume))
    points["volume"] = volume_of(radius, dimension)[:, None]
    return points


def _aged(model: Model, points: Points, age: Floats, time: float) -> Points:
    """With their law of growth and their solute, at the size that they have grown to since."""
    problem, kelvin = model.problem, model.temperature_of(points["position"], time)
    thermal = GAS_CONSTANT * model.typical_temperature(time)
    dimension, molar_volume = problem.domain.dimension, problem.molar_volume
    phase, host = (points[name].astype(np.int32) for name in ("phase", "host"))
    mu = points["mu"].copy()
    jump, onsager, chi = host_properties(model, phase, host, mu, kelvin)
    outer = points["friction"] = classical.diffusive_friction(jump, onsager, molar_volume)
    points["slowness"] = slowness(jump, onsager, chi)
    # It has had the matrix to itself only while it has taken little of its own cell's solute.
    shift = newton_step(chi, jump, 1e-14 / thermal)
    drain = np.abs(shift).max(1) / thermal
    drain = np.maximum(drain, (shift * jump).sum(1) / (points["drive"] * molar_volume)).clip(1)
    largest = cell_edge(model.part) * (_SLIGHT / drain / ball_volume(dimension)) ** (1 / dimension)
    largest = np.maximum(radii(points), largest)
    radius = foreseen(model, points, age).clip(radii(points), largest)
    # A dilute matrix conducts less at the interface than afar.
    excess = points["drive"] - (dimension - 1) * points["energy"] / radius
    drop = solve(onsager, jump) * (excess / outer)[:, None]
    drop /= np.maximum(np.abs(drop).max(1, keepdims=True) / (_DEEPEST * thermal), 1)
    onsager = host_properties(model, phase, host, mu - drop, kelvin)[1]
    inner = classical.diffusive_friction(jump, onsager, molar_volume)
    points["friction"] = outer / np.nan_to_num(exprel(np.log(outer / inner)), nan=1.0)
    free, first = foreseen(model, points, age), radii(points)
    radius = free.clip(first, largest)
    points["age"] = age * np.where(free > largest, (radius**2 - first**2) / (free**2 + 1e-99), 1)
    points["volume"][:, 0] = volume_of(radius, dimension)
    points["content"] = points["volume"][:, :, None] * jump[:, None]
    return points


def nearest(model: Model, points: Points, position: Floats, count: int) -> tuple[Floats, Ints]:
    """The distances and the indices (positions, count) of the points nearest to some places."""
    domain = model.problem.domain
    period = np.where(np.isin(range(domain.dimension), domain.periodic), domain.size, 0)
    inside = np.minimum(points["position"], np.nextafter(domain.size, 0))
    tree = KDTree(inside, boxsize=period if period.any() else None)
    return tree.query(position, range(1, min(count, len(points)) + 1))


def _inside_points(model: Model, points: Points, position: Floats) -> np.ndarray:
    if not (len(points) and len(position)):
        return np.zeros(len(position), bool)
    distance, index = nearest(model, points, position, _NEIGHBOURS)
    return np.asarray((distance < radii(points)[index]).any(1))
