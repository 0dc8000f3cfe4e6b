"""`rank_one`'s laminate in closed form, for the many cells that hold two grains and one normal.

    (Bᵀ K B + spring) a = −Bᵀ (σ₁ − σ₀),    K = h₀ C₁ + h₁ C₀,    B a = sym(a ⊗ v)

The two stresses are those at the cell's own strain. A displacement has as many components as the
space has axes. `schemes` says how the kernel is called.
"""

from typing import Any

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import algebra, inlined
from pfpipe.solver.mechanics.homogenisation.junctions import fade
from pfpipe.solver.mechanics.homogenisation.schemes import (
    BULK_FRACTION,
    SQUARE_FLOOR,
    CellFields,
    GrainOutputs,
    Sizes,
)
from pfpipe.solver.mechanics.materials import ElasticProperties
from pfpipe.solver.scratch import scratch, shaped

# Keeps a finite where v vanishes. It halves the jump at about 0.2% of an equilibrium profile's
# gradient, and takes a few millionths from it elsewhere.
JUMP_PENALTY = 2e-4
# Keeps the system regular for a phase that has neither an h nor a gradient.
LEAST_PENALTY = 1e-30


@inlined
def is_plain_pair(d: int, gradient: Floats, begin: int, count: int, fades: bool) -> bool:
    """Whether a cell is one of `pair`'s. A normal that fades needs several laminates."""
    if count != 2 or d == 1:
        return False
    square = 0.0
    for axis in range(d if fades else 0):
        square += (gradient[begin + 1, axis] - gradient[begin, axis]) ** 2
    return not (fades and fade(square)[0] > 0)


@algebra
def pair(
    first: int,
    stop: int,
    sizes: Sizes,
    cells: CellFields,
    properties: ElasticProperties,
    tangent: Floats,
    strain: Floats,
    outputs: GrainOutputs,
    jumps: bool,
    modulus: float,
    fades: bool,
) -> tuple[float, float]:
    """Rank-one if `jumps`, else Voigt-Taylor, which is v = 0."""
    s, d = len(sizes[0]), len(sizes[2])
    start, phi, gradient, share, _ = cells
    _, stiffness_row, _, eigenstrain_row = properties
    stiffness, eigenstrain = shaped(properties[0], (6, 6)), shaped(properties[2], (6,))
    drive, elastic, stress, torque, torque_slope, _ = outputs
    tangent, after = shaped(tangent, (s, s + 1)), len(strain) > 0
    crossed = scratch((s, s))  # K
    own_strain, own_stress, gap = scratch((2, 6)), scratch((2, 6)), scratch((s, s + 1))
    normal, jump, mismatch = scratch((d,)), scratch((d,)), scratch((d, s + 1))
    kb, acoustic, inverse = scratch((s, d)), scratch((d, d)), scratch((d, d))
    response, coupling, shift = scratch((d, s + 1)), scratch((d, d)), scratch((s,))
    energy = mixed = 0.0
    for cell in range(first, stop):
        e = start[cell]
        if not is_plain_pair(d, gradient, e, start[cell + 1] - e, fades):
            continue
        h0, h1 = phi[e] ** 2 + SQUARE_FLOOR, phi[e + 1] ** 2 + SQUARE_FLOOR
        h0, h1 = h0 / (h0 + h1), h1 / (h0 + h1)
        mixed += share[cell] * (max(h0, h1) < BULK_FRACTION)
        rows = np.uint64(stiffness_row[e]), np.uint64(stiffness_row[e + 1])
        for k in range(2):
            for i in range(6):
                own_strain[k, i] = -eigenstrain[np.uint64(eigenstrain_row[e + k]), i]
            for i in range(s if after else 0):
                own_strain[k, i] += strain[cell, i]
        _stresses(stiffness, rows, own_strain, own_stress)
        for i in range(s):
            gap[i, s] = own_stress[1, i] - own_stress[0, i]
            for j in range(s):
                crossed[i, j] = h0 * stiffness[rows[1], i, j] + h1 * stiffness[rows[0], i, j]
        for axis in range(d):
            normal[axis] = gradient[e + 1, axis] - gradient[e, axis] if jumps else 0.0
        spring = modulus * (JUMP_PENALTY * h0 * h1 + LEAST_PENALTY)
        for i in range(s):
            for p in range(d):
                kb[i, p] = _traction(d, crossed, i, normal, p)
        for p in range(d):
            for q in range(d):
                acoustic[p, q] = _traction(d, kb, q, normal, p) + spring * (p == q)
        _invert(d, acoustic, inverse)

        if not after:
            for i in range(s):
                for j in range(s):
                    gap[i, j] = stiffness[rows[1], i, j] - stiffness[rows[0], i, j]
            for p in range(d):
                for j in range(s + 1):
                    mismatch[p, j] = _traction(d, gap, j, normal, p)
            for p in range(d):
                for j in range(s + 1):
                    value = 0.0
                    for q in range(d):
                        value += inverse[p, q] * mismatch[q, j]
                    response[p, j] = h0 * h1 * value
            for i in range(s):
                for j in range(s + 1):
                    value = h1 * gap[i, j] + (
                        stiffness[rows[0], i, j] if j < s else own_stress[0, i]
                    )
                    for p in range(d):
                        value -= mismatch[p, i] * response[p, j]
                    tangent[cell, i, j] = value
            continue

        penalty = work = 0.0
        for p in range(d):
            jump[p] = 0.0
            for q in range(d):
                jump[p] -= inverse[p, q] * _traction(d, gap, s, normal, q)
            penalty += spring * jump[p] ** 2
        for i in range(s):
            shift[i] = 0.0
        for p in range(d):
            for axis in range(d):
                shift[_row(d, p, axis)] += _weight(p, axis) * jump[p] * normal[axis]
        for i in range(s):
            own_strain[0, i] -= h1 * shift[i]
            own_strain[1, i] += h0 * shift[i]
        _stresses(stiffness, rows, own_strain, own_stress)
        for i in range(s):
            gap[i, s] = own_stress[1, i] - own_stress[0, i]
            work += (own_stress[0, i] + h1 * gap[i, s]) * shift[i]
        w0 = w1 = 0.0
        for i in range(6):
            w0 += 0.5 * own_strain[0, i] * own_stress[0, i]
            w1 += 0.5 * own_strain[1, i] * own_stress[1, i]
        drive[e], drive[e + 1] = w0 + h1 * (penalty + work), w1 + h0 * (penalty - work)
        energy += share[cell] * (h0 * w0 + h1 * w1 + 0.5 * h0 * h1 * penalty)
        if len(elastic):
            for k in range(2):
                for i in range(6):
                    elastic[e + k, i], stress[e + k, i] = own_strain[k, i], own_stress[k, i]
        if not len(torque):
            continue

        # As `normal_stiffness`, over h₀ h₁. J is alike in a and v, so they only swap places.
        for i in range(s):
            for p in range(d):
                kb[i, p] = _traction(d, crossed, i, jump, p)
        trace = 0.0
        for axis in range(d):
            torque[e + 1, axis] = value = h0 * h1 * _traction(d, gap, s, jump, axis)
            torque[e, axis] = -value
            trace += _traction(d, kb, axis, jump, axis)
            for p in range(d):
                coupling[p, axis] = _traction(d, kb, axis, normal, p)
                coupling[p, axis] += _weight(p, axis) * gap[_row(d, p, axis), s]
        for axis in range(d):
            for p in range(d):
                for q in range(d):
                    trace -= coupling[p, axis] * inverse[p, q] * coupling[q, axis]
        torque_slope[e] = torque_slope[e + 1] = max(h0 * h1 * trace, 0.0)
    return energy, mixed


@inlined
def _row(d: int, p: int, axis: int) -> int:
    """The one strain that a gradient of the component p along an axis makes."""
    return p if p == axis else 3 * d - 3 - p - axis


@inlined
def _weight(p: int, axis: int) -> float:
    """And how much of it, in Mandel's form."""
    return 1.0 if p == axis else 0.7071067811865476


@inlined
def _traction(d: int, stresses: Floats, column: int, normal: Floats, p: int) -> float:
    total = 0.0
    for axis in range(d):
        total += stresses[_row(d, p, axis), column] * (_weight(p, axis) * normal[axis])
    return total


@inlined
def _stresses(stiffness: Floats, rows: tuple[Any, Any], strain: Floats, stress: Floats) -> None:
    for i in range(6):
        one = other = 0.0
        for j in range(6):
            one += stiffness[rows[0], i, j] * strain[0, j]
            other += stiffness[rows[1], i, j] * strain[1, j]
        stress[0, i], stress[1, i] = one, other


@inlined
def _invert(d: int, a: Floats, inverse: Floats) -> None:
    """A symmetric matrix of two or three rows, by its cofactors."""
    for p in range(d):
        for q in range(d):
            if d == 2:
                inverse[p, q] = a[1 - p, 1 - q] * (1 if p == q else -1)
            else:
                i, j, k, n = (p + 1) % 3, (p + 2) % 3, (q + 1) % 3, (q + 2) % 3
                inverse[p, q] = a[i, k] * a[j, n] - a[i, n] * a[j, k]
    determinant = 0.0
    for p in range(d):
        determinant += a[0, p] * inverse[0, p]
    for p in range(d):
        for q in range(d):
            inverse[p, q] /= determinant
