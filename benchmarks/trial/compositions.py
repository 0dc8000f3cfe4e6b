"""The compositions that users type."""

import numpy as np
from numpy.random import Generator

from benchmarks.trial.thermodynamics import State, System
from pfpipe.solver.arrays import Floats


def alloy(rng: Generator, count: int) -> Floats:
    """Any alloy: more often one with a clear base metal."""
    x = rng.dirichlet(np.ones(count))
    if rng.random() < 0.6:
        x *= rng.uniform(0.03, 0.5)
        x[rng.integers(count)] += 1 - x.sum()
    return x


def lean(rng: Generator, x: Floats) -> Floats:
    """`x` with less of some solutes or of all: none, a trace or a part."""
    major, x = int(x.argmax()), x.copy()
    solutes = np.delete(np.arange(len(x)), major)
    for k in solutes if rng.random() < 0.6 else [rng.choice(solutes)]:
        x[k] = rng.choice([0, 1e-9, 1e-6, x[k] * rng.uniform(0.2, 0.9)], p=[0.4, 0.12, 0.13, 0.35])
    x[major] += 1 - x.sum()
    return x


def toward(rng: Generator, x: Floats, other: Floats) -> Floats:
    """`x` moved a little or far along its tie-line."""
    share = rng.uniform(0.01, 0.08) if rng.random() < 0.4 else rng.uniform(0.08, 0.3)
    return x + share * (other - x)


def rounded(system: System, x: Floats, by_weight: bool) -> Floats:
    """`x` as it is typed: four digits of each element but the chief one."""
    masses = system.masses if by_weight else np.ones(len(x))
    typed = np.array([float(f"{share:.4g}") for share in x * masses / (x @ masses)])
    typed[typed.argmax()] += 1 - typed.sum()
    return typed / masses / (typed / masses).sum()


def can_have(system: System, state: State, x: Floats, temperature: float) -> bool:
    """Whether the state's branch holds this composition, with no spinodal on the way to it."""
    way = (x + share * (state.x - x) for share in (0, 0.1, 0.3, 0.6))
    inside = system.outside(state.phase, x) < 1e-12
    return inside and all(system.is_stable(state, own, temperature) for own in way)
