"""What nucleation does between two steps: points come, go, and pass to and from the fields."""

from dataclasses import replace

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import ConvergenceError
from pfpipe.solver.initial.geometry import Canvas
from pfpipe.solver.nucleation import handover, hazard, sites
from pfpipe.solver.nucleation.births import nearest, newborn
from pfpipe.solver.nucleation.eshelby import cell_stresses
from pfpipe.solver.nucleation.footprints import cell_edge, cover
from pfpipe.solver.nucleation.layers import LayerEvents
from pfpipe.solver.nucleation.monitor import PointMonitor
from pfpipe.solver.nucleation.points import MOST_POINTS, Points, no_points, radii
from pfpipe.solver.nucleation.solute import deposit
from pfpipe.solver.nucleation.stepping import longest_step
from pfpipe.solver.physics.chemomechanics import Chemomechanics
from pfpipe.solver.problem import Problem
from pfpipe.solver.state import Model, State

_SPARED = 0.03  # of the driving force: what a nucleus may take from its own surroundings
_STRAY = 0.01  # of the nuclei so far: a step with fewer says nothing of the whole
_WAKE = 2.5  # cells, over which the last of a point is spread in the instant before


def unborn(model: Model, state: State) -> State:
    """A starting state, perhaps with an earlier run's points, ready for nucleation.

    Its tally has each rule's nuclei so far, its largest driving force at present (J/m³), the time
    of its last layer, and the most volume that all points have had.
    """
    problem = model.problem
    tally = np.zeros(
        len(problem.nucleation), [(n, float) for n in ("born", "drive", "since", "volume")]
    )
    tally["drive"] = np.nan
    if problem.domain.dimension == 1:
        return replace(state, tally=tally)
    points = no_points(0, problem.domain.dimension, state.mu.shape[2])
    if len(state.points):
        points = state.points.copy()
        cells = cover(model.part, points["position"], np.zeros(len(points)))
        points["mu"] = model.part.ranks.sum(cells.matrix(np.ones(len(cells.cell))) @ state.mu[0])
        points = handover.adopted(model, state, points)
    return replace(state, points=points, sites=hazard.fresh_sites(model), tally=tally)


def events_of(
    model: Model, problem: Problem, cutoff: float
) -> "ParticleEvents | LayerEvents | None":
    """What to call after each step. `problem` is as it was given, and `cutoff` the fields'."""
    if not problem.nucleation:
        return None
    on_line = problem.domain.dimension == 1
    return LayerEvents(model, problem, cutoff) if on_line else ParticleEvents(model)


class ParticleEvents:
    """New grains are added to the model's constants."""

    def __init__(self, model: Model) -> None:
        self._model, self._monitor = model, PointMonitor(model)
        self._phases = [sites.phase_index(model.problem, r.phase) for r in model.problem.nucleation]

    def __call__(self, state: State, coupling: Chemomechanics, shown: bool) -> State:
        """The state to go on from, after a step whose mechanics `coupling` still holds."""
        model = self._model
        state = replace(state, sites=state.sites.copy(), tally=state.tally.copy())
        stress = cell_stresses(model, coupling)
        state = self._buried(self._born(state, coupling, stress), coupling)
        self._monitor.look(state)
        if shown:
            self._monitor.check_melt(state)
        state = self._handed_over(state, coupling)
        state.tally["volume"] = max(state.tally["volume"].max(), state.points["volume"][:, 0].sum())
        return replace(state, next_step=longest_step(model, state))

    def _buried(self, state: State, coupling: Chemomechanics) -> State:
        """Without the points that are gone.

        One that gave more than it had leaves that debt to its nearest kin, since a dilute matrix
        has nothing to pay with. Without kin the matrix must.
        """
        model, points = self._model, state.points
        if not (gone := points["volume"][:, 0] <= 0).any():
            return state
        dead, living = points[gone], points[~gone]
        for phase in np.intersect1d(dead["phase"], living["phase"]):
            own, kin = (np.flatnonzero(each["phase"] == phase) for each in (dead, living))
            heirs = kin[nearest(model, living[kin], dead["position"][own], 1)[1][:, 0]]
            for name in "volume", "content":
                debt = dead[name][own, :1]
                np.add.at(living[name], heirs, debt)
                dead[name][own] -= debt
        reach = np.full(len(dead), _WAKE * cell_edge(model.part))
        state = self._deposited(
            replace(state, points=living), coupling, dead, reach, dead["content"]
        )
        return self._buried(state, coupling)

    def _born(self, state: State, coupling: Chemomechanics, stress: Floats) -> State:
        model = self._model
        coming = model.part.ranks.sum(state.sites[..., hazard.GAIN].sum())
        if len(state.points) + coming > MOST_POINTS:
            raise ConvergenceError(
                f"At t = {state.time:.4g} s the particles would pass {MOST_POINTS:,}, which is the "
                "limit. Make domain.size smaller: a few thousand give good statistics."
            )
        found = [newborn(model, rule, state, stress) for rule in range(len(self._phases))]
        for rule, own in enumerate(found):
            state.tally["born"][rule] += len(own)
            if len(own) > _STRAY * state.tally["born"][rule]:
                self._monitor.judge_nuclei(state, rule, own)
        new = np.concatenate(found)
        jump = new["content"][:, 0] / new["volume"][:, :1]
        sensitivity = jump / (_SPARED * model.problem.molar_volume * new["drive"][:, None])
        reach = np.maximum(radii(new), cell_edge(model.part) / 2)
        state = replace(state, points=np.concatenate([state.points, new]))
        return self._deposited(state, coupling, new, reach, -new["content"], sensitivity)

    def _handed_over(self, state: State, coupling: Chemomechanics) -> State:
        model = self._model
        small = list(handover.shrunken(model, state, self._phases))
        chosen = handover.ripe(model, state) if len(state.points) else np.empty(0, np.int32)
        if not (small or len(chosen)):
            return state
        canvas, grown = Canvas(model.part, model.wells.width), state.points[chosen]
        state, left = (
            replace(state, points=np.delete(state.points, chosen)),
            grown["content"].copy(),
        )
        for grain, place in small:
            state = handover.as_point(model, state, canvas, grain, place)
        for n in range(len(grown)):
            self._monitor.check_mobility(state, grown[n])
            state, left[n] = handover.as_field(model, state, canvas, grown[n : n + 1])
        return self._deposited(state, coupling, grown, radii(grown) + model.wells.width, left)

    def _deposited(
        self,
        state: State,
        coupling: Chemomechanics,
        points: Points,
        reach: Floats,
        amounts: Floats,
        sensitivity: Floats | None = None,
    ) -> State:
        shares, balls = amounts / self._model.problem.domain.volume, (points["position"], reach)
        return deposit(self._model, coupling, state, balls, shares, sensitivity)
