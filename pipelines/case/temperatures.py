"""The temperatures that a case has in its domain, with any gradient."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.solver.initial.regions import Ball, Box, Layer
from pfpipe.solver.problem import Problem
from pfpipe.solver.temperature import (
    check_gradient,
    gradient_span,
    temperature_at,
    temperature_range,
)
from pfpipe.solver.window.checks import check_window

if TYPE_CHECKING:
    import xarray as xr


def needed_range(case: Case) -> tuple[float, float]:
    """The least and the most that its tables must hold to start with, K. Raises SetupError."""
    low, high = temperature_range(_checked(case)).tolist()
    return low, high


def starting_temperature(case: Case) -> float:
    """About where the first interfaces are, K."""
    problem = _checked(case)
    return temperature_at(problem, 0.0) + _added_at_front(problem)


def uniform_problem(case: Case, coldest: bool = False) -> Problem:
    """The case's problem at one temperature: that of its first fronts, or of its coldest place."""
    problem = build_problem(case)
    if not problem.has_gradient:
        return problem
    added = gradient_span(problem)[0] if coldest else _added_at_front(problem)
    temperature: float | tuple[tuple[float, float], ...] = temperature_at(problem, 0.0) + added
    if isinstance(problem.temperature, tuple):
        # The tables of a moving window need not hold all that the origin goes through.
        times, kelvins = np.transpose(problem.temperature)
        kelvins = (kelvins + added).clip(*temperature_range(problem))
        temperature = tuple(zip(times.tolist(), kelvins.tolist(), strict=True))
    return replace(problem, temperature=temperature, temperature_gradient=(), window=None)


def _added_at_front(problem: Problem) -> float:
    """What the gradient adds at the warmest face of the seeds, or else in the domain's middle."""
    if not problem.has_gradient:
        return 0.0
    domain, gradient, added = problem.domain, np.array(problem.temperature_gradient), []
    ends = np.array([domain.origin, domain.origin + domain.size])
    for region in (coat.region for coat in problem.initial):
        bounds = ends.copy()
        if isinstance(region, Layer) and region.axis < len(gradient):
            bounds[:, region.axis] = region.start, region.stop
        elif isinstance(region, Box) and len(region.lower) == len(region.upper) == len(gradient):
            bounds = np.array([region.lower, region.upper])
        elif isinstance(region, Ball) and len(region.centre) == len(gradient):
            bounds = np.add.outer([-region.radius, region.radius], region.centre)
        # A face on the domain's side meets no other coat.
        inner, bounds = (ends[0] < bounds) & (bounds < ends[1]), bounds.clip(*ends)
        warmest = np.where(inner, bounds * gradient, -np.inf).max(0)
        if inner.any():
            added.append(np.where(inner.any(0), warmest, bounds.mean(0) * gradient).sum())
    return float(np.mean(added) if added else ends.mean(0) @ gradient)


def frame_temperatures(case: Case, frame: "xr.Dataset") -> Any:
    """Those of the cells of one frame of a run. They are read only as they are indexed."""
    if "temperature" in frame:
        return frame["temperature"]
    return np.broadcast_to(case.system.temperature_at(float(frame["time"])), frame["grain"].shape)


def _checked(case: Case) -> Problem:
    problem = build_problem(case)
    check_gradient(problem)
    check_window(problem)
    return problem
