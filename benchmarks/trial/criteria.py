"""What a run must satisfy. Each error is a share of the effect that it measures."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.trial import diffusion
from benchmarks.trial.ending import ending, offsets
from benchmarks.trial.job import Job
from benchmarks.trial.result import Result
from benchmarks.trial.thermodynamics import GAS_CONSTANT, NoAnswerError, State
from pfpipe.solver.arrays import Floats

# Five times the error that one step may make, and a hundred times that of a table.
LIMIT = 0.01
# Twice the error of a diffuse interface around the smallest radius drawn, three widths.
INTERFACE_LIMIT = 0.03
_SMALLEST_EFFECT = 2e-3  # in X. Below it, 1% would be less than the tables' own tolerance
_BULK = 0.9999  # the h from which a cell counts as one phase
_DEPTH = 0.3  # of a tie-line, at which its ends are sought
_APART = 0.03  # in X, from where a painted seed may be on another branch than the drawn one
_GONE = 1e-4  # of the volume


class Error(NamedTuple):
    """How far a run is from one criterion."""

    criterion: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        """An error that is not a number never has."""
        return bool(self.value <= self.limit)

    def __str__(self) -> str:
        return f"{self.criterion} {100 * self.value:.2g}%"


def errors(job: Job, result: Result) -> Iterator[Error]:
    """Every criterion that needs only this run."""
    yield from first_frame(job, result)
    yield balance(result)
    if job.one_phase:
        yield profile(job, result)
    if job.held is None:
        yield free_energy(result)
        yield from end(job, result)


def first_frame(job: Job, result: Result) -> Iterator[Error]:
    """Each coat has its composition to 0.1% (or 1e-6), and its edges where they were put."""
    system, position, worst, misplaced = job.system, result.position, 0.0, 0.0
    for k, coat in enumerate(job.coats):
        low, high = job.edges[k : k + 2]
        depth = np.minimum(position - low if k else np.inf, high - position)
        if k == len(job.coats) - 1:
            depth = position - low
        cell = depth.argmax()
        x, wanted, slack = result.x[0, cell], coat.x, 0.0
        if not job.one_phase:  # the tails of its neighbours
            slack = 1 - result.h[0, cell, k].clip(_BULK)
        if not coat.typed:
            yield _on_the_tie_line(_as_painted(job, result), k, x)
            continue
        if not system.is_solution(coat.state.phase):  # the typed digits cannot quite be had
            slack += 2 * system.outside(coat.state.phase, wanted)
        worst = max(worst, ((np.abs(x - wanted) - slack) / wanted.clip(1e-3)).max())
    yield Error("first frame", worst if np.isfinite(result.x[0]).all() else np.nan, 1e-3)
    if not job.one_phase:
        misplaced = np.abs(job.edges_of(result.volume @ result.h[0]) - job.edges).max() / job.width
    elif job.held is None:
        left, right = (coat.x for coat in job.coats)
        share = (result.volume @ result.x[0] - right) @ (left - right) / np.sum((left - right) ** 2)
        misplaced = abs(share * job.edges[-1] - job.edges[1]) / job.width
    yield Error("first edges", misplaced, 0.1)  # of a width: about half a cell


def _on_the_tie_line(job: Job, number: int, painted: Floats) -> Error:
    """The word "equilibrium" means the end of the tie-line through the matrix's composition."""
    own, matrix = job.coats[number], job.coats[job.matrix]
    length = np.abs(own.state.x - matrix.state.x).max()
    toward = (matrix.x - painted) / np.abs(matrix.x - painted).max()
    relaxed = partial(job.system.relaxed, temperature=job.temperature)

    def error(inward: Floats, depth: float, states: list[State]) -> float:
        ends = relaxed(states, painted + depth * length * inward).states
        if not ends[1].amount:
            return 1.0
        span = np.abs(ends[1].x - ends[0].x).max()
        # A shallow probe would hide a tie-line that points elsewhere.
        askew = (_DEPTH - depth) * np.abs((ends[1].x - ends[0].x) / span - inward).max()
        return max(np.abs(ends[0].x - painted).max() / min(length, span), askew)

    least = error(toward, _DEPTH, [own.state, matrix.state])
    # It may be another tie-line than the one drawn, and a shorter one, which is sought from nearby.
    # The matrix may lie on either side of it.
    for inward, depth in product((toward, -toward), (0.1, 0.3, 0.6, 1.0)) if least > LIMIT else ():
        with suppress(NoAnswerError):
            beyond = (painted + depth * length * inward).clip(1e-6)
            starts = relaxed([own.state], painted).states + relaxed([matrix.state], beyond).states
            least = min(
                least, error(inward, depth / 10, [starts[0], replace(starts[1], amount=0.1)])
            )
    return Error("first frame's equilibrium", least, LIMIT)


def balance(result: Result) -> Error:
    """X against Σ h X(μ) in every frame, over all that moves in the run."""
    residual = np.abs(result.x - result.x_from_mu).sum(2) / 2 @ result.volume
    effect = max(map(result.moved, range(len(result.times))))
    return Error("X against Σ h X(μ)", residual.max() / max(effect, 1e-6), LIMIT)


def free_energy(result: Result) -> Error:
    """Its largest rise above an earlier value, over its whole fall."""
    energy = result.free_energy
    rise = (energy - np.minimum.accumulate(energy)).max()
    return Error("rise of the free energy", rise / max(energy[0] - energy.min(), 1e-3), LIMIT)


def profile(job: Job, result: Result) -> Error:
    """The one phase against its similarity solution, in the element that is furthest off."""
    (name,), held, limit = job.phases, job.held is not None, LIMIT
    left, right = job.coats[0].x, job.coats[1].x if job.held is None else job.held
    if constant := job.phases[name].get("diffusivity"):
        label = "error function"
        eta, x = diffusion.error_function(left, right, held, float(constant.split()[0]))
    else:
        label = "kawin's profile"
        kinetics = diffusion.Kinetics(job.system, name, job.temperature, (left + right) / 2)
        eta, x = kinetics.profile(left, right, held)
        # kawin keeps the volume of the lattice, and pfpipe that of an atom: see docs/tables.md.
        limit += x[:, ~kinetics.substitutional].sum(1).max()
    faces = np.linspace(0, job.edges[-1], len(result.position) + 1) - job.edges[1]
    exact = diffusion.cell_means(faces, eta * result.times[1] ** 0.5, x)
    start = np.where((faces[1:] + faces[:-1] < 0)[:, None], left, right)
    effect = np.abs(exact - start).sum(0)
    error = np.abs(result.x[1] - exact).sum(0) / effect.clip(0.1 * effect.max())
    return Error(label, error.max(), limit)


def end(job: Job, result: Result) -> Iterator[Error]:
    """The last frame against equilibrium: amounts and compositions, and then the potentials.

    The potentials show the error of a dilute matrix, which its composition would hide.
    """
    overall, shares = result.volume @ result.x[0], result.volume @ result.h[-1]
    present = np.flatnonzero(shares > _GONE).tolist()
    # A phase may be used up on the way, and cannot come back. In a binary that takes an overshoot,
    # which there cannot be if only the matrix starts out of equilibrium.
    if len(overall) == len(shares) == 2 and job.coats[0].saturated:
        present = [0, 1]
    states, mu = ending(_as_painted(job, result), overall, present)
    states = states[: len(shares)]
    amounts, x = np.array([s.amount for s in states]), np.array([s.x for s in states])
    distance = _distance(result, -1, amounts, result.h[-1] @ x, np.ones(len(result.volume), bool))
    limit = LIMIT if job.dimension == 1 else INTERFACE_LIMIT
    yield Error("equilibrium", distance / max(result.moved(-1), _SMALLEST_EFFECT), limit)
    if any(job.system.is_solution(state.phase) for state in states if state.amount):
        counted, major = overall > 1e-4, overall.argmax()
        gap = (result.mu[-1] - result.mu[-1][:, [major]] - (mu - mu[major]))[:, counted]
        # In a compound that conducts nothing, the potentials mean nothing.
        solution = [job.system.is_solution(state.phase) for state in states]
        inside = result.volume * result.h[-1][:, solution].sum(1)
        scale = GAS_CONSTANT * job.temperature
        if not job.one_phase and amounts.min() > 0:
            scale += abs(offsets(job, amounts)[0]) / np.abs(x[0] - x[1]).max()
        error = (inside @ np.abs(gap)).max() / max(inside.sum(), 1e-300) / scale
        yield Error("potentials at equilibrium", error, limit)


def _as_painted(job: Job, result: Result) -> Job:
    """The word "equilibrium" may have found another tie-line than the one that was drawn."""
    coats = list(job.coats)
    for k, coat in enumerate(coats):
        if not coat.typed:
            painted = result.x[0, result.h[0, :, k].argmax()]
            if np.abs(painted - coat.x).max() > _APART:
                state = _lowest_at(job, coat.state, painted)
                coats[k] = replace(coat, state=replace(state, amount=coat.state.amount))
    return replace(job, coats=tuple(coats))


def _lowest_at(job: Job, drawn: State, x: Floats) -> State:
    """The phase's lowest state of this composition or, where that splits, the drawn branch's."""
    with suppress(NoAnswerError):
        states = job.system.equilibrium([drawn.phase], x, job.temperature).states
        if len(states) == 1:
            return states[0]
    return job.system.relaxed([drawn], x, job.temperature).states[0]


def under_way(job: Job, result: Result) -> int:
    """The frame in which nearest to 60% of all that moves has moved."""
    if job.one_phase:
        return 1
    moved = np.array([result.moved(k) for k in range(1, len(result.times))])
    return 1 + int(np.abs(moved - 0.6 * moved.max()).argmin())


def repeat(job: Job, result: Result, frame: int, other: Result) -> Error:
    """A frame against the last of the repeated job."""
    ratio = len(other.volume) // len(result.volume)

    def coarse(values: Floats) -> Floats:
        content = (other.volume[:, None] * values).reshape(len(result.volume), ratio, -1)
        return content.sum(1) / result.volume[:, None]

    # A wider interface starts with a little more volume, so the changes are compared.
    amounts = result.volume @ result.h[0] + other.volume @ (other.h[-1] - other.h[0])
    alike = (coarse(other.h[-1]) * result.h[frame]).sum(1) > _BULK
    distance = _distance(result, frame, amounts, coarse(other.x[-1]), alike)
    narrower = job.repeat == "width"
    label = "narrower width" if narrower else f"order of {job.repeat}"
    limit = INTERFACE_LIMIT if narrower and not job.one_phase else LIMIT
    return Error(label, distance / max(result.moved(frame), _SMALLEST_EFFECT / 10), limit)


def _distance(result: Result, frame: int, amounts: Floats, x: Floats, cells: np.ndarray) -> float:
    """The share of the atoms that would have to move for a frame to have these amounts and X.

    Interfaces count by their place alone, as their profiles differ with the width.
    """
    h = result.h[frame]
    bulk = cells & (h.max(1) > _BULK)
    own = result.x[0, result.h[0].argmax(0)]
    steps = np.abs(np.diff(own, axis=0)).sum(1) / 2
    shifts = np.abs(np.cumsum(result.volume @ h - amounts))[:-1]
    within = result.volume[bulk] @ np.abs(result.x[frame] - x)[bulk].sum(1) / 2
    return float(steps @ shifts + within)
