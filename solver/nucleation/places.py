"""Where on a line or a radius a new phase would form as a layer, and how strongly it is driven.

    Δg = (min(Ω^a, Ω^b) − Ω^new)(μ)/V_m − e

A melt's first solid starts at its closed end instead. So does a second one that grows together with
the first: as a layer between them it would stop that one, and the melt could never freeze.

A third has no side left, nor has a second in a gradient. It starts between the melt and a solid, as
an open layer: one that conducts as the melt does. So the solids behind it grow on, as they would
side by side with it.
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

    An end comes after the layer −1 or the last. A solid that joins those which grow from the layer
    `melt` could take this `share` of it. It may have to be `opened`.
    """

    drive: float
    least: float
    rule: int
    after: int
    mu: Floats
    melt: int = -1
    share: float = 0.0
    opened: bool = False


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
        phases, found = model.constants.grain_phase[grains], list[Place]()
        at = np.array([0.0, *crossings, problem.domain.size[0]])[:, None]
        kelvins = np.broadcast_to(model.temperature_of(at, state.time), len(at)).tolist()
        reaches = self._reaches(phases)
        for number, rule in enumerate(problem.nucleation):
            ends = self._ends(number, phases, local[:, 6:], kelvins)
            served = ends | _beside(phases, self._phase(number))
            # A melt that reaches the phase or its place needs no other. Nor do its open layers.
            barred = {
                after
                for melt, reach in reaches.items()
                for after in reach
                if reach & served or after not in (melt - 1, melt)
            }
            # A eutectic's solids touch each other already, through its open layers.
            if np.isin(phases, model.constants.open_layers).any() and self._phase(number) in phases:
                barred |= set(range(-1, len(phases))).difference(*reaches.values())
            choices: dict[int, list[Place]] = {}
            for after, row in enumerate(local, -1):
                pair = grains[np.clip([after, after + 1], 0, len(grains) - 1)]
                names = sorted(problem.phases[n].name for n in model.constants.grain_phase[pair])
                at_end = after in (-1, len(crossings))
                if after not in ends if at_end else after in barred:
                    continue
                if rule.phase in names or (rule.sites != "bulk" and sorted(rule.sites) != names):
                    continue
                kelvin, melt = kelvins[after + 1], max(after, 0)
                if not at_end:
                    melt = self._eutectic_melt(number, after, phases, row[6:], kelvin)
                opened = melt >= 0 and not at_end
                place = Place(0.0, 0.0, number, after, row[6:], melt, opened=opened)
                if driven := self._driven(place, pair, row[:6], kelvin):
                    (choices.setdefault(melt, []) if opened else found).append(driven)
            # The side with less solid is the slower, and so the cheaper to follow.
            behind = np.minimum(at[:, 0], at[-1, 0] - at[:, 0])
            found += [min(own, key=lambda one: behind[one.after + 1]) for own in choices.values()]
        return found

    def _reaches(self, phases: Ints) -> dict[int, set[int]]:
        """By each layer of melt, its own interfaces and those of the open layers on it."""
        opened, reaches = np.isin(phases, self._model.constants.open_layers), {}
        for melt in np.flatnonzero(liquids(self._problem)[phases]).tolist():
            low = high = melt
            while low > 0 and opened[low - 1]:
                low -= 1
            while high + 1 < len(phases) and opened[high + 1]:
                high += 1
            reaches[melt] = set(range(low - 1, high + 1))
        return reaches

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

    def _eutectic_melt(self, rule: int, after: int, phases: Ints, mu: Floats, kelvin: float) -> int:
        """The layer of melt from which the phase would cut off its eutectic partner, or −1."""
        molten = liquids(self._problem)
        for solid, melt in (after, after + 1), (after + 1, after):
            if molten[phases[melt]]:
                three = np.array([phases[melt], phases[solid], self._phase(rule)], np.int32)
                anywhere = self._problem.nucleation[rule].sites == "bulk"
                return melt if anywhere and self._is_eutectic(three, mu, kelvin) else -1
        return -1

    def _is_eutectic(self, phases: Ints, mu: Floats, kelvin: float) -> bool:
        """Of a melt, its solid and a new one. In a peritectic the new one lies between the two."""
        _, x, chi = self._model.chemistry.evaluate(phases, np.tile(mu, (3, 1)), kelvin)
        way = newton_step(chi[0], x[2] - x[0], 1e-14 / (GAS_CONSTANT * kelvin))
        return bool((x[2] - x[1]) @ way > 0)

    def _driven(self, place: Place, pair: Ints, stress: Floats, kelvin: float) -> Place | None:
        """A place between two grains, with its forces. None where the phase has no state."""
        model, chemistry, volume = self._model, self._model.chemistry, self._problem.molar_volume
        rule, load, both = place.rule, np.array([stress, stress]), np.array([place.mu, place.mu])
        sides, phase = model.constants.grain_phase[pair], np.full(2, self._phase(rule), np.int32)
        outside, new = (chemistry.evaluate(own, both, kelvin) for own in (sides, phase))
        elastic = inclusions(model, phase[0], np.eye(3), pair, (outside.x, new.x), load).energy
        drive = float(((outside.omega - new.omega) / volume - elastic).min())
        if not (np.isfinite(drive) and chemistry.table.status(phase, both, kelvin)[0] <= 0):
            return None
        least, share = _DRIVEN * GAS_CONSTANT * kelvin, 0.0
        host = int(liquids(self._problem)[sides].argmax())
        if place.melt < 0 and liquids(self._problem)[sides].any():
            least *= _PERITECTIC
        if undercooling := self._problem.nucleation[rule].undercooling:
            slope = sites.entropies(chemistry, (sides[host], phase[0]), both[:1], kelvin)[0]
            least = max(undercooling[0] * slope, _PERITECTIC * _DRIVEN * GAS_CONSTANT * kelvin)
        if place.melt >= 0:
            jump = new.x[host] - outside.x[host]
            way = newton_step(outside.chi[host], jump, 1e-14 / (GAS_CONSTANT * kelvin))
            share = min(drive * volume / (way @ jump + 1e-300), 1.0)
        return place._replace(drive=drive, least=least / volume, share=share)

    def _phase(self, rule: int) -> int:
        return sites.phase_index(self._problem, self._problem.nucleation[rule].phase)


def _beside(phases: Ints, phase: int) -> set[int]:
    """The interfaces of a phase's layers, as a `Place.after`."""
    return {n - side for n in np.flatnonzero(phases == phase).tolist() for side in (0, 1)}
