"""Layer thickness against √t, and the parabolic law that describes it."""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.report.error_bars import draw_errors
from pfpipe.pipelines.report.runs import RunLike, Runs, Styles, clock, labelled, name_runs, opened
from pfpipe.pipelines.report.style import length_unit, new_figure, plain

_TRANSIENT = 0.1  # share of the time left out of a fit
_POOR_MISFIT = 0.01


class Growth(NamedTuple):
    """A layer's thickness w in m, fitted from time `start` to `stop` in s.

    A layer that limits its own growth follows w² = offset + constant × t (m²/s). One that is fed by
    diffusion in its neighbours follows w = offset + constant × √t (m/√s). `law` is the one that
    fits better, and `misfit` its root-mean-square error over the change in w.
    """

    law: Literal["squared", "root"]
    constant: float
    offset: float
    misfit: float
    start: float
    stop: float

    @property
    def parabolic(self) -> bool:
        """Whether the law describes the layer, so that the constant means something."""
        return self.misfit <= _POOR_MISFIT

    def thickness(self, time: NDArray) -> NDArray:
        """The fitted thickness."""
        if self.law == "root":
            return self.offset + self.constant * np.sqrt(time)
        return np.sqrt(np.maximum(self.offset + self.constant * time, 0))

    def describe(self) -> str:
        """The law and its constant, as text."""
        if self.law == "root":
            return f"w = w₀ + K√t, K = {self.constant:.4g} m/√s"
        return f"w² = w₀² + kt, k = {self.constant:.4g} m²/s"


def layers(history: pd.DataFrame) -> list[str]:
    """The phases that start between two interfaces or, if none does, all that have a thickness."""
    if new := [name.removeprefix("nuclei_") for name in history.filter(regex="^nuclei_")]:
        return [name for name in new if f"thickness_{name}" in history]
    start = history.head(1)
    thickness = start.filter(regex="^thickness_")
    gaps = np.abs(np.diff(start.filter(regex=r"^interface_\d+$").to_numpy(float))).ravel()
    inner = [name for name in thickness if np.isclose(gaps, thickness[name].sum(), atol=0).any()]
    return [name.removeprefix("thickness_") for name in inner or thickness]


def growth_constants(run: RunLike) -> dict[str, Growth]:
    """The growth law of each layer that changed, up to the time when an interface vanishes."""
    history = opened(run).history
    interfaces = history.filter(regex=r"^interface_\d+$").nunique(axis=1).to_numpy()
    intact = history[np.logical_and.accumulate(interfaces >= interfaces[:1])]
    fits = {
        phase: fit_growth(intact["time"].to_numpy(), intact[f"thickness_{phase}"].to_numpy())
        for phase in layers(history)
    }
    return {phase: fit for phase, fit in fits.items() if fit}


def fit_growth(time: NDArray, thickness: NDArray) -> Growth | None:
    """The better law for a thickness, or None if there are too few steps or no change."""
    time, thickness = time[thickness > 0], thickness[thickness > 0]
    late = time >= _TRANSIENT * time.max(initial=0)
    time, thickness = time[late], thickness[late]
    if len(time) < 4 or np.ptp(thickness) < 1e-6 * thickness.max():
        return None
    shares = np.gradient(time) / np.gradient(time).sum()  # short steps must not count for more

    def fitted(law: Literal["squared", "root"], x: NDArray, y: NDArray) -> Growth:
        slope, offset = map(float, np.polyfit(x, y, 1, w=np.sqrt(shares)))
        fit = Growth(law, slope, offset, 0.0, float(time[0]), float(time[-1]))
        error = np.sqrt(shares @ (fit.thickness(time) - thickness) ** 2)
        return fit._replace(misfit=float(error / np.ptp(thickness)))

    both = fitted("squared", time, thickness**2), fitted("root", np.sqrt(time), thickness)
    return min(both, key=lambda fit: fit.misfit)


def plot_thickness(runs: Runs) -> Figure:
    """Each layer's thickness against √t, with its fitted law dashed."""
    found = labelled(runs)
    phases = list(dict.fromkeys(name for run in found.values() for name in layers(run.history)))
    if not phases:
        raise InputError("Only a run that starts from layers has a thickness to plot.")
    figure, axes = new_figure(len(phases))
    time, styles = clock(found), Styles(list(found), [""])
    fits = {label: growth_constants(run) for label, run in found.items()}
    for ax, phase in zip(axes, phases, strict=True):
        column = f"thickness_{phase}"
        shown = {label: run.history for label, run in found.items() if column in run.history}
        length = length_unit(max(history[column].max() for history in shown.values()))
        for label, history in shown.items():
            root = np.sqrt(history["time"] / time.size)
            ax.plot(root, history[column] / length.size, lw=2, **styles.of(label, ""))
            draw_errors(
                ax,
                found[label],
                column,
                lambda t: np.sqrt(t / time.size),
                partial(np.multiply, 1 / length.size),
            )
            if (fit := fits[label].get(phase)) and fit.parabolic:
                t = np.linspace(fit.start, fit.stop, 50)
                w = fit.thickness(t) / length.size
                ax.plot(np.sqrt(t / time.size), w, "k--", lw=0.8)
                if len(found) == 1:
                    ax.set_title(fit.describe(), fontsize="medium")
        ax.set(xlabel=f"√t (√{time.name})", ylabel=length.label(f"Thickness of {plain(phase)}"))
    name_runs(axes[0], list(found))
    return figure
