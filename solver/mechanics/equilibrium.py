"""Mechanical equilibrium, the paper's (44), and the driving forces that it gives, its (49), (50).

    div σ = 0,    σ = Σ h_θ σ^θ

`homogenisation` gives each cell's σ as a function of its strain, and `solvers` the displacement.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import SetupError
from pfpipe.solver.jit import unrolled
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.homogenisation import junctions, schemes
from pfpipe.solver.mechanics.homogenisation.normals import Gradient, SmoothGradient
from pfpipe.solver.mechanics.homogenisation.pairs import pair
from pfpipe.solver.mechanics.homogenisation.rank_one import laminate
from pfpipe.solver.mechanics.loads import Loads, read_loads
from pfpipe.solver.mechanics.materials import ElasticProperties, Materials
from pfpipe.solver.mechanics.solvers.body import Body
from pfpipe.solver.mechanics.solvers.one_dimensional import Radial, Slab
from pfpipe.solver.mechanics.solvers.structured import StructuredBody
from pfpipe.solver.mechanics.spec import Elasticity, Mechanics
from pfpipe.solver.mesh.domain import Domain, MeshDomain
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.parallel.threads import spread

SCHEMES = ("rank-one", "voigt-taylor", "khachaturyan")
_MOST_GRAINS = 64  # in one cell; the kernels' scratch space is on the stack
_ROUND_LABELS = {"cylinder": ("rr", "tt", "zz"), "sphere": ("rr", "tt", "pp")}


class Response(NamedTuple):
    """What elasticity adds to the evolution equations, in J/m³.

    `drive` (entries,) adds to each grain's grand-potential density. `slope` (entries, m) is ∂W/∂X
    at fixed phase strain. `force` (entries,) adds to δF/δφ. `energy` is the elastic energy less
    the work of the loads, over the domain's volume. `stiffness` (entries, axes), in J/m, is the
    gradient coefficient that best stands for the derivative of `force`.
    """

    drive: Floats
    slope: Floats | None
    force: Floats | None
    energy: float
    stiffness: Floats | None = None


class _Microstructure(NamedTuple):
    layout: FieldLayout
    cells: schemes.CellFields
    properties: ElasticProperties


class Equilibrium:
    """Solves div σ = 0 for one domain and its loads, again and again.

    `elasticity` and `rotations` (grains, 3, 3) describe each grain; `width` is the interface's.
    Values by cell and by entry are those of `part`, which is the whole domain unless given.
    """

    def __init__(
        self,
        domain: Domain,
        mechanics: Mechanics,
        elasticity: Sequence[Elasticity],
        rotations: Floats,
        width: float,
        part: Part | None = None,
    ) -> None:
        self._part = part = part or Part(domain)
        if mechanics.scheme not in SCHEMES:
            raise SetupError(f"mechanics.scheme must be one of {', '.join(SCHEMES)}.")
        self._scheme = mechanics.scheme
        self._space = space = tensors.strain_space(domain)
        self._dyad = space.dyad
        loads = read_loads(domain, space, mechanics)
        self._imposed = loads.mean_strain * (np.arange(6) >= space.strains)
        self._materials = Materials(domain, space, elasticity, rotations, self._imposed)
        self.depends_on_composition: bool = self._materials.depends_on_composition
        self.axis_labels = ("r",) if space.components == 1 else tuple("xyz"[: space.components])
        self.tensor_labels: tuple[str, ...] = _ROUND_LABELS.get(domain.shape, tensors.LABELS)

        moduli = np.linalg.eigvalsh(self._materials.stiffness)
        self._modulus = float(moduli[:, 0].min())
        self._load_strain = loads.strain_scale(domain, float(moduli.max()))
        self._body = _body(part, space, loads, self._materials.stiffness)
        has_normal = self._scheme == "rank-one" and domain.dimension > 1
        self._varies_normal = varies = has_normal and mechanics.normal_variation
        self._gradient = _gradient(part, width, self._body.share, varies) if has_normal else None
        self._directions = junctions.directions(domain.dimension) if varies else np.empty((0, 1))
        self._last: tuple[_Microstructure, Floats] | None = None

    def solve(
        self,
        layout: FieldLayout,
        phi: Floats,
        composition: Floats | None,
        tolerance: float,
        inclusions: Floats | None = None,
    ) -> Response:
        """Find the displacement for `phi` (entries,) and the phase compositions (entries, m).

        `tolerance` is the error allowed in the stress, relative to that of the misfit and loads.
        `inclusions` (cells, 6) is a further eigenstrain of all the grains in each cell.
        """
        self._last = None
        phi = np.array(phi, dtype=float)
        properties = self._materials.at(layout.grain, composition, self._part.ranks)
        if inclusions is not None:
            own = properties.eigenstrain[properties.eigenstrain_row]
            own += (inclusions @ self._space.basis.T)[layout.cell]
            rows = np.arange(len(own), dtype=np.int32)
            properties = properties._replace(eigenstrain=own, eigenstrain_row=rows)
        gradient = self._gradient(layout, phi) if self._gradient else np.empty((0, 1))
        most = int(self._part.ranks.max(layout.counts.max()))
        if most > _MOST_GRAINS:
            raise SetupError(
                f"mechanics: {most} grains share one cell, and {_MOST_GRAINS} is the limit. Use "
                'solver.engine = "compiled" and grains several interface widths across, or on a '
                "mesh fewer grains."
            )
        cells = schemes.CellFields(layout.start, phi, gradient, self._body.share, most)
        structure = _Microstructure(layout, cells, properties)
        strain, outside = self._strains(structure, tolerance)
        outputs = self._outputs(len(phi), self.depends_on_composition, self._varies_normal)
        energy, _ = self._homogenise(structure, strain, outputs, self._tangents(0))
        slope = force = stiffness = None
        if self.depends_on_composition:
            slope = self._materials.slope(
                layout.grain, outputs.elastic, outputs.stress, outputs.covariance
            )
        if self._gradient and self._varies_normal:
            force = self._gradient.force(layout, outputs.torque)
            stiffness = self._gradient.stiffness(layout, outputs.torque_slope)
        self._last = structure, strain
        energy = float(self._part.ranks.sum(energy + outside))
        return Response(outputs.drive, slope, force, energy, stiffness)

    def release(self) -> None:
        """Free what only `fields` needs of the last solution."""
        self._last = None
        if isinstance(self._gradient, SmoothGradient):
            self._gradient.release()

    def fields(self) -> dict[str, Floats]:
        """The last solution at cell centres: displacement (m), strain and stress (Pa)."""
        if self._last is None:
            raise RuntimeError("There are no fields before a solve.")
        structure, strain = self._last
        layout, squares = structure.layout, structure.cells.phi**2 + schemes.SQUARE_FLOOR
        outputs = self._outputs(len(squares), True, False)
        self._homogenise(structure, strain, outputs, self._tangents(0))
        stress = outputs.stress
        del outputs
        stress *= (squares / np.add.reduceat(squares, layout.start[:-1])[layout.cell])[:, None]
        stress = np.add.reduceat(stress, layout.start[:-1])
        plain = (self._space.basis / tensors.WEIGHTS)[:, : len(self.tensor_labels)]
        return {
            "displacement": self._body.displacement(),
            "strain": strain @ plain[: self._space.strains] + self._imposed @ plain,
            "stress": stress @ plain,
        }

    def state(self) -> dict[str, Floats]:
        """The whole warm start."""
        return self._body.state()

    def restore(self, state: Mapping[str, Floats]) -> None:
        """Take up a `state()`."""
        self._body.restore(state)

    def _strains(self, structure: _Microstructure, tolerance: float) -> tuple[Floats, float]:
        """`Body.solve`. The tangent is the largest array of a run, and lasts only so long."""
        tangent, outputs = self._tangents(self._part.count), self._outputs(0, False, False)
        _, mixed = self._homogenise(structure, np.empty((0, 1)), outputs, tangent)
        mixed, scale = self._part.ranks.sum(mixed), self._strain_scale(structure.properties)
        # Errors arise at interfaces, so a few of them in a large body must not be averaged away.
        return self._body.solve(tangent, self._modulus * (tolerance * scale) ** 2 * (mixed or 1))

    def _tangents(self, cells: int) -> Floats:
        """Single precision halves them in space, and rounds far below any tolerance."""
        s, precision = self._space.strains, np.float32 if self._space.dimension == 3 else float
        return np.empty((cells, s, s + 1), precision)

    def _strain_scale(self, properties: ElasticProperties) -> float:
        if self._space.dimension == 1:
            return 0.0  # solved directly
        sample, ranks = properties.eigenstrain, self._part.ranks
        if not self._part.parallel:  # across ranks, a sample would depend on their number
            sample = sample[:: 1 + len(sample) // 4096]
        high, low = ranks.max(np.array([sample.max(axis=0), -sample.min(axis=0)]))
        misfit = float(np.linalg.norm(high + low))
        return max(misfit, self._load_strain, 1e-2 * float(max(*high, *low)), 1e-12)

    def _outputs(self, entries: int, phases: bool, torque: bool) -> schemes.GrainOutputs:
        return schemes.GrainOutputs(
            np.zeros(entries),
            np.zeros((entries * phases, 6)),
            np.zeros((entries * phases, 6)),
            np.zeros((entries * torque, self._space.dimension)),
            np.zeros(entries * torque),
            np.zeros((entries * (torque and self._materials.stiffness_varies), 6, 6)),
        )

    def _homogenise(
        self,
        structure: _Microstructure,
        strain: Floats,
        outputs: schemes.GrainOutputs,
        tangent: Floats,
    ) -> tuple[float, float]:
        _, cells, properties = structure
        sizes = tuple(map(unrolled, self._dyad.shape))
        shared = len(cells.share), sizes, cells, properties, tangent, strain, outputs
        parts = spread(schemes.bulk, *shared)
        jumps = self._scheme == "rank-one"
        if self._scheme == "khachaturyan":
            parts += spread(schemes.khachaturyan, *shared)
        elif cells.most > 1:
            if self._space.dimension > 1:
                parts += spread(pair, *shared, jumps, self._modulus, self._varies_normal)
            parts += spread(laminate, *shared, jumps, self._dyad, self._modulus, self._directions)
        return sum(part[0] for part in parts), sum(part[1] for part in parts)


def _gradient(part: Part, width: float, share: Floats, smooth: bool) -> Any:
    if not isinstance(part.domain, MeshDomain):
        return (SmoothGradient if smooth else Gradient)(part, width, share)
    from pfpipe.solver.mechanics.homogenisation import unstructured_normals as on_mesh

    kind = on_mesh.SmoothVertexGradient if smooth else on_mesh.VertexGradient
    return kind(part.domain.mesh, width)


def _body(part: Any, space: tensors.StrainSpace, loads: Loads, grains: Floats) -> Body:
    domain = part.domain
    if isinstance(domain, MeshDomain):
        from pfpipe.solver.mechanics.solvers.unstructured import UnstructuredBody

        return UnstructuredBody(domain, space, loads, grains)
    if domain.dimension == 1:
        return Slab(part, loads) if domain.shape == "box" else Radial(domain, loads)
    if not part.parallel:
        return StructuredBody(domain, space, loads, grains)
    from pfpipe.solver.parallel.petsc.elasticity import MpiBody

    return MpiBody(part, space, loads, grains)
