"""The keys for phases that form by themselves."""

import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, Tag, model_validator

from pfpipe.pipelines.case import values
from pfpipe.pipelines.case.elastic import Orientation
from pfpipe.pipelines.case.section import KeyProblem, Section, plain_key
from pfpipe.pipelines.case.units import split_quantity
from pfpipe.pipelines.case.values import either

_PER = re.compile(r"(?:/|per )\s*([^\W\d_²³]+)\^?([123²³]?)")
_MOST_VARIANTS = 64


def _in_kelvin(value: Any) -> Any:
    """A difference of temperatures is the same in °C."""
    return re.sub(r"(°|o|deg\w*)? ?C\s*$", " K", value) if isinstance(value, str) else value


_Interval = Annotated[
    float, values.Measure("K", '"2 K"', (0.0, 500.0), "not negative"), BeforeValidator(_in_kelvin)
]


class Undercooling(Section):
    """The undercoolings at which inoculants start a grain, as a normal distribution."""

    mean: _Interval
    """Below the liquidus of the melt around each."""
    spread: _Interval = 0.0
    """The standard deviation."""


def _is_several(value: Any) -> bool:
    return isinstance(value, list) and not any(map(values.is_list, value))


class Nucleation(Section):
    """A phase that forms by itself: as particles, or on a line or a radius as a layer."""

    phase: str
    """One of the case's phases."""
    sites: str = "bulk"
    """`"bulk"`, a boundary such as `"gamma/b2"` or `"gamma/gamma"`, or `"junctions"`. On a line
    the default is any interface, or the closed end of a melt."""
    site_density: Annotated[float, values.Measure("", "1e13")] | None = None
    """For each m³ of bulk, m² of boundary or m of junction, or with a unit: `"1e4 /mm^3"`. Without
    one every atom there is a site."""
    undercooling: Undercooling | None = None
    rotation: (
        Annotated[
            Annotated[
                list[Orientation], Field(min_length=1, max_length=_MOST_VARIANTS), Tag("<yes>")
            ]
            | Annotated[Orientation, Tag("<no>")],
            either(_is_several),
        ]
        | None
    ) = None
    """From the axes of the grain that a nucleus forms in, written as a coat's; or a list of such
    variants, among which stress selects. Inoculants are `"random"` without one."""
    variants: Annotated[values.Count, Field(le=_MOST_VARIANTS)] = 1
    """Deal the nuclei of one rotation among this many grains, which do not merge."""
    seed: values.Seed = 0
    """The same seed and cells give the same nuclei."""

    @model_validator(mode="before")
    @classmethod
    def _density_in_si(cls, table: Any) -> Any:
        """Its unit depends on the sites."""
        if not isinstance(table, dict):
            return table
        keys = {plain_key(str(key)): key for key in table}
        if (typed := table.get(keys.get("site_density"))) is None:
            return table
        sites = str(table.get(keys.get("sites"), "")).strip().lower()
        unit = f"m^-{2 if '/' in sites else 1 if sites.startswith('junction') else 3}"
        try:
            number, given = split_quantity(typed)
            if per := _PER.fullmatch(given):
                given = f"{per[1]}^-{per[2].translate(str.maketrans('²³', '23')) or 1}"
            density = values.Measure(unit, f'"1e13 {unit}"').read(f"{number!r} {given}".strip())
        except ValueError as error:
            raise KeyProblem("site_density", str(error)) from None
        return table | {keys["site_density"]: density}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.rotation, list) and "random" in self.rotation:
            raise KeyProblem("rotation", '"random" cannot be one of a list. Give it alone.')
        return self
