"""A run's melt: its alloy, and how that freezes by the lever rule and by Scheil's equation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pfpipe import precompute
from pfpipe.pipelines.cuts import space
from pfpipe.pipelines.errors import BAD_INPUT, InputError
from pfpipe.pipelines.report.runs import RunLike, opened
from pfpipe.pipelines.run_folder import Run
from pfpipe.precompute.table.format import unnumbered
from pfpipe.precompute.table.freezing import FreezingPath, freezing_path, is_liquid
from pfpipe.precompute.table.stoichiometry import largest_amounts, with_traces

if TYPE_CHECKING:
    from pfpipe.precompute import Tables

_MARGINS = 0.1, 0.4  # of the temperature: how far beyond the run's the liquidus is looked for
_MOST_READ = 300_000  # cells of a frame


@dataclass(frozen=True)
class Freezing:
    """An alloy's two limiting curves among a case's phases, without stress or curvature.

    Attributes:
        alloy: Its mole fractions (m).
        phases: The table's phases, which are the columns of each curve's `fractions`.
        lever: With every phase uniform.
        scheil: With a uniform liquid, and no diffusion in the solids.
    """

    alloy: NDArray
    phases: tuple[str, ...]
    lever: FreezingPath
    scheil: FreezingPath

    def cut_above(self, kelvin: float) -> dict[str, str]:
        """For each curve that stops short of a temperature, why."""
        named = {"The lever rule's curve": self.lever, "Scheil's curve": self.scheil}
        return {
            name: path.cut_short
            for name, path in named.items()
            if path.cut_short and path.temperature[-1] > kelvin
        }


def melts(run: Run) -> list[str]:
    """The case's liquid phases."""
    return [name for name, phase in run.case.phases.items() if is_liquid(phase.tdb_phase)]


def freezes(run: Run) -> bool:
    """Whether a run has had a liquid, and has a solid among its phases."""
    return len(melts(run)) < len(run.case.phases) and liquid_fraction(run).max() > 1e-3


def liquid_fraction(run: Run) -> pd.Series:
    """In each row of the history."""
    return run.history[[f"fraction_{name}" for name in melts(run)]].sum(axis=1)


def alloy_of(run: Run) -> NDArray:
    """The mole fractions (m) of the whole at the start, or of the melt that enters a window."""
    if run.case.domain.follow is None:
        names = [f"x_{element}" for element in run.case.system.components[:-1]]
        return run.history[names].iloc[0].to_numpy()
    first = run.fields.isel(time=0)
    far = first["mole_fraction"].isel({run.case.domain.follow: -1})
    return far.to_numpy().reshape(len(far), -1).mean(1)[:-1]


def temperatures_of(run: Run) -> tuple[float, float]:
    """The least and the most in a run, K. Along a gradient, in its first and last frames."""
    kelvins = run.history["temperature"].to_numpy()
    if "temperature" in run.fields:
        kelvins = sampled(run.fields.isel(time=[0, -1]))[0]["temperature"].to_numpy()
    return float(kelvins.min()), float(kelvins.max())


def sampled(fields: xr.Dataset) -> tuple[xr.Dataset, NDArray]:
    """Evenly spread cells, as a whole frame may not fit in memory, and each one's share of them."""
    axes = space(fields)
    stride = int(
        np.ceil((np.prod([fields.sizes[a] for a in axes]) / _MOST_READ) ** (1 / len(axes)))
    )
    fields = fields.isel(dict.fromkeys(axes, slice(stride // 2, None, stride)))
    shape = fields["grain"].attrs.get("domain_shape")
    weights = np.ones(np.prod([fields.sizes[axis] for axis in axes]))
    if shape == "mesh":
        weights = fields["cell_volume"].to_numpy()
    elif shape == "quarter-disc":
        weights = np.hypot(fields["x"].to_numpy(), fields["y"].to_numpy())
    elif axes == ["r"]:
        weights = fields["r"].to_numpy() ** (2 if shape == "sphere" else 1)
    return fields, weights / weights.sum()


def solid_share(run: Run, frame: xr.Dataset) -> NDArray:
    """Of each cell (cells,)."""
    return 1 - frame["phase_fraction"].sel(phase=melts(run)).to_numpy().sum(0).ravel()


def freezing_curves(run: RunLike) -> Freezing:
    """The lever rule's and Scheil's curves of a run's alloy.

    They come from the run's tables, or from its database where those do not reach.
    """
    run = opened(run)
    phases = tuple(dict.fromkeys(unnumbered(own.tdb_phase) for own in run.case.phases.values()))
    molten = [index for index, name in enumerate(phases) if is_liquid(name)]
    if len(molten) != 1 or len(phases) < 2:
        raise InputError(
            f"The curves need one liquid and a solid, and the phases are {', '.join(phases)}."
        )
    alloy, coldest = alloy_of(run), temperatures_of(run)[0]
    whole = np.append(alloy, 1 - alloy.sum())
    x = with_traces(whole, largest_amounts(whole[None]))[:-1]
    found, faults = None, []
    try:
        for tables in _sources(run):
            table = tables.thermodynamics(phases)
            try:
                paths = [freezing_path(table, molten[0], x, scheil) for scheil in (False, True)]
            except precompute.TableError as fault:
                faults = [str(fault)]
                continue
            again, found = found is not None, Freezing(alloy, phases, *paths)
            if again or tables.is_scattered or not found.cut_above(coldest):
                break
    except BAD_INPUT as fault:
        faults.append(str(fault))
    if found is None:
        raise InputError(" ".join(faults))
    return found


def _sources(run: Run) -> Iterator[Tables]:
    """The run's tables, and then states on demand over more and more temperatures."""
    own = precompute.open_tables(run.tables)
    yield own
    from pfpipe.pipelines.tables.cache import database_hashes
    from pfpipe.pipelines.tables.for_case import requested_tables

    case, made_from = run.case, {file["sha256"] for file in own.summary()["databases"]}
    if run.record.get("sample") is not None or made_from != set(
        database_hashes(case.system.database)
    ):
        raise InputError("Wider ones cannot be made, as these are not of the present database.")
    if any("#" in name for name in own.phases):
        raise InputError("Wider ones might number the branches of a phase otherwise.")
    alloy = dict(zip(case.system.components, alloy_of(run).tolist(), strict=False))
    low, high = temperatures_of(run)
    for margin in _MARGINS:
        request = {
            "components": case.system.components,
            "phases": list(dict.fromkeys(phase.tdb_phase for phase in case.phases.values())),
            "temperature": np.linspace(low * (1 - margin), high * (1 + margin), 4).round().tolist(),
            "compositions": [(case.phases[melts(run)[0]].tdb_phase, alloy)],
            "method": "on-demand",
        }
        yield precompute.open_tables(requested_tables(case, request, None, None, False))
