"""The keys for interfaces that depend on their normal, and boundaries that follow their angle."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pfpipe.pipelines.case import values
from pfpipe.pipelines.case.section import KeyProblem, Section
from pfpipe.pipelines.case.values import ANY_CASE
from pfpipe.solver import problem

_Strength = Annotated[float, values.Measure("", '0.02 or "2%"', sign="any")]


class Anisotropy(Section):
    """A factor that depends on the normal, in a grain's own axes. Those given are multiplied."""

    cubic: _Strength | None = None
    """ε in 1 + ε (4 Σ n⁴ − 3), which in a plane is 1 + ε cos 4θ. With a positive one, dendrites
    grow along the cube's axes."""
    hexagonal: _Strength | None = None
    """ε in 1 + ε cos 6θ, around the crystal's z."""
    plate: Annotated[float, values.Measure("", "4")] | None = None
    """The value at a plate's edge over that at its faces, which have the pair's own. Below one it
    gives a needle, whose sides have that."""
    plate_normal: Annotated[list[values.Number], Field(min_length=2, max_length=3)] | None = None
    """The faces' normal or the needle's axis, such as `[1, 1, 1]`. Without one it is y in two
    dimensions, and z in three."""
    axes: str | None = None
    """The phase whose grains give the axes. Without one it is neither a liquid nor the first coat's
    phase; where that leaves both, each gives half."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.plate_normal is not None and self.plate is None:
            raise KeyProblem("plate_normal", "needs plate, the ratio of edge to face.")
        if self.plate_normal and not 1e-100 < max(map(abs, self.plate_normal)) < 1e100:
            raise KeyProblem("plate_normal", "give a direction, such as [1, 1, 1].")
        return self

    def law(self, dimension: int, axes: str | None) -> problem.Anisotropy | None:
        """What the solver takes, unless the factor is one in every direction."""
        if not (self.cubic or self.hexagonal or self.plate not in (None, 1)):
            return None
        x, y, z, *_ = *(self.plate_normal or [0.0] * (dimension - 1) + [1.0]), 0.0, 0.0
        strengths = self.cubic or 0.0, self.hexagonal or 0.0, self.plate or 1.0
        return problem.Anisotropy(*strengths, plate_normal=(x, y, z), axes=axes)


class Misorientation(Section):
    """Makes the energy and the mobility of this phase's grain boundaries fall at low angles. The
    values in `[interface]` are then those of high angles."""

    symmetry: Annotated[
        Literal[
            "cubic",
            "hexagonal",
            "trigonal",
            "tetragonal",
            "orthorhombic",
            "monoclinic",
            "triclinic",
        ],
        ANY_CASE,
    ]
    """The crystal system, with its main axis along z."""
    high_angle: Annotated[float, values.Measure("rad", '"15 deg"', (0.01, math.pi))] = (
        problem.Misorientation.high_angle
    )
    """The angle from which both are constant, 15°."""
