"""Merging the records of one or more files into elements, species, functions and phases."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from pfpipe.tdb.errors import DatabaseError
from pfpipe.tdb.notes import Notes
from pfpipe.tdb.syntax import keywords, limits
from pfpipe.tdb.syntax.amendments import IDLE, MAGNETIC
from pfpipe.tdb.syntax.expressions import to_float
from pfpipe.tdb.syntax.records import (
    Amendment,
    ConstituentArray,
    Constituents,
    Declaration,
    Element,
    Function,
    Parameter,
    Record,
    Refusal,
    Species,
)
from pfpipe.tdb.syntax.statements import excerpt

UNDEFINED_CODE = "A phase carries a code that no TYPE_DEFINITION defines"

_AMOUNT = re.compile(r"[0-9]{1,9}\.?[0-9]{0,20}|\.[0-9]{1,20}")


@dataclass
class PhaseEntry:
    """All that the files say about one phase."""

    name: str
    declarations: list[Declaration] = field(default_factory=list)
    lists: list[Constituents] = field(default_factory=list)
    parameters: list[Parameter] = field(default_factory=list)
    amendments: list[Amendment] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    doubts: list[tuple[str, str]] = field(default_factory=list)  # noted if the phase is used
    option: str = ""
    sites: tuple[float, ...] = ()
    constituents: ConstituentArray = ()


@dataclass(frozen=True)
class Formula:
    amounts: dict[str, float]
    charge: int = 0


@dataclass
class Catalogue:
    """The merged files. Where two commands say the same thing, the later one holds."""

    elements: dict[str, Element] = field(default_factory=lambda: {"VA": Element("VA", "VACUUM")})
    species: dict[str, Formula] = field(default_factory=dict)  # the elements among them
    functions: dict[str, Function] = field(default_factory=dict)
    replaced: dict[str, Function] = field(default_factory=dict)  # by a different definition
    phases: dict[str, PhaseEntry] = field(default_factory=dict)
    orphans: list[Parameter] = field(default_factory=list)  # of phases that are not declared
    stray_faults: list[str] = field(default_factory=list)  # which touch no phase


def merge(records: Sequence[Record], notes: Notes) -> Catalogue:
    """Sort records by what they describe. Commands may come in any order."""
    _check_counts(records)
    catalogue = Catalogue()
    _declare(catalogue, records)
    finder = _PhaseFinder(catalogue.phases)
    carriers = defaultdict(list)
    for phase in catalogue.phases.values():
        for declaration in phase.declarations:
            for code in set(declaration.codes):
                carriers[declaration.place.file, code].append(phase)
    undeclared: dict[str, list[Parameter]] = defaultdict(list)
    for record in records:
        if isinstance(record, Species):
            _add_species(catalogue, record)
        elif isinstance(record, Parameter):
            owner = catalogue.phases.get(record.phase)
            (owner.parameters if owner else undeclared[record.phase]).append(record)
        elif isinstance(record, Constituents):
            owner = finder.find(record.phase)
            if owner and (owner.name == record.phase or not owner.lists):
                owner.lists.append(record)
            else:
                fault = f"{record.place}: {record.phase[:40]} has no PHASE command"
                catalogue.phases[record.phase] = PhaseEntry(record.phase, faults=[fault])
        elif isinstance(record, Amendment) and record.kind != IDLE:
            _attach(record, finder, carriers.get((record.place.file, record.code or ""), []), notes)
        elif isinstance(record, Refusal):
            touched = [catalogue.phases[word] for word in record.words if word in catalogue.phases]
            if record.essential and not touched:
                raise DatabaseError(f"{record.fault}. Mend the line, or comment it out with $.")
            for faults in [phase.faults for phase in touched] or [catalogue.stray_faults]:
                faults.append(record.fault)
    for name, parameters in undeclared.items():
        _adopt(catalogue, finder.find(name), parameters, notes)
    defined = {record.code for record in records if isinstance(record, Amendment)} | {"%"}
    for phase in catalogue.phases.values():
        _settle_sublattices(phase)
        for declaration in phase.declarations:
            if codes := "".join(sorted(set(declaration.codes) - defined)):
                phase.doubts.append((UNDEFINED_CODE, f"{excerpt(codes)} ({declaration.place})"))
            if declaration.surplus:
                heading = "Skipped numbers of sites beyond the last sublattice"
                phase.doubts.append((heading, str(declaration.place)))
    return catalogue


def _check_counts(records: Sequence[Record]) -> None:
    counts = Counter(map(type, records))
    for kind, count, limit in (
        ("phases", counts[Declaration], limits.PHASES),
        ("species", counts[Species], limits.SPECIES),
        ("type definitions", counts[Amendment], limits.PHASES),
    ):
        if count > limit:
            raise DatabaseError(
                f"The database has {count} {kind}, above the limit of {limit}. "
                "Save only the elements that you need."
            )


def _declare(catalogue: Catalogue, records: Iterable[Record]) -> None:
    for record in records:
        if isinstance(record, Element):
            # Mobility files often repeat the elements without their masses.
            if record.numbers[0] or record.name not in catalogue.elements:
                catalogue.elements[record.name] = record
        elif isinstance(record, Function):
            earlier = catalogue.functions.get(record.name)
            if earlier and earlier.ranges != record.ranges:
                catalogue.replaced[record.name] = earlier
            catalogue.functions[record.name] = record
        elif isinstance(record, Declaration):
            phase = catalogue.phases.setdefault(record.phase, PhaseEntry(record.phase))
            phase.declarations.append(record)
        elif isinstance(record, Refusal) and record.declares:
            for name in record.words:
                catalogue.phases.setdefault(name, PhaseEntry(name))
    catalogue.species = {name: Formula({name: 1.0}) for name in catalogue.elements}


class _PhaseFinder:
    """Phases by name or, as Thermo-Calc allows, by an abbreviation that fits only one."""

    _SEARCHES = 500  # real files abbreviate a few names; each search passes over every phase

    def __init__(self, phases: dict[str, PhaseEntry]) -> None:
        self.phases = phases
        self.found: dict[str, str | None] = {}

    def find(self, name: str) -> PhaseEntry | None:
        name = name.partition(":")[0]
        if name not in self.phases and name not in self.found and len(self.found) < self._SEARCHES:
            alike = (full for full in self.phases if full[:1] == name[:1])
            self.found[name] = keywords.expand(name, alike)
        return self.phases.get(self.found.get(name) or name)


def _add_species(catalogue: Catalogue, species: Species) -> None:
    formula, _, charge = species.formula.partition("/")
    amounts: dict[str, float] = defaultdict(float)
    position = 0
    while position < len(formula):
        pair = formula[position : position + 2]
        element = pair if pair in catalogue.elements else pair[0]
        if element not in catalogue.elements:
            break
        amount = _AMOUNT.match(formula, position + len(element))
        amounts[element] += to_float(amount[0]) if amount else 1.0
        position = amount.end() if amount else position + len(element)
    charge += "1" if charge in ("+", "-") else ""
    if position < len(formula) or not amounts or not re.fullmatch(r"([-+]?[0-9]{1,3})?", charge):
        catalogue.stray_faults.append(
            f"{species.place}: the formula of {species.name[:40]} is not made of declared elements"
        )
    elif species.name not in catalogue.elements:
        catalogue.species[species.name] = Formula(dict(amounts), int(charge or 0))


def _attach(
    amendment: Amendment, finder: _PhaseFinder, carriers: list[PhaseEntry], notes: Notes
) -> None:
    """Give an amendment to the phase that it names, or to those that carry its code."""
    named = finder.find(amendment.phase)
    targets = [named] if named else []
    if amendment.phase == "@" or (amendment.fault and not named):
        targets = carriers
    elif amendment.kind == MAGNETIC:
        # Files reuse one magnetic definition for several phases, and pycalphad goes by the code.
        # One that names the phase wins, as codes that differ only in letter case fall together.
        targets = [phase for phase in carriers if phase is named or not _has_own_magnetism(phase)]
        if carriers and named and all(named is not phase for phase in carriers):
            named.amendments.insert(0, amendment)
    if not targets and amendment.kind != MAGNETIC:
        notes.add(
            "Skipped an addition to a phase that is not declared",
            f"{amendment.phase[:40]} ({amendment.place})",
            [amendment.phase],
        )
    for phase in targets:
        phase.amendments.append(amendment)


def _has_own_magnetism(phase: PhaseEntry) -> bool:
    codes = "".join(declaration.codes for declaration in phase.declarations)
    return any(
        one.kind == MAGNETIC and one.phase == phase.name and (one.code or " ") in codes
        for one in phase.amendments
    )


def _adopt(
    catalogue: Catalogue, phase: PhaseEntry | None, parameters: list[Parameter], notes: Notes
) -> None:
    """Parameters under a shortened phase name, unless they are those of a phase since removed."""
    if phase is not None and phase.declarations:
        renamed = [replace(parameter, phase=phase.name) for parameter in parameters]
        labels = {parameter.label for parameter in phase.parameters}
        count = len(phase.declarations[0].sites)
        if all(
            p.label not in labels and (len(p.array) == count or p.kind in keywords.MOBILITIES)
            for p in renamed
        ):
            item = f"{parameters[0].phase} as {phase.name}"
            notes.add("Read a shortened phase name", item, (p.subject for p in renamed))
            phase.parameters.extend(renamed)
            return
    catalogue.orphans.extend(parameters)


def _settle_sublattices(phase: PhaseEntry) -> None:
    """The files that give a phase its Gibbs energy say what its sublattices are."""
    if not phase.declarations:
        return
    files = {parameter.place.file for parameter in phase.parameters if parameter.kind == "G"}
    declarations = [d for d in phase.declarations if d.place.file in files] or phase.declarations
    files = {declaration.place.file for declaration in declarations}
    first = declarations[0]
    phase.option, phase.sites = first.option, first.sites
    phase.faults.extend(
        f"{other.place}: {phase.name} has other sublattices here than at {first.place}"
        for other in declarations
        if other.sites != first.sites
    )
    lists = [entry for entry in phase.lists if entry.place.file in files or entry.adds]
    if not lists:
        phase.faults.append(f"{first.place}: {phase.name} has no CONSTITUENT command")
    sites: list[set[str]] = [set() for _ in phase.sites]
    for entry in lists:
        if len(entry.array) != len(sites):
            phase.faults.append(
                f"{entry.place}: constituents for {len(entry.array)} sublattices, "
                f"but {phase.name} has {len(sites)}"
            )
        for site, names in zip(sites, entry.array, strict=False):
            site.update(names)
    phase.constituents = tuple(tuple(sorted(site)) for site in sites)
