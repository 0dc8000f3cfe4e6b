"""The sublattices of a phase: which species sit where, and what they add up to.

    N_k = Σ_s a_s Σ_i b_ik y_si,   X_k = N_k / Σ_j N_j

Sublattice s has a_s sites in a formula unit, and species i has b_ik atoms of component k.
"""

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from pycalphad import variables as v

from pfpipe.precompute.table.format import Array, Indices

_INTERSTITIAL_ELEMENTS = {"H", "B", "C", "N", "O"}
_MOST_END_MEMBERS = 2000  # beyond this a sample stands for all, and may miss an extreme


class Lattice:
    """A site is one species on one sublattice; a state is an array of site fractions."""

    def __init__(self, model: Any, components: Sequence[str]) -> None:
        self.components = tuple(components)
        self.species = [
            sorted(sublattice, key=lambda s: s.name) for sublattice in model.constituents
        ]
        sites = [(s, species) for s, listed in enumerate(self.species) for species in listed]
        self.symbols = [v.SiteFraction(model.phase_name, s, species) for s, species in sites]
        self.names = [f"{s}:{species.name}" for s, species in sites]
        self.starts = np.cumsum([0, *map(len, self.species)], dtype=np.int64)
        self.sublattices = [slice(a, b) for a, b in itertools.pairwise(self.starts)]
        self.ratios = [float(ratio) for ratio in model.site_ratios]
        #: (site): the number of such sites in a formula unit
        self.multiplicity: Array = np.array([self.ratios[s] for s, _ in sites])
        counts = [[species.constituents.get(c, 0) for _, species in sites] for c in components]
        #: (component, site): atoms in a formula unit for each unit of site fraction
        self.atoms: Array = np.array(counts, float) * self.multiplicity
        #: (site): the same for all components together
        self.atoms_on_site: Array = self.atoms.sum(axis=0)
        self.vacant = np.array([species.number_of_atoms == 0 for _, species in sites])
        #: the sublattices with the same species as the first
        self.substitutional = [
            s for s, listed in enumerate(self.species) if listed == self.species[0]
        ]
        self.substitutional_sites = sum(self.ratios[s] for s in self.substitutional)

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def can_empty(self) -> bool:
        """Whether vacancies can fill every sublattice."""
        return all(self.vacant[sites].any() for sites in self.sublattices)

    @property
    def is_line_compound(self) -> bool:
        return bool(np.ptp(self.extremes(), axis=0).max() < 1e-8)

    def extremes(self) -> Array:
        """The mole fractions of the end members that hold any atoms."""
        y = self.end_members()
        return self.mole_fractions(y[y @ self.atoms_on_site > 0])

    def sole_occupants(self) -> dict[Any, int]:
        """The substitution that sets the fraction of each sublattice's only species to one."""
        return {self.symbols[s.start]: 1 for s in self.sublattices if s.stop - s.start == 1}

    def mole_fractions(self, y: Array) -> Array:
        amounts = y @ self.atoms.T
        return amounts / amounts.sum(axis=-1, keepdims=True)

    def normalise(self, y: Array) -> Array:
        totals = np.add.reduceat(y, self.starts[:-1], axis=-1)
        return y / np.repeat(totals, np.diff(self.starts), axis=-1)

    def disorder(self, y: Array) -> Array:
        """The states with the substitutional sublattices mixed evenly."""
        weights = [self.ratios[s] for s in self.substitutional]
        parts = [y[..., self.sublattices[s]] for s in self.substitutional]
        mixed = y.copy()
        for s in self.substitutional:
            mixed[..., self.sublattices[s]] = np.average(parts, axis=0, weights=weights)
        return mixed

    def degree_of_order(self, y: Array) -> Array:
        """The largest difference of a site fraction between substitutional sublattices."""
        parts = [y[..., self.sublattices[s]] for s in self.substitutional]
        return (reduce(np.maximum, parts) - reduce(np.minimum, parts)).max(axis=-1)

    def end_members(self) -> Array:
        """The states with one species on each sublattice (a sample, if there are very many)."""
        counts = np.diff(self.starts)
        if counts.prod(dtype=float) <= _MOST_END_MEMBERS:
            choices = np.indices(tuple(counts)).reshape(len(counts), -1).T
        else:
            choices = np.random.default_rng(0).integers(
                counts, size=(_MOST_END_MEMBERS, len(counts))
            )
        y = np.zeros((len(choices), self.size))
        np.put_along_axis(y, choices + self.starts[:-1], 1.0, axis=1)
        return y

    def exchanges(self) -> list[Indices]:
        """Each reordering of the sites that only exchanges look-alike sublattices."""
        kinds: dict[Any, list[int]] = {}
        for s, listed in enumerate(self.species):
            kinds.setdefault(
                (round(self.ratios[s], 9), *listed) if len(listed) > 1 else s, []
            ).append(s)
        groups = [group for group in kinds.values() if 1 < len(group) <= 4]
        sites, orders = np.arange(self.size), []
        for images in itertools.product(*map(itertools.permutations, groups)):
            order = sites.copy()
            for old, new in zip(itertools.chain(*groups), itertools.chain(*images), strict=True):
                order[self.sublattices[old]] = sites[self.sublattices[new]]
            orders.append(order)
        return orders

    def interstitials(self) -> dict[int, int]:
        """The sublattice of each component that takes no volume of its own."""
        holds = np.add.reduceat(self.atoms, self.starts[:-1], axis=1) > 0
        has_vacancies = np.add.reduceat(self.vacant, self.starts[:-1]) > 0
        found = {}
        for k, name in enumerate(self.components):
            small = name in _INTERSTITIAL_ELEMENTS or has_vacancies[holds[k]].all()
            if holds[k].any() and not holds[k, 0] and small:
                found[k] = int(holds[k].argmax())
        return found if holds[:, 0].any() else {}
