"""The partial rank-one scheme, and Voigt-Taylor: the paper's (1), (4) and (6).

    W_R = min over a of Σ h_θ W_θ(ε^θ) + ½ M Σ JUMP_PENALTY (h_θ h_R)² |a^θ|²
    ε^θ = ε^R + sym(a^θ ⊗ v^θ),    Σ h_θ ε^θ = ε

R is the dominant phase, v^θ the difference between the gradients that `normals` gives θ and R, and
M the least modulus. The minimum balances the tractions, and with two phases is the paper's (29).
Voigt-Taylor is a = 0. `junctions` makes the cell's energy from such laminates, and `schemes` says
how the kernel is called.
"""

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import algebra, inlined
from pfpipe.solver.mechanics.homogenisation.junctions import (
    PROFILE_SLOPE,
    add_reference_drive,
    fade,
    order_fades,
    plain_references,
    smooth_references,
)
from pfpipe.solver.mechanics.homogenisation.normal_stiffness import normal_stiffness
from pfpipe.solver.mechanics.homogenisation.pairs import JUMP_PENALTY, LEAST_PENALTY, is_plain_pair
from pfpipe.solver.mechanics.homogenisation.schemes import (
    BULK_FRACTION,
    SQUARE_FLOOR,
    CellFields,
    GrainOutputs,
    Sizes,
    squares,
)
from pfpipe.solver.mechanics.materials import ElasticProperties
from pfpipe.solver.scratch import scratch, shaped

# A phase with a smaller h is not worth the laminates that would fade its normal.
_LEAST_FRACTION = 1e-16


@algebra
def laminate(
    first: int,
    stop: int,
    sizes: Sizes,
    cells: CellFields,
    properties: ElasticProperties,
    tangent: Floats,
    strain: Floats,
    outputs: GrainOutputs,
    jumps: bool,
    dyad: Floats,
    modulus: float,
    directions: Floats,
) -> tuple[float, float]:
    """Rank-one if `jumps`, else Voigt-Taylor, in the mixed cells that `pairs` leaves.

    With `directions` the energy is the variational one, whose normals fade to their mean over them.
    Within a cell R is phase 0, and phase t + 1 has the jump t.
    """
    s, c, d = len(sizes[0]), len(sizes[1]), len(sizes[2])
    start, phi, gradient, share, most = cells
    _, stiffness_row, _, eigenstrain_row = properties
    stiffness, eigenstrain = shaped(properties[0], (6, 6)), shaped(properties[2], (6,))
    tangent, dyad = shaped(tangent, (s, s + 1)), shaped(dyad, (c, d))
    drive, elastic, stress, torque, torque_slope, covariance = outputs
    after, n = len(strain) > 0, most
    h, spring = scratch((n,)), scratch((n,))
    # By entry: h, and w_R with its slope and its energy. By jump: v, and `fade` with its slope.
    fraction, energies = scratch((n,)), scratch((n,))
    blend, blend_slope = scratch((n,)), scratch((n,))
    normal, faded, faded_slope = scratch((n, d)), scratch((n,)), scratch((n,))
    rank, level = scratch((n,)), scratch((n + 1,))
    # Each phase's stress as a function of (strain, 1), and their mean.
    hooke, mean = scratch((n, s, s + 1)), scratch((s, s + 1))
    # With B a = sym(a ⊗ n): B, C B, and the traction mismatch Bᵀ(σ^θ − σ) where a = 0.
    b, cb = scratch((n, s, c)), scratch((n, s, c))
    mismatch, system = scratch((n, c, s + 1)), scratch((n * c, n * c))
    response, pivot_row = scratch((n * c, s + 1)), scratch((s + 1,))  # a from (strain, 1)
    jump, shift = scratch((n, c)), scratch((n, s))
    elastic_strain, phase_stress, mean_stress = scratch((n, 6)), scratch((n, 6)), scratch((s,))
    excess, workspace = scratch((s,)), (scratch((s, c + d)), scratch((c + d, c + d)))
    energy = mixed = 0.0

    for cell in range(first, stop):
        begin, count = start[cell], start[cell + 1] - start[cell]
        if count == 1 or is_plain_pair(d, gradient, begin, count, len(directions) > 0):
            continue
        others = count - 1
        total, largest = squares(phi, begin, count)
        mixed += share[cell] * (largest < BULK_FRACTION * total)
        smooth = len(directions) > 0 and count > 2
        for k in range(count):
            fraction[k], energies[k] = (phi[begin + k] ** 2 + SQUARE_FLOOR) / total, 0.0
        if smooth:
            smooth_references(fraction, count, blend, blend_slope)
        else:
            plain_references(phi, begin, count, largest, jumps and count > 2, blend)
        if not after:
            for i in range(s):
                for j in range(s + 1):
                    tangent[cell, i, j] = 0.0

        for reference in range(count):
            if blend[reference] <= 0:
                continue
            dominant = begin + reference
            for k in range(count):
                h[k] = fraction[(k + reference) % count]
            if jumps or not after:
                for k in range(count):
                    e = begin + (k + reference) % count
                    row, other = stiffness_row[e], eigenstrain_row[e]
                    for i in range(s):
                        prestress = 0.0
                        for j in range(6):
                            prestress -= stiffness[row, i, j] * eigenstrain[other, j]
                        for j in range(s + 1):
                            hooke[k, i, j] = stiffness[row, i, j] if j < s else prestress
                            mean[i, j] = h[k] * hooke[k, i, j] + (mean[i, j] if k else 0.0)

            for t in range(others if jumps else 0):
                e, square = begin + (t + 1 + reference) % count, 0.0
                for axis in range(d):
                    normal[t, axis] = gradient[e, axis] - gradient[dominant, axis] if d > 1 else 1
                    square += normal[t, axis] ** 2
                faded[t] = faded_slope[t] = 0.0
                if len(directions) and h[t + 1] > _LEAST_FRACTION:
                    faded[t], faded_slope[t] = fade(square)
            fading = order_fades(faded, others, rank, level) if len(directions) else 0

            # First the laminate itself. Then the most faded normal, the two most faded, and so
            # on, are `averaged`: turned to each direction.
            for turn in range(1 + fading * len(directions)):
                averaged, direction, portion = 0, 0, 1.0
                if turn:
                    averaged, direction = divmod(turn - 1 + len(directions), len(directions))
                    portion = directions[direction, d]
                part = portion * (level[averaged] - level[averaged + 1]) if fading else 1.0
                weight = blend[reference] * part
                if jumps:
                    for t in range(others):
                        penalty = JUMP_PENALTY * h[t + 1] * h[0] + LEAST_PENALTY
                        spring[t] = modulus * penalty * (d > 1)
                        for i in range(s):
                            for p in range(c):
                                value = 0.0
                                for axis in range(d):
                                    along = normal[t, axis]
                                    if averaged and rank[t] <= averaged:
                                        along = PROFILE_SLOPE * directions[direction, axis]
                                    value += dyad[i, p, axis] * along
                                b[t, i, p] = value
                        for p in range(c):
                            for j in range(s + 1):
                                value = 0.0
                                for i in range(s):
                                    value += b[t, i, p] * (hooke[t + 1, i, j] - mean[i, j])
                                mismatch[t, p, j] = value
                                response[t * c + p, j] = -value
                            for j in range(s):
                                value = 0.0
                                for i in range(s):
                                    value += hooke[t + 1, j, i] * b[t, i, p]
                                cb[t, j, p] = value
                    # Each phase's equation is divided by its h, to stay regular as h vanishes.
                    for t in range(others):
                        for u in range(others):
                            for p in range(c):
                                for q in range(c):
                                    direct = cross = 0.0
                                    for i in range(s):
                                        direct += b[t, i, p] * cb[u, i, q]
                                        cross += mismatch[t, p, i] * b[u, i, q]
                                    value = (t == u) * direct - h[u + 1] * (direct + cross)
                                    system[t * c + p, u * c + q] = value
                        for p in range(c):
                            system[t * c + p, t * c + p] += spring[t] * h[0]
                    _eliminate(s, c, others, system, response, pivot_row)

                if not after:
                    for i in range(s):
                        for j in range(s + 1):
                            value = mean[i, j]
                            if jumps:
                                for t in range(others):
                                    for p in range(c):
                                        traction = h[t + 1] * mismatch[t, p, i]
                                        value += traction * response[t * c + p, j]
                            tangent[cell, i, j] += weight * value
                    continue

                stored = 0.0
                for k in range(count):
                    for i in range(s):
                        shift[k, i] = 0.0
                if jumps:
                    for t in range(others):
                        penalty = 0.0
                        for p in range(c):
                            jump[t, p] = response[t * c + p, s]
                            for j in range(s):
                                jump[t, p] += response[t * c + p, j] * strain[cell, j]
                            penalty += spring[t] * jump[t, p] ** 2
                        stored += 0.5 * h[t + 1] * h[0] * penalty
                        drive[begin + (t + 1 + reference) % count] += weight * h[0] * penalty
                        drive[dominant] += weight * h[t + 1] * penalty
                        for i in range(s):
                            value = 0.0
                            for p in range(c):
                                value += b[t, i, p] * jump[t, p]
                            for k in range(count):
                                shift[k, i] += ((k == t + 1) - h[t + 1]) * value
                for k in range(count):
                    e = begin + (k + reference) % count
                    row, other = stiffness_row[e], eigenstrain_row[e]
                    for i in range(6):
                        elastic_strain[k, i] = -eigenstrain[other, i]
                    for i in range(s):
                        elastic_strain[k, i] += strain[cell, i] + shift[k, i]
                    for i in range(6):
                        value = 0.0
                        for j in range(6):
                            value += stiffness[row, i, j] * elastic_strain[k, j]
                        phase_stress[k, i] = value
                    for i in range(s):
                        mean_stress[i] = h[k] * phase_stress[k, i] + (mean_stress[i] if k else 0.0)
                for k in range(count):
                    e = begin + (k + reference) % count
                    density = work = 0.0
                    for i in range(6):
                        density += 0.5 * elastic_strain[k, i] * phase_stress[k, i]
                    for i in range(s):
                        work += mean_stress[i] * shift[k, i]
                    stored += h[k] * density
                    drive[e] += weight * (density - work)
                    if len(elastic):
                        for i in range(6):
                            elastic[e, i] += weight * elastic_strain[k, i]
                            stress[e, i] += weight * phase_stress[k, i]
                            for j in range(6 if len(covariance) else 0):
                                covariance[e, i, j] += (
                                    weight * elastic_strain[k, i] * elastic_strain[k, j]
                                )
                energy += weight * share[cell] * stored
                energies[reference] += part * stored
                for t in range(others if len(torque) else 0):
                    e = begin + (t + 1 + reference) % count
                    for i in range(s):
                        excess[i] = phase_stress[t + 1, i] - mean_stress[i]
                    if turn == 0:
                        penalty = spring[t] * h[0]
                        resistance = normal_stiffness(
                            sizes, t, h[t + 1], hooke, b, jump, excess, dyad, penalty, workspace
                        )
                        resistance = blend[reference] * (1 - faded[t]) * max(resistance, 0.0)
                        torque_slope[e] += resistance
                        torque_slope[dominant] += resistance
                    # How this laminate's part changes with fade_θ.
                    gain = portion * ((rank[t] == averaged) - (rank[t] == averaged + 1))
                    for axis in range(d):
                        value = 0.0
                        for i in range(s):
                            for p in range(c):
                                value += excess[i] * dyad[i, p, axis] * jump[t, p]
                        value *= part * h[t + 1] * (rank[t] > averaged)
                        value += 2 * gain * stored * faded_slope[t] * normal[t, axis]
                        torque[e, axis] += blend[reference] * value
                        torque[dominant, axis] -= blend[reference] * value
        if smooth and after:
            add_reference_drive(fraction, count, blend, blend_slope, energies, drive, begin)
        for e in range(begin, begin + count * (len(covariance) > 0)):
            for i in range(6):
                for j in range(6):
                    covariance[e, i, j] -= elastic[e, i] * elastic[e, j]
    return energy, mixed


@inlined
def _eliminate(s: int, c: int, jumps: int, system: Floats, right: Floats, own: Floats) -> None:
    """Gauss-Jordan, without pivoting: but for its rows' scales the matrix is definite."""
    rows = np.uint64(jumps * c)
    for p in range(rows):
        scale = 1.0 / system[p, p]
        for j in range(s + 1):
            right[p, j] = own[j] = scale * right[p, j]
        for i in range(rows):
            if i != p:
                factor = system[i, p]
                for j in range(s + 1):
                    right[i, j] -= factor * own[j]
        for q in range(p + np.uint64(1), rows):
            system[p, q] = value = scale * system[p, q]
            for i in range(rows):
                system[i, q] -= system[i, p] * (i != p) * value
