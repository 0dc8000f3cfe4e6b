"""Classical nucleation, with Russell's attachment rate for many components.

    R* = 2σ/Δg,    G* = 4π σ R*²/3,    j = Z β exp(−G*/kT) exp(−τ/t)
    Z = √(G*/3πkT)/n*,    β = 4π R*² kT/(v² (4a ζ + 1/M)),    τ = 1/(2 β Z²)

Δg is the driving force, v = a³/4 an atom's volume, n* the atoms in the nucleus, M the interface's
own mobility, and ζ = ΔXᵀL⁻¹ΔX/V_m. On a boundary the nucleus counts as the sphere of its own
volume, with the σ that gives that sphere the same barrier.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.precompute.table.solving import solve
from pfpipe.solver.arrays import Floats
from pfpipe.solver.nucleation.constants import Avogadro, Boltzmann

_LEAST_JUMP = 1e-4  # in X: two phases of one composition would have no friction


class Nucleus(NamedTuple):
    """R* in m, G*/kT, the steady rate at one site, and 1/τ, both in 1/s."""

    radius: Floats
    barrier: Floats
    rate: Floats
    pace: Floats


def barrier(drive: Floats, energy: Floats | float, temperature: Floats | float) -> Floats:
    """G*/kT under driving forces in J/m³. It is infinite where there is none."""
    with np.errstate(divide="ignore"):
        return 16 * np.pi * energy**3 / (3 * Boltzmann * temperature * drive.clip(0) ** 2)


def critical_nucleus(
    drive: Floats,
    energy: float,
    friction: Floats,
    drag: float,
    temperature: Floats | float,
    molar_volume: float,
) -> Nucleus:
    """For positive driving forces. `friction` is ζ, and `drag` is 1/M."""
    radius, height = 2 * energy / drive, barrier(drive, energy, temperature)
    atom = molar_volume / Avogadro
    zeldovich = np.sqrt(height / (3 * np.pi)) * atom / (4 / 3 * np.pi * radius**3)
    attachment = 4 * np.pi * radius**2 * Boltzmann * temperature / atom**2
    attachment /= 4 * np.cbrt(4 * atom) * friction + drag
    rate = zeldovich * attachment * np.exp(-height)
    return Nucleus(radius, height, rate, 2 * attachment * zeldovich**2)


def safe_radius(radius: Floats, energy: Floats | float, temperature: Floats | float) -> Floats:
    """Where the energy has fallen kT below the barrier's top, and a nucleus no longer goes back."""
    return radius + np.sqrt(Boltzmann * temperature / (4 * np.pi * energy))


def diffusive_friction(jump: Floats, onsager: Floats, molar_volume: float) -> Floats:
    """ζ, J s/m⁵, for steps in composition (states, m) that the matrix's L must feed."""
    own = np.einsum("ni,ni->n", jump, solve(onsager, jump))
    return np.maximum(own, _LEAST_JUMP**2 / np.einsum("nii->n", onsager)) / molar_volume


def atomic_radius(molar_volume: float) -> float:
    """That of a sphere with one atom's volume, m."""
    return float(np.cbrt(3 * molar_volume / (4 * np.pi * Avogadro)))


def lens_energy(one: float, other: float, boundary: float) -> float:
    """The σ of a nucleus whose two caps cost `one` and `other`; zero if it wets the boundary."""
    if boundary >= one + other:
        return 0.0
    cubes = 0.0
    for own, opposite in ((one, other), (other, one)):
        cosine = np.clip((own**2 + boundary**2 - opposite**2) / (2 * own * boundary), -1, 1)
        cubes += own**3 * (2 - 3 * cosine + cosine**3) / 4
    return float(np.cbrt(cubes))


def junction_energy(energy: float, boundary: float) -> float:
    """The same where three boundaries meet, after Clemm and Fisher."""
    k = boundary / (2 * energy)
    if 4 * k**2 >= 3:
        return 0.0
    volume = np.pi - 2 * np.arcsin(k) + k**2 / 3 * np.sqrt(3 - 4 * k**2)
    volume -= np.arccos(k / np.sqrt(3 * (1 - k**2))) * k * (3 - k**2)
    return float(energy * np.cbrt(volume / np.pi))
