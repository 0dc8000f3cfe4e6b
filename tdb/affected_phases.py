"""Which phases of a system, and which of their mobilities, a name in the database affects."""

import difflib
from collections import defaultdict
from collections.abc import Callable
from functools import cache

from pfpipe.tdb.notes import mobility_of
from pfpipe.tdb.selection import Selection

_TYPO_LIKENESS = 0.8  # how alike a name must be to a phase's to be a mistyping of it


def affected_subjects(selection: Selection) -> Callable[[str], set[str]]:
    """From a function's name, a phase's or a subject, to the subjects that depend on it."""
    system, models = selection.system, selection.models
    users: dict[str, set[str]] = defaultdict(set)
    for name, model in models.items():
        for part in (model, models[model.parent]) if model.parent else (model,):
            own = part.phase.name
            for used, user in ((own, name), (mobility_of(own), mobility_of(name))):
                users[used].add(user)
                parameters = (p for p in part.parameters if p.subject == used)
                for function in system.functions.used_by(parameters):
                    users[function.name].add(user)

    @cache
    def affected(name: str) -> set[str]:
        if name in users or name in system.catalogue.phases:
            return users.get(name, set())
        meant = difflib.get_close_matches(name[:40], models, cutoff=_TYPO_LIKENESS)
        mistyped = (phase for phase in meant if abs(len(phase) - len(name)) < 2)
        return {user for phase in mistyped for user in users[phase]}

    return affected
