"""Quantities as people type them, to SI."""

import math
import re
import unicodedata
from functools import cache, lru_cache
from typing import Any

from pfpipe.pipelines.case.text import CURLY, plain_signs

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_NAME = r"(?:[^\W\d]|[°%])+"
# Only products of names with small powers reach pint, which would evaluate any arithmetic.
_UNIT = re.compile(rf"(?:(?>{_NAME})\)?(?:\^-?[0-9](?![0-9]))?\)?[ */]*\(?)+")
_CELSIUS = re.compile(r"(?:°|o|deg(?:rees?)?)? ?c|celsius", re.IGNORECASE)
# Spellings whose letter case can mean nothing else. mPa, Mm and mJ keep their meanings.
_RESPELLED = {"k": "K", "°k": "K", "gpa": "GPa", "kpa": "kPa", "pa": "Pa", "um": "um", "h": "h"}
_RESPELLED |= {"hrs": "h", "yrs": "year", "°": "deg"}
# pint's own factors for the usual units, by their SI unit. It takes half a second to start.
FACTORS = {
    "": {"%": 0.01},
    "J/m^2": {"mJ/m^2": 1e-3},
    "J/mol": {"kJ/mol": 1e3},
    "K/m": {"K/cm": 1e2, "K/mm": 1e3, "K/um": 1e6},
    "m": {"nm": 1e-9, "um": 1e-6, "μm": 1e-6, "mm": 1e-3, "cm": 1e-2},
    "m^2/s": {"cm^2/s": 1e-4, "um^2/s": 1e-12},
    "m^3/mol": {"cm^3/mol": 0.01**3},
    "Pa": {"kPa": 1e3, "bar": 1e5, "MPa": 1e6, "GPa": 1e9},
    "rad": {"deg": math.pi / 180},
    "s": {"us": 1e-6, "μs": 1e-6, "ms": 1e-3, "min": 60.0}
    | dict.fromkeys(("h", "hour", "hours"), 3600.0)
    | dict.fromkeys(("d", "day", "days"), 86400.0),
}


def split_quantity(value: object) -> tuple[float, str]:
    """The number and the unit, which is empty for a bare number."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        kind = {"list": "a list", "dict": "a table"}.get(type(value).__name__, str(value))
        raise ValueError(f"expected a number, not {kind}.")
    text = plain_signs(str(value)).strip()
    if len(text) > 100:
        raise ValueError("this is too long for a number and its unit.")
    if re.search(r"^[+-]?\d{1,3}(?<!\b0),\d{3}(?!\d)", text):
        point, joined = text.replace(",", "."), text.replace(",", "")
        raise ValueError(f'the comma in "{text}" is ambiguous. Write "{point}" or "{joined}".')
    if re.search(r"\d,\d", text):
        raise ValueError(f'"{text}" has a decimal comma. Write "{text.replace(",", ".")}".')
    if CURLY.search(text):
        raise ValueError(f'{text} has curly quotes. Write "{CURLY.sub("", text)}".')
    found = _NUMBER.match(text)
    if not found:
        raise ValueError(f'"{text}" does not start with a number.')
    number = float(found[0].lower().replace("d", "e"))
    if not math.isfinite(number):
        raise ValueError(f'"{text}" is too large.')
    return number, text[found.end() :].strip()


def to_si(value: object, unit: str, example: str) -> float:
    """A bare number, or a string with any unit of the same kind as the SI `unit`, in that unit."""
    number, typed = split_quantity(value)
    if typed in ("", unit):
        return number
    converted = _convert(number, _respell(typed), unit)
    if converted is None:
        raise ValueError(f'"{value}" has an unknown unit, "{typed}". Write it like {example}.')
    if not math.isfinite(converted):
        wanted = f"cannot be converted to {unit}" if unit else "should have no unit"
        raise ValueError(f'"{value}" {wanted}. Write it like {example}.')
    # So that "0.3 um" and "300 nm" are the same float, and so the same case.
    return float(f"{converted:.15g}")


def in_base_units(number: float, unit: str) -> float | None:
    """A quantity of any kind in SI; None if its unit is unknown."""
    return _convert(number, _respell(unit), None)


def _respell(unit: str) -> str:
    unit = plain_signs(unicodedata.normalize("NFKC", unit))
    if _CELSIUS.fullmatch(unit):
        return "degC"
    unit = re.sub("[·⋅]", "*", unit.replace("**", "^"))
    unit = re.sub(r"(?<=[^\W\d])(-?[0-9])", r"^\1", unit)
    return _RESPELLED.get(unit.lower(), unit)


@lru_cache(maxsize=1024)
def _convert(number: float, typed: str, unit: str | None) -> float | None:
    """None if the unit is unknown, NaN if it is of another kind."""
    if factor := FACTORS.get(unit or "", {}).get(typed):
        return number * factor
    if (typed, unit) == ("degC", "K"):
        return number + 273.15
    if not _UNIT.fullmatch(typed):
        return None
    registry = _registry()
    # Words such as "Hours" have no case; symbols do.
    for spelling in (typed, typed.lower()) if typed.isalpha() and len(typed) > 3 else (typed,):
        try:
            quantity = registry.Quantity(number, registry.parse_units(spelling))
        except Exception:  # pint's parser raises anything from AssertionError to TokenError
            continue
        try:
            if unit is None:
                return float(quantity.to_base_units().magnitude)
            # pint takes an angle for a pure number; its root units tell the two apart.
            if registry.get_root_units(quantity.units)[1] != registry.get_root_units(unit)[1]:
                return math.nan
            return float(quantity.to(unit).magnitude)
        except (TypeError, ArithmeticError):
            return math.nan
    return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
