"""An image's outline on a domain: the piece that holds each cell, and the sizes of the pieces."""

import logging
from functools import lru_cache
from math import ceil, inf, sqrt

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.deferred import KDTree
from pfpipe.solver.errors import SetupError
from pfpipe.solver.initial.outline import Outline, outline_of
from pfpipe.solver.initial.regions import Image, Pixels
from pfpipe.solver.jit import inlined, kernel
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.problem import Problem

_log = logging.getLogger(__name__)

_CANDIDATES = {2: 4, 3: 8}  # faces of square pixels, among whose middles the nearest face is found
_AT_ONCE = 1_000_000  # candidates
_TIE = 1e-9  # pixels
_NOTICEABLE = 0.01  # of the boundary

_Vector = tuple[float, float, float]


class LaidImage:
    """An image that is stretched over the box round a domain."""

    def __init__(self, pixels: Pixels, domain: Domain, key: str = "region") -> None:
        if pixels.labels.ndim != domain.dimension or domain.dimension == 1:
            raise SetupError(f"{key}.image: it must have the domain's axes, two or three.")
        self._origin = domain.origin
        self._size = np.broadcast_to(domain.size, domain.dimension).astype(float)
        self._wraps = np.isin(range(domain.dimension), domain.periodic)
        self._pixel = self._size / pixels.labels.shape
        self._pixels, self._periodic = pixels, domain.periodic
        self.outline: Outline = outline_of(pixels, domain.periodic)

    def radii(self) -> tuple[Floats, Floats]:
        """Each piece's radius and surface, in m, as `Outline.radii` defines them."""
        return _radii(self._pixels, self._periodic, tuple(self._pixel))

    def shown(self, region: Image) -> Flags:
        """The pieces that a region paints."""
        return np.isin(self.outline.label, region.painted)

    def beside(self, pieces: Flags) -> Flags:
        """Some pieces, and those that touch them."""
        near, sides = pieces.copy(), self.outline.sides
        near[sides[pieces[sides].any(1)]] = True
        return near

    def locate(self, points: Floats, reach: float) -> tuple[Ints, Floats]:
        """The piece at each point, and the distance from its boundary, up to `reach`."""
        outline = self.outline
        at = ((points - self._origin) // self._pixel).astype(int)
        piece = outline.piece[tuple(at.clip(0, np.subtract(outline.piece.shape, 1)).T)]
        moved = float(np.linalg.norm(self._pixel))  # further off, the pixel is right
        side, depth = self.nearest(points, max(reach, moved), slice(None))
        return np.where(depth < moved, side, piece), depth.clip(max=reach)

    def nearest(self, points: Floats, reach: float, faces: Flags | slice) -> tuple[Ints, Floats]:
        """The side of the nearest of some faces that each point is on, and its distance."""
        unit, dimension = self._pixel.max(), len(self._pixel)
        pixel, period = self._pixel / unit, self._wraps * self._size / unit
        corners, sides = self.outline.corners[faces] * pixel, self.outline.sides[faces]
        side, distance = np.zeros(len(points), np.int32), np.full(len(points), inf)
        if len(sides):
            middles = corners.mean(1)
            middles[:, self._wraps] %= period[self._wraps]
            middles[:, self._wraps] %= period[self._wraps]  # the first may round up to the period
            tree = KDTree(middles, boxsize=period if period.any() else None)
            count = min(_CANDIDATES[dimension] * ceil(1 / pixel.prod() - 0.1), len(sides) + 1)
            chunk = ceil(_AT_ONCE / count)
            flat = [(0, 3 - dimension)]
            corners, period = np.pad(corners, [(0, 0), (0, 0), *flat]), np.pad(period, flat)
            for first in range(0, len(points), chunk):
                some = slice(first, first + chunk)
                own = (points[some] - self._origin) / unit
                found = tree.query(own, count, distance_upper_bound=reach / unit + 2)[1]
                own = np.ascontiguousarray(np.pad(own, [(0, 0), *flat]))
                _nearest(own, found, corners, sides, period, side[some], distance[some])
        return side, (distance * unit).clip(max=reach)


@lru_cache(maxsize=4)
def _radii(
    pixels: Pixels, periodic: tuple[int, ...], pixel: tuple[float, ...]
) -> tuple[Floats, Floats]:
    return outline_of(pixels, periodic).radii(np.array(pixel))


def warn_of_fine_pieces(problem: Problem) -> None:
    """Say how much of each image is too fine for the width to hold."""
    painted: dict[Pixels, list[int]] = {}
    for region in (coat.region for coat in problem.initial):
        if isinstance(region, Image):
            painted.setdefault(region.pixels, []).extend(region.painted)
    for pixels, labels in painted.items():
        _warn(Image(pixels, tuple(labels)), problem.domain, problem.interface.width)


def _warn(region: Image, domain: Domain, width: float) -> None:
    image = LaidImage(region.pixels, domain)
    radius, surface = image.radii()
    near = image.beside(image.shown(region))
    fine, volume = near & (radius < width), image.outline.volume
    if surface[fine].sum() > _NOTICEABLE * surface[near].sum():
        _log.warning(
            "The interface is too wide for %d of the image's %d grains and particles, which fill "
            "%.2g%% of it. They lose their shape and size, and may vanish at once. An "
            "interface.width of %.2g m would hold half of them.",
            *(fine.sum(), near.sum(), 100 * volume[fine].sum() / volume.sum()),
            0.95 * np.median(radius[fine]),
        )


@kernel
def _nearest(
    points: Floats,
    candidates: Ints,
    corners: Floats,
    sides: Ints,
    period: Floats,
    side: Ints,
    distance: Floats,
) -> None:
    for n in range(len(points)):
        best, best_height = inf, 0.0
        for face in candidates[n]:
            if face == len(sides):
                break
            own = corners[face]
            point = (
                _image(points[n, 0], own[0, 0], period[0]),
                _image(points[n, 1], own[0, 1], period[1]),
                _image(points[n, 2], own[0, 2], period[2]),
            )
            first = _less(own[0], point)
            for half in range(len(own) // 2):
                second = _less(own[half + 1], point)
                if len(own) == 2:
                    away, height = _from_segment(first, second), _over_segment(first, second)
                else:
                    away, height = _from_triangle(first, second, _less(own[half + 2], point))
                # Faces that meet at the nearest point tie. The one most squarely faced is right.
                if away < best - _TIE or (away < best + _TIE and abs(height) > abs(best_height)):
                    best, best_height = away, height
                    side[n] = sides[face, 1 if height > 0 else 0]
        distance[n] = best


@inlined
def _image(position: float, near: float, period: float) -> float:
    return position - period * np.rint((position - near) / period) if period else position


@inlined
def _less(a: Floats | _Vector, b: _Vector) -> _Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def _dot(a: _Vector, b: _Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: _Vector, b: _Vector) -> _Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def _from_segment(a: _Vector, b: _Vector) -> float:
    """The distance of the origin."""
    edge = _less(b, a)
    along = min(max(-_dot(a, edge) / max(_dot(edge, edge), _TIE**2), 0.0), 1.0)
    foot = a[0] + along * edge[0], a[1] + along * edge[1], a[2] + along * edge[2]
    return sqrt(_dot(foot, foot))


@kernel
def _over_segment(a: _Vector, b: _Vector) -> float:
    """The origin's height along the normal, in the plane."""
    edge = _less(b, a)
    return -_cross(a, b)[2] / max(sqrt(_dot(edge, edge)), _TIE)


@kernel
def _from_triangle(a: _Vector, b: _Vector, c: _Vector) -> tuple[float, float]:
    """The origin's distance, and its height along the normal."""
    normal = _cross(_less(b, a), _less(c, a))
    height = -_dot(a, normal) / max(sqrt(_dot(normal, normal)), _TIE)
    ab, bc, ca = _dot(_cross(a, b), normal), _dot(_cross(b, c), normal), _dot(_cross(c, a), normal)
    if min(ab, bc, ca) > 0:
        return abs(height), height
    return min(_from_segment(a, b), _from_segment(b, c), _from_segment(c, a)), height
