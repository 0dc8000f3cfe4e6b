"""The compositions that people type, as tables need them: no zeros, and compounds exact."""

import numpy as np

from pfpipe.precompute.table.format import Array

STOICHIOMETRY_TOLERANCE = 5e-4  # in any mole fraction
_ROUNDING = 0.021  # of a mole fraction: 0.17 stands for 1/6, and 6.67 wt% C for Fe3C
_TRACE = 1e-7  # of a component's scale
_LEAST_DIFFERENCE = 1e-4  # of the admixture: the least of the last component that tables resolve
_LEAST_SCALE = 1e-5  # a trace of less would drown in the rounding of Ω
_ABSENT_SCALE = 1e-2  # of a component that is nowhere, and so has no result to spoil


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
    amounts = completed(x).clip(0)
    rules = np.vstack([np.pad(fixed.T, ((0, 0), (0, 1))), np.ones(len(amounts))])
    scale = np.sqrt(amounts + 1e-14)
    change = scale * np.linalg.lstsq(rules * scale, np.append((example - x) @ fixed, 0.0))[0]
    # An element that hardly dissolves passes for a fixed direction, which may lead just below zero.
    return np.maximum(x + change[:-1], x.clip(max=0)) if is_rounding(change, amounts) else None


def is_rounding(change: Array, amounts: Array) -> bool:
    """Whether a change to mole fractions (n) is no more than their rounding."""
    return bool((np.abs(change) <= np.maximum(STOICHIOMETRY_TOLERANCE, _ROUNDING * amounts)).all())


def completed(x: Array) -> Array:
    """Mole fractions (..., m) with the last component's."""
    return np.concatenate([x, 1 - x.sum(-1, keepdims=True)], -1)


def largest_amounts(x: Array) -> Array:
    """The scale (n) of each component in some compositions (N, n)."""
    largest = x.max(0, initial=0.0)
    return np.where(largest > 1e-15, np.maximum(largest, _LEAST_SCALE), _ABSENT_SCALE)


def admixture(x: Array) -> Array:
    """What compositions (..., n) hold besides their main independent component and the last."""
    return x[..., :-1].sum(-1) - x[..., :-1].max(-1)


def mixtures(x: Array) -> Array:
    """Compositions (N, n), and those halfway between any two."""
    x = np.unique(x, axis=0)
    first, second = np.triu_indices(len(x))
    return np.asarray((x[first] + x[second]) / 2)


def with_traces(x: Array, largest: Array) -> Array:
    """Compositions (..., n) with a trace in place of each zero, whose potential is infinite."""
    x = np.maximum(x, _TRACE * largest)
    x[..., -1] = np.maximum(x[..., -1], _LEAST_DIFFERENCE * admixture(x))
    return x / x.sum(axis=-1, keepdims=True)
