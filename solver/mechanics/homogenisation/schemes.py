"""How the phases in one cell share its strain: Hooke's law alone, and Khachaturyan's scheme.

    W = ½ (ε − ε*):C:(ε − ε*),    C = Σ h_θ C_θ,    ε* = Σ h_θ ε*_θ

With one phase that is the elastic part of the paper's (38). `rank_one` has the other schemes.

Stress is affine in strain, so a scheme is run twice. Before equilibrium is solved `strain` is
empty, and it fills `tangent` (cells, s, s + 1), such that stress = tangent @ (strain, 1) in the s
free strains. Afterwards it adds to those `GrainOutputs` that are not empty. Every kernel returns
its cells' energy, and the share of the volume that lies in interfaces.
"""

from typing import NamedTuple

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.jit import Size, algebra, inlined
from pfpipe.solver.mechanics.materials import ElasticProperties
from pfpipe.solver.scratch import scratch, shaped

# Their lengths are s, the components of a, and the dimension: numba compiles them in as constants.
Sizes = tuple[Size, Size, Size]

# Keeps h defined where every φ is zero.
SQUARE_FLOOR = 1e-100
# A cell whose largest h is less counts as interface, where the tolerance is concerned.
BULK_FRACTION = 0.99


class CellFields(NamedTuple):
    """The microstructure: at `most` entries to a cell, each cell with its `share` of the volume."""

    start: Ints
    phi: Floats
    gradient: Floats
    share: Floats
    most: int


class GrainOutputs(NamedTuple):
    """For each entry: W − σ:(ε^θ − ε), and its own elastic strain and stress.

    `torque` is ∂W/∂`gradient`, and `torque_slope` the trace of its derivative where positive.
    Where a cell blends laminates, `elastic` is their mean and `covariance` (6, 6) their covariance.
    """

    drive: Floats
    elastic: Floats
    stress: Floats
    torque: Floats
    torque_slope: Floats
    covariance: Floats


@inlined
def squares(phi: Floats, begin: int, count: int) -> tuple[float, float]:
    """The sum and the largest of a cell's φ²."""
    total = largest = 0.0
    for k in range(count):
        total += phi[begin + k] ** 2 + SQUARE_FLOOR
        largest = max(largest, phi[begin + k] ** 2 + SQUARE_FLOOR)
    return total, largest


@algebra
def bulk(
    first: int,
    stop: int,
    sizes: Sizes,
    cells: CellFields,
    properties: ElasticProperties,
    tangent: Floats,
    strain: Floats,
    outputs: GrainOutputs,
) -> tuple[float, float]:
    """Hooke's law, in the cells that have one entry."""
    s = len(sizes[0])
    start, _, _, share, _ = cells
    _, stiffness_row, _, eigenstrain_row = properties
    stiffness, eigenstrain = shaped(properties[0], (6, 6)), shaped(properties[2], (6,))
    (drive, elastic, stress), tangent = outputs[:3], shaped(tangent, (s, s + 1))
    elastic_strain, energy = scratch((6,)), 0.0
    for cell in range(first, stop):
        e = start[cell]
        if start[cell + 1] > e + 1:
            continue
        row, density = stiffness_row[e], 0.0
        for i in range(6):
            elastic_strain[i] = -eigenstrain[eigenstrain_row[e], i]
            if i < s and len(strain):
                elastic_strain[i] += strain[cell, i]
        for i in range(6):
            value = 0.0
            for j in range(6):
                value += stiffness[row, i, j] * elastic_strain[j]
            density += 0.5 * elastic_strain[i] * value
            if len(elastic):
                elastic[e, i], stress[e, i] = elastic_strain[i], value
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
    cells: CellFields,
    properties: ElasticProperties,
    tangent: Floats,
    strain: Floats,
    outputs: GrainOutputs,
) -> tuple[float, float]:
    """Mixes stiffness and eigenstrain: every phase has the cell's elastic strain and stress."""
    s = len(sizes[0])
    start, phi, _, share, _ = cells
    stiffness, stiffness_row, eigenstrain, eigenstrain_row = properties
    drive, elastic, stress = outputs[:3]
    mean, elastic_strain, mean_stress = scratch((6, 6)), scratch((6,)), scratch((6,))
    energy = mixed = 0.0
    for cell in range(first, stop):
        begin, count = start[cell], start[cell + 1] - start[cell]
        if count == 1:
            continue
        total, largest = squares(phi, begin, count)
        mixed += share[cell] * (largest < BULK_FRACTION * total)
        for i in range(6):
            elastic_strain[i] = strain[cell, i] if i < s and len(strain) else 0.0
            for j in range(6):
                mean[i, j] = 0.0
        for e in range(begin, begin + count):
            h = (phi[e] ** 2 + SQUARE_FLOOR) / total
            for i in range(6):
                elastic_strain[i] -= h * eigenstrain[eigenstrain_row[e], i]
                for j in range(6):
                    mean[i, j] += h * stiffness[stiffness_row[e], i, j]
        for i in range(6):
            mean_stress[i] = 0.0
            for j in range(6):
                mean_stress[i] += mean[i, j] * elastic_strain[j]
            energy += 0.5 * share[cell] * elastic_strain[i] * mean_stress[i]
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
                    value += (
                        0.5
                        * elastic_strain[i]
                        * stiffness[stiffness_row[e], i, j]
                        * elastic_strain[j]
                    )
                if len(elastic):
                    elastic[e, i], stress[e, i] = elastic_strain[i], mean_stress[i]
            drive[e] = value
    return energy, mixed
