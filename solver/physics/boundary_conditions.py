"""Sides that hold a composition or feed a flux, as sources in the cells beside them.

    held:  J·n = −∫ L dμ/δ, from the cell's μ to the side's, δ away        fed:  J·n = −V_m flux

n is the outward normal, and the flux is in mol/(m² s). The side's μ is that of its composition at
the cell's own temperature.
"""

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import ConvergenceError
from pfpipe.solver.mesh.finite_volume import build_side, side_cells
from pfpipe.solver.physics.kirchhoff import e_folds, mean_onsager, onsager_at
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.mass_balance import balance_alone, balance_one
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT
from pfpipe.solver.thermodynamics.pure_elements import problem_traces

_RUNAWAY = 60.0  # in RT beyond the tables: a factor of 1e26 in a dilute amount


def check_fluxes(model: Model, state: State) -> None:
    """Raise ConvergenceError where a side's flux asks for more than diffusion can bring or take.

    The cells beside it then reach their phase's limit, and their potentials run away.
    """
    low, high = model.chemistry.table.bounds.T
    margin = _RUNAWAY * GAS_CONSTANT * model.typical_temperature(state.time)
    for side, reservoir in model.problem.reservoirs.items():
        if reservoir.flux is None:
            continue
        mu = state.mu[0][side_cells(model.part, side)]
        if model.part.ranks.any(((mu < low - margin) | (mu > high + margin)).any()):
            raise ConvergenceError(
                f"At t = {state.time:.4g} s the flux through the {side} side has drained or filled "
                "the alloy there, as diffusion cannot keep up with it. Lessen "
                f"reservoirs.{side}.flux, end the run sooner, or hold that side's composition."
            )


class Reservoirs:
    """The open sides of a problem."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._sides = {
            side: build_side(model.part, model.grid, side) for side in model.problem.reservoirs
        }
        self._traces = problem_traces(model.problem, model.chemistry, model.part)
        self._held: dict[str, tuple[float, Floats, Floats]] = {}

    def potential(self, side: str, temperature: float) -> Floats:
        """The potentials (m,) in the middle of a held side, at a temperature of the origin."""
        return self._potentials(side, temperature)[0]

    def _potentials(self, side: str, temperature: float) -> tuple[Floats, Floats]:
        """Those in its middle, and those (cells, m) beside each of its cells."""
        if side not in self._held or self._held[side][0] != temperature:
            model, cells = self._model, self._sides[side].cells
            phase = model.constants.reservoir_phase[sorted(self._sides).index(side)]
            composition = np.asarray(model.problem.reservoirs[side].composition)
            key = f"reservoirs.{side}.composition"
            kelvin = model.temperatures.mean(temperature, cells, model.part.ranks)
            near = self._traces.invert(phase, composition, kelvin, key)
            x = model.chemistry.meant(phase, composition, kelvin)
            middle = balance_one(model.chemistry, phase, near, x, kelvin)
            each = np.tile(middle, (len(cells), 1))
            if model.temperatures.varies:
                kelvins = model.temperatures.in_cells(temperature, cells)
                each = balance_alone(model.chemistry, phase, each, x, kelvins)
            self._held[side] = temperature, middle, each
        return self._held[side][1:]

    def potentials(self, temperature: float) -> list[Floats]:
        """Those of every side that holds a composition."""
        sides = self._model.problem.reservoirs
        return [self.potential(side, temperature) for side in sides if sides[side].flux is None]

    def sources(self, mu: Floats, h: Floats, temperature: float) -> tuple[Floats, Floats]:
        """`supply` and `uptake` of a step whose predicted μ and h (cells, phases) are given."""
        model = self._model
        supply, uptake = np.zeros(mu.shape), np.zeros((*mu.shape, mu.shape[1]))
        for side, (cells, exposure, nearness) in self._sides.items():
            flux = model.problem.reservoirs[side].flux
            if flux is not None:
                supply[cells] += exposure[:, None] * model.problem.molar_volume * flux
                continue
            held = self._potentials(side, temperature)[1]
            kelvin = model.temperatures.in_cells(temperature, cells)
            own, phase = mu[cells], h[cells].argmax(1).astype(np.int32)
            inner, outer = (onsager_at(model, phase, end, kelvin) for end in (own, held))
            mean = mean_onsager(model, phase, own, held, (kelvin, kelvin), e_folds(inner, outer))
            nearness = nearness[:, None, None]
            supply[cells] += np.einsum("cij,cj->ci", nearness * mean, held - own)
            uptake[cells] += nearness * inner
        return supply, uptake
