"""The cells through which a point exchanges solute: a ball of them that absorbs as it would.

    K_c = κ V_c/Δ² × clip((a − r_c)/Δ, 0, 1)

K_c is a cell's conductance to the point where L is one, r_c its distance from the point's cell, and
Δ the cells' size. The reach a is such that on this mesh the ball draws the flux of a sharp sphere
of the point's radius, under the same screening. So a small point is a weak sink, as a well is in
Peaceman's model, and a large one holds the cells inside it at its own potentials.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.deferred import brentq, csr_array, ive
from pfpipe.solver.nucleation.points import Screening, resistance, volume_of
from pfpipe.solver.parallel.decomposition import Part


class _Kind(NamedTuple):
    """κ, and the reach below which a footprint fades instead of shrinking."""

    absorption: Any
    least: Any


# A sharp footprint would overrate how the points of one cell feed each other, and a soft one would
# blur a cloud of solute that is thin against the radius.
_SOFT, _SHARP = _Kind(1.5, 1.6), _Kind(12.0, 0.5)
# The radius, in cells, at which a point has half of its inside to itself. Less makes one at a high
# supersaturation grow too fast while it is under a cell, and more makes one at a low too slow.
_FILLED = 0.28
_THIN_CLOUD = 0.15  # R/ξ of a point's own
# In cells. Beyond the last reach, it exceeds the radius by a constant.
_REACHES = np.concatenate([np.geomspace(1e-4, 0.5, 40), np.linspace(0.55, 5.0, 90)])
_SCREENINGS = np.geomspace(0.02, 300, 40)


class Cover(NamedTuple):
    """Pairs of a ball and one of this rank's own cells in it, with the distance between them."""

    ball: Ints
    cell: Ints
    distance: Floats
    shape: tuple[int, int]

    def matrix(self, weights: Floats) -> csr_array:
        """(balls, cells)."""
        rows = np.searchsorted(self.ball, np.arange(self.shape[0] + 1))
        return csr_array((weights, self.cell, rows), shape=self.shape)


def cell_edge(part: Part) -> float:
    """That of a cube or a square as large as a cell, m."""
    return float(np.prod(part.domain.spacing) ** (1 / part.domain.dimension))


def cover(part: Part, position: Floats, reach: Floats) -> Cover:
    """Balls round the cells that hold some positions. A closed side folds them back."""
    domain, edge = part.domain, cell_edge(part)
    centre = np.minimum(position // domain.spacing, np.subtract(domain.cells, 1)).astype(np.int32)
    widest = 2 ** (np.ceil(2 * np.log2(max(reach.max(initial=0) / edge, 1))) / 2)
    offsets, distances = _offsets(_proportions(part), widest)
    counts = np.maximum(np.searchsorted(distances, reach / edge), 1)
    ball = np.repeat(np.arange(len(reach), dtype=np.int32), counts)
    rank = np.arange(len(ball)) - np.repeat(np.cumsum(counts) - counts, counts)
    cell, own = np.zeros(len(ball), np.int32), np.ones(len(ball), bool)
    for axis, (count, span) in enumerate(zip(domain.cells, part.box, strict=True)):
        index = (centre[ball, axis] + offsets[rank, axis]) % (2 * count)
        index = index % count if axis in domain.periodic else np.minimum(index, ~index + 2 * count)
        own &= (index >= span.start) & (index < span.stop)
        cell = cell * part.shape[axis] + (index - span.start + part.inner[axis].start)
    return Cover(ball[own], cell[own], edge * distances[rank[own]], (len(reach), part.count))


def round_weights(part: Part, position: Floats, reach: Floats, rim: float = 1.0) -> csr_array:
    """Weights (balls, cells) that add up to one, and fade over a `rim`. Lengths are in cells."""
    edge = cell_edge(part)
    cells = cover(part, position, edge * reach)
    weights = (reach[cells.ball] - cells.distance / edge).clip(0, rim)
    whole = part.ranks.sum(np.bincount(cells.ball, weights, len(reach)).astype(float))
    return cells.matrix(weights / whole[cells.ball])


def footprints(
    part: Part, position: Floats, radius: Floats, screening: Screening
) -> tuple[Cover, Floats]:
    """The points' cells, and each pair's K."""
    edge, dimension = cell_edge(part), part.domain.dimension
    radius, length = radius / edge, np.minimum(screening.length / edge, _SCREENINGS[-1])
    # On the mesh a point's own cloud fills its inside too, as far as that has cells.
    inside = volume_of(radius, dimension) * screening.cloud**2 / (radius**2 + _FILLED**2)
    capacity = 1 / resistance(radius, length, dimension) + inside
    sharp, reach = screening.cloud > _THIN_CLOUD, np.empty(len(radius))
    for kind, own in (_SOFT, ~sharp), (_SHARP, sharp):
        if own.any():
            reach[own] = _reaches(part, kind, radius[own], capacity[own], length[own])
    kinds = _Kind(*np.where(sharp[:, None], _SHARP, _SOFT).T)
    cells = cover(part, position, edge * np.maximum(reach, kinds.least))
    by_pair = _Kind(*(own[cells.ball] for own in kinds))
    conductance = _conductance(by_pair, reach[cells.ball], cells.distance / edge)
    return cells, conductance * edge ** (dimension - 2)


def _reaches(part: Part, kind: _Kind, radius: Floats, capacity: Floats, length: Floats) -> Floats:
    """The a that give some 1/ρ under screenings of these lengths, all in cells."""
    capacities, margin = _calibration(_proportions(part), kind)
    place = np.interp(np.log(length), np.log(_SCREENINGS), range(len(_SCREENINGS)))
    wanted, logs = np.log(capacity), np.zeros(len(radius))
    for row in range(int(place.min()), int(np.ceil(place.max())) + 1):
        known = np.log(capacities[row])
        found = np.interp(wanted, known, np.log(_REACHES)) + (wanted - known[0]).clip(max=0)
        logs += (1 - np.abs(place - row)).clip(0) * found
    return np.where(radius + margin > _REACHES[-1] - 0.5, radius + margin, np.exp(logs))


def _conductance(kind: _Kind, reach: Floats | float, distance: Floats) -> Floats:
    wide = np.maximum(reach, kind.least)
    return np.asarray(kind.absorption * reach / wide * np.clip(wide - distance, 0, 1))


def _proportions(part: Part) -> tuple[float, ...]:
    return tuple(np.round(np.divide(part.domain.spacing, cell_edge(part)), 12).tolist())


@lru_cache(maxsize=16)
def _offsets(spacing: tuple[float, ...], reach: float) -> tuple[Ints, Floats]:
    """Those of the cells within a reach, and their distances, rising."""
    spans = (np.arange(-int(reach / h), int(reach / h) + 1, dtype=np.int32) for h in spacing)
    offsets = np.stack(np.meshgrid(*spans, indexing="ij"), -1).reshape(-1, len(spacing))
    distance = np.linalg.norm(offsets * spacing, axis=1)
    order = np.argsort(distance, kind="stable")[: (distance <= reach).sum()]
    return offsets[order], distance[order]


@lru_cache(maxsize=4)
def _calibration(spacing: tuple[float, ...], kind: _Kind) -> tuple[Floats, float]:
    """1/ρ (screenings, reaches) of the footprints, and how far the last exceeds its radius."""
    offsets, distance = _offsets(spacing, _REACHES[-1])
    # Mirror images draw alike, so the cells of one octant stand for all.
    corner = (offsets >= 0).all(1)
    images, distance = (np.abs(offsets)[:, None] == offsets[corner]).all(2), distance[corner]
    apart = np.abs(offsets[corner, None] - offsets)
    # The mesh's Green's function is the time integral of a product of one-dimensional walks.
    logs, stride = np.linspace(np.log(1e-9), np.log(30 * _SCREENINGS[-1] ** 2), 200, retstep=True)
    time = np.exp(logs)
    walks = stride * time
    for axis, size in enumerate(spacing):
        steps = np.arange(apart[..., axis].max() + 1)[:, None]
        walks = walks[..., None, :] * ive(steps, 2 * time / size**2)
    table = walks @ np.exp(-time[:, None] / _SCREENINGS**2)
    green = np.moveaxis(table[*np.moveaxis(apart, -1, 0)], -1, 0) @ images
    capacities = np.empty((len(_SCREENINGS), len(_REACHES)))
    for n, reach in enumerate(_REACHES):
        own = _conductance(kind, reach, distance[distance < max(reach, kind.least) - 1e-9])
        matrices = green[:, : len(own), : len(own)] + np.diag(1 / own)
        capacities[:, n] = np.linalg.solve(matrices, np.ones(len(own))) @ images.sum(0)[: len(own)]
    far, last = _SCREENINGS[-1], capacities[-1, -1]
    radius = brentq(lambda r: resistance(r, far, len(spacing)) * last - 1, 0.1, 10)
    return capacities, _REACHES[-1] - radius
