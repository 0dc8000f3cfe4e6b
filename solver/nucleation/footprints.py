"""The cells through which a point exchanges solute: a ball of them that absorbs as it would.

    K_c = κ V_c/Δ² × clip((a − r_c)/Δ, 0, 1)

K_c is a cell's conductance to the point where L is one, r_c its distance from the point's cell, and
Δ the cells' size. The reach a is such that on this mesh the ball draws the flux of a sharp sphere
of the point's radius. So a small point has one cell, as a well has in Peaceman's model, and a large
one holds the cells inside it at its own potentials.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.special import ive

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.nucleation.points import resistance
from pfpipe.solver.parallel.decomposition import Part

_ABSORPTION = 4.0  # κ. More makes a sharper ball, and a stiffer step
_CALIBRATED = 4.5  # cells: beyond that the reach exceeds the radius by a constant
_FAR = 300.0  # cells: the screening at which mesh and sphere are compared, as a plane needs one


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


def footprints(part: Part, position: Floats, radius: Floats) -> tuple[Cover, Floats]:
    """The points' cells, and each pair's K."""
    edge, dimension = cell_edge(part), part.domain.dimension
    capacities, reaches, margin = _calibration(_proportions(part))
    capacity = 1 / resistance(radius / edge, _FAR, dimension)
    reach = np.exp(np.interp(np.log(capacity), np.log(capacities), np.log(reaches)))
    reach *= np.minimum(capacity / capacities[0], 1)
    reach = np.where(capacity > capacities[-1], radius / edge + margin, reach)
    cells = cover(part, position, edge * reach)
    return cells, _conductance(reach[cells.ball], cells.distance / edge) * edge ** (dimension - 2)


def screened(conductance: Floats, radius: Floats, screening: Floats, dimension: int) -> Floats:
    """A footprint's ΣK, raised for the screening between the point and its cells.

    The mesh has what lies beyond the radius at which the footprint stands.
    """
    if dimension == 3:
        outer = 1 / np.maximum(1 / radius - 4 * np.pi / conductance, 1e-3 / radius)
    else:
        outer = radius * np.exp(2 * np.pi / conductance)
    bare, shielded = (
        resistance(radius, length, dimension) - resistance(outer, length, dimension)
        for length in (1e6 * outer, screening)
    )
    return conductance * bare / shielded


def _conductance(reach: Floats | float, distance: Floats) -> Floats:
    return _ABSORPTION * np.clip(reach - distance, 0, 1)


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
def _calibration(spacing: tuple[float, ...]) -> tuple[Floats, Floats, float]:
    """1/ρ of the footprints with some reaches, and how far the last exceeds its radius."""
    offsets, distance = _offsets(spacing, _CALIBRATED)
    # The mesh's Green's function is the time integral of a product of one-dimensional walks.
    logs, stride = np.linspace(np.log(1e-8), np.log(30 * _FAR**2), 200, retstep=True)
    time, apart = np.exp(logs), np.abs(offsets[:, None] - offsets)
    table = stride * time * np.exp(-time / _FAR**2)
    for axis, size in enumerate(spacing):
        steps = np.arange(apart[..., axis].max() + 1)[:, None]
        table = table[..., None, :] * ive(steps, 2 * time / size**2)
    green = table.sum(-1)[*np.moveaxis(apart, -1, 0)]
    reaches = np.concatenate([np.geomspace(1e-4, 0.5, 40), np.linspace(0.55, _CALIBRATED, 80)])
    capacities = np.empty(len(reaches))
    for n, reach in enumerate(reaches):
        own = _conductance(reach, distance[distance < reach - 1e-9])
        matrix = green[: len(own), : len(own)] + np.diag(1 / own)
        capacities[n] = np.linalg.solve(matrix, np.ones(len(own))).sum()
    radius = brentq(lambda r: resistance(r, _FAR, len(spacing)) * capacities[-1] - 1, 0.1, 10)
    return capacities, reaches, _CALIBRATED - radius
