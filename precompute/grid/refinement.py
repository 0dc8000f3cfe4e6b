"""Axes whose spacing follows the interpolation error, which on an interval of width h is

    |(X₀ + X₁)/2 + h (χ₀ − χ₁)/8 − X(middle)|

the amount by which the cubic through the two nodes misses the exact mole fraction between them.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pfpipe.precompute.bounds import scatter
from pfpipe.precompute.branches.tracing import Branch
from pfpipe.precompute.calphad.onsager import Kinetics
from pfpipe.precompute.minimiser.phase_state import States
from pfpipe.precompute.table.format import Array, Indices, Mask

Phases = Sequence[tuple[Branch, Kinetics]]

# By the number of independent components.
TOLERANCE = {1: 1e-6, 2: 1e-5, 3: 2e-5, 4: 5e-5}  # in mole fraction; less takes more nodes
MOST_POINTS = {1: 4096, 2: 384, 3: 64, 4: 24}  # on an axis, which bounds the table's size
_LINES = {1: 1, 2: 24, 3: 24, 4: 24}  # on which the error is probed; more miss less

_ONSAGER_SLACK = 300.0  # L's relative error may be this many times the tolerance
_METASTABLE_SLACK = 50.0  # and a phase far from stable may err this many times more
_NEARLY_STABLE = 0.03  # RT above the stable phase, at which half of the weight is left
_ONSAGER_CAP = 1e-4  # on L's error, so that a wild mobility cannot take the points that X needs
_ROUNDING = 1e-4  # in a mole fraction that is a difference of Ω
_SLIGHT = 2e-5  # an error in X that is better borne than a table in which X falls as μ rises
_STEEPEST_BULGE = 5.8  # the largest slope of 30 t² (1 − t)²


def refine(
    phases_by_condition: Sequence[Phases], box: Array, axis: int, tolerance: float | None
) -> Array:
    """The nodes of one axis, for the phases of each temperature and sample.

    Intervals are halved, the worst first, while the error at their middle exceeds the tolerance
    on any of a set of lines through the box.
    """
    m = len(box)
    most = MOST_POINTS[m]
    if tolerance is not None:  # the error falls as the fourth power of the spacing
        most = int(most * np.clip((TOLERANCE[m] / tolerance) ** 0.25, 1, 16))
    tolerance = tolerance or TOLERANCE[m]
    width = np.ptp(box[axis])
    count = max(min(2, _LINES[m]), _LINES[m] // len(phases_by_condition))
    thermal = min(phases[0][0].minimiser.thermal for phases in phases_by_condition)
    nodes = np.linspace(
        box[axis, 0], box[axis, 1], int(np.clip(1.5 * width / thermal + 2, 9, most // 3))
    )
    finest = min(thermal / 4000, width / most) if m == 1 else width / (8 * most)
    profiles = [
        _Profiles(phases, _lines(phases, box, count, i * count), axis, nodes)
        for i, phases in enumerate(phases_by_condition)
    ]
    errors = np.full(len(nodes) - 1, np.nan)
    while len(nodes) < most:
        fresh = np.isnan(errors)
        ends = nodes[:-1][fresh], nodes[1:][fresh]
        errors[fresh] = np.max([profile.errors(*ends) for profile in profiles], axis=0)
        widths = np.diff(nodes)
        urgency = np.where(widths > 2 * finest, errors / tolerance, 0.0)
        if m > 1:  # differences across an abrupt change of spacing would be poor
            beside = np.minimum(np.append(widths[1:], np.inf), np.append(np.inf, widths[:-1]))
            urgency[widths > 3 * beside] = max(urgency.max(), 2.0)
        split = np.flatnonzero(urgency > max(1.0, urgency.max() / 8 if m > 1 else 0.0))
        split = np.sort(split[np.argsort(-urgency[split], kind="stable")[: most - len(nodes)]])
        if not split.size:
            break
        nodes = np.insert(nodes, split + 1, (nodes[split] + nodes[split + 1]) / 2)
        errors[split] = np.nan
        errors = np.insert(errors, split + 1, np.nan)
    return nodes


def _lines(phases: Phases, box: Array, count: int, skip: int) -> Array:
    """A point of each line: anywhere, near a phase boundary, or where χ is large, in turn."""
    points = scatter(box, 32 * count, 32 * skip)
    if count == 1:
        return points[:1]
    states = [branch.at(points) for branch, _ in phases]
    omegas, rows = np.array([s.omega for s in states]), np.arange(len(points))
    total_chi = np.array([np.trace(s.chi, axis1=1, axis2=2) for s in states])
    rankings = [rows, np.argsort(-total_chi[omegas.argmin(axis=0), rows])]
    if len(phases) > 1:
        lead = np.diff(np.sort(omegas, axis=0)[:2], axis=0)[0]
        rankings.insert(0, np.where(lead > 1e-3, lead, np.inf).argsort())
    return points[np.column_stack(rankings).ravel()[:count]]


class _Profiles:
    """The phases along lines parallel to an axis, at every value of it that has been visited."""

    def __init__(self, phases: Phases, lines: Array, axis: int, nodes: Array) -> None:
        self.phases, self.lines, self.axis, self.values = phases, lines, axis, nodes
        self.states = [branch.at(self._points(nodes)) for branch, _ in phases]

    def errors(self, left: Array, right: Array) -> Array:
        """The weighted error, as a mole fraction, of intervals between visited values."""
        middle, ends = (left + right) / 2, (self._rows(left), self._rows(right))
        self.values = np.concatenate([self.values, middle])
        h = (right - left).repeat(len(self.lines))[:, None]
        errors, omegas = [], []
        for p, (branch, kinetics) in enumerate(self.phases):
            low, high = (self.states[p][rows] for rows in ends)
            three = low, branch.step(low, self._points(middle)), high
            self.states[p] = States.join([self.states[p], three[1]])
            x, chi = [s.x[:, :-1] for s in three], [s.chi[:, :, self.axis] for s in three]
            error = np.abs((x[0] + x[2]) / 2 + h / 8 * (chi[0] - chi[2]) - x[1])  # cubic Hermite
            if self.lines.shape[1] == 1:  # for readers who differentiate a cubic spline of Ω
                error = np.maximum(error, 0.032 * h * np.abs(chi[0] - 2 * chi[1] + chi[2]))
            logs = [_log_onsager(branch, kinetics, states) for states in three]
            bend = np.nan_to_num(np.abs((logs[0] + logs[2]) / 2 - logs[1])) / _ONSAGER_SLACK
            error = np.maximum(error, np.minimum(bend, _ONSAGER_CAP)).max(axis=1)
            lost = _has_a_jump(three, self.axis) | (_turns(three, self.axis) & (error < _SLIGHT))
            errors.append(error * ~lost)
            omegas.append(three[1].omega)
        excess = (np.array(omegas) - np.min(omegas, axis=0)) / self.phases[0][0].minimiser.thermal
        weights = np.maximum(1 / (1 + (excess / _NEARLY_STABLE) ** 2), 1 / _METASTABLE_SLACK)
        return (weights * errors).max(axis=0).reshape(len(left), -1).max(axis=1)

    def _points(self, values: Array) -> Array:
        mu = np.tile(self.lines, (len(values), 1))
        mu[:, self.axis] = values.repeat(len(self.lines))
        return mu

    def _rows(self, values: Array) -> Indices:
        order = self.values.argsort()
        found = order[np.searchsorted(self.values, values, sorter=order)]
        return (found[:, None] * len(self.lines) + np.arange(len(self.lines))).ravel()


def _has_a_jump(states: Sequence[States], axis: int) -> Mask:
    """Whether Ω fails to be concave between three states on a line.

    A gap too narrow to part two branches, as beside a Curie line, leaves a small step in Ω. Nodes
    any closer to it would only make the interpolated X overshoot.
    """
    found = np.zeros(len(states[0]), bool)
    for low, high in pairwise(states):
        mean = (low.omega - high.omega) / (high.mu[:, axis] - low.mu[:, axis])
        found |= (mean < low.x[:, axis] - _ROUNDING) | (mean > high.x[:, axis] + _ROUNDING)
    return found


def _turns(states: Sequence[States], axis: int) -> Mask:
    """Whether X would turn back between three states on a line, once the middle one is a node.

    It bulges from the cubic by what it takes to match Ω. At a Curie line's tiny step that does not
    shrink with the interval, and no solver could pass the narrow zigzag that is left.
    """
    found = np.zeros(len(states[0]), bool)
    for low, high in pairwise(states):
        h, chi = high.mu[:, axis] - low.mu[:, axis], [s.chi[:, axis, axis] for s in (low, high)]
        cubic = (low.x[:, axis] + high.x[:, axis]) / 2 + h * (chi[0] - chi[1]) / 12
        bulge = np.abs((low.omega - high.omega) / h - cubic)
        found |= (_STEEPEST_BULGE * bulge > h * np.minimum(*chi) / 2) & (np.minimum(*chi) > 0)
    return found


def _log_onsager(branch: Branch, kinetics: Kinetics, states: States) -> Array:
    onsager = kinetics.evaluate(branch.definition.conditions, states.x, states.chi, states.y)[0]
    return np.log(np.maximum(np.diagonal(onsager, axis1=1, axis2=2), 1e-300))
