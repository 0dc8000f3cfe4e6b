"""The branches of all the phases at one temperature, and what each is called."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pfpipe.precompute import bounds
from pfpipe.precompute.branches.detection import BranchMap, find_branches, neighbours
from pfpipe.precompute.branches.metastable_extension import invariants
from pfpipe.precompute.branches.tracing import BranchDefinition, trace
from pfpipe.precompute.calphad.model_cache import ModelCache
from pfpipe.precompute.errors import TableError
from pfpipe.precompute.minimiser.fixed_composition import refusal, state_at_composition
from pfpipe.precompute.minimiser.newton import JUMPED
from pfpipe.precompute.minimiser.phase_state import PhaseMinimiser, States
from pfpipe.precompute.request import Request, split_branch
from pfpipe.precompute.table.format import Array, Mask, composition_text, database_phase
from pfpipe.precompute.table.stoichiometry import largest_amounts

_TIE = 1e-3  # J/mol: an ordered phase's disordered state ties with its parent


@dataclass(frozen=True)
class BranchSignature:
    """What a named branch is recognised by, at another temperature or in another sample."""

    name: str
    typical: Array  # site fractions
    ordered: bool


class PhaseSet:
    """The phases at one set of conditions, with the states that the request starts from."""

    def __init__(self, models: ModelCache, request: Request, conditions: tuple[float, ...]) -> None:
        self.request, self.temperature = request, conditions[0]
        self.minimisers = {
            p: PhaseMinimiser(models.model(p), conditions) for p in request.database_phases
        }
        self.thermal = next(iter(self.minimisers.values())).thermal
        self.given_states: list[tuple[str, States]] = []
        self.faults: list[TableError] = []  # a composition need not exist at every temperature
        given = np.reshape([x for _, x in request.compositions], (-1, len(request.components)))
        self._given, largest = given, largest_amounts(given)
        for name, x in request.compositions:
            try:
                state = name and state_at_composition(
                    self.minimisers[database_phase(name)], np.array(x), largest
                )
            except TableError as error:
                self.faults.append(error)
                continue
            if name and isinstance(state, States):
                self.given_states.append((name, state))
        self.stable = bounds.stable_potentials(list(self.minimisers.values()))

    def reachable(self) -> Array:
        """The potentials (N, m) that the request's compositions can lead to."""
        x = bounds.with_margins(self._given)
        mixed = bounds.reachable_potentials(list(self.minimisers.values()), x)
        return np.concatenate([mixed, *(state.mu for _, state in self.given_states)])


class BranchSearch:
    """A branch map of each phase, on common points in and around the box (m, 2)."""

    def __init__(self, phase_set: PhaseSet, box: Array) -> None:
        self.phase_set, self.box = phase_set, box
        self.warnings: list[str] = []
        points = bounds.exploring_points(phase_set.stable, box, phase_set.thermal)
        first = len(points)
        given = (state.mu.round(3) for _, state in phase_set.given_states)
        points = np.concatenate([points, *given])
        edges = neighbours(points)
        self.maps = {
            p: find_branches(minimiser, points, edges)
            for p, minimiser in phase_set.minimisers.items()
        }
        lowest = np.min([one.states.omega for one in self.maps.values()], axis=0)
        self.stable = {p: one.states.omega < lowest + _TIE for p, one in self.maps.items()}
        self.inside = ((points >= box[:, 0]) & (points <= box[:, 1])).all(axis=1)
        self.given_states = [
            (name, state, _branch_of(self.maps[database_phase(name)], state, first + i))
            for i, (name, state) in enumerate(phase_set.given_states)
        ]

    def signatures(self, others: Sequence["BranchSearch"]) -> list[BranchSignature]:
        """The branches asked for, and those that the alloy would miss here or in the others."""
        request, chosen = self.phase_set.request, {}
        orders = {phase: self._numbered(phase) for phase in self.maps}
        for name in request.phases:
            phase, number = split_branch(name)
            if (number or 1) > len(orders[phase]):
                raise TableError(
                    f"There is no {name}: {phase} has {len(orders[phase])} branch(es) at "
                    f"{self.phase_set.temperature:g} K. Ask for {phase}, or for a temperature "
                    "inside its miscibility gap."
                )
            for index, label in enumerate(orders[phase], start=1):
                wanted = index == (number or 1)
                if wanted or (not number and self._needed(phase, label, orders[phase][0], others)):
                    called = phase if index == 1 else f"{phase}#{index}"
                    chosen[called] = self._signature(called, label)
        self._mention_others(orders, set(chosen))
        return list(chosen.values())

    def definition(self, signature: BranchSignature) -> BranchDefinition:
        """Trace the branch that is most like the named one."""
        phase = database_phase(signature.name)
        branch_map, label = self.maps[phase], self._match(signature)
        given_states = [state for _, state, on in self._given_states_of(phase) if on == label]
        keep = States.join([branch_map.states[:0], *given_states])
        return trace(branch_map, label, self.stable[phase], keep, self.box)

    def _match(self, signature: BranchSignature) -> int:
        branch_map = self.maps[database_phase(signature.name)]
        features = invariants(
            branch_map.minimiser, np.vstack([signature.typical, branch_map.states.y])
        )
        distance = np.linalg.norm(features[1:] - features[0], axis=1)
        distance += 1e3 * (branch_map.labels < 0)
        alike = [b for b in branch_map.branches if branch_map.is_ordered(b) == signature.ordered]
        return int(branch_map.labels[np.argmin(distance + 10 * ~np.isin(branch_map.labels, alike))])

    def _given_states_of(self, phase: str) -> list[tuple[str, States, int]]:
        return [held for held in self.given_states if database_phase(held[0]) == phase]

    def _stable_points(self, phase: str, label: int) -> Mask:
        return (self.maps[phase].labels == label) & self.stable[phase] & self.inside

    def _numbered(self, phase: str) -> list[int]:
        """A phase's branches in the order of their numbers."""
        branch_map = self.maps[phase]
        states, (_, trials, energies) = branch_map.states, branch_map.minimiser.sampled_states
        formation = states.omega + (states.mu * states.x[:, :-1]).sum(axis=1)
        formation -= states.x @ energies[trials.argmax(axis=0)]

        def rank(label: int) -> tuple[float, ...]:
            """Ordered before disordered, stable before metastable, then the deepest or richest."""
            members, stable = branch_map.labels == label, self._stable_points(phase, label)
            ordered = members & branch_map.ordered
            if ordered.any():
                return (0, not (ordered & stable).any(), formation[ordered].min())
            return (1, not stable.any(), -states.x[members, -1].max())

        ranked = sorted(branch_map.branches, key=rank)
        if not ranked:
            raise TableError(
                f"{phase} has no minimum but an empty lattice at {self.phase_set.temperature:g} "
                "K. Give its vacancy end member a positive energy, or leave the phase out."
            )
        claims: dict[int, int] = {}
        given = sorted(self._given_states_of(phase), key=lambda held: "#" not in held[0])
        for name, state, label in given:
            number = split_branch(name)[1]
            if number is None and branch_map.ordered.any() and not branch_map.is_ordered(label):
                parent = branch_map.minimiser.model.parent
                raise TableError(
                    f"{refusal(branch_map.minimiser, state.x[0])}: it is not ordered there. Change "
                    f"the composition, or use {parent}, its disordered part."
                )
            if label not in claims.values():
                claims.setdefault(number or 1, label)
        ranked = [label for label in ranked if label not in claims.values()]
        for number in sorted(claims):
            ranked.insert(number - 1, claims[number])
        return ranked

    def _needed(self, phase: str, label: int, first: int, others: Sequence["BranchSearch"]) -> bool:
        if any(on == label for _, _, on in self._given_states_of(phase)):
            return True
        if self._given_states_of(phase):
            return False
        # With four or five components, a branch that the alloy does not meet costs too much.
        if self.maps[phase].ordered.any() or (self.given_states and len(self.box) > 2):
            return label in self._beside_given_states(phase)
        for other in others:
            there = other._match(self._signature(phase, label))
            distinct = there != other._match(self._signature(phase, first))
            if distinct and other._stable_points(phase, there).sum() > 1:
                return True
        return bool(self._stable_points(phase, label).sum() > 1)

    def _beside_given_states(self, phase: str) -> set[int]:
        """The branches that the compositions given for the other phases would form."""
        branch_map = self.maps[phase]
        candidates = branch_map.labels >= 0
        # An ordering phase's lowest minimum beside a disordered phase may be that phase.
        if branch_map.ordered.any():
            candidates &= branch_map.ordered & self.stable[phase] & self.inside
        if not candidates.any():
            return set()
        mu, labels = branch_map.states.mu[candidates], branch_map.labels[candidates]
        distances = (np.linalg.norm(mu - state.mu, axis=1) for _, state, _ in self.given_states)
        return {int(labels[distance.argmin()]) for distance in distances}

    def _signature(self, name: str, label: int) -> BranchSignature:
        phase = database_phase(name)
        branch_map, stable = self.maps[phase], self._stable_points(phase, label)
        members = stable if stable.any() else branch_map.labels == label
        if (members & branch_map.ordered).any():
            members = members & branch_map.ordered
        y = branch_map.states.y[members]
        features = invariants(branch_map.minimiser, y)
        typical = y[np.linalg.norm(features - features.mean(axis=0), axis=1).argmin()]
        return BranchSignature(name, typical, branch_map.is_ordered(label))

    def _mention_others(self, orders: dict[str, list[int]], chosen: set[str]) -> None:
        """Warn of a branch that is left out although it is more stable than all the tables."""
        for phase, labels in orders.items():
            branch_map = self.maps[phase]
            if self._given_states_of(phase):
                continue
            for index, label in enumerate(labels[1:], start=2):
                alone = self._stable_points(phase, label)
                for other in self.maps.keys() - {phase}:
                    alone = alone & ~self.stable[other]
                if f"{phase}#{index}" not in chosen and alone.sum() > 1:
                    x = branch_map.states.x[alone].mean(axis=0)
                    near = composition_text(branch_map.minimiser.lattice.components, x, ".2f")
                    self.warnings.append(
                        f"{phase}#{index}, another branch of {phase} near {near}, is stable in "
                        "part of the range and is not in the table. Name it among the phases to "
                        "add it."
                    )


def _branch_of(branch_map: BranchMap, state: States, point: int) -> int:
    """The branch of a state. One that is nowhere the lowest becomes a new branch, at `point`."""
    if branch_map.labels[point] >= 0 and np.abs(branch_map.states.x[point] - state.x).max() < 1e-4:
        return int(branch_map.labels[point])
    distance = np.linalg.norm(branch_map.states.mu - state.mu, axis=1)
    nearest = np.concatenate(
        [np.zeros(0, int)]
        + [
            np.flatnonzero(branch_map.labels == b)[distance[branch_map.labels == b].argsort()[:8]]
            for b in branch_map.branches
        ]
    )
    arrived = branch_map.minimiser.follow(
        branch_map.states[nearest], state.mu.repeat(len(nearest), axis=0)
    )
    matches = nearest[~arrived.has(JUMPED) & arrived.same_as(state)]
    if matches.size:
        return int(branch_map.labels[matches[distance[matches].argmin()]])
    branch_map.states[[point]], branch_map.labels[point] = state, branch_map.labels.max() + 1
    return int(branch_map.labels[point])
