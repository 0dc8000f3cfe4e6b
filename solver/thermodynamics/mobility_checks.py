"""Refuse a phase whose mobility is missing, or is not one that it can have."""

import logging
import re

import numpy as np

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table.diffusivity import modes, onsager_from
from pfpipe.precompute.table.format import composition_text
from pfpipe.precompute.table.stoichiometry import completed
from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import SetupError
from pfpipe.solver.problem import Phase
from pfpipe.solver.thermodynamics.properties import Chemistry

_log = logging.getLogger(__name__)

_CROSSED = 0.02  # of what a solute moves by itself, where all solutes vary by the same share
_ABSENT = 1e-8  # in mole fraction: a solute that was typed as zero has no profile to be off
_MISMATCH = 0.05  # of the largest entry in a row: as much as rounding to two digits leaves


def check_diffusivity(phase: Phase, potentials: int) -> None:
    """Its shape and its eigenvalues."""
    try:
        if phase.diffusivity is not None:
            modes(phase.diffusivity, potentials)
    except TableError as error:
        raise SetupError(f"phases.{phase.name}.diffusivity: {error}") from None


def check_mobility(chemistry: Chemistry, index: int, mu: Floats, temperature: float) -> None:
    """At the potentials (states, m) that a phase starts with."""
    own, properties = chemistry.phases[index], chemistry.at(index, mu, temperature)
    x, chi = properties.x, properties.chi
    onsager = chemistry.onsager(np.full(len(mu), index, np.int32), mu, temperature, chi)
    if not np.isfinite(onsager).all():
        lacking = chemistry.table.mobilities[index].partition("no parameters")[2]
        raise SetupError(
            f"phases.{own.name}: {own.table} has no mobility in the database{lacking}, at "
            f"{composition_text(chemistry.components, x[0], '.3g')}. Give it `onsager` or "
            "`diffusivity` in the case, or add a mobility database to system.database."
        )
    if own.diffusivity is None and own.onsager is None:
        _warn_of_cross_terms(chemistry, index, x, onsager, chi)
    if own.diffusivity is None or np.ndim(own.diffusivity) < 2:
        return
    typed = np.asarray(own.diffusivity, float)
    change = (onsager_from(typed, chi) - typed @ chi) @ np.linalg.pinv(chi, 1e-13, hermitian=True)
    mismatch = (np.abs(change) / (np.abs(typed).max(1, keepdims=True) + 1e-300)).max((1, 2))
    if mismatch[worst := int(mismatch.argmax())] > _MISMATCH:
        rows = (", ".join(f"{entry:.3g}" for entry in row) for row in typed + change[worst])
        raise SetupError(
            f"phases.{own.name}.diffusivity: {own.table} cannot have this matrix at "
            f"{composition_text(chemistry.components, x[worst], '.3g')}: with the database's "
            "thermodynamics it breaks Onsager's reciprocal relations. One with the same "
            f"eigenvalues that keeps them is [[{'], ['.join(rows)}]]. Give that, or one "
            "diffusivity for each element, or `onsager`."
        )


def _warn_of_cross_terms(
    chemistry: Chemistry, index: int, x: Floats, onsager: Floats, chi: Floats
) -> None:
    """No symmetric L gives each of some concentrated solutes its own Fick's law."""
    names, origin = chemistry.components, chemistry.table.mobilities[index]
    solvent = re.search(r"with (\w+) as the solvent", origin)
    if not solvent or len(names) < 3:
        return
    solutes = [k for k, name in enumerate(names) if name != solvent[1]]
    to_solutes = np.vstack([np.eye(len(names) - 1), -np.ones(len(names) - 1)])[solutes]
    rates = onsager @ np.linalg.pinv(chi, 1e-13, hermitian=True)
    rates = np.abs(to_solutes @ rates @ np.linalg.inv(to_solutes))
    own, amounts = np.einsum("nii->ni", rates), completed(x).max(0)[solutes] + 1e-100
    # A cross-flux lasts until the faster of the two has evened out.
    moved = (
        rates / (np.maximum(own[:, None], own[:, :, None]) + 1e-300) * (1 - np.eye(len(solutes)))
    )
    crossed = (moved @ amounts / amounts).max(0) * (amounts > _ABSENT)
    if crossed.max() > _CROSSED:
        _log.warning(
            "The database gives each solute of %s a diffusivity of its own, which Onsager's "
            "relations allow only in a dilute alloy. Here they add a cross-flux of about %.0f%% to "
            "that of %s, whose profile may be off by as much or more from Fick's law. Atomic "
            "mobilities (MQ) have no such doubt.",
            *(chemistry.phases[index].name, 100 * crossed.max(), names[solutes[crossed.argmax()]]),
        )
