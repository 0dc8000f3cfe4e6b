"""Fluxes as the lattice sees them: each interstitial's own, and the exchanges of the others.

    J = T J′,    L = T L′ Tᵀ,    T = 1 − u 1ᵢᵀ

An interstitial that arrives dilutes the substitutional elements in their own proportions u, and 1ᵢ
marks the interstitials. So L is nearly of rank one in a steel, and a mean of two cells' or phases'
L would lend manganese some of carbon's speed. Means are taken of L′ instead.

In paraequilibrium L′ has the interstitials' block alone, so every cell keeps its u.
"""

from collections.abc import Sequence

import numpy as np

from pfpipe.precompute.table.stoichiometry import completed
from pfpipe.solver.arrays import Floats

INTERSTITIALS = ("H", "B", "C", "N", "O")
_FROZEN = 1e-14  # of the interstitials' L: what the others keep, so that their μ is determined


class LatticeFrame:
    """It `is_needed` if the alloy has both kinds of solute. Else L′ is L."""

    def __init__(self, components: Sequence[str], paraequilibrium: bool) -> None:
        marked = np.isin(components, INTERSTITIALS)
        self._hosts, self._paraequilibrium = ~marked, paraequilibrium
        self.is_needed = marked.any() and self._hosts.sum() > 1
        if not self.is_needed:
            return
        count, base = len(components), np.flatnonzero(self._hosts)[-1]
        self._kept = np.delete(np.arange(count), base)
        self._moving = marked[self._kept]
        exchanges = np.eye(count) - np.outer(np.arange(count) == base, self._hosts)
        whole = np.vstack([np.eye(count - 1), -np.ones(count - 1)])
        self._forward = exchanges[:-1, self._kept]
        self._backward, self._inflow = whole[self._kept], marked @ whole

    def susceptibility(self, chi: Floats, x: Floats) -> Floats:
        """χ′ (states, m, m) of the elements that may diffuse, at the compositions x."""
        if not self.is_needed:
            return chi
        inverse = self._inverse(x)
        own = np.asarray(inverse @ chi @ inverse.mT)
        return own * np.outer(self._moving, self._moving) if self._paraequilibrium else own

    def onsager(self, onsager: Floats, x: Floats) -> Floats:
        """L′, likewise."""
        own = self.susceptibility(onsager, x)
        if self.is_needed and self._paraequilibrium:
            own += np.diag(~self._moving) * _FROZEN * np.einsum("nii->n", own)[:, None, None]
        return own

    def compositions(self, own: Floats, x: Floats) -> Floats:
        """Phases' compositions (states, m) in mixtures x, for the differences that may diffuse."""
        result = np.einsum("nij,nj->ni", self._inverse(x), own)
        return result * self._moving if self._paraequilibrium else result

    def fluxes(self, values: Floats, x: Floats) -> Floats:
        """J (..., phases, m) from J′, at the compositions x (..., m)."""
        return np.asarray(values @ self._basis(x).mT)

    def conductances(self, values: Floats, x: Floats) -> Floats:
        """L (..., m, m) from L′."""
        basis = self._basis(x)
        return np.asarray(basis @ values @ basis.mT)

    def potentials(self, values: Floats, x: Floats) -> Floats:
        """μ′ (states, m), which drive J′, from μ."""
        return np.einsum("nij,ni->nj", self._basis(x), values) if self.is_needed else values

    def by_element(self, fluxes: Floats) -> Floats:
        """J′ (states, m) with the one that the other substitutional elements imply."""
        exchanged = ~self._moving if self.is_needed else slice(None)
        return np.column_stack([fluxes, -fluxes[:, exchanged].sum(1)])

    def exchanges(self, x: Floats) -> Floats:
        """For each of those, the J′ (states, m + 1, m) that adds it to the mixture as it is."""
        own = np.eye(x.shape[1] + 1, x.shape[1])
        if not self.is_needed:
            return np.asarray(own - x[:, None].clip(0, 1))
        substitutional = np.append(~self._moving, True)[:, None]
        return np.asarray(own - substitutional * self._shares(x)[:, None, self._kept])

    def _shares(self, x: Floats) -> Floats:
        hosts = completed(x) * self._hosts
        hosts = hosts.clip(0) + 1e-12 * self._hosts  # graphite has none
        return hosts / hosts.sum(-1, keepdims=True)

    def _basis(self, x: Floats) -> Floats:
        return self._forward - self._shares(x)[..., :-1, None] * self._moving

    def _inverse(self, x: Floats) -> Floats:
        return self._backward + self._shares(x)[:, self._kept, None] * self._inflow


AS_TABULATED = LatticeFrame((), paraequilibrium=False)
