"""The nodal forces and the strains of a block of elements, without a matrix."""

from math import prod
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import Size, algebra, inlined, unrolled
from pfpipe.solver.mechanics.solvers.elements import Elements
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.scratch import scratch, shaped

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
    that begin in [first, stop), and handles one row of cells at a time.
    """
    d, s = len(cells), len(strains)
    operator, filled, _, frames, share = elements
    tangent, strain = shaped(tangent, (s, s + 1)), shaped(strain, (s,))
    length, rows = cells[-1], cells[1] if d == 3 else 1
    plane = displacement.shape[1] // nodes[0]
    low, high = -(-first // plane), -(-stop // plane)
    whole = (length + 7) // 8 * 8  # which vector instructions divide
    modes, answer = np.zeros((d * 2**d, whole)), np.zeros((d * 2**d, whole))
    local = np.zeros((s, whole))
    bases, own = np.empty(2 ** (d - 1), np.uint64), scratch((s,))
    mean_stress, hourglass = np.zeros(s), 0.0
    wants_strain, one = len(strain) > 0, np.uint64(1)
    last, beyond = np.uint64(length - 1), np.uint64(length % nodes[-1])
    if not wants_strain:
        for component in range(d):
            for node in range(np.uint64(low * plane), np.uint64(high * plane)):
                force[component, node] = 0.0

    below = low if wants_strain or (low == 0 and nodes[0] > cells[0]) else low - 1
    for layer in range(below, min(high, cells[0])):
        i = layer % cells[0]
        ring = min(i, len(operator) - 1)
        for j in range(rows):
            cell = np.uint64(firsts[i * rows + j])
            for edge in range(2 ** (d - 1)):  # the lines of nodes along this row
                base = (i + (edge >> (d - 2))) % nodes[0] * plane
                bases[edge] = base + ((j + (edge & 1)) % nodes[1] * nodes[-1] if d == 3 else 0)
                at = bases[edge]
                for component in range(d):
                    even, odd = 2 * edge * d + component, (2 * edge + 1) * d + component
                    for k in range(last):
                        near = displacement[component, at + k]
                        far = displacement[component, at + k + one]
                        modes[even, k], modes[odd, k] = near + far, near - far
                    near = displacement[component, at + last]
                    far = displacement[component, at + beyond]
                    modes[even, last], modes[odd, last] = near + far, near - far
            _across_edges(d, modes)
            _clear(local)
            _clear(answer)
            for n in range(len(filled)):
                row, column = filled[n, 0], filled[n, 1]
                if row < s:
                    _add(local, row, operator[ring, row, column], modes, column)
                else:
                    _add(answer, row - np.uint64(s), operator[ring, row, column], modes, column)
            if len(frames):
                _turn(strains, frames, False, local)

            if wants_strain:
                for k in range(np.uint64(length)):
                    for p in range(s):
                        strain[cell + k, p] = local[p, k] + mean_strain[p]
                for mode in range(len(modes)):
                    for k in range(np.uint64(whole)):
                        hourglass += 0.5 * modes[mode, k] * answer[mode, k]
                continue
            for k in range(np.uint64(length)):
                for p in range(s):
                    own[p] = local[p, k] + mean_strain[p]
                for p in range(s):
                    value = affine * tangent[cell + k, p, s]
                    for q in range(s):
                        value += tangent[cell + k, p, q] * own[q]
                    local[p, k] = share[cell] * value
            for p in range(s if layer >= low else 0):
                value = 0.0
                for k in range(np.uint64(whole)):
                    value += local[p, k]
                mean_stress[p] += value
            if len(frames):
                _turn(strains, frames, True, local)
            for n in range(len(filled)):
                row, column = filled[n, 0], filled[n, 1]
                if row < s:
                    _add(answer, column, operator[ring, row, column], local, row)
            _across_edges(d, answer)

            for edge in range(2 ** (d - 1)):
                if not low <= layer + (edge >> (d - 2)) < high:
                    continue
                at = bases[edge]
                for component in range(d):
                    even, odd = 2 * edge * d + component, (2 * edge + 1) * d + component
                    for k in range(np.uint64(length)):
                        force[component, at + k] += answer[even, k] + answer[odd, k]
                    for k in range(last):
                        force[component, at + k + one] += answer[even, k] - answer[odd, k]
                    force[component, at + beyond] += answer[even, last] - answer[odd, last]
    return mean_stress, hourglass


@inlined
def _across_edges(d: int, lines: Floats) -> None:
    """Sums and differences, in place, along every axis but the last. It is its own transpose."""
    for axis in range(1, d):
        apart = d << axis
        for block in range(0, len(lines), 2 * apart):
            for near in range(np.uint64(block), np.uint64(block + apart)):
                far = near + np.uint64(apart)
                for k in range(np.uint64(lines.shape[1])):
                    one, other = lines[near, k], lines[far, k]
                    lines[near, k], lines[far, k] = one + other, one - other


@inlined
def _clear(lines: Floats) -> None:
    for row in range(len(lines)):
        for k in range(lines.shape[1]):
            lines[row, k] = 0.0


@inlined
def _add(target: Floats, row: int, factor: float, source: Floats, line: int) -> None:
    for k in range(np.uint64(target.shape[1])):
        target[row, k] += factor * source[line, k]


@algebra
def _turn(strains: Size, frames: Floats, back: bool, lines: Floats) -> None:
    own = scratch((len(strains),))
    for k in range(len(frames)):
        for p in range(len(strains)):
            own[p] = lines[p, k]
        for p in range(len(strains)):
            value = 0.0
            for q in range(len(strains)):
                value += (frames[k, q, p] if back else frames[k, p, q]) * own[q]
            lines[p, k] = value
