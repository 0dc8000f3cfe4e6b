"""Each grain's bulk energy, the paper's (38), and its composition under stress, its (40).

    ω = [Ω(μ − s) − s·X]/V_m + W − σ:(ε^θ − ε),    X = X(μ − s),    s = V_m ∂W/∂X

The tables give Ω and X, and `mechanics` the rest. The shift s is zero without Vegard's law.
"""

from dataclasses import dataclass

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.engines.equations import LocalProperties
from pfpipe.solver.mechanics.equilibrium import Equilibrium, Response
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model
from pfpipe.solver.thermodynamics.properties import ChemicalProperties

# Of η:C:η, the stiffness that a change of composition meets. The truth is between none and all,
# and the iteration converges with any estimate above half of it.
_CONSTRAINT = 0.55
_VOIGT = ((0, 1, 2, 1, 0, 0), (0, 1, 2, 2, 2, 1))


@dataclass(frozen=True)
class BulkEnergy:
    """The local properties, the shift of potentials that goes with them, and the elastic state."""

    local: LocalProperties
    shift: Floats
    response: Response | None


class Chemomechanics:
    """Solves the mechanics between Newton iterations, and folds it into each entry's ω and X."""

    def __init__(self, model: Model) -> None:
        problem, self._model = model.problem, model
        self.equilibrium: Equilibrium | None = None
        self.shifts = False
        #: the eigenstrain (cells, 6) of the particles that are no fields
        self.inclusions: Floats | None = None
        if problem.mechanics is None:
            return
        materials = [phase.elasticity for phase in problem.phases if phase.elasticity is not None]
        self.equilibrium = Equilibrium(
            problem.domain,
            problem.mechanics,
            [materials[phase] for phase in model.constants.grain_phase],
            model.constants.grain_rotation,
            problem.interface.width,
            model.part,
        )
        self.shifts = self.equilibrium.depends_on_composition
        m = len(model.chemistry.components) - 1
        self._constraint = np.zeros((model.phases, m, m))
        for index, material in enumerate(materials):
            if material.eigenstrain_slope is not None:
                slope = material.eigenstrain_slope[:, *_VOIGT] * [1, 1, 1, 2, 2, 2]
                stiffness = slope @ material.stiffness @ slope.T
                self._constraint[index] = _CONSTRAINT * problem.molar_volume * stiffness

    def read(
        self, layout: FieldLayout, phase: Ints, mu: Floats, shift: Floats, temperature: float
    ) -> tuple[Floats, ChemicalProperties]:
        """The potentials at which each entry's table is read, and what it gives.

        `temperature` is the origin's, to which each cell adds its part of any gradient.
        """
        own = mu.take(layout.cell, axis=0)
        if self.shifts:
            own -= shift
        kelvin = self._model.temperatures.in_cells(temperature, layout.cell)
        return own, self._model.chemistry.evaluate(phase, own, kelvin)

    def chemical(self, properties: ChemicalProperties, shift: Floats) -> Floats:
        """(G − μ·X)/V_m of each entry, with the cell's μ."""
        omega = (
            properties.omega - (shift * properties.x).sum(1) if self.shifts else properties.omega
        )
        return omega / self._model.problem.molar_volume

    def bulk(
        self,
        layout: FieldLayout,
        phase: Ints,
        phi: Floats,
        mu: Floats,
        shift: Floats,
        temperature: float,
        accuracy: float,
        properties: ChemicalProperties | None = None,
    ) -> BulkEnergy:
        """At φ and μ. `properties` saves reading the tables again where they are at hand."""
        properties = properties or self.read(layout, phase, mu, shift, temperature)[1]
        if self.equilibrium is None:
            omega = self.chemical(properties, shift)
            return BulkEnergy(
                LocalProperties(omega, properties.x, properties.chi, np.zeros(len(phi))),
                shift,
                None,
            )
        response = self.equilibrium.solve(
            layout, phi, properties.x if self.shifts else None, accuracy, self.inclusions
        )
        drive, chi = response.drive, properties.chi
        if response.slope is not None:
            opened = np.eye(mu.shape[1]) + self._constraint[phase] @ chi
            defect = self._model.problem.molar_volume * response.slope - shift
            shift = shift + _solve(opened, defect[..., None])[..., 0]
            before, properties = properties, self.read(layout, phase, mu, shift, temperature)[1]
            drive = drive + (response.slope * (properties.x - before.x)).sum(1)
            chi = _solve(np.swapaxes(opened, 1, 2), properties.chi)
        force = np.zeros(len(phi)) if response.force is None else response.force
        local = LocalProperties(self.chemical(properties, shift) + drive, properties.x, chi, force)
        if response.stiffness is not None:
            local = local._replace(stiffness=response.stiffness)
        return BulkEnergy(local, shift, response)

    def follow(self, bulk: BulkEnergy, layout: FieldLayout, phase: Ints, change: Floats) -> Floats:
        """The shift after the potentials have changed."""
        if not self.shifts:
            return bulk.shift
        answer = self._constraint[phase] @ bulk.local.chi
        return bulk.shift + np.einsum("eij,ej->ei", answer, change[layout.cell])

    def energy(
        self, bulk: BulkEnergy, layout: FieldLayout, solved_at: Floats, phi: Floats
    ) -> float:
        """The mean elastic energy at φ, to first order from the φ that it was solved at."""
        if bulk.response is None:
            return 0.0
        moved = interpolation.fractions(layout, phi) - interpolation.fractions(layout, solved_at)
        work = interpolation.mixture(layout, moved, bulk.response.drive)
        return bulk.response.energy + float(
            self._model.part.ranks.sum((work * self._model.grid.share).sum())
        )


def _solve(matrices: Floats, right: Floats) -> Floats:
    if matrices.shape[1] == 1:
        return right / matrices
    return np.asarray(np.linalg.solve(matrices, right), float)
