"""The layers and boxes of a starting structure as they show, at no cost in cells."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from pfpipe.solver.initial.regions import Ball, Box, Image, Layer, Voronoi
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.problem import Initial, Problem

_MOST_BLOCKS = 1_000_000
_BARE = -1  # no coat: an earlier run's frame shows


def block_bounds(coat: Initial, domain: Domain) -> dict[int, tuple[float, float]] | None:
    """By axis, the ends of a coat that is a block. A round domain has the one axis r."""
    region = coat.region
    if (
        region is None
        or isinstance(region, Voronoi)
        or (isinstance(region, Image) and region.fills)
    ):
        return {}
    if isinstance(region, Layer):
        return {region.axis: (region.start, region.stop)}
    if isinstance(region, Box) and not domain.is_round:
        return dict(enumerate(zip(region.lower, region.upper, strict=False)))
    if isinstance(region, Ball) and domain.is_round and not any(region.centre):
        return {0: (0.0, region.radius)}
    if isinstance(region, Ball) and domain.dimension == 1:
        return {0: (region.centre[0] - region.radius, region.centre[0] + region.radius)}
    return None


def paint_blocks(problem: Problem) -> tuple[list[np.ndarray], np.ndarray]:
    """The edges along each axis that cut the domain into blocks, and each block's top coat."""
    domain = problem.domain
    bounds = [block_bounds(coat, domain) for coat in problem.initial]
    edges = []
    for axis, (origin, size) in enumerate(zip(domain.origin, domain.size, strict=False)):
        ends = np.array([end for own in bounds if own and axis in own for end in own[axis]])
        shares = (ends - origin) / size
        shares = shares % 1 if axis in domain.periodic else shares.clip(0, 1)
        edges.append(origin + size * np.unique(np.append(shares, [0, 1]).round(9)))
    if math.prod(map(len, edges)) > _MOST_BLOCKS:  # as fine as the cells that a run gets unasked
        edges = [np.linspace(own[0], own[-1], min(len(own), 100)) for own in edges]
    top = np.full([len(own) - 1 for own in edges], _BARE)
    for number, limits in enumerate(bounds):
        if limits is None:
            continue
        inside = []
        for axis, own in enumerate(edges):
            low, high = limits.get(axis, (own[0], own[-1]))
            beyond = (own[1:] + own[:-1]) / 2 - low
            beyond = beyond % domain.size[axis] if axis in domain.periodic else beyond
            inside.append((beyond > 0) & (beyond < high - low))
        top[np.ix_(*inside)] = number
    return edges, top


def grain_of_coats(problem: Problem) -> np.ndarray:
    """A number for each coat, the same for those that merge. The last is for bare blocks."""
    known: dict[object, int] = {}
    numbers = []
    for number, coat in enumerate(problem.initial):
        apart = isinstance(coat.rotation, str) or isinstance(coat.region, Voronoi | Image)
        identity = number if apart else (coat.phase, coat.grain, str(coat.rotation))
        numbers.append(known.setdefault(identity, len(known)))
    return np.array([*numbers, _BARE])


def touching_coats(problem: Problem) -> Iterator[tuple[Initial, Initial]]:
    """Each kind of contact once. A coat that is no block is taken to touch all below it."""
    coats, top = problem.initial, paint_blocks(problem)[1]
    first: dict[object, int] = {}
    kind = [
        first.setdefault((coat.phase, str(coat.composition), str(coat.rotation)), number)
        for number, coat in enumerate(coats)
    ]
    pairs: set[tuple[int, int]] = set()
    for axis in range(top.ndim):
        sides = np.moveaxis(np.array([top, np.roll(top, -1, axis)]), axis + 1, 1)
        sides = sides if axis in problem.domain.periodic else sides[:, :-1]
        for one, other in np.unique(sides.reshape(2, -1), axis=1).T:
            if one != other and _BARE not in (one, other):
                pairs.add((kind[one], kind[other]))
    below = {kind[number] for number in np.unique(top) if number != _BARE}
    for number, coat in enumerate(coats):
        if block_bounds(coat, problem.domain) is None:
            pairs.update(product(below - {kind[number]}, [kind[number]]))
            below.add(kind[number])
        if isinstance(coat.region, Voronoi) or (
            isinstance(coat.region, Image) and len(coat.region.painted) > 1
        ):
            pairs.add((kind[number], kind[number]))
    for one, other in sorted({(min(pair), max(pair)) for pair in pairs}):
        yield coats[one], coats[other]
