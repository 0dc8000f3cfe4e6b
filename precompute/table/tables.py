"""Using a table from Python: evaluate it, invert it, find equilibria."""

from __future__ import annotations

import json
import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table.format import (
    Array,
    Status,
    axis_names,
    check_format,
    complete_composition,
    database_phase,
    is_scattered,
    labels,
    phase_index,
)
from pfpipe.precompute.table.inversion import invert
from pfpipe.precompute.table.labelled import Labelled
from pfpipe.precompute.table.protocol import Thermodynamics
from pfpipe.precompute.table.stoichiometry import completed

if TYPE_CHECKING:
    import xarray as xr

    from pfpipe.precompute.table.equilibria import TieLine

logger = logging.getLogger(__name__)

Composition = Mapping[str, float] | ArrayLike


@dataclass(frozen=True)
class Properties:
    """A phase at potentials of shape (..., m), with n components and m = n - 1.

    Attributes:
        grand_potential: Ω (...), J/mol of atoms.
        mole_fraction: X (..., n).
        susceptibility: χ = ∂X/∂μ (..., m, m), mol/J.
        onsager: L (..., m, m), mol m²/(J s); NaN without a mobility.
        diffusivity: The interdiffusivity L χ⁻¹ (..., m, m), m²/s; NaN where χ is singular.
        status: The nearest node's `Status` (...), or -1 outside the table's range.
    """

    grand_potential: Array
    mole_fraction: Array
    susceptibility: Array
    onsager: Array
    diffusivity: Array
    status: NDArray[np.int8]


class Tables:
    """A table dataset with smooth interpolation. `temperature` may be left out if it has one."""

    #: whether it holds scattered states, and solves any other as it is asked for
    is_scattered = False

    def __init__(self, dataset: xr.Dataset | Labelled) -> None:
        check_format(dataset)
        if is_scattered(dataset) != self.is_scattered:
            raise TableError("This table holds scattered states. Pass open_tables(dataset).")
        self.arrays = dataset  #: what `dataset` is made from
        self.components = labels(dataset, "component")
        self.phases = labels(dataset, "phase")
        self.temperatures: Array = np.unique(dataset["temperature"].values)
        self.bounds: Array = np.array([(axis.min(), axis.max()) for axis in self._potentials()])

    @cached_property
    def dataset(self) -> xr.Dataset:
        """The table's variables."""
        return self.arrays.to_xarray() if isinstance(self.arrays, Labelled) else self.arrays

    def __repr__(self) -> str:
        return f"<Tables of {', '.join(self.phases)} in {'-'.join(self.components)}>"

    def __reduce__(self) -> tuple[type[Tables], tuple[xr.Dataset | Labelled]]:
        return type(self), (self.arrays,)  # the interpolant holds a lock, and is made again

    def evaluate(self, phase: str, mu: ArrayLike, temperature: float | None = None) -> Properties:
        """A phase's properties at mu (..., m) in J/mol; in a binary the last axis is optional."""
        m = len(self.bounds)
        points = np.asarray(mu, float)
        if m == 1 and (points.ndim < 2 or points.shape[-1] != 1):
            points = points[..., None]
        if points.shape[-1:] != (m,):
            raise TableError(f"mu needs a last axis of {m}, for {', '.join(self.components[:-1])}.")
        shape, points = points.shape[:-1], points.reshape(-1, m)
        rows = np.full(len(points), phase_index(self.phases, phase), np.int32)
        state = rows, points, self._temperature(temperature)
        omega, x, chi = self._all.evaluate(*state)
        onsager = self._all.onsager(*state)
        x = completed(x).clip(0, 1)
        regular = np.linalg.det(chi) > 1e-12 * np.diagonal(chi, axis1=1, axis2=2).prod(axis=1)
        diffusivity = np.full_like(chi, np.nan)
        diffusivity[regular] = onsager[regular] @ np.linalg.inv(chi[regular])
        values = omega, x, chi, onsager, diffusivity, self._all.status(*state)
        arrays: list[Any] = [array.reshape(shape + array.shape[1:])[()] for array in values]
        return Properties(*arrays)

    def invert(
        self, phase: str, composition: Composition, temperature: float | None = None
    ) -> Array:
        """The μ (m) in J/mol at which a phase has these mole fractions."""
        x = complete_composition(composition, self.components)[:-1]
        index = phase_index(self.phases, phase)
        mu = invert(self._all, index, x, self._temperature(temperature))
        if self.evaluate(phase, mu[None], temperature).status[0] != Status.CONVERGED:
            logger.warning(
                "%s has that composition only where its table is extended, so the potentials "
                "are not the database's.",
                self.phases[index],
            )
        return mu

    def select_branch(
        self, phase: str, composition: Composition, temperature: float | None = None
    ) -> str:
        """The name of the branch of a database's phase that holds these mole fractions."""
        base = phase.strip().upper()
        names = [name for name in self.phases if database_phase(name) == base]
        if len(names) < 2:
            return names[0] if names else self.phases[phase_index(self.phases, phase)]
        x = complete_composition(composition, self.components)[:-1]
        ranks, errors = {}, []
        for name in names:
            try:
                mu = invert(self._all, self.phases.index(name), x, self._temperature(temperature))
            except TableError as error:
                errors.append(error)
                continue
            state = self.evaluate(name, mu[None], temperature)
            energy = float(state.grand_potential[0] + mu @ x)
            ranks[name] = (bool(state.status[0] != 0), round(energy, 1))
        if not ranks:
            raise errors[0]
        return min(ranks, key=ranks.__getitem__)

    def tie_lines(self, first: str, second: str, temperature: float | None = None) -> list[TieLine]:
        """Every equilibrium of two phases on the lines of the grid, in the order of μ."""
        from pfpipe.precompute.table import equilibria

        pair, temperature = self._pair(first, second), self._temperature(temperature)
        mu = self._all.crossings(pair, temperature)
        return equilibria.tie_lines(self._all, pair, mu, temperature)

    def tie_line(
        self,
        first: str,
        second: str,
        composition: Composition | None = None,
        temperature: float | None = None,
    ) -> TieLine:
        """The equilibrium of two phases whose tie-line, or its extension, passes through an alloy.

        A binary needs no composition if the phases have one equilibrium, or one stable one.
        """
        from pfpipe.precompute.table import equilibria

        pair, temperature = self._pair(first, second), self._temperature(temperature)
        tables, binary = self._all, len(self.components) == 2
        if composition is None and not binary:
            raise TableError("With three or more components, give the alloy's composition.")
        x = None if composition is None else complete_composition(composition, self.components)[:-1]
        mu = tables.crossings(pair, temperature)
        if x is not None and not binary and len(mu):
            (_, a, _), (_, b, _) = equilibria.evaluate_each(tables, pair, mu, temperature)
            nearest = a + equilibria.lever(a, b, x).clip(0, 1)[:, None] * (b - a)
            starts = mu[np.linalg.norm(nearest - x, axis=1).argsort()[:24]]
            mu = equilibria.through(tables, pair, x, starts, temperature)
        found = equilibria.tie_lines(tables, pair, mu, temperature, x)
        lines = [line for line in found if not line.extended]
        if found and not lines:
            status = (tables.status(np.full(1, p, np.int32), mu[:1], temperature) for p in pair)
            ended = [name for name, own in zip((first, second), status, strict=True) if own[0]]
            raise TableError(
                f"{first} and {second} have no such equilibrium at {temperature:g} K: the "
                f"tabulated branch of {' and of '.join(ended)} ends before they meet. Another "
                "branch may reach it, and a composition near that one chooses it."
            )
        if not lines:
            raise TableError(
                f"{first} and {second} have no such equilibrium at {temperature:g} K within the "
                "table's range, outside its extended parts. Check the composition and the range."
            )
        if x is not None:
            return min(
                lines,
                key=lambda t: (max(abs(t.fraction - 0.5), 0.5), not t.stable, -t.grand_potential),
            )
        lines = [line for line in lines if line.stable] or lines
        if len(lines) > 1:
            places = " and ".join(f"{line.mole_fractions[:, 0].mean():.3g}" for line in lines)
            raise TableError(
                f"{first} and {second} have equilibria near {self.components[0]} = {places}. "
                "Give a composition to choose one."
            )
        return lines[0]

    def summary(self) -> dict[str, Any]:
        """What the table holds, as plain data. It reads the metadata only."""
        dataset = self.arrays

        def nested(key: str, default: Any) -> Any:
            return json.loads(dataset.attrs[key]) if key in dataset.attrs else default

        counts, errors = nested("status_counts", {}), nested("interpolation_error", {})
        axes = zip(self.components, self._potentials(), self.bounds.tolist(), strict=False)
        return {
            "scattered": self.is_scattered,
            "format_version": int(dataset.attrs["format_version"]),
            "components": list(self.components),
            "temperatures": self.temperatures.tolist(),
            "pressure": float(dataset.attrs["pressure"]) if "pressure" in dataset.attrs else None,
            "samples": dataset.sizes.get("sample"),
            "axes": {
                e: {"low": low, "high": high, "points": a.shape[-1]} for e, a, (low, high) in axes
            },
            "nodes": int(dataset["status"].size),
            "bytes": int(dataset.nbytes),
            "phases": {
                name: {
                    "mobility": nested("mobility", {}).get(name, "not recorded"),
                    "status": counts.get(name) or self._count_statuses(name),
                    "interpolation_error": errors.get(name, {}),
                }
                for name in self.phases
            },
            "databases": nested("databases", []),
            "warnings": nested("warnings", []),
            "versions": nested("versions", {}),
        }

    def warnings_about(self, subjects: Collection[str]) -> list[str]:
        """The stored warnings that bear on phases, their mobilities or numbered branches."""
        texts = json.loads(self.arrays.attrs.get("warnings", "[]"))
        abouts = json.loads(self.arrays.attrs.get("warning_subjects", "[]"))
        if len(abouts) != len(texts):  # a table that does not say
            return list(texts)
        pairs = zip(texts, abouts, strict=True)
        return [text for text, about in pairs if about is None or set(about) & set(subjects)]

    def _count_statuses(self, phase: str) -> dict[str, int]:
        status = self.dataset["status"]
        values = (status.sel(phase=phase) if "phase" in status.dims else status).values
        return {flag.name.lower(): int((values == flag).sum()) for flag in Status}

    def thermodynamics(self, phases: Sequence[str]) -> Thermodynamics:
        """Of these phases, as the solver takes them."""
        from pfpipe.precompute.table.interpolant import Interpolant  # loads numba

        return Interpolant(self.arrays, phases)

    @cached_property
    def _all(self) -> Thermodynamics:
        return self.thermodynamics(self.phases)

    def _potentials(self) -> list[Array]:
        """Each independent component's, of the nodes or the states."""
        return [self.arrays[name].values for name in axis_names(self.components)]

    def _pair(self, first: str, second: str) -> tuple[int, int]:
        pair = phase_index(self.phases, first), phase_index(self.phases, second)
        if pair[0] == pair[1]:
            raise TableError(
                f"Name two different phases; for a miscibility gap, {first} and {first}#2."
            )
        return pair

    def _temperature(self, temperature: float | None) -> float:
        if temperature is None and len(self.temperatures) > 1:
            low, high = self.temperatures[[0, -1]]
            raise TableError(f"The table spans {low:g} to {high:g} K. Give a temperature.")
        return float(self.temperatures[0] if temperature is None else temperature)
