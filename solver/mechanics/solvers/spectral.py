"""A fast inverse of the reference material's stiffness matrix.

Every axis but one is expanded in waves: Fourier's if it is periodic, else the sines or cosines
that suit each component's ends. Along the remaining axis each wave is a block-tridiagonal system,
which takes any supports. The inverse is exact when the expanded sides are periodic or mirror
planes. Otherwise the components are inverted one by one, which Korn's inequality makes a
preconditioner whose quality does not depend on the number of cells.
"""

import numpy as np

from pfpipe.solver.arrays import Flags, Floats
from pfpipe.solver.jit import Size, algebra, unrolled
from pfpipe.solver.mechanics.solvers.elements import node_counts
from pfpipe.solver.mechanics.solvers.transforms import WaveTransform
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel.threads import spread


def line_axis(domain: Domain, held: Flags) -> tuple[int | None, bool]:
    """The axis that is not expanded in waves, and whether the inverse is then exact."""
    d = domain.dimension
    closed = [axis for axis in range(d) if axis not in domain.periodic]
    # At a mirror plane, or its opposite, the normal component is held if the others are not.
    rough = [
        axis
        for axis in closed
        if any(len(set(held[axis, end] ^ (np.arange(d) == axis))) > 1 for end in (0, 1))
    ]
    if domain.shape == "quarter-disc":
        return 0, 1 not in rough
    return max(rough or closed, key=lambda axis: domain.cells[axis], default=None), len(rough) <= 1


class SpectralInverse:
    """`reference` is the element matrix (rings, unknowns, unknowns); `held` is the supports'."""

    def __init__(self, domain: Domain, reference: Floats, held: Flags) -> None:
        self._nodes, d = node_counts(domain), domain.dimension
        line, exact = line_axis(domain, held)
        waves = sorted(set(range(d)) - {line}, key=lambda axis: (axis in domain.periodic, axis))
        # The work array's axes are the component, the line, and the waves.
        self._order = [0, *(1 + axis for axis in ([] if line is None else [line]) + waves)]
        # Waves alone magnify no rounding, so in space single precision serves to precondition.
        precision = np.float32 if d == 3 and line is None else np.float64
        self._waves = WaveTransform(domain, waves, held, precision)

        phases = self._waves.phases
        element = reference.reshape(-1, *(2,) * d, d, *(2,) * d, d)
        # Each pair of components: (ring, [line corner, line corner,] wave axis's corners...).
        paired = [0, *(k for axis in self._order[1:] for k in (axis, axis + d))]
        real = line is None or not domain.periodic
        count, ends = int(np.prod([phase.shape[1] for phase in phases])), 1 + (line is not None)
        blocks = np.zeros((ends, ends, len(element), count, d, d), float if real else complex)
        for i, j in np.ndindex(d, d):
            if i == j or exact:
                symbol = np.take(element[..., j], i, axis=d + 1).transpose(paired)
                symbol = symbol.reshape(len(element), ends**2, *(4,) * len(waves))
                for phase in phases:
                    pairs = phase[i, :, :, None].conj() * phase[j, :, None, :]
                    symbol = np.tensordot(symbol, pairs.reshape(-1, 4), axes=(2, 1))
                symbol = symbol.reshape(-1, ends, ends, count).transpose(1, 2, 0, 3)
                blocks[..., i, j] = symbol.real if real else symbol

        # A uniform wave that the line's ends do not hold is a translation: a spring stops it.
        # A sine series has no such wave, and the spring only keeps its empty slot regular.
        floats = (held[waves, 0] == held[waves, 1]).all(axis=0)
        if line is not None:
            floats &= ~held[line].any(axis=0) | held[waves, 0].any(axis=0)
        spring = np.diag(np.abs(reference[-1]).max() * floats)
        if line is None:
            blocks[0, 0, 0, 0] += spring
            self._inverse = np.linalg.inv(blocks[0, 0]).astype(precision)
            self._upper = self._inverse[:0]
            return
        self._upper = blocks[0, 1].copy()
        self._inverse = _factorise(blocks, self._nodes[line], held[line], spring)

    def __call__(self, residual: Floats, result: Floats) -> None:
        """Write the displacement that the nodal forces `residual` cause. Both are flat."""
        shape = (len(self._nodes), *self._nodes)
        work = self._waves.expand(residual.reshape(shape).transpose(self._order))
        length, count = self._inverse.shape[:2]
        components = unrolled(len(work))
        arguments = components, self._inverse, self._upper, work.reshape(-1, length, count)
        spread(_substitute, length * count, *arguments)
        result.reshape(shape).transpose(self._order)[...] = self._waves.collect(work)


def _factorise(blocks: np.ndarray, length: int, held: Flags, spring: Floats) -> np.ndarray:
    """The inverse pivots (length, waves, d, d) of every wave's line; zero where it is held."""
    inverse = np.empty((length, *blocks.shape[3:]), blocks.dtype)
    last_ring = blocks.shape[2] - 1
    for node in range(length):
        pivot = np.zeros_like(inverse[0])
        if node < length - 1:
            pivot += blocks[0, 0, min(node, last_ring)]
        else:
            pivot[0] += spring
        if node > 0:
            element = blocks[:, :, min(node - 1, last_ring)]
            pivot += element[1, 1] - element[1, 0] @ inverse[node - 1] @ element[0, 1]
        free = ~(held[0] & (node == 0) | held[1] & (node == length - 1))
        both = np.outer(free, free)
        inverse[node] = np.linalg.inv(np.where(both, pivot, np.eye(len(free)))) * both
    return inverse


@algebra
def _substitute(
    first: int,
    stop: int,
    components: Size,
    inverse: np.ndarray,
    upper: np.ndarray,
    work: np.ndarray,
) -> None:
    """Forward and back substitution in `work` (components, length, waves)."""
    d, length = len(components), work.shape[1]
    low, high = -(-first // length), -(-stop // length)
    carried = np.empty(d, dtype=work.dtype)
    for node in range(length):
        ring = min(node - 1, len(upper) - 1)
        for wave in range(low, high):
            for i in range(d):
                value = work[i, node, wave]
                if node > 0:
                    for j in range(d):
                        value -= np.conj(upper[ring, wave, j, i]) * work[j, node - 1, wave]
                carried[i] = value
            for i in range(d):
                value = inverse[node, wave, i, 0] * carried[0]
                for j in range(1, d):
                    value += inverse[node, wave, i, j] * carried[j]
                work[i, node, wave] = value
    for node in range(length - 2, -1, -1):
        ring = min(node, len(upper) - 1)
        for wave in range(low, high):
            for i in range(d):
                value = upper[ring, wave, i, 0] * work[0, node + 1, wave]
                for j in range(1, d):
                    value += upper[ring, wave, i, j] * work[j, node + 1, wave]
                carried[i] = value
            for i in range(d):
                value = work[i, node, wave]
                for j in range(d):
                    value -= inverse[node, wave, i, j] * carried[j]
                work[i, node, wave] = value
