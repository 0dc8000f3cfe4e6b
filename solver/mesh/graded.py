"""A line or a radius with cells of unequal size, and the transfer of values between two such."""

from functools import cached_property
from typing import Any

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.mesh.domain import Domain


class GradedDomain(Domain):
    """A one-dimensional domain that is cut at `cuts`, in m, its two ends included."""

    cuts: Floats

    def __init__(self, domain: Domain, cuts: Floats) -> None:
        super().__init__(domain.shape, domain.size, (len(cuts) - 1,), domain.periodic)
        self.cuts = cuts

    @property
    def spacing(self) -> tuple[float, ...]:
        """There is none: take lengths from `edges`."""
        raise TypeError("Graded cells have no common spacing.")

    @cached_property
    def cell_size(self) -> float:
        """That of the smallest cell, m."""
        return float(self.cell_sizes(slice(None)).min())

    def cell_sizes(self, cells: Any) -> Floats:
        """Their lengths, m."""
        return (self.cuts[1:] - self.cuts[:-1])[cells]

    def edges(self, axis: int) -> Floats:
        """The cells' ends."""
        return self.cuts

    def centres(self, axis: int) -> Floats:
        """The cells' middles."""
        return (self.cuts[1:] + self.cuts[:-1]) / 2


def shells(edges: Floats, power: int) -> tuple[Floats, Floats]:
    """The volumes ∫ r^(power − 1) dr between edges, and their centroids, with no loss of digits."""
    middle, length = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    spread = length**2 / 12
    area = middle ** (power - 1) + spread * (power == 3)
    return length * area, middle + (power - 1) * spread * middle ** max(power - 2, 0) / area


class Transfer:
    """Means over one domain's cells from those over another's, which keeps every total.

    Within an old cell a value is linear, with a slope that makes no new extreme.
    """

    def __init__(self, old: Domain, new: Domain) -> None:
        before, after = old.edges(0), new.edges(0)
        edges = np.union1d(before, after[1:-1])
        self._source = np.searchsorted(before, edges[:-1], "right") - 1
        self._first = np.searchsorted(edges, after[:-1])
        volume, centroid = shells(edges, old.volume_power)
        counts = np.diff(self._first, append=len(volume))
        self._weight = (volume / np.add.reduceat(volume, self._first).repeat(counts))[:, None]
        centroids = shells(before, old.volume_power)[1]
        self._offset = (centroid - centroids[self._source])[:, None]
        self._apart = np.diff(centroids)[:, None]
        self._to_ends = (centroids - before[:-1])[1:-1, None], (before[1:] - centroids)[1:-1, None]

    def __call__(self, values: Floats) -> Floats:
        """From values (old cells, ...)."""
        columns = values.reshape(len(values), -1)
        rise, slope = np.diff(columns, axis=0), np.zeros(columns.shape)
        below, above = rise[:-1], rise[1:]
        central = (below + above) / (self._apart[:-1] + self._apart[1:])
        most = np.minimum(np.abs(below) / self._to_ends[0], np.abs(above) / self._to_ends[1])
        slope[1:-1] = central.clip(-most, most) * (below * above > 0)
        pieces = (columns[self._source] + slope[self._source] * self._offset) * self._weight
        return np.add.reduceat(pieces, self._first).reshape(-1, *values.shape[1:])
