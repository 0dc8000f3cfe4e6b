"""The nodal forces of a block of equal elements, as one stencil for each kind of node."""

from itertools import product

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import Size, algebra, unrolled
from pfpipe.solver.mechanics.solvers.elements import corner_offsets
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.scratch import scratch

_FIRST, _INNER, _LAST = range(3)  # a node's kind along one axis


class Stencil:
    """An axis with as many `nodes` as `cells` wraps. Vectors are (components, *nodes), flat."""

    def __init__(self, element: Floats, cells: tuple[int, ...], nodes: tuple[int, ...]) -> None:
        self._d = d = len(cells)
        corners = corner_offsets(d)
        blocks = element.reshape(len(corners), d, len(corners), d)
        weights = np.zeros((3,) * 2 * d + (d, d))  # kinds, offsets, components
        for kind, (m, own), (n, other) in product(
            np.ndindex((3,) * d), enumerate(corners), enumerate(corners)
        ):
            if not np.where(own, np.equal(kind, _FIRST), np.equal(kind, _LAST)).any():
                weights[(*kind, *(1 + other - own))] += blocks[m, :, n]
        # A plane is a block of one layer.
        self._weights = weights.reshape(3 ** (d - 2), 3, 3, 3 ** (d - 2), 3, 3, d, d)
        self._nodes = (1,) * (3 - d) + tuple(map(int, nodes))
        self._wraps = (False,) * (3 - d) + tuple(a == b for a, b in zip(cells, nodes, strict=True))

    def __call__(self, source: Floats, force: Floats) -> None:
        """Write the forces of some displacements."""
        if source.size:
            source, force = (one.reshape(self._d, *self._nodes) for one in (source, force))
            given = unrolled(self._d), self._weights, self._wraps, source, force
            spread(_rows, source[0].size, *given)


@algebra
def _kind(index: int, count: int, wraps: bool) -> int:
    if wraps or 0 < index < count - 1:
        return _INNER
    return _FIRST if index == 0 else _LAST


@algebra
def _rows(
    first: int,
    stop: int,
    components: Size,
    weights: Floats,
    wraps: tuple[bool, bool, bool],
    source: Floats,
    force: Floats,
) -> None:
    """The rows of nodes that begin in [first, stop)."""
    d = len(components)
    _, layers, rows, length = source.shape
    # Copies of the rows about the one in hand, with a node added at each end, and of a length that
    # vector instructions divide. Row j has the place j % 3, so a step to the next copies only one.
    whole = (length + 15) // 16 * 16
    lines, total = np.zeros((len(weights), 3, d, whole + 2)), np.zeros((d, whole))
    weight, ends, begin = scratch((d, 3)), scratch((d, 2)), -(-first // length)
    for row in range(begin, -(-stop // length)):
        i, j = divmod(row, rows)
        kind_i, kind_j = _kind(i, layers, wraps[0]), _kind(j, rows, wraps[1])
        for di in range(len(weights)):
            for dj in range(0 if row == begin or j == 0 else 2, 3):
                layer, place = np.uint64((i + di - 1) % layers), np.uint64((j + dj) % 3)
                given = np.uint64((j + dj - 1) % rows)
                for b in range(d):
                    for k in range(length):
                        lines[di, place, b, k + 1] = source[b, layer, given, k]
                    lines[di, place, b, 0] = source[b, layer, given, length - 1]
                    lines[di, place, b, length + 1] = source[b, layer, given, 0]
        for a in range(d):
            ends[a, 0] = ends[a, 1] = 0.0
            for di in range(len(weights)):
                for dj in range(3):
                    place = np.uint64((j + dj) % 3)
                    for b in range(d):
                        for dk in range(3):
                            weight[b, dk] = weights[kind_i, kind_j, _INNER, di, dj, dk, a, b]
                    for k in range(whole):
                        value = total[a, k]
                        for b in range(d):
                            for dk in range(3):
                                value += weight[b, dk] * lines[di, place, b, k + dk]
                        total[a, k] = value
                    for b in range(0 if wraps[2] else d):
                        for dk in range(2):
                            low = weights[kind_i, kind_j, _FIRST, di, dj, dk + 1, a, b]
                            high = weights[kind_i, kind_j, _LAST, di, dj, dk, a, b]
                            ends[a, 0] += low * lines[di, place, b, dk + 1]
                            ends[a, 1] += high * lines[di, place, b, length - 1 + dk]
            for k in range(length):
                force[a, i, j, k] = total[a, k]
            if not wraps[2]:
                force[a, i, j, 0], force[a, i, j, length - 1] = ends[a, 0], ends[a, 1]
            for k in range(whole):
                total[a, k] = 0.0
