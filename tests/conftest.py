import os
from functools import cache

import numpy as np
import pytest
from scipy.constants import gas_constant
from scipy.special import expit


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """One table cache for the whole test run, and never the user's own."""
    folder = tmp_path_factory.getbasetemp()
    shared = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PFPIPE_CACHE", str(shared / "pfpipe-cache"))
        yield


class Ageing:
    """An ideal solution M, and a phase P of a quarter solute whose χ is constant.

    They coexist at the `solubility` at 600 K. P's Ω rises by ENTROPY for each kelvin above that.
    """

    KELVIN, MOLAR_VOLUME, D, X, CHI, ENTROPY = 600.0, 1e-5, 1e-18, 0.25, 1e-8, 10.0
    THERMAL = gas_constant * KELVIN

    def __init__(self, solubility):
        from pfpipe.precompute.table import make_dataset

        self.solubility, self.mu = solubility, self.potential(solubility)
        mu, kelvins = np.linspace(self.mu - 3e4, 1e4, 400), np.linspace(540, 780, 13)
        states = [[own(mu[:, None], t) for t in kelvins] for own in (self.matrix, self.particle)]
        omega, x, chi = (np.array([[s[k] for s in own] for own in states]) for k in range(3))
        self.tables = make_dataset(
            *(["S", "A"], ["M", "P"], kelvins, [mu]),
            grand_potential=omega,
            mole_fraction=np.concatenate([x, 1 - x], -1),
            susceptibility=chi,
        )

    def potential(self, x):
        return self.THERMAL * np.log(x / (1 - x))

    def matrix(self, mu, kelvin=KELVIN):
        from pfpipe.solver.analytic import PhaseState

        x, thermal = expit(mu / (gas_constant * kelvin)), gas_constant * kelvin
        chi = (x * (1 - x) / thermal)[..., None]
        return PhaseState(thermal * np.log1p(-x[:, 0]), x, chi, self.D * chi)

    def particle(self, mu, kelvin=KELVIN):
        from pfpipe.solver.analytic import parabolic_phase

        least = self.THERMAL * np.log1p(-self.solubility) + self.ENTROPY * (kelvin - self.KELVIN)
        onsager = self.D * self.solubility / self.THERMAL
        return parabolic_phase(self.X, self.CHI, onsager, least)(mu - self.mu)

    def drive(self, x, kelvin=KELVIN):
        """J/m³."""
        mu = np.array([[self.potential(x) * kelvin / self.KELVIN]])
        gap = self.matrix(mu, kelvin)[0] - self.particle(mu, kelvin)[0]
        return gap.item() / self.MOLAR_VOLUME

    def problem(self, x, energy, cells, cell, rule=None, mobility=None, **more):
        """A periodic box of the uniform alloy, with six cells to a width."""
        from pfpipe.solver import problem
        from pfpipe.solver.mesh.domain import Domain

        onsager = np.array([[self.D * self.solubility / self.THERMAL]])
        given = {
            "phases": (
                problem.Phase("M", "M", diffusivity=self.D),
                problem.Phase("P", "P", onsager),
            ),
            "temperature": self.KELVIN,
            "molar_volume": self.MOLAR_VOLUME,
            "interface": problem.Interface(energy, 6 * cell, mobility=mobility),
            "domain": Domain(
                "box", tuple(cell * n for n in cells), cells, tuple(range(len(cells)))
            ),
            "initial": (problem.Initial("M", np.array([x])),),
            "nucleation": (problem.Nucleation("P", **rule or {}),),
        }
        return problem.Problem(**given | more)

    def run(self, problem, end, until=lambda row: False, **more):
        """The simulation at the end, or once a row meets `until`, and its history."""
        import pandas as pd

        from pfpipe.solver import Simulation

        simulation = Simulation(problem, self.tables, **more)
        rows = [simulation.history_row()]
        while simulation.time < end and not until(rows[-1]):
            simulation.step(end)
            rows.append(simulation.history_row())
            assert len(rows) < 4000, "the run has stalled"
        return simulation, pd.DataFrame(rows)


@pytest.fixture(scope="session")
def ageing():
    """`ageing(solubility)` is that alloy."""
    return cache(Ageing)
