"""The reference engine: the step's equations as FiPy variables and terms.

Every field lives in every cell. The unknowns are Newton's changes to the fields and potentials.
Lengths are in cells and energies in the barrier m, so that the matrix is of order one.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pfpipe.solver.arrays import Floats
from pfpipe.solver.engines.equations import Guess, Local, Step
from pfpipe.solver.linear.matrix import Symmetric
from pfpipe.solver.mesh.fipy_mesh import fipy, whole_mesh
from pfpipe.solver.physics import multiwell
from pfpipe.solver.state import Model


class _Linear(fipy.ImplicitSourceTerm):
    """coeff × var, implicit whatever its sign: FiPy would make part of it explicit."""

    def _getWeight(self, var: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return {"diagonal": 1.0, "old value": 0.0, "b vector": 0.0, "new value": 0.0}


class _Convection(fipy.CentralDifferenceConvectionTerm):
    """div(velocity × var). For a vector unknown in 2D or 3D, FiPy's own projection on the
    faces fails, and so does its term for constrained faces, of which we have none."""

    _buildMatrix = fipy.terms.faceTerm.FaceTerm._buildMatrix

    def _calcGeomCoeff(self, var: Any) -> Any:
        areas = np.asarray(var.mesh._orientedAreaProjections)
        return (self.coeff * areas[:, None, None]).sum(0)


class TermsEngine:
    """One vector equation, built once; each iteration only sets its coefficients' values."""

    sparse = False

    def __init__(self, model: Model) -> None:
        self._model, self._mesh = model, whole_mesh(model.problem.domain)
        self._map_faces()
        size = len(model.origin.grain_phase) + len(model.chemistry.components) - 1
        unit, mesh = model.problem.domain.spacing[0], self._mesh
        self._kappa = model.wells.gradient / (model.wells.barrier * unit**2)
        self._change = change = fipy.CellVariable(mesh=mesh, elementshape=(size,), value=0.0)
        self._source = fipy.CellVariable(mesh=mesh, elementshape=(size, size), value=0.0)
        self._diffusion = fipy.FaceVariable(mesh=mesh, elementshape=(size, size), value=0.0)
        self._velocity = fipy.FaceVariable(
            mesh=mesh, elementshape=(mesh.dim, size, size), value=0.0
        )
        self._jacobian = (
            _Linear(self._source, var=change)
            + _Convection(self._velocity, var=change)
            - fipy.DiffusionTerm([self._diffusion], var=change)
        )

    def correct(
        self, step: Step, guess: Guess, local: Local, reduction: float
    ) -> tuple[Floats, Floats, int]:
        """Newton's changes to φ and μ."""
        model, cells = self._model, len(step.mu)
        phase, barrier = model.origin.grain_phase, model.wells.barrier
        grains, m = len(phase), step.mu.shape[1]
        potential = barrier * model.problem.molar_volume  # the unit of μ

        def by_grain(values: Floats) -> Floats:
            return np.moveaxis(values.reshape(cells, grains, *values.shape[1:]), 0, -1)

        phi, x, chi = by_grain(guess.phi), by_grain(local.x), by_grain(local.chi)
        norm = (phi**2).sum(0)
        h = multiwell.fraction(phi, norm)
        conductance, carried = self._coefficients(step)
        rise = self._rise(step.mu) + self._rise(guess.change)
        cross = [self._to_cells((along * rise).sum(0)) / potential for along in carried]
        omega = by_grain(local.omega) / barrier + np.array(cross)[phase]
        excess, mean_x = omega - (h * omega).sum(0), (h[:, None] * x).sum(0)
        friction = step.friction / barrier

        residual, source = np.empty(self._change.shape), np.zeros(self._source.shape)
        diffusion, velocity = np.zeros((2, *self._diffusion.shape))

        for a in range(grains):  # Allen-Cahn
            residual[a] = (
                friction * (phi[a] - by_grain(step.phi_past)[a])
                + multiwell.well_slope(phi[a], norm)
                - self._kappa * self._divergence(self._rise(phi[a, :, None])[0])
                + multiwell.mixture_slope(phi[a], excess[a], norm)
                + by_grain(local.force)[a] / barrier
            )
            diffusion[a, a] = self._kappa
            if len(local.stiffness):
                firmer = sum(by_grain(local.stiffness)[a, self._axis, side] for side in self._sides)
                diffusion[a, a] *= 1 + firmer / (2 * model.wells.gradient)
            for b in range(grains):
                source[a, b] = (
                    friction * (a == b)
                    + multiwell.well_curvature(phi[a], phi[b], norm, a == b)
                    + multiwell.mixture_curvature(
                        phi[a], phi[b], excess[a], excess[b], norm, a == b
                    )
                )

        residual[grains:] = mean_x - self.conserved(step, guess).T  # conservation
        capacity = (h[:, None, None] * chi).sum(0) + step.length * np.moveaxis(step.uptake, 0, -1)
        source[grains:, grains:] = potential * capacity
        diffusion[grains:, grains:] = potential * step.length * conductance
        velocity[grains:, grains:] = -2 * potential * step.length * self._drift(step)

        for a, i in np.ndindex(grains, m):  # what couples the two
            # The carried flux weighs δφ on a face's two sides differently: its mean part is a
            # convection term and its difference a diffusion term.
            member, row = np.arange(model.phases)[:, None] == phase[a], grains + i
            slope = multiwell.mixture_slope(phi[a], member - guess.h.T, norm)
            low, high = ((carried[:, i] * slope[:, side]).sum(0) / 2 for side in self._sides)
            velocity[row, a] = velocity[a, row] = low + high
            diffusion[row, a] = (low - high) * self._distance / 2
            diffusion[a, row] = -diffusion[row, a]
            source[row, a] = multiwell.mixture_slope(phi[a], x[a, i] - mean_x[i], norm)
            source[a, row] = -source[row, a] - self._divergence(low + high)

        self._source.value, self._diffusion.value = source, diffusion
        self._velocity.value = self._normal[:, None, None] * velocity
        change = self._solve(-residual, local.hessian)
        return change[:grains].T.ravel(), potential * np.ascontiguousarray(change[grains:].T), 0

    def conserved(self, step: Step, guess: Guess) -> Floats:
        """X at the step's end, from the fluxes alone."""
        conductance, carried = self._coefficients(step)
        rise = self._rise(step.mu) + self._rise(guess.change)
        gained = (guess.h - step.h_past).T
        flux = np.einsum("pif,pf->if", carried, sum(gained[:, side] for side in self._sides) / 2)
        flux -= step.length * np.einsum("ijf,jf->if", conductance, rise)
        both = sum(guess.change[side] for side in self._sides)
        flux -= step.length * np.einsum("ijf,fj->if", self._drift(step), both)
        source = step.supply - np.einsum("cij,cj->ci", step.uptake, guess.change)
        outflow = np.transpose([self._divergence(part) for part in flux])
        return step.x_past + (step.length * source - outflow)

    def _solve(self, right: Floats, hessian: Symmetric | None) -> Floats:
        system = self._jacobian._prepareLinearSystem(
            var=None, solver=fipy.LinearLUSolver(), boundaryConditions=(), dt=1.0
        )
        matrix = system.matrix.matrix.tocsc()
        if hessian is not None:
            matrix += self._by_grain(hessian, matrix.shape)
        matrix.eliminate_zeros()
        # FiPy's own LU solver orders the columns for a general matrix, and takes many times longer.
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
        factors = splu(matrix, **options, options={"SymmetricMode": True})
        return factors.solve((right * np.asarray(self._mesh.cellVolumes)).ravel()).reshape(
            right.shape
        )

    def _by_grain(self, hessian: Symmetric, shape: tuple[int, int]) -> Any:
        """Second derivatives by entry as a part of FiPy's matrix, in its order and its units."""
        cells, entries = self._mesh.numberOfCells, len(hessian.diagonal)
        lower = sparse.csr_array((hessian.value, hessian.column, hessian.start), (entries, entries))
        whole = (lower + lower.T + sparse.diags_array(hessian.diagonal)).tocoo()
        place = np.arange(entries).reshape(-1, cells).T.ravel()
        unit = np.asarray(self._mesh.cellVolumes).sum() / self._model.wells.barrier
        return sparse.csc_matrix((unit * whole.data, (place[whole.row], place[whole.col])), shape)

    def _map_faces(self) -> None:
        """Find each FiPy face among the grid's, and how its normal points along the axis."""
        mesh, neighbour = self._mesh, self._model.grid.neighbour
        self._sides = first, second = tuple(map(np.asarray, mesh._adjacentCellIDs))
        side = (neighbour[first] == second[:, None]).argmax(1)
        self._axis, self._sign = side // 2, np.where(side % 2, 1.0, -1.0)
        self._lower, self._inner = np.where(side % 2, first, second), first != second
        self._normal = np.asarray(mesh._orientedFaceNormals)
        self._distance = np.asarray(mesh._cellDistances)

    def _coefficients(self, step: Step) -> tuple[Floats, Floats]:
        """L (m, m, faces) and the carried flux along each normal (phases, m, faces), in cells."""
        grid, unit = self._model.grid, self._model.problem.domain.spacing[0]
        face = (self._lower, self._axis)
        per_area = self._inner / (grid.area[face] * unit)
        conductance = np.moveaxis(step.faces.conductance[face], 0, -1)
        carried = np.moveaxis(step.faces.carried[face], 0, -1)
        return conductance * per_area * grid.distance[face] / unit, carried * per_area * self._sign

    def _drift(self, step: Step) -> Floats:
        """The drift along each normal (m, m, faces), in cells."""
        if not len(step.drift):
            return np.zeros((*step.drift.shape[2:], len(self._lower)))
        face, unit = (self._lower, self._axis), self._model.problem.domain.spacing[0]
        per_area = self._inner * self._sign / (self._model.grid.area[face] * unit)
        return np.moveaxis(step.drift[face], 0, -1) * per_area

    def _rise(self, values: Floats) -> Floats:
        """The slope (columns, faces) of values (cells, columns) along each face's normal."""
        return (values[self._sides[1]] - values[self._sides[0]]).T / self._distance

    def _divergence(self, along_normal: Floats) -> Floats:
        flux = fipy.FaceVariable(mesh=self._mesh, value=along_normal * self._normal, rank=1)
        return np.asarray(flux.divergence.value)

    def _to_cells(self, values: Floats) -> Floats:
        """Half of each face's value, times the face's volume, to each of its cells."""
        halves = values * np.asarray(self._mesh._faceAreas) * self._distance / 2
        cells = self._mesh.numberOfCells
        total = sum(np.bincount(side, halves, cells) for side in self._sides)
        return total / np.asarray(self._mesh.cellVolumes)
