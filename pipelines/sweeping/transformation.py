"""The TTT diagram of a sweep over the temperature of a case with nucleation."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pfpipe.pipelines.case.alloy import overall_composition
from pfpipe.pipelines.errors import BAD_INPUT
from pfpipe.pipelines.report import style
from pfpipe.pipelines.run_folder import Run
from pfpipe.pipelines.sweeping.members import Member
from pfpipe.precompute import open_tables

NAME, TEMPERATURE = "transformation_time", "system.temperature"
_SHARES = (0.01, 0.1, 0.5, 0.9)


def add_transformation_times(
    summary: xr.Dataset, members: Sequence[Member], runs: Mapping[str, Run]
) -> None:
    """When each new phase reached some shares of its amount at equilibrium, in isothermal runs."""
    status, phases = summary["status"], summary.get("phase", xr.DataArray([])).values.tolist()
    times = np.full((*status.shape, len(phases), len(_SHARES)), np.nan)
    for member in members:
        run = runs.get(member.label)
        if run is None or len(run.case.system.temperatures()) > 1:
            continue
        for phase in {rule.phase for rule in run.case.nucleation or ()}:
            times[(*member.index, phases.index(phase))] = _times(run, phase)
    if np.isfinite(times).any():
        meaning = "time to a share of the phase's fraction at equilibrium with the first coat's"
        summary.coords["share"] = list(_SHARES)
        summary[NAME] = (
            [*status.dims, "phase", "share"],
            times,
            {"long_name": meaning, "units": "s"},
        )


def _times(run: Run, phase: str) -> np.ndarray:
    case, time = run.case, run.history["time"].to_numpy()
    reached = np.maximum.accumulate(run.history[f"fraction_{phase}"].to_numpy())
    try:
        pair = (case.phases[name].tdb_phase for name in (case.initial[0].phase or phase, phase))
        alloy, kelvin = overall_composition(case)[0], case.system.temperatures()[0]
        del alloy[case.system.components[-1]]
        whole = open_tables(run.tables).tie_line(next(pair), next(pair), alloy, kelvin).fraction
    except BAD_INPUT:  # the two have no equilibrium
        whole = np.nan
    wanted = np.multiply(_SHARES, min(whole, 1) if whole > 0 else np.nan)
    return np.interp(wanted, reached, time, left=np.nan, right=np.nan)


def plot_ttt(summary: xr.Dataset) -> Figure | None:
    """A panel for each new phase. Over other keys and samples it shows the median."""
    key = next((dim for dim in summary.dims if str(dim).lower() == TEMPERATURE), None)
    if NAME not in summary or key is None or summary[key].dtype.kind != "f":
        return None
    times = summary[NAME].dropna("phase", how="all").sortby(key)
    if others := [dim for dim in times.dims if dim not in (key, "phase", "share")]:
        times = times.median(others)
    figure, axes = style.new_figure(times.sizes["phase"])
    for ax, phase in zip(axes, times["phase"].values, strict=True):
        for share in _SHARES:
            own = times.sel(phase=phase, share=share)
            if own.count():
                ax.plot(own, own[key], "o-", markersize=3, label=f"{share:.0%}")
        ax.set(xlabel="Time (s)", ylabel="Temperature (K)")
        ax.set_title(style.plain(phase), fontsize="medium")
        style.log_axis(ax, "x")
        style.legend(ax)
    return figure
