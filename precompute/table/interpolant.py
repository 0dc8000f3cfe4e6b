"""A table's properties at any diffusion potentials and temperature, in batches."""

from __future__ import annotations

import json
import threading
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table.format import (
    REQUIRED,
    Array,
    axis_names,
    check_format,
    check_one_sample,
    grid_points,
    labels,
    phase_index,
)
from pfpipe.precompute.table.isotherm import (
    Between,
    Isotherm,
    PotentialGrid,
    blend,
    neighbouring_temperatures,
    stacked,
)
from pfpipe.precompute.table.labelled import Labelled
from pfpipe.precompute.table.protocol import Nodes, Pair, Phases, Temperature, Thermodynamics

if TYPE_CHECKING:
    import xarray as xr
    from scipy.spatial import KDTree

_KEPT_ISOTHERMS = 8  # memory, against reading the four of a blend again
_DIFFERENCE_ERROR = {2: 5e-5, 3: 5e-4, 4: 2e-3}  # by the number of axes, at the default tolerance
_ROUNDING = 1e-9  # of a temperature
_SAME = 1e-5  # two tables this close in Ω (J/mol) hold the same state


class Interpolant(Thermodynamics):
    """A twice-differentiable Ω through the nodes of a dense table.

    Where χ is singular to within the interpolation error, an eigenvalue that comes out negative is
    set to zero. Outside `bounds`, χ decays exponentially and L stays constant.
    """

    def __init__(self, dataset: xr.Dataset | Labelled, phases: Sequence[str]) -> None:
        check_format(dataset)
        check_one_sample(dataset)
        for dimension in ("phase", "temperature"):
            if dimension not in dataset.sizes and not isinstance(dataset, Labelled):
                dataset = dataset.expand_dims(dimension)
        names = labels(dataset, "phase")
        self._rows = [phase_index(names, phase) for phase in phases]
        self._dataset = dataset
        self.phases = tuple(names[row] for row in self._rows)
        self.components = labels(dataset, "component")
        self.temperatures: Array = np.asarray(dataset["temperature"].values, float)
        self._grid = PotentialGrid([dataset[name].values for name in axis_names(self.components)])
        self.axes = self._grid.axes
        self.bounds: Array = np.array([(axis[0], axis[-1]) for axis in self.axes])
        self.difference_error = _DIFFERENCE_ERROR.get(len(self.axes), 0.0)
        origins = json.loads(dataset.attrs.get("mobility", "{}"))
        self.mobilities = tuple(origins.get(name, "") for name in self.phases)
        self._exact: dict[int, tuple[float, KDTree]] = {}
        self._isotherms: dict[float, Isotherm] = {}
        self._lock = threading.RLock()

    def evaluate(
        self,
        phase: Phases,
        mu: Array,
        temperature: Temperature,
        out: tuple[Array, Array, Array] | None = None,
    ) -> tuple[Array, Array, Array]:
        isotherm, between = self._data(temperature)
        return self._grid.evaluate(isotherm, phase, mu, out, between)

    def onsager(self, phase: Phases, mu: Array, temperature: Temperature) -> Array:
        isotherm, between = self._data(temperature)
        return self._grid.onsager(isotherm, phase, mu, between)

    def status(self, phase: Phases, mu: Array, temperature: Temperature) -> NDArray[np.int8]:
        """That of the nearest node."""
        isotherm, between = self._data(temperature)
        if between is not None:
            halfway = 2 / (1 / self.temperatures[1:] + 1 / self.temperatures[:-1])
            phase = phase + len(self.phases) * np.searchsorted(halfway, temperature)
        return self._grid.status(isotherm, phase, mu)

    def nodes(self, temperature: float) -> Nodes:
        """The grid's, the last axis fastest."""
        m, isotherm = len(self.axes), self._isotherm(temperature)
        data = isotherm.derivatives.reshape(len(self.phases), -1, 3**m)
        x, status = -data[..., 3 ** np.arange(m)[::-1]], isotherm.status.reshape(len(data), -1)
        return Nodes(self._points, data[..., 0], x, status)

    def crossings(self, pair: Pair, temperature: float) -> Array:
        """Wherever the two phases change places along a line of the grid."""
        omega = self.nodes(temperature).omega
        gap = (omega[pair[0]] - omega[pair[1]]).reshape(self._grid.shape)
        lower: list[Array] = []
        upper: list[Array] = []
        for k in range(gap.ndim):
            left, right = np.delete(gap, -1, axis=k), np.delete(gap, 0, axis=k)
            changes = ((left < 0) != (right < 0)) & (np.abs(left - right) > _SAME)
            for ends, offset in ((lower, 0), (upper, 1)):
                nodes = enumerate(zip(self.axes, np.nonzero(changes), strict=True))
                ends.append(
                    np.column_stack([axis[i + offset * (j == k)] for j, (axis, i) in nodes])
                )
        low, high = np.concatenate(lower), np.concatenate(upper)
        sign = self.gap(pair, low, temperature)[0] < 0
        for _ in range(40):
            middle = (low + high) / 2
            same = ((self.gap(pair, middle, temperature)[0] < 0) == sign)[:, None]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        distinct = np.abs(self.gap(pair, low, temperature)[1]).max(axis=1) > 1e-5
        return np.unique(low[distinct], axis=0)

    def branch_ends(self, phase: int, mu: Array, temperature: float) -> Array | None:
        """An extension begins between an exact node and the next, and is granted that cell."""
        kelvin = float(self.temperatures[np.abs(1 / self.temperatures - 1 / temperature).argmin()])
        if self._exact.get(phase, (None,))[0] != kelvin:
            from scipy.spatial import KDTree

            exact = self._points[self.nodes(kelvin).status[phase] == 0]
            self._exact[phase] = kelvin, KDTree(exact, balanced_tree=False)
        tree, ends = self._exact[phase][1], mu.copy()
        if not tree.n:
            return None
        near = tree.data[tree.query(mu)[1]]
        for k, axis in enumerate(self.axes):
            at = np.searchsorted(axis, near[:, k])
            ends[:, k] = mu[:, k].clip(
                axis[(at - 1).clip(0)], axis[(at + 1).clip(0, len(axis) - 1)]
            )
        return ends

    @cached_property
    def _points(self) -> Array:
        return grid_points(self.axes)

    def _data(self, temperature: Temperature) -> tuple[Isotherm, Between]:
        """What the kernels take for one temperature, or for one for each state."""
        if not isinstance(temperature, np.ndarray):
            return self._isotherm(temperature), None
        known = self.temperatures
        for end in (temperature.min(), temperature.max()) if len(temperature) else ():
            self._check_range(end)
        if len(known) == 1:
            return self._isotherm(known[0]), None
        with self._lock:
            return self._stack, (known, np.ascontiguousarray(temperature, float))

    @cached_property
    def _stack(self) -> Isotherm:
        return stacked([self._build(kelvin) for kelvin in self.temperatures])

    def _check_range(self, temperature: float) -> None:
        known = self.temperatures
        if not known[0] * (1 - _ROUNDING) <= temperature <= known[-1] * (1 + _ROUNDING):
            span = f"{known[0]:g}" if len(known) == 1 else f"{known[0]:g} to {known[-1]:g}"
            raise TableError(
                f"The table was made for {span} K, not {temperature:g} K. "
                "Tabulate again at that temperature."
            )

    def _isotherm(self, temperature: float) -> Isotherm:
        temperature = float(temperature)
        with self._lock:
            isotherm = self._isotherms.pop(temperature, None) or self._build(temperature)
            self._isotherms[temperature] = isotherm
            if len(self._isotherms) > _KEPT_ISOTHERMS:
                del self._isotherms[next(iter(self._isotherms))]
            return isotherm

    def _build(self, temperature: float) -> Isotherm:
        known = self.temperatures
        nearest = int(np.abs(known - temperature).argmin())
        if abs(known[nearest] - temperature) <= _ROUNDING * known[nearest]:
            arrays = (self._read(name, nearest) for name in REQUIRED)
            return self._grid.isotherm(temperature, *arrays)
        self._check_range(temperature)
        near = known[neighbouring_temperatures(known, temperature)]
        return blend([self._isotherm(value) for value in near], near, temperature)

    def _read(self, name: str, temperature: int) -> Any:
        try:
            values = self._rows_of(name, temperature)
            if name == "onsager" or np.isfinite(values).all():
                return values
        except (RuntimeError, ValueError):  # what the codec raises on a broken chunk
            pass
        raise TableError(f"The table is damaged: part of its {name} is missing. Tabulate again.")

    def _rows_of(self, name: str, temperature: int) -> Any:
        if isinstance(self._dataset, Labelled):  # whose dimensions are in the format's order
            return self._dataset[name].values[self._rows, temperature]
        variable = self._dataset[name].variable.isel(temperature=temperature)
        variable = variable.transpose("phase", *axis_names(self.components), ...)
        return np.stack([variable[row].values for row in self._rows])
