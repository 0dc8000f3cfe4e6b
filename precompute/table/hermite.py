"""Tensor-product quintic Hermite interpolation of the grand potential.

A node carries the 3^m derivatives of Ω of order up to two along each of the m axes. The
interpolant has continuous second derivatives and gives back each node's Ω, X and χ.

The kernels take `starts`, a tuple with the position of each axis in `knots`; its length makes m a
constant for the compiler. `between` is None for data at one temperature. Or else it holds the
tabulated temperatures and each state's own, and the data have the rows of each isotherm in turn.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pfpipe.precompute.jit import fusing_kernel, strict_inlined, strict_kernel
from pfpipe.precompute.table.format import Array, Indices

_LOG_ZERO = -700.0  # stands for the logarithm of a zero L; its exponential is still a normal float


def split_onsager(onsager: Array) -> Array:
    """Logarithms on the diagonal and correlations off it.

    Any weighted mean of these gives a positive semi-definite matrix back, and follows the
    exponential tails exactly.
    """
    k = np.arange(onsager.shape[-1])
    diagonal = np.maximum(onsager[..., k, k], np.exp(_LOG_ZERO))
    root = np.sqrt(diagonal)
    parts = onsager / root[..., :, None] / root[..., None, :]
    parts[..., k, k] = np.log(diagonal)
    return parts


@strict_inlined
def _cell(knots: Array, low: int, high: int, value: float, hint: int) -> int:
    """The interval of knots[low : high + 1] that holds the value, or the nearest one."""
    if knots[hint] <= value < knots[hint + 1]:
        return hint
    while high - low > 1:
        middle = (low + high) >> 1
        if value >= knots[middle]:
            low = middle
        else:
            high = middle
    return low


@strict_inlined
def _cubic_weights(known: Array, kelvin: float, weights: Array) -> int:
    """Lagrange's, for the up to four isotherms round a temperature. Returns the first of them."""
    first = max(0, min(_cell(known, 0, len(known) - 1, kelvin, 0) - 1, len(known) - 4))
    for n in range(len(weights)):
        above = below = 1.0
        for other in range(len(weights)):
            if other != n:
                above *= kelvin - known[first + other]
                below *= known[first + n] - known[first + other]
        weights[n] = above / below
    return first


@strict_inlined
def _hot_share(known: Array, kelvin: float) -> tuple[int, float]:
    """The isotherm below a temperature, and the weight of the next one, linear in 1/T."""
    cold = _cell(known, 0, len(known) - 1, kelvin, 0)
    return cold, (kelvin - known[cold]) * known[cold + 1] / (
        (known[cold + 1] - known[cold]) * kelvin
    )


@strict_inlined
def _basis(t: float, h: float, w: Array, row: int) -> None:
    """w[row + d, j]: d-th derivative of the weight of (f, f', f'') at the left, then right."""
    r = 1.0 / h
    s = 1.0 - t
    ts = t * s
    w[row, 3] = t * t * t * (10.0 + t * (6.0 * t - 15.0))
    w[row, 0] = 1.0 - w[row, 3]
    w[row, 1] = h * ts * s * s * (1.0 + 3.0 * t)
    w[row, 4] = -h * ts * t * t * (1.0 + 3.0 * s)
    w[row, 2] = 0.5 * h * h * ts * ts * s
    w[row, 5] = 0.5 * h * h * ts * ts * t
    w[row + 1, 3] = 30.0 * ts * ts * r
    w[row + 1, 0] = -w[row + 1, 3]
    w[row + 1, 1] = s * s * (1.0 + t * (2.0 - 15.0 * t))
    w[row + 1, 4] = t * t * (1.0 + s * (2.0 - 15.0 * s))
    w[row + 1, 2] = h * ts * s * (1.0 - 2.5 * t)
    w[row + 1, 5] = -h * ts * t * (1.0 - 2.5 * s)
    w[row + 2, 3] = 60.0 * ts * (s - t) * r * r
    w[row + 2, 0] = -w[row + 2, 3]
    w[row + 2, 1] = ts * (60.0 * t - 36.0) * r
    w[row + 2, 4] = -ts * (60.0 * s - 36.0) * r
    w[row + 2, 2] = s * (1.0 + t * (10.0 * t - 8.0))
    w[row + 2, 5] = t * (1.0 + s * (10.0 * s - 8.0))


@strict_kernel
def _tail_basis(distance: float, length: float, w: Array, row: int) -> None:
    """The weights at a signed distance outside the grid, where f'' decays over `length`."""
    for d in range(3):
        for j in range(6):
            w[row + d, j] = 0.0
    j = 3 if distance > 0.0 else 0
    sign = 1.0 if distance > 0.0 else -1.0
    z = abs(distance) / length
    decay = np.expm1(-z)
    w[row, j] = 1.0
    w[row, j + 1] = distance
    w[row, j + 2] = length * length * (decay + z)
    w[row + 1, j + 1] = 1.0
    w[row + 1, j + 2] = -sign * length * decay
    w[row + 2, j + 2] = np.exp(-z)


@strict_kernel
def _clip_eigenvalues(chi: Array, i: int, a: Array, v: Array) -> None:
    """Replace chi[i] by the nearest positive semi-definite matrix (Jacobi rotations)."""
    m = a.shape[0]
    for p in range(m):
        for q in range(m):
            a[p, q] = chi[i, p, q]
            v[p, q] = 1.0 if p == q else 0.0
    for _ in range(1 if m == 2 else 6):
        for p in range(m):
            for q in range(p):
                if a[p, q] == 0.0:
                    continue
                ratio = (a[q, q] - a[p, p]) / (2.0 * a[p, q])
                t = np.copysign(1.0, ratio) / (abs(ratio) + np.sqrt(1.0 + ratio * ratio))
                c = 1.0 / np.sqrt(1.0 + t * t)
                s = t * c
                for k in range(m):
                    a[k, p], a[k, q] = c * a[k, p] - s * a[k, q], s * a[k, p] + c * a[k, q]
                    v[k, p], v[k, q] = c * v[k, p] - s * v[k, q], s * v[k, p] + c * v[k, q]
                for k in range(m):
                    a[p, k], a[q, k] = c * a[p, k] - s * a[q, k], s * a[p, k] + c * a[q, k]
    for p in range(m):
        for q in range(m):
            total = 0.0
            for k in range(m):
                total += max(a[k, k], 0.0) * (v[p, k] * v[q, k])
            chi[i, p, q] = total


def contraction_plan(shape: Sequence[int]) -> tuple[Indices, Indices, Indices]:
    """How `evaluate` reduces a cell's 6^m numbers to the derivatives of order up to two.

    Returns each number's offset from the cell's first; the steps (source, target, count, row of
    weights), each a run of six-term sums in one work array; and where Ω, its gradient and its
    Hessian end up in that array.
    """
    m = len(shape)
    digits = np.indices((6,) * m).reshape(m, -1)
    offsets = np.ravel_multi_index(tuple(digits // 3), shape) * 3**m
    offsets += np.ravel_multi_index(tuple(digits % 3), (3,) * m)
    steps, end = [], 6**m
    terms: dict[tuple[int, ...], int] = {(): 0}
    for axis in range(m):
        count, parents, terms = 6 ** (m - 1 - axis), terms, {}
        for along, source in parents.items():
            for order in range(3 - len(along)):
                steps.append((source, end, count, 3 * axis + order))
                terms[along + (axis,) * order] = end
                end += count
    wanted = [(), *((k,) for k in range(m))]
    wanted += [(min(k, j), max(k, j)) for k in range(m) for j in range(m)]
    results = np.array([terms[along] for along in wanted])
    return offsets.astype(np.int64), np.array(steps, np.int64), results.astype(np.int64)


@fusing_kernel
def evaluate(
    starts: tuple[int, ...],
    shape: Indices,
    knots: Array,
    offsets: Indices,
    steps: Indices,
    results: Indices,
    data: Array,
    tails: Array,
    between: tuple[Array, Array] | None,
    phase: NDArray[np.int32],
    mu: Array,
    omega: Array,
    x: Array,
    chi: Array,
) -> int:
    """Fill omega, x and chi from data[phase, node * 3^m]. Returns a bad phase's row, or -1."""
    m = len(starts)
    w = np.empty((3 * m, 6))
    work = np.empty(steps[-1, 1] + 1)
    a, v = np.empty((m, m)), np.empty((m, m))
    cells = np.empty(m, np.int64)
    for k in range(m):
        cells[k] = starts[k]
    phases, kelvin, coldest = data.shape[0], np.nan, 0
    gathered = np.int32(-1), -1
    if between is not None:
        phases //= len(between[0])
        weights = np.empty(min(len(between[0]), 4))
    for i in range(len(phase)):
        p = phase[i]
        if p < 0 or p >= phases:
            return i
        if between is not None and between[1][i] != kelvin:
            kelvin = between[1][i]
            coldest = _cubic_weights(between[0], kelvin, weights)
        node = 0
        for k in range(m):
            value = mu[i, k]
            c = _cell(knots, starts[k], starts[k] + shape[k] - 1, value, cells[k])
            cells[k] = c
            node = node * shape[k] + c - starts[k]
            left, right = knots[c], knots[c + 1]
            if value < left or value > right:
                end = 1 if value > right else 0
                length = tails[p, k, end]
                if between is not None:
                    cold, share = _hot_share(between[0], kelvin)
                    length = (1 - share) * tails[cold * phases + p, k, end]
                    length += share * tails[(cold + 1) * phases + p, k, end]
                _tail_basis(value - (right if end else left), length, w, 3 * k)
            else:
                _basis((value - left) / (right - left), right - left, w, 3 * k)
        first = node * 3**m
        base = data[p, first]  # taken out, so that the derivatives do not carry its rounding
        if between is not None:
            base = 0.0
            for j in range(6**m):
                work[j] = 0.0
            for n in range(len(weights)):
                own = (coldest + n) * phases + p
                level = data[own, first]
                base += weights[n] * level
                for j in range(6**m):
                    offset = offsets[j]
                    value = data[own, np.uint64(first + offset)]
                    work[j] += weights[n] * (value - (level if offset % 3**m == 0 else 0.0))
        elif m > 1 and (p, first) != gathered:  # neighbours often share a cell of the grid
            gathered = p, first
            for j in range(6**m):
                offset = offsets[j]
                value = data[p, np.uint64(first + offset)]
                work[j] = value - (base if offset % 3**m == 0 else 0.0)
        if m == 1:
            f0, f1, f2 = 0.0, 0.0, 0.0
            for j in range(1, 6):
                if between is None:
                    value = data[p, first + j] - (base if j == 3 else 0.0)
                else:
                    value = work[j]
                f0 += w[0, j] * value
                f1 += w[1, j] * value
                f2 += w[2, j] * value
            omega[i], x[i, 0], chi[i, 0, 0] = base + f0, -f1, 0.0 if f2 > 0.0 else -f2
            continue
        for step in range(len(steps)):
            source, target = np.uint64(steps[step, 0]), np.uint64(steps[step, 1])
            count, row = np.uint64(steps[step, 2]), np.uint64(steps[step, 3])
            for n in range(count):
                total = 0.0
                for j in range(6):
                    total += w[row, j] * work[source + np.uint64(j) * count + np.uint64(n)]
                work[target + np.uint64(n)] = total
        omega[i] = base + work[results[0]]
        for k in range(m):
            x[i, k] = -work[results[1 + k]]
            for j in range(m):
                chi[i, k, j] = a[k, j] = -work[results[1 + m + k * m + j]]
        for k in range(m):  # elimination shows whether every eigenvalue is positive
            if a[k, k] <= 0.0:
                _clip_eigenvalues(chi, i, a, v)
                break
            for j in range(k + 1, m):
                for q in range(k + 1, m):
                    a[j, q] -= a[j, k] * a[k, q] / a[k, k]
    return -1


@strict_kernel
def evaluate_onsager(
    starts: tuple[int, ...],
    shape: Indices,
    knots: Array,
    parts: Array,
    between: tuple[Array, Array] | None,
    phase: NDArray[np.int32],
    mu: Array,
    onsager: Array,
) -> int:
    """Multilinear in `split_onsager`'s parts[phase, node]; constant outside the grid."""
    m = len(starts)
    t, root = np.empty(m), np.empty(m)
    cells = np.empty(m, np.int64)
    for k in range(m):
        cells[k] = starts[k]
    phases = parts.shape[0] if between is None else parts.shape[0] // len(between[0])
    for i in range(len(phase)):
        p, share = np.int64(phase[i]), 0.0
        if p < 0 or p >= phases:
            return i
        if between is not None:
            cold, share = _hot_share(between[0], between[1][i])
            p += cold * phases
        for k in range(m):
            c = _cell(knots, starts[k], starts[k] + shape[k] - 1, mu[i, k], cells[k])
            cells[k] = c
            t[k] = min(max((mu[i, k] - knots[c]) / (knots[c + 1] - knots[c]), 0.0), 1.0)
            for j in range(m):
                onsager[i, k, j] = 0.0
        for corner in range(1 << m):
            node, weight = 0, 1.0
            for k in range(m):
                upper = (corner >> k) & 1
                node = node * shape[k] + cells[k] - starts[k] + upper
                weight *= t[k] if upper else 1.0 - t[k]
            for k in range(m):
                for j in range(k + 1):
                    value = parts[p, node, k, j]
                    if between is not None:
                        value += share * (parts[p + phases, node, k, j] - value)
                    onsager[i, k, j] += weight * value
        for k in range(m):
            root[k] = 0.0 if onsager[i, k, k] < _LOG_ZERO + 1.0 else np.exp(0.5 * onsager[i, k, k])
            onsager[i, k, k] = root[k] * root[k]
            for j in range(k):
                onsager[i, k, j] *= root[k] * root[j]
                onsager[i, j, k] = onsager[i, k, j]
    return -1
