"""Kernels for the step's residual and the lower triangle of its Jacobian.

A field's row is its equation times the cell's volume, and a potential's row is its equation times
−volume/V_m. So scaled, the Jacobian is symmetric.
"""

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.engines.equations import Guess, LocalProperties, Step
from pfpipe.solver.jit import Size, inlined, kernel
from pfpipe.solver.linear.matrix import Indices, Symmetric
from pfpipe.solver.mesh.field_layout import ABSENT, FieldLayout
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.physics.diffusion import Faces
from pfpipe.solver.physics.interface_energy import InterfaceParameters
from pfpipe.solver.physics.multiwell import (
    EMPTY_WELL,
    fraction,
    mixture_curvature,
    mixture_slope,
    well,
    well_curvature,
    well_slope,
)
from pfpipe.solver.scratch import scratch, shaped


@kernel
def transport(
    first: int,
    stop: int,
    sizes: tuple[Size, Size],
    grid: Grid,
    step: Step,
    guess: Guess,
    conserved: Floats,
    cross: Floats,
) -> None:
    """X from the fluxes, and for each phase V_m × cross_θ."""
    m, sides, h, h_past = len(sizes[0]), len(sizes[1]), guess.h, step.h_past
    neighbour, volume = shaped(grid.neighbour, (sides,)), grid.volume
    conductance, carried, mixed = _faces(step.faces, sides, h.shape[1], m)
    mu, change, warming = shaped(step.mu, (m,)), shaped(guess.change, (m,)), step.faces.warming
    x_past, supply, uptake = step.x_past, step.supply, step.uptake
    rise, outflow = scratch((m,)), scratch((m,))
    for c in range(np.uint64(first), np.uint64(stop)):
        for i in range(m):
            outflow[i] = 0.0
        for side in range(sides):
            d, axis = np.uint64(neighbour[c, side]), side >> 1
            if d == c:
                continue
            low, high = (c, d) if side & 1 else (d, c)
            for j in range(m):
                predicted = mu[high, j] - mu[low, j]
                if len(warming):
                    predicted -= warming[low, axis, j]
                rise[j] = predicted + (change[high, j] - change[low, j])
            for i in range(m):
                flux = 0.0
                for j in range(m):
                    flux -= step.length * conductance[low, axis, i, j] * rise[j]
                if mixed[low, axis]:
                    for p in range(h.shape[1]):
                        gained = (h[low, p] - h_past[low, p]) + (h[high, p] - h_past[high, p])
                        flux += carried[low, axis, p, i] * gained / 2
                        cross[c, p] += carried[low, axis, p, i] * rise[i] / (2 * volume[c])
                outflow[i] += flux if side & 1 else -flux
        for i in range(m):
            source = supply[c, i]
            for j in range(m):
                source -= uptake[c, i, j] * change[c, j]
            conserved[c, i] = x_past[c, i] + (step.length * source - outflow[i] / volume[c])


@kernel
def describe(
    first: int,
    stop: int,
    neighbour: Ints,
    mixed: Flags,
    layout: FieldLayout,
    m: int,
    phi: Floats,
    grains: int,
    unknowns: tuple[Indices, Ints],
    lengths: Ints,
    mode: Floats,
) -> None:
    """Each unknown's kind, the length of its row, and its part in the shift of an interface."""
    start, _, grain, across = layout
    base, kind = unknowns
    for c in range(first, stop):
        row, fields = np.int64(base[c]), np.int64(base[c + 1] - base[c]) - m
        for n in range(fields):
            own = abs(phi[start[c] + n])
            kind[row + n], lengths[row + n] = grain[start[c] + n], n
            mode[row + n] = own * max(1 - own, 0.0) + 1e-3
        shared = 0
        for side in range(neighbour.shape[1]):
            d = neighbour[c, side]
            if d >= c:
                continue
            theirs = np.int64(base[d + 1] - base[d]) - m
            crossed = mixed[c if side & 1 else d, side >> 1]
            shared += m + theirs * crossed
            for n in range(fields):
                lengths[row + n] += m * crossed + (
                    theirs > 0 and across[start[c] + n, side] != ABSENT
                )
        for i in range(m):
            kind[row + fields + i], mode[row + fields + i] = grains + i, 1.0
            lengths[row + fields + i] = shared + fields + i


@kernel
def fill(
    first: int,
    stop: int,
    sizes: tuple[Size, Size],
    grid: Grid,
    wells: InterfaceParameters,
    molar_volume: float,
    step: Step,
    guess: Guess,
    local: LocalProperties,
    conserved: Floats,
    cross: Floats,
    base: Indices,
    matrix: Symmetric,
    residual: Floats,
) -> None:
    """The rows of some cells."""
    m, sides, density = len(sizes[0]), len(sizes[1]), 1 / molar_volume
    neighbour, volume = shaped(grid.neighbour, (sides,)), grid.volume
    area, distance = shaped(grid.area, (sides // 2,)), shaped(grid.distance, (sides // 2,))
    start, across = step.layout.start, shaped(step.layout.across, (sides,))
    conductance, carried, mixed = _faces(step.faces, sides, guess.h.shape[1], m)
    phase, phi_past, friction = step.phase, step.phi_past, step.friction
    phi, h, _ = guess
    x, chi, uptake = shaped(local.x, (m,)), shaped(local.chi, (m, m)), shaped(step.uptake, (m, m))
    omega, force, bending = local.omega, local.force, shaped(local.stiffness, (sides // 2,))
    rows, column, value, diagonal = matrix
    earlier = np.empty(sides, np.int64)  # the sides that lead to lower rows, in their order
    lever, stiffness = scratch((sides,)), scratch((m,))
    shared, their_mean = scratch((sides, m)), scratch((sides, m))  # Σ h carried, on either side
    for c in range(first, stop):
        begin, end, row = start[c], start[c + 1], np.int64(base[c])
        fields = end - begin if end - begin > 1 else 0
        count = 0
        for side in range(sides):
            if neighbour[c, side] < c:
                place = count
                while place > 0 and neighbour[c, earlier[place - 1]] > neighbour[c, side]:
                    earlier[place] = earlier[place - 1]
                    place -= 1
                earlier[place] = side
                count += 1
        norm = mean = 0.0
        for e in range(begin, end):
            norm += phi[e] * phi[e]
        if fields:
            for e in range(begin, end):
                mean += fraction(phi[e], norm) * (omega[e] + cross[c, phase[e]] * density)
            for side in range(sides):
                face = c if side & 1 else neighbour[c, side]
                lever[side] = wells.gradient * area[face, side >> 1] / distance[face, side >> 1]
        for side in range(sides):
            for i in range(m):
                shared[side, i] = their_mean[side, i] = 0.0
        for p in range(h.shape[1]):
            for side in range(sides):
                d = np.uint64(neighbour[c, side])
                face = np.uint64(c) if side & 1 else d
                for i in range(m):
                    shared[side, i] += h[c, p] * carried[face, side >> 1, p, i]
                    their_mean[side, i] += h[d, p] * carried[face, side >> 1, p, i]

        for e in range(begin, begin + fields):
            k, own = np.int64(rows[row]), phi[e]
            for n in range(count):
                side = earlier[n]
                d, axis = neighbour[c, side], side >> 1
                if across[e, side] != ABSENT and start[d + 1] - start[d] > 1:
                    column[k] = base[d] + across[e, side] - start[d]
                    firmer = _firmer(bending, wells.gradient, e, across[e, side], axis)
                    firmer += 6 * wells.quartic * (own - phi[across[e, side]]) ** 2
                    value[k] = -lever[side] * firmer
                    k += 1
                face, sign = (c, 0.5) if side & 1 else (d, -0.5)
                if mixed[face, axis]:
                    for i in range(m):
                        excess = carried[face, axis, phase[e], i] - shared[side, i]
                        column[k] = np.int64(base[d + 1]) - m + i
                        value[k] = sign * density * mixture_slope(own, excess, norm)
                        k += 1
            excess = omega[e] + cross[c, phase[e]] * density - mean
            curvature = 0.0
            for b in range(begin, e + 1):
                other = omega[b] + cross[c, phase[b]] * density - mean
                curvature = wells.barrier * well_curvature(own, phi[b], norm, b == e)
                curvature += mixture_curvature(own, phi[b], excess, other, norm, b == e)
                if b < e:
                    column[k], value[k] = row - (e - b), volume[c] * curvature
                    k += 1
            total = friction[c] * (own - phi_past[e]) + wells.barrier * well_slope(own, norm)
            total = volume[c] * (total + mixture_slope(own, excess, norm) + force[e])
            curvature = volume[c] * (friction[c] + curvature)
            for side in range(sides):
                if across[e, side] != e:
                    beyond = 0.0 if across[e, side] == ABSENT else phi[across[e, side]]
                    steep = 2 * wells.quartic * (own - beyond) ** 2
                    total += lever[side] * (own - beyond) * (1 + steep)
                    firmer = _firmer(bending, wells.gradient, e, across[e, side], side >> 1)
                    curvature += lever[side] * (firmer + 3 * steep)
            residual[row], diagonal[row] = total, curvature
            row += 1

        for i in range(m):
            k = np.int64(rows[row])
            for n in range(count):
                side = earlier[n]
                d, axis = neighbour[c, side], side >> 1
                face, sign = (c, 0.5) if side & 1 else (d, -0.5)
                if mixed[face, axis] and start[d + 1] - start[d] > 1:
                    their_norm = 0.0
                    for b in range(start[d], start[d + 1]):
                        their_norm += phi[b] * phi[b]
                    for b in range(start[d], start[d + 1]):
                        excess = carried[face, axis, phase[b], i] - their_mean[side, i]
                        column[k] = base[d] + b - start[d]
                        value[k] = -sign * density * mixture_slope(phi[b], excess, their_norm)
                        k += 1
                theirs = np.int64(base[d + 1]) - m
                for j in range(m):
                    at = np.uint64(k + j)  # unsigned, and so not tested for a wrap
                    column[at] = theirs + j
                    value[at] = density * step.length * conductance[face, axis, i, j]
                k += m
            mean = 0.0
            for j in range(m):  # half are not needed, but loops of a known length are quicker
                stiffness[j] = volume[c] * step.length * uptake[c, i, j]
            for e in range(begin, end):
                share = fraction(phi[e], norm)
                mean += share * x[e, i]
                for j in range(m):
                    stiffness[j] += volume[c] * share * chi[e, i, j]
            for n in range(fields):
                e = begin + n
                column[k + n] = base[c] + n
                value[k + n] = -density * volume[c] * mixture_slope(phi[e], x[e, i] - mean, norm)
            for side in range(sides):
                d, axis = neighbour[c, side], side >> 1
                if d == c:
                    continue
                face, sign = (c, 0.5) if side & 1 else (d, -0.5)
                for j in range(m):
                    stiffness[j] += step.length * conductance[face, axis, i, j]
                if mixed[face, axis]:
                    for n in range(fields):
                        excess = carried[face, axis, phase[begin + n], i] - shared[side, i]
                        value[k + n] -= sign * density * mixture_slope(phi[begin + n], excess, norm)
            k += fields
            for j in range(i):
                at = np.uint64(k + j)
                column[at], value[at] = row - (i - j), -density * stiffness[j]
            diagonal[row] = -density * stiffness[i]
            residual[row] = density * volume[c] * (conserved[c, i] - mean)
            row += 1


@inlined
def _faces(faces: Faces, sides: int, phases: int, m: int) -> tuple[Floats, Floats, Flags]:
    axes = sides // 2
    conductance = shaped(faces.conductance, (axes, m, m))
    return conductance, shaped(faces.carried, (axes, phases, m)), shaped(faces.mixed, (axes,))


@inlined
def _firmer(stiffness: Floats, kappa: float, e: int, other: int, axis: int) -> float:
    """The gradient coefficient between two entries, with their further `stiffness`, over κ."""
    if len(stiffness) == 0:
        return 1.0
    beyond = 0.0 if other == ABSENT else stiffness[other, axis]
    return 1 + (stiffness[e, axis] + beyond) / (2 * kappa)


@kernel
def split(
    first: int, stop: int, start: Ints, base: Indices, vector: Floats, phi: Floats, mu: Floats
) -> None:
    """Hand a vector of unknowns out to the entries and the cells."""
    m = mu.shape[1]
    for c in range(first, stop):
        fields = np.int64(base[c + 1] - base[c]) - m
        for n in range(fields):
            phi[start[c] + n] = vector[base[c] + n]
        for i in range(m):
            mu[c, i] = vector[base[c] + fields + i]


@kernel
def interface_energy(
    first: int, stop: int, grid: Grid, wells: InterfaceParameters, layout: FieldLayout, phi: Floats
) -> float:
    """Some cells' part in the mean of m g + ½ κ Σ|grad φ|²."""
    neighbour, volume, area, distance, share, _ = grid
    start, across = layout.start, layout.across
    total = 0.0
    for c in range(first, stop):
        if share[c] == 0:
            continue
        g, squares, norm = EMPTY_WELL, 0.0, 0.0
        for e in range(start[c], start[c + 1]):
            norm += phi[e] * phi[e]
        for e in range(start[c], start[c + 1]):
            g += well(phi[e], norm)
            for side in range(neighbour.shape[1]):
                face, axis = (c if side % 2 else neighbour[c, side]), side // 2
                other = across[e, side]
                # A face is met from both of its cells, unless the field is absent from one.
                jump = (phi[e] if other == ABSENT else phi[e] - phi[other]) ** 2
                jump *= (1 + wells.quartic * jump) / (1 if other == ABSENT else 2)
                squares += jump * area[face, axis] / distance[face, axis]
        total += wells.barrier * g * volume[c] + wells.gradient * squares / 2
    return total
