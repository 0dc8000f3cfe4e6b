"""Cutting a database down to a system, and refusing the phases that cannot be trusted."""

import difflib
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from pfpipe.tdb.catalogue import UNDEFINED_CODE, Catalogue, PhaseEntry
from pfpipe.tdb.errors import DatabaseError
from pfpipe.tdb.functions import Functions
from pfpipe.tdb.notes import Notes, listing
from pfpipe.tdb.parameters import ChemicalSystem, Unusable, choose_parameters, missing_end_members
from pfpipe.tdb.syntax import amendments, keywords
from pfpipe.tdb.syntax.records import Amendment, ConstituentArray, Function, Parameter

_ORDERING = (amendments.DISORDERED, amendments.NEVER_DISORDERED)


@dataclass(frozen=True)
class SelectedPhase:
    """One phase as pycalphad will see it."""

    phase: PhaseEntry
    constituents: ConstituentArray
    additions: dict[str, tuple[str, ...]]  # the values of each kind of amendment
    parameters: list[Parameter]

    @property
    def parent(self) -> str | None:
        """Its disordered part."""
        return next((self.additions[kind][0] for kind in _ORDERING if kind in self.additions), None)


@dataclass(frozen=True)
class Selection:
    system: ChemicalSystem
    models: dict[str, SelectedPhase]
    refused: dict[str, str]  # the fault of each phase that was left out for one


class _CannotForm(Unusable):
    """A sublattice is empty in this system. That is no fault of the file."""


def select(
    catalogue: Catalogue,
    title: str,
    components: Sequence[str] | None,
    phases: Sequence[str] | None,
    temperatures: Sequence[float],
    notes: Notes,
) -> Selection:
    """The phases asked for, with their disordered parts; or all that are sound."""
    real = catalogue.elements.keys() - keywords.NOT_ATOMS
    asked = real if components is None else {name.strip().upper() for name in components}
    _require("element", sorted(asked - keywords.NOT_ATOMS), real, title, catalogue)
    elements = asked | keywords.NOT_ATOMS
    species = frozenset(
        name for name, formula in catalogue.species.items() if formula.amounts.keys() <= elements
    )
    names = list(catalogue.phases)
    if phases is not None:
        names = [name.partition("#")[0].strip().upper() for name in phases]
        _require("phase", names, catalogue.phases, title, catalogue)
    functions = Functions(catalogue.functions)
    chosen = components is not None
    system = ChemicalSystem(
        catalogue, functions, species, species.union(names), chosen, temperatures, notes
    )
    selection = Selection(system, {}, {})
    for name in names:
        try:
            _add_model(selection, catalogue.phases[name])
        except _CannotForm as reason:
            if phases is not None:
                raise DatabaseError(
                    f"{name} cannot form from {listing(sorted(asked))}: {reason}. "
                    "Add a component, or choose another phase."
                ) from None
        except Unusable as fault:
            if phases is not None:
                raise DatabaseError(
                    f"{fault}. So the phase {name} cannot be used: mend the file, or leave the "
                    "phase out."
                ) from None
            selection.refused[name] = str(fault)
    if selection.refused and not selection.models:
        raise DatabaseError(f"{next(iter(selection.refused.values()))}. No phase can be used.")
    _note_the_rest(selection)
    if chosen:
        _note_missing_energies(selection)
    return selection


def _require(
    kind: str, names: Iterable[str], known: Collection[str], title: str, catalogue: Catalogue
) -> None:
    for name in names:
        if name not in known:
            close = [word for word in known if keywords.abbreviates(name, word)]
            close = close or difflib.get_close_matches(name, known, 3)
            hint = f" Did you mean {listing(close, 5, ' or ')}?" if close else ""
            choice = f"It has {listing(sorted(known))}."
            if not known:
                choice = "It declares none: give it together with its thermodynamic database."
            unread = "".join(f" Not read: {fault}." for fault in catalogue.stray_faults[:1])
            raise DatabaseError(f"{title} has no {kind} {name}.{hint} {choice}{unread}")


def _add_model(selection: Selection, phase: PhaseEntry, is_parent: bool = False) -> SelectedPhase:
    system = selection.system
    if phase.faults:
        raise Unusable(phase.faults[0])
    if "Q" in phase.option:
        raise Unusable(
            f"{phase.declarations[0].place}: {phase.name}:Q uses the quasichemical model, "
            "which is not supported"
        )
    additions = _additions(phase, system)
    ordering = next((additions[kind] for kind in _ORDERING if kind in additions), None)
    if ordering and is_parent:
        raise Unusable(f"{ordering.place}: {phase.name} is a disordered part, and cannot have one")
    if phase.name in selection.models:
        return selection.models[phase.name]
    place = phase.declarations[0].place
    sites = widened = _constituents(phase, system)
    if ordering:
        parent = system.catalogue.phases.get(ordering.values[0])
        if parent is None:
            raise Unusable(
                f"{ordering.place}: the disordered part {ordering.values[0][:40]} is not declared"
            )
        disordered = _add_model(selection, parent, is_parent=True)
        # pycalphad widens an ordered phase's sublattices to those of its disordered part.
        metals, *others = disordered.constituents
        widened = tuple(s if s in others else tuple(sorted({*s, *metals})) for s in sites)
        if system.chosen and not _orders(widened, phase.sites, disordered):
            raise Unusable(
                f"{ordering.place}: with these components, the constituents or numbers of sites "
                f"of {phase.name} do not match those of its disordered part {parent.name}"
            )
    elif amendments.STATUS in additions or set(phase.option) & set("FB"):
        raise Unusable(f"{place}: the ordering model of {phase.name} needs a disordered part")
    parameters = choose_parameters(phase, widened, system)
    _check_ordered_mobilities(parameters, disordered.parameters if ordering else None)
    kinds = {parameter.kind for parameter in parameters}
    if not ordering and not kinds & {"G", "GD", "THETA"}:
        raise Unusable(f"{place}: {phase.name} has no Gibbs energy for these components")
    for heading, item in phase.doubts:
        # A lost definition is magnetic, which is noted below, or else it is of ordering.
        may_order = not ordering and len(sites[0]) > 1 and sites[0] in sites[1:]
        system.notes.add(heading, item, [phase.name] * (may_order or heading != UNDEFINED_CODE))
    if "G" not in kinds and ordering:
        heading = "An ordered phase has no ordering energy for these components"
        system.notes.add(heading, phase.name, [phase.name])
    if "BMAGN" in kinds and amendments.MAGNETIC not in additions:
        heading = "Magnetic parameters have no effect without a MAGNETIC type definition"
        system.notes.add(heading, phase.name, [phase.name])
    values = {kind: amendment.values for kind, amendment in additions.items()}
    if diffusion := additions.get(amendments.DIFFUSION):
        values[amendments.DIFFUSION] = _diffusion_model(diffusion, sites)
    selection.models[phase.name] = SelectedPhase(phase, sites, values, parameters)
    return selection.models[phase.name]


def _check_ordered_mobilities(own: list[Parameter], disordered: list[Parameter] | None) -> None:
    """OQ and OF only say what ordering adds to the mobility of a disordered part."""
    whole = keywords.ORDERED_MOBILITIES.values()
    mobile = {parameter.diffusing for parameter in disordered or () if parameter.kind in whole}
    for parameter in own:
        if parameter.kind in keywords.ORDERED_MOBILITIES and parameter.diffusing not in mobile:
            lack = "the phase has none"
            if disordered is not None:
                lack = f"that has no MQ or MF for {parameter.diffusing}"
            raise Unusable(
                f"{parameter.place}: {parameter.label} adds to the mobility of a disordered part, "
                f"but {lack}"
            )


def _orders(
    constituents: ConstituentArray, sites: Sequence[float], disordered: SelectedPhase
) -> bool:
    """Whether sublattices split a disordered phase's first one, and repeat its second."""
    metals, *others = disordered.constituents
    split = len(constituents) - len(others)
    if len(others) > 1 or metals in others or constituents != (*[metals] * split, *others):
        return False
    metal_sites, *other_sites = disordered.phase.sites
    return sum(sites[:split]) * metal_sites > 0 and math.isclose(
        sum(sites[split:]) * metal_sites, sum(other_sites) * sum(sites[:split]), rel_tol=1e-5
    )


def _additions(phase: PhaseEntry, system: ChemicalSystem) -> dict[str, Amendment]:
    additions: dict[str, Amendment] = {}
    for amendment in phase.amendments:
        if amendments.holds(amendment.condition, system.names):
            if amendment.fault:
                raise Unusable(amendment.fault)
            for kind in _ORDERING if amendment.kind in _ORDERING else ():
                additions.pop(kind, None)
            additions[amendment.kind] = amendment
    return additions


def _constituents(phase: PhaseEntry, system: ChemicalSystem) -> ConstituentArray:
    sites = tuple(tuple(s for s in site if s in system.species) for site in phase.constituents)
    for name in sorted({name for site in phase.constituents for name in site}):
        if name not in system.catalogue.species:
            system.notes.add(
                "Skipped constituents that no ELEMENT or SPECIES declares",
                f"{name[:40]} in {phase.name} ({phase.lists[0].place})",
                [] if name in keywords.CHEMICAL_ELEMENTS else [phase.name],
            )
    for index, site in enumerate(sites):
        if not system.catalogue.species.keys() & phase.constituents[index]:
            raise Unusable(
                f"{phase.lists[0].place}: no ELEMENT or SPECIES declares what is on sublattice "
                f"{index + 1} of {phase.name}, {listing(phase.constituents[index], 5)}"
            )
        if not site:
            raise _CannotForm(
                f"sublattice {index + 1} of {phase.name} ({phase.lists[0].place}) holds only "
                f"{listing(phase.constituents[index])}"
            )
    if all(site == ("VA",) for site in sites):
        raise _CannotForm(f"{phase.name} ({phase.lists[0].place}) would hold only vacancies")
    return sites


def _diffusion_model(amendment: Amendment, sites: ConstituentArray) -> tuple[str, ...]:
    model, *values = amendment.values
    if model == "MAGNETIC":
        present = {"", *(name for site in sites for name in site)}
        values = [v for v in values if v.partition("=")[0].partition("&")[2] in present]
        return model, *(values or ["ALPHA=0"])
    if model == "NONE":
        return (model,)
    if len(values) != len(sites) or any(v not in s for v, s in zip(values, sites, strict=True)):
        raise Unusable(
            f"{amendment.place}: DIFFUSION {model} needs one of the system's constituents for "
            "each sublattice"
        )
    return model, f":{':'.join(values)}:"


def used_functions(selection: Selection) -> list[Function]:
    """The functions that the chosen parameters call."""
    models = selection.models.values()
    return selection.system.functions.used_by(p for model in models for p in model.parameters)


def stated_temperatures(selection: Selection) -> tuple[float, float]:
    """Where all the elements' reference energies hold, which are named GHSER by custom.

    Without such functions it is wherever anything is stated.
    """
    functions = used_functions(selection)
    if elements := [own.ranges for own in functions if own.ranges and own.name.startswith("GHSER")]:
        return max(own.bounds[0] for own in elements), min(own.bounds[-1] for own in elements)
    parameters = (own for model in selection.models.values() for own in model.parameters)
    bounds = [own.ranges.bounds for own in parameters if own.ranges]
    return min((own[0] for own in bounds), default=0.0), max(map(max, bounds), default=math.inf)


def _note_the_rest(selection: Selection) -> None:
    system = selection.system
    catalogue, notes = system.catalogue, system.notes
    faults = [*selection.refused.values(), *catalogue.stray_faults]
    for phase in catalogue.phases.values():
        faults += phase.faults
        faults += filter(None, (amendment.fault for amendment in phase.amendments))
        faults += filter(None, map(system.functions.fault, phase.parameters))
    faults += filter(None, map(system.functions.fault, catalogue.functions.values()))
    for fault in faults:
        notes.add("Faults in parts of the database that are not used", fault)
    for parameter in catalogue.orphans:
        if not system.lacks(parameter):
            heading = "Skipped parameters of phases that are not declared"
            notes.add(heading, parameter.phase[:40], [parameter.phase])
    functions = used_functions(selection)
    for function in functions:
        if earlier := catalogue.replaced.get(function.name):
            notes.add(
                "Functions defined twice; the later is used everywhere",
                f"{function.name} ({earlier.place} and {function.place})",
                [function.name],
            )
    values: list[Function | Parameter] = [*functions]
    values += (parameter for model in selection.models.values() for parameter in model.parameters)
    for value in values:
        if value.ranges and "T" in value.ranges.names():
            low, high = value.ranges.bounds[0], value.ranges.bounds[-1]
            if not all(low <= temperature <= high for temperature in system.temperatures):
                name = value.name if isinstance(value, Function) else value.label
                notes.add(
                    "Extrapolated outside the temperatures that the database states",
                    f"{name} ({low:g} to {high:g} K)",
                    [name if isinstance(value, Function) else value.subject],
                )


def _note_missing_energies(selection: Selection) -> None:
    for name, model in selection.models.items():
        charged = any(
            selection.system.catalogue.species[species].charge
            for site in model.constituents
            for species in site
        )
        if not model.parent and not charged:
            for member in missing_end_members(model.constituents, model.parameters):
                selection.system.notes.add(
                    "End members without a Gibbs energy count as zero, which can make a phase "
                    "far too stable or unstable",
                    f"G({name},{member})",
                    [name],
                )
