"""The branches of all the phases at one temperature, and what each is called."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pfpipe.precompute import bounds
from pfpipe.precompute.branches.detection import Atlas, chart, neighbours
from pfpipe.precompute.branches.metastable_extension import invariants
from pfpipe.precompute.branches.tracing import Guide, trace
from pfpipe.precompute.calphad.model_cache import Library
from pfpipe.precompute.errors import TableError
from pfpipe.precompute.minimiser.fixed_composition import anchor, refusal
from pfpipe.precompute.minimiser.newton import JUMPED
from pfpipe.precompute.minimiser.phase_state import States, System
from pfpipe.precompute.request import Request, split_branch
from pfpipe.precompute.table.format import Array, Mask, composition_text, database_phase
from pfpipe.precompute.table.stoichiometry import largest_amounts

_TIE = 1e-3  # J/mol: an ordered phase's disordered state ties with its parent


@dataclass(frozen=True)
class Identity:
    """What a named branch is recognised by, at another temperature or in another sample."""

    name: str
    typical: Array  # site fractions
    ordered: bool


class Setting:
    """The phases at one set of conditions, with the states that the request starts from."""

    def __init__(self, library: Library, request: Request, conditions: tuple[float, ...]) -> None:
        self.request = request
        self.systems = {p: System(library.model(p), conditions) for p in request.database_phases}
        self.thermal = next(iter(self.systems.values())).thermal
        self.anchors: list[tuple[str, States]] = []
        self.faults: list[TableError] = []  # a composition need not exist at every temperature
        given = np.reshape([x for _, x in request.compositions], (-1, len(request.components)))
        self._given, largest = given, largest_amounts(given)
        for name, x in request.compositions:
            try:
                state = name and anchor(self.systems[database_phase(name)], np.array(x), largest)
            except TableError as error:
                self.faults.append(error)
                continue
            if name and isinstance(state, States):
                self.anchors.append((name, state))
        self.stable = bounds.stable_potentials(list(self.systems.values()))

    def reachable(self) -> Array:
        """The potentials (N, m) that the request's compositions can lead to."""
        x = bounds.with_margins(self._given)
        mixed = bounds.reachable_potentials(list(self.systems.values()), x)
        return np.concatenate([mixed, *(state.mu for _, state in self.anchors)])


class Survey:
    """An atlas of each phase, on common points in and around the box (m, 2)."""

    def __init__(self, setting: Setting, box: Array) -> None:
        self.setting, self.box = setting, box
        self.warnings: list[str] = []
        points = bounds.exploring_points(setting.stable, box, setting.thermal)
        first = len(points)
        points = np.concatenate([points, *(state.mu.round(3) for _, state in setting.anchors)])
        edges = neighbours(points)
        self.atlases = {p: chart(system, points, edges) for p, system in setting.systems.items()}
        lowest = np.min([atlas.states.omega for atlas in self.atlases.values()], axis=0)
        self.stable = {p: atlas.states.omega < lowest + _TIE for p, atlas in self.atlases.items()}
        self.inside = ((points >= box[:, 0]) & (points <= box[:, 1])).all(axis=1)
        self.anchors = [
            (name, state, _branch_of(self.atlases[database_phase(name)], state, first + i))
            for i, (name, state) in enumerate(setting.anchors)
        ]

    def identities(self, others: Sequence["Survey"]) -> list[Identity]:
        """The branches asked for, and those that the alloy would miss here or in the others."""
        request, chosen = self.setting.request, {}
        orders = {phase: self._numbered(phase) for phase in self.atlases}
        for name in request.phases:
            phase, number = split_branch(name)
            if (number or 1) > len(orders[phase]):
                raise TableError(
                    f"There is no {name}: {phase} has {len(orders[phase])} branch(es) at "
                    f"{self.atlases[phase].system.conditions[0]:g} K. Ask for {phase}, or for a "
                    "temperature inside its miscibility gap."
                )
            for index, label in enumerate(orders[phase], start=1):
                wanted = index == (number or 1)
                if wanted or (not number and self._needed(phase, label, orders[phase][0], others)):
                    called = phase if index == 1 else f"{phase}#{index}"
                    chosen[called] = self._identity(called, label)
        self._mention_others(orders, set(chosen))
        return list(chosen.values())

    def guide(self, identity: Identity) -> Guide:
        """Trace the branch that is most like the named one."""
        phase = database_phase(identity.name)
        atlas, label = self.atlases[phase], self._match(identity)
        anchors = [state for _, state, on in self._anchors(phase) if on == label]
        keep = States.join([atlas.states[:0], *anchors])
        return trace(atlas, label, self.stable[phase], keep, self.box)

    def _match(self, identity: Identity) -> int:
        atlas = self.atlases[database_phase(identity.name)]
        features = invariants(atlas.system, np.vstack([identity.typical, atlas.states.y]))
        distance = np.linalg.norm(features[1:] - features[0], axis=1) + 1e3 * (atlas.labels < 0)
        alike = [b for b in atlas.branches if atlas.is_ordered(b) == identity.ordered]
        return int(atlas.labels[np.argmin(distance + 10 * ~np.isin(atlas.labels, alike))])

    def _anchors(self, phase: str) -> list[tuple[str, States, int]]:
        return [held for held in self.anchors if database_phase(held[0]) == phase]

    def _stable_points(self, phase: str, label: int) -> Mask:
        return (self.atlases[phase].labels == label) & self.stable[phase] & self.inside

    def _numbered(self, phase: str) -> list[int]:
        """A phase's branches in the order of their numbers."""
        atlas = self.atlases[phase]
        states, (_, trials, energies) = atlas.states, atlas.system.cloud
        formation = states.omega + (states.mu * states.x[:, :-1]).sum(axis=1)
        formation -= states.x @ energies[trials.argmax(axis=0)]

        def rank(label: int) -> tuple[float, ...]:
            """Ordered before disordered, stable before metastable, then the deepest or richest."""
            members, stable = atlas.labels == label, self._stable_points(phase, label)
            ordered = members & atlas.ordered
            if ordered.any():
                return (0, not (ordered & stable).any(), formation[ordered].min())
            return (1, not stable.any(), -states.x[members, -1].max())

        ranked = sorted(atlas.branches, key=rank)
        if not ranked:
            raise TableError(
                f"{phase} has no minimum but an empty lattice at {atlas.system.conditions[0]:g} K. "
                "Give its vacancy end member a positive energy, or leave the phase out."
            )
        claims: dict[int, int] = {}
        for name, state, label in sorted(self._anchors(phase), key=lambda held: "#" not in held[0]):
            number = split_branch(name)[1]
            if number is None and atlas.ordered.any() and not atlas.is_ordered(label):
                raise TableError(
                    f"{refusal(atlas.system, state.x[0])}: it is not ordered there. Change "
                    f"the composition, or use {atlas.system.model.parent}, its disordered part."
                )
            if label not in claims.values():
                claims.setdefault(number or 1, label)
        ranked = [label for label in ranked if label not in claims.values()]
        for number in sorted(claims):
            ranked.insert(number - 1, claims[number])
        return ranked

    def _needed(self, phase: str, label: int, first: int, others: Sequence["Survey"]) -> bool:
        if any(on == label for _, _, on in self._anchors(phase)):
            return True
        if self._anchors(phase):
            return False
        # With four or five components, a branch that the alloy does not meet costs too much.
        if self.atlases[phase].ordered.any() or (self.anchors and len(self.box) > 2):
            return label in self._beside_anchors(phase)
        for other in others:
            there = other._match(self._identity(phase, label))
            distinct = there != other._match(self._identity(phase, first))
            if distinct and other._stable_points(phase, there).sum() > 1:
                return True
        return bool(self._stable_points(phase, label).sum() > 1)

    def _beside_anchors(self, phase: str) -> set[int]:
        """The branches that the compositions given for the other phases would form."""
        atlas = self.atlases[phase]
        candidates = atlas.labels >= 0
        if atlas.ordered.any():  # its lowest minimum beside a disordered phase may be that phase
            candidates &= atlas.ordered & self.stable[phase] & self.inside
        if not candidates.any():
            return set()
        mu, labels = atlas.states.mu[candidates], atlas.labels[candidates]
        distances = (np.linalg.norm(mu - state.mu, axis=1) for _, state, _ in self.anchors)
        return {int(labels[distance.argmin()]) for distance in distances}

    def _identity(self, name: str, label: int) -> Identity:
        phase = database_phase(name)
        atlas, stable = self.atlases[phase], self._stable_points(phase, label)
        members = stable if stable.any() else atlas.labels == label
        if (members & atlas.ordered).any():
            members = members & atlas.ordered
        y = atlas.states.y[members]
        features = invariants(atlas.system, y)
        typical = y[np.linalg.norm(features - features.mean(axis=0), axis=1).argmin()]
        return Identity(name, typical, atlas.is_ordered(label))

    def _mention_others(self, orders: dict[str, list[int]], chosen: set[str]) -> None:
        """Warn of a branch that is left out although it is more stable than all the tables."""
        for phase, labels in orders.items():
            atlas = self.atlases[phase]
            if self._anchors(phase):
                continue
            for index, label in enumerate(labels[1:], start=2):
                alone = self._stable_points(phase, label)
                for other in self.atlases.keys() - {phase}:
                    alone = alone & ~self.stable[other]
                if f"{phase}#{index}" not in chosen and alone.sum() > 1:
                    x = atlas.states.x[alone].mean(axis=0)
                    near = composition_text(atlas.system.lattice.components, x, ".2f")
                    self.warnings.append(
                        f"{phase}#{index}, another branch of {phase} near {near}, is stable in "
                        "part of the range and is not in the table. Name it among the phases to "
                        "add it."
                    )


def _branch_of(atlas: Atlas, state: States, point: int) -> int:
    """The branch of a state. One that is nowhere the lowest becomes a new branch, at `point`."""
    if atlas.labels[point] >= 0 and np.abs(atlas.states.x[point] - state.x).max() < 1e-4:
        return int(atlas.labels[point])
    distance = np.linalg.norm(atlas.states.mu - state.mu, axis=1)
    nearest = np.concatenate(
        [np.zeros(0, int)]
        + [
            np.flatnonzero(atlas.labels == b)[distance[atlas.labels == b].argsort()[:8]]
            for b in atlas.branches
        ]
    )
    arrived = atlas.system.follow(atlas.states[nearest], state.mu.repeat(len(nearest), axis=0))
    matches = nearest[~arrived.has(JUMPED) & arrived.same_as(state)]
    if matches.size:
        return int(atlas.labels[matches[distance[matches].argmin()]])
    atlas.states[[point]], atlas.labels[point] = state, atlas.labels.max() + 1
    return int(atlas.labels[point])
