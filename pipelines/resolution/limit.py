"""A bound on the interface width, and how widths are rounded and written."""

import math
from collections.abc import Mapping
from typing import NamedTuple

NARROWEST, WIDEST = 1e-11, 1e-3  # m: the bounds of a constant width that is chosen


class Limit(NamedTuple):
    """The widest interface that is accurate, what sets it, and the widest that works at all, m."""

    width: float
    cause: str
    utmost: float = math.inf


def two_digits(width: float, up: bool = False) -> float:
    """The nearest length with two digits, or the next one `up`."""
    step = 10.0 ** (math.floor(math.log10(width)) - 1)
    return float(f"{math.ceil(width / step - 1e-6) * step if up else width:.1e}")


def length_text(length: float) -> str:
    """A length as a case file would take it."""
    units = ((1e-3, "mm"), (1e-6, "um"))
    size, name = next((unit for unit in units if length >= 0.9995 * unit[0]), (1e-9, "nm"))
    return f"{float(f'{length / size:.3g}'):g} {name}"


def of_pair(default: float, pairs: Mapping[frozenset[str], float], one: str, other: str) -> float:
    """The energy or the mobility between two phases."""
    return pairs.get(frozenset((one, other)), default)
