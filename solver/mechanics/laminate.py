"""The partial rank-one scheme, and Voigt-Taylor, called as `homogenise` describes.

With R the dominant phase, each other phase has the strain ε^θ = ε^R + sym(a^θ ⊗ n^θ), with n^θ
along grad(φ_θ − φ_R). The mean Σ h ε^θ is the cell's strain, and the jump vectors a minimise
Σ h W(ε^θ). Voigt-Taylor is a = 0.
"""

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import algebra
from pfpipe.solver.mechanics.homogenise import LEAST_SQUARE, Cells, Outputs, Sizes, squares
from pfpipe.solver.mechanics.materials import Properties
from pfpipe.solver.mechanics.scratch import scratch

# Where the gradient vanishes n means nothing, so a penalty on h² h_R² |a|² / |l grad φ|² fades the
# jump out, at about 0.2% of an equilibrium profile's gradient.
_FADE = 2e-4
# ∂W/∂(grad φ) grows as 1/|grad φ|, as between particles that touch. It is tapered to zero below
# this |l grad(φ_θ − φ_R)| / (φ_θ φ_R), which is 8 all through an equilibrium profile.
_GENTLE = 5.0
# At a junction, phases within this share of the dominant one take turns as R, so that nothing
# jumps when one overtakes another.
_NEAR_TIE = 0.5


@algebra
def laminate(
    first: int,
    stop: int,
    sizes: Sizes,
    cells: Cells,
    properties: Properties,
    tangent: Floats,
    strain: Floats,
    outputs: Outputs,
    fixed: tuple[int, ...],
    least: int,
    jumps: bool,
    dyad: Floats,
    modulus: float,
) -> tuple[float, float]:
    """Rank-one if `jumps`, else Voigt-Taylor, in the cells that have `least` entries or more.

    If `fixed` is not empty, only in those that have `len(fixed)`, for which the loops unroll.
    Within a cell R is phase 0, and phase t + 1 has the jump t.
    """
    s, c, d = len(sizes[0]), len(sizes[1]), len(sizes[2])
    start, phi, gradient, share, most = cells
    stiffness, stiffness_row, eigenstrain, eigenstrain_row = properties
    drive, elastic, stress, torque = outputs
    after, n = len(strain) > 0, len(fixed) or most
    h, fade = scratch((n,)), scratch((n,))
    # Each phase's stress as a function of (strain, 1), and their mean.
    law, mean = scratch((n, s, s + 1)), scratch((s, s + 1))
    # With B a = sym(a ⊗ n): B, C B, and the traction mismatch Bᵀ(σ^θ − σ) where a = 0.
    b, cb = scratch((n, s, c)), scratch((n, s, c))
    mismatch, system = scratch((n, c, s + 1)), scratch((n * c, n * c + s + 1))
    jump, shift = scratch((n, c)), scratch((n, s))
    own, own_stress, mean_stress = (
        scratch((n, 6)),
        scratch((n, 6)),
        scratch((s,)),
    )
    energy = mixed = 0.0

    for cell in range(first, stop):
        begin, count = start[cell], start[cell + 1] - start[cell]
        if not least <= count <= n:
            continue
        count = len(fixed) or count
        others, rows = count - 1, (count - 1) * c
        total, largest = squares(phi, begin, count)
        mixed += share[cell] * (largest < 0.99 * total)
        threshold = (_NEAR_TIE if jumps and count > 2 else 1 - 1e-9) * largest
        turns = 0.0
        for k in range(count):
            turns += max(phi[begin + k] ** 2 + LEAST_SQUARE - threshold, 0.0)
        if not after:
            for i in range(s):
                for j in range(s + 1):
                    tangent[cell, i, j] = 0.0

        for reference in range(count):
            lead = phi[begin + reference] ** 2 + LEAST_SQUARE - threshold
            if lead <= 0:
                continue
            weight, dominant = lead / turns, begin + reference
            for k in range(count):
                h[k] = (phi[begin + (k + reference) % count] ** 2 + LEAST_SQUARE) / total
            if jumps or not after:
                for k in range(count):
                    e = begin + (k + reference) % count
                    row, other = stiffness_row[e], eigenstrain_row[e]
                    for i in range(s):
                        prestress = 0.0
                        for j in range(6):
                            prestress -= stiffness[row, i, j] * eigenstrain[other, j]
                        for j in range(s + 1):
                            law[k, i, j] = stiffness[row, i, j] if j < s else prestress
                            mean[i, j] = h[k] * law[k, i, j] + (mean[i, j] if k else 0.0)

            if jumps:
                for t in range(others):
                    e = begin + (t + 1 + reference) % count
                    fade[t] = modulus * (_FADE * h[t + 1] * h[0] + 1e-30) * (d > 1)
                    for i in range(s):
                        for p in range(c):
                            value = 0.0
                            for axis in range(d):
                                normal = (
                                    gradient[e, axis] - gradient[dominant, axis] if d > 1 else 1
                                )
                                value += dyad[i, p, axis] * normal
                            b[t, i, p] = value
                    for p in range(c):
                        for j in range(s + 1):
                            value = 0.0
                            for i in range(s):
                                value += b[t, i, p] * (law[t + 1, i, j] - mean[i, j])
                            mismatch[t, p, j] = value
                            system[t * c + p, rows + j] = -value
                        for j in range(s):
                            value = 0.0
                            for i in range(s):
                                value += law[t + 1, j, i] * b[t, i, p]
                            cb[t, j, p] = value
                # Each phase's equation is divided by its h, which keeps it regular as h vanishes.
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
                        system[t * c + p, t * c + p] += fade[t] * h[0]
                # Gauss-Jordan needs no pivoting: but for that division the matrix is definite.
                for p in range(rows):
                    scale = 1.0 / system[p, p]
                    for j in range(rows + s + 1):
                        system[p, j] *= scale
                    for i in range(rows):
                        factor = system[i, p] * (i != p)
                        for j in range(rows + s + 1):
                            system[i, j] -= factor * system[p, j]

            if not after:
                for i in range(s):
                    for j in range(s + 1):
                        value = mean[i, j]
                        if jumps:
                            for t in range(others):
                                for p in range(c):
                                    response = system[t * c + p, rows + j]
                                    value += h[t + 1] * mismatch[t, p, i] * response
                        tangent[cell, i, j] += weight * value
                continue

            for k in range(count):
                for i in range(s):
                    shift[k, i] = 0.0
            if jumps:
                for t in range(others):
                    penalty = 0.0
                    for p in range(c):
                        jump[t, p] = system[t * c + p, rows + s]
                        for j in range(s):
                            jump[t, p] += system[t * c + p, rows + j] * strain[cell, j]
                        penalty += weight * fade[t] * jump[t, p] ** 2
                    energy += 0.5 * share[cell] * h[t + 1] * h[0] * penalty
                    drive[begin + (t + 1 + reference) % count] += h[0] * penalty
                    drive[dominant] += h[t + 1] * penalty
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
                    own[k, i] = -eigenstrain[other, i]
                for i in range(s):
                    own[k, i] += strain[cell, i] + shift[k, i]
                for i in range(6):
                    value = 0.0
                    for j in range(6):
                        value += stiffness[row, i, j] * own[k, j]
                    own_stress[k, i] = value
                for i in range(s):
                    mean_stress[i] = h[k] * own_stress[k, i] + (mean_stress[i] if k else 0.0)
            for k in range(count):
                e = begin + (k + reference) % count
                density = work = 0.0
                for i in range(6):
                    density += 0.5 * own[k, i] * own_stress[k, i]
                for i in range(s):
                    work += mean_stress[i] * shift[k, i]
                energy += weight * share[cell] * h[k] * density
                drive[e] += weight * (density - work)
                if len(elastic):
                    for i in range(6):
                        elastic[e, i] += weight * own[k, i]
                        stress[e, i] += weight * own_stress[k, i]
                if d > 1 and k > 0 and len(torque):
                    steepness = 0.0
                    for axis in range(d):
                        steepness += (gradient[e, axis] - gradient[dominant, axis]) ** 2
                    gentle = (_GENTLE * phi[e] * phi[dominant]) ** 2 + LEAST_SQUARE
                    scale = weight * h[k] * min(steepness / gentle, 1.0)
                    for axis in range(d):
                        value = 0.0
                        for i in range(s):
                            for p in range(c):
                                excess = own_stress[k, i] - mean_stress[i]
                                value += excess * dyad[i, p, axis] * jump[k - 1, p]
                        torque[e, axis] += scale * value
                        torque[dominant, axis] -= scale * value
    return energy, mixed
