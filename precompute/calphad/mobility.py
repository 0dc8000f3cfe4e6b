"""A phase's mobility parameters, as symbolic expressions of its site fractions.

    RT M_i = exp[(MQ_i + MF_i) / RT]

M_i is the atomic mobility of element i, and MQ_i and MF_i are Redlich-Kister sums. DQ and DF give
a diffusivity in the same way.
"""

import itertools
from typing import Any

import symengine as se
from pycalphad import variables as v
from pycalphad.io.tdb import get_supported_variables
from tinydb import where

from pfpipe.precompute.calphad.gibbs_energy import PhaseModel

MOBILITY, DIFFUSIVITY = ("MQ", "MF"), ("DQ", "DF")


class KineticParameters:
    """The MQ, MF, DQ and DF sums of a phase.

    An ordered phase has those of its disordered part at the same composition, plus what its own
    parameters gain from ordering, as the Gibbs energy does.
    """

    def __init__(self, model: PhaseModel) -> None:
        self.model = model
        self._parent = model.build(model.parent) if model.parent else None
        hints = model.database.phases[model.parent or model.name].model_hints
        #: the database's DIFFUSION command, if any
        self.command: Any = model.hints.get("diffusion") or hints.get("diffusion")

    def has(self, element: str, kinds: tuple[str, ...]) -> bool:
        return any(self._find(part, element, kinds) for part in self._parts())

    def inherited(self, kinds: tuple[str, ...]) -> bool:
        """Whether all the parameters are those of the disordered part."""
        own = any(self._find(self.model.symbolic, e, kinds) for e in self.model.components)
        return self._parent is not None and not own

    def missing_end_members(self, element: str, kinds: tuple[str, ...]) -> list[str]:
        """The end members for which an element has no parameter, and so counts as zero."""
        base = next(part for part in self._parts()[::-1] if self._find(part, element, kinds))
        arrays = [p["constituent_array"] for p in self._find(base, element, kinds)]
        given = [[s[0].name for s in a] for a in arrays if all(len(s) == 1 for s in a)]
        names = [sorted(species.name for species in listed) for listed in base.constituents]
        return [
            ":".join(member)
            for member in itertools.product(*names)
            if member[0] != "VA"
            and not any(all(a in ("*", b) for a, b in zip(g, member, strict=False)) for g in given)
        ]

    def total(self, element: str, kinds: tuple[str, ...]) -> Any:
        """The Redlich-Kister sum of an element's parameters of these kinds."""
        own = self._sum(self.model.symbolic, element, kinds)
        if self._parent is None or not self._find(self._parent, element, MOBILITY + DIFFUSIVITY):
            return own  # with nothing to build on, they describe the phase as a whole
        lattice = self.model.lattice
        mixed, renamed = {}, {}
        sites = lattice.substitutional_sites
        for species in lattice.species[0]:
            fractions = {
                s: v.SiteFraction(self.model.name, s, species) for s in lattice.substitutional
            }
            mean = sum(lattice.ratios[s] / sites * y for s, y in fractions.items())
            mixed.update(dict.fromkeys(fractions.values(), mean))
            renamed[v.SiteFraction(self._parent.phase_name, 0, species)] = mean
        others = [s for s in range(len(lattice.species)) if s not in lattice.substitutional]
        for index, s in enumerate(others, start=1):
            for species in lattice.species[s]:
                symbol = v.SiteFraction(self._parent.phase_name, index, species)
                renamed[symbol] = v.SiteFraction(self.model.name, s, species)
        disordered = self._sum(self._parent, element, kinds).xreplace(renamed)
        return disordered + own - (own.xreplace(mixed) if self.model.orders else 0)

    def log_diffusivity(self, element: str, interstitial: bool) -> Any:
        """ln(RT M) in m²/s, with the ferromagnetic correction if the database asks for it."""
        thermal = v.R * v.T
        result = self.total(element, MOBILITY) / thermal
        if self.command is None or self.command.model != "MAGNETIC":
            return result
        # B. Jönsson, Z. Metallkd. 83 (1992) 349: magnetic order raises the activation energy
        # Q by ΔQ, and the logarithm of the frequency factor by 6 ΔQ / Q.
        activation = -_enthalpy(self.total(element, ("MQ",)))
        magnetic = self.model.symbolic.models["mag"]
        enthalpy = _enthalpy(magnetic)
        if interstitial:
            sites = self.model.lattice.substitutional_sites
            share = -_alpha(self.command.magnetic_alpha_2, element) * enthalpy / sites / activation
        else:
            ground = enthalpy.xreplace({v.T: se.RealDouble(1e-2)})
            share = (
                _alpha(self.command.magnetic_alpha, element)
                * enthalpy
                * ground
                / (ground**2 + 1e-20)
            )
        return result + share * (6 - activation / thermal)

    def _parts(self) -> list[Any]:
        return [self.model.symbolic] + ([self._parent] if self._parent is not None else [])

    def _find(self, part: Any, element: str, kinds: tuple[str, ...]) -> list[dict[str, Any]]:
        query = (where("phase_name") == part.phase_name) & where("parameter_type").one_of(
            list(kinds)
        )
        return [
            parameter
            for parameter in self.model.database.search(query)
            if parameter["diffusing_species"].name == element
            and all(
                listed[0].name == "*" or set(listed) <= present
                for listed, present in zip(
                    parameter["constituent_array"], part.constituents, strict=False
                )
            )
        ]

    def _sum(self, part: Any, element: str, kinds: tuple[str, ...]) -> Any:
        # Searching one element's parameters only keeps another's out of the ternary terms.
        parameters = self._find(part, element, kinds)
        total = part.redlich_kister_sum(
            self.model.database.phases[part.phase_name],
            lambda query: [parameter for parameter in parameters if query(parameter)],
            lambda parameter: True,
        )
        functions = {se.Symbol(name): value for name, value in self.model.database.symbols.items()}
        return part.symbol_replace(se.sympify(total), functions).xreplace(get_supported_variables())


def _enthalpy(energy: Any) -> Any:
    return energy - v.T * energy.diff(v.T)


def _alpha(coefficients: Any, element: str) -> float:
    """The coefficient given for an element, or else for all; zero if the command gives none."""
    values = {species.name if species else None: value for species, value in coefficients}
    return float(values.get(element, values.get(None, 0.0)))
