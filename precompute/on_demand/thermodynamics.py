"""The `Thermodynamics` of branches whose states are solved as they are asked for."""

import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfpipe.precompute.calphad.onsager import Kinetics
from pfpipe.precompute.minimiser.newton import FAILED
from pfpipe.precompute.minimiser.state_lists import Solved, expand
from pfpipe.precompute.on_demand.branch import PATCH, LiveBranch, as_states
from pfpipe.precompute.table.constants import CALPHAD_R
from pfpipe.precompute.table.format import Array, Indices, Status
from pfpipe.precompute.table.protocol import (
    Nodes,
    Pair,
    Phases,
    Temperature,
    Thermodynamics,
    of_rows,
)

_MOST_NODES = 192  # of the known states, that start searches; more make a schedule's steps slower
_KEPT_TEMPERATURES = 8
_KEPT_LISTS, _LONGEST_KEPT = 24, 4096  # a step asks for X, L and the status of the same states
_BEYOND = 30.0  # in RT: `bounds` lie so far from the known states that only a runaway gets there
_HALVINGS = 12  # that find where a path leaves the branch
_SAME_STATE = 1e-5  # in mole fraction
_SAME_PLACE = 0.01  # J/mol


class LivePhase(NamedTuple):
    """A branch with its name and its diffusion."""

    name: str
    branch: LiveBranch
    kinetics: Kinetics


class OnDemand(Thermodynamics):
    """`mu` (N, m) and `temperature` (N) are of known states, the most telling ones first."""

    difference_error = 1e-7
    patch = PATCH

    def __init__(self, phases: Sequence[LivePhase], mu: Array, temperature: Array) -> None:
        self._live, self._known = tuple(phases), (mu, temperature)
        self.phases = tuple(phase.name for phase in phases)
        self.mobilities = tuple(phase.kinetics.origin for phase in phases)
        self.components = phases[0].branch.model.components
        self.temperatures = np.unique(temperature)
        half = np.abs(mu - mu[0]).max(0) + _BEYOND * CALPHAD_R * temperature.max()
        self.bounds = np.column_stack([mu[0] - half, mu[0] + half])
        self._nodes: dict[float, Nodes] = {}
        self._solved: dict[tuple[str, float, bytes, bytes], Solved] = {}
        self._lock = threading.RLock()

    def evaluate(
        self,
        phase: Phases,
        mu: Array,
        temperature: Temperature,
        out: tuple[Array, Array, Array] | None = None,
    ) -> tuple[Array, Array, Array]:
        count, m = mu.shape
        out = out or (np.empty(count), np.empty((count, m)), np.empty((count, m, m)))
        for live, rows, own, kelvin in self._by_phase(phase, mu, temperature):
            expand(self._solve(live, own, kelvin), own, rows, *out)
        return out

    def onsager(self, phase: Phases, mu: Array, temperature: Temperature) -> Array:
        result = np.empty((*mu.shape, mu.shape[1]))
        for live, rows, own, kelvin in self._by_phase(phase, mu, temperature):
            solved = self._solve(live, own, kelvin)
            conditions = (solved.at.temperature, *live.branch.definition.conditions)
            with np.errstate(all="ignore"):
                y = np.exp(solved.at.log_y)
                values = live.kinetics.evaluate(conditions, solved.x, solved.chi, y)[0]
            result[rows] = values[solved.source]
            result[rows[solved.flags[solved.source] & FAILED != 0]] = np.nan
        return result

    def status(self, phase: Phases, mu: Array, temperature: Temperature) -> NDArray[np.int8]:
        result = np.empty(len(mu), np.int8)
        for live, rows, own, kelvin in self._by_phase(phase, mu, temperature):
            result[rows] = _status(live.branch, self._solve(live, own, kelvin))
        return result

    def nodes(self, temperature: float) -> Nodes:
        with self._lock:
            nodes = self._nodes.pop(temperature, None) or self._solve_nodes(temperature)
            self._nodes[temperature] = nodes
            if len(self._nodes) > _KEPT_TEMPERATURES:
                del self._nodes[next(iter(self._nodes))]
            return nodes

    def crossings(self, pair: Pair, temperature: float) -> Array:
        """Where Newton's method on the gap in Ω leads from each node."""
        mu, thermal = self.nodes(temperature).mu.copy(), CALPHAD_R * temperature
        going = np.arange(len(mu))
        for _ in range(40):
            gap, jump = self.gap(pair, mu[going], temperature)
            distinct = np.abs(jump).max(1) > _SAME_STATE
            mu[going[~distinct]] = np.nan
            step = jump * (gap / ((jump**2).sum(1) + 1e-300))[:, None]
            size = np.abs(step).max(1)
            mu[going] += step * np.minimum(1, thermal / (size + 1e-300))[:, None]
            going = going[distinct & (size > _SAME_PLACE / 10)]
            if not len(going):
                break
        mu[going] = np.nan
        mu = mu[np.isfinite(mu).all(1)]
        mu = mu[np.lexsort(mu.T[::-1])]
        return mu[np.abs(np.diff(mu, axis=0, prepend=np.inf)).max(1) > _SAME_PLACE]

    def branch_ends(self, phase: int, mu: Array, temperature: float) -> Array | None:
        """On the straight path from the nearest node that is the database's own."""
        nodes = self.nodes(temperature)
        exact = nodes.mu[nodes.status[phase] == Status.CONVERGED]
        if not len(exact):
            return None
        distances = (exact**2).sum(1) - 2 * mu @ exact.T
        inside, outside = exact[distances.argmin(1)], mu
        branch = self._live[phase].branch
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            status = _status(branch, branch.solve(middle, temperature, self.patch))
            own = (status == Status.CONVERGED)[:, None]
            inside, outside = np.where(own, middle, inside), np.where(own, outside, middle)
        return outside

    def _solve(self, live: LivePhase, mu: Array, temperature: Temperature) -> Solved:
        """A list's states depend on nothing else, so the last few lists are kept."""
        if len(mu) > _LONGEST_KEPT:
            return live.branch.solve(mu, temperature, self.patch)
        key = live.name, self.patch, mu.tobytes(), np.asarray(temperature, float).tobytes()
        if (solved := self._solved.get(key)) is None:
            solved = live.branch.solve(mu, temperature, self.patch)
            with self._lock:
                self._solved[key] = solved
                if len(self._solved) > _KEPT_LISTS:
                    del self._solved[next(iter(self._solved))]
        return solved

    def _solve_nodes(self, temperature: float) -> Nodes:
        mu, kelvin = self._known
        nearest = kelvin[np.abs(kelvin - temperature).argmin()]
        mu = mu[np.argsort(kelvin != nearest, kind="stable")[:_MOST_NODES]]
        states = [live.branch.states(mu, temperature) for live in self._live]
        status = np.array([one.branch.status(s) for one, s in zip(self._live, states, strict=True)])
        found = (status != Status.NOT_CONVERGED).all(0)
        omega, x = np.array([s.omega for s in states]), np.array([s.x[:, :-1] for s in states])
        return Nodes(mu[found], omega[:, found], x[:, found], status[:, found])

    def _by_phase(
        self, phase: Phases, mu: Array, temperature: Temperature
    ) -> Iterator[tuple[LivePhase, Indices, Array, Temperature]]:
        if mu.shape != (len(phase), len(self.bounds)):
            raise ValueError(f"mu must have shape {(len(phase), len(self.bounds))}, not {mu.shape}")
        if len(phase) and not 0 <= phase.min() <= phase.max() < len(self._live):
            raise IndexError(f"the phases are numbered from 0 to {len(self._live) - 1}")
        for index, live in enumerate(self._live):
            if len(rows := (phase == index).nonzero()[0]):
                own = of_rows(temperature, rows)
                yield live, rows, np.asarray(mu.take(rows, axis=0), float), own


def _status(branch: LiveBranch, solved: Solved) -> NDArray[np.int8]:
    """Of each state in the list."""
    return branch.status(as_states(solved))[solved.source]
