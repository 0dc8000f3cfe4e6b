"""Where a casting's solutes lie, against the alloy as a whole."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.report.frames import choose_frames
from pfpipe.pipelines.report.maps import map_film
from pfpipe.pipelines.report.melt import Freezing, alloy_of, freezing_curves, sampled, solid_share
from pfpipe.pipelines.report.runs import RunLike, Runs, Styles, labelled, name_runs, opened
from pfpipe.pipelines.report.style import new_figure
from pfpipe.pipelines.run_folder import Run

_SOLID = 0.999  # of a cell, from which its composition is the solid's
_POINTS = 500
_SECTION = 0.1  # of a gradient's span: its cold end, which stands for the casting
_SERIES = "Run", "Scheil"


def plot_segregation_maps(
    run: RunLike, time: float = np.inf, through: Sequence[float] | None = None
) -> Figure:
    """Maps of each solute's mole fraction over the alloy's, in the frame nearest to `time` (s)."""
    return map_film(run, time, through, alloy=alloy_of(opened(run))).figure


def plot_segregation(runs: Runs, time: float = np.inf) -> Figure:
    """The solid's composition over the alloy's, sorted against solid fraction, beside Scheil's.

    With a gradient it is of the coldest tenth of the domain.
    """
    found, curves = labelled(runs), {}
    for label, run in found.items():
        with suppress(InputError):  # the legend then has no Scheil, and `freezing_curves` says why
            curves[label] = freezing_curves(run)
    return sorted_figure(found, curves, time)


def sorted_figure(
    runs: Mapping[str, Run], curves: Mapping[str, Freezing], time: float = np.inf
) -> Figure:
    """Each solute is sorted by itself, from the end at which the first solid lies."""
    frames, titles = choose_frames(runs, time)
    lines: dict[str, list[tuple[str, str, NDArray, NDArray]]] = {}
    for label, run in runs.items():
        frame, weights = sampled(frames[label].isel(time=0))
        alloy, solid = alloy_of(run), solid_share(run, frame) > _SOLID
        if "temperature" in frame:  # or else the fractions would depend on the box's length
            kelvin = frame["temperature"].to_numpy().ravel()
            section = kelvin <= kelvin.min() + _SECTION * np.ptp(kelvin)
            solid, weights = solid & section, weights / weights[section].sum()
        x = frame["mole_fraction"].to_numpy().reshape(len(alloy) + 1, -1)[:, solid]
        for k in np.flatnonzero(alloy > 0) if solid.any() else ():
            own, sign = lines.setdefault(run.case.system.components[k], []), 1.0
            if label in curves and len((scheil := scheil_solid(curves[label]))[0]):
                own.append((label, "Scheil", scheil[0], scheil[1][:, k] / alloy[k]))
                sign = 1.0 if scheil[1][0, k] < alloy[k] else -1.0
            order = np.argsort(sign * x[k])
            fraction = np.cumsum(weights[solid][order]) - weights[solid][order] / 2
            shown = np.unique(np.linspace(0, len(order) - 1, _POINTS).round().astype(int))
            own.append((label, "Run", fraction[shown], x[k, order[shown]] / alloy[k]))
    if not lines:
        raise InputError("No cell of that frame is solid, so there is no segregation to sort.")
    figure, axes = new_figure(len(lines))
    styles = Styles(list(runs), _SERIES[: 1 + bool(curves)], dashed=True)
    for ax, (element, drawn) in zip(axes, lines.items(), strict=True):
        for label, series, fraction, ratio in drawn:
            ax.plot(fraction, ratio, zorder=2 + (series != "Run"), **styles.of(label, series))
        # Scheil's may rise without end.
        most = max(ratio.max() for _, series, _, ratio in drawn if series == "Run")
        ax.set_ylim(top=min(ax.get_ylim()[1], 1.5 * max(most, 1)), bottom=max(ax.get_ylim()[0], 0))
        ax.set(xlabel="Solid fraction", ylabel=f"X({element}) over the alloy's", xlim=(0, 1))
    styles.name_series(axes[0])
    name_runs(axes[0], list(runs))
    figure.suptitle(titles[0], fontsize="medium")
    return figure


def scheil_solid(curves: Freezing) -> tuple[NDArray, NDArray]:
    """The middle of each of the curve's steps, and the mole fractions (steps, m) frozen in it."""
    path = curves.scheil
    frozen, grew = np.diff(path.solid), np.diff(path.solid) > 1e-7
    taken = -np.diff((1 - path.solid)[:, None] * path.melt, axis=0)
    return (path.solid[1:] - frozen / 2)[grew], taken[grew] / frozen[grew, None]
