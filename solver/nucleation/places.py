"""Where on a line or a radius a new phase would form as a layer, and how strongly it is driven.

    Δg = (min(Ω^a, Ω^b) − Ω^new)(μ)/V_m − e

A melt's first solid starts at its closed end instead. So does a second one that grows together with
the first: as a layer between them it would stop that one, and the melt could never freeze.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.precompute.table.solving import newton_step
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.nucleation import sites
from pfpipe.solver.nucleation.eshelby import inclusions
from pfpipe.solver.problem import liquids
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT

_DRIVEN = 1e-3  # in RT: the least driving force that is no error of the tables
_PERITECTIC = 0.1  # of that, beside a melt, where a kelvin parts two solids by little


class Place(NamedTuple):
    """A rule's driving force (J/m³) at the interface `after` a layer, the `least` it needs, and μ.

    An end comes after the layer −1 or the last. There the phase could take this `share` of a melt.
    A `third` solid of a eutectic has no side of the melt left, and cannot form.
    """

    drive: float
    least: float
    rule: int
    after: int
    mu: Floats
    share: float = 0.0
    third: bool = False


class Places:
    """Finds every rule's, alike on all ranks."""

    def __init__(self, model: Model) -> None:
        self._model, self._problem = model, model.problem

    def __call__(
        self, state: State, stress: Floats, grains: Ints, crossings: Floats
    ) -> list[Place]:
        """Among these `grains` in order, with the `crossings` between them."""
        model, problem = self._model, self._model.problem
        cells = np.searchsorted(problem.domain.edges(0), crossings) - 1
        cells = np.array([0, *cells, problem.domain.count - 1])
        inside = (model.part.indices[0] == cells[:, None]) & model.part.owned
        local = model.part.ranks.sum(inside @ np.column_stack([stress, state.mu[0]]))
        phases, found = model.constants.grain_phase[grains], []
        at = np.array([0.0, *crossings, problem.domain.size[0]])[:, None]
        kelvins = np.broadcast_to(model.temperature_of(at, state.time), len(at)).tolist()
        for number, rule in enumerate(problem.nucleation):
            ends = self._ends(number, phases, local[:, 6:], kelvins)
            # Where a melt has the phase or its place at one side, it needs none at the other.
            served = ends | _beside(phases, self._phase(number))
            melts = np.flatnonzero(liquids(problem)[phases])
            barred = {a for n in melts for a, b in ((n - 1, n), (n, n - 1)) if b in served}
            for after, row in enumerate(local, -1):
                pair = grains[np.clip([after, after + 1], 0, len(grains) - 1)]
                names = sorted(problem.phases[n].name for n in model.constants.grain_phase[pair])
                at_end = after in (-1, len(crossings))
                if after not in ends if at_end else after in barred:
                    continue
                if rule.phase in names or (rule.sites != "bulk" and sorted(rule.sites) != names):
                    continue
                if place := self._place(number, after, pair, row, kelvins[after + 1]):
                    third = not at_end and self._is_third(place, phases, kelvins[after + 1])
                    found.append(place._replace(third=third and rule.sites == "bulk"))
        return found

    def _ends(self, rule: int, phases: Ints, mu: Floats, kelvins: list[float]) -> set[int]:
        """Where a rule's phase would start, as a `Place.after`, from each place's μ and T."""
        problem, new = self._model.problem, self._phase(rule)
        molten, ends = liquids(problem), set[int]()
        if problem.nucleation[rule].sites != "bulk" or molten[new]:
            return ends
        for side, (end, inward) in enumerate([(0, 1), (-1, -2)]):
            held = any(problem.domain.sides[name][1] == side for name in problem.reservoirs)
            warmer = kelvins[end] > kelvins[inward]
            if held or warmer or not molten[phases[end]]:
                continue
            three = np.array([phases[end], phases[inward % len(phases)], new], np.int32)
            # The first solid takes the origin alone.
            if (
                self._is_eutectic(three, mu[inward], kelvins[inward])
                if len(phases) > 1
                else not ends
            ):
                ends.add(len(phases) - 1 if side else -1)
        return ends

    def _is_third(self, place: Place, phases: Ints, kelvin: float) -> bool:
        """Whether it would cut one of two solids off from their melt, as a eutectic's third."""
        molten = liquids(self._problem)
        for solid, melt, far in place.after + np.array([[0, 1, 2], [1, 0, -1]]):
            if 0 <= far < len(phases) and molten[phases[melt]] and phases[far] != phases[solid]:
                three = np.array([phases[melt], phases[solid], self._phase(place.rule)], np.int32)
                return self._is_eutectic(three, place.mu, kelvin)
        return False

    def _is_eutectic(self, phases: Ints, mu: Floats, kelvin: float) -> bool:
        """Of a melt, its solid and a new one. In a peritectic the new one lies between the two."""
        _, x, chi = self._model.chemistry.evaluate(phases, np.tile(mu, (3, 1)), kelvin)
        way = newton_step(chi[0], x[2] - x[0], 1e-14 / (GAS_CONSTANT * kelvin))
        return bool((x[2] - x[1]) @ way > 0)

    def _place(self, rule: int, after: int, pair: Ints, row: Floats, kelvin: float) -> Place | None:
        """Between two grains, with the stress and μ of `row`. None where the phase has no state."""
        model, chemistry, volume = self._model, self._model.chemistry, self._problem.molar_volume
        load, both = np.array([row[:6], row[:6]]), np.array([row[6:], row[6:]])
        sides, phase = model.constants.grain_phase[pair], np.full(2, self._phase(rule), np.int32)
        outside, new = (chemistry.evaluate(own, both, kelvin) for own in (sides, phase))
        elastic = inclusions(model, phase[0], np.eye(3), pair, (outside.x, new.x), load).energy
        drive = float(((outside.omega - new.omega) / volume - elastic).min())
        if not (np.isfinite(drive) and chemistry.table.status(phase, both, kelvin)[0] <= 0):
            return None
        least, share = _DRIVEN * GAS_CONSTANT * kelvin, 0.0
        if pair[0] != pair[1] and liquids(self._problem)[sides].any():
            least *= _PERITECTIC
        if undercooling := self._problem.nucleation[rule].undercooling:
            host = sides[liquids(self._problem)[sides].argmax()]
            slope = sites.entropies(chemistry, (host, phase[0]), both[:1], kelvin)[0]
            least = max(undercooling[0] * slope, _PERITECTIC * _DRIVEN * GAS_CONSTANT * kelvin)
        if pair[0] == pair[1]:
            jump = new.x[0] - outside.x[0]
            way = newton_step(outside.chi[0], jump, 1e-14 / (GAS_CONSTANT * kelvin))
            share = min(drive * volume / (way @ jump + 1e-300), 1.0)
        return Place(drive, least / volume, rule, after, both[0], share)

    def _phase(self, rule: int) -> int:
        return sites.phase_index(self._problem, self._problem.nucleation[rule].phase)


def _beside(phases: Ints, phase: int) -> set[int]:
    """The interfaces of a phase's layers, as a `Place.after`."""
    return {n - side for n in np.flatnonzero(phases == phase).tolist() for side in (0, 1)}
