"""When each cell's next nucleus comes: a Poisson process in the number that is expected there.

    dH = N V ds,    ds = (1 − s) j exp(−1/I) dt,    dI = dt/τ

N V is the cell's sites, s the share of them that is spent, and I the incubation so far. For
inoculants s is the share that the deepest undercooling has started. An event comes each time that H
passes a further exponential draw, which does not depend on the steps that H took to get there.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.nucleation import draws
from pfpipe.solver.nucleation.sites import Channel
from pfpipe.solver.state import Model

# A cell's columns in `State.sites`. WAIT is the H until its next event, and GAIN the last step's.
SPENT, INCUBATION, RATE, PACE, WAIT, GAIN, EVENTS = range(7)
_WAITING = 0  # the last key of that draw. An event's other draws count on from it


class Expected(NamedTuple):
    """This rank's events in a step, and how many more they would be at its end's rate."""

    events: float
    trend: float


class Events(NamedTuple):
    """Each one's cell, its `number` there, and the share of the step that came after it."""

    cell: Ints
    number: Ints
    age: Floats


def numbers_of(model: Model, rule: int, cells: Ints, number: Ints, count: int) -> Floats:
    """The uniform draws (events, count) that belong to some events."""
    seed, place = model.problem.nucleation[rule].seed, model.numbers_at_rest(cells)
    return draws.uniform(seed, rule, place[:, None], number[:, None], _WAITING + np.arange(count))


def fresh_sites(model: Model, cells: Ints | None = None) -> Floats:
    """`State.sites` at the start, or those of some cells that enter a moving window."""
    cells = np.arange(model.part.count, dtype=np.int32) if cells is None else cells
    sites = np.zeros((len(model.problem.nucleation), len(cells), EVENTS + 1))
    for rule, own in enumerate(sites):
        own[:, WAIT] = -np.log(numbers_of(model, rule, cells, 0 * cells, 1)[:, 0])
    return sites


def advance(
    model: Model, rule: int, sites: Floats, ways: Iterable[Channel], duration: float
) -> Expected:
    """Carry a rule's `sites` (cells, columns) through a step, in place, to these channels."""
    density, rate, pace = np.zeros((3, len(sites)))
    driven = np.zeros(len(sites), bool)
    for way in ways:
        own = way.density * way.rate
        density[way.cells] += way.density
        rate[way.cells] += own
        pace[way.cells] += own * way.pace
        driven[way.cells] |= way.drive > 0
    weight, rate = rate + 1e-300, rate / (density + 1e-300)
    count = density * model.grid.share * model.problem.domain.volume
    if model.problem.nucleation[rule].undercooling:
        spent, trend = (rate - sites[:, SPENT]).clip(0), 0.0
    else:
        exposure, change = _exposure(sites, rate, pace / weight, duration)
        sites[:, INCUBATION] *= driven
        spent = (1 - sites[:, SPENT]) * -np.expm1(-exposure)
        trend = float((count * spent / (exposure + 1e-300)) @ change)
    sites[:, SPENT] += spent
    sites[:, GAIN] = count * spent
    sites[:, WAIT] -= sites[:, GAIN]
    return Expected(float(sites[:, GAIN].sum()), trend)


def _exposure(sites: Floats, rate: Floats, pace: Floats, duration: float) -> tuple[Floats, Floats]:
    """∫ j exp(−1/I) dt by Simpson's rule, and the integrand's change times the step."""
    first = np.where(sites[:, RATE] > 0, sites[:, RATE], rate * (sites[:, INCUBATION] == 0))
    began = sites[:, INCUBATION].copy()
    mean_pace = np.where(sites[:, PACE] > 0, (pace + sites[:, PACE]) / 2, pace)
    sites[:, RATE], sites[:, PACE], sites[:, INCUBATION] = rate, pace, began + duration * mean_pace
    steady = first, np.sqrt(first * rate), rate
    start, middle, end = (
        duration * own * np.exp(-1 / (began + share * duration * mean_pace + 1e-3 / 745))
        for own, share in zip(steady, (0, 0.5, 1), strict=True)
    )
    return (start + 4 * middle + end) / 6, end - start


def due(model: Model, rule: int, sites: Floats) -> Events:
    """Take the events of the last step out of a rule's `sites`, in place."""
    found = [Events(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))]
    cells = np.flatnonzero(sites[:, WAIT] <= 0).astype(np.int32)
    while len(cells):
        sites[cells, EVENTS] += 1
        number = sites[cells, EVENTS].astype(np.int32)
        found.append(Events(cells, number, -sites[cells, WAIT] / sites[cells, GAIN]))
        sites[cells, WAIT] -= np.log(numbers_of(model, rule, cells, number, 1)[:, 0])
        cells = cells[sites[cells, WAIT] <= 0]
    return Events(*map(np.concatenate, zip(*found, strict=True)))
