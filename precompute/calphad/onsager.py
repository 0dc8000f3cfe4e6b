"""The Onsager matrix and the tracer diffusivities of a phase's states, in the volume-fixed frame.

    J_k = −Σ_j L_kj ∇μ_j / V_m,   L_kj = Σ_i (δ_ik − X_k)(δ_ij − X_j) X_i M_i,   D*_i = RT M_i

That is for substitutional elements with mobilities M_i. The other cases are at their functions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import symengine as se
from pycalphad import variables as v

from pfpipe.precompute.calphad.codegen import CompiledExpressions
from pfpipe.precompute.calphad.gibbs_energy import PhaseModel
from pfpipe.precompute.calphad.mobility import DIFFUSIVITY, MOBILITY, KineticParameters
from pfpipe.precompute.request import Constant
from pfpipe.precompute.table.constants import CALPHAD_R
from pfpipe.precompute.table.diffusivity import onsager_from
from pfpipe.precompute.table.format import Array

_LARGEST_LOG = 200.0  # keeps L finite where a database's polynomials run wild


class Kinetics:
    """A phase's diffusion, from a constant if one is given and from the database otherwise.

    `origin` says which, and `warnings` what a user should know about it. `base` is the alloy's
    main element, the solvent where the database gives every element a diffusivity.
    """

    def __init__(self, model: PhaseModel, constant: Constant | None, base: str) -> None:
        self.model, self.constant, self._base = model, constant, base
        self.warnings: list[str] = []
        self._present = model.lattice.atoms.sum(axis=1) > 0
        self._interstitials = model.lattice.interstitials()
        self._kind, self._solvent = "none", len(model.components) - 1
        self._compiled: CompiledExpressions | None = None
        self._coefficients: dict[tuple[float, ...], Array] = {}
        if constant is None:
            self.origin = self._read_database()
        else:
            self.origin = f"a constant {constant.kind}, given by the user"

    def evaluate(
        self, conditions: tuple[Any, ...], x: Array, chi: Array, y: Array
    ) -> tuple[Array, Array]:
        """L (N, m, m) in mol m²/(J s) and tracer diffusivities (N, n) in m²/s; NaN if unknown.

        The first of the `conditions` is one temperature, or one for each state.
        """
        unknown = np.full(x.shape, np.nan)
        if self.constant is not None:
            values = np.array(self.constant.values)
            if self.constant.kind == "Onsager matrix":
                return np.broadcast_to(values, chi.shape), unknown
            return onsager_from(values, chi), unknown
        if self._kind == "immobile":
            return np.zeros(chi.shape), np.zeros(x.shape)
        if self._compiled is None:
            return np.full(chi.shape, np.nan), unknown
        values = self._compiled(y, self._coefficients_at(self._compiled, conditions))
        tracer = (
            np.maximum(values, 0.0)
            if self._kind == "simple"
            else np.exp(np.minimum(values, _LARGEST_LOG))
        )
        tracer[:, ~self._present] = 0.0
        if self._kind == "mobility":
            onsager = self._from_mobilities(tracer, x, y, CALPHAD_R * conditions[0])
        else:
            onsager = _from_diffusivities(tracer, chi, self._solvent)
            tracer[:, self._solvent] = np.nan
        tracer[:, ~self._present] = np.nan
        return onsager, tracer

    def _coefficients_at(self, compiled: CompiledExpressions, conditions: tuple[Any, ...]) -> Array:
        if isinstance(conditions[0], np.ndarray):
            return compiled.coefficients_along(conditions[0], conditions[1:])
        if conditions not in self._coefficients:
            self._coefficients[conditions] = compiled.coefficients(conditions)
        return self._coefficients[conditions]

    def _from_mobilities(self, tracer: Array, x: Array, y: Array, thermal: float | Array) -> Array:
        """L_kj = Σ_i (δ_ik - c_ik)(δ_ij - c_ij) X_i M_i in the volume-fixed frame.

        An atom of i that moves displaces the others in the proportions c_i. A substitutional atom
        displaces substitutional atoms only; an interstitial one dilutes all, and needs a vacant
        site to move to. `tracer` (RT M) is multiplied by that vacancy fraction in place.
        """
        lattice = self.model.lattice
        hosts = x
        if self._interstitials:
            hosts = x.copy()
            hosts[:, list(self._interstitials)] = 0.0
            hosts /= hosts.sum(axis=1, keepdims=True)
        for k, s in self._interstitials.items():
            sites = lattice.sublattices[s]
            if lattice.vacant[sites].any():
                tracer[:, k] *= y[:, sites] @ lattice.vacant[sites]
        n = x.shape[1]
        onsager = np.zeros((n - 1, n - 1, len(x)))
        for i in range(n):
            shares = (x if i in self._interstitials else hosts).T
            flux = -shares[:-1]
            if i < n - 1:  # the sum of the others, since 1 - c loses the digits of a pure phase
                flux[i] = sum(shares[k] for k in range(n) if k != i)
            flux *= np.sqrt(x[:, i] * tracer[:, i] / thermal)
            onsager += flux[:, None] * flux[None]
        return onsager.transpose(2, 0, 1)

    def _read_database(self) -> str:
        model, parameters = self.model, KineticParameters(self.model)
        scheme = parameters.command.model if parameters.command else None
        elements = [
            e for e, present in zip(model.components, self._present, strict=True) if present
        ]
        if scheme == "NONE":
            self._kind = "immobile"
            return "zero, by the database's DIFFUSION NONE"
        no_mobility = [e for e in elements if not parameters.has(e, MOBILITY)]
        no_diffusivity = [e for e in elements if not parameters.has(e, DIFFUSIVITY)]
        if not no_mobility and scheme not in ("DILUTE", "SIMPLE"):
            self._kind, kinds, moving = "mobility", MOBILITY, elements
        elif len(no_diffusivity) <= 1 and len(no_diffusivity) < len(elements):
            named = [s.name for s in parameters.command.dependent_constituents] if scheme else []
            choices = [*no_diffusivity, *named, self._base, *elements[::-1]]
            solvent = next(e for e in choices if e in elements)
            self._solvent = model.components.index(solvent)
            self._kind = "simple" if scheme == "SIMPLE" else "dilute"
            kinds, moving = DIFFUSIVITY, [e for e in elements if e != solvent]
        else:
            closer = 0 < len(no_mobility) <= len(no_diffusivity)
            lacking = ", ".join(no_mobility if closer else no_diffusivity)
            if not model.lattice.is_line_compound:  # in which nothing can diffuse
                self.warnings.append(
                    f"{model.name} has no mobility for {lacking}, so its Onsager matrix is NaN. To "
                    "simulate it, add a mobility database, or give it a constant "
                    "onsager or diffusivity."
                )
            return f"none: no parameters for {lacking}"
        self._compiled = model.compile(
            [self._expression(parameters, e, moving) for e in model.components]
        )
        return self._describe(parameters, kinds, moving)

    def _expression(
        self, parameters: KineticParameters, element: str, moving: Sequence[str]
    ) -> object:
        if element not in moving:
            return se.S.Zero
        if self._kind == "mobility":
            interstitial = self.model.components.index(element) in self._interstitials
            return parameters.log_diffusivity(element, interstitial)
        return parameters.total(element, DIFFUSIVITY) / (1 if self._kind == "simple" else v.R * v.T)

    def _describe(
        self, parameters: KineticParameters, kinds: tuple[str, ...], moving: Sequence[str]
    ) -> str:
        name, parent = self.model.name, self.model.parent
        origin = f"the database's {' and '.join(kinds)} parameters"
        if parameters.inherited(kinds):
            origin += f" of {parent}, its disordered part"
            self.warnings.append(
                f"{name} has no mobility of its own and takes that of {parent}, its disordered "
                "part. Diffusion in the real ordered phase differs."
            )
        if kinds == DIFFUSIVITY:
            origin += f", with {self.model.components[self._solvent]} as the solvent"
        if kinds == MOBILITY and parameters.command is not None:
            origin += ", with the ferromagnetic correction"
        gaps = {element: parameters.missing_end_members(element, kinds) for element in moving}
        listed = "; ".join(f"{e} in {', '.join(members)}" for e, members in gaps.items() if members)
        if listed:
            origin += f" (none for {listed})"
            self.warnings.append(
                f"{name} has no mobility parameter for {listed}. Each counts as zero, so the "
                "mobility is only right far from those end members. Add them to the database."
            )
        return origin


def _from_diffusivities(diffusivities: Array, chi: Array, solvent: int) -> Array:
    """L_kj = √(D_k D_j) χ_kj among the solutes, which the solvent's flux balances.

    L χ⁻¹ is then the diagonal of the D_k if they are equal, or if the solutes are dilute.
    """
    m = chi.shape[1]
    roots = np.sqrt(diffusivities)
    if solvent == m:
        return chi * (roots[:, :m, None] * roots[:, None, :m])
    # Rows: each component's change of composition, and its flux, from the independent ones'.
    change = np.vstack([np.eye(m), -np.ones(m)])
    flux = np.eye(m + 1)[:m]
    flux[solvent] = -1.0
    flux[:, solvent] = 0.0
    mapping = (flux * roots[:, None, :]) @ change
    onsager = mapping @ chi @ mapping.transpose(0, 2, 1)
    return (onsager + onsager.transpose(0, 2, 1)) / 2
