"""The kinds of value in a case file. Each reads what people type and writes itself back in SI."""

import logging
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field
from pydantic_core import CoreSchema, core_schema

from pfpipe.pipelines.case.units import split_quantity, to_si

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Measure:
    """A quantity in the SI `unit`. A size outside `usual` suggests a mistake in the unit."""

    unit: str
    example: str
    usual: tuple[float, float] = (0.0, math.inf)
    sign: Literal["positive", "not negative", "any"] = "positive"

    def read(self, value: object, key: str = "a value") -> float:
        """The value in SI. An unusual one is refused if it is bare, and warned of if not."""
        number = to_si(value, self.unit, self.example)
        if self.sign != "any" and (number < 0 or (number == 0 and self.sign == "positive")):
            raise ValueError(f"{value} must be {self.sign}, such as {self.example}.")
        if number and not self.usual[0] <= abs(number) <= self.usual[1]:
            size = "small" if abs(number) < self.usual[0] else "large"
            read_as = f"{number:g} {self.unit}" if self.unit else f"{100 * number:g}%"
            if not split_quantity(value)[1]:
                raise ValueError(
                    f"a bare {value} means {read_as}, which is implausibly {size}. Give the unit, "
                    f'as in {self.example}, or write "{read_as}" if you mean it.'
                )
            _log.warning("%s = %s is implausibly %s. Check its unit.", key, read_as, size)
        return number

    def write(self, number: float) -> str | float:
        """The value as a case file holds it."""
        if self.unit:
            return f"{number!r} {self.unit}"
        return number if abs(number) <= self.usual[1] else f"{100 * number:.15g}%"

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        return core_schema.with_info_plain_validator_function(
            lambda value, info: self.read(value, info.field_name or "a value"),
            serialization=core_schema.plain_serializer_function_ser_schema(self.write),
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {"type": ["number", "string"], "x-unit": self.unit}


def either(pick: Callable[[Any], bool]) -> Discriminator:
    """Choose the member of a union tagged "<yes>" or "<no>", so that one fault gives one error."""

    def tag(value: Any) -> str:
        return "<yes>" if pick(value) else "<no>"

    return Discriminator(tag)


def form(value: Any) -> str:
    """The tag of a union's member that is a list, a table or a number."""
    return "<list>" if is_list(value) else "<table>" if isinstance(value, dict) else "<number>"


def is_list(value: Any) -> bool:
    """Whether a value is a list."""
    return isinstance(value, list)


def _choice(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return re.sub(r"[\s_–]+", "-", value.strip().lower()).replace("disk", "disc")


def listed(value: Any) -> Any:
    """A list as it is, and anything else as a list of one."""
    return value if isinstance(value, list) else [value]


def one_or_more(item: Any) -> BeforeValidator:
    """Let a list of one item be written without its brackets."""
    return BeforeValidator(listed, json_schema_input_type=item | list[item])


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a whole number, not true or false.")
    return value


def _one_of(unit: Any) -> Any:
    return f"1 {unit}" if isinstance(unit, str) and unit.strip()[:1].isalpha() else unit


def _as_text(name: Any) -> Any:
    return str(name) if type(name) is int else name


def split_names(names: Any) -> Any:
    """Upper-case names from a list, or from one string with commas or spaces."""
    names = listed(names)
    if not all(isinstance(name, str) for name in names):
        return names
    return " ".join(names).replace(",", " ").upper().split()


def as_tensor(value: Any) -> Any:
    """One number or a diagonal, as 3x3."""
    diagonal = value if isinstance(value, list) else [value] * 3
    if len(diagonal) == 3 and not any(map(is_list, diagonal)):
        return [[diagonal[i] if i == j else 0 for j in range(3)] for i in range(3)]
    if len(diagonal) != 3 or not all(is_list(row) and len(row) == 3 for row in diagonal):
        raise ValueError("give one number (all three axes), a diagonal [xx, yy, zz], or 3x3.")
    return value


def symmetric(matrix: list[list[float]]) -> list[list[float]]:
    """Refuse a matrix that is not square and symmetric."""
    if not matrix or any(len(row) != len(matrix) for row in matrix):
        raise ValueError("the matrix must have as many numbers in each row as it has rows.")
    largest = max(abs(number) for row in matrix for number in row)
    for i, row in enumerate(matrix):
        for j in range(i):
            if abs(row[j] - matrix[j][i]) > 1e-9 * largest:
                raise ValueError(f"the matrix must be symmetric: [{i}][{j}] is not [{j}][{i}].")
    return matrix


ANY_CASE = BeforeValidator(_choice)

TEMPERATURE = Measure("K", '"1000 K" or "727 °C"', (100.0, 6000.0))
ONSAGER = Measure("mol m^2/(J s)", '1.75e-17 or "1.75e-17 mol m^2/(J s)"', (0.0, 1e-6), "any")
DIFFUSIVITY = Measure("m^2/s", '"1e-14 m^2/s"', (0.0, 1e-3))
INTERDIFFUSIVITY = replace(DIFFUSIVITY, sign="any")  # an entry of a matrix
POTENTIAL = Measure("J/mol", '-1.2e5 or "-120 kJ/mol"', sign="any")
PRESSURE = Measure("Pa", '"1 bar" or "2 GPa"')

Temperature = Annotated[float, TEMPERATURE]
TemperatureGradient = Annotated[float, Measure("K/m", '"10 K/mm"', (100.0, 1e9), "any")]
Onsager = Annotated[float, ONSAGER]
Diffusivity = Annotated[float, DIFFUSIVITY]
Interdiffusivity = Annotated[float, INTERDIFFUSIVITY]
MolarVolume = Annotated[float, Measure("m^3/mol", '"7.1 cm^3/mol"', (1e-6, 1e-3))]
Width = Annotated[float, Measure("m", '"0.3 um"', (1e-13, 1e-3))]
Length = Annotated[float, Measure("m", '"30 um"', (1e-11, 0.2))]
LengthUnit = Annotated[float, Measure("m", '"um"'), BeforeValidator(_one_of)]
Position = Annotated[float, Measure("m", '"30 um"', (0.0, 0.2), "any")]
Displacement = Annotated[float, Measure("m", '"0.1 um"', (0.0, 1e-3), "any")]
Duration = Annotated[float, Measure("s", '"90 s", "2 h" or "30 days"')]
Instant = Annotated[float, Measure("s", '"90 s", "2 h" or "30 days"', sign="not negative")]
InterfaceEnergy = Annotated[float, Measure("J/m^2", '"20 mJ/m^2"', (1e-4, 8.0))]
InterfaceMobility = Annotated[float, Measure("m^4/(J s)", '"1e-14 m^4/(J s)"')]
Flux = Annotated[float, Measure("mol/(m^2 s)", '"1e-6 mol/(m^2 s)"', sign="any")]
Modulus = Annotated[float, Measure("Pa", '"158 GPa"', (1e7, 3e12))]
SignedModulus = Annotated[float, Measure("Pa", '"158 GPa"', (1e6, 3e13), "any")]
Stress = Annotated[float, Measure("Pa", '"100 MPa"', (1e4, 1e11), "any")]
Strain = Annotated[float, Measure("", '-0.003 or "-0.3%"', (0.0, 0.2), "any")]
Angle = Annotated[float, Measure("rad", '"30 deg"', (0.0, 2 * math.pi + 1e-6), "any")]
Number = Annotated[float, Measure("", "0.3", sign="any")]
Fraction = Annotated[float, Measure("", '0.3 or "30%"', (0.0, 1.0), "not negative")]
Tolerance = Annotated[float, Measure("", "1e-3")]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Count = Annotated[Whole, Field(ge=1)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
NameOrNumber = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | int)]
Axis = Annotated[Literal["x", "y", "z"], ANY_CASE]
