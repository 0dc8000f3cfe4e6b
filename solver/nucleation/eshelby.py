"""The elastic energy that a small round particle adds, for each m³ of it, under a local stress σ.

    e = W^β − W^α − ½ τ : P (1 + ΔC P)⁻¹ : τ,    τ = σ^β − σ

W^β and σ^β are the particle's at the host's strain, ΔC is its stiffness less the host's, and P is
Hill's tensor of a sphere, a rod or a layer in the host. For equal stiffnesses e is Eshelby's own
energy, less σ : Δε*.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints, matvec
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.spec import Elasticity
from pfpipe.solver.physics.chemomechanics import Chemomechanics
from pfpipe.solver.state import Model

_POLAR = 16  # points of Gauss's rule; twice as many go round


def cell_stresses(model: Model, coupling: Chemomechanics) -> Floats:
    """Mandel vectors (cells, 6) of the last solution; zeros without mechanics."""
    if coupling.equilibrium is None:
        return np.broadcast_to(0.0, (model.part.count, 6))
    plain = coupling.equilibrium.fields()["stress"]
    return np.pad(plain, ((0, 0), (0, 6 - plain.shape[1]))) * tensors.WEIGHTS


class Inclusions(NamedTuple):
    """e in J/m³, and the equivalent eigenstrain with the stress that it alone has inside (n, 6)."""

    energy: Floats
    eigenstrain: Floats
    own_stress: Floats


def inclusions(
    model: Model,
    phase: int,
    rotation: Floats,
    host: Ints,
    compositions: tuple[Floats, Floats],
    stress: Floats,
) -> Inclusions:
    """Of a phase in the `host` grains, with their compositions (n, m) and the particles'.

    `rotation` is each particle's (n, 3, 3), or one (3, 3) for all, from its host's axes.
    """
    problem, constants, count = model.problem, model.constants, len(host)
    result = Inclusions(np.zeros(count), np.zeros((count, 6)), np.zeros((count, 6)))
    for grain in np.unique(host) if problem.mechanics else ():
        own, turn = host == grain, constants.grain_rotation[grain]
        outer, inner = (problem.phases[n].elasticity for n in (constants.grain_phase[grain], phase))
        assert outer is not None and inner is not None
        found = inclusion(
            hooke(outer, turn, compositions[0][own]),
            hooke(
                inner,
                turn @ rotation if rotation.ndim == 2 else rotation[own],
                compositions[1][own],
            ),
            hill_tensor(hooke(outer, turn)[0], problem.domain.dimension),
            stress[own],
        )
        for values, part in zip(result, found, strict=True):
            values[own] = part
    return result


def hooke(law: Elasticity, rotation: Floats, x: Floats | None = None) -> tuple[Floats, Floats]:
    """The stiffness (..., 6, 6) and eigenstrain (..., 6) in the domain's axes."""
    stiffness, eigenstrain = np.asarray(law.stiffness), np.asarray(law.eigenstrain)
    if x is not None and law.reference_composition is not None:
        excess = x - law.reference_composition
        if law.stiffness_slope is not None:
            stiffness = stiffness + np.tensordot(excess, law.stiffness_slope, 1)
        if law.eigenstrain_slope is not None:
            eigenstrain = eigenstrain + np.tensordot(excess, law.eigenstrain_slope, 1)
    turn = tensors.mandel_rotation(rotation)
    return turn @ tensors.matrix(stiffness) @ turn.mT, matvec(turn, tensors.vector(eigenstrain))


def hill_tensor(stiffness: Floats, dimension: int) -> Floats:
    """The mean over a ball's normals of the strain that a unit jump in traction makes."""
    height, weight = np.polynomial.legendre.leggauss(_POLAR if dimension == 3 else 1)
    angle = np.arange(2 * _POLAR if dimension > 1 else 1) * np.pi / (2 * _POLAR)
    ring = np.sqrt(1 - height**2)[:, None]
    axes = np.broadcast_arrays(ring * np.cos(angle), ring * np.sin(angle), height[:, None])
    normals = np.stack(axes, -1).reshape(-1, 3)
    strains = tensors.vector(np.einsum("ki,nj->nkij", np.eye(3), normals))
    compliance = strains.mT @ np.linalg.solve(strains @ stiffness @ strains.mT, strains)
    return np.average(compliance, 0, np.repeat(weight, len(angle)))


def inclusion(
    host: tuple[Floats, Floats], particle: tuple[Floats, Floats], hill: Floats, stress: Floats
) -> Inclusions:
    """From each one's stiffness and eigenstrain."""
    compliance = np.linalg.inv(host[0])
    outer = matvec(compliance, stress)
    inner = outer + host[1] - particle[1]
    loaded = matvec(particle[0], inner)
    polarisation = matvec(
        np.linalg.inv(np.eye(6) + (particle[0] - host[0]) @ hill), loaded - stress
    )
    relaxation = matvec(hill, polarisation)
    energy = (loaded * inner - stress * outer - (loaded - stress) * relaxation).sum(-1) / 2
    own_stress = polarisation - matvec(host[0], relaxation)
    return Inclusions(energy, -matvec(compliance, polarisation), own_stress)
