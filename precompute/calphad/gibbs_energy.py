"""A phase's Gibbs energy for a formula unit, in the compound energy formalism.

    G(y) = G_reference + G_excess + G_magnetic + G_ordering + ... + RT Σ_s a_s Σ_i y_si ln y_si

y_si is the fraction of species i on sublattice s, which has a_s sites. The last term is added by
the minimiser. The rest is taken from pycalphad's model and compiled.
"""

import copy
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import symengine as se
from pycalphad import Database, Model
from pycalphad import variables as v
from pycalphad.core.errors import DofError

from pfpipe.precompute.calphad.codegen import CompiledExpressions
from pfpipe.precompute.calphad.sublattices import Lattice
from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table.format import Array

_MOST_SAMPLED = 1500  # states from which minima are sought; more miss fewer, and take longer
_REFUSED = {
    "ionic_liquid_2SL": "the ionic two-sublattice liquid model",
    "mqmqa": "the modified quasichemical model",
}


class _NonIdealModel(Model):
    """Leaves out the ideal entropy, which the minimiser adds in logarithms.

    pycalphad's own term is cut off at a small site fraction, which would spoil dilute states.
    """

    def ideal_mixing_energy(self, dbe: Database) -> Any:
        return se.S.Zero


class PhaseModel:
    """One phase of a database, for the given components (the dependent one last).

    The database's functions named in `parameters` stay arguments, after T and P.
    """

    def __init__(
        self,
        database: Database,
        components: Sequence[str],
        name: str,
        parameters: Sequence[str] = (),
    ) -> None:
        self.name, self.components = name, tuple(components)
        self.conditions = [v.T, v.P, *map(se.Symbol, parameters)]
        if parameters:
            # Model(parameters=...) would still fix them in an ordered phase's disordered part.
            database = copy.copy(database)
            database.symbols = {k: e for k, e in database.symbols.items() if k not in parameters}
        self.database = database
        self.hints = database.phases[name].model_hints
        for hint, description in _REFUSED.items():
            if self.hints.get(hint):
                raise TableError(
                    f"{name} uses {description}, which cannot be tabulated. Leave it out."
                )
        #: what pycalphad warned of, as it built this phase and its disordered part
        self.warnings: list[str] = []
        self.symbolic = self.build(name)
        self.lattice = Lattice(self.symbolic, components)
        self._refuse_charges()
        ordering = self.hints.get("ordered_phase") == name
        #: the disordered phase of which this is the ordered form
        self.parent: str | None = self.hints["disordered_phase"] if ordering else None
        self.orders = (
            ordering
            and not self.hints.get("never_disorder")
            and len(self.lattice.substitutional) > 1
        )
        self.energy = self.compile([self.symbolic.G], derivatives=True)

    def build(self, name: str) -> Any:
        """pycalphad's model of a phase, without the ideal entropy."""
        species = [*self.components, *({"VA"} & self.database.elements)]
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("ignore")
                warnings.filterwarnings("always", category=UserWarning, module="pycalphad")
                model = _NonIdealModel(self.database, species, name)
        except DofError:
            raise TableError(
                f"{name} cannot form from {', '.join(self.components)}: one of its sublattices "
                "would be empty. Leave it out, or add the component that it needs."
            ) from None
        except (ValueError, NotImplementedError) as error:
            raise TableError(
                f"pycalphad cannot model {name}: {' '.join(str(error).split())} "
                "Correct the database, or leave the phase out."
            ) from None
        said = (f"pycalphad warns: {' '.join(str(one.message).split())}" for one in caught)
        self.warnings = list(dict.fromkeys([*self.warnings, *said]))
        return model

    def compile(self, expressions: Sequence[Any], derivatives: bool = False) -> CompiledExpressions:
        expressions = [se.sympify(e).xreplace(self.lattice.sole_occupants()) for e in expressions]
        known = {*self.lattice.symbols, *self.conditions}
        unknown = sorted({str(s) for e in expressions for s in e.free_symbols - known})
        if unknown:
            raise TableError(
                f"{self.name} uses {', '.join(unknown)}, which the database does not define. "
                "Add the missing FUNCTION, or leave the phase out."
            )
        return CompiledExpressions(expressions, self.lattice.symbols, self.conditions, derivatives)

    def degree_of_order(self, y: Array) -> Array:
        """Zero in the disordered state, and in a phase that has no disordered part."""
        return self.lattice.degree_of_order(y) if self.orders else np.zeros(y.shape[:-1])

    @cached_property
    def sampled_fractions(self) -> Array:
        """States spread over the whole lattice, from which minima are sought."""
        lattice, random = self.lattice, np.random.default_rng(0)
        freedom = lattice.size - len(lattice.sublattices)
        shape = (min(100 * freedom**2, _MOST_SAMPLED), lattice.size)
        spread = random.exponential(size=shape) ** random.choice([1, 2, 4], (shape[0], 1))
        y = lattice.normalise(np.concatenate([lattice.end_members() + 1e-4, spread + 1e-6]))
        if self.orders:
            y = np.concatenate([y, lattice.disorder(y[::3])])
        return y

    def _refuse_charges(self) -> None:
        charges = [{s.charge for s in listed} for listed in self.lattice.species]
        total = sum(r * max(c) for r, c in zip(self.lattice.ratios, charges, strict=True))
        if any(len(c) > 1 for c in charges) or abs(total) > 1e-6:
            raise TableError(
                f"{self.name} is an ionic model that needs a charge balance, which cannot be "
                "tabulated. Leave it out."
            )
