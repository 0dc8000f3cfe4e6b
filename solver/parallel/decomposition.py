"""The cells that one process works on."""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.mesh.domain import Domain, MeshDomain
from pfpipe.solver.parallel.communicator import ALONE

Box = tuple[range, ...]  # cells of the domain, by their indices along each axis


class Block:
    """A box of a domain's cells with a `halo` of further ones round it, numbered in C order.

    `indices[axis]` are the cells' indices in the domain, and `inner` cuts the box out of `shape`.
    The halo stops at a closed side and goes round a periodic one. An axis that the box spans has
    no halo, and is in `wraps` if it is periodic.
    """

    def __init__(self, domain: Domain, box: Box | None = None, halo: int = 0) -> None:
        self.domain, self.box = domain, box or tuple(map(range, domain.cells))
        self.indices: list[np.ndarray] = []
        inner, wraps = [], []
        for axis, (span, count) in enumerate(zip(self.box, domain.cells, strict=True)):
            low, high = span.start - halo, span.stop + halo
            if axis not in domain.periodic:
                low, high = max(low, 0), min(high, count)
            elif len(span) == count:
                low, high = 0, count
                wraps.append(axis)
            self.indices.append(np.arange(low, high) % count)
            inner.append(slice(span.start - low, span.stop - low))
        self.inner, self.wraps = tuple(inner), tuple(wraps)
        self.shape = tuple(map(len, self.indices))
        self.count = prod(self.shape)

    @cached_property
    def owned(self) -> Flags:
        """Whether each cell is in the box, and not in the halo."""
        owned = np.zeros(self.shape, bool)
        owned[self.inner] = True
        return owned.ravel()

    def inside(self, values: np.ndarray) -> np.ndarray:
        """Values (cells, ...) without the halo, as a view with one dimension for each axis."""
        return values.reshape(*self.shape, *values.shape[1:])[self.inner]

    def numbers(self, cells: Any) -> Any:
        """Some cells' numbers in the domain."""
        place = zip(self.indices, np.unravel_index(cells, self.shape), strict=True)
        return np.ravel_multi_index([along[at] for along, at in place], self.domain.cells)

    def points(self) -> Floats:
        """The cell centres (cells, dimension)."""
        return self.domain.points(self.indices)

    def neighbours(self) -> Ints:
        """The `Grid.neighbour` table. The halo's outside counts as a closed side."""
        if isinstance(self.domain, MeshDomain):
            return self.domain.chains.neighbour
        index = np.arange(self.count, dtype=np.int32).reshape(self.shape)
        table = np.empty((self.count, 2 * len(self.shape)), np.int32)
        for axis, count in enumerate(self.shape):
            mode = "wrap" if axis in self.wraps else "clip"
            for end, offset in enumerate((-1, 1)):
                shifted = index.take(np.arange(count) + offset, axis, mode=mode)  # type: ignore[call-overload]
                table[:, 2 * axis + end] = shifted.ravel()
        return table


class Part(Block):
    """The whole domain, in one process. `petsc.subdomain.MpiPart` is one rank's part of it.

    That has a halo of one cell, the ghosts, which hold copies of other ranks' values. So a largest
    value may be taken over all of a part's cells, but a sum only over those that it owns. Every
    rank must call the methods below together.
    """

    ranks = ALONE
    parallel = False

    def refresh(self, values: np.ndarray) -> None:
        """Copy the owners' values (cells, ...) to the ghosts, in place."""

    def refresh_entries(self, start: Ints, values: np.ndarray) -> None:
        """Likewise for values (entries, ...), where cell c has `start[c]:start[c + 1]`."""

    def complete(self, start: Ints, *values: np.ndarray) -> Sequence[np.ndarray]:
        """`start` and values by entry, with each ghost's entries replaced by its owner's."""
        return start, *values

    def fetch(self, values: np.ndarray, box: Sequence[Any]) -> np.ndarray:
        """From each rank's `inside` values, the product of any indices along each axis, or none."""
        return values[np.ix_(*(np.array(span, int) for span in box))]
