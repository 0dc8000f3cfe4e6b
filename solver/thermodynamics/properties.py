"""The case's phases, read from the tables."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table import Tables
from pfpipe.precompute.table.constants import GAS_CONSTANT as GAS_CONSTANT
from pfpipe.precompute.table.diffusivity import onsager_from
from pfpipe.precompute.table.inversion import invert
from pfpipe.precompute.table.protocol import Temperature, of_rows
from pfpipe.precompute.table.stoichiometry import freedoms, stoichiometric
from pfpipe.solver.arrays import Flags, Floats, Ints, fold
from pfpipe.solver.errors import SetupError
from pfpipe.solver.jit import kernel
from pfpipe.solver.parallel.communicator import ALONE, Ranks
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.problem import Phase
from pfpipe.solver.thermodynamics.fixed_ratios import BORROWED, classify

if TYPE_CHECKING:
    import xarray as xr

# A phase that cannot carry some component would leave that potential undetermined. So L gets
# this much of its own trace, and of the fastest phase's, on its diagonal.
_OWN_FLOOR, _SHARED_FLOOR = 1e-11, 1e-14
_NONE = 1e-30  # of that trace
_IDLE = 1 - 1e-9  # of a lent χ, which conducts nothing. The rest keeps L definite against rounding
_FELT = 0.01  # of the ceiling on L, below which that is left out
_AT_A_LIMIT = 5e-5  # in a mole fraction that is far from zero and one


class ChemicalProperties(NamedTuple):
    """Ω (J/mol), X (m,) and χ (m, m; mol/J), each for a list of states."""

    omega: Floats
    x: Floats
    chi: Floats


def thermal_column(temperature: Temperature) -> Floats:
    """RT (states, 1) of a list, or (1, 1) if it has one temperature, J/mol."""
    return GAS_CONSTANT * np.reshape(temperature, (-1, 1))


def as_tables(tables: xr.Dataset | Tables) -> Tables:
    """Scattered states need the minimiser, which only the caller may load."""
    return tables if isinstance(tables, Tables) else Tables(tables)


def beyond_the_trace(added_chi: Floats) -> Floats:
    """Each phase's added χ (phases, m, m), without the trace that all may share."""
    if not len(added_chi):
        return added_chi
    return np.asarray(added_chi - added_chi[np.einsum("pii->p", added_chi).argmin()])


def _saturate(onsager: Floats, ceiling: Floats) -> None:
    """Put a conduction (m,) in series with those L (states, m, m) that come near it, in place."""
    rows = (np.einsum("nii->ni", onsager) > _FELT * ceiling).any(1)
    own = onsager[rows]
    capped = ceiling[:, None] * np.linalg.solve(np.diag(ceiling) + own, own)
    onsager[rows] = (capped + capped.mT) / 2


class Chemistry:
    """Properties for lists of states. `phase` indexes the case's phases; `mu` is (states, m).

    A list has one temperature, or one for each state.
    """

    def __init__(self, tables: xr.Dataset | Tables, phases: Sequence[Phase]) -> None:
        self.phases = tuple(phases)
        self.table = as_tables(tables).thermodynamics([phase.table for phase in phases])
        self.components = tuple(map(str, self.table.components))
        self.immobile, self.has_fixed_ratio = classify(self.table, self.phases)
        typed = [phase.onsager is not None or phase.diffusivity is not None for phase in phases]
        self._has_own_mobility = ~(np.array(typed) | self.immobile)
        coldest = float(self.table.temperatures[0])
        self._fixed = [self.fixed_directions(n, coldest) for n in range(len(phases))]
        self.present = np.ones(len(phases), bool)  # in the domain
        self.open_layers: Ints = np.empty(0, np.int32)  # that conduct as all the others do
        self.ceiling: Floats | None = None  # on each element's L, where more would change nothing
        self.held_mu: list[Floats] = []  # at the sides that hold a composition
        self._added_chi, self._has_added_chi = np.empty((0, 1, 1)), np.zeros(len(phases), bool)
        self._lent_chi = np.empty(0)
        self._reference_mu = np.empty((0, len(self.components) - 1))

    def add_susceptibility(self, added_chi: Floats, reference_mu: Floats) -> None:
        """Add to χ (phases, m, m), leaving X and Ω as they are at `reference_mu` (phases, m)."""
        self._added_chi = added_chi
        self._has_added_chi = np.zeros(len(self.phases), bool)
        self._has_added_chi[: len(added_chi)] = [own.any() for own in added_chi]
        self._reference_mu = reference_mu.reshape(-1, len(self.components) - 1)
        self._lent_chi = beyond_the_trace(added_chi)

    def evaluate(self, phase: Ints, mu: Floats, temperature: Temperature) -> ChemicalProperties:
        """Ω, X and χ."""
        count, m = mu.shape
        result = ChemicalProperties(np.empty(count), np.empty((count, m)), np.empty((count, m, m)))

        def share(first: int, stop: int) -> None:
            out = result.omega[first:stop], result.x[first:stop], result.chi[first:stop]
            kelvin = of_rows(temperature, slice(first, stop))
            self.table.evaluate(phase[first:stop], mu[first:stop], kelvin, out=out)

        spread(share, count)
        if any(self._has_added_chi):
            added = self._has_added_chi, self._added_chi, self._reference_mu
            states = np.ascontiguousarray(phase, np.int32), np.ascontiguousarray(mu, float)
            spread(_add_susceptibility, count, *added, *states, *result)
        return result

    def at(self, phase: int, mu: Floats, temperature: Temperature) -> ChemicalProperties:
        """Ω, X and χ of one phase."""
        mu = np.ascontiguousarray(np.atleast_2d(mu))
        return self.evaluate(np.full(len(mu), phase, np.int32), mu, temperature)

    def onsager(
        self, phase: Ints, mu: Floats, temperature: Temperature, chi: Floats, ranks: Ranks = ALONE
    ) -> Floats:
        """L (states, m, m), positive definite; NaN where a phase has no mobility.

        `ranks` share the list of states among them.
        """
        result = np.empty_like(chi)

        def share(first: int, stop: int) -> float:
            own, part = phase[first:stop], result[first:stop]

            def states(rows: Any) -> tuple[Floats, Temperature]:
                return mu[first:stop][rows], of_rows(of_rows(temperature, slice(first, stop)), rows)

            if self._has_own_mobility.all():
                part[:] = self._tabulated(own, *states(slice(None)))
            elif (rows := self._has_own_mobility[own]).any():
                part[rows] = self._tabulated(own[rows], *states(rows))
            for index, given in enumerate(self.phases):
                if given.onsager is not None:
                    part[own == index] = given.onsager
                elif self.immobile[index]:
                    rows = own == index
                    part[rows] = self._loan(index, *states(rows))
                elif given.diffusivity is not None:
                    rows = own == index
                    own_chi = chi[first:stop][rows]
                    # A loan only stores, or a layer would grow on it.
                    if self._has_added_chi[index]:
                        own_chi = own_chi - _IDLE * self._lent_chi[index]
                    part[rows] = onsager_from(given.diffusivity, own_chi)
                    if self.has_fixed_ratio[index]:
                        part[rows] += self._loan(index, *states(rows))
            for index in self.open_layers:
                rows = own == index
                part[rows] += self._borrowed(*states(rows)) / BORROWED
            return float(np.fmax.reduce(part, axis=None, initial=0.0))

        fastest = max(spread(share, len(phase)))
        if self.ceiling is not None and fastest > _FELT * self.ceiling.min():
            _saturate(result, self.ceiling)
            fastest = min(fastest, self.ceiling.max())
        floor = _SHARED_FLOOR * ranks.max(fastest)
        diagonal = np.einsum("nii->ni", result)
        if chi.shape[1] > 1:
            # A part of the trace would outweigh a slow or scarce element, and is for an absent one.
            typed = (given.diffusivity for given in self.phases)
            by_element = np.array([d is not None and np.ndim(d) > 0 for d in typed])
            trace, as_typed = fold(np.add, diagonal), by_element.take(phase)
            for own in diagonal.T:
                own += floor + _OWN_FLOOR * np.where(as_typed | (own > _NONE * trace), own, trace)
        else:
            diagonal += floor
        return result

    def fixed_directions(self, phase: int, temperature: float) -> Floats:
        """As columns, the directions (m, k) in which a phase's composition cannot change."""
        return freedoms(self.known(phase, temperature))[1]

    def fixed_phases(self) -> list[tuple[int, Floats]]:
        """The phases that have any `fixed_directions`, with those."""
        return [(index, fixed) for index, fixed in enumerate(self._fixed) if fixed.size]

    def dissolves_last(self, phase: int, temperature: float) -> bool:
        """Whether a phase can hold any of the last component."""
        return bool(self.known(phase, temperature).sum(1).min() < 1 - 1e-9)

    def meant(self, phase: int, x: Floats, temperature: float) -> Floats:
        """A typed composition, made exact if it is a compound's, rounded.

        One at the limit of the sublattices, where μ is infinite, moves just inside it.
        """
        known = self.known(phase, temperature)
        exact = stoichiometric(x, known[0], freedoms(known)[1])
        x = x if exact is None else exact
        inside = x.clip(known.min(0), known.max(0))
        return np.where((np.abs(inside - x) < _AT_A_LIMIT) & (np.abs(x - 0.5) < 0.45), inside, x)

    def known(self, phase: int, temperature: float) -> Floats:
        """A phase's compositions (nodes, m) in its table."""
        return np.asarray(self.table.nodes(temperature).x[phase])

    def _tabulated(self, phase: Ints, mu: Floats, temperature: Temperature) -> Floats:
        """The table's L. Beyond its range it falls with χ, or it would move solute that is gone."""
        onsager, (low, high) = self.table.onsager(phase, mu, temperature), self.table.bounds.T
        beyond = [(own < a) | (own > b) for own, a, b in zip(mu.T, low, high, strict=True)]
        outside = reduce(np.logical_or, beyond).nonzero()[0]
        if len(outside):
            kelvin = of_rows(temperature, outside)
            own, edge = (
                np.einsum("nii->ni", self.table.evaluate(phase[outside], at, kelvin)[2])
                for at in (mu[outside], mu[outside].clip(low, high))
            )
            left = np.where(edge > 0, own / (edge + 1e-300), 1).clip(max=1)
            onsager[outside] *= np.minimum(left[:, :, None], left[:, None, :])
        return onsager

    def _loan(self, index: int, mu: Floats, temperature: Temperature) -> Floats:
        """The L that a phase takes in the directions in which its composition is fixed."""
        # With no χ to steady it, μ would swing if L could fall away with it.
        references = (
            self._reference_mu[self.present] if len(self._reference_mu) else self._reference_mu
        )
        references = np.vstack([references, *self.held_mu])
        if isinstance(temperature, np.ndarray):
            kelvins, which = np.unique(temperature, return_inverse=True)
            each = references.repeat(len(kelvins), 0), np.tile(kelvins, len(references))
            shape = len(references), len(kelvins), *[mu.shape[1]] * 2
            start = self._borrowed(*each).reshape(shape).sum(0)[which]
        else:
            start = self._borrowed(references, temperature).sum(0)
        start /= max(len(references), 1)
        onto = self._fixed[index] @ self._fixed[index].T
        return onto @ (self._borrowed(mu, temperature) + start) @ onto

    def _borrowed(self, mu: Floats, temperature: Temperature) -> Floats:
        """The L of a compound that has none, from that of the other phases at its potentials."""
        total = np.zeros((*mu.shape, mu.shape[1]))
        for index in np.flatnonzero(self.present & ~self.immobile):
            given, phase = self.phases[index], np.full(len(mu), index, np.int32)
            if given.onsager is not None:
                total += given.onsager
            elif given.diffusivity is not None:
                total += onsager_from(
                    given.diffusivity, self.table.evaluate(phase, mu, temperature)[2]
                )
            else:
                own = self._tabulated(phase, mu, temperature)
                total += own if np.isfinite(own).all() else np.nan_to_num(own)
        return BORROWED * total

    def invert(self, phase: int, x: Floats, temperature: float, key: str) -> Floats:
        """The potentials at which a phase has the composition that the case gives under `key`."""
        try:
            return invert(self.table, phase, x, temperature)
        except TableError as error:
            raise SetupError(f"{key} ({self.phases[phase].name}): {error}") from error


@kernel
def _add_susceptibility(
    first: int,
    stop: int,
    has_any: Flags,
    added_chi: Floats,
    reference_mu: Floats,
    phase: Ints,
    mu: Floats,
    omega: Floats,
    x: Floats,
    chi: Floats,
) -> None:
    for n in range(first, stop):
        p = phase[n]
        for i in range(mu.shape[1] if has_any[p] else 0):
            gained = 0.0
            for j in range(mu.shape[1]):
                gained += (mu[n, j] - reference_mu[p, j]) * added_chi[p, j, i]
                chi[n, i, j] += added_chi[p, i, j]
            x[n, i] += gained
            omega[n] -= gained * (mu[n, i] - reference_mu[p, i]) / 2
