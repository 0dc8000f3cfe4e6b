"""What a user should know about a database, gathered so that each kind is said once."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

SKIPPED = "Skipped, as they do not bear on the result"


def mobility_of(phase: str) -> str:
    """The subject of a warning that matters only where the phase's mobility is used."""
    return f"mobility of {phase}"


class PhaseWarning(NamedTuple):
    """A warning, and the subjects (phases, or `mobility_of` them) that it bears on; None is all."""

    text: str
    about: tuple[str, ...] | None = None

    def bears_on(self, subjects: Collection[str]) -> bool:
        return self.about is None or any(subject in subjects for subject in self.about)


class Notes:
    """Headings, each with the distinct items that it applies to."""

    def __init__(self) -> None:
        self._items: dict[str, dict[str, set[str] | None]] = {}

    def add(self, heading: str, item: str, about: Iterable[str] | None = ()) -> None:
        """Note one more item. It is `about` subjects or functions, or with None about all."""
        items = self._items.setdefault(heading, {})
        earlier = items.get(item, set())
        items[item] = None if about is None or earlier is None else earlier.union(about)

    def sentences(self) -> tuple[str, ...]:
        """One sentence for each heading."""
        return tuple(_sentence(heading, items) for heading, items in self._items.items())

    def warnings(self, affected: Callable[[str], Iterable[str]]) -> tuple[PhaseWarning, ...]:
        """The items that bear on a system, in which `affected` gives the subjects of each name."""
        warnings = []
        for heading, items in self._items.items():
            found = {
                item: None if names is None else {s for name in names for s in affected(name)}
                for item, names in items.items()
            }
            if kept := [item for item, subjects in found.items() if subjects != set()]:
                about = tuple(sorted({s for subjects in found.values() for s in subjects or ()}))
                general = None in found.values()
                warnings.append(PhaseWarning(_sentence(heading, kept), None if general else about))
        return tuple(warnings)


def _sentence(heading: str, items: Collection[str]) -> str:
    return f"{heading}: {listing(items, 5 if max(map(len, items)) > 25 else 20, '; ')}."


def listing(items: Iterable[str], most: int = 40, separator: str = ", ") -> str:
    """The first few items, and a count of the rest."""
    items = list(items)
    rest = [f"and {len(items) - most} more"] if len(items) > most else []
    return separator.join(items[:most] + rest)
