"""An ideal binary that freezes, whose tables are written from its closed forms."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.constants import gas_constant

from pfpipe.precompute.table import make_dataset
from pfpipe.solver import Simulation
from pfpipe.solver.initial.regions import Layer
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.problem import Initial, Interface, Phase, Problem


class Melt:
    """L and S are ideal solutions, and C a compound. `reference` is the solute's entropy."""

    MELTING, ENTROPY, X, D, WIDTH = (600.0, 1000.0), 12.0, 0.02, 1e-9, 1e-6

    def __init__(self, reference=0.0):
        self.reference = reference
        mu, kelvins = np.linspace(-6e4, 0, 121), np.linspace(940, 1030, 13)
        states = np.array([[self.state(name, mu, t) for t in kelvins] for name in "LSC"])
        omega, x, chi = np.moveaxis(states, 2, 0)
        self.tables = make_dataset(
            *(["B", "A"], list("LSC"), kelvins, [mu]),
            grand_potential=omega,
            mole_fraction=np.stack([x, 1 - x], -1),
            susceptibility=chi[..., None, None],
        )

    def state(self, name, mu, kelvin):
        """Ω, X and χ."""
        mu, thermal = mu + self.reference * (kelvin - 990), gas_constant * kelvin
        if name == "C":
            return -0.25 * (mu + 3.2e4) - 230, 0.25 + 0 * mu, 0 * mu
        solute, solvent = (self.ENTROPY * (own - kelvin) * (name == "L") for own in self.MELTING)
        weights = np.exp((mu - solute) / thermal), np.exp(-solvent / thermal)
        x = weights[0] / sum(weights)
        return -thermal * np.log(sum(weights)), x, x * (1 - x) / thermal

    def tie_line(self, kelvin):
        """The liquid's X and the solid's."""
        solute, solvent = (
            np.exp(self.ENTROPY * (own - kelvin) / (gas_constant * kelvin)) for own in self.MELTING
        )
        liquid = (solvent - 1) / (solvent - solute)
        return liquid, solute * liquid

    def problem(self, widths, kelvin, gradient, *coats, cells=None, **more):
        """A box of melt, with coats over it. `gradient` is in K for each width."""
        size = tuple(self.WIDTH * length for length in widths)
        problem = Problem(
            (Phase("L", "L", diffusivity=self.D), Phase("S", "S", diffusivity=1e-3 * self.D)),
            *(kelvin, 1e-5, Interface(0.1, self.WIDTH)),
            Domain("box", size, cells or tuple(round(6 * length) for length in widths)),
            (Initial("L", np.array([self.X])), *coats),
            temperature_gradient=tuple(own / self.WIDTH for own in gradient),
        )
        return replace(problem, **more)

    def seed(self, widths, axis=0):
        return Initial("S", None, Layer(0, widths * self.WIDTH, axis))

    def run(self, problem, end, steps=3000, **more):
        """The simulation at the end or after so many steps, and its history."""
        simulation = Simulation(problem, self.tables, **more)
        rows = [simulation.history_row()]
        while simulation.time < end and len(rows) <= steps:
            simulation.step(end)
            rows.append(simulation.history_row())
        return simulation, pd.DataFrame(rows)


@pytest.fixture(scope="session")
def melt():
    """`melt(reference)` is that alloy."""
    return cache(Melt)
