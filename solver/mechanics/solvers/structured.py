"""The paper's (44), div σ = 0, on a 2D or 3D box or the quarter disc, without a matrix."""

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.deferred import sparse
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.loads import Loads
from pfpipe.solver.mechanics.solvers.assembly import Assembly
from pfpipe.solver.mechanics.solvers.body import Body
from pfpipe.solver.mechanics.solvers.boundary_conditions import NodalSupports
from pfpipe.solver.mechanics.solvers.conjugate_gradients import Operator, factorised, iterate
from pfpipe.solver.mechanics.solvers.elements import (
    at_centres,
    build_elements,
    element_unknowns,
    node_counts,
)
from pfpipe.solver.mechanics.solvers.reference import choose_reference
from pfpipe.solver.mechanics.solvers.spectral import SpectralInverse, line_axis
from pfpipe.solver.mesh.domain import Domain

_SLENDER = 4.0  # beyond this aspect ratio a strip bends too easily for an inexact preconditioner
_KORN = 0.05  # a square's softest mode against the componentwise preconditioner, with a margin


class StructuredBody(Body):
    """The unknowns are the nodal displacements without the mean strain, and then that strain."""

    def __init__(
        self, domain: Domain, space: tensors.StrainSpace, loads: Loads, grains: Floats
    ) -> None:
        self._domain, self._space, s = domain, space, space.strains
        self._nodes = node_counts(domain)
        self._nodal = int(np.prod(self._nodes)) * domain.dimension
        self._supports = supports = NodalSupports(domain, loads.sides)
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
        self._unknowns = np.zeros(self._nodal + s)
        self._unknowns[supports.fixed], self._unknowns[mean] = (
            supports.values,
            loads.mean_strain[:s],
        )

        closed = [size for axis, size in enumerate(domain.size) if axis not in domain.periodic]
        aspect = max(domain.size) / min(closed or domain.size)
        self._invert: Operator
        if not exact and domain.dimension == 2 and (domain.shape != "box" or aspect > _SLENDER):
            self._invert = _factorised(domain, self._elements.reference, supports)
        else:
            self._invert = SpectralInverse(domain, self._elements.reference, supports.held)
            self._softest *= 1.0 if exact else _KORN / aspect**2

    def solve(self, tangent: Floats, allowed: float) -> tuple[Floats, float]:
        """The cells' strains, and the energy of the hourglass modes and the loads, per volume."""

        def multiply(source: Floats, force: Floats) -> None:
            self._assembly.forces(tangent, 0.0, source, force)
            force[self._fixed] = 0.0

        work = np.empty((3, len(self._unknowns)))
        residual = work[0]
        self._assembly.forces(tangent, 1.0, self._unknowns, residual)
        residual[self._loaded] -= self._forces
        residual[self._fixed] = 0.0
        allowed *= self._softest
        self.iterations = iterate(multiply, self._precondition, self._unknowns, work, allowed)
        del work, residual
        strain = np.empty((self._domain.count, self._space.strains))
        hourglass = self._assembly.strains(tangent, self._unknowns, strain)
        return strain, hourglass - float((self._forces * self._unknowns[self._loaded]).sum())

    def displacement(self) -> Floats:
        """At cell centres, (cells, dimension), without the rigid motion that nothing prevents."""
        domain, d = self._domain, self._domain.dimension
        values = self._unknowns[: self._nodal].reshape(d, -1).T
        if domain.shape != "box":
            values = np.einsum("nij,nj->ni", self._supports.frames(np.arange(len(values))), values)
        values = at_centres(values.reshape(*self._nodes, d), domain.cells)
        points = domain.points()
        gradient = np.einsum("s,sij->ij", self._unknowns[self._nodal :], self._space.dyad)
        displacement = values.reshape(-1, d)
        self._supports.motion.remove(displacement, points, self.share)
        return displacement + points @ gradient

    def _precondition(self, residual: Floats, result: Floats) -> None:
        self._invert(residual[: self._nodal], result[: self._nodal])
        result[self._nodal :] = self._mean_compliance @ residual[self._nodal :]
        result[self._fixed] = 0.0


def _factorised(domain: Domain, reference: Floats, supports: NodalSupports) -> Operator:
    """The exact inverse of the reference matrix of a two-dimensional mesh, by sparse LU."""
    nodes = node_counts(domain)
    count = int(np.prod(nodes))
    unknowns = element_unknowns(domain.cells, nodes)
    values = np.repeat(reference, domain.count // len(reference), axis=0)
    positions = np.repeat(unknowns, 8, axis=1).ravel(), np.tile(unknowns, 8).ravel()
    free = np.setdiff1d(np.arange(2 * count), np.concatenate([supports.fixed, supports.pins]))
    return factorised(sparse.csc_array((values.ravel(), positions)), free)
