"""Alloys with parabolic free energies, whose equilibria and growth laws have closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy.special import erf

from pfpipe.precompute.table import make_dataset
from pfpipe.solver.initial.regions import Layer
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.problem import Initial, Interface, Phase, Problem
from pfpipe.solver.simulation import Simulation


class Toy:
    """Phases A, B and C of a binary, like γ, γ′ and B2: B is stable from μ = 0 to μ = TOP."""

    TOP, MOLAR_VOLUME, WIDTH = 5e4, 7.5e-5, 0.3e-6
    X = (0.125, 0.2375, 0.305)  # at μ = 0
    CHI = (2e-6, 7.5e-7, 2e-6)

    def __init__(self):
        self.tables = self.make_tables()

    def x(self, phase, mu):
        return self.X[phase] + self.CHI[phase] * mu

    def make_tables(self, chi=CHI, temperatures=(1000.0,), entropy=0.0, mu=None):
        """`entropy` lowers B's grand potential by that much for each kelvin above 1000."""
        mu = np.linspace(-5e4, 1.2e5, 35) if mu is None else mu
        x, chi = np.array(self.X)[:, None], np.array(chi)[:, None]
        omega = -x * mu - chi * mu**2 / 2
        omega[2] += np.interp(self.TOP, mu, omega[1] - omega[2])
        omega = (
            omega[:, None] - np.outer([0, entropy, 0], np.subtract(temperatures, 1e3))[..., None]
        )
        x = (x + chi * mu)[:, None]
        return make_dataset(
            ["P", "Q"],
            list("ABC"),
            temperatures,
            [mu],
            grand_potential=omega,
            mole_fraction=np.stack([x, 1 - x], -1),
            susceptibility=chi[:, None, None, None],
        )

    def coat(self, name, mu, region=None, **more):
        return Initial(name, np.array([self.x("ABC".index(name), mu)]), region, **more)

    def problem(self, size, initial, onsager=(1e-22,) * 3, shape="box", periodic=(), **more):
        """Sizes are in widths, with six cells to each unless `cells` is given."""
        cells = more.pop("cells", tuple(round(6 * length) for length in size))
        phases = tuple(Phase(n, n, np.array([[v]])) for n, v in zip("ABC", onsager, strict=True))
        domain = Domain(shape, tuple(self.WIDTH * length for length in size), cells, periodic)
        interface = Interface(0.5, self.WIDTH)
        return replace(
            Problem(phases, 1000.0, self.MOLAR_VOLUME, interface, domain, tuple(initial)), **more
        )

    def layer(self, start, stop, axis=0):
        return Layer(start * self.WIDTH, stop * self.WIDTH, axis)

    def couple(self, length=100, thickness=50 / 3, across=(), **more):
        """A layer of B between saturated A and C."""
        low, high = (length - thickness) / 2, (length + thickness) / 2
        coats = [
            self.coat("A", 0),
            self.coat("B", 0, self.layer(low, high)),
            self.coat("C", self.TOP, self.layer(high, length)),
        ]
        return self.problem((length, *across), coats, **more)

    def growth_constant(self, onsager=1e-22):
        """thickness²/t of that layer, from Neumann's similarity solution."""
        span = self.CHI[1] * self.TOP
        jumps = np.array([self.x(1, 0) - self.x(0, 0), self.x(2, self.TOP) - self.x(1, self.TOP)])

        def balance(z):
            return jumps * z - span * np.exp(-(z**2)) / np.sqrt(np.pi) / erf(z).sum()

        return 4 * onsager / self.CHI[1] * fsolve(balance, [0.2, 0.2]).sum() ** 2

    def run(self, problem, end, tables=None, **more):
        """The finished simulation, and its history by column."""
        simulation = Simulation(problem, self.tables if tables is None else tables, **more)
        rows = [simulation.history_row()]
        while simulation.time < end:
            simulation.step(end)
            rows.append(simulation.history_row())
            assert len(rows) < 5000, "the run has stalled"
        return simulation, {key: np.array([row[key] for row in rows]) for key in rows[0]}

    @staticmethod
    def measured_growth(history, column="thickness_B"):
        late = history["time"] > 0.4 * history["time"][-1]
        return np.polyfit(history["time"][late], history[column][late] ** 2, 1)[0]


@pytest.fixture(scope="session")
def toy():
    return Toy()
