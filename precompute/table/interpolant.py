"""A table's properties at any diffusion potentials and temperature, in batches."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from pfpipe.precompute.errors import NotTabulated, TableError
from pfpipe.precompute.table.constants import CALPHAD_R
from pfpipe.precompute.table.format import (
    REQUIRED,
    Array,
    axis_names,
    cannot_have,
    check_format,
    grid_points,
    labels,
    phase_index,
)
from pfpipe.precompute.table.isotherm import (
    Isotherm,
    PotentialGrid,
    blend,
    neighbouring_temperatures,
)
from pfpipe.precompute.table.solving import newton_step
from pfpipe.precompute.table.stoichiometry import freedoms, stoichiometric

_KEPT_ISOTHERMS = 8  # memory, against reading the four of a blend again


class Interpolant:
    """One twice-differentiable Ω for each phase, with X = -∂Ω/∂μ and χ = ∂X/∂μ.

    `phase` arguments number the `phases` given here, and m is one less than the number of
    components. Where χ is singular to within the interpolation error, an eigenvalue that comes
    out negative is set to zero. Outside `bounds`, χ decays exponentially and L stays constant.
    Methods may be called from several threads.
    """

    def __init__(self, dataset: xr.Dataset, phases: Sequence[str]) -> None:
        check_format(dataset)
        if "sample" in dataset.dims:
            raise TableError(
                f"The table holds {dataset.sizes['sample']} samples of its database. Choose one "
                "with open_tables(path, sample=i), or run them all with `pfpipe sweep`."
            )
        for dimension in ("phase", "temperature"):
            if dimension not in dataset.dims:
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
        self._isotherms: dict[float, Isotherm] = {}
        self._lock = threading.RLock()

    def evaluate(
        self,
        phase: NDArray[np.int32],
        mu: Array,
        temperature: float,
        out: tuple[Array, Array, Array] | None = None,
    ) -> tuple[Array, Array, Array]:
        """Ω (N) in J/mol, X (N, m) and χ (N, m, m) in mol/J, at mu (N, m) in J/mol."""
        return self._grid.evaluate(self._isotherm(temperature), phase, mu, out)

    def onsager(self, phase: NDArray[np.int32], mu: Array, temperature: float) -> Array:
        """L (N, m, m) in mol m²/(J s): positive semi-definite, or NaN without a mobility."""
        return self._grid.onsager(self._isotherm(temperature), phase, mu)

    def status(self, phase: NDArray[np.int32], mu: Array, temperature: float) -> NDArray[np.int8]:
        """The `Status` (N) of the nearest node, or -1 outside the bounds."""
        return self._grid.status(self._isotherm(temperature), phase, mu)

    def nodes(self, temperature: float) -> tuple[Array, Array]:
        """Ω (phase, *grid) and X (phase, *grid, m) at the nodes."""
        m = len(self.axes)
        data = self._isotherm(temperature).derivatives.reshape(-1, *self._grid.shape, 3**m)
        return data[..., 0], -data[..., 3 ** np.arange(m)[::-1]]

    def invert(self, phase: int, x: ArrayLike, temperature: float) -> Array:
        """The μ (m) at which a phase has the mole fractions x (m).

        Where x leaves μ free, as in a line compound, μ is where the phase is most stable. A
        compound's composition may be rounded.
        """
        x = np.atleast_1d(np.asarray(x, float))
        m = len(self.axes)
        if x.shape != (m,) or not np.isfinite(x).all():
            raise TableError(f"Give the mole fractions of {', '.join(self.components[:-1])}.")
        omegas, fractions = self.nodes(temperature)
        omegas, fractions = omegas.reshape(len(omegas), -1), fractions[phase].reshape(-1, m)
        points = grid_points(self.axes)
        free, fixed = freedoms(fractions)
        meant = stoichiometric(x, fractions[0], fixed)
        miss = np.zeros(m) if meant is None else x - meant
        # The wanted μ maximises Ω + μ·x.
        merit = omegas[phase] + points @ (x - miss)
        if fixed.size:
            rivals = np.delete(omegas, phase, axis=0)
            centrality = -np.abs(points - self.bounds.mean(axis=1)).sum(axis=1)
            lead = rivals.min(axis=0) - omegas[phase] if len(rivals) else centrality
            merit = merit + 1e-3 * np.minimum(lead, CALPHAD_R * temperature) + 1e-6 * centrality
        possible = (x - miss).min() > -1e-12 and (x - miss).sum() < 1 + 1e-12
        exact = self._isotherm(temperature).status[phase].ravel() == 0
        # Beyond a step in the extension Ω is not concave, and its best node may lead nowhere.
        starts = dict.fromkeys([np.where(exact, merit, merit - 1e9).argmax(), merit.argmax()])
        for start in starts if possible and meant is not None else ():
            mu, residual = self._maximise(phase, x - miss, points[start], free, temperature)
            if residual < 1e-9:
                return mu
        known = fractions[exact] if exact.any() else fractions
        names = self.components[:-1]
        ranges = ", ".join(
            f"{name} from {column.min():.6g} to {column.max():.6g}"
            for name, column in zip(names, known.T, strict=True)
        )
        refusal = cannot_have(self.phases[phase], self.components, x, temperature)
        within = ((known.min(0) <= x) & (x <= known.max(0))).all()
        if within and not exact[np.abs(fractions - x).sum(1).argsort()[: 4**m]].all():
            raise TableError(
                f"{refusal}: that is at the end of its branch, where it becomes unstable. Change "
                "the composition."
            )
        raise NotTabulated(f"{refusal}: its table covers {ranges}. Change the composition.")

    def _maximise(
        self, phase: int, x: Array, mu: Array, free: Array, temperature: float
    ) -> tuple[Array, float]:
        """Newton's method with a line search on Ω + μ·x; returns μ and the error left in x."""
        thermal = CALPHAD_R * temperature
        lengths = 0.5 ** np.arange(24)
        rows = np.full(len(lengths), phase, np.int32)
        for _ in range(100):
            omega, fraction, chi = (a[0] for a in self.evaluate(rows[:1], mu[None], temperature))
            residual = free.T @ (x - fraction)
            if not residual.size:
                return mu, 0.0
            step = free @ newton_step(free.T @ chi @ free, residual, 1e-15 / thermal)
            size = np.abs(step).max()
            if size < 1e-9 or np.abs(residual).max() < 1e-16:
                break
            trials = mu + lengths[:, None] * step * min(1.0, 2 * thermal / size)
            gain = self.evaluate(rows, trials, temperature)[0] - omega + (trials - mu) @ x
            mu = trials[np.argmax(gain > -1e-14 * abs(omega) - 1e-10)]
        return mu, float(np.abs(residual).max())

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
        if abs(known[nearest] - temperature) <= 1e-9 * known[nearest]:
            arrays = (self._read(name, nearest) for name in REQUIRED)
            return self._grid.isotherm(temperature, *arrays)
        if not known[0] < temperature < known[-1]:
            span = f"{known[0]:g}" if len(known) == 1 else f"{known[0]:g} to {known[-1]:g}"
            raise TableError(
                f"The table was made for {span} K, not {temperature:g} K. "
                "Tabulate again at that temperature."
            )
        near = known[neighbouring_temperatures(known, temperature)]
        return blend([self._isotherm(value) for value in near], near, temperature)

    def _read(self, name: str, temperature: int) -> Any:
        variable = self._dataset[name].variable.isel(temperature=temperature)
        variable = variable.transpose("phase", *axis_names(self.components), ...)
        try:
            values = np.stack([variable[row].values for row in self._rows])
            if name == "onsager" or np.isfinite(values).all():
                return values
        except (RuntimeError, ValueError):  # what the codec raises on a broken chunk
            pass
        raise TableError(f"The table is damaged: part of its {name} is missing. Tabulate again.")
