"""The default engine: kernels fill the residual and the Jacobian, for a linear solver."""

from typing import Any

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.engines import assembly
from pfpipe.solver.engines.equations import Guess, LocalProperties, Step
from pfpipe.solver.jit import unrolled
from pfpipe.solver.linear import multigrid
from pfpipe.solver.linear.banded import solve_line
from pfpipe.solver.linear.coarsening import Unknowns
from pfpipe.solver.linear.matrix import Skew, Symmetric, embed, offsets, unfilled
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.physics import kirchhoff
from pfpipe.solver.physics.pair_energy import FieldEnergy, pair_energy
from pfpipe.solver.state import Model

_COUPLED = 3  # potentials from which the smoothers allow for nearly dependent ones


class CompiledEngine:
    """A cell's unknowns are its fields, unless it is bulk, and then its potentials."""

    sparse = True

    def __init__(self, model: Model) -> None:
        self._model = model
        potentials, sides = len(model.chemistry.components) - 1, model.grid.neighbour.shape[1]
        self._layout: FieldLayout | None = None
        self._solver = _linear_solver(model.part, len(model.constants.grain_phase), potentials)
        self._sizes = unrolled(potentials), unrolled(sides)
        domain = model.problem.domain
        in_order = not (domain.periodic or domain.shape == "mesh" or model.part.parallel)
        self._is_line = in_order and domain.dimension == 1 and domain.count > 1

    def correct(
        self, step: Step, guess: Guess, local: LocalProperties, reduction: float
    ) -> tuple[Floats, Floats, int]:
        """Newton's changes to φ and μ, and the iterations of the linear solver."""
        if step.layout is not self._layout:  # each step has a layout of its own
            self._layout = step.layout
            self._solver.forget()
        matrix, unknowns, mode, residual = self.linearise(step, guess, local)
        right = np.negative(residual, out=residual)
        if self._is_line and len(step.drift):
            drift = step.drift[:, 0] * (step.length / self._model.problem.molar_volume)
            solution = solve_line(matrix, unknowns.start, drift, right)
            return *self.split(step, unknowns, solution), 0
        skew = self.skew(step, unknowns)
        solution, iterations = self._solver.solve(matrix, unknowns, mode, right, reduction, skew)
        return *self.split(step, unknowns, solution), iterations

    def conserved(self, step: Step, guess: Guess) -> Floats:
        """X at the step's end, from the fluxes alone."""
        return self._transport(step, guess)[0]

    def interface_energy(self, layout: FieldLayout, phi: Floats) -> float:
        """This part's share in the mean of m g + ½ κ Σ|grad φ|² + f, J/m³."""
        model, phase = self._model, self._model.constants.grain_phase[layout.grain]
        given = model.grid, model.wells, layout, phi
        common = sum(spread(assembly.interface_energy, model.part.count, *given))
        return common + sum(own.mean for own in self._further_energies(layout, phase, phi))

    def linearise(
        self, step: Step, guess: Guess, local: LocalProperties
    ) -> tuple[Symmetric, Unknowns, Floats, Floats]:
        """The Jacobian, its unknowns, their softest change, and the residual."""
        model, grid = self._model, self._model.grid
        cells, m = guess.change.shape
        fields = step.layout.counts
        fields[fields == 1] = 0
        start = offsets(fields + m)
        size = int(start[-1])
        unknowns = Unknowns(model.part.shape, start, np.empty(size, np.int32))
        lengths, mode, residual = np.empty(size, np.int32), np.empty(size), np.empty(size)
        grains = len(model.constants.grain_phase)
        pattern = grid.neighbour, step.faces.mixed, step.layout, m
        spread(assembly.describe, cells, *pattern, guess.phi, grains, unknowns[1:], lengths, mode)
        further = self._further_energies(step.layout, step.phase, guess.phi, step.pull, step.held)
        matrix = unfilled(lengths, sum(len(energy.hessian.value) for energy in further))
        for energy in further:
            local = local._replace(force=local.force + energy.force)
        given = (self._sizes, grid, model.wells, model.problem.molar_volume, step, guess, local)
        spread(assembly.fill, cells, *given, *self._transport(step, guess), start, matrix, residual)
        first, cell = step.layout.start, step.layout.cell
        if further or len(local.force_slope):
            place = (start[:-1] - first[:-1]).take(cell) + np.arange(len(cell))
        if len(local.force_slope):
            mixed = fields[cell] > 0
            matrix.diagonal[place[mixed]] += (grid.volume[cell] * local.force_slope)[mixed]
        for energy in further:
            matrix = embed(matrix, energy.hessian, place.astype(np.uint32))
        return matrix, unknowns, mode, residual

    def skew(self, step: Step, unknowns: Unknowns) -> Skew:
        """The product with the drift's part of the Jacobian, which is not symmetric."""
        if not len(step.drift):
            return None
        model, m = self._model, step.mu.shape[1]
        rows = unknowns.start[1:, None].astype(np.int64) + np.arange(-m, 0)
        weight = (step.length / model.problem.molar_volume * model.part.owned)[:, None]

        def product(vector: Floats) -> Floats:
            result = np.zeros_like(vector)
            result[rows] = weight * kirchhoff.drifted(model.grid, step.drift, vector[rows])
            return result

        return product

    @staticmethod
    def split(step: Step, unknowns: Unknowns, vector: Floats) -> tuple[Floats, Floats]:
        """A vector of unknowns as values by entry and values (cells, m)."""
        phi, mu = np.zeros(len(step.phase)), np.empty_like(step.mu)
        spread(assembly.split, len(mu), step.layout.start, unknowns.start, vector, phi, mu)
        return phi, mu

    def _further_energies(
        self, layout: FieldLayout, phase: Ints, phi: Floats, *held: Any
    ) -> list[FieldEnergy]:
        """The parts of f that this problem has."""
        grid, crystals = self._model.grid, self._model.crystals
        pairs = pair_energy(grid, crystals.wells, layout, crystals.kinds(layout, phase), phi, *held)
        return [own for own in (pairs, crystals.energy(layout, phase, phi)) if own is not None]

    def _transport(self, step: Step, guess: Guess) -> tuple[Floats, Floats]:
        conserved, cross = np.empty_like(step.mu), np.zeros(guess.h.shape)
        spread(
            assembly.transport,
            len(cross),
            self._sizes,
            self._model.grid,
            step,
            guess,
            conserved,
            cross,
        )
        if len(step.drift):
            gain = kirchhoff.drifted(self._model.grid, step.drift, guess.change)
            conserved += gain * (step.length / self._model.grid.volume)[:, None]
        return conserved, cross


def _linear_solver(part: Any, grains: int, potentials: int) -> Any:
    coupled = potentials if potentials >= _COUPLED else 0
    if not part.parallel:
        return multigrid.Solver(coupled)
    from pfpipe.solver.parallel.petsc.newton import Solver

    return Solver(part, grains, coupled)
