"""The widths that the elastic forces allow, estimated without solving for the displacement.

Two grains at one strain differ in stress by Δσ. An interface with the normal n relaxes
B(n) = ½ t·(n·C·n)⁻¹·t of their energy, where t = Δσ n. The rank-one scheme's force varies along an
interface as B does, and the other schemes leave B in it.
"""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from pfpipe.pipelines.resolution.blocks import touching_coats
from pfpipe.pipelines.resolution.limit import Limit, of_pair
from pfpipe.solver.arrays import Floats
from pfpipe.solver.deferred import Rotation
from pfpipe.solver.initial.regions import Image
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.spec import Mechanics
from pfpipe.solver.problem import Initial, Problem, layer_axis

# In σ/l: the range of B that leaves a particle's corners sharp, with and without the normal's
# variation, and the B that the other schemes may add.
_VARIED, _UNVARIED, _UNRELAXED = 3.0, 0.25, 0.6
_MOST_CONTACTS = 20


def misfit_limits(problem: Problem) -> Iterator[Limit]:
    """For each pair of grains that touch."""
    mechanics, interface = problem.mechanics, problem.interface
    if mechanics is None:
        return
    for pair in islice(touching_coats(problem), _MOST_CONTACTS):
        names = pair[0].phase, pair[1].phase
        energy = of_pair(interface.energy, interface.pair_energy, *names)
        relaxed = np.array(list(_relaxed_energies(problem, mechanics, pair)))
        force, cause = np.ptp(relaxed, axis=1).max(), f"the elastic force on {'/'.join(names)}"
        if mechanics.scheme != "rank-one":
            force, borne = relaxed.max(), _UNRELAXED
            cause = f"the elastic energy that the {mechanics.scheme} scheme adds to an interface"
        elif mechanics.normal_variation:
            borne = _VARIED
        else:
            borne, cause = _UNVARIED, f"{cause}, as mechanics.normal_variation = false"
        if force > 0:
            yield Limit(borne * energy / force, cause)


def _relaxed_energies(
    problem: Problem, mechanics: Mechanics, pair: tuple[Initial, Initial]
) -> Iterator[Floats]:
    """B for each normal, J/m³, with either grain setting the strain."""
    normals = _normals(problem)
    # The strain of a jump along each axis, (normals, 3, 6).
    jumps = tensors.vector(np.einsum("ni,aj->naij", normals, np.eye(3)))
    for grains in product(*(_crystals(problem, coat) for coat in pair)):
        (one, one_strain), (other, other_strain) = grains
        acoustic = np.linalg.pinv(jumps @ ((one + other) / 2) @ jumps.transpose(0, 2, 1))
        for stiffness, eigenstrain in grains:
            strain = eigenstrain + _load(problem, mechanics, stiffness)
            traction = jumps @ (one @ (strain - one_strain) - other @ (strain - other_strain))
            yield np.einsum("na,nab,nb->n", traction, acoustic, traction) / 2


def _normals(problem: Problem) -> Floats:
    if (axis := layer_axis(problem)) is not None and problem.domain.shape != "quarter-disc":
        return np.eye(3)[[axis]]
    steps = np.array(list(product(range(-2, 3), repeat=3)), float)
    steps[:, problem.domain.dimension :] = 0
    steps = steps[steps.any(1)]
    return np.asarray(steps / np.linalg.norm(steps, axis=1, keepdims=True))


def _crystals(problem: Problem, coat: Initial) -> list[tuple[Floats, Floats]]:
    """A coat's stiffness and eigenstrain in the domain's axes; a few, if they are at random."""
    own = next(phase.elasticity for phase in problem.phases if phase.name == coat.phase)
    assert own is not None
    eigenstrain, slope = own.eigenstrain, own.eigenstrain_slope
    if slope is not None and coat.composition is not None and own.reference_composition is not None:
        eigenstrain = eigenstrain + np.tensordot(
            coat.composition - own.reference_composition, slope, 1
        )
    measured = isinstance(coat.region, Image) and coat.region.rotations is not None
    if isinstance(coat.rotation, str) or (measured and coat.rotation is None):
        axis = np.array([0.6, 0.3, 0.74] if problem.domain.dimension == 3 else [0, 0, 1])
        rotations = Rotation.from_rotvec(np.outer([0, np.pi / 4, np.pi / 2], axis)).as_matrix()
    else:
        rotations = np.array([np.eye(3) if coat.rotation is None else coat.rotation])
    stiffness, strain = tensors.matrix(own.stiffness), tensors.vector(eigenstrain)
    return [
        (turn @ stiffness @ turn.T, turn @ strain) for turn in tensors.mandel_rotation(rotations)
    ]


def _load(problem: Problem, mechanics: Mechanics, stiffness: Floats) -> Floats:
    """The strain that the loads make. A side's counts as a pull along x."""
    strain, stress = (
        np.zeros(6) if mean is None else tensors.vector(mean)
        for mean in (mechanics.mean_strain, mechanics.mean_stress)
    )
    sides = mechanics.boundary.values()
    moves = [part for side in sides for part in side.displacement if part]
    pulls = [part for side in sides for part in side.traction if part]
    strain[0] += max(moves, key=abs, default=0.0) / max(problem.domain.size)
    stress[0] += max(pulls, key=abs, default=0.0)
    strain[:2] += sum(side.radial_strain or 0.0 for side in sides)
    return np.asarray(strain + np.linalg.pinv(stiffness) @ stress)
