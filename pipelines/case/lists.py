"""Lists and ranges in which only some of the numbers have a unit, such as 800, 850 C."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from pfpipe.pipelines.case.units import in_base_units, split_quantity

_log = logging.getLogger(__name__)

# How much nearer to its neighbour one reading of a bare number must be than the other.
_PLAINLY_SI, _PLAINLY_SHARED = math.log(30), math.log(3)


def share_units(items: Sequence[Any], rising: bool = False) -> list[Any]:
    """The items of a typed list or range, each bare number with the next unit that follows it.

    A bare number after the last unit is in SI, if its size shows that or the caller's check that
    the items are `rising` bears it out.
    """
    shared = list(items)
    for index, number, other, follows in _bare_numbers(items):
        if follows:
            shared[index] = _with_unit(items[index], other)
        elif (lead := _lead_of_sharing(number, other)) is not None and lead > -_PLAINLY_SI:
            cause = f'{items[index]} has no unit, but "{other}" before it has'
            cure = "Put the unit at the end, where it holds for all, or on each value."
            if not rising:
                raise ValueError(f"{cause}. {cure}")
            _log.warning("%s, so it is read in SI. %s", cause, cure)
    return shared


def settle_units(items: Sequence[Any]) -> list[Any]:
    """The same for a TOML list, in which a bare number may also be in SI. Its size must tell."""
    settled = list(items)
    for index, number, other, follows in _bare_numbers(items):
        if (lead := _lead_of_sharing(number, other)) is None:
            continue
        unit = split_quantity(other)[1]
        if follows and lead > _PLAINLY_SHARED:
            settled[index] = _with_unit(items[index], other)
        elif lead > -_PLAINLY_SI:
            raise ValueError(
                f'the bare {items[index]} beside "{other}" could be in {unit} or in SI. Give each '
                f'value its unit, as in "{_with_unit(items[index], other)}".'
            )
    return settled


def settle_rows(rows: list[list[Any]], by_column: bool) -> list[list[Any]]:
    """`settle_units` of a matrix as a whole, or of each column of a schedule."""
    if len(set(map(len, rows))) != 1 or not rows[0]:
        return rows
    if by_column:
        return list(map(list, zip(*map(settle_units, zip(*rows, strict=True)), strict=True)))
    items = iter(settle_units([item for row in rows for item in row]))
    return [[next(items) for _ in row] for row in rows]


def _lead_of_sharing(number: float, other: Any) -> float | None:
    """ln of how much nearer to `other` a number is in that unit than in SI; None if it is moot."""
    typed, unit = split_quantity(other)
    in_si, shared = in_base_units(typed, unit), in_base_units(number, unit)
    if not number or (shared is not None and math.isclose(shared, number)):
        return None
    if not typed or not in_si:  # a zero, or a unit such as at%, gives no size to go by
        return 0.0
    size, si_size, typed_size = (math.log(abs(one)) for one in (number, in_si, typed))
    return abs(size - si_size) - abs(size - typed_size)


def _bare_numbers(items: Sequence[Any]) -> list[tuple[int, float, Any, bool]]:
    """Each one's index and value, the item that lends it a unit, and whether that follows it."""
    found, waiting, lender = [], [], None
    for index, item in enumerate(items):
        try:
            number, unit = split_quantity(item)
        except ValueError:
            continue
        if not unit:
            waiting.append((index, number))
        elif unit[0].isalpha() or unit[0] in "°%℃":
            found += [(*one, item, True) for one in waiting]
            waiting, lender = [], item
    return found + [(*one, lender, False) for one in waiting if lender is not None]


def _with_unit(bare: Any, other: Any) -> str:
    return f"{str(bare).strip()} {split_quantity(other)[1]}"
