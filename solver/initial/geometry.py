"""Where a region lies on the mesh."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property, singledispatch
from itertools import product
from math import gamma, pi
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.deferred import KDTree
from pfpipe.solver.errors import SetupError
from pfpipe.solver.initial.from_image import LaidImage
from pfpipe.solver.initial.regions import Ball, Box, Group, Image, Layer, Particles, Pixels, Voronoi
from pfpipe.solver.mesh.domain import Domain, MeshDomain
from pfpipe.solver.mesh.surface import Surface
from pfpipe.solver.mesh.unstructured import NONE
from pfpipe.solver.parallel import threads
from pfpipe.solver.parallel.decomposition import Part

OUTSIDE = -1
_REACH = 4  # widths from a boundary beyond which a field is 0 or 1 for every purpose
_GAP = 1.0  # widths between particles, so that none starts out touching another
_TRIES = 20_000  # places tried for one particle


class Cover(NamedTuple):
    """For each cell, the part of the region that holds it and its distance from any boundary."""

    part: Ints
    depth: Floats


_FEW_POINTS = 16


class Canvas:
    """The centres of a part's cells, and distances that go round the domain's periodic sides."""

    def __init__(self, part: Part, width: float) -> None:
        self.domain = domain = part.domain
        self.part, self.width, self.points = part, width, part.points()
        self.origin = domain.origin
        self.size = np.broadcast_to(domain.size, domain.dimension).astype(float)
        self._period = np.where(np.isin(range(domain.dimension), domain.periodic), self.size, 0)
        self.located: dict[Pixels, Cover] = {}  # many coats may pick from one image

    def nearest_image(self, offset: Floats) -> Floats:
        """The shortest vectors (..., dimension) that are equivalent to some offsets."""
        return offset - self._period * np.round(offset / self.size)

    def tree(self, points: Floats) -> KDTree:
        """A search tree over points in the domain."""
        return KDTree(points, boxsize=self._period if self._period.any() else None)

    def search(self, points: Floats, bound: float) -> Callable[..., Floats]:
        """The distance to the nearest of some points, or inf beyond `bound`. A few need no tree."""
        tree = self.tree(points) if len(points) > _FEW_POINTS else None

        def query(places: Floats, eps: float = 0.0) -> Floats:
            if tree is not None:
                workers = threads.count() if threads.is_shared(len(places)) else 1
                return tree.query(places, eps=eps, distance_upper_bound=bound, workers=workers)[0]
            away = np.linalg.norm(self.nearest_image(places[:, None] - points), axis=2).min(1)
            return np.where(away < bound, away, np.inf)

        return query

    def near(self, centre: Floats, distance: float) -> Ints:
        """Cells that include all within a distance of a point."""
        if self.domain.shape != "box":
            return np.arange(self.part.count, dtype=np.int32)
        along_axes = enumerate(zip(self.part.indices, centre, strict=True))
        offsets = (self.domain.centres(axis)[own] - at for axis, (own, at) in along_axes)
        spans = [
            np.flatnonzero(np.abs(offset - period * np.round(offset / size)) <= distance)
            for offset, period, size in zip(offsets, self._period, self.size, strict=True)
        ]
        return np.ravel_multi_index(np.ix_(*spans), self.part.shape).ravel().astype(np.int32)

    def around(self, points: Floats, distance: float) -> Ints:
        """Cells that include all within a distance of any of some points."""
        if self.domain.shape != "box":
            return np.arange(self.part.count, dtype=np.int32)
        spans = []
        for axis, own in enumerate(self.part.indices):
            along = np.unique(points[:, axis])
            along = np.sort(np.add.outer([-self._period[axis], 0, self._period[axis]], along), None)
            centres = self.domain.centres(axis)[own]
            low = np.searchsorted(along, centres - distance)
            spans.append(np.flatnonzero(np.searchsorted(along, centres + distance, "right") > low))
        return np.ravel_multi_index(np.ix_(*spans), self.part.shape).ravel().astype(np.int32)

    def reached(self, centres: Floats, distances: Floats) -> Flags:
        """Which of some points may have cells within their distances."""
        if self.domain.shape != "box":
            return np.ones(len(centres), bool)
        spacing, box = np.array(self.domain.spacing), self.part.box
        middle = spacing * [(span.start + span.stop) / 2 for span in box]
        half = spacing * [len(span) / 2 + 1 for span in box]
        return (np.abs(self.nearest_image(centres - middle)) - half).max(1) <= distances

    def random_point(self, random: np.random.Generator, margin: float) -> Floats:
        """A point that keeps a margin from every side that does not wrap."""
        edge = np.where(self._period > 0, 0.0, margin)
        for _ in range(_TRIES):
            point = self.origin + edge + random.random(len(edge)) * (self.size - 2 * edge)
            if self.domain.shape == "box" or self._depth(point) > margin:
                return point
        return np.full(len(edge), np.nan)

    def _depth(self, point: Floats) -> float:
        """How far a point is inside the curved or irregular boundary."""
        if isinstance(self.domain, MeshDomain):
            return float(self._boundary.depth(point[None])[0])
        return float(self.size[0] - np.linalg.norm(point))

    @cached_property
    def _boundary(self) -> Surface:
        assert isinstance(self.domain, MeshDomain)
        return Surface(self.domain.mesh, np.flatnonzero(self.domain.mesh.faces.cells[:, 1] == NONE))

    def require_space(self, key: str, *vectors: tuple[float, ...]) -> None:
        """Refuse a region that a radial domain, or this many dimensions, cannot hold."""
        if self.domain.shape in ("cylinder", "sphere"):
            raise SetupError(f"{key}: a {self.domain.shape} is radial, so use a layer along r.")
        if any(len(vector) != self.domain.dimension for vector in vectors):
            raise SetupError(f"{key}: give {self.domain.dimension} coordinates, as the domain has.")


@singledispatch
def cover(region: object, canvas: Canvas, key: str) -> Cover:
    """Lay a region on the canvas; None covers all of it. `key` names it in messages."""
    return _signed(np.full(canvas.part.count, np.inf))


def _signed(distance: Floats) -> Cover:
    return Cover(np.where(distance >= 0, 0, OUTSIDE).astype(np.int32), np.abs(distance))


def _within(
    canvas: Canvas, position: Floats, axis: int, low: float, high: float, key: str
) -> Floats:
    """The signed distance into an interval. An end on or past a closed side is no boundary."""
    size, wraps = canvas.size[axis], axis in canvas.domain.periodic
    first, last = canvas.origin[axis], canvas.origin[axis] + size
    if not low < high:
        raise SetupError(f"{key}: the lower bound, {low:.4g} m, must be below the upper one.")
    if high <= first or low >= last:
        raise SetupError(
            f"{key}: {low:.4g} to {high:.4g} m lies outside the domain, which runs from "
            f"{first:.4g} to {last:.4g} m. Move it, or check its unit."
        )
    edge = 1e-9 * size
    if wraps and high - low < size - edge:
        offset = position - (low + high) / 2
        return (high - low) / 2 - np.abs(offset - size * np.round(offset / size))
    below = -np.inf if wraps or low <= first + edge else low
    above = np.inf if wraps or high >= last - edge else high
    return np.minimum(position - below, above - position)


@cover.register
def _layer(region: Layer, canvas: Canvas, key: str) -> Cover:
    boxed = not canvas.domain.is_round
    if region.axis >= (canvas.domain.dimension if boxed else 1):
        raise SetupError(f"{key}.axis: the domain has no such axis for a layer.")
    position = canvas.points[:, region.axis] if boxed else np.linalg.norm(canvas.points, axis=1)
    return _signed(_within(canvas, position, region.axis, region.start, region.stop, key))


@cover.register
def _box(region: Box, canvas: Canvas, key: str) -> Cover:
    canvas.require_space(key, region.lower, region.upper)
    inside = np.array(
        [
            _within(canvas, canvas.points[:, axis], axis, *bounds, key)
            for axis, bounds in enumerate(zip(region.lower, region.upper, strict=True))
        ]
    )
    return _signed(inside.min(0).clip(min=0) - np.linalg.norm(inside.clip(max=0), axis=0))


@cover.register
def _ball(region: Ball, canvas: Canvas, key: str) -> Cover:
    if canvas.domain.is_round and not any(region.centre):
        return _layer(Layer(0.0, region.radius), canvas, key)
    canvas.require_space(key, region.centre)
    centre = np.array(region.centre)
    if (
        np.linalg.norm(centre - centre.clip(canvas.origin, canvas.origin + canvas.size))
        >= region.radius
    ):
        raise SetupError(f"{key}: the ball lies outside the domain. Move it, or check its unit.")
    offset = canvas.nearest_image(canvas.points - centre)
    return _signed(region.radius - np.linalg.norm(offset, axis=1))


@cover.register
def _particles(region: Particles, canvas: Canvas, key: str) -> Cover:
    canvas.require_space(key)
    random = np.random.default_rng(region.seed)
    radii = particle_sizes(region, canvas.domain, random, key)
    centres = _place(radii, region.gap or _GAP * canvas.width, canvas, random, key)
    reach = _REACH * canvas.width
    distance = np.full(canvas.part.count, -reach)
    part = np.full(canvas.part.count, OUTSIDE, np.int32)
    for number in np.flatnonzero(canvas.reached(centres, radii + reach)):
        centre, radius = centres[number], radii[number]
        cells = canvas.near(centre, radius + reach)
        own = radius - np.linalg.norm(canvas.nearest_image(canvas.points[cells] - centre), axis=1)
        distance[cells] = np.maximum(distance[cells], own)
        part[cells[own >= 0]] = number
    return Cover(part, np.abs(distance))


@cover.register
def _voronoi(region: Voronoi, canvas: Canvas, key: str) -> Cover:
    canvas.require_space(key)
    if region.grains == 1:
        return cover(None, canvas, key)
    random = np.random.default_rng(region.seed)
    seeds = np.array([canvas.random_point(random, 0.0) for _ in range(region.grains)])
    distance, nearest = canvas.tree(seeds).query(canvas.points, min(region.grains, 4))
    own = canvas.nearest_image(seeds[nearest[:, 0]] - canvas.points)
    depth = np.full(len(own), np.inf)
    for rank in range(1, nearest.shape[1]):
        apart = canvas.nearest_image(seeds[nearest[:, rank]] - canvas.points) - own
        lead = distance[:, rank] ** 2 - distance[:, 0] ** 2
        depth = np.minimum(depth, lead / (2 * np.linalg.norm(apart, axis=1)))
    return Cover(nearest[:, 0].astype(np.int32), depth)


@cover.register
def _group(region: Group, canvas: Canvas, key: str) -> Cover:
    if not isinstance(canvas.domain, MeshDomain):
        raise SetupError(f"{key}.group names cells of a mesh, so it needs domain.mesh.")
    mesh, inside = canvas.domain.mesh, np.zeros(canvas.part.count, bool)
    if region.name not in mesh.groups:
        raise SetupError(
            f"{key}.group: the mesh has no group {region.name!r}. Its groups are: "
            f"{', '.join(mesh.groups) or 'none'}."
        )
    inside[mesh.groups[region.name]] = True
    one, other = mesh.faces.cells.T
    outline = np.flatnonzero((other != NONE) & (inside[one] != inside[other]))
    distance = np.full(len(inside), np.inf)
    if len(outline):
        distance = Surface(mesh, outline).distance(canvas.points)
    return _signed(np.where(inside, distance, -distance))


@cover.register
def _image(region: Image, canvas: Canvas, key: str) -> Cover:
    image, reach = LaidImage(region.pixels, canvas.domain, key), _REACH * canvas.width
    if region.pixels not in canvas.located:
        canvas.located[region.pixels] = Cover(*image.locate(canvas.points, reach))
    (piece, depth), shown = canvas.located[region.pixels], image.shown(region)
    faces = np.asarray(shown[image.outline.sides].any(1))
    if not faces.all():  # a boundary between two labels that are left out is none of this coat's
        beside, depth = ~shown[piece] & (depth < reach), depth.copy()
        depth[beside] = image.nearest(canvas.points[beside], reach, faces)[1]
    return Cover(np.where(shown[piece], piece, OUTSIDE), depth)


def ball_volume(dimension: int) -> float:
    """The volume of a ball of unit radius."""
    return pi ** (dimension / 2) / gamma(dimension / 2 + 1)


def particle_sizes(
    region: Particles, domain: Domain, random: np.random.Generator, key: str
) -> Floats:
    """Radii in descending order, scaled a little so that they fill the fraction exactly."""
    wanted = region.fraction * domain.volume / ball_volume(domain.dimension)
    expected = wanted / region.radius**domain.dimension
    if not 0.5 <= expected <= domain.count:
        raise SetupError(
            f"{key}: a fraction of {region.fraction:g} makes {expected:.3g} particles of radius "
            f"{region.radius:.3g} m in {domain.count} cells. Change the radius or the domain."
        )
    count, spread = int(2 * expected) + 10, region.spread
    if region.distribution == "lognormal":
        variance = np.log1p(spread**2)
        relative = random.lognormal(-variance / 2, np.sqrt(variance), count)
    elif region.distribution == "normal":
        relative = random.normal(1, spread, count)
    else:
        relative = 1 + np.sqrt(3) * spread * random.uniform(-1, 1, count)
    radii = region.radius * relative[relative > 0]
    filled = np.cumsum(radii**domain.dimension)
    last = np.abs(filled - wanted).argmin()
    return np.sort(radii[: last + 1])[::-1] * (wanted / filled[last]) ** (1 / domain.dimension)


def _place(
    radii: Floats, gap: float, canvas: Canvas, random: np.random.Generator, key: str
) -> Floats:
    """Random sequential addition, largest first."""
    centres = np.empty((len(radii), canvas.domain.dimension))
    # Each bin of a coarse grid lists the particles that could be in the way of a centre in it.
    bins = np.maximum(canvas.size // (2 * np.median(radii) + gap), 1).astype(int)
    density = bins / canvas.size
    obstacles: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for placed, radius in enumerate(radii):
        for _ in range(_TRIES if 2 * radius + gap <= canvas.size.min() else 0):
            centres[placed] = centre = canvas.random_point(random, radius + gap / 2)
            if np.isnan(centre).any():
                raise SetupError(
                    f"{key}: a particle of radius {radius:.3g} m fits nowhere in the domain, "
                    f"{gap / 2:.3g} m from its sides. Make the particles smaller."
                )
            near = np.array(
                obstacles[tuple((np.floor(centre * density).astype(int) % bins).tolist())], int
            )
            apart = np.linalg.norm(canvas.nearest_image(centres[near] - centre), axis=1)
            if (apart >= radii[near] + radius + gap).all():
                break
        else:
            raise SetupError(
                f"{key}: only {placed} of {len(radii)} particles fit, {gap:.3g} m apart. "
                "Lower the fraction, or narrow interface.width or the particles' gap."
            )
        reach = 1.001 * (2 * radius + gap)  # no later particle is larger
        low, high = np.floor([(centre - reach) * density, (centre + reach) * density]).astype(int)
        spans = (
            set((np.arange(a, b + 1) % n).tolist()) for a, b, n in zip(low, high, bins, strict=True)
        )
        for place in product(*spans):
            obstacles[place].append(placed)
    return centres
