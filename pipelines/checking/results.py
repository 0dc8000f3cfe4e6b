"""The headline results of a run and of its finer one, and the errors that follow from the two."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pfpipe.pipelines.checking.refinement import coarsened, equal_volumes, error_over_difference
from pfpipe.pipelines.run_folder import Run
from pfpipe.pipelines.run_folder.check import Estimate
from pfpipe.solver.arrays import Floats

_UNITS = {"fraction": "", "thickness": "m", "interface": "m", "particles": "", "radius": "m"}
_ROUNDING = 1e-9  # of a result: one that changes by less stood still
_PEAK = 0.01  # the most stressed share of the volume. One cell's stress need not converge
_GONE = 1e-3  # of a phase's largest fraction
_RECENT = np.linspace(0.75, 1, 26)  # of a frame's time


class _Pair(NamedTuple):
    """A result in both runs. It counts as having moved by `least`, if that is more."""

    unit: str
    effect: float
    values: Floats
    finer: Floats
    least: Floats | float = 0.0


def compare(run: Run, finer: Run, times: list[float]) -> dict[str, Estimate]:
    """Each result that changed in the run, at times at which both have a frame."""
    pairs = dict([*_histories(run, finer, times), *_lifetimes(run, finer, times)])
    if run.fields["grain_phase"].shape[-1] == 1:
        pairs.update(_profiles(run, finer, times))
    if "stress" in run.fields:
        pairs.update(_stresses(run, finer, times))
    factor = error_over_difference(run.case, finer.case)
    return {name: _extrapolated(pair, factor) for name, pair in pairs.items()}


def _extrapolated(pair: _Pair, factor: float) -> Estimate:
    moved = pair.values - pair.finer
    errors = np.copysign(np.maximum(np.abs(moved), pair.least), moved) * factor
    series = pair.values, pair.finer, errors
    listed = ([None if np.isnan(value) else float(value) for value in own] for own in series)
    return Estimate(pair.unit, float(pair.effect), *listed)


def _histories(run: Run, finer: Run, times: list[float]) -> Iterator[tuple[str, _Pair]]:
    units = {name: _UNITS.get(name.partition("_")[0]) for name in run.history}
    units["interface_energy"] = None
    if run.case.reservoirs or "terms" in run.record:  # else the overall composition is conserved
        units |= {f"x_{element}": "" for element in run.case.system.components[:-1]}
    histories = [own.history[own.history["time"] <= times[-1]] for own in (run, finer)]
    if axis := run.case.domain.follow:
        length = run.case.domain.size["xyz".index(axis)]
        histories = [_at_rest(own, length) for own in histories]
        units |= {name: "m" for name in histories[0] if name.startswith("amount_")}
    for name, unit in units.items():
        if unit is None or name not in histories[1]:
            continue
        values, others = (own.set_index("time")[name] for own in histories)
        # Where only the finer run changed, all of the effect is missing.
        for series in values, others:
            if (effect := series.max() - series.min()) > _ROUNDING * series.abs().max():
                pair = _Pair(
                    unit, effect, values.loc[times].to_numpy(), others.loc[times].to_numpy()
                )
                if name.startswith(("particles_", "radius_")):
                    pair = pair._replace(least=_recent_difference(values, others, times))
                yield name, pair
                break


def _at_rest(history: pd.DataFrame, length: float) -> pd.DataFrame:
    """A moving window's history, with results that do not depend on just when it moved.

    A phase's amount is the thickness that it would have as a layer.
    """
    history, moved = history.copy(), history["window_offset"].diff().fillna(0.0)
    phases = [name.removeprefix("fraction_") for name in history.filter(regex="^fraction_")]
    for phase in phases:
        behind = (history[f"behind_fraction_{phase}"].fillna(0.0) * moved).cumsum()
        history[f"amount_{phase}"] = history[f"fraction_{phase}"] * length + behind
    return history.drop(columns=list(history.filter(regex=r"^(fraction_|thickness_|interface_\d)")))


def _recent_difference(values: pd.Series, others: pd.Series, times: list[float]) -> Floats:
    """Its root mean square before each time: counts of cells or particles may agree by chance."""
    ours, theirs = (np.interp(np.outer(times, _RECENT), own.index, own) for own in (values, others))
    return np.sqrt(np.mean(np.nan_to_num(ours - theirs) ** 2, axis=1))


def _lifetimes(run: Run, finer: Run, times: list[float]) -> Iterator[tuple[str, _Pair]]:
    """When each phase dissolved. Afterwards the runs agree, however wrong that time was."""
    for phase in run.case.phases:
        ends = [_lifetime(own.history, phase, times[-1]) for own in (run, finer)]
        if not np.isnan(ends).all():
            series = (np.where(np.greater_equal(times, end), end, np.nan) for end in ends)
            yield f"lifetime_{phase}", _Pair("s", np.nanmax(ends), *series)


def _lifetime(history: pd.DataFrame, phase: str, until: float) -> float:
    time, fraction = history[history["time"] <= until][["time", f"fraction_{phase}"]].to_numpy().T
    least = _GONE * fraction.max()
    if not fraction[-1] < least:
        return np.nan
    last = np.flatnonzero(fraction >= least)[-1]
    return float(np.interp(least, fraction[[last + 1, last]], time[[last + 1, last]]))


def _profiles(run: Run, finer: Run, times: list[float]) -> Iterator[tuple[str, _Pair]]:
    """Each element's mole fraction in the cell where it moved most."""
    volumes = _volumes(finer)
    for element in run.case.system.components[:-1]:
        ours, theirs = (own.fields["mole_fraction"].sel(component=element) for own in (run, finer))
        start, effect, pairs = ours[0].to_numpy().ravel(), 0.0, []
        for time in times:
            x = ours.sel(time=time).to_numpy().ravel()
            other = coarsened(
                theirs.sel(time=time).to_numpy().ravel(), volumes, run.case, finer.case
            )
            cell = np.abs(x - other).argmax()
            pairs.append((x[cell], other[cell]))
            effect = max(effect, np.abs(x - start).max())
        if effect > _ROUNDING:
            yield f"profile_{element}", _Pair("", effect, *np.transpose(pairs))


def _volumes(run: Run) -> Floats:
    """Each cell's, but for a common factor."""
    return run.fields["cell_volume"].to_numpy() if run.case.domain.file else equal_volumes(run.case)


def _stresses(run: Run, finer: Run, times: list[float]) -> Iterator[tuple[str, _Pair]]:
    ours, theirs = (
        [_stress_measures(own.fields.sel(time=time), volumes) for time in times]
        for own, volumes in ((run, _volumes(run)), (finer, _volumes(finer)))
    )
    # A stress is there from the start, so its effect is its size.
    largest = np.nanmax(np.abs([list(own.values()) for own in ours]))
    for name in ours[0] if largest > 1.0 else ():  # Pa: less is rounding
        values, others = (np.array([own[name] for own in frames]) for frames in (ours, theirs))
        if not np.isnan(values).all():
            yield name, _Pair("Pa", largest, values, others)


def _stress_measures(frame: xr.Dataset, volumes: Floats) -> dict[str, float]:
    """Each phase's mean and von Mises stress over its volume, and the peak of the latter."""
    stress = frame["stress"].to_numpy().reshape(-1, len(volumes))
    mean = stress[:3].mean(0)
    von_mises = np.sqrt(1.5 * ((stress[:3] - mean) ** 2).sum(0) + 3 * (stress[3:] ** 2).sum(0))
    found = {}
    for phase in frame["phase"].to_numpy():
        h = frame["phase_fraction"].sel(phase=phase).to_numpy().ravel()
        weights = h * volumes / (h @ volumes) if h.max() > 0.5 else np.nan * h
        found[f"mean_stress_{phase}"] = float(weights @ mean)
        found[f"von_mises_{phase}"] = float(weights @ von_mises)
    order = np.argsort(-von_mises)
    filled = np.minimum(np.cumsum(volumes[order]) / (_PEAK * volumes.sum()), 1)
    return found | {"peak_von_mises": float(np.diff(filled, prepend=0) @ von_mises[order])}
