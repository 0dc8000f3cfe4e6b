"""Fluxes as the lattice sees them: each interstitial's own, and the exchanges of the others.

    J = T J′,    L = T L′ Tᵀ,    T = 1 − u 1ᵢᵀ

An interstitial that arrives dilutes the substitutional elements in their own proportions u, and 1ᵢ
marks the interstitials. So L is nearly of rank one in a steel, and a mean of two cells' or phases'
L would lend manganese some of carbon's speed. Means are taken of L′ instead.

In paraequilibrium L′ has the interstitials' block alone, so every cell keeps its u.
"""

from collections.abc import Sequence
from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats

INTERSTITIALS = ("H", "B", "C", "N", "O")
_FROZEN = 1e-14  # of the interstitials' L: what the others keep, so that their μ is determined


class Basis(NamedTuple):
    """T (m, m, states)."""

    matrix: Floats

    def fluxes(self, values: Floats) -> Floats:
        """J (..., phases, m) from J′."""
        turned = np.einsum("ijn,pjn->pin", self.matrix, _states_last(values, 2))
        return _states_first(turned).reshape(values.shape)

    def conductances(self, values: Floats) -> Floats:
        """L (..., m, m) from L′."""
        return _turned(self.matrix, values)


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

    def onsager(self, onsager: Floats, x: Floats) -> Floats:
        """L′ (states, m, m) of the elements that may diffuse, at the compositions x."""
        return self.properties(x, onsager)[0]

    def properties(self, x: Floats, onsager: Floats, *chi: Floats) -> list[Floats]:
        """That L′, and likewise any χ′."""
        if not self.is_needed:
            return [onsager, *chi]
        inverse = self._inverse(x)
        turned = [_turned(inverse, own) for own in (onsager, *chi)]
        if self._paraequilibrium:
            turned = [own * np.outer(self._moving, self._moving) for own in turned]
            trace = np.einsum("nii->n", turned[0])[:, None, None]
            turned[0] += np.diag(~self._moving) * _FROZEN * trace
        return turned

    def compositions(self, own: Floats, x: Floats) -> Floats:
        """Phases' compositions (states, m) in mixtures x, for the differences that may diffuse."""
        result = _states_first(np.einsum("ijn,jn->in", self._inverse(x), _states_last(own, 1)))
        return result * self._moving if self._paraequilibrium else result

    def basis(self, x: Floats) -> "Basis":
        """At the compositions x (..., m)."""
        return Basis(self._forward[..., None] - self._shares(x)[:-1, None] * self._moving[:, None])

    def potentials(self, values: Floats, x: Floats) -> Floats:
        """μ′ (..., m), which drive J′, from μ."""
        if not self.is_needed:
            return values
        turned = np.einsum("ijn,in->jn", self.basis(x).matrix, _states_last(values, 1))
        return _states_first(turned).reshape(values.shape)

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
        return np.asarray(own - substitutional * self._shares(x).T[:, None, self._kept])

    def _shares(self, x: Floats) -> Floats:
        """u (m + 1, states). NumPy is quickest with the states last."""
        x = _states_last(x, 1)
        hosts = np.concatenate([x, 1 - x.sum(0, keepdims=True)])
        hosts = (np.maximum(hosts, 0.0) + 1e-12) * self._hosts[:, None]  # graphite has none
        return np.asarray(hosts / hosts.sum(0))

    def _inverse(self, x: Floats) -> Floats:
        return self._backward[..., None] + self._shares(x)[self._kept, None] * self._inflow[:, None]


def _states_last(values: Floats, axes: int) -> Floats:
    """With all but the last `axes` joined into one, which comes after those."""
    own = values.reshape(-1, *values.shape[-axes:])
    return np.ascontiguousarray(own.transpose(*range(1, axes + 1), 0))


def _states_first(values: Floats) -> Floats:
    result = np.empty((values.shape[-1], *values.shape[:-1]))
    size = prod(values.shape[:-1])
    columns = result.reshape(len(result), size)
    for n, row in enumerate(values.reshape(size, len(result))):  # quicker than a transposed copy
        columns[:, n] = row
    return result


def _turned(by: Floats, matrices: Floats) -> Floats:
    """T A Tᵀ, for T (m, m, states) and A (..., m, m)."""
    half = np.einsum("ijn,jkn->ikn", by, _states_last(matrices, 2))
    return _states_first(np.einsum("ikn,jkn->ijn", half, by)).reshape(matrices.shape)


@cache
def lattice_frame(components: tuple[str, ...], paraequilibrium: bool) -> LatticeFrame:
    """The frame of an alloy, made once."""
    return LatticeFrame(components, paraequilibrium)


AS_TABULATED = LatticeFrame((), paraequilibrium=False)
