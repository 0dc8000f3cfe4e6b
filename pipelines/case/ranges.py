"""Ranges written as start:stop:count, in a case file and on the command line."""

import re
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from pfpipe.pipelines.case.lists import settle_units, share_units
from pfpipe.pipelines.case.units import split_quantity
from pfpipe.pipelines.case.values import POTENTIAL, Measure

_MAX_POINTS = 10**7


def read_range(value: Any, measure: Measure, example: str) -> tuple[float, float, int]:
    """Start, stop and count, from "start:stop:count" or a list of the three."""
    parts = value.split(":") if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or len(parts) != 3:
        raise ValueError(f"a range is start:stop:count, such as {example}.")
    if isinstance(value, str) and (last := re.fullmatch(r"\s*([0-9]+)\s*([^\d.eE\s].*)", parts[2])):
        # A count has no unit, so that of 800:900:3 C is the ends'.
        stop = parts[1] if split_quantity(parts[1])[1] else f"{parts[1]} {last[2]}"
        parts = [parts[0], stop, last[1]]
    ends = (
        share_units(parts[:2], rising=True) if isinstance(value, str) else settle_units(parts[:2])
    )
    start, stop = map(measure.read, ends)
    count = str(parts[2]).strip()
    if not (count.isdecimal() and len(count) < 20 and 2 <= int(count) <= _MAX_POINTS):
        raise ValueError(f"the count must be a whole number from 2 to 10 million: {example}.")
    if start >= stop:
        raise ValueError(f"the start must lie below the stop, as in {example}.")
    return start, stop, int(count)


def potential_range(value: Any) -> tuple[float, ...]:
    """A range of diffusion potential in J/mol. Without its count, the spacing is automatic."""
    parts = value.split(":") if isinstance(value, str) else value
    if isinstance(parts, list | tuple) and len(parts) == 2:
        counted = f"{value}:2" if isinstance(value, str) else [*parts, 2]
        return read_range(counted, POTENTIAL, "-1.2e5:-6e4")[:2]
    return read_range(value, POTENTIAL, "-1.2e5:-6e4:256")


PotentialRange = Annotated[
    tuple[float, ...],
    PlainValidator(potential_range),
    PlainSerializer(lambda span: ":".join(map(repr, span))),
    WithJsonSchema({"type": ["string", "array"]}),
]
