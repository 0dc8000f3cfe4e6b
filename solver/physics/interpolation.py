"""Sums over the grains in each cell, as in the paper's (34) and (39).

    v = Σ h_θ v_θ,    h_θ = φ_θ²/Σφ²

An entry is one grain in one cell.
"""

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.jit import inlined, kernel
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.physics.multiwell import fraction


def fractions(layout: FieldLayout, phi: Floats) -> Floats:
    """h of each entry."""
    h = np.empty_like(phi)
    spread(_fractions, len(layout.start) - 1, layout.start, phi, h)
    return h


def by_phase(layout: FieldLayout, phase: Ints, values: Floats, phases: int) -> Floats:
    """The sum (cells, phases) of the entries' values."""
    total = np.zeros((len(layout.start) - 1, phases))
    spread(_by_phase, len(total), layout.start, phase, values, total)
    return total


def phase_fractions(layout: FieldLayout, phase: Ints, phi: Floats, phases: int) -> Floats:
    """h of each phase (cells, phases)."""
    h = np.zeros((len(layout.start) - 1, phases))
    spread(_phase_fractions, len(h), layout.start, phase, phi, h)
    return h


def mixture(layout: FieldLayout, h: Floats, values: Floats) -> Floats:
    """Σ h v in each cell, for values (entries, ...)."""
    total = np.zeros((len(layout.start) - 1, values[0].size))
    spread(_mixture, len(total), layout.start, h, values.reshape(len(h), -1), total)
    return total.reshape(-1, *values.shape[1:])


def dominant(layout: FieldLayout, phi: Floats) -> Ints:
    """The entry with the largest field in each cell."""
    entry = np.empty(len(layout.start) - 1, np.int32)
    spread(_dominant, len(entry), layout.start, phi, entry)
    return entry


@inlined
def leading_entry(start: Ints, phi: Floats, cell: int) -> int:
    """`dominant` of one cell."""
    leading = start[cell]
    for e in range(start[cell] + 1, start[cell + 1]):
        if phi[e] > phi[leading]:
            leading = e
    return int(leading)


@kernel
def _fractions(first: int, stop: int, start: Ints, phi: Floats, h: Floats) -> None:
    for c in range(first, stop):
        norm = 0.0
        for e in range(start[c], start[c + 1]):
            norm += phi[e] * phi[e]
        for e in range(start[c], start[c + 1]):
            h[e] = fraction(phi[e], norm)


@kernel
def _phase_fractions(
    first: int, stop: int, start: Ints, phase: Ints, phi: Floats, h: Floats
) -> None:
    for c in range(first, stop):
        norm = 0.0
        for e in range(start[c], start[c + 1]):
            norm += phi[e] * phi[e]
        for e in range(start[c], start[c + 1]):
            h[c, phase[e]] += fraction(phi[e], norm)


@kernel
def _by_phase(
    first: int, stop: int, start: Ints, phase: Ints, values: Floats, total: Floats
) -> None:
    for c in range(first, stop):
        for e in range(start[c], start[c + 1]):
            total[c, phase[e]] += values[e]


@kernel
def _mixture(first: int, stop: int, start: Ints, h: Floats, values: Floats, total: Floats) -> None:
    width = values.shape[1]
    for c in range(np.uint64(first), np.uint64(stop)):
        for e in range(np.uint64(start[c]), np.uint64(start[c + np.uint64(1)])):
            if width == 1:  # spares a binary the set-up of a vector loop
                total[c, 0] += h[e] * values[e, 0]
                continue
            for k in range(width):
                total[c, k] += h[e] * values[e, k]


@kernel
def _dominant(first: int, stop: int, start: Ints, phi: Floats, entry: Ints) -> None:
    for c in range(first, stop):
        entry[c] = leading_entry(start, phi, c)
