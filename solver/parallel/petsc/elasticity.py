"""Equilibrium in two and three dimensions across ranks, by PETSc's conjugate gradients."""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from pfpipe.solver.arrays import Floats
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.loads import Loads
from pfpipe.solver.mechanics.solvers.assembly import Assembly
from pfpipe.solver.mechanics.solvers.conjugate_gradients import MOST_ITERATIONS, not_reached
from pfpipe.solver.mechanics.solvers.elements import at_centres, build_elements
from pfpipe.solver.mechanics.solvers.reference import choose_reference
from pfpipe.solver.parallel.petsc.elastic_multigrid import Cycle
from pfpipe.solver.parallel.petsc.nodes import Nodes, side_loads
from pfpipe.solver.parallel.petsc.operators import Objects
from pfpipe.solver.parallel.petsc.subdomain import MpiPart


class MpiBody:
    """As `mechanics.solvers.structured.StructuredBody`, over the cells that a rank owns.

    Every rank has the mean strain at the end of its vectors. In PETSc's it is divided by the root
    of the number of ranks, so that it counts once in a scalar product.
    """

    def __init__(
        self, part: MpiPart, space: tensors.StrainSpace, loads: Loads, grains: Floats
    ) -> None:
        self._part, self._space, self._objects = part, space, Objects(part.ranks)
        domain, s = part.domain, space.strains
        self._nodes = nodes = Nodes(part.ranks, domain, part.cuts)
        self._reference = reference = choose_reference(domain, space, loads, grains)
        elements, volume = build_elements(domain, space, reference.stiffness, part.count)
        self.share = elements.share * part.owned
        firsts = part.inside(np.arange(part.count))[..., 0].ravel()
        self._assembly = Assembly(elements, nodes.cells, nodes.shape, firsts)
        self._cycle = Cycle(self._objects, nodes, space, loads.sides, reference.stiffness)
        self.iterations = 0

        self._root = np.sqrt(part.ranks.size)
        displacement, forces = side_loads(nodes, loads.sides)
        self._unknowns = np.append(displacement, loads.mean_strain[:s])
        self._loaded = np.append(np.flatnonzero(forces), nodes.size + np.arange(s))
        self._forces = np.append(forces[forces != 0] / volume, loads.mean_stress[:s] / self._root)
        self._idle = np.flatnonzero(~np.append(nodes.free(loads.sides), loads.relaxed[:s]))
        size = len(self._unknowns)
        self._work, self._tangent = np.empty(size), np.empty((0, s, s + 1))
        self._excess, self._change = (self._objects.vector(np.zeros(size)) for _ in range(2))
        self._krylov = self._objects.solver()
        self._krylov.setOperators(self._objects.matrix(size, size, self._multiply))
        self._krylov.setType("cg")
        self._krylov.setNormType(PETSc.KSP.NormType.NATURAL)
        self._objects.precondition(self._krylov, self._precondition)

    def solve(self, tangent: Floats, allowed: float) -> tuple[Floats, float]:
        """The cells' strains, and this part's energy of the hourglass modes and the loads."""
        nodal, self._tangent = self._nodes.size, tangent
        excess = self._excess.array_w
        self._apply(1.0, self._unknowns, excess)
        excess[self._loaded] -= self._forces
        excess[self._idle] = 0.0
        error = np.sqrt(allowed * self._reference.softest * self._cycle.quality)
        self._krylov.setTolerances(rtol=1e-12, atol=error, max_it=MOST_ITERATIONS)
        self._krylov.solve(self._excess, self._change)
        self.iterations, reason = (
            self._krylov.getIterationNumber(),
            self._krylov.getConvergedReason(),
        )
        # Fields that are not finite are for Newton's iteration to notice.
        if reason < 0 and reason != PETSc.KSP.ConvergedReason.DIVERGED_NANORINF:
            raise not_reached()
        if reason > 0:
            change = self._change.array_r
            self._unknowns[:nodal] -= change[:nodal]
            self._unknowns[nodal:] -= change[nodal:] * self._root
        strain = np.zeros((self._part.count, self._space.strains))
        hourglass = self._assembly.strains(tangent, self._everywhere(self._unknowns), strain)
        self._tangent = tangent[:0].copy()  # the caller frees it
        self._part.refresh(strain)
        moved = self._unknowns[self._loaded] / np.where(self._loaded < nodal, 1, self._root)
        return strain, hourglass - float(self._forces @ moved)

    def displacement(self) -> Floats:
        """At cell centres, (cells, dimension), without the rigid motion that nothing prevents."""
        part, nodes, d = self._part, self._nodes, self._part.domain.dimension
        values = self._everywhere(self._unknowns)[: nodes.size].reshape(d, *nodes.shape)
        displacement, points = np.zeros((part.count, d)), part.points()
        part.inside(displacement)[...] = at_centres(np.moveaxis(values, 0, -1), nodes.cells)
        self._cycle.supports.motion.remove(displacement, points, self.share, part.ranks)
        gradient = np.einsum("s,sij->ij", self._unknowns[nodes.size :], self._space.dyad)
        displacement += points @ gradient
        part.refresh(displacement)
        return displacement

    def state(self) -> dict[str, Floats]:
        """The warm start: the nodes that this rank owns, and the mean strain."""
        return {
            "unknowns": np.append(self._own(self._unknowns), self._unknowns[self._nodes.size :])
        }

    def restore(self, state: Mapping[str, Floats]) -> None:
        """Take up a `state()`."""
        own = self._own(self._unknowns)
        own[...] = state["unknowns"][: own.size].reshape(own.shape)
        self._unknowns[self._nodes.size :] = state["unknowns"][own.size :]

    def _own(self, vector: Floats) -> Floats:
        nodes = self._nodes
        return vector[: nodes.size].reshape(nodes.owned.shape)[nodes.inner]

    def _everywhere(self, vector: Floats) -> Floats:
        """With the copies of other ranks' nodes filled in. It lasts until the next call."""
        self._work[:] = vector
        return self._nodes.copies.pull(self._work, self._work)

    def _apply(self, affine: float, source: Floats, force: Floats, stretch: float = 1.0) -> None:
        nodal, source = self._nodes.size, self._everywhere(source)
        source[nodal:] *= stretch
        self._assembly.forces(self._tangent, affine, source, force)
        self._nodes.copies.push(force, force)
        force[nodal:] = self._part.ranks.sum(force[nodal:]) / self._root

    def _multiply(self, given: Floats, result: Floats) -> None:
        self._apply(0.0, given, result, self._root)
        result[self._idle] = 0.0

    def _precondition(self, given: Floats, result: Floats) -> None:
        nodal = self._nodes.size
        self._cycle(given[:nodal], result[:nodal])
        result[nodal:] = self._reference.mean_compliance @ given[nodal:]
