"""A first state on each branch, found from the alloy alone, and the branches' names."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import combinations, count

import numpy as np

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.minimiser.equilibrium import equilibrium_potentials
from pfpipe.precompute.minimiser.fixed_composition import refusal, state_at_composition
from pfpipe.precompute.minimiser.newton import JUMPED
from pfpipe.precompute.minimiser.phase_state import ORDERED, PhaseMinimiser, States
from pfpipe.precompute.on_demand.lever import Formed, formed, formed_from
from pfpipe.precompute.request import Request, split_branch
from pfpipe.precompute.table.format import Array, composition_text, database_phase, unnumbered
from pfpipe.precompute.table.stoichiometry import largest_amounts, with_traces
from pfpipe.tdb.notes import PhaseWarning

_DETOURS = (1.0, 2.5, 5.0)  # in RT from the alloy's potentials, if the branch is not there
_PAST_AN_END = 0.2  # RT. The next branch may hardly overlap one that ends
_MOST_PARTNERS, _MOST_CANDIDATES, _MOST_COMPOUNDS = 4, 8, 24
_STAGES = 64  # between two partners' potentials
_STABLE = 0.2  # in RT above the lowest: what a rough equilibrium of many elements may err by

Given = tuple[str, Array]  # a branch's name, and a composition (n) that it is to have


class Origins:
    """Each branch's `states`, the compositions `given` by branch, and `warnings` of choices."""

    def __init__(self, request: Request, minimisers: Mapping[str, PhaseMinimiser]) -> None:
        self._minimisers = minimisers
        self.states: dict[str, States] = {}
        self.given: list[Given] = []
        self.warnings: list[PhaseWarning] = []
        compositions = np.array([x for _, x in request.compositions])
        largest = largest_amounts(compositions)
        typed = [(name, np.array(x)) for name, x in request.compositions if name]
        typed.sort(key=lambda pair: "#" not in pair[0])
        loose = [(name, x) for name, x in typed if not self._place(name, x, largest)]
        # A phase's state, and the alloy that it is the matrix of.
        self._partners = [
            (name, states[[row]], states.x[row])
            for name, states in self.states.items()
            for row in range(len(states))
        ][:_MOST_PARTNERS]
        if not self.states:
            self._start_from(with_traces(compositions.mean(0), largest))
        for name, x in loose:
            self._place_near(name, x)
        for name in sorted(map(unnumbered, request.phases)):
            if name not in self.states:
                self.states[name] = self._most_formed(name)
        phases = list(minimisers)
        order = sorted(self.states, key=lambda name: (phases.index(database_phase(name)), name))
        self.states = {name: self.states[name] for name in order}

    def _place(self, name: str, x: Array, largest: Array) -> bool:
        """Add a given composition's state, unless that leaves a potential to the other phases."""
        minimiser = self._minimisers[database_phase(name)]
        _refuse_insoluble(minimiser, x)
        if (state := state_at_composition(minimiser, x, largest, thorough=True)) is not None:
            _refuse_disordered(minimiser, name, state)
            self._add(name, state, x)
        return state is not None

    def _place_near(self, name: str, x: Array) -> None:
        """Add the minimum at the others' potentials that is most like a given composition."""
        found = self._candidates(name, others=False)
        self._add(name, found[[np.abs(found.x - x).sum(1).argmin()]], x)

    def _add(self, name: str, state: States, x: Array) -> None:
        name = _name_of(self._minimisers[database_phase(name)], name, state, self.states)
        self.states[name] = States.join([self.states.get(name, state[:0]), state])
        self.given.append((name, x))

    def _start_from(self, alloy: Array) -> None:
        """With no phase's own composition, the matrix is the stable state most like the alloy."""
        minimisers = self._minimisers
        mu, possible, _ = equilibrium_potentials(list(minimisers.values()), alloy[None])
        if not possible[0]:
            components = next(iter(minimisers.values())).model.components
            raise TableError(
                f"No mixture of {', '.join(minimisers)} has the composition "
                f"{composition_text(components, alloy)}. Change it, or add the phase that it needs."
            )
        minima = {phase: _own_minima(own, mu) for phase, own in minimisers.items()}
        lowest = min(found.omega.min(initial=np.inf) for found in minima.values())
        ranks = [
            (found.omega[row] > lowest + _STABLE * minimisers[phase].thermal, unlike, phase, row)
            for phase, found in minima.items()
            for row, unlike in enumerate(np.abs(found.x - alloy).sum(1))
        ]
        if not ranks:
            raise _absent(next(iter(minimisers)), next(iter(minimisers.values())), alloy)
        *_, phase, row = min(ranks)
        self.states[phase] = minima[phase][[row]]
        self._partners = [(phase, self.states[phase], alloy)]

    def _candidates(self, name: str, others: bool, places: Array | None = None) -> States:
        """A state of each branch, as near to `places` or the partners as any; lowest first.

        With `others`, the branches that are known already are left out.
        """
        minimiser = self._minimisers[database_phase(name)]
        if places is None:
            places = np.concatenate([state.mu for _, state, _ in self._partners])
        for mu in _ever_further(minimiser, places):
            found = _own_minima(minimiser, mu)
            if others:
                found = self._unknown(minimiser, found)
            distinct: list[States] = []
            while len(found) and len(distinct) < _MOST_CANDIDATES:
                distinct.append(found[:1])
                found = found[1:][~_lies_on(minimiser, found[:1], found[1:])]
            if distinct:
                return States.join(distinct)
        raise _absent(name, minimiser, self._partners[0][2])

    def _unknown(self, minimiser: PhaseMinimiser, found: States) -> States:
        """Those on none of the branches that are placed already."""
        for known, states in self.states.items():
            if database_phase(known) == minimiser.model.name:
                found = found[~_lies_on(minimiser, states, found)]
        return found

    def _most_formed(self, name: str) -> States:
        """The branch of which the most can form, or else the nearest to forming.

        A matrix may drive another one harder, of which its solutes can make only a little.
        One that meets the matrix on a tie-line comes before one that does not.
        """
        found = self._candidates(name, True)
        results = [self._formed(name, found[[row]]) for row in range(len(found))]
        results.sort(key=lambda result: (result.share <= 0, not result.met, -result.share))
        best, *rest = results
        if best.share > 0 and not best.met and (stable := self._in_equilibrium(name)) is not None:
            return stable
        if best.share <= 0 and (layer := self._between_partners(name)) is not None:
            return layer
        if best.share < 0:
            best = self._least_dissolved(name, best)
        components = self._minimisers[database_phase(name)].model.components
        for result in (result for result in rest if result.share > 0 and result.met == best.met):
            ends = best.state.x[0], result.state.x[0]
            used, other = (composition_text(components, x, ".2g") for x in ends)
            text = (
                f"{name} is taken on its branch near {used}, of which the most can form. The "
                f"database lets another form too, near {other}. To use that, give it as a "
                "composition."
            )
            self.warnings.append(PhaseWarning(text, (database_phase(name),)))
        return best.state if best.met or (rest and best.share > 0) else found[:1]

    def _formed(self, name: str, state: States) -> Formed:
        """From the partner that makes the most of it."""
        own = self._minimisers[database_phase(name)]
        results = [
            formed((self._minimisers[database_phase(partner)], own), (start, state), x)
            for partner, start, x in self._partners
        ]
        return max(results, key=lambda result: (result.share > 0, result.met, result.share))

    def _least_dissolved(self, name: str, known: Formed) -> Formed:
        """Another branch may saturate the matrix sooner, and exist only once some has dissolved."""
        own, results = self._minimisers[database_phase(name)], [known]
        for partner, start, x in self._partners:
            way = known.state.mu - start.mu
            further = way / (np.abs(way).max() + 1e-300) * _PAST_AN_END * own.thermal
            found = self._unknown(own, _own_minima(own, known.state.mu + further))
            found = found[~_lies_on(own, known.state, found)]
            pair = self._minimisers[database_phase(partner)], own
            for row in range(len(found)):
                results.append(formed_from(pair, (start, found[[row]]), x, known.share))
        met = (result for result in results if result.met)
        return max(met, key=lambda result: result.share, default=known)

    def _in_equilibrium(self, name: str) -> States | None:
        """A state on a partner's stable tie-line, whose branch may not reach the partner itself."""
        own = self._minimisers[database_phase(name)]
        for partner, start, x in self._partners:
            other = self._minimisers[database_phase(partner)]
            mu, possible, _ = equilibrium_potentials([other, own], x[None])
            if not possible[0] or (matrix := other.follow(start, mu)).has(JUMPED)[0]:
                continue
            with suppress(TableError):
                found = self._candidates(name, True, mu)[:1]
                gap = abs(found.omega[0] - matrix.omega[0])
                if (found.mu == mu).all() and gap < _STABLE * own.thermal:
                    return found
        return None

    def _between_partners(self, name: str) -> States | None:
        """A state that is more stable than two partners where they meet, as a couple's layer is."""
        for (one, start, _), (other, end, _) in combinations(self._partners, 2):
            if one == other:
                continue
            way = np.linspace(start.mu[0], end.mu[0], _STAGES)
            omega = np.array(
                [self._along(one, start, way), self._along(other, end, way[::-1])[::-1]]
            )
            place = int(np.nan_to_num(np.abs(omega[0] - omega[1]), nan=np.inf).argmin())
            with suppress(TableError):
                found = self._candidates(name, True, way[[place]])[:1]
                if (found.mu == way[place]).all() and found.omega[0] < omega[:, place].min():
                    return found
        return None

    def _along(self, name: str, state: States, way: Array) -> Array:
        """A branch's Ω along some potentials, from its state at the first; NaN past its end."""
        minimiser, omega = self._minimisers[database_phase(name)], np.full(len(way), np.nan)
        for stage, mu in enumerate(way):
            if (state := minimiser.follow(state, mu[None])).has(JUMPED)[0]:
                break
            omega[stage] = state.omega[0]
        return omega


def _ever_further(minimiser: PhaseMinimiser, places: Array) -> Iterator[Array]:
    """Some potentials, then those round the first, and then those of the phase's own compounds."""
    yield places
    m = places.shape[1]
    ways = np.vstack([np.eye(m), -np.eye(m), np.ones(m), -np.ones(m)]) * minimiser.thermal
    yield from (places[0] + far * ways for far in _DETOURS)
    ends = np.unique(minimiser.lattice.extremes(), axis=0)
    some = ends[:: 1 + len(ends) // _MOST_COMPOUNDS]
    mu, possible, _ = equilibrium_potentials([minimiser], 0.95 * some + 0.05 * ends.mean(0))
    if possible.any():
        yield mu[possible]


def _own_minima(minimiser: PhaseMinimiser, mu: Array) -> States:
    """At each of mu (N, m). An ordering phase's disordered state is its parent's."""
    found = States.join([minimiser.minima(place) for place in mu])
    ordered = minimiser.model.degree_of_order(found.y) > ORDERED
    return found[ordered] if minimiser.model.orders else found


def _absent(name: str, minimiser: PhaseMinimiser, alloy: Array) -> TableError:
    kind = "ordered state" if minimiser.model.orders else "branch of its own"
    return TableError(
        f"{name} has no {kind} near {composition_text(minimiser.model.components, alloy)} at "
        f"{minimiser.conditions[0]:g} K. Give it a composition, or leave it out."
    )


def _refuse_insoluble(minimiser: PhaseMinimiser, x: Array) -> None:
    lattice = minimiser.lattice
    for k in np.flatnonzero((lattice.atoms.sum(1) == 0) & (x > 1e-12)):
        raise TableError(
            f"{refusal(minimiser, x)}: it holds no {lattice.components[k]}. Set that to zero, or "
            "give the alloy as a whole in system.composition."
        )


def _refuse_disordered(minimiser: PhaseMinimiser, name: str, state: States) -> None:
    model = minimiser.model
    if model.orders and "#" not in name and model.degree_of_order(state.y)[0] < ORDERED:
        raise TableError(
            f"{refusal(minimiser, state.x[0])}: it is not ordered there. Change the composition, "
            f"or use {model.parent}, its disordered part."
        )


def _name_of(
    minimiser: PhaseMinimiser, name: str, state: States, origins: Mapping[str, States]
) -> str:
    """That of the branch which leads to a state, or else the first that is free."""
    phase, number = split_branch(name)
    if number:
        return unnumbered(name)
    for other, states in origins.items():
        if database_phase(other) == phase and _lies_on(minimiser, states, state)[0]:
            return other
    return next(own for n in count(1) if (own := unnumbered(f"{phase}#{n}")) not in origins)


def _lies_on(minimiser: PhaseMinimiser, branch: States, states: States) -> np.ndarray:
    """Which states a straight path from the branch's own reaches without a jump."""
    found = np.zeros(len(states), bool)
    for row in range(len(branch)):
        arrived = minimiser.explore(branch[np.full(len(states), row)], states.mu)[1]
        found |= ~arrived.has(JUMPED) & arrived.same_as(states)
    return found
