"""The reference engine: Newton's method on the FiPy equations of `fipy_equations`.

Every field lives in every cell. FiPy assembles each equation's residual and the matrices of its
terms. The sources' derivatives come from `Dual`, so no part of the Jacobian is derived by hand.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pfpipe.precompute.table.constants import GAS_CONSTANT
from pfpipe.precompute.table.stoichiometry import completed
from pfpipe.solver.arrays import Floats
from pfpipe.solver.engines import fipy_equations
from pfpipe.solver.engines.dual import Dual, as_matrix
from pfpipe.solver.engines.equations import Guess, LocalProperties, Step
from pfpipe.solver.engines.fipy_equations import Coefficients, dot
from pfpipe.solver.engines.fipy_pairs import pair_terms
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.mesh.fipy_mesh import fipy, whole_mesh
from pfpipe.solver.mesh.operators import Operators
from pfpipe.solver.physics.multiwell import EMPTY_WELL, well
from pfpipe.solver.physics.pair_energy import FieldEnergy
from pfpipe.solver.state import Model

# Where both μ/RT and ln X range further than this around a face, its skew fades as a dilute X
# does. It would else take solute from a cell that has none, by the flux in one that has plenty.
_GENTLE = 1.0
_NEGLIGIBLE = 1e-12  # of the diagonal: far tails would else couple all fields, and fill the factors


class TermsEngine:
    """The equations are built once, and each iteration sets their variables' values."""

    sparse = False

    def __init__(self, model: Model) -> None:
        self._model, mesh = model, whole_mesh(model.problem.domain)
        self._on, self._phase = Operators(mesh, model.grid), model.constants.grain_phase
        grains, m = len(self._phase), len(model.chemistry.components) - 1

        def in_cells(count: int, has_old: bool = False) -> list:
            return [fipy.CellVariable(mesh, value=0.0, hasOld=has_old) for _ in range(count)]

        self._phi, self._x, self._mu = in_cells(grains, True), in_cells(m, True), in_cells(m)
        self._friction, *self._sources = in_cells(1 + grains + m)
        self._onsager = [[fipy.FaceVariable(mesh, value=0.0) for _ in range(m)] for _ in range(m)]
        self._equations = [
            fipy_equations.allen_cahn(phi, self._friction, model.wells.gradient, force)
            for phi, force in zip(self._phi, self._sources, strict=False)
        ] + [
            fipy_equations.diffusion(x, onsager, self._mu, source)
            for x, onsager, source in zip(
                self._x, self._onsager, self._sources[grains:], strict=True
            )
        ]
        for equation in self._equations:
            equation.cacheMatrix()

    def correct(
        self, step: Step, guess: Guess, local: LocalProperties, reduction: float
    ) -> tuple[Floats, Floats, int]:
        """Newton's changes to φ and μ."""
        grains, rows = len(self._phase), self.residuals(step, guess, local)
        blocks = [
            [as_matrix(row.by[n]) if n in row.by else None for n in range(len(rows))]
            for row in rows
        ]
        right = -np.concatenate([row.value for row in rows])
        change = _solve(sparse.block_array(blocks, format="csr"), right).reshape(len(rows), -1)
        return change[:grains].T.ravel(), np.ascontiguousarray(change[grains:].T), 0

    def residuals(self, step: Step, guess: Guess, local: LocalProperties) -> list[Dual]:
        """Of each equation, times the cells' volumes."""
        on, grains, given = self._on, len(self._phase), self._coefficients(step)
        fields = enumerate([*self._by_grain(guess.phi), *guess.change.T])
        unknowns = [Dual.unknown(value, number) for number, value in fields]
        phi, mu = unknowns[:grains], unknowns[grains:]
        omega, x, further = self._linearised(local, phi, mu)
        pull = self._by_grain(step.pull)
        crystals = self._model.crystals
        pairs = pair_terms(on, crystals.wells, crystals.kind, phi, pull, step.held)[1]
        if energy := crystals.energy(step.layout, step.phase, guess.phi):
            further = [sum(parts) for parts in zip(further, self._forces(energy), strict=True)]
        if steepening := 2 * given.wells.quartic * given.wells.gradient:  # on coarse cells
            fluxes = (steepening * (on.difference @ own) ** 2 * on.slope(own) for own in phi)
            further = [
                own - on.divergence @ flux for own, flux in zip(further, fluxes, strict=True)
            ]
        forces = fipy_equations.forces(given, phi, mu, omega)
        forces = [sum(parts) for parts in zip(forces, pairs, further, strict=True)]
        h = fipy_equations.fractions(phi)
        sources = list(fipy_equations.sources(given, self._by_phase(h), mu))
        x = [dot(h, by_grain) for by_grain in x]

        self._friction.value = step.friction * step.length
        for k, j in np.ndindex(len(mu), len(mu)):
            self._onsager[k][j][on.inner] = given.onsager[k, j]
        for variable, past in zip(
            self._phi + self._x, [*self._by_grain(step.phi_past), *step.x_past.T], strict=True
        ):
            variable.old.value = past
        variables = self._phi + self._x + self._mu + self._sources
        for variable, field in zip(variables, phi + x + mu + forces + sources, strict=True):
            variable.value = field.value

        rows = [(-forces[a], [(self._phi[a], phi[a])]) for a in range(grains)]
        potentials = list(zip(self._mu, mu, strict=True))
        rows += [(sources[k], [(self._x[k], x[k]), *potentials]) for k in range(len(mu))]
        # A solute's row is weighted so that it and its potential make an energy, as a field's do.
        weights = [1.0] * grains + [step.length / given.molar_volume] * len(mu)
        return [
            weight * _residual(equation, step.length, on.volume * source, implicit)
            for weight, equation, (source, implicit) in zip(
                weights, self._equations, rows, strict=True
            )
        ]

    def conserved(self, step: Step, guess: Guess) -> Floats:
        """X at the step's end, from the fluxes alone."""
        on, given, mu = self._on, self._coefficients(step), list(guess.change.T)
        sources = list(fipy_equations.sources(given, list(guess.h.T), mu))
        slopes = [on.slope(own) for own in mu]
        conducted = [on.divergence @ dot(row, slopes) for row in given.onsager]
        return step.x_past + step.length * np.add(sources, conducted).T

    def interface_energy(self, layout: FieldLayout, phi: Floats) -> float:
        """The mean of m g + ½ κ Σ|grad φ|² + f, J/m³."""
        on, wells, fields = self._on, self._model.wells, self._by_grain(phi)
        squares = sum(slope * (slope + on.skew(slope)) for slope in map(on.slope, fields))
        squares += wells.quartic * sum(
            (on.slope(own) * (on.difference @ own)) ** 2 for own in fields
        )
        density = wells.barrier * (EMPTY_WELL + well(fields, (fields**2).sum(0)).sum(0))
        density += wells.gradient / 2 * (on.to_cells @ squares)
        crystals = self._model.crystals
        density += pair_terms(on, crystals.wells, crystals.kind, list(fields))[0]
        further = crystals.energy(layout, self._phase[layout.grain], phi)
        return float(np.average(density, weights=on.volume)) + (further.mean if further else 0.0)

    def _forces(self, energy: FieldEnergy) -> list[Dual]:
        """Each grain's, from an energy that brings its own derivatives."""
        (start, column, value, diagonal), grains = energy.hessian, len(self._phase)
        lower = sparse.csr_array((value, column.astype(int), start.astype(int)), 2 * diagonal.shape)
        per_volume = sparse.diags_array(1 / self._model.grid.volume.repeat(grains))
        slopes = sparse.csr_array(per_volume @ (lower + lower.T + sparse.diags_array(diagonal)))
        return [
            Dual(force, {b: slopes[a::grains, b::grains] for b in range(grains)})
            for a, force in enumerate(self._by_grain(energy.force))
        ]

    def _linearised(self, local: LocalProperties, phi: list, mu: list) -> tuple[list, list, list]:
        """Each grain's ω, each solute's X in each grain, and each grain's further force."""
        on, molar_volume = self._on, self._model.problem.molar_volume
        omega, x, chi, force = map(self._by_grain, local[:4])
        moved = [own - own.value for own in mu]
        further = list(force)
        for a, own in enumerate(own - own.value for own in phi):
            if len(local.force_slope):
                further[a] = further[a] + self._by_grain(local.force_slope)[a] * own
            if len(local.stiffness):
                stiffness = on.between(local.stiffness[a :: len(phi)])
                further[a] = further[a] - on.divergence @ (stiffness * on.slope(own))
        return (
            [omega[a] - dot(x[a], moved) / molar_volume for a in range(len(phi))],
            [[x[a, k] + dot(chi[a, k], moved) for a in range(len(phi))] for k in range(len(mu))],
            further,
        )

    def _coefficients(self, step: Step) -> Coefficients:
        on, model, faces = self._on, self._model, step.faces
        area = on.from_grid(model.grid.area)
        onsager = on.from_grid(faces.conductance) * on.from_grid(model.grid.distance) / area
        drift = 2 * on.from_grid(step.drift) * on.sign / area if len(step.drift) else 0 * onsager
        steep = (
            on.from_grid(step.steep_flux) * on.sign / area if len(step.steep_flux) else 0 * drift[0]
        )
        amounts = np.log(completed(step.x_past).clip(1e-300))
        spread = np.minimum(
            on.range_around(amounts.T),
            on.range_around(step.mu.T) / (GAS_CONSTANT * step.temperature),
        )
        return Coefficients(
            on,
            model.wells,
            model.problem.molar_volume,
            self._phase,
            step.length,
            on.from_grid(faces.rises(model.grid, step.mu)) * on.sign / on.distance,
            onsager,
            on.from_grid(faces.carried) * on.sign / area,
            drift,
            steep,
            np.exp(-(spread - _GENTLE).clip(0)),
            step.h_past.T,
            step.supply.T,
            np.moveaxis(step.uptake, 0, -1),
        )

    def _by_grain(self, values: Floats) -> Floats:
        """Values by entry as (grains, ..., cells)."""
        return np.moveaxis(values.reshape(-1, len(self._phase), *values.shape[1:]), 0, -1)

    def _by_phase(self, h: list) -> list:
        nothing = np.zeros(len(self._on.volume))
        return [
            sum((h[a] for a in np.flatnonzero(self._phase == phase)), nothing)
            for phase in range(self._model.phases)
        ]


def _residual(equation: Any, dt: float, source: Dual, implicit: list[tuple[Any, Dual]]) -> Dual:
    """FiPy's residual, with the derivatives of its terms in each variable and of its source."""
    total = -source
    for variable, field in implicit:
        value = equation.justResidualVector(variable, fipy.LinearLUSolver(), dt=dt)
        total += sparse.csr_array(equation.matrix.matrix) @ field
    return Dual(np.asarray(value), total.by)


def _solve(matrix: Any, right: Floats) -> Floats:
    """FiPy's own LU solver orders the columns for a general matrix, and takes many times longer."""
    scale = sparse.diags_array(np.abs(matrix.diagonal()) ** -0.5)
    scaled = sparse.csc_array(scale @ matrix @ scale)
    scaled.data[np.abs(scaled.data) < _NEGLIGIBLE] = 0.0
    scaled.eliminate_zeros()
    failure = np.full(len(right), np.nan)  # the step is then taken again, shorter
    if not np.isfinite(scaled.data).all():
        return failure
    try:
        factors = splu(
            scaled, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # singular
        return failure
    return np.asarray(scale @ factors.solve(scale @ right))
