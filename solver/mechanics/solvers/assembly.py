"""The nodal forces and the strains of a block of elements, without a matrix."""

from math import prod
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import Size, algebra, unrolled
from pfpipe.solver.mechanics.solvers.elements import Elements
from pfpipe.solver.parallel.threads import spread

_NO_STRAIN = np.empty((0, 1))


class Assembly(NamedTuple):
    """An axis with as many `nodes` as `cells` wraps. A vector is the nodes' components, then the
    mean strain. `firsts` is where each row of cells along the last axis starts in values by cell.
    """

    elements: Elements
    cells: tuple[int, ...]
    nodes: tuple[int, ...]
    firsts: np.ndarray

    def forces(self, tangent: Floats, affine: float, source: Floats, force: Floats) -> None:
        """Write the nodal forces and the mean stress. `affine` is 1 with the misfit, 0 without."""
        parts = self._run(tangent, affine, source, force, _NO_STRAIN)
        force[len(self.nodes) * prod(self.nodes) :] = sum(stress for stress, _ in parts)

    def strains(self, tangent: Floats, source: Floats, strain: Floats) -> float:
        """Write the strains (cells, s), and return the hourglass modes' energy."""
        return sum(energy for _, energy in self._run(tangent, 1.0, source, source, strain))

    def _run(
        self, tangent: Floats, affine: float, source: Floats, force: Floats, strain: Floats
    ) -> list[tuple[Floats, float]]:
        d, count = len(self.nodes), prod(self.nodes)
        return spread(
            _forces,
            count,
            unrolled(tangent.shape[1]),
            tuple(map(int, self.cells)),
            tuple(map(int, self.nodes)),
            self.firsts,
            self.elements,
            tangent,
            affine,
            source[: d * count].reshape(d, -1),
            source[d * count :],
            force[: d * count].reshape(d, -1),
            strain,
        )


@algebra
def _forces(
    first: int,
    stop: int,
    strains: Size,
    cells: tuple[int, ...],
    nodes: tuple[int, ...],
    firsts: np.ndarray,
    elements: Elements,
    tangent: Floats,
    affine: float,
    displacement: Floats,
    mean_strain: Floats,
    force: Floats,
    strain: Floats,
) -> tuple[Floats, float]:
    """Fill `force` (components, nodes), or `strain` (cells, s) unless that is empty.

    `affine` is 1 to include the misfit stress and 0 to leave it out. Returns the mean stress
    with the forces, and the hourglass energy with the strains. A call owns the planes of nodes
    that begin in [first, stop), and handles one row of cells at a time as a matrix product.
    """
    d, s = len(cells), len(strains)
    operator, transposed, _, frames, share = elements
    length, rows = cells[-1], cells[1] if d == 3 else 1
    plane = displacement.shape[1] // nodes[0]
    low, high = -(-first // plane), -(-stop // plane)
    unknowns = d * 2**d
    corners, modes = np.empty((unknowns, length)), np.empty((s + unknowns, length))
    stress, turned = np.empty((s, length)), np.empty((s, length))
    bases = np.empty(2**d, dtype=np.int64)
    mean_stress, hourglass = np.zeros(s), 0.0
    wants_strain = len(strain) > 0
    if not wants_strain:
        for component in range(d):
            owned = force[component, low * plane : high * plane]
            for node in range(len(owned)):
                owned[node] = 0.0

    below = low if wants_strain or (low == 0 and nodes[0] > cells[0]) else low - 1
    for layer in range(below, min(high, cells[0])):
        i = layer % cells[0]
        ring = min(i, len(operator) - 1)
        for j in range(rows):
            cell = firsts[i * rows + j]
            for corner in range(2**d):
                bases[corner] = (i + (corner >> (d - 1))) % nodes[0] * plane
                if d == 3:
                    bases[corner] += (j + (corner >> 1 & 1)) % nodes[1] * nodes[-1]
                for component in range(d):
                    line = displacement[component, bases[corner] :]
                    source, target = line[corner & 1 :], corners[corner * d + component]
                    for k in range(length - 1):
                        target[k] = source[k]
                    target[length - 1] = line[(length - 1 + (corner & 1)) % nodes[-1]]
            np.dot(operator[ring], corners, modes)
            local = modes
            if len(frames):
                _turn(strains, frames, False, modes, turned)
                local = turned

            if wants_strain:
                for k in range(length):
                    for p in range(s):
                        strain[cell + k, p] = local[p, k] + mean_strain[p]
                hourglass += 0.5 * np.dot(corners.ravel(), modes[s:].ravel())
                continue
            for k in range(length):
                for p in range(s):
                    value = affine * tangent[cell + k, p, s]
                    for q in range(s):
                        value += tangent[cell + k, p, q] * (local[q, k] + mean_strain[q])
                    stress[p, k] = share[cell] * value
                    if layer >= low:
                        mean_stress[p] += stress[p, k]
            local = stress
            if len(frames):
                _turn(strains, frames, True, stress, turned)
                local = turned
            np.dot(transposed[ring], local, corners)

            for corner in range(2**d):
                if not low <= layer + (corner >> (d - 1)) < high:
                    continue
                for component in range(d):
                    unknown = corner * d + component
                    line = force[component, bases[corner] :]
                    target, source, extra = line[corner & 1 :], corners[unknown], modes[s + unknown]
                    for k in range(length - 1):
                        target[k] += source[k] + extra[k]
                    line[(length - 1 + (corner & 1)) % nodes[-1]] += source[-1] + extra[-1]
    return mean_stress, hourglass


@algebra
def _turn(strains: Size, frames: Floats, back: bool, source: Floats, target: Floats) -> None:
    for k in range(len(frames)):
        for p in range(len(strains)):
            value = 0.0
            for q in range(len(strains)):
                value += (frames[k, q, p] if back else frames[k, p, q]) * source[q, k]
            target[p, k] = value
