"""All that the grains' orientations add to their interfaces, for the engines and the stepper."""

import numpy as np

from pfpipe.solver.anisotropy import misorientation, mobility, weight
from pfpipe.solver.anisotropy.energy import Surfaces, anisotropic_energy, mesh_shortfall
from pfpipe.solver.anisotropy.laws import build_laws, highest, least_hold
from pfpipe.solver.anisotropy.stencil import build_stencil
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.linear.matrix import offsets
from pfpipe.solver.mechanics.homogenisation.normals import logarithm
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.physics.interface_energy import InterfaceParameters, PairShares
from pfpipe.solver.physics.interpolation import dominant
from pfpipe.solver.physics.pair_energy import FieldEnergy
from pfpipe.solver.problem import Problem


class Crystals:
    """For some grains on some cells. `wells` is by phase, and its σ₀ must allow for `shares`.

    Energies are by `kind` of grain: its phase or, where misorientation counts, the grain itself.
    """

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        wells: InterfaceParameters,
        grains: tuple[Ints, Floats],
        shares: misorientation.Shares | None,
    ) -> None:
        (phase, rotation), interface, domain = grains, problem.interface, problem.domain
        self.wells, self.kind, self._grid, self._shares = wells, phase, grid, shares
        if shares:
            energy = (wells.energy[np.ix_(phase, phase)] * shares.energy).clip(wells.least_energy)
            self.wells = wells._replace(energy=energy)
            self.kind = np.arange(len(phase), dtype=np.int32)
        given = [own.name for own in problem.phases], rotation, domain.dimension
        self._surfaces = self._mobilities = None
        self._hold = np.zeros_like(wells.energy)
        if interface.anisotropy:
            laws = build_laws(interface.anisotropy, *given, of_energy=True)
            self._hold = wells.energy * least_hold(laws)
            most, stencil = highest(laws), build_stencil(domain, grid)
            shortfall = mesh_shortfall(domain, wells.width)
            self._surfaces = Surfaces(laws, most, weight.coefficients(most), shortfall, stencil)
        if interface.mobility_anisotropy:
            laws = build_laws(interface.mobility_anisotropy, *given, of_energy=False)
            self._mobilities = laws, build_stencil(domain, grid)

    def kinds(self, layout: FieldLayout, phase: Ints) -> Ints:
        """Of the entries, which have these phases."""
        return layout.grain if self._shares else phase

    def energy(self, layout: FieldLayout, phase: Ints, phi: Floats) -> FieldEnergy | None:
        """What depends on the normals, if anything does."""
        if self._surfaces is None:
            return None
        fields = layout, phase, self.kinds(layout, phase), phi
        return anisotropic_energy(self._grid, self.wells, self._surfaces, *fields)

    def least_hold(self, layout: FieldLayout, phase: Ints, phi: Floats) -> Floats | float:
        """The S (cells,) that the anisotropy of each cell's leading grain asks for, J/m²."""
        if not self._hold.any():
            return 0.0
        leading = dominant(layout, phi)[layout.cell]
        by_entry = self._hold[phase[leading], phase] * (leading != np.arange(len(phi)))
        return np.maximum.reduceat(by_entry, layout.start[:-1])

    def mobilities(self, layout: FieldLayout, phase: Ints, phi: Floats) -> PairShares:
        """Each pair's, over that of its phases."""
        if not (self._shares or self._mobilities):
            return PairShares()
        entries = np.diff(layout.start)
        first = offsets(entries * (entries - 1) // 2)
        pairs = PairShares(first, np.ones(first[-1]))
        if self._shares:
            spread(mobility.by_angle, len(entries), layout, self._shares.mobility, pairs)
        if self._mobilities:
            level = logarithm(np.abs(phi))[0]
            spread(mobility.by_normal, len(entries), layout, *self._mobilities, phase, level, pairs)
        return pairs
