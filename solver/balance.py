"""The potentials at which a cell's phases add up to its composition: X = Σ h X(μ)."""

import numpy as np

from pfpipe.precompute.table.solving import newton_step
from pfpipe.solver import mixing
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.chemistry import GAS_CONSTANT, Chemistry
from pfpipe.solver.layout import Layout

_MOST_ITERATIONS = 100


def balance(
    chemistry: Chemistry,
    layout: Layout,
    phase: Ints,
    h: Floats,
    mu: Floats,
    x: Floats,
    temperature: float,
) -> Floats:
    """From a guess of μ (cells, m), for entries of the fractions h."""
    mu, thermal = mu.copy(), GAS_CONSTANT * temperature
    limit, last = np.full(mu.shape, thermal / 2), np.zeros_like(mu)
    for _ in range(_MOST_ITERATIONS):
        properties = chemistry.evaluate(phase, mu[layout.cell], temperature)
        defect = x - mixing.mixture(layout, h, properties.x)
        cells = np.flatnonzero((np.abs(defect) > np.clip(1e-6 * x, 1e-14, 1e-12)).any(1))
        if not len(cells):
            break
        chi = mixing.mixture(layout, h, properties.chi)[cells]
        change = newton_step(chi, defect[cells], 1e-14 / thermal)
        # An overshoot narrows the reach.
        limit[cells] *= np.where(change * last[cells] < 0, 0.7, 1.0)
        last[cells] = change / np.maximum(np.abs(change / limit[cells]).max(1, keepdims=True), 1)
        mu[cells] += last[cells]
    return mu


def balance_one(
    chemistry: Chemistry, phase: int, mu: Floats, x: Floats, temperature: float
) -> Floats:
    """The same (m,) for one phase alone."""
    zero = np.zeros(1, np.int32)
    alone = Layout(np.arange(2, dtype=np.int32), zero, zero, zero[:, None])
    return balance(chemistry, alone, zero + phase, np.ones(1), mu[None], x[None], temperature)[0]
