"""Choosing the parameters of one phase for a system, and checking that they fit it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pfpipe.tdb.catalogue import Catalogue, PhaseEntry
from pfpipe.tdb.functions import Functions
from pfpipe.tdb.notes import Notes
from pfpipe.tdb.syntax.keywords import CHEMICAL_ELEMENTS, MOBILITIES
from pfpipe.tdb.syntax.records import ConstituentArray, Parameter
from pfpipe.tdb.wildcards import GIVEN_TWICE, settle_overlaps

_END_MEMBERS_CHECKED = 2_000  # of a phase; their number grows exponentially with sublattices


class Unusable(Exception):
    """A phase cannot be used. The message names the file, the line and the cause."""


@dataclass(frozen=True)
class ChemicalSystem:
    """The part of a database that a user asked for."""

    catalogue: Catalogue
    functions: Functions
    species: frozenset[str]
    names: frozenset[str]  # the species and phases that make a condition true
    chosen: bool  # whether the user named the components
    temperatures: Sequence[float]
    notes: Notes

    def lacks(self, parameter: Parameter) -> bool:
        """Whether a parameter is about a declared species that the system does not have."""
        return any(
            name in self.catalogue.species and name not in self.species
            for name in itertools.chain([parameter.diffusing], *parameter.array)
        )


def choose_parameters(
    phase: PhaseEntry, sites: ConstituentArray, system: ChemicalSystem
) -> list[Parameter]:
    """The parameters that act when `sites` are the phase's constituents, each given once."""
    chosen: dict[str, Parameter] = {}
    spellings: dict[str, Parameter] = {}
    for parameter in phase.parameters:
        if system.lacks(parameter):
            continue
        parameter = _with_every_sublattice(parameter, phase, sites)
        if not _fits(parameter, sites, system):
            # A mobility file may know more elements than the database. That is no typing slip.
            names = {parameter.diffusing}.union(*parameter.array)
            foreign = parameter.diffusing and (names & CHEMICAL_ELEMENTS) - system.species
            system.notes.add(
                "Skipped parameters of constituents that their sublattice does not have",
                f"{parameter.label} ({parameter.place})",
                [] if foreign else [parameter.subject],
            )
            continue
        earlier = chosen.pop(parameter.label, None)
        if parameter.kind in MOBILITIES:
            # One file's AL,NI:* is another's AL,NI:VA. To add them would count it twice.
            spelling = _without_wildcards(parameter, sites).label
            other = spellings.get(spelling)
            if other and other.place.file != parameter.place.file:
                earlier = chosen.pop(other.label, earlier)
            spellings[spelling] = parameter
        if earlier:
            system.notes.add(
                GIVEN_TWICE,
                f"{parameter.label} ({earlier.place} and {parameter.place})",
                [parameter.subject],
            )
        chosen[parameter.label] = parameter
    for parameter in chosen.values():
        _check_shape(parameter)
        _check_value(parameter, system)
        if parameter.doubt:
            item = f"{parameter.label} ({parameter.place})"
            system.notes.add(parameter.doubt, item, [parameter.subject])
        # An ionic liquid has an order of its own: anions, vacancies, neutrals.
        if (
            parameter.order
            and parameter.array != parameter.sorted_array
            and "Y" not in phase.option
        ):
            system.notes.add(
                "Constituents are taken in alphabetical order, as pycalphad does, and not as "
                "written; check the sign of",
                f"{parameter.label} ({parameter.place})",
                [parameter.subject],
            )
    return settle_overlaps(list(chosen.values()), sites, system.notes)


def _with_every_sublattice(
    parameter: Parameter, phase: PhaseEntry, sites: ConstituentArray
) -> Parameter:
    missing = sites[len(parameter.array) :]
    is_neutral_of_ionic_liquid = "Y" in phase.option and len(parameter.array) == 1
    if len(parameter.array) == len(sites) or is_neutral_of_ionic_liquid:
        return parameter
    # Mobilities customarily leave out the interstitial sublattice.
    if missing and parameter.kind in MOBILITIES:
        padding = tuple(site if len(site) == 1 else ("*",) for site in missing)
        default = parameter.array == (("*",),)  # DICTRA would not take it
        return replace(parameter, array=parameter.array + padding, default=default)
    raise Unusable(
        f"{parameter.place}: {parameter.label} has {len(parameter.array)} sublattices, "
        f"but the phase has {len(sites)}"
    )


def _without_wildcards(parameter: Parameter, sites: ConstituentArray) -> Parameter:
    pairs = zip(parameter.array, sites, strict=False)
    array = tuple(site if names == ("*",) and len(site) == 1 else names for names, site in pairs)
    return replace(parameter, array=array)


def _fits(parameter: Parameter, sites: ConstituentArray, system: ChemicalSystem) -> bool:
    if parameter.diffusing and parameter.diffusing not in system.catalogue.elements:
        return False
    pairs = zip(parameter.array, sites[-len(parameter.array) :], strict=True)
    return all(names == ("*",) or set(names) <= set(site) for names, site in pairs)


def _check_shape(parameter: Parameter) -> None:
    mixing = [site for site in parameter.array if len(site) > 1]
    sizes = [len(site) for site in mixing]
    highest_order = math.inf if sizes == [2] else 2 if sizes in ([3], [2, 2]) else 0
    if any(len(set(site)) < len(site) for site in mixing):
        cause = "names a constituent twice"
    elif len(sizes) > 1 and max(sizes) > 2:
        cause = "mixes three constituents on one of several sublattices, which has no model"
    elif parameter.order > highest_order:
        cause = f"cannot have an order above {highest_order}"
    else:
        return
    raise Unusable(f"{parameter.place}: {parameter.label} {cause}")


def _check_value(parameter: Parameter, system: ChemicalSystem) -> None:
    if fault := system.functions.fault(parameter):
        raise Unusable(fault)
    assert parameter.ranges is not None
    for temperature in system.temperatures:
        if math.isnan(system.functions.evaluate(parameter.ranges, temperature)):
            raise Unusable(
                f"{parameter.place}: {parameter.label} has no value at {temperature:g} K: it "
                "divides by zero, overflows, or takes the logarithm of a negative number"
            )
    if parameter.logarithmic and parameter.is_end_member:
        value = system.functions.evaluate(parameter.ranges, 1000.0)
        if not -300 < value < -1:
            raise Unusable(
                f"{parameter.place}: MQ&{parameter.diffusing}(...) is OpenCalphad's ln(mobility), "
                f"which cannot be {value:.3g} at 1000 K; write a value in J/mol as "
                f"{parameter.label}"
            )


def missing_end_members(sites: ConstituentArray, parameters: Sequence[Parameter]) -> Iterator[str]:
    """The compounds of a phase that no parameter gives a Gibbs energy."""
    given = {
        tuple(site[0] for site in parameter.array)
        for parameter in parameters
        if parameter.kind == "G" and parameter.is_end_member
    }
    patterns = [member for member in given if "*" in member]
    for member in itertools.islice(itertools.product(*sites), _END_MEMBERS_CHECKED):
        if member in given or set(member) == {"VA"}:
            continue
        if not any(all(a in ("*", b) for a, b in zip(p, member, strict=True)) for p in patterns):
            yield ":".join(member)
