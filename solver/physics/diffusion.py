"""How solute crosses an interface, and runs along it: the flux of the paper's (46).

    J = −L grad μ + Σ a_θ ∂h_θ/∂t,    where the paper has L = Σ h L_θ, its (47), and no a

Across an interface the phases conduct in series, L⁻¹ = Σ q_θ L_θ⁻¹, where q ∝ h^k sharpens with
the contrast in mobility. Conduction alone would then carry the mixture Σ w_θ J_θ of the bulk
fluxes, w_θ = q_θ L L_θ⁻¹, while conservation asks for Σ h_θ J_θ. The difference follows from the
Stefan condition and is added as a flux in proportion to ∂h/∂t. Its transpose enters the driving
force, so the free energy still falls. One friction for each pair then cancels what remains at
first order in the width, whichever phase carries the flux. docs/model.md derives it.

In series a slanted interface conducts too little along itself, which would blunt a dendrite. So
beside a melt, which carries nearly all the flux, L = Σ h L_θ in every direction. The carried flux
is then h₁h₂ (1 − L₂L₁⁻¹) ΔX V, with 1 the faster phase: Karma's anti-trapping current.
"""

from typing import Any, NamedTuple

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.jit import Size, inlined, kernel, unrolled
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.physics.interface_energy import InterfaceParameters
from pfpipe.solver.physics.mobility_contrast import (
    Material,
    compare,
    invert,
    lacking_sharpness,
    sharpness,
)

_SAMPLES = 3  # points at which q is averaged between two cell centres
_TRACE = 1e-14  # keeps ln h finite where a phase is absent
_STIRRING = 2.0  # times the conduction that holds the cell Péclet number at one
_OF_THE_SPENT = 0.3  # the force that stands in that number, if it is below the pair's strength
_LEAST_FORCE = 1e-3  # of that strength
_MOST_STIRRING = 0.2  # times h_a h_b and the faster phase's conduction; more would short it
_STEEPEST = 0.3  # in RT: the step in μ to a cell that may carry the flux of a passing interface
_LEAK = 0.005  # the most that conduction along an interface may add to that across it


class Faces(NamedTuple):
    """The flux through the face above cell c along axis a, from c to the next cell d, is

        −conductance[c, a] (μ_d − μ_c − warming[c, a]) + Σ_θ carried[c, a, θ] (ḣ_θc + ḣ_θd)/2

    with the face's area included. `carried` is zero unless `mixed[c, a]`. `warming` is the part of
    the rise in μ that only a gradient of temperature makes, and is empty without one.
    """

    conductance: Floats
    carried: Floats
    mixed: Flags
    warming: Floats = np.empty((0, 1, 1))

    def rises(self, grid: Grid, mu: Floats) -> Floats:
        """The rise (cells, axes, m) of μ at constant temperature across every face."""
        rise = mu.take(grid.neighbour[:, 1::2], 0) - mu[:, None]
        return np.asarray(rise - self.warming if len(self.warming) else rise)


def series_faces(
    grid: Grid,
    wells: InterfaceParameters,
    material: Material,
    h: Floats,
    rate: Floats,
    least: float,
    spent: float,
) -> Faces:
    """From h and ∂h/∂t (cells, phases). A phase below the fraction `least` is left out.

    The carried flux errs a little where an interface is curved, and conduction must make that up.
    In a slow phase it would cost more than a ripening particle's whole driving force. So the less
    force is `spent` on diffusion, the more the interface is stirred. A slow phase that carries the
    flux spends that force over many cells, and so is not shorted.
    """
    force = np.minimum(
        np.maximum(_OF_THE_SPENT * spent, _LEAST_FORCE * wells.strength), wells.strength
    )
    return _build(grid, wells, material, h, rate, least, True, wells.strength / force)


def parallel_faces(grid: Grid, wells: InterfaceParameters, material: Material, h: Floats) -> Faces:
    """The paper's L = Σ h L_θ, and no carried flux."""
    return _build(grid, wells, material, h, h, 0.0, False, np.ones_like(wells.strength))


def _build(
    grid: Grid,
    wells: InterfaceParameters,
    material: Material,
    h: Floats,
    rate: Floats,
    least: float,
    series: bool,
    stirred: Floats,
) -> Faces:
    faces, m = grid.area.shape, material.x.shape[1]
    result = Faces(
        np.zeros((*faces, m, m)), np.zeros((*faces, h.shape[1], m)), np.zeros(faces, np.bool_)
    )
    fractions = (h, np.log(h + _TRACE), rate)
    stirring = stirred * _STIRRING / (wells.strength * material.molar_volume), stirred
    given = unrolled(m), grid, wells.steepness, stirring, material, fractions, least, series
    spread(_faces, len(h), *given, result)
    return result


@kernel
def _faces(
    first: int,
    stop: int,
    potentials: Size,
    grid: Grid,
    steepness: float,
    stirring: tuple[Floats, Floats],
    material: Material,
    fractions: tuple[Floats, Floats, Floats],
    least: float,
    series: bool,
    faces: Faces,
) -> None:
    neighbour, _, area, distance, _, stencil = grid
    start, phase, x, onsager, _, thermal, molten = material
    h, log_h, rate = fractions
    conductance, carried, mixed, _ = faces
    per_passing, stirred = stirring
    phases, m = h.shape[1], len(potentials)
    # Row n describes the face's n-th phase. `inverse` has one more: the L of all in series.
    present, q, h_face = np.empty(phases, np.int32), np.empty(phases), np.empty(phases)
    own, inverse = np.empty((phases, m, m)), np.empty((phases + 1, m, m))
    own_x, jump, pushed = np.empty((phases, m)), np.empty(m), np.empty((2, m))
    rest = np.empty(m)  # what conduction leaves of a pair's V ΔX
    for c in range(first, stop):
        for axis in range(area.shape[1]):
            d: Any = np.int64(neighbour[c, 2 * axis + 1])
            if d == c:
                continue
            count, shape = 0, area[c, axis] / distance[c, axis]
            for p in range(phases):
                if h[c, p] + h[d, p] > least:
                    present[count] = p
                    _average(m, start, phase, x, onsager, c, d, p, own_x, own, count)
                    count += 1
            if count == 1 or not series:
                for n in range(count):
                    share = 1.0 if count == 1 else (h[c, present[n]] + h[d, present[n]]) / 2
                    for i in range(m):
                        for j in range(m):
                            conductance[c, axis, i, j] += shape * share * own[n, i, j]
                continue

            mixed[c, axis] = True
            contrast, weights, melt = 0.0, 0.0, False
            for n in range(count):
                melt |= molten[present[n]]
                for i in range(m):
                    for j in range(m):
                        inverse[n, i, j] = own[n, i, j]
                invert(m, inverse, n)
                for o in range(n):
                    a, b = present[o], present[n]
                    weight = (h[c, a] + h[d, a]) * (h[c, b] + h[d, b])
                    contrast += weight * compare(m, inverse, own_x, o, n)[0]
                    weights += weight
            power = 1.0 if melt else sharpness(contrast / weights)
            blunt = lacking_sharpness(contrast / weights)
            _shares(h, log_h, c, d, present, count, power, q, h_face)
            for i in range(m):
                for j in range(m):
                    total = 0.0
                    for n in range(count):
                        total += q[n] * inverse[n, i, j]
                    inverse[count, i, j] = total
            invert(m, inverse, count)

            facing = 0.0  # the squared cosine between the interface's normal and the axis
            for n in range(count):
                for o in range(n):
                    a, b = present[o], present[n]
                    h_a, h_b = (h[c, a] + h[d, a]) / 2, (h[c, b] + h[d, b]) / 2
                    rise, squared = _gradient(neighbour, distance, stencil, log_h, c, d, axis, a, b)
                    facing += 4 * h_a * h_b / weights * (rise * rise + 1e-100) / (squared + 1e-100)
                    zeta_a = zeta_b = step = 0.0
                    for i in range(m):
                        jump[i] = own_x[n, i] - own_x[o, i]
                        step += abs(jump[i])
                    for i in range(m):
                        pushed[0, i] = pushed[1, i] = 0.0
                        for j in range(m):
                            pushed[0, i] += inverse[o, i, j] * jump[j]
                            pushed[1, i] += inverse[n, i, j] * jump[j]
                        zeta_a += jump[i] * pushed[0, i]
                        zeta_b += jump[i] * pushed[1, i]
                    if melt:
                        zeta = zeta_a * zeta_b / (q[o] * zeta_b + q[n] * zeta_a + 1e-300)
                        _beside_melt(m, own, q, h_face, o, n, zeta_b < zeta_a, jump, pushed, rest)
                    else:
                        zeta = q[o] * zeta_a + q[n] * zeta_b
                        for i in range(m):
                            rest[i] = 0.0
                            for j in range(m):
                                rest[i] += inverse[count, i, j] * (
                                    h_face[n] * q[o] * pushed[0, j]
                                    - h_face[o] * q[n] * pushed[1, j]
                                )
                    # With ψ = ln(h_b/h_a) the interface moves at −(∂ψ/∂t) grad ψ/|grad ψ|².
                    overlap = (h[c, a] * h[c, b] + h[d, a] * h[d, b]) / 2 + least * least
                    scale = area[c, axis] * rise / (max(squared, (steepness / 2) ** 2) * overlap)
                    # In a phase too slow to keep up with the interface, central differences
                    # ripple. Make up the conduction that is missing, as upwinding would.
                    passing = min(
                        abs(rate[c, a]) + abs(rate[d, a]), abs(rate[c, b]) + abs(rate[d, b])
                    )
                    passing *= distance[c, axis] / (2 * steepness)
                    faster = compare(m, inverse, own_x, o, n)[1]
                    most = min(_MOST_STIRRING * min(stirred[a, b], 1 + blunt), 1.0)
                    needed = min(passing * per_passing[a, b], most * h_a * h_b / faster)
                    # Nor may a cell be drained, where L falls with the solute.
                    needed = max(needed, passing / (_STEEPEST * thermal * step + 1e-30))
                    missing = shape * (needed - 1 / zeta) if needed * zeta > 1 else 0.0
                    for i in range(m):
                        for j in range(m):
                            conductance[c, axis, i, j] += missing * jump[i] * jump[j]
                        carried[c, axis, b, i] -= scale * rest[i] * h_a
                        carried[c, axis, a, i] += scale * rest[i] * h_b

            # Along an interface the phases conduct side by side. An axis at a slant to it also
            # leads across, so there only so much of that is granted as leaves the series intact.
            gain = -1.0
            for i in range(m):
                total = 0.0
                for n in range(count):
                    total += q[n] * own[n, i, i]
                gain = max(gain, total / inverse[count, i, i] - 1)
            along = 1.0 if melt else (1 - facing) / (1 + facing * max(gain, 0.0) / _LEAK)
            for i in range(m):
                for j in range(m):
                    total = (1 - along) * inverse[count, i, j]
                    for n in range(count):
                        total += along * q[n] * own[n, i, j]
                    conductance[c, axis, i, j] += shape * total


@inlined
def _beside_melt(
    m: int,
    onsager: Floats,
    q: Floats,
    h: Floats,
    a: int,
    b: int,
    b_is_faster: bool,
    jump: Floats,
    pushed: Floats,
    rest: Floats,
) -> None:
    """Writes the `rest` that leaves −grad μ = q₁ L₁⁻¹ J₁. `pushed` is each phase's L⁻¹ ΔX."""
    fast, slow, sign = (b, a, 1.0) if b_is_faster else (a, b, -1.0)
    share = h[fast] * q[slow] + q[fast] * (h[fast] * q[slow] - h[slow] * q[fast])
    for i in range(m):
        rest[i] = sign * share * jump[i]
        for j in range(m):
            rest[i] -= sign * q[a] * q[b] * onsager[slow, i, j] * pushed[int(b_is_faster), j]


@inlined
def _average(
    m: int,
    start: Ints,
    phase: Ints,
    x: Floats,
    onsager: Floats,
    c: int,
    d: int,
    wanted: int,
    mean_x: Floats,
    mean_onsager: Floats,
    row: int,
) -> None:
    """One phase's X and L, averaged over its entries in the cells c and d."""
    for i in range(m):
        mean_x[row, i] = 0.0
        for j in range(m):
            mean_onsager[row, i, j] = 0.0
    entries = 0
    for cell in (c, d):
        for e in range(np.uint64(start[cell]), np.uint64(start[cell + 1])):
            if phase[e] == wanted:
                entries += 1
                for i in range(m):
                    mean_x[row, i] += x[e, i]
                    for j in range(m):
                        mean_onsager[row, i, j] += onsager[e, i, j]
    for i in range(m):
        mean_x[row, i] /= entries
        for j in range(m):
            mean_onsager[row, i, j] /= entries


@inlined
def _shares(
    h: Floats,
    log_h: Floats,
    c: int,
    d: int,
    present: Ints,
    count: int,
    power: float,
    q: Floats,
    h_face: Floats,
) -> None:
    """q averaged from c to d, and h at the face. ln h is linear across a resting interface."""
    for n in range(count):
        q[n] = 0.0
    for point in range(_SAMPLES + 1):
        along, exponent = ((point + 0.5) / _SAMPLES, power) if point < _SAMPLES else (0.5, 1.0)
        base = (1 - along) * log_h[c, present[0]] + along * log_h[d, present[0]]
        h_face[0] = total = 1.0
        for n in range(1, count):
            own = (1 - along) * log_h[c, present[n]] + along * log_h[d, present[n]]
            h_face[n] = np.exp(exponent * (own - base))
            total += h_face[n]
        for n in range(count):
            if point < _SAMPLES:
                q[n] += h_face[n] / (total * _SAMPLES)
            else:  # Euler-Maclaurin: what the cells' sources add up to at this face
                h_face[n] = (8 * h_face[n] / total - h[c, present[n]] - h[d, present[n]]) / 6


@inlined
def _gradient(
    neighbour: Ints,
    distance: Floats,
    stencil: Floats,
    log_h: Floats,
    c: int,
    d: int,
    axis: int,
    a: int,
    b: int,
) -> tuple[float, float]:
    """Of ψ = ln(h_b/h_a) at the face from c to d: the slope along the axis, and |grad ψ|²."""
    rise = (log_h[d, b] - log_h[d, a] - log_h[c, b] + log_h[c, a]) / distance[c, axis]
    squared = rise * rise
    if len(stencil):
        total = 0.0
        for i in range(stencil.shape[2]):
            slope = 0.0
            for cell in (c, d):
                for side in range(neighbour.shape[1]):
                    beside = neighbour[cell, side]
                    step = log_h[beside, b] - log_h[beside, a] - log_h[cell, b] + log_h[cell, a]
                    slope += stencil[cell, side, i] * step / 2
            total += slope * slope
        return rise, max(total, squared)
    for other in range(distance.shape[1]):
        if other != axis:
            slope = 0.0
            for cell in (c, d):
                low, high = neighbour[cell, 2 * other], neighbour[cell, 2 * other + 1]
                step = log_h[high, b] - log_h[high, a] - log_h[low, b] + log_h[low, a]
                slope += step / (4 * distance[cell, other])
            squared += slope * slope
    return rise, squared
