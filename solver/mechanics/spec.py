"""What a case says about elasticity, in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pfpipe.solver.arrays import Floats


@dataclass(frozen=True)
class Elasticity:
    """A phase's stiffness (6, 6; Voigt order xx yy zz yz xz xy) and eigenstrain (3, 3).

    Both are in crystal axes and hold at `reference_composition` (m,). The slopes, (m, 6, 6) and
    (m, 3, 3), are their derivatives in the mole fractions of the independent components. `phase`
    is the name that messages use.
    """

    stiffness: Floats
    eigenstrain: Floats
    reference_composition: Floats | None = None
    stiffness_slope: Floats | None = None
    eigenstrain_slope: Floats | None = None
    phase: str = ""


@dataclass(frozen=True)
class Support:
    """What holds one side.

    `displacement` and `traction` are (x, y, z), or (r,) in a cylinder or sphere; None leaves a
    component to the other. The quarter disc's outer side takes either form. `radial_strain` sets
    u = strain × r on the outer side of a round domain.
    """

    displacement: tuple[float | None, ...] = ()
    traction: tuple[float | None, ...] = ()
    radial_strain: float | None = None


@dataclass(frozen=True)
class Mechanics:
    """The homogenisation scheme and the loads. A side not in `boundary` is traction-free.

    The quarter disc's straight sides are mirror planes unless they are in `boundary`.
    `mean_strain` or `mean_stress` (3, 3) loads the periodic axes; with neither, their mean strain
    is zero. `normal_variation` includes the force from the normal's dependence on grad φ.
    """

    scheme: Literal["rank-one", "voigt-taylor", "khachaturyan"] = "rank-one"
    boundary: Mapping[str, Support] = field(default_factory=dict)
    mean_strain: Floats | None = None
    mean_stress: Floats | None = None
    normal_variation: bool = True
