"""The constants of the interfacial energy, the paper's (36), and each pair's own σ.

    κ = 3σ₀l/4,    m = 6σ₀/l

The multi-well gives every pair the least energy of the case, σ₀. `pair_energy` adds the rest.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Flags, Floats
from pfpipe.solver.coarse_cells import QUARTIC
from pfpipe.solver.linear.matrix import Indices
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.problem import Interface

# On equal cells the profile is steeper, and drags by this times (Δx/l)² more: fine, and coarse.
_GRID_DRAG, _COARSE_DRAG = 0.4, 0.1


class InterfaceParameters(NamedTuple):
    """κ (J/m), m (J/m³), σ₀ (J/m²) and d ln(h_b/h_a)/dx across a flat interface (1/m).

    For each pair of phases (p, p), `energy` is σ, and `drag` is one over the interface's own
    mobility: zero where the case gives none. `strength` (J/m³) is the driving force under which a
    phase appears ahead of the interface. `quartic` is the c of `coarse_cells`, or zero.
    """

    gradient: float
    barrier: float
    least_energy: float
    steepness: float
    energy: Floats
    drag: Floats
    strength: Floats
    quartic: float = 0.0

    @property
    def width(self) -> float:
        """l, m."""
        return 8 / self.steepness


class PairShares(NamedTuple):
    """A factor for each pair of a cell's entries, from `first[c]` on. Both may be empty."""

    first: Indices = np.empty(0, np.uint32)
    share: Floats = np.empty(0)


def interface_parameters(
    interface: Interface,
    names: Sequence[str],
    possible: Flags,
    domain: Domain,
    lowest: Floats | float = 1.0,
    coarse: bool = False,
) -> InterfaceParameters:
    """For the pairs (p, p) that `possible` marks. Some grains have only the `lowest` share of σ."""
    energy, width = _by_pair(interface.energy, interface.pair_energy, names), interface.width
    least = float((energy * lowest)[possible].min()) if possible.any() else interface.energy
    energy = np.where(possible, energy, least)
    mobility = _by_pair(interface.mobility or np.inf, interface.pair_mobility, names)
    cell = 0.0 if domain.shape == "mesh" else domain.cell_size
    slower = 1 + (_COARSE_DRAG if coarse else _GRID_DRAG) * (cell / width) ** 2
    return InterfaceParameters(
        gradient=0.75 * least * width,
        barrier=6 * least / width,
        least_energy=least,
        steepness=8 / width,
        energy=energy,
        drag=1 / (mobility * slower),
        strength=(6 * least + 4 * (energy - least)) / width,
        quartic=QUARTIC * coarse,
    )


def _by_pair(default: float, pairs: Mapping[frozenset[str], float], names: Sequence[str]) -> Floats:
    return np.array([[pairs.get(frozenset((a, b)), default) for b in names] for a in names], float)
