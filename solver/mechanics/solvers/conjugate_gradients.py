"""Equilibrium in two and three dimensions, by matrix-free conjugate gradients."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import ConvergenceError
from pfpipe.solver.jit import algebra
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.loads import Loads
from pfpipe.solver.mechanics.solvers.assembly import Assembly
from pfpipe.solver.mechanics.solvers.boundary_conditions import Supports
from pfpipe.solver.mechanics.solvers.elements import (
    at_centres,
    build_elements,
    element_unknowns,
    node_counts,
)
from pfpipe.solver.mechanics.solvers.reference import choose_reference
from pfpipe.solver.mechanics.solvers.spectral import Spectral, line_axis
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel.threads import spread

MOST_ITERATIONS = 5000
_SLENDER = 4.0  # beyond this aspect ratio a strip bends too easily for an inexact preconditioner
_KORN = 0.05  # a square's softest mode against the componentwise preconditioner, with a margin

Operator = Callable[[Floats, Floats], None]  # writes its result to the second array


class Mesh:
    """`unknowns` holds the nodal displacements without the mean strain, and then that strain."""

    def __init__(self, domain: Domain, space: tensors.Space, loads: Loads, grains: Floats) -> None:
        self._domain, self._space, s = domain, space, space.strains
        self._nodes = node_counts(domain)
        self._nodal = int(np.prod(self._nodes)) * domain.dimension
        self._supports = supports = Supports(domain, loads.sides)
        exact = line_axis(domain, supports.held)[1]
        reference = choose_reference(domain, space, loads, grains, supports.held)
        _, self._mean_compliance, self._softest = reference
        self._elements, volume = build_elements(domain, space, reference.stiffness, domain.count)
        firsts = np.arange(0, domain.count, domain.cells[-1])
        self._assembly = Assembly(self._elements, domain.cells, self._nodes, firsts)
        self.share = self._elements.share
        self.iterations = 0

        relaxed, mean = loads.relaxed[:s], self._nodal + np.arange(s)
        self._fixed = np.concatenate([supports.fixed, mean[~relaxed]])
        self._loaded = np.concatenate([supports.loaded, mean])
        self._forces = np.concatenate([supports.forces / volume, loads.mean_stress[:s]])
        self.unknowns = np.zeros(self._nodal + s)
        self.unknowns[supports.fixed], self.unknowns[mean] = supports.values, loads.mean_strain[:s]
        self._work = np.zeros((3, len(self.unknowns)))

        closed = [size for axis, size in enumerate(domain.size) if axis not in domain.periodic]
        aspect = max(domain.size) / min(closed or domain.size)
        self._invert: Operator
        if not exact and domain.dimension == 2 and (domain.shape != "box" or aspect > _SLENDER):
            self._invert = _factorised(domain, self._elements.reference, supports)
        else:
            self._invert = Spectral(domain, self._elements.reference, supports.held)
            self._softest *= 1.0 if exact else _KORN / aspect**2

    def solve(self, tangent: Floats, allowed: float) -> tuple[Floats, float]:
        """The cells' strains, and the energy of the hourglass modes and the loads, per volume."""

        def multiply(source: Floats, force: Floats) -> None:
            self._assembly.forces(tangent, 0.0, source, force)
            force[self._fixed] = 0.0

        residual = self._work[0]
        self._assembly.forces(tangent, 1.0, self.unknowns, residual)
        residual[self._loaded] -= self._forces
        residual[self._fixed] = 0.0
        allowed *= self._softest
        self.iterations = iterate(multiply, self._precondition, self.unknowns, self._work, allowed)
        strain = np.empty((self._domain.count, self._space.strains))
        hourglass = self._assembly.strains(tangent, self.unknowns, strain)
        return strain, hourglass - float((self._forces * self.unknowns[self._loaded]).sum())

    def displacement(self) -> Floats:
        """At cell centres, (cells, dimension), without the rigid motion that nothing prevents."""
        domain, d = self._domain, self._domain.dimension
        values = self.unknowns[: self._nodal].reshape(d, -1).T
        if domain.shape != "box":
            values = np.einsum("nij,nj->ni", self._supports.frames(np.arange(len(values))), values)
        values = at_centres(values.reshape(*self._nodes, d), domain.cells)
        points = domain.points()
        gradient = np.einsum("s,sij->ij", self.unknowns[self._nodal :], self._space.dyad)
        displacement = values.reshape(-1, d)
        self._supports.motion.remove(displacement, points, self.share)
        return displacement + points @ gradient

    def state(self) -> dict[str, Floats]:
        """The warm start."""
        return {"unknowns": self.unknowns.copy()}

    def restore(self, state: Mapping[str, Floats]) -> None:
        """Take up a `state()`."""
        self.unknowns[:] = state["unknowns"]

    def _precondition(self, residual: Floats, result: Floats) -> None:
        self._invert(residual[: self._nodal], result[: self._nodal])
        result[self._nodal :] = self._mean_compliance @ residual[self._nodal :]
        result[self._fixed] = 0.0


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


def _factorised(domain: Domain, reference: Floats, supports: Supports) -> Operator:
    """The exact inverse of the reference matrix of a two-dimensional mesh, by sparse LU."""
    nodes = node_counts(domain)
    count = int(np.prod(nodes))
    unknowns = element_unknowns(domain.cells, nodes)
    values = np.repeat(reference, domain.count // len(reference), axis=0)
    positions = np.repeat(unknowns, 8, axis=1).ravel(), np.tile(unknowns, 8).ravel()
    free = np.setdiff1d(np.arange(2 * count), np.concatenate([supports.fixed, supports.pins]))
    return factorised(sparse.csc_array((values.ravel(), positions)), free)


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
    excess: Floats,
) -> float:
    """Step against the direction, and return the squared norm of the force left over."""
    direction, product = direction[first:stop], product[first:stop]
    u, excess = u[first:stop], excess[first:stop]
    total = 0.0
    for i in range(len(u)):
        u[i] -= step * direction[i]
        excess[i] -= step * product[i]
        total += excess[i] * excess[i]
    return total
