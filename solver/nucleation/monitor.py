"""Say when nuclei or points leave the range in which their laws hold."""

import logging

import numpy as np

from pfpipe.solver.errors import ConvergenceError, SetupError
from pfpipe.solver.mesh.finite_volume import side_cells
from pfpipe.solver.nucleation import classical, sites
from pfpipe.solver.nucleation.frames import spread_points
from pfpipe.solver.nucleation.points import Points, radii
from pfpipe.solver.problem import liquids
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.mobility_checks import check_mobility

_log = logging.getLogger(__name__)

_CROWDED, _PACKED = 0.4, 0.8  # the points' share of the volume, at which to warn and to stop
_LOW = 1.0  # in kT: a barrier below which nuclei are no rare events
_LATE = 5.0  # K past the last of a rule's sites
_MOLTEN, _LEFT = 0.8, 0.02  # a melt's φ, and the share of the atoms in it that is worth a word


class PointMonitor:
    """Warns once of each trouble, or raises ConvergenceError, alike on every rank."""

    def __init__(self, model: Model) -> None:
        self._model, self._said = model, set[tuple[str, int]]()

    def _is_news(self, topic: str, index: int) -> bool:
        news = (topic, index) not in self._said
        self._said.add((topic, index))
        return news

    def check_mobility(self, state: State, point: np.void) -> None:
        """A point needs none, as its inside is uniform."""
        if self._is_news("mobility", int(point["phase"])):
            kelvin = float(np.mean(self._model.temperature_of(point["position"][None], state.time)))
            try:
                check_mobility(
                    self._model.chemistry, int(point["phase"]), point["mu"][None], kelvin
                )
            except SetupError as error:
                raise ConvergenceError(
                    f"At t = {state.time:.4g} s a particle has grown into a field. {error}"
                ) from None

    def judge_nuclei(self, state: State, rule: int, points: Points) -> None:
        model, wanted = self._model, self._model.problem.nucleation[rule]
        kelvin, phase = (
            model.temperature_of(points["position"], state.time),
            points["phase"].astype(np.int32),
        )
        extended = model.chemistry.table.status(phase, points["mu"].copy(), kelvin) > 0
        if extended.mean() > 0.5 and self._is_news("extended", rule):
            _log.warning(
                "At t = %.4g s %s nucleates where its table is extended past the end of its "
                "branch, so its driving force and its rate are not the database's own.",
                *(state.time, wanted.phase),
            )
        barrier = np.median(classical.barrier(points["drive"], points["energy"], kelvin))
        if barrier < _LOW and not wanted.undercooling and self._is_news("barrier", rule):
            _log.warning(
                "At t = %.4g s %s has a barrier of only %.2g kT, where the alloy would rather "
                "decompose everywhere at once. The number of particles is then only a rough guide.",
                *(state.time, wanted.phase, barrier),
            )

    def look(self, state: State) -> None:
        """At the room that the points take."""
        self._check_sides(state)
        self._check_crowd(state)

    def check_melt(self, state: State) -> None:
        """At a frame: whether a second solid has kept up with the melt that asks for it."""
        model, problem, layout = self._model, self._model.problem, state.layout
        phase = model.constants.grain_phase[layout.grain]
        molten = (state.phi[:, 0] > _MOLTEN) & liquids(problem)[phase]
        for index, rule in enumerate(problem.nucleation):
            if not (rule.undercooling and isinstance(rule.sites, tuple)):
                continue
            new, share = sites.phase_index(problem, rule.phase), 0.0
            late = rule.undercooling[0] + 3 * rule.undercooling[1] + _LATE
            for host in {sites.phase_index(problem, name) for name in rule.sites}:
                cells = layout.cell[molten & (phase == host) & model.part.owned[layout.cell]]
                if len(cells):
                    at = state.mu[0][cells], model.temperature_in(cells, state.time)
                    drive = model.chemistry.at(host, *at).omega - model.chemistry.at(new, *at).omega
                    slope = sites.entropies(model.chemistry, (host, new), *at)
                    share += model.grid.share[cells] @ (drive > late * slope)
            share = float(model.part.ranks.sum(share))
            if share > _LEFT and self._is_news("melt", index):
                _log.warning(
                    "At t = %.4g s %.0f%% of the alloy is still liquid over %.2g K below where %s "
                    "becomes stable. Its sites are spent, or its particles were overgrown while "
                    "smaller than the width. Unless that is meant, raise its site_density, or "
                    "narrow interface.width.",
                    *(state.time, 100 * share, late, rule.phase),
                )

    def _check_sides(self, state: State) -> None:
        """A point's inside is uniform, so one that lay on a held side would be fed without end."""
        model, part = self._model, self._model.part
        held = [side for side, own in model.problem.reservoirs.items() if own.flux is None]
        if not (held and len(state.points)):
            return
        filled = spread_points(part, state.points, model.phases)[0].clip(0).sum(1)
        for side in held:
            cells = side_cells(part, side)
            cells = cells[part.owned[cells]]
            covered, count = part.ranks.sum(np.array([filled[cells].sum(), len(cells)]))
            if covered > _CROWDED * count:
                raise ConvergenceError(
                    f"At t = {state.time:.4g} s particles are covering the {side} side, whose "
                    "composition feeds them, so they would close into a layer. Paint that layer "
                    "and hold the side at a composition of it, or give the side a flux."
                )

    def _check_crowd(self, state: State) -> None:
        model = self._model
        share = state.points["volume"][:, 0].sum() / model.problem.domain.volume
        if share < _CROWDED:
            return
        cure = (
            f"To resolve them, set interface.width to {np.median(radii(state.points)) / 3:.2g} m, "
            "in a domain that is small enough for that."
        )
        fault = f"At t = {state.time:.4g} s particles too small for the mesh fill {share:.0%} of it"
        if share > _PACKED:
            raise ConvergenceError(f"{fault}, and cannot all be round. {cure}")
        if self._is_news("crowd", 0):
            _log.warning(
                "%s. They stay round where real ones would meet, so their number and size may be "
                "off by tens of percents. %s",
                *(fault, cure),
            )
