"""One branch of a phase, followed through its metastable range and extended past its ends."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pfpipe.precompute.branches.detection import Atlas
from pfpipe.precompute.branches.metastable_extension import FIRM, fit_walls
from pfpipe.precompute.calphad.gibbs_energy import PhaseModel
from pfpipe.precompute.minimiser import newton
from pfpipe.precompute.minimiser.phase_state import ORDERED, States, System
from pfpipe.precompute.table.format import Array, Indices, Mask, Status, grid_points

LONGEST_RUN = 256  # nodes along the last axis that start from one another

_ASTRAY = newton.JUMPED | newton.FAILED
_ROUNDS = 5  # of looking for jumps and walling them off


@dataclass(frozen=True)
class Guide:
    """All that fixes a branch at one temperature, as plain data that can go to a worker."""

    conditions: tuple[float, ...]
    walls: Array
    landmarks: States  # known points of the branch, from which any other is reached
    may_disorder: bool  # whether it disorders continuously, so that a disordered state is its own


class Branch:
    """A branch's state at any diffusion potentials."""

    def __init__(self, model: PhaseModel, guide: Guide) -> None:
        self.model, self.guide = model, guide
        self.system = System(model, guide.conditions, guide.walls)
        self._tree = KDTree(guide.landmarks.mu)

    def at(self, mu: Array) -> States:
        """The states at mu (N, m), each independent of the others."""
        landmarks = self.guide.landmarks
        nearest = self._tree.query(mu, 4)[1].clip(max=len(landmarks) - 1)
        states = self.system.follow(landmarks[nearest[:, 0]], mu)
        states.flags[:] |= landmarks.flags[nearest[:, 0]] & newton.JUMPED
        for other in nearest.T[1:]:
            rows = np.flatnonzero(states.has(_ASTRAY) & ~landmarks.has(newton.JUMPED)[other])
            if rows.size:
                again = self.system.follow(landmarks[other[rows]], mu[rows])
                better = ~again.has(_ASTRAY)
                states[rows[better]] = again[better]
        return states

    def step(self, start: States, mu: Array) -> States:
        """The states at mu, found cheaply from nearby ones."""
        states = self.system.follow(start, mu)
        astray = states.has(_ASTRAY) | start.has(_ASTRAY)
        if astray.any():
            states[astray] = self.at(mu[astray])
        return states

    def on_grid(self, axes: Sequence[Array], run: int = LONGEST_RUN) -> States:
        """The states at all nodes, last axis fastest; each `run` of them starts afresh."""
        mu = grid_points(axes)
        position = np.tile(np.arange(len(axes[-1]), dtype=np.int64) % run, len(mu) // len(axes[-1]))
        start = self.at(mu[position == 0])
        states = self.system.follow_lines(start, mu, position)
        states.flags[position == 0] |= start.flags & _ASTRAY
        astray = states.has(_ASTRAY)
        if astray.any():  # what follows a jump in its run may be on another branch too
            astray = _follows(astray, position)
            states[astray] = self.at(mu[astray])
        self._leave_false_minima(states, position)
        return states

    def _leave_false_minima(self, states: States, position: Indices) -> None:
        """A run that starts behind a wall can stay there, where the branch itself has begun."""
        run = np.cumsum(position == 0)
        walled = np.flatnonzero(~_follows(~states.has(newton.WALLED), position))
        nearest = self._tree.query(states.mu[walled])[1]
        suspects = walled[~self.guide.landmarks.has(newton.WALLED | _ASTRAY)[nearest]]
        if not suspects.size:
            return
        caught = suspects[~self.at(states.mu[suspects]).has(newton.WALLED | _ASTRAY)]
        runs, first = np.unique(run[caught], return_index=True)
        if not runs.size:
            return
        real, rows = caught[first], walled[np.isin(run[walled], runs)][::-1]
        states[rows] = self.at(states.mu[rows])
        # The extension is to be the one that joins the real states, so go back from those.
        back = real[np.searchsorted(runs, run[rows])] - rows
        rows, back = rows[back >= 0], back[back >= 0]
        found = self.system.follow_lines(states[real[::-1]], states.mu[rows], back)
        joined = ~_follows(found.has(_ASTRAY), back) & (back > 0)
        states[rows[joined]] = found[joined]

    def status(self, states: States, order: Array | None = None) -> NDArray[np.int8]:
        """Each state's `Status`. `order` is their degree of order, if that is known."""
        status = np.zeros(len(states), np.int8)
        if self.model.orders and not self.guide.may_disorder:
            order = self.model.degree_of_order(states.y) if order is None else order
            status[order < 1e-6] = Status.DISORDERED
        status[states.has(newton.WALLED)] = Status.EXTENDED_PAST_BRANCH_END
        status[states.has(newton.JUMPED)] = Status.EXTENDED_ACROSS_A_JUMP
        status[states.has(newton.FAILED)] = Status.NOT_CONVERGED
        return status


def _follows(marked: Mask, position: Indices) -> Mask:
    """The rows at or after a marked one in their run, where runs count `position` up from 0."""
    rows = np.arange(len(marked))
    return np.maximum.accumulate(np.where(marked, rows, -1)) >= rows - position


def trace(atlas: Atlas, label: int, stable: Mask, anchors: States, box: Array) -> Guide:
    """Follow one of an atlas's branches over the box (m, 2), and wall off its ends there.

    `stable` marks the points where the phase is the most stable one. Neither those states nor the
    `anchors` are given up to a wall.
    """
    guide = _trace(atlas, atlas.labels == label, stable, anchors, box)
    if not len(anchors) or Branch(atlas.system.model, guide).at(anchors.mu).same_as(anchors).all():
        return guide
    # A branch that winds around a critical point can overlap itself, and another of its sheets has
    # covered a metastable anchor. Keep the sheet that straight paths from the anchors lead to.
    nearest = KDTree(anchors.mu).query(atlas.states.mu)[1]
    sheet = atlas.system.explore(anchors[nearest], atlas.states.mu)[0]
    members = ~sheet.has(_ASTRAY | newton.WALLED)
    if atlas.is_ordered(label):
        members &= atlas.system.model.degree_of_order(sheet.y) > ORDERED
    stable, states = stable & sheet.same_as(atlas.states), atlas.states.copy()
    states[members] = sheet[members]
    return _trace(replace(atlas, states=states), members, stable, anchors, box)


def _trace(atlas: Atlas, members: Mask, stable: Mask, anchors: States, box: Array) -> Guide:
    system, points = atlas.system, atlas.states.mu
    margin = 0.1 * np.ptp(box, axis=1)

    def within(mu: Array) -> Mask:
        return ((mu >= box[:, 0] - margin) & (mu <= box[:, 1] + margin)).all(axis=1)

    wanted = within(points)
    weights = np.where(stable & members, FIRM, 0.3) * np.where(wanted, 1.0, 0.01)
    anchors = _with_surroundings(system, anchors)
    keep = np.concatenate([atlas.states.y[members], anchors.y])
    keep_weights = np.concatenate([weights[members], np.full(len(anchors), 10 * FIRM)])
    flood = _Flood(atlas, members)
    for attempt in range(_ROUNDS):
        sources, ends, beyond = flood.spread(system)
        relevant = within(ends.mu)
        if not relevant.any() and (flood.reached[wanted].all() or not len(ends)):
            break
        if relevant.any():
            sources, ends, beyond = sources[relevant], ends[relevant], beyond[relevant]
        worth = np.where(members[sources], weights[sources], 0.3)
        walls = fit_walls(system, ends, beyond, worth, keep, keep_weights)
        if len(box) == 1:
            # An end that keeps coming back is a breaking of symmetry, which only a stiff wall
            # holds off. With more axes, the grid could not resolve such a wall.
            walls[:, -1, 1] *= 64.0 ** max(attempt - 1, 0)
        system = System(system.model, system.conditions, np.concatenate([system.walls, walls]))
        flood.restart(system)
    else:
        flood.spread(system)
    flood.spread(system, into_other_branches=True)

    # Points that only a jump leads to are landmarks too, or every node there would repeat it.
    reached, lost = flood.states[flood.reached], points[~flood.reached & wanted]
    beyond = system.follow(reached[KDTree(reached.mu).query(lost)[1]], lost)
    landmarks = States.join([reached, beyond])
    return Guide(system.conditions, system.walls, landmarks, flood.may_disorder)


def _with_surroundings(system: System, anchors: States) -> States:
    """The states, and those a little way off along each axis, but at most halfway to an end."""
    m = anchors.mu.shape[1]
    offsets = 0.1 * system.thermal * np.vstack([np.eye(m), -np.eye(m)])
    starts = anchors[np.arange(len(anchors)).repeat(2 * m)]
    reached = system.explore(starts, starts.mu + np.tile(offsets, (len(anchors), 1)))[0].mu
    return States.join([anchors, system.follow(starts, (starts.mu + reached) / 2)])


class _Flood:
    """Carries a branch from its own points along the atlas's edges, as far as it lasts."""

    def __init__(self, atlas: Atlas, members: Mask) -> None:
        self.atlas, self.members = atlas, members
        self.edges = np.concatenate([atlas.edges, atlas.edges[:, ::-1]])
        self.states, self.reached = atlas.states.copy(), members.copy()
        self.foreign = np.zeros(len(members), bool)
        self.tried = np.zeros(len(self.edges), bool)
        y = atlas.states.y[members]
        self.may_disorder = bool(atlas.system.may_disorder(y).any())
        # Without a second-order transition, order may still fade through metastable states.
        order = atlas.system.model.degree_of_order(y).min()
        self.least_order = 0.5 * order if order > ORDERED and not self.may_disorder else -1.0

    def restart(self, system: System) -> None:
        """Keep only the branch's own points that new walls have left alone."""
        own = self.atlas.states[self.members]
        now = system.descend(own.mu, own.log_y)
        self.states[self.members] = now
        untouched = ~now.has(newton.WALLED)
        self.reached[:] = self.foreign[:] = self.tried[:] = False
        self.reached[self.members] = untouched if untouched.any() else True

    def spread(
        self, system: System, into_other_branches: bool = False
    ) -> tuple[Indices, States, States]:
        """Returns the jumps met: the point that each path left, and the states either side."""
        a, b = self.edges.T
        lowest, nothing = self.atlas.states, self.states[:0]
        sources, ends, beyond = [a[:0]], [nothing], [nothing]
        while True:
            front = self.reached[a] & ~self.reached[b] & ~self.tried
            rows = np.flatnonzero(front if into_other_branches else front & ~self.foreign[a])
            if not rows.size:
                return np.concatenate(sources), States.join(ends), States.join(beyond)
            # One path to a point at a time; the others are needed only if it ends early.
            rows = rows[np.unique(b[rows], return_index=True)[1]]
            self.tried[rows] = True
            before, after = system.explore(self.states[a[rows]], lowest.mu[b[rows]])
            if not into_other_branches:
                self._end_fading(system, self.states[a[rows]], before, after)
            jumped = after.has(newton.JUMPED)
            sources.append(a[rows[jumped]])
            ends.append(before[jumped])
            beyond.append(after[jumped])
            arrived, states = b[rows[~jumped]], after[~jumped]
            self.states[arrived], self.reached[arrived] = states, True
            # Around a critical point the path arrives on another branch without a jump.
            self.foreign[arrived] = ~self.members[arrived] & states.same_as(lowest[arrived])

    def _end_fading(self, system: System, start: States, before: States, after: States) -> None:
        """Turn each path that loses its order into a jump to the disordered state."""

        def faded(states: States) -> Mask:
            return system.model.degree_of_order(states.y) < self.least_order

        rows = np.flatnonzero(faded(before) & ~faded(start) & ~before.has(newton.WALLED))
        if not rows.size:
            return
        last, lost = start[rows], before.mu[rows]
        for _ in range(12):
            middle = system.follow(last, (last.mu + lost) / 2)
            gone = faded(middle) | middle.has(newton.JUMPED)
            last[~gone], lost[gone] = middle[~gone], middle.mu[gone]
        before[rows] = last
        after[rows] = system.descend(last.mu, np.log(system.lattice.disorder(last.y)))
        # The disordered state may be unstable there; it still marks the far side of the wall.
        after.log_y[rows] = np.log(system.lattice.disorder(after.y[rows]))
        after.flags[rows] |= newton.JUMPED
