"""Phases whose composition is fixed in some direction: line compounds, or lacking an element."""

from collections.abc import Mapping

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.initial.compositions import Coat
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT, Chemistry

_STIFF, _SLOW = 1e-3, 5e-6  # of the other phases' χ and L
_ROUNDING = 3e-11  # χ RT where there is none, so that the rounding of X does not move μ
_IDEAL = 0.1  # of an ideal solution's χ, which a compound falls far short of
_SHORT_TAILS = 4e-3  # the φ at which they are dropped by default, unless the interfaces are flat
_STOPS = 2000  # on the way from a coat's own potentials to the others'

Coats = Mapping[int, Coat]


def settle_potentials(chemistry: Chemistry, coats: Coats, temperature: float) -> dict[int, Coat]:
    """Where a coat's composition leaves its potentials open, give it those of the other coats.

    It goes only as far as it stays stable against their phases, which would else form inside it.
    """
    mean, settled = _mean_potentials(chemistry, coats, temperature), dict(coats)
    fixed = {n: chemistry.fixed_directions(phase, temperature) for n, (phase, _) in coats.items()}
    if all(own.shape[0] == own.shape[1] for own in fixed.values()):
        return settled
    for n, (phase, mu) in coats.items():
        if not fixed[n].size:
            continue
        way = mu + np.outer(np.linspace(0, 1, _STOPS), fixed[n] @ fixed[n].T @ (mean - mu))
        omega = {own: chemistry.at(own, way, temperature).omega for own, _ in coats.values()}
        excess = omega[phase] - np.min(list(omega.values()), axis=0)
        settled[n] = Coat(phase, way[np.flatnonzero(excess <= excess.min() + 1e-6)[-1]])
    return settled


def centres(chemistry: Chemistry, coats: Coats, temperature: float) -> Floats:
    """The μ₀ (phases, m) of the trace: where the solute is, unless that would move a compound."""
    mean = _mean_potentials(chemistry, coats, temperature)
    result = np.tile(mean, (len(chemistry.phases), 1))
    for phase, mu in coats.values():
        fixed = chemistry.fixed_directions(phase, temperature)
        result[phase] = mean + fixed @ fixed.T @ (mu - mean)
    return result


def _mean_potentials(chemistry: Chemistry, coats: Coats, temperature: float) -> Floats:
    """The coats' potentials (m,), each weighted by its χ."""
    mu = np.reshape([mu for _, mu in coats.values()], (-1, len(chemistry.components) - 1))
    phase = np.array([phase for phase, _ in coats.values()], np.int32)
    chi, plain = chemistry.evaluate(phase, mu, temperature).chi, mu.sum(0) / max(len(mu), 1)
    return plain + np.linalg.lstsq(chi.sum(0), np.einsum("nij,nj->i", chi, mu - plain))[0]


def _saturations(
    chemistry: Chemistry, phase: Ints, mu: Floats, n: int, temperature: float
) -> Floats:
    """How far (phases, m) the n-th phase's potentials go toward each one's, until they meet it."""
    result = mu.copy()
    for k, other in enumerate(phase):
        way = mu[n] + np.outer(np.linspace(0, 1, _STOPS // 10), mu[k] - mu[n])
        ours, theirs = (chemistry.at(own, way, temperature).omega for own in (phase[n], other))
        result[k] = way[np.nan_to_num(np.abs(ours - theirs), nan=np.inf).argmin()]
    return result


def added_chi(
    chemistry: Chemistry,
    potentials: Mapping[int, Floats],
    trace: Floats,
    centre: Floats,
    temperature: float,
    cutoff: float,
) -> tuple[Floats, Floats]:
    """The arguments of `Chemistry.add_susceptibility`, from each phase's typical potentials.

    All phases have the `trace` (m, m) about their `centre`, and one that can neither store nor
    conduct has more. A passing interface leaves a little solute behind. In such a phase nothing
    could take it up, and the potentials there would run away. Tails that are kept down to a smaller
    `cutoff` leave less.
    """
    phase, mu = np.array(list(potentials), np.int32), np.array(list(potentials.values()))
    extra, reference_mu = np.zeros((len(centre), *trace.shape)), centre.copy()
    if not trace.any():
        reference_mu[phase] = mu
    typical = chemistry.evaluate(phase, mu, temperature).chi
    tails = min(cutoff / _SHORT_TAILS, 1)
    for n, index in enumerate(phase):
        # A phase that starts pure will be saturated where it meets the others.
        where, chi = mu.copy(), typical.copy()
        fixed = chemistry.fixed_directions(index, temperature)
        extra[index] = _ROUNDING / (GAS_CONSTANT * temperature) * fixed @ fixed.T
        if fixed.size:
            there = chemistry.evaluate(phase, np.tile(mu[n], (len(mu), 1)), temperature).chi
            richer = np.einsum("nii->n", there - typical) > 0
            where[richer], chi[richer] = mu[n], there[richer]
        met = _saturations(chemistry, phase, mu, n, temperature)
        own = chemistry.at(index, met, temperature).chi
        richest = np.linalg.slogdet(own + 1e-20 * np.eye(len(trace)))[1].argmax()
        where[n], chi[n] = met[richest], own[richest]
        if not chi.any():
            continue
        onsager = np.nan_to_num(chemistry.onsager(phase, where, temperature, chi))
        total = chi.sum(0) + 1e-12 * np.trace(chi.sum(0)) * np.eye(mu.shape[1])
        whitening = np.linalg.inv(np.linalg.cholesky(total))
        shares, turned = np.linalg.eigh(whitening @ chi[n] @ whitening.T)
        directions = whitening.T @ turned  # χ d = share × total d
        x = chemistry.at(index, where[n], temperature).x[0]
        ideal = (np.diag(x) - np.outer(x, x)) / (GAS_CONSTANT * temperature)
        for direction in directions.T[shares < _STIFF]:
            # A dilute solution takes up any excess itself, and the trace any lack.
            is_dilute = not fixed.size and direction @ (chi[n] - _IDEAL * ideal) @ direction > 0
            if is_dilute and trace.any():
                continue
            if direction @ (onsager[n] - _SLOW * onsager.sum(0)) @ direction < 0:
                # What is fixed may lie many RT from its reference, and so is lent the least.
                lent = _STIFF * tails ** (2 if fixed.size else 1)
                extra[index] += lent * np.outer(total @ direction, total @ direction)
        if extra[index].any() and trace.any():
            reference_mu[index] += np.linalg.lstsq(
                extra[index] + trace, extra[index] @ (mu[n] - centre[index])
            )[0]
    return extra + trace, reference_mu
