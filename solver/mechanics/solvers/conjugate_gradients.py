"""Preconditioned conjugate gradients, and the sparse factors that may precondition them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.deferred import sparse, splu
from pfpipe.solver.errors import ConvergenceError
from pfpipe.solver.jit import algebra
from pfpipe.solver.parallel.threads import spread

MOST_ITERATIONS = 5000

Operator = Callable[[Floats, Floats], None]  # writes its result to the second array


def iterate(
    multiply: Operator, precondition: Operator, unknowns: Floats, work: Floats, allowed: float
) -> int:
    """Correct `unknowns` until r·M⁻¹r is within `allowed`, and return the number of iterations.

    `work` is (3, unknowns), and starts with the residual r.
    """
    # The preconditioned residual and the matrix product are never needed together.
    residual, direction, scratch = work
    size = len(residual)
    previous, squared = np.inf, sum(spread(_inner, size, residual, residual))
    for iterations in range(MOST_ITERATIONS):
        precondition(residual, scratch)
        error = sum(spread(_inner, size, residual, scratch))
        if not error > allowed:
            return iterations
        spread(_redirect, size, error / previous, scratch, direction)
        multiply(direction, scratch)
        step = error / sum(spread(_inner, size, direction, scratch))
        before, previous = squared, error
        squared = sum(spread(_advance, size, step, direction, scratch, unknowns, residual))
        if 5 * error * squared < allowed * before:  # plainly done: spare a preconditioning
            return iterations + 1
    raise not_reached()


def not_reached() -> ConvergenceError:
    """The error for an iteration that does not end."""
    return ConvergenceError(
        f"Mechanical equilibrium was not reached in {MOST_ITERATIONS} iterations. The "
        "stiffnesses differ too much, a Poisson ratio is too near 0.5, or the body is too thin."
    )


def factorised(matrix: Any, free: np.ndarray) -> Operator:
    """The inverse of a stiffness matrix in its `free` unknowns, by sparse LU."""
    matrix = sparse.csc_array(matrix)[free][:, free]
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def invert(residual: Floats, result: Floats) -> None:
        result[:] = 0.0
        result[free] = factors.solve(residual[free])

    return invert


@algebra
def _inner(first: int, stop: int, one: Floats, other: Floats) -> float:
    one, other = one[first:stop], other[first:stop]
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@algebra
def _redirect(first: int, stop: int, memory: float, descent: Floats, direction: Floats) -> None:
    descent, direction = descent[first:stop], direction[first:stop]
    for i in range(len(descent)):
        direction[i] = descent[i] + memory * direction[i] if memory else descent[i]


@algebra
def _advance(
    first: int,
    stop: int,
    step: float,
    direction: Floats,
    product: Floats,
    u: Floats,
    residual: Floats,
) -> float:
    """Step against the direction, and return the squared norm of the force left over."""
    direction, product = direction[first:stop], product[first:stop]
    u, residual = u[first:stop], residual[first:stop]
    total = 0.0
    for i in range(len(u)):
        u[i] -= step * direction[i]
        residual[i] -= step * product[i]
        total += residual[i] * residual[i]
    return total
