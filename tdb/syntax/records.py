"""What the commands of a TDB file say. A `fault` is a whole message, with its file and line."""

from dataclasses import dataclass

from pfpipe.tdb.notes import mobility_of
from pfpipe.tdb.syntax.ranges import Ranges
from pfpipe.tdb.syntax.statements import Place

ConstituentArray = tuple[tuple[str, ...], ...]  # the species on each sublattice


@dataclass(frozen=True, slots=True)
class Element:
    name: str
    reference_phase: str = "BLANK"
    numbers: tuple[float, ...] = (0.0, 0.0, 0.0)  # mass, H298, S298


@dataclass(frozen=True, slots=True)
class Species:
    name: str
    formula: str
    place: Place


@dataclass(frozen=True, slots=True)
class Function:
    name: str
    ranges: Ranges | None
    place: Place
    fault: str | None = None


@dataclass(frozen=True, slots=True)
class Declaration:
    """A PHASE command. `codes` are its type definitions' characters."""

    phase: str
    option: str
    codes: str
    sites: tuple[float, ...]
    place: Place
    surplus: bool = False  # it lists more numbers of sites than sublattices


@dataclass(frozen=True, slots=True)
class Constituents:
    phase: str
    array: ConstituentArray
    place: Place
    adds: bool = False


@dataclass(frozen=True, slots=True)
class Parameter:
    kind: str
    phase: str
    diffusing: str
    array: ConstituentArray  # as written, not sorted
    order: int
    ranges: Ranges | None
    place: Place
    fault: str | None = None
    logarithmic: bool = False  # OpenCalphad's ln(mobility), where others give J/mol
    default: bool = False  # MatCalc's mobility for the end members that have no line of their own
    doubt: str | None = None  # the heading under which it is noted, if it is used

    @property
    def subject(self) -> str:
        """What a note on it bears on."""
        return mobility_of(self.phase) if self.diffusing else self.phase

    @property
    def sorted_array(self) -> ConstituentArray:
        return tuple(tuple(sorted(site)) for site in self.array)

    @property
    def is_end_member(self) -> bool:
        return all(len(site) == 1 for site in self.array)

    @property
    def label(self) -> str:
        kind = "L" if self.kind == "G" and not self.is_end_member else self.kind
        diffusing = f"&{self.diffusing}" if self.diffusing else ""
        array = ":".join(",".join(site) for site in self.sorted_array)
        return f"{kind}({self.phase}{diffusing},{array};{self.order})"


@dataclass(frozen=True, slots=True)
class Amendment:
    """An addition to a phase's model. `code` is None if no type definition carries it."""

    code: str | None
    phase: str
    kind: str
    values: tuple[str, ...]
    place: Place
    condition: tuple[str, ...] = ()
    fault: str | None = None


@dataclass(frozen=True, slots=True)
class Refusal:
    """A command that cannot be honoured. It bars the phases among its `words`."""

    words: frozenset[str]
    fault: str
    declares: bool = False  # its word is a phase even if nothing else says so
    essential: bool = False  # if it names no phase, it could belong to any


Record = Element | Species | Function | Declaration | Constituents | Parameter | Amendment | Refusal
