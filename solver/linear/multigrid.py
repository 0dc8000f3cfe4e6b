"""Aggregation multigrid over fields and potentials together, with a Krylov cycle on each level.

The slow errors are smooth potentials and interfaces that shift as a whole. The coarse levels hold
both, and their coupling, so the iteration count does not grow with the mesh or the step.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from pfpipe.solver.arrays import Floats
from pfpipe.solver.linear.coarsening import Transfer, Unknowns, merge
from pfpipe.solver.linear.incomplete import Incomplete
from pfpipe.solver.linear.matrix import Skew, Symmetric, add, dot, multiply, rescale
from pfpipe.solver.linear.skyline import Skyline, envelope

# Multiplications a row below which factorising beats the cycle: on the mesh, and on a coarse level.
_DIRECT, _COARSEST = 4000, 2500
_REMEMBERED = 20  # search directions. Most solves end within six
_RECENT = 3  # and those that are enough for as long as the residual falls quickly
_QUICK = 0.5  # an iteration then leaves less than this share of the squared residual, on average
_STAGNANT = 0.2  # the share of the squared residual that an iteration should take away
_MOST_ITERATIONS = 60
_NEARLY_EXACT = 1e-6  # where factors precondition the iteration, digits are cheap
_STALE = 0.55  # the levels are built anew once an iteration cuts the residual by less than this


class Solver:
    """Solves systems of one pattern, whose values change a little from one to the next.

    The last `coupled` unknowns of each cell may be nearly dependent.
    """

    def __init__(self, coupled: int = 0) -> None:
        self._coupled = coupled
        self._level: _Level | None = None

    def forget(self) -> None:
        """Make ready for another pattern."""
        self._level = None

    def solve(
        self,
        matrix: Symmetric,
        unknowns: Unknowns,
        mode: Floats,
        right: Floats,
        reduction: float,
        skew: Skew = None,
    ) -> tuple[Floats, int]:
        """The solution, with its residual cut by `reduction`, and the iterations that it took.

        The matrix is spent. The solution is NaN if the iteration stalls.
        """
        if self._level is None:
            rows, work = envelope(matrix)
            if work < _DIRECT and skew is None:
                return Skyline(matrix, rows).solve(right), 0
            factored = rows if work < _DIRECT else None
            self._level = _Level(matrix, unknowns, mode, self._coupled, factored)
        else:
            self._level.take(matrix)
        direct = self._level.direct
        wanted = min(reduction, _NEARLY_EXACT) if direct else reduction
        solution, iterations, reached = self._level.iterate(right, wanted, _MOST_ITERATIONS, skew)
        self._level.release()
        if direct or reached > _STALE**iterations:
            self._level = None
        return solution if reached < np.sqrt(reduction) else solution * np.nan, iterations


class _Level:
    """A matrix and the levels below it; or, given the `rows` of its envelope, its factors."""

    def __init__(
        self,
        matrix: Symmetric,
        unknowns: Unknowns,
        mode: Floats,
        coupled: int,
        rows: NDArray[np.int64] | None = None,
    ) -> None:
        self._scale = 1 / np.sqrt(np.abs(matrix.diagonal))
        rescale(matrix, self._scale)
        self._matrix, self.direct = matrix, rows is not None
        self._factors = None if rows is None else Skyline(matrix, rows)
        if self.direct:
            return
        self._smoother = Incomplete(matrix, unknowns.start, coupled)
        self._transfer = Transfer(matrix, merge(unknowns), mode / self._scale)
        coarse = self._transfer.matrix
        rows, work = envelope(coarse)
        self._coarse: Skyline | _Level
        if work < _COARSEST or max(self._transfer.unknowns.shape) <= 2:
            self._coarse = Skyline(coarse, rows)
        else:
            uniform = np.ones(len(coarse.diagonal))
            self._coarse = _Level(coarse, self._transfer.unknowns, uniform, coupled)

    def take(self, matrix: Symmetric) -> None:
        """Solve for this matrix from now on, with the smoother and coarse levels as they are."""
        rescale(matrix, self._scale)
        self._matrix = matrix
        self._smoother.share_pattern(matrix)

    def release(self) -> None:
        """Free the matrix until the next is taken."""
        del self._matrix

    def solve(self, right: Floats) -> Floats:
        """A rough solution, for the level above."""
        return self.iterate(right, 0.25, 2)[0]

    def iterate(
        self, right: Floats, reduction: float, most: int, skew: Skew = None
    ) -> tuple[Floats, int, float]:
        """Truncated generalised conjugate residuals, which allow a preconditioner that varies."""
        residual, solution = right * self._scale, np.zeros_like(right)
        initial = left = dot(residual, residual)
        past: deque[tuple[Floats, Floats, float]] = deque(maxlen=_REMEMBERED)
        iterations, seed = 0, residual
        while iterations < most and left > reduction**2 * initial:
            direction = self._cycle(seed)
            image = multiply(self._matrix, direction)
            if skew is not None:
                image += self._scale * skew(self._scale * direction)
            for old_direction, old_image, old_size in past:
                overlap = dot(image, old_image) / old_size
                add(image, -overlap, old_image)
                add(direction, -overlap, old_direction)
            size = dot(image, image)
            if not size > 0:
                break
            length = dot(residual, image) / size
            add(solution, length, direction)
            add(residual, -length, image)
            past.append((direction, image, size))
            gain = length * length * size
            # A residual that hardly changed would give the same direction again, for ever.
            seed = residual if gain > _STAGNANT * left else image
            left -= gain
            iterations += 1
            if len(past) > _RECENT and left < initial * _QUICK**iterations:
                past.popleft()
        solution *= self._scale
        return solution, iterations, np.sqrt(max(left, 0) / initial) if initial else 0.0

    def _cycle(self, residual: Floats) -> Floats:
        if self._factors is not None:
            return self._factors.solve(residual)
        correction = self._transfer.prolong(self._coarse.solve(self._transfer.restrict(residual)))
        self._smoother.smooth(correction, residual, multiply(self._matrix, correction))
        return correction
