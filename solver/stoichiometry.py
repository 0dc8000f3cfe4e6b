"""Phases whose composition is fixed in some direction: line compounds, or lacking an element."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import eigh

from pfpipe.solver.arrays import Floats
from pfpipe.solver.chemistry import Chemistry

_STIFF, _SLOW = 1e-3, 5e-6  # of the other phases' χ and L

Coats = Mapping[int, tuple[int, Floats]]  # each coat's phase and potentials


def settle_potentials(chemistry: Chemistry, coats: Coats, temperature: float) -> Coats:
    """Where a coat's composition leaves its potentials open, give it those of the other coats."""
    mean, settled = mean_potentials(chemistry, coats, temperature), {}
    fixed = {n: chemistry.fixed_directions(phase, temperature) for n, (phase, _) in coats.items()}
    if all(own.shape[0] == own.shape[1] for own in fixed.values()):
        return coats
    for n, (phase, mu) in coats.items():
        settled[n] = phase, mu + fixed[n] @ fixed[n].T @ (mean - mu)
    return settled


def mean_potentials(chemistry: Chemistry, coats: Coats, temperature: float) -> Floats:
    """The coats' potentials (m,), each weighted by its χ."""
    mu = np.reshape([mu for _, mu in coats.values()], (-1, len(chemistry.components) - 1))
    phase = np.array([phase for phase, _ in coats.values()], np.int32)
    chi, plain = chemistry.evaluate(phase, mu, temperature).chi, mu.sum(0) / max(len(mu), 1)
    return plain + np.linalg.lstsq(chi.sum(0), np.einsum("nij,nj->i", chi, mu - plain))[0]


def leeway(chemistry: Chemistry, potentials: Mapping[int, Floats], temperature: float) -> Floats:
    """The susceptibility (phases, m, m) to add to phases that can neither store nor conduct.

    A passing interface leaves a trace of solute behind. In such a phase nothing could take it up,
    and the potentials there would run away.
    """
    phase, mu = np.array(list(potentials), np.int32), np.array(list(potentials.values()))
    chi = chemistry.evaluate(phase, mu, temperature).chi
    onsager = np.nan_to_num(chemistry.onsager(phase, mu, temperature, chi))
    extra = np.zeros((len(chemistry.phases), *chi.shape[1:]))
    if not chi.any():
        return extra
    total = chi.sum(0) + 1e-12 * np.trace(chi.sum(0)) * np.eye(mu.shape[1])
    for n, index in enumerate(phase):
        shares, directions = eigh(chi[n], total)
        for direction in directions.T[shares < _STIFF]:
            if direction @ (onsager[n] - _SLOW * onsager.sum(0)) @ direction < 0:
                extra[index] += _STIFF * np.outer(total @ direction, total @ direction)
    return extra
