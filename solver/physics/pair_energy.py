"""The energy that a pair of grains has beyond the multi-well's σ₀. With ψ = φ/|φ|, so h = ψ²:

    f = Σ_{a<b} (σ_ab − σ₀) [l/4 |ψ_a ∇ψ_b − ψ_b ∇ψ_a|² + 4/l h_a h_b] + Σ_{a<b<c} T_abc h_a h_b h_c

The bracket has the multi-well's own flat profile, and there integrates to one. So every pair has
its σ and the same width, whatever the ratio of energies. T = 16/l (σ_max − the mean of the other
two) keeps a third grain out of an interface: it can wet one only by advancing from a junction.

Between grains that a third one wets, all the fields could fall to zero together, where ψ turns at
no cost. A floor under Σφ² prevents that, so the film keeps a thickness.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.jit import inlined, kernel
from pfpipe.solver.linear.matrix import Symmetric, offsets
from pfpipe.solver.mesh.field_layout import ABSENT, FieldLayout
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.physics.interface_energy import InterfaceParameters
from pfpipe.solver.physics.profile_holding import NOTHING_HELD, TRIPLE_BARRIER, Holding, pair_number

# Across a face ψ_a ∇ψ_b − ψ_b ∇ψ_a is the sine D of the angle that ψ turns by. Its square is taken
# as D² + D⁴/2, which makes a flat interface's energy exact to second order in any direction.
QUARTIC = 0.5
# The floor is K m (1 − Σφ²/N)³ below N, the least Σφ² of any junction at rest. With this K it gives
# way by a tenth under the largest force that an interface can bear.
FLOOR, FLOOR_STIFFNESS = 0.4, 10.0


class FieldEnergy(NamedTuple):
    """An energy of the fields: its mean (J/m³) and, by entry, δF/δφ and the second derivatives.

    Those are weighted by the cells' volumes, and so are symmetric.
    """

    mean: float
    force: Floats
    hessian: Symmetric


def pair_energy(
    grid: Grid,
    wells: InterfaceParameters,
    layout: FieldLayout,
    phase: Ints,
    phi: Floats,
    pull: Floats | None = None,
    held: Holding = NOTHING_HELD,
) -> FieldEnergy | None:
    """None if no pair here costs more than σ₀, or is held.

    `pull` (entries,) adds −Σ pull ψ to the density, and `held` the energy of `profile_holding`.
    """
    if wells.energy.max() == wells.least_energy and not len(held.energy):
        return None
    cells, entries = len(grid.volume), len(phi)
    active, lengths = np.zeros(cells, np.bool_), np.zeros(entries, np.int32)
    psi, norm = np.empty(entries), np.empty(cells)
    if len(held.energy):
        active |= held.energy > 0
    spread(_directions, cells, wells, layout.start, phase, phi, active, psi, norm)
    if not active.any():
        return None
    most = max(spread(_row_lengths, cells, grid.neighbour, layout.start, active, lengths))
    rows = offsets(lengths)
    hessian = Symmetric(rows, np.empty(rows[-1], np.uint32), np.empty(rows[-1]), np.zeros(entries))
    force, pull = np.zeros(entries), np.zeros(entries) if pull is None else pull
    fields = (phase, psi, norm, pull, held)
    parts = spread(_derivatives, cells, grid, wells, layout, fields, active, most, force, hessian)
    return FieldEnergy(sum(parts), force, hessian)


@register_jitable
def triple_energy(energy: Floats, p: int, q: int, r: int, barred: Any) -> Any:
    """T l/4 for three grains of these phases, J/m², where `barred` is `Holding.third`.

    A film that wets an interface is real, and is not barred.
    """
    highest = max(energy[p, q], energy[p, r], energy[q, r])
    others = energy[p, q] + energy[p, r] + energy[q, r] - highest
    return 4 * (highest - others / 2) + TRIPLE_BARRIER * barred * (highest < others)


@kernel
def _directions(
    first: int,
    stop: int,
    wells: InterfaceParameters,
    start: Ints,
    phase: Ints,
    phi: Floats,
    active: Flags,
    psi: Floats,
    norm: Floats,
) -> None:
    """ψ and |φ| in the cells that hold a costly pair, or that reach the floor."""
    energy = wells.energy
    for c in range(first, stop):
        squares = phi[start[c]] ** 2
        for b in range(start[c] + 1, start[c + 1]):
            squares += phi[b] * phi[b]
            for a in range(start[c], b):
                active[c] |= energy[phase[a], phase[b]] > wells.least_energy
        # With or without the pair: else the floor would come and go with the end of a tail.
        active[c] |= squares < FLOOR and start[c + 1] - start[c] > 1
        if active[c]:
            norm[c] = np.sqrt(squares)
            for e in range(start[c], start[c + 1]):
                psi[e] = phi[e] / norm[c]


@kernel
def _row_lengths(
    first: int, stop: int, neighbour: Ints, start: Ints, active: Flags, lengths: Ints
) -> int:
    """Returns the most entries in one of the cells or their neighbours."""
    most = 0
    for c in range(first, stop):
        if active[c]:
            earlier = 0
            for d in neighbour[c]:
                most = max(most, start[c + 1] - start[c], start[d + 1] - start[d])
                earlier += (start[d + 1] - start[d]) * (d < c and active[d])
            for e in range(start[c], start[c + 1]):
                lengths[e] = earlier + e - start[c]
    return most


@kernel
def _derivatives(
    first: int,
    stop: int,
    grid: Grid,
    wells: InterfaceParameters,
    layout: FieldLayout,
    fields: tuple[Ints, Floats, Floats, Floats, Holding],
    active: Flags,
    most: int,
    force: Floats,
    hessian: Symmetric,
) -> float:
    """Takes the derivatives by ψ, and turns them into those by φ. Returns the energy."""
    neighbour, volume, area, distance, share, _ = grid
    start, _, _, across = layout
    phase, psi, norm, pull, (holding, first_pair, tail, lean, holds, third) = fields
    rows, column, value, diagonal = hessian
    own_energy, least, reach = wells.energy, wells.least_energy, 2 / wells.steepness  # l/4
    slope, own, crossed = np.empty(most), np.empty((most, most)), np.empty((most, most))
    total = 0.0
    for c in range(first, stop):
        if not active[c]:
            continue
        begin, count = start[c], start[c + 1] - start[c]
        for a in range(count):
            slope[a] = -volume[c] * pull[begin + a]
            for b in range(count):
                own[a, b] = 0.0
        held, barred = (holding[c], third[c]) if len(holding) else (0.0, 0.0)
        energy = _triples(wells, phase, psi, barred, begin, count, volume[c] / reach, slope, own)
        for b in range(count):
            for a in range(b):
                sigma = own_energy[phase[begin + a], phase[begin + b]] - least
                if held:
                    sigma += held * tail[np.int64(first_pair[c]) + pair_number(a, b)]
                energy += _overlap(psi, begin, a, b, sigma * volume[c] / reach, slope, own)

        for side in range(neighbour.shape[1]):
            d = neighbour[c, side]
            if d == c:
                continue
            face, axis = (c if side & 1 else d), side >> 1
            lever, theirs = reach * area[face, axis] / distance[face, axis], start[d + 1] - start[d]
            for a in range(count):
                for b in range(theirs):
                    crossed[a, b] = 0.0
            firm = lever * min(held, holding[d]) if held else 0.0
            for b in range(count):
                for a in range(b):
                    weight = lever * (own_energy[phase[begin + a], phase[begin + b]] - least)
                    far_a, far_b = across[begin + a, side], across[begin + b, side]
                    if ABSENT in (far_a, far_b):  # the edge of a band, where D is about ψ_a ψ_b
                        energy += _overlap(psi, begin, a, b, weight, slope, own)
                        continue
                    pair = (a, b, far_a - start[d], far_b - start[d])
                    ends = (psi[begin + a], psi[begin + b], psi[far_a], psi[far_b])
                    if weight:
                        energy += _turning(pair, ends, 1.0, weight, QUARTIC, slope, own, crossed)
                    if firm:
                        if side & 1:
                            number = np.int64(first_pair[c]) + pair_number(a, b)
                        else:
                            number = np.int64(first_pair[d]) + pair_number(pair[2], pair[3])
                        root = lean[number, axis] if side & 1 else 1 / lean[number, axis]
                        weight = firm * holds[number, axis]
                        energy += _turning(pair, ends, root, weight, 0.0, slope, own, crossed)
            if d < c and active[d]:
                _project(crossed, psi, begin, count, start[d], theirs)
                skipped = 0  # the columns ascend
                for other in neighbour[c]:
                    skipped += (start[other + 1] - start[other]) * (other < d and active[other])
                for a in range(count):
                    for b in range(theirs):
                        k = np.int64(rows[begin + a]) + skipped + b
                        column[k], value[k] = start[d] + b, crossed[a, b] / (norm[c] * norm[d])
        lack, floor = max(1 - norm[c] ** 2 / FLOOR, 0.0), FLOOR_STIFFNESS * wells.barrier
        lift = 6 * floor * lack**2 / FLOOR
        total += energy * (share[c] > 0) + share[c] * floor * lack**3

        radial = 0.0
        for a in range(count):
            radial += slope[a] * psi[begin + a]
        _project(own, psi, begin, count, begin, count)
        for a in range(count):
            e = begin + a
            slope[a] -= radial * psi[e]
            force[e] = slope[a] / (norm[c] * volume[c]) - lift * norm[c] * psi[e]
            for b in range(a + 1):
                turned = slope[a] * psi[begin + b] + slope[b] * psi[e]
                turned += radial * ((a == b) - psi[e] * psi[begin + b])
                second = (own[a, b] - turned) / norm[c] ** 2
                firmer = 24 * floor * lack * (norm[c] / FLOOR) ** 2 * psi[e] * psi[begin + b]
                second += volume[c] * (firmer - lift * (a == b))
                if a == b:
                    diagonal[e] = second
                else:
                    k = np.int64(rows[e + 1]) - a + b
                    column[k], value[k] = begin + b, second
    return total


@inlined
def _turning(
    pair: tuple[int, int, int, int],
    ends: tuple[float, float, float, float],
    lean: float,
    weight: float,
    quartic: float,
    slope: Floats,
    second: Floats,
    crossed: Floats,
) -> float:
    """Half of a face's weight × (D² + quartic D⁴), with D = ψ_a ψ_b'/lean − ψ_b ψ_a' lean.

    `pair` numbers a and b in this cell and the next, and `ends` has their ψ. The derivatives of the
    whole by this cell's ψ go to `slope` and `second`, and by both cells' to `crossed`.
    """
    a, b, far_a, far_b = pair
    near_a, near_b = ends[0] / lean, ends[1] * lean
    beyond_a, beyond_b = ends[2] * lean, ends[3] / lean
    sine = near_a * ends[3] - near_b * ends[2]
    rise = weight * sine * (2 + 4 * quartic * sine**2)
    bend = weight * (2 + 12 * quartic * sine**2)
    slope[a] += rise * beyond_b
    slope[b] -= rise * beyond_a
    second[a, a] += bend * beyond_b**2
    second[b, b] += bend * beyond_a**2
    second[a, b] -= bend * beyond_a * beyond_b
    second[b, a] -= bend * beyond_a * beyond_b
    crossed[a, far_a] -= bend * beyond_b * near_b
    crossed[b, far_b] -= bend * beyond_a * near_a
    crossed[a, far_b] += bend * beyond_b * near_a + rise / lean
    crossed[b, far_a] += bend * beyond_a * near_b - rise * lean
    return weight * sine**2 * (1 + quartic * sine**2) / 2


@inlined
def _overlap(
    psi: Floats, begin: int, a: int, b: int, weight: float, slope: Floats, second: Floats
) -> float:
    """weight × h_a h_b. Its derivatives by ψ are added to `slope` and `second`."""
    one, other = psi[begin + a], psi[begin + b]
    slope[a] += 2 * weight * one * other**2
    slope[b] += 2 * weight * other * one**2
    second[a, a] += 2 * weight * other**2
    second[b, b] += 2 * weight * one**2
    second[a, b] += 4 * weight * one * other
    second[b, a] += 4 * weight * one * other
    return weight * (one * other) ** 2


@kernel
def _triples(
    wells: InterfaceParameters,
    phase: Ints,
    psi: Floats,
    barred: float,
    begin: int,
    count: int,
    scale: float,
    slope: Floats,
    second: Floats,
) -> float:
    """Σ T h_a h_b h_c, where `scale` is 4/l times the volume; likewise with its derivatives."""
    energy, total = wells.energy, 0.0
    for k in range(count):
        for j in range(k):
            for i in range(j):
                p, q, r = phase[begin + i], phase[begin + j], phase[begin + k]
                weight = scale * triple_energy(energy, p, q, r, barred)
                total += weight * (psi[begin + i] * psi[begin + j] * psi[begin + k]) ** 2
                for a, b, c in ((i, j, k), (j, k, i), (k, i, j)):
                    one, other, third = psi[begin + a], psi[begin + b], psi[begin + c]
                    slope[a] += 2 * weight * one * (other * third) ** 2
                    second[a, a] += 2 * weight * (other * third) ** 2
                    second[a, b] += 4 * weight * one * other * third**2
                    second[b, a] += 4 * weight * one * other * third**2
    return total


@kernel
def _project(block: Floats, psi: Floats, row: int, rows: int, column: int, columns: int) -> None:
    """(1 − ψψᵀ) block (1 − ψψᵀ) in place, with the ψ of the rows' and of the columns' cell."""
    for b in range(columns):
        along = 0.0
        for a in range(rows):
            along += psi[row + a] * block[a, b]
        for a in range(rows):
            block[a, b] -= along * psi[row + a]
    for a in range(rows):
        along = 0.0
        for b in range(columns):
            along += psi[column + b] * block[a, b]
        for b in range(columns):
            block[a, b] -= along * psi[column + b]
