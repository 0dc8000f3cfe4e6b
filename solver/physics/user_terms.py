"""Users' own terms, as the engines take them.

    ω += energy,    δF/δφ += force,    ∂X/∂t += V_m Σ h source

`term.Term` is their side of it.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from pfpipe.precompute.table.stoichiometry import completed
from pfpipe.solver.arrays import Floats
from pfpipe.solver.engines.equations import LocalProperties
from pfpipe.solver.errors import ConvergenceError, OutOfRange, SetupError
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State
from pfpipe.solver.term import KINDS, FieldSites, Sites, SoluteSites, Term, defines, term_names
from pfpipe.solver.thermodynamics.properties import ChemicalProperties

_SOON = 0.05  # of the time gone: an element that would last no longer counts as drained
_NUDGE = 1e-6  # in φ, for a derivative by differences
_NUDGE_MU = 0.01  # likewise in μ, J/mol


class UserTerms:
    """Sums over the terms, by entry. What a term returns is checked at every call."""

    def __init__(self, model: Model, terms: Sequence[Term]) -> None:
        term_names(terms)
        self._model = model
        self._of = {kind: [term for term in terms if defines(term, kind)] for kind in KINDS}
        self._points_of = lru_cache(1)(Part.points)
        self._elements = model.chemistry.components[:-1]

    def has(self, kind: str) -> bool:
        """Whether there is any "energy", "force" or "source"."""
        return bool(self._of[kind])

    def check_start(self, state: State, mu: Floats, bulk: ChemicalProperties) -> None:
        """Try every method, so that a faulty one is refused before anything is written."""
        layout, time, phi = state.layout, state.time, state.phi[:, 0].copy()
        try:
            self.energy(layout, time)
            largest = np.abs(self.force(layout, time, np.full(len(phi), 0.5))[0]).max()
            ends = [self.force(layout, time, np.full(len(phi), end))[0] for end in (0.0, 1.0)]
            self.sources(layout, time, phi, mu, bulk)
        except ConvergenceError as error:
            raise SetupError(str(error)) from None
        if np.abs(ends).max() > 1e-9 * largest:
            raise SetupError(
                "terms: a force must vanish where φ is 0 or 1, since there is no interface there "
                "for it to move. Give a driving force in the bulk as an `energy` instead."
            )

    @contextmanager
    def blamed_for_draining(self, state: State) -> Iterator[None]:
        """Name the cause, if a step fails where a source takes what is all but gone."""
        try:
            yield
        except OutOfRange:
            raise
        except ConvergenceError as error:
            if self.has("source") and (element := self._drained(state)):
                error.args = (
                    f"At t = {state.time:.4g} s a term's source has drained the alloy of "
                    f"{element}. Let its rate fall to zero with at.x, or end the run sooner.",
                )
            raise

    def _drained(self, state: State) -> str:
        model, layout = self._model, state.layout
        x, mu = state.x[0][layout.cell], state.mu[0][layout.cell]
        at = self._solute_sites(self._sites(layout, state.time), x, mu)
        rate = np.sum([self._rates(term, at) for term in self._of["source"]], axis=0)
        loss = -model.problem.molar_volume * (completed(rate) - completed(0 * x))
        ending = model.part.ranks.max((loss * _SOON * state.time > completed(x).clip(0)).any(0) * 1)
        return model.chemistry.components[ending.argmax()] if ending.any() else ""

    def added(
        self, local: LocalProperties, layout: FieldLayout, time: float, phi: Floats
    ) -> LocalProperties:
        """The local properties, with the terms' energies and forces."""
        if self.has("energy"):
            local = local._replace(omega=local.omega + self.energy(layout, time))
        if self.has("force"):
            force, slope = self.force(layout, time, phi)
            local = local._replace(force=local.force + force, force_slope=slope)
        return local

    def energy(self, layout: FieldLayout, time: float) -> Floats:
        """J/m³."""
        total = np.zeros(len(layout.cell))
        for term in self._of["energy"]:
            at = self._sites(layout, time)
            total += _checked(term, "energy", at, term.energy(at))
        return total

    def force(self, layout: FieldLayout, time: float, phi: Floats) -> tuple[Floats, Floats]:
        """The force and its derivative by φ, J/m³."""
        total, slope = np.zeros((2, len(phi)))
        for term in self._of["force"]:
            at = FieldSites(**vars(self._sites(layout, time)), phi=phi.copy())
            total += (own := _checked(term, "force", at, term.force(at)))
            if defines(term, "force_derivative"):
                slope += _checked(term, "force_derivative", at, term.force_derivative(at))
            else:
                ahead = replace(at, phi=phi + _NUDGE)
                slope += (_checked(term, "force", at, term.force(ahead)) - own) / _NUDGE
        return total, slope

    def sources(
        self, layout: FieldLayout, time: float, phi: Floats, mu: Floats, bulk: ChemicalProperties
    ) -> tuple[Floats, Floats]:
        """`Step.supply` and `Step.uptake`, from the entries' potentials and properties."""
        m, sites = len(self._elements), self._sites(layout, time)
        rate, by_mu = np.zeros_like(bulk.x), np.zeros_like(bulk.chi)
        for term in self._of["source"]:
            at = self._solute_sites(sites, bulk.x, mu)
            rate += (own := self._rates(term, at))
            if defines(term, "source_derivative"):
                by_mu += self._derivatives(term, at) @ bulk.chi
                continue
            for j, nudge in enumerate(_NUDGE_MU * np.eye(m)):
                ahead = self._solute_sites(sites, bulk.x + bulk.chi @ nudge, mu + nudge)
                by_mu[:, :, j] += (self._rates(term, ahead) - own) / _NUDGE_MU
        h = self._model.problem.molar_volume * interpolation.fractions(layout, phi)
        # Only the part that damps is taken implicitly, which keeps Newton's matrix as it must be.
        damping, directions = np.linalg.eigh(
            -interpolation.mixture(layout, h, by_mu + by_mu.mT) / 2
        )
        uptake = (directions * damping.clip(0)[:, None]) @ directions.mT
        return interpolation.mixture(layout, h, rate), uptake

    def _sites(self, layout: FieldLayout, time: float) -> Sites:
        problem, constants = self._model.problem, self._model.constants
        names = np.array([phase.name for phase in problem.phases])[constants.grain_phase]
        where = (
            names[layout.grain],
            layout.grain.copy(),
            self._points_of(self._model.part)[layout.cell] + self._model.temperatures.corner,
        )
        kelvin = self._model.temperature_in(layout.cell, time)
        return Sites(time, kelvin, *where, constants.grain_rotation.copy())

    def _solute_sites(self, sites: Sites, x: Floats, mu: Floats) -> SoluteSites:
        def by_element(values: Floats, last: Floats) -> dict[str, Floats]:
            return dict(
                zip(self._model.chemistry.components, [*values.T.copy(), last], strict=True)
            )

        fractions, potentials = by_element(x, 1 - x.sum(1)), by_element(mu, np.zeros(len(mu)))
        return SoluteSites(**vars(sites), x=fractions, mu=potentials)

    def _rates(self, term: Term, at: SoluteSites) -> Floats:
        rates = np.zeros((len(at.grain), len(self._elements)))
        for element, values in self._by_key(term, "source", at, self._elements).items():
            rates[:, self._elements.index(element)] = values
        return rates

    def _derivatives(self, term: Term, at: SoluteSites) -> Floats:
        """By the independent mole fractions, each of which displaces the last."""
        everything = self._model.chemistry.components
        slopes = np.zeros((len(at.grain), len(self._elements), len(everything)))
        pairs = [(i, j) for i in self._elements for j in everything]
        for (i, j), values in self._by_key(term, "source_derivative", at, pairs).items():
            slopes[:, everything.index(i), everything.index(j)] = values
        return slopes[..., :-1] - slopes[..., -1:]

    @staticmethod
    def _by_key(term: Term, method: str, at: Sites, keys: Sequence) -> dict[Any, Floats]:
        given = getattr(term, method)(at)
        if isinstance(given, Mapping):  # in any letter case, as in a case file
            spelled = {str(key).upper(): key for key in keys}
            given = {spelled.get(str(key).upper(), key): own for key, own in given.items()}
        if not isinstance(given, Mapping) or not set(given) <= set(keys):
            raise ConvergenceError(
                f"terms: {type(term).__name__}.{method} must return a dictionary whose keys are "
                f"among {', '.join(map(repr, keys))}. The last element makes up the balance."
            )
        return {key: _checked(term, method, at, values) for key, values in given.items()}


def _checked(term: Term, method: str, at: Sites, values: Any) -> Floats:
    try:
        result = np.broadcast_to(np.asarray(values, float), at.grain.shape)
    except (TypeError, ValueError):
        result = np.full(1, np.nan)
    if not np.isfinite(result).all():
        raise ConvergenceError(
            f"terms: at t = {at.time:.4g} s, {type(term).__name__}.{method} did not return one "
            "finite number for each site, as in np.where(at.phase == 'gamma', 1e6, 0.0)."
        )
    return result
