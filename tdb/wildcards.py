"""Mobility lines whose `*` makes them cover the same end member.

In DICTRA `*` is whatever is on a sublattice, and all the lines that cover an end member add up.
MatCalc's one `*` for a whole phase is a default, for the end members with no line of their own.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pfpipe.tdb.notes import Notes
from pfpipe.tdb.syntax.records import ConstituentArray, Parameter

GIVEN_TWICE = "Given twice; only the later is used (pycalphad alone would add the two)"
_ADDED = (
    "Mobilities that cover the same end member are added, as in DICTRA; check that this is meant"
)
_ANY = ("*",)


def settle_overlaps(
    parameters: Sequence[Parameter], sites: ConstituentArray, notes: Notes
) -> list[Parameter]:
    """The parameters, with each default and each earlier file's line cut down to what it keeps."""
    settled = []
    groups: dict[tuple[str, str], list[Parameter]] = defaultdict(list)
    for parameter in parameters:
        if parameter.diffusing and parameter.is_end_member and len(parameter.array) == len(sites):
            groups[parameter.kind, parameter.diffusing].append(parameter)
        else:
            settled.append(parameter)
    for group in groups.values():
        kept = {line.label: [line.array] for line in group}
        for earlier, later in _overlapping(group):
            item = f"{later.label} ({earlier.place} and {later.place})"
            if earlier.place.file != later.place.file:
                notes.add(GIVEN_TWICE, item, [later.subject])
            elif not (earlier.default or later.default):
                notes.add(_ADDED, item, [later.subject])
                continue
            elif later.default:
                earlier, later = later, earlier
            kept[earlier.label] = [
                rest
                for array in kept[earlier.label]
                for rest in _without(array, later.array, sites)
            ]
        settled += (replace(line, array=array) for line in group for array in kept[line.label])
    return settled


def _overlapping(lines: Sequence[Parameter]) -> Iterator[tuple[Parameter, Parameter]]:
    """Each pair of lines with an end member in common, the earlier one first."""
    wild = {i for i, line in enumerate(lines) if _ANY in line.array}
    for i, j in itertools.product(sorted(wild), range(len(lines))):
        if (j not in wild or i < j) and _meet(lines[i].array, lines[j].array):
            yield lines[min(i, j)], lines[max(i, j)]


def _meet(one: ConstituentArray, other: ConstituentArray) -> bool:
    return all(a == b or _ANY in (a, b) for a, b in zip(one, other, strict=True))


def _without(
    array: ConstituentArray, taken: ConstituentArray, sites: ConstituentArray
) -> Iterator[ConstituentArray]:
    """Disjoint arrays that cover the end members of `array` which are not in `taken`."""
    if not _meet(array, taken):
        yield array
        return
    for s, names in enumerate(taken):
        if array[s] == _ANY != names:
            before, after = array[:s], array[s + 1 :]
            yield from ((*before, (name,), *after) for name in sites[s] if (name,) != names)
            array = (*before, names, *after)
