"""The Allen-Cahn mobility, which for equal L is the paper's (51), and a restraint for stability.

    L_φ = σ/(κ r),    r = 1/M + ΔXᵀ ∫ q₁q₂ (q₁L₂ + q₂L₁)⁻¹ dx ΔX/V_m

M is the case's interface mobility, and q the weights of `diffusion`. Beside a melt the integral is
(l/16) (3 L₁⁻¹ − L₁⁻¹L₂L₁⁻¹), with 1 the faster phase.
"""

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.jit import Size, kernel, unrolled
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.physics import interpolation
from pfpipe.solver.physics.diffusion import Faces
from pfpipe.solver.physics.interface_energy import InterfaceParameters, PairShares
from pfpipe.solver.physics.mobility_contrast import Material, compare, invert, sharpness
from pfpipe.solver.state import Model

_GRAIN_JUMP = 0.1  # a boundary between like phases is as mobile as an interface with this ΔX
_TURNING = 2 / 3  # ∫|∇φ|² dx over ∫|∇ψ|² dx, across a flat interface
_CORE, _BAND = (
    0.75,
    2.2,
)  # the leading h in an interface's core, and the widths from there to its end
_UNEVEN = 2.0  # the most friction in a tail, over that in the core
_RESTRAINT = 3.0  # times the force of the carried flux; twice this makes an interface ring


def relaxation(
    wells: InterfaceParameters, material: Material, phi: Floats, pairs: PairShares, driven: Flags
) -> Floats:
    """The Allen-Cahn mobility of each cell, m³/(J s): its pairs' own, weighted by φ_a² φ_b².

    `pairs` has the factor on each one's M. All of a cell's fields share that mobility, so where a
    phase is `driven` (cells,) along a grain boundary, the boundary must not lend it more speed.
    """
    result = np.ones(len(material.start) - 1)
    given = unrolled(material.x.shape[1]), wells, material, phi, pairs, driven
    spread(_relaxation, len(result), *given, result)
    return result


def evened(model: Model, layout: FieldLayout, phi: Floats, relaxation: Floats) -> Floats:
    """The mobility, with no tail's far below that of its interface's core.

    Where μ is steep, L may fall by decades across the width. A tail would then be left behind.
    """
    ranks, in_bands = model.part.ranks, relaxation[layout.counts > 1]
    if ranks.max(in_bands.max(initial=0.0)) <= _UNEVEN * ranks.min(in_bands.min(initial=np.inf)):
        return relaxation
    leading = interpolation.fractions(layout, phi).take(interpolation.dominant(layout, phi))
    core, reach = (leading < _CORE) / relaxation, _BAND * model.wells.width
    nearby = narrow_band.largest_nearby(core, layout, model.grid.neighbour, reach, model.part)
    return np.where(nearby > 0, np.maximum(relaxation, 1 / (_UNEVEN * nearby + 1e-300)), relaxation)


def well_share(wells: InterfaceParameters, start: Ints, phase: Ints, phi: Floats) -> Floats:
    """The multi-well's share σ₀/σ in each cell's interfacial energy, with the same weights."""
    result = np.ones(len(start) - 1)
    if wells.energy.max() > wells.least_energy:
        spread(_well_share, len(result), wells, start, phase, phi, result)
    return result


def pull(layout: FieldLayout, resistance: Floats, phi: Floats, past: Floats) -> Floats:
    """`Step.pull`, for the part (cells,) of the friction on φ that is to act on ψ instead."""
    if not resistance.any():
        return np.zeros(len(phi))
    norm = np.sqrt(np.add.reduceat(phi**2, layout.start[:-1]))
    return past * (_TURNING * resistance / norm).take(layout.cell)


def restraint(grid: Grid, faces: Faces, mu: Floats, molar_volume: float) -> Floats:
    """How strongly to hold each cell's fields to their course, J/m³.

    `carried` is taken at the predicted fields. Where μ is steep, its force would feed their error
    back and make long steps oscillate; a restraint in proportion to that force prevents it.
    """
    result = np.zeros(len(mu))
    spread(_carried_work, len(mu), grid, faces, mu, result)
    return result * (_RESTRAINT / molar_volume)


@kernel
def _well_share(
    first: int,
    stop: int,
    wells: InterfaceParameters,
    start: Ints,
    phase: Ints,
    phi: Floats,
    result: Floats,
) -> None:
    energy = wells.energy
    for c in range(first, stop):
        total = weights = 0.0
        for b in range(start[c] + 1, start[c + 1]):
            for a in range(start[c], b):
                weight = (phi[a] * phi[b]) ** 2 + 1e-100
                total += weight * energy[phase[a], phase[b]]
                weights += weight
        if weights > 0:
            result[c] = wells.least_energy * weights / total


@kernel
def _carried_work(
    first: int, stop: int, grid: Grid, faces: Faces, mu: Floats, work: Floats
) -> None:
    neighbour, volume, carried, mixed = grid.neighbour, grid.volume, faces.carried, faces.mixed
    for c in range(first, stop):
        for side in range(neighbour.shape[1]):
            d, axis = neighbour[c, side], side >> 1
            face = c if side & 1 else d
            for p in range(carried.shape[2] if mixed[face, axis] else 0):
                total = 0.0
                for i in range(mu.shape[1]):
                    rise = mu[d, i] - mu[c, i]
                    if len(faces.warming):
                        rise -= faces.warming[face, axis, i] * (1 if side & 1 else -1)
                    total += carried[face, axis, p, i] * rise
                work[c] += abs(total) / volume[c]


@kernel
def _relaxation(
    first: int,
    stop: int,
    potentials: Size,
    wells: InterfaceParameters,
    material: Material,
    phi: Floats,
    pairs: PairShares,
    driven: Flags,
    result: Floats,
) -> None:
    steepness, drag = wells.steepness, wells.drag
    start, phase, x, onsager, molar_volume, _, molten = material
    m = len(potentials)
    resistance, pair_x = np.empty((2, m, m)), np.empty((2, m))
    for c in range(first, stop):
        total = weights = between_phases = their_weights = 0.0
        number = np.int64(pairs.first[c]) if len(pairs.share) else 0
        for b in range(start[c] + 1, start[c + 1]):
            for a in range(start[c], b):
                pair, share = (phase[a], phase[b]), pairs.share[number] if len(pairs.share) else 1.0
                number += 1
                if phase[a] == phase[b]:
                    trace = 0.0
                    for i in range(m):
                        trace += onsager[a, i, i] + onsager[b, i, i]
                    friction = drag[pair]
                    if friction == 0:
                        friction = _GRAIN_JUMP**2 * 2 * m / (trace * molar_volume * steepness)
                    friction /= share
                else:
                    for i in range(m):
                        pair_x[0, i], pair_x[1, i] = x[a, i], x[b, i]
                        for j in range(m):
                            resistance[0, i, j] = onsager[a, i, j]
                            resistance[1, i, j] = onsager[b, i, j]
                    invert(m, resistance, 0)
                    invert(m, resistance, 1)
                    # ∫ q_a q_b/(q_a L_b + q_b L_a) dx holds the logarithmic mean of the two L.
                    contrast, zeta, bare = compare(m, resistance, pair_x, 0, 1)
                    zeta = bare if drag[pair] else zeta  # a mobility is friction enough
                    if molten[phase[a]] or molten[phase[b]]:
                        zeta *= (3 - np.exp(-contrast)) / 2
                    else:
                        zeta *= (
                            (contrast + 1e-9) / -np.expm1(-contrast - 1e-9) / sharpness(contrast)
                        )
                    friction = drag[pair] / share + zeta / (steepness * molar_volume)
                weight = (phi[a] * phi[b]) ** 2 + 1e-100
                mobility = weight * wells.least_energy / (wells.gradient * friction)
                total, weights = total + mobility, weights + weight
                if phase[a] != phase[b]:
                    between_phases += mobility
                    their_weights += weight
        if weights > 0:
            result[c] = total / weights
        if driven[c] and their_weights > 0:
            result[c] = min(result[c], between_phases / their_weights)
