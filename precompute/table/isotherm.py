"""Tables at one temperature, as plain arrays laid out for the kernels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table import hermite
from pfpipe.precompute.table.constants import CALPHAD_R
from pfpipe.precompute.table.format import Array
from pfpipe.precompute.table.node_derivatives import node_derivatives


@dataclass(frozen=True)
class Isotherm:
    """The node data of several phases; or `stacked`, with those of each temperature in turn."""

    derivatives: Array  # (phase, node * 3^m)
    onsager_parts: Array  # (phase, node, m, m)
    tails: Array  # (phase, m, 2): over how many J/mol χ decays outside each end of each axis
    status: NDArray[np.int8]  # (phase, *grid)


Between = tuple[Array, Array] | None  # the temperatures of stacked isotherms, and of each state


class PotentialGrid:
    """The μ axes, and interpolation along them."""

    def __init__(self, axes: Sequence[Array]) -> None:
        self.axes = [np.asarray(axis, float) for axis in axes]
        if any(len(axis) < 2 or not (np.diff(axis) > 0).all() for axis in self.axes):
            raise TableError("Each mu axis of a table needs two or more ascending values.")
        self.shape = tuple(len(axis) for axis in self.axes)
        starts = tuple(sum(self.shape[:k]) for k in range(len(self.shape)))
        self._layout = (starts, np.array(self.shape, np.int64), np.concatenate(self.axes))
        self._halfway = [(axis[1:] + axis[:-1]) / 2 for axis in self.axes]
        self._plan = hermite.contraction_plan(self.shape)

    def isotherm(
        self,
        temperature: float,
        omega: Array,
        x: Array,
        chi: Array,
        onsager: Array,
        status: NDArray[np.int8],
    ) -> Isotherm:
        """From the dataset's variables, each of shape (phase, *grid, ...)."""
        count, m = len(omega), len(self.axes)
        derivatives = np.empty((count, omega[0].size * 3**m))
        for p in range(count):
            derivatives[p] = node_derivatives(self.axes, omega[p], x[p], chi[p]).ravel()
        thermal = CALPHAD_R * temperature
        tails = np.empty((count, m, 2))
        for k in range(m):
            for side in (0, 1):
                # An ideal tail decays over RT; a shorter one keeps X within [0, 1].
                fraction = x[..., k].take(-side, axis=k + 1).reshape(count, -1)
                slope = chi[..., k, k].take(-side, axis=k + 1).reshape(count, -1)
                room = np.maximum(1 - fraction + 1e-15 if side else fraction, 1e-300)
                rate = np.clip((slope / room).max(axis=1), 1 / thermal, 1e3 / thermal)
                tails[:, k, side] = 1 / rate
        parts = np.ascontiguousarray(hermite.split_onsager(onsager).reshape(count, -1, m, m))
        return Isotherm(derivatives, parts, tails, np.ascontiguousarray(status, np.int8))

    def evaluate(
        self,
        isotherm: Isotherm,
        phase: NDArray[np.int32],
        mu: Array,
        out: tuple[Array, Array, Array] | None = None,
        between: Between = None,
    ) -> tuple[Array, Array, Array]:
        """Ω (N), X (N, m) and χ (N, m, m)."""
        phase, mu = self._states(phase, mu)
        shapes = (mu.shape[:1], mu.shape, (*mu.shape, mu.shape[1]))
        if out is None:
            out = (np.empty(shapes[0]), np.empty(shapes[1]), np.empty(shapes[2]))
        elif (out[0].shape, out[1].shape, out[2].shape) != shapes:
            raise ValueError(f"`out` must hold arrays of shapes {shapes}")
        data = (isotherm.derivatives, isotherm.tails, between)
        _check_row(hermite.evaluate(*self._layout, *self._plan, *data, phase, mu, *out), phase)
        return out

    def onsager(
        self, isotherm: Isotherm, phase: NDArray[np.int32], mu: Array, between: Between = None
    ) -> Array:
        """L (N, m, m)."""
        phase, mu = self._states(phase, mu)
        out = np.empty((*mu.shape, mu.shape[1]))
        data = isotherm.onsager_parts, between
        _check_row(hermite.evaluate_onsager(*self._layout, *data, phase, mu, out), phase)
        return out

    def status(self, isotherm: Isotherm, phase: NDArray[np.int32], mu: Array) -> NDArray[np.int8]:
        """The nearest node's status, or -1 outside the grid."""
        phase, mu = self._states(phase, mu)
        node, inside = phase.astype(np.intp), np.ones(len(mu), bool)
        for axis, halfway, values in zip(self.axes, self._halfway, mu.T.copy(), strict=True):
            node = node * len(axis) + halfway.searchsorted(values)
            inside &= (values >= axis[0]) & (values <= axis[-1])
        status = isotherm.status.take(node)
        status[~inside] = -1
        return status

    def _states(self, phase: NDArray[np.int32], mu: Array) -> tuple[NDArray[np.int32], Array]:
        phase, mu = np.ascontiguousarray(phase, np.int32), np.ascontiguousarray(mu, float)
        if mu.shape != (len(phase), len(self.axes)):
            raise ValueError(f"mu must have shape {(len(phase), len(self.axes))}, not {mu.shape}")
        return phase, mu


def _check_row(row: int, phase: NDArray[np.int32]) -> None:
    if row >= 0:
        raise IndexError(f"there is no phase number {phase[row]}")


def lagrange_weights(nodes: Array, value: float) -> Array:
    """The weight of each node in the polynomial through all of them."""
    others = [np.delete(nodes, i) for i in range(len(nodes))]
    return np.array([np.prod((value - o) / (n - o)) for n, o in zip(nodes, others, strict=True)])


def neighbouring_temperatures(temperatures: Array, temperature: float) -> range:
    """The up to four tabulated temperatures that a value between them is interpolated from."""
    above = int(np.searchsorted(temperatures, temperature))
    first = max(0, min(above - 2, len(temperatures) - 4))
    return range(first, min(first + 4, len(temperatures)))


def stacked(isotherms: Sequence[Isotherm]) -> Isotherm:
    """For states that each have their own temperature. The kernels blend them as `blend` does."""
    parts = zip(*(vars(isotherm).values() for isotherm in isotherms), strict=True)
    return Isotherm(*map(np.concatenate, parts))


def blend(isotherms: Sequence[Isotherm], temperatures: Array, temperature: float) -> Isotherm:
    """Between temperatures: Ω is cubic in T, and log L linear in 1/T."""
    weights = lagrange_weights(temperatures, temperature)
    derivatives = weights[0] * isotherms[0].derivatives
    for weight, isotherm in zip(weights[1:], isotherms[1:], strict=True):
        derivatives += weight * isotherm.derivatives
    above = int(np.searchsorted(temperatures, temperature))
    cold, hot = isotherms[above - 1 : above + 1]
    a, b = lagrange_weights(1 / temperatures[above - 1 : above + 1], 1 / temperature)
    return Isotherm(
        derivatives,
        a * cold.onsager_parts + b * hot.onsager_parts,
        a * cold.tails + b * hot.tails,
        (cold if a >= b else hot).status,
    )
