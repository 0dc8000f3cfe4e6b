"""A compound's exact composition, from the rounded one that people type."""

import numpy as np

from pfpipe.precompute.table.format import Array

STOICHIOMETRY_TOLERANCE = 5e-4  # in any mole fraction
_ROUNDING = 0.021  # of a mole fraction: 0.17 stands for 1/6, and 6.67 wt% C for Fe3C


def freedoms(known: Array) -> tuple[Array, Array]:
    """As columns, the directions in which compositions (N, m) differ, and those in which not."""
    spread, directions = np.linalg.eigh(np.atleast_2d(np.cov(known.T, bias=True)))
    return directions[:, spread > 1e-16], directions[:, spread <= 1e-16]


def stoichiometric(x: Array, example: Array, fixed: Array) -> Array | None:
    """The composition (m) near x that equals `example` in the `fixed` directions, if there is one.

    Each component gives way in proportion to its amount, so one that is absent stays absent.
    """
    if not fixed.size:
        return x
    amounts = np.append(x, 1 - x.sum()).clip(0)
    rules = np.vstack([np.pad(fixed.T, ((0, 0), (0, 1))), np.ones(len(amounts))])
    scale = np.sqrt(amounts + 1e-14)
    change = scale * np.linalg.lstsq(rules * scale, np.append((example - x) @ fixed, 0.0))[0]
    allowed = np.maximum(STOICHIOMETRY_TOLERANCE, _ROUNDING * amounts)
    return x + change[:-1] if (np.abs(change) <= allowed).all() else None
