"""How the phases in one cell share its strain.

Stress is affine in strain, so a scheme is run twice. Before equilibrium is solved `strain` is
empty, and it fills `tangent` (cells, s, s + 1), such that stress = tangent @ (strain, 1) in the s
free strains. Afterwards it adds to those `Outputs` that are not empty. Every kernel returns its
cells' energy, and the share of the volume that lies in interfaces.
"""

from typing import NamedTuple

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.jit import algebra, inlined
from pfpipe.solver.mechanics.homogenisation.scratch import scratch
from pfpipe.solver.mechanics.materials import Properties

# Their lengths are s, the components of a, and the dimension: numba compiles them in as constants.
Sizes = tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...]]

# Keeps h defined where every φ is zero.
LEAST_SQUARE = 1e-100


class Cells(NamedTuple):
    """The microstructure: at `most` entries to a cell, each cell with its `share` of the volume."""

    start: Ints
    phi: Floats
    gradient: Floats
    share: Floats
    most: int


class Outputs(NamedTuple):
    """For each entry: W − σ:(ε^θ − ε), and its own elastic strain and stress.

    `torque` is ∂W/∂`gradient`, and `bending` the trace of the second derivative where positive.
    Where a cell blends laminates, `elastic` is their mean and `scatter` (6, 6) their covariance.
    """

    drive: Floats
    elastic: Floats
    stress: Floats
    torque: Floats
    bending: Floats
    scatter: Floats


@inlined
def squares(phi: Floats, begin: int, count: int) -> tuple[float, float]:
    """The sum and the largest of a cell's φ²."""
    total = largest = 0.0
    for k in range(count):
        total += phi[begin + k] ** 2 + LEAST_SQUARE
        largest = max(largest, phi[begin + k] ** 2 + LEAST_SQUARE)
    return total, largest


@algebra
def bulk(
    first: int,
    stop: int,
    sizes: Sizes,
    cells: Cells,
    properties: Properties,
    tangent: Floats,
    strain: Floats,
    outputs: Outputs,
) -> tuple[float, float]:
    """Hooke's law, in the cells that have one entry."""
    s = len(sizes[0])
    start, _, _, share, _ = cells
    stiffness, stiffness_row, eigenstrain, eigenstrain_row = properties
    drive, elastic, stress = outputs[:3]
    own, energy = scratch((6,)), 0.0
    for cell in range(first, stop):
        e = start[cell]
        if start[cell + 1] > e + 1:
            continue
        row, density = stiffness_row[e], 0.0
        for i in range(6):
            own[i] = -eigenstrain[eigenstrain_row[e], i]
            if i < s and len(strain):
                own[i] += strain[cell, i]
        for i in range(6):
            value = 0.0
            for j in range(6):
                value += stiffness[row, i, j] * own[j]
            density += 0.5 * own[i] * value
            if len(elastic):
                elastic[e, i], stress[e, i] = own[i], value
            if i < s and len(strain) == 0:
                for j in range(s + 1):
                    tangent[cell, i, j] = stiffness[row, i, j] if j < s else value
        if len(strain):
            drive[e] = density
            energy += share[cell] * density
    return energy, 0.0


@algebra
def khachaturyan(
    first: int,
    stop: int,
    sizes: Sizes,
    cells: Cells,
    properties: Properties,
    tangent: Floats,
    strain: Floats,
    outputs: Outputs,
) -> tuple[float, float]:
    """Mixes stiffness and eigenstrain: every phase has the cell's elastic strain and stress."""
    s = len(sizes[0])
    start, phi, _, share, _ = cells
    stiffness, stiffness_row, eigenstrain, eigenstrain_row = properties
    drive, elastic, stress = outputs[:3]
    mean, own, mean_stress = scratch((6, 6)), scratch((6,)), scratch((6,))
    energy = mixed = 0.0
    for cell in range(first, stop):
        begin, count = start[cell], start[cell + 1] - start[cell]
        if count == 1:
            continue
        total, largest = squares(phi, begin, count)
        mixed += share[cell] * (largest < 0.99 * total)
        for i in range(6):
            own[i] = strain[cell, i] if i < s and len(strain) else 0.0
            for j in range(6):
                mean[i, j] = 0.0
        for e in range(begin, begin + count):
            h = (phi[e] ** 2 + LEAST_SQUARE) / total
            for i in range(6):
                own[i] -= h * eigenstrain[eigenstrain_row[e], i]
                for j in range(6):
                    mean[i, j] += h * stiffness[stiffness_row[e], i, j]
        for i in range(6):
            mean_stress[i] = 0.0
            for j in range(6):
                mean_stress[i] += mean[i, j] * own[j]
            energy += 0.5 * share[cell] * own[i] * mean_stress[i]
        if len(strain) == 0:
            for i in range(s):
                for j in range(s + 1):
                    tangent[cell, i, j] = mean[i, j] if j < s else mean_stress[i]
            continue
        for e in range(begin, begin + count):
            value = 0.0
            for i in range(6):
                value -= mean_stress[i] * eigenstrain[eigenstrain_row[e], i]
                for j in range(6):
                    value += 0.5 * own[i] * stiffness[stiffness_row[e], i, j] * own[j]
                if len(elastic):
                    elastic[e, i], stress[e, i] = own[i], mean_stress[i]
            drive[e] = value
    return energy, mixed
