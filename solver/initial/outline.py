"""The boundaries in an image of labels, with their staircase smoothed and no volume changed.

The faces between unlike pixels make a net, whose vertices are the pixels' corners. The vertices
move, each by about half a pixel at most, so nothing joins, parts or vanishes. No mesh has a part in
this: every rank and every finer run paints the same outline. Lengths are in pixels.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.deferred import cg, connected_components, ndimage, sparse
from pfpipe.solver.errors import SetupError
from pfpipe.solver.initial.regions import Pixels

_SWEEPS = 200  # they flatten steps up to about a dozen pixels long
_LEEWAY = 0.5  # the true boundary is no further from a corner
_LEEWAY_PER_SIZE = 0.15  # less round a piece of few pixels, which would collapse
_KEPT = 1e-6  # of each volume
_MOST_CORRECTIONS = 20
_CORNERS = {2: ((0,), (1,)), 3: ((0, 0), (1, 0), (1, 1), (0, 1))}  # of a face, in order round it
_SIMPLICES = {2: ((0, 1),), 3: ((0, 1, 2), (0, 2, 3))}


@dataclass(frozen=True)
class Outline:
    """A piece is a connected set of pixels with one label.

    `piece` is that of each pixel, and `label` and `volume` are those of each piece. Each face has
    its `corners` (faces, 2 or 4, axes), and the two pieces, `sides`, that it leads from and to.
    """

    piece: Ints
    label: Ints
    volume: Floats
    corners: Floats
    sides: Ints

    def radii(self, pixel: Floats) -> tuple[Floats, Floats]:
        """Of each piece: the radius of a ball with as much surface to its volume, and that surface.

        For a plate it is about the thickness. `pixel` is the size along each axis.
        """
        faces = sum(np.linalg.norm(_area(own), axis=1) for own in _split(self.corners * pixel))
        surface = np.bincount(self.sides.ravel(), np.repeat(faces, 2), len(self.label))
        with np.errstate(divide="ignore"):
            return len(pixel) * self.volume * pixel.prod() / surface, surface.astype(float)


@lru_cache(maxsize=4)
def outline_of(pixels: Pixels, periodic: tuple[int, ...]) -> Outline:
    """The smoothed outline of an image, which wraps along the `periodic` axes."""
    piece, label = _pieces(pixels.labels, periodic)
    volume = np.bincount(piece.ravel()).astype(float)
    corners, sides = _faces(piece, periodic)
    if len(sides):
        net = _Net(corners, sides, piece.shape, periodic)
        corners = corners + net.restored(net.smoothed(volume), volume)[net.vertex]
    return Outline(piece, label, volume, corners.astype(float, copy=False), sides)


def _pieces(labels: Ints, periodic: tuple[int, ...]) -> tuple[Ints, Ints]:
    """Each pixel's piece, and each piece's label."""
    piece, owners = np.empty(labels.shape, np.int32), list[int]()
    for label, box in enumerate(ndimage.find_objects(labels + 1)):
        if box is not None:
            own, count = ndimage.label(labels[box] == label)
            piece[box][own > 0] = own[own > 0] - 1 + len(owners)
            owners += [label] * count
    owner = np.array(owners, np.int32)
    if not periodic:
        return piece, owner
    ends = np.hstack([np.moveaxis(piece, axis, 0)[[0, -1]].reshape(2, -1) for axis in periodic])
    one, other = ends[:, owner[ends[0]] == owner[ends[1]]]
    joins = sparse.coo_array((np.ones(len(one)), (one, other)), (len(owner),) * 2)
    joined = connected_components(joins, directed=False)[1]
    return joined[piece], owner[np.unique(joined, return_index=True)[1]]


def _faces(piece: Ints, periodic: tuple[int, ...]) -> tuple[Ints, Ints]:
    """The corners and the sides of the faces between pieces."""
    corners, sides, dimension = [], [], piece.ndim
    for axis in range(dimension):
        beyond = np.roll(piece, -1, axis)
        changes = piece != beyond
        if axis not in periodic:
            np.moveaxis(changes, axis, 0)[-1] = False
        offsets = np.roll([(1, *own) for own in _CORNERS[dimension]], axis, 1)
        if dimension == 2 and axis == 1:  # a swap of two axes turns the normal round
            offsets = offsets[::-1]
        corners.append((np.argwhere(changes)[:, None] + offsets).astype(np.int32))
        sides.append(np.column_stack([piece[changes], beyond[changes]]))
    return np.concatenate(corners), np.concatenate(sides)


def _split(corners: np.ndarray) -> Iterator[np.ndarray]:
    """Faces as segments, or as the two halves that are triangles."""
    return (corners[:, own] for own in _SIMPLICES[2 if corners.shape[1] == 2 else 3])


def _area(simplices: Floats) -> Floats:
    """Area vectors, which point from a face's first side to its second."""
    edges = simplices[:, 1:] - simplices[:, :1]
    if simplices.shape[1] == 2:
        return edges[:, 0, ::-1] * [1.0, -1.0]
    return np.cross(edges[:, 0], edges[:, 1]) / 2


class _Net:
    """Faces that share vertices. A vertex on a closed side slides along it."""

    def __init__(
        self, corners: Ints, sides: Ints, shape: tuple[int, ...], periodic: tuple[int, ...]
    ) -> None:
        wraps = np.isin(range(len(shape)), periodic)
        lattice = tuple(np.add(shape, ~wraps))
        place = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), lattice, mode="wrap")
        places, vertex = np.unique(place, return_inverse=True)
        position = np.column_stack(np.unravel_index(places, lattice))
        self.vertex = vertex.reshape(place.shape).astype(np.int32)
        self._corners, self._sides = corners, sides
        self._free: Flags = wraps | ((position > 0) & (position < shape))

    def smoothed(self, volume: Floats) -> Floats:
        """The moves that lessen the bending. Unlike lessening the area, that shrinks nothing."""
        count, dimension = self._free.shape
        meets = self._incidence(np.ones(self.vertex.shape), self.vertex, len(volume), 1.0).T.tocsr()
        smallest = np.minimum.reduceat(volume[meets.indices], meets.indptr[:-1])
        leeway = np.minimum(_LEEWAY_PER_SIZE * smallest ** (1 / dimension), _LEEWAY)
        leeway = leeway[:, None] * self._free
        # Boundaries meet each other and the sides at any angle, so there is no bending there.
        bend, start = self._bending((np.diff(meets.indptr) == 2) & self._free.all(1))
        back, move = bend.T.tocsr(), np.zeros((count, dimension))
        rate = 1.6 / (abs(back) @ (abs(bend) @ np.ones(count))).clip(min=4)[:, None]  # stable to 2
        for _ in range(_SWEEPS):
            move -= rate * (back @ (bend @ move + start))
            np.clip(move, -leeway, leeway, out=move)
        return move

    def restored(self, move: Floats, volume: Floats) -> Floats:
        """The nearest moves that leave each piece its volume, by Newton's iteration."""
        for _ in range(_MOST_CORRECTIONS):
            gain = self._gain(move, len(volume))
            if np.abs(gain / volume).max() < _KEPT:
                return move
            slopes = self._slopes(move, len(volume))
            matrix = sum(own @ own.T for own in slopes)
            jacobi = sparse.diags_array(1 / matrix.diagonal())  # type: ignore[union-attr]
            pressure = cg(matrix, gain - gain.mean(), rtol=1e-6, M=jacobi)[0]
            move = move - np.column_stack([own.T @ pressure for own in slopes])
        raise SetupError(
            "region.image: its grains are too few pixels across to be smoothed. Enlarge the image "
            "without interpolation."
        )

    def _bending(self, regular: Flags) -> tuple[sparse.csr_array, Floats]:
        """Each vertex less the mean of its neighbours is `matrix @ move + start`.

        On a line where faces branch or end, only the neighbours along that line count.
        """
        count, ahead = len(regular), np.roll(self.vertex, -1, 1).ravel()
        steps = (np.roll(self._corners, -1, 1) - self._corners).reshape(len(ahead), -1)
        own, other = np.append(self.vertex, ahead), np.append(ahead, self.vertex)
        _, edge, shared = np.unique(
            own.astype(int) * count + other, return_inverse=True, return_counts=True
        )
        along = np.where(shared != 2, 1 / shared, 0)[edge]
        on_line = np.isclose(np.bincount(own, along), 2)
        weight = np.where(on_line[own], along / 2, (regular / np.bincount(own))[own])
        mean = sparse.csr_array((weight, (own, other)), (count, count))
        start = [-np.bincount(own, weight * np.append(step, -step)) for step in steps.T]
        return (sparse.diags_array((regular | on_line) * 1.0) - mean).tocsr(), np.column_stack(
            start
        )

    def _gain(self, move: Floats, pieces: int) -> Floats:
        """The volume that each piece gains as its faces sweep along, exactly by Simpson's rule."""
        swept = np.zeros(len(self._sides))
        for start, vertex in zip(_split(self._corners), _split(self.vertex), strict=True):
            own = move[vertex]
            area = _area(start * 1.0) + 4 * _area(start + own / 2) + _area(start + own)
            swept += (area * own.mean(1)).sum(1) / 6
        first, second = (np.bincount(side, swept, pieces) for side in self._sides.T)
        return np.asarray(first - second, float)

    def _slopes(self, move: Floats, pieces: int) -> list[sparse.csr_array]:
        """For each axis, the derivatives (pieces, vertices) of the volumes."""
        vertex = np.hstack(list(_split(self.vertex)))
        dimension = move.shape[1]
        areas = [_area(own) / dimension for own in _split(self._corners + move[self.vertex])]
        shares = np.repeat(np.stack(areas, 1), dimension, 1)
        return [
            self._incidence(shares[..., axis] * self._free[vertex, axis], vertex, pieces, -1.0)
            for axis in range(dimension)
        ]

    def _incidence(
        self, values: Floats, vertex: Ints, pieces: int, second: float
    ) -> sparse.csr_array:
        """Sum values (faces, n) by piece and vertex. Those of second sides count `second` times."""
        shape = pieces, len(self._free)
        one, other = (
            sparse.csr_array(
                (values.ravel(), (side.repeat(vertex.shape[1]), vertex.ravel())), shape
            )
            for side in self._sides.T
        )
        return one + second * other
