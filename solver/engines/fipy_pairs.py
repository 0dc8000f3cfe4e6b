"""The energy f of `physics.pair_energy` and its force, on a FiPy mesh.

With D = ψ_a ∇ψ_b − ψ_b ∇ψ_a,   δ/δψ_a ∫ |D|² = 4 div(ψ_b D) − 2 ψ_b div D.
"""

from itertools import combinations
from typing import Any

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.engines.dual import value_of
from pfpipe.solver.engines.fipy_equations import dot
from pfpipe.solver.mesh.operators import Operators
from pfpipe.solver.physics.interface_energy import InterfaceParameters
from pfpipe.solver.physics.pair_energy import FLOOR, FLOOR_STIFFNESS, QUARTIC, triple_energy
from pfpipe.solver.physics.profile_holding import NOTHING_HELD, Holding, pair_number


def pair_terms(
    on: Operators,
    wells: InterfaceParameters,
    phase: Ints,
    phi: list,
    pull: Floats | None = None,
    held: Holding = NOTHING_HELD,
) -> tuple[Floats, list]:
    """f in each cell, and δf/δφ for each grain. `pull` (grains, cells) adds −Σ pull ψ to f.

    With `held`, only the force is of use.
    """
    density = np.zeros(len(on.volume))
    excess, reach = wells.energy - wells.least_energy, 2 / wells.steepness  # l/4
    if not excess.any() and not len(held.energy):
        return density, [0.0] * len(phi)
    norm = sum(own**2 for own in phi)
    scale = norm**-0.5
    psi = [own * scale for own in phi]
    h = [own**2 for own in psi]
    by_psi: list[Any] = [0.0] * len(phi) if pull is None else list(-pull)

    for a, b in combinations(range(len(phi)), 2):
        if not (sigma := excess[phase[a], phase[b]]):
            continue
        mean_a, mean_b = on.mean @ psi[a], on.mean @ psi[b]
        sine = mean_a * (on.difference @ psi[b]) - mean_b * (on.difference @ psi[a])
        skew = on.skew(sine / on.distance)
        turning = sigma * reach * (sine * (1 + 2 * QUARTIC * sine**2) / on.distance + skew)
        spreading = on.divergence @ turning
        for own, other, mean, sign in (a, b, mean_b, 1), (b, a, mean_a, -1):
            bending = 4 * (on.divergence @ (mean * turning)) - 2 * psi[other] * spreading
            by_psi[own] = by_psi[own] + sign * bending + 2 * sigma / reach * psi[own] * h[other]
        sine, slope = value_of(sine), value_of(sine) / on.distance
        squared = slope * (slope * (1 + QUARTIC * sine**2) + value_of(skew))
        density += sigma * (reach * (on.to_cells @ squared) + value_of(h[a] * h[b]) / reach)

    for a, b in combinations(range(len(phi) if len(held.energy) else 0), 2):
        on_a, on_b = _holding_forces(on, held, pair_number(a, b), reach, psi[a], psi[b])
        by_psi[a], by_psi[b] = by_psi[a] + on_a, by_psi[b] + on_b

    for grains in combinations(range(len(phi)), 3):
        (p, q, r), barred = phase[list(grains)], held.third if len(held.third) else 0.0
        weight = triple_energy(wells.energy, p, q, r, barred) / reach
        if np.any(weight):
            density += weight * np.prod([value_of(h[own]) for own in grains], axis=0)
            for own in grains:
                one, other = (h[n] for n in grains if n != own)
                by_psi[own] = by_psi[own] + psi[own] * one * other * (2 * weight)

    lack, floor = (1 - norm / FLOOR) * (value_of(norm) < FLOOR), FLOOR_STIFFNESS * wells.barrier
    radial, lift = dot(by_psi, psi), 6 * floor / FLOOR * lack**2
    force = [(by_psi[a] - radial * psi[a]) * scale - lift * phi[a] for a in range(len(phi))]
    return density + floor * value_of(lack) ** 3, force


def _holding_forces(
    on: Operators, held: Holding, pair: int, reach: float, a: Any, b: Any
) -> tuple[Any, Any]:
    """δ/δψ_a and δ/δψ_b of the energy in `physics.profile_holding`, for a pair's ψ."""
    number = np.minimum(held.first[:-1] + pair, len(held.tail) - 1)  # any will do where S is zero
    barrier, lean = 2 * held.energy * held.tail[number] / reach, held.lean[number]
    lean, firm = on.from_grid(lean) ** on.sign, np.minimum(*held.energy[[on.first, on.second]])
    firm = firm * on.from_grid(held.share[number])
    near, far = on.mean - on.difference / 2, on.mean + on.difference / 2
    sine = (near @ a) * (far @ b) / lean - (near @ b) * (far @ a) * lean
    rise = 2 * reach * firm * on.area / on.distance * sine
    on_a = near.T @ (rise * (far @ b) / lean) - far.T @ (rise * (near @ b) * lean)
    on_b = far.T @ (rise * (near @ a) / lean) - near.T @ (rise * (far @ a) * lean)
    return on_a / on.volume + barrier * a * b**2, on_b / on.volume + barrier * b * a**2
