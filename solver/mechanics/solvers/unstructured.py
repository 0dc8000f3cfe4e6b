"""Equilibrium on an unstructured mesh, with scikit-fem's elements: div σ = 0, the paper's (44).

The displacement minimises

    Σ_cells V W(ε̄) + ½ ∫ (ε − ε̄):C₀:(ε − ε̄) dV − ∮ t·u dA

where ε̄ is a cell's mean strain and C₀ the grains' mean stiffness. As on a box, the phase fields
enter through W alone, so the driving force is the exact derivative of this energy.
"""

from itertools import product
from typing import Any

import numpy as np
import skfem
from scipy import sparse

from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import SetupError
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.loads import Loads, SideLoad
from pfpipe.solver.mechanics.simplices import Simplices
from pfpipe.solver.mechanics.solvers.body import Body
from pfpipe.solver.mechanics.solvers.boundary_conditions import merge_held
from pfpipe.solver.mechanics.solvers.conjugate_gradients import factorised, iterate
from pfpipe.solver.mechanics.solvers.reference import softest
from pfpipe.solver.mechanics.solvers.rigid_motion import FreeMotion, rigid_motions
from pfpipe.solver.mesh.domain import MeshDomain
from pfpipe.solver.mesh.unstructured import NONE, UnstructuredMesh

# By dimension. Quadratic triangles have a tenth of the scatter in the driving force, at three times
# the cost. Quadratic tetrahedra would take sixty times as long to factorise.
_DEGREE = {2: 2, 3: 1}


class UnstructuredBody(Body):
    """The unknowns are the nodes' displacements, component by component."""

    def __init__(
        self, domain: MeshDomain, space: tensors.StrainSpace, loads: Loads, grains: Floats
    ) -> None:
        self._mesh = mesh = domain.mesh
        _check_connected(mesh)
        d, s, volume = mesh.dimension, space.strains, mesh.volumes.sum()
        elements = Simplices(mesh, _DEGREE[d])
        self.share, self._corners = mesh.volumes / volume, elements.corners

        self._fixed, values, forces = _side_loads(mesh, elements, loads.sides)
        self._loads = forces / volume
        self._unknowns = np.zeros(len(forces))
        self._unknowns[self._fixed] = values
        self._work = np.zeros((3, len(forces)))
        free = np.setdiff1d(np.arange(len(forces)), self._fixed)
        rigid = np.vstack([rigid_motions(domain, elements.basis.doflocs.T, i) for i in range(d)])
        self._motion = FreeMotion(
            domain, loads.sides, rigid[self._fixed], rigid[free], forces[free]
        )

        reference = grains.mean(axis=0)[:s, :s]
        self._softest = softest(reference, grains)
        # The cells' mean strains, component by component.
        strain: Any = sum(
            sparse.kron(space.dyad[:, :, axis], derivative, "csr")
            for axis, derivative in enumerate(elements.mean_gradient())
        )
        self._strain = strain
        matrix = _stiffness_matrix(elements, space, reference) / volume
        mean = sparse.kron(reference, sparse.diags_array(self.share), "csr")
        self._hourglass = matrix - strain.T @ mean @ strain
        self._invert = factorised(matrix, np.delete(free, self._motion.pins))
        self.iterations = 0

    def solve(self, tangent: Floats, allowed: float) -> tuple[Floats, float]:
        """The cells' strains, and the energy of the hourglass modes and the loads, per volume."""
        s, u = tangent.shape[1], self._unknowns
        weighted = np.ascontiguousarray(tangent.transpose(1, 2, 0)) * self.share

        def multiply(source: Floats, force: Floats, prestress: Floats | float = 0.0) -> None:
            strain = (self._strain @ source).reshape(s, -1)
            stress = np.einsum("ijc,jc->ic", weighted[:, :s], strain) + prestress
            force[:] = self._strain.T @ stress.ravel() + self._hourglass @ source
            force[self._fixed] = 0.0

        residual = self._work[0]
        multiply(u, residual, weighted[:, s])
        residual -= self._loads
        residual[self._fixed] = 0.0
        self.iterations = iterate(multiply, self._invert, u, self._work, allowed * self._softest)
        strain = np.ascontiguousarray((self._strain @ u).reshape(s, -1).T)
        return strain, float(u @ (self._hourglass @ u / 2 - self._loads))

    def displacement(self) -> Floats:
        """At cell centres, (cells, dimension), without the rigid motion that nothing prevents."""
        nodal = self._unknowns.reshape(self._mesh.dimension, -1).T
        displacement = self._corners @ nodal / self._corners.sum(axis=1)[:, None]
        self._motion.remove(displacement, self._mesh.centres, self.share)
        return np.asarray(displacement)


def _stiffness_matrix(elements: Simplices, space: tensors.StrainSpace, stiffness: Floats) -> Any:
    """∫ ∂_a v_i C_iajb ∂_b u_j dV for a uniform `stiffness` (s, s)."""
    moduli = np.einsum("sia,st,tjb->abij", space.dyad, stiffness, space.dyad)
    form = skfem.BilinearForm(lambda u, v, w: v.grad[w.a] * u.grad[w.b])
    return sum(
        sparse.kron(moduli[a, b], form.assemble(elements.basis, a=a, b=b), "csr")
        for a, b in product(range(space.dimension), repeat=2)
    )


def _side_loads(
    mesh: UnstructuredMesh, elements: Simplices, sides: tuple[SideLoad, ...]
) -> tuple[np.ndarray, Floats, Floats]:
    """The unknowns that are held, their values, and the force on every unknown."""
    basis, holds = elements.basis, []
    forces = np.zeros((mesh.dimension, basis.N))
    for side in sides:
        if not (side.held.any() or side.value.any()):
            continue
        faces = mesh.side_faces(side.name)
        if not len(faces) or (faces == NONE).any():
            raise SetupError(
                f"{side.key}: this group is not on the mesh's boundary, so it cannot be held or "
                "loaded. Name a group of boundary faces."
            )
        facets = elements.facets(faces)
        nodes, held = basis.get_dofs(facets).all(), np.flatnonzero(side.held)
        unknowns = nodes + basis.N * held[:, None]
        holds.append((side, unknowns.ravel(), np.repeat(side.value[held], len(nodes))))
        areas = skfem.LinearForm(lambda v, _: v).assemble(basis.boundary(facets))
        forces += np.outer(side.value * ~side.held, areas)
    return *merge_held(holds), forces.ravel()


def _check_connected(mesh: UnstructuredMesh) -> None:
    """Pieces that share no face could drift apart, or swing about a common vertex."""
    if (pieces := mesh.pieces()[0]) > 1:
        raise SetupError(
            f"mechanics: domain.mesh is in {pieces} pieces that share no face, and elasticity "
            "needs one body. Join them in the mesher, so that they share their nodes."
        )
