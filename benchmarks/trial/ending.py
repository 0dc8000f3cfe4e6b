"""Where a closed job must end: pycalphad's equilibrium, shifted by curvature and coherency."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from benchmarks.trial.job import MOLAR_VOLUME, Job
from benchmarks.trial.thermodynamics import Equilibrium, NoAnswerError, State
from pfpipe.solver import analytic
from pfpipe.solver.arrays import Floats

_GONE = 1e-3  # of the volume


def offsets(job: Job, shares: Floats) -> Floats:
    """What sharp interfaces add to each coat's Gibbs energy, J/mol, when it has these shares."""
    edges = job.edges_of(shares)
    if len(shares) != 2 or shares.min() <= 0:  # jobs with three coats are flat and stress-free
        return np.zeros(len(shares))
    pressure = (job.dimension - 1) * job.energy / edges[1]
    if job.misfit:
        inner, outer = (analytic.isotropic(*job.elastic_constants(c.name)) for c in job.coats)
        inside = edges[1] * (1 - 1e-9)
        if job.shape == "box":
            fields = analytic.planar_layers([inner, outer], edges, inside)
        else:
            # By Bitter and Crum's theorem, a square of one stiffness is as a cylinder of its area.
            radii = edges[1], edges[1] / shares[0] ** (1 / job.dimension)
            fields = analytic.concentric_layers(
                [inner, outer], radii, inside, dimension=job.dimension, radial_strain=0.0
            )
        pressure += analytic.coherent_force(inner, fields.strain[0], outer, [1, 0, 0])
    return np.array([pressure * MOLAR_VOLUME, 0.0])


def ending(job: Job, overall: Floats, present: Sequence[int]) -> Equilibrium:
    """A state for each coat, of which only those `present` may have an amount.

    A particle's size is followed from the start, so one below the critical size ends as nothing.
    """
    system, temperature, kept = job.system, job.temperature, list(present)
    states = _flat(job, [job.coats[k].state for k in kept], overall)
    shares = job.shares(job.edges) * np.isin(range(len(job.coats)), kept)
    for _ in range(80):
        start = states
        states, mu = system.relaxed(start, overall, temperature, offsets(job, shares)[kept])
        before, shares = shares, np.zeros(len(shares))
        shares[kept] = [state.amount for state in states]
        if before[0] > _GONE and shares[0] < before[0] / 2 and offsets(job, before).any():
            # Its stress may fall as it thins.
            states, shares = start, np.array([before[0] / 2, 1 - before[0] / 2])
        elif np.abs(shares - before).max() < 1e-6 or not offsets(job, shares).any():
            break
    else:
        raise NoAnswerError("the particle is close to its critical size")
    found = [replace(coat.state, amount=0.0) for coat in job.coats]
    for k, state in zip(kept, states, strict=True):
        if state.amount and state.ordered != found[k].ordered:
            raise NoAnswerError("a phase changes its order")
        found[k] = state
    return Equilibrium(found, mu)


def _flat(job: Job, drawn: list[State], overall: Floats) -> list[State]:
    """`pycalphad.equilibrium` of these phases, unless it needs a branch that was not painted."""
    system, temperature = job.system, job.temperature
    candidates = []
    with suppress(NoAnswerError):
        found, mu = system.equilibrium([state.phase for state in drawn], overall, temperature)
        places = [_place(state, drawn) for state in found]
        if None not in places and len(set(places)) == len(places):
            absent = (replace(state, amount=0.0) for state in drawn)
            own = dict(zip(places, found, strict=True))
            candidates.append((mu @ overall, [own.get(k, one) for k, one in enumerate(absent)]))
    with suppress(NoAnswerError):  # the global search now and then misses an ordered state
        states, mu = system.relaxed(drawn, overall, temperature)
        candidates.append((mu @ overall + 0.01, states))
    if not candidates:
        raise NoAnswerError("pycalphad found no equilibrium")
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _place(state: State, drawn: list[State]) -> int | None:
    alike = [k for k, s in enumerate(drawn) if (s.phase, s.ordered) == (state.phase, state.ordered)]
    return min(alike, key=lambda k: np.abs(drawn[k].x - state.x).sum(), default=None)
