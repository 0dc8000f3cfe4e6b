"""Particles that the mesh does not resolve: spheres, or discs in a plane, with sharp interfaces.

    dR/dt = (Δg − (d − 1) σ/R)/(A ρ ζ + 1/M)

A is the surface, and ρ the resistance to diffusion from afar: 1/(4πR (1 + R/ξ)) for a sphere. Other
particles, and a particle's own growth, screen it beyond the length ξ. This law only foresees a
step's radius. `exchange` then solves for the solute that moves.
"""

from typing import Any, NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.deferred import erfcx, exp1, k0e, k1e
from pfpipe.solver.initial.geometry import ball_volume
from pfpipe.solver.jit import kernel
from pfpipe.solver.nucleation.classical import atomic_radius
from pfpipe.solver.state import Model

Points = np.ndarray[Any, np.dtype[np.void]]

MOST_POINTS = 500_000
_FASTEST = 50.0  # v R/D, beyond which the cloud round a particle changes no more
_STRIDE = 0.05  # of the radius, in one stage of the foresight


def no_points(count: int, dimension: int, solutes: int) -> Points:
    """Blank records. `volume` and `content` are of the present and of the instant before.

    `content` is the solute beyond what the `host` phase would have in that volume, and `mu` the
    potentials at the interface. `energy` is σ, and `elastic` the elastic energy for each m³.
    `drive`, `friction` and `slowness` are the Δg, ζ and 1/D of the law above, and
    `peclet` is a running mean of v R/D. `eigenstrain` and `own_stress` are as in `inclusions`,
    and `hidden` is the part of the elastic energy that the mesh does not hold.
    """
    numbers = "energy", "elastic", "drive", "friction", "slowness", "speed", "peclet", "age"
    return np.zeros(
        count,
        [
            *((name, np.int64) for name in ("phase", "host", "variant")),
            *((name, float) for name in numbers),
            ("position", float, (dimension,)),
            ("rotation", float, (3, 3)),
            ("volume", float, (2,)),
            ("content", float, (2, solutes)),
            ("hidden", float),
            ("eigenstrain", float, (6,)),
            ("own_stress", float, (6,)),
            ("mu", float, (solutes,)),
        ],
    )


def radii(points: Points) -> Floats:
    """Their present ones, m."""
    dimension = points["position"].shape[1]
    return (points["volume"][:, 0].clip(0) / ball_volume(dimension)) ** (1 / dimension)


def volume_of(radius: Floats, dimension: int) -> Floats:
    """That of a ball."""
    return ball_volume(dimension) * radius**dimension


def area_of(radius: Floats, dimension: int) -> Floats:
    """That of a ball's surface."""
    return dimension * ball_volume(dimension) * radius ** (dimension - 1)


def resistance(radius: Any, screening: Any, dimension: int) -> Floats:
    """ρ: the fall in potential that a unit of flux into a ball takes, where L is one."""
    reach = radius / screening
    if dimension == 3:
        return np.asarray(1 / (4 * np.pi * radius * (1 + reach)))
    return np.asarray(k0e(reach) / (2 * np.pi * reach * k1e(reach)))


class Screening(NamedTuple):
    """Each point's ξ, and the R/ξ that its own `cloud` of solute alone would give."""

    length: Floats
    cloud: Floats


def screening_of(
    model: Model, points: Points, radius: Floats, duration: Floats | float
) -> Screening:
    """During a time.

    The cloud is that of a self-similar growth at a point's speed, and within √(πDt) at its age.
    """
    domain = model.problem.domain
    crowd = 1 / max(domain.size) ** 2
    for _ in range(6):
        crowd = (1 / resistance(radius, crowd**-0.5, domain.dimension)).sum() / domain.volume
    peclet = points["peclet"].clip(0, _FASTEST)
    if domain.dimension == 3:
        lag = np.sqrt(np.pi * peclet / 2) * erfcx(np.sqrt(peclet / 2))
        own = (1 / (1 - lag) - peclet - 1) ** 2
    else:
        half, reaches = peclet / 2 + 1e-30, np.geomspace(1e-15, 2, 400)
        saturation = half * np.exp(half) * exp1(half)
        wanted = saturation / (4 * np.pi * half * (1 - saturation))
        own = np.exp(2 * np.interp(-wanted, -resistance(reaches, 1.0, 2), np.log(reaches)))
    young = points["slowness"] / (np.pi * (points["age"] + duration / 2) + 1e-100)
    own = np.maximum(own, (young * radius**2).clip(0, 4))
    return Screening((crowd + own / radius**2) ** -0.5, np.sqrt(own))


def foreseen(model: Model, points: Points, duration: Floats | float) -> Floats:
    """The radii after a time in the present surroundings; zero for those that will be gone."""
    dimension, least = model.problem.domain.dimension, atomic_radius(model.problem.molar_volume)
    radius = np.maximum(radii(points), least)
    reach = resistance(radius, screening_of(model, points, radius, duration).length, dimension)
    friction = points["friction"] * area_of(radius, dimension) * reach / radius
    drag = model.wells.drag[points["phase"], points["host"]]
    law = np.column_stack([points["drive"], (dimension - 1) * points["energy"], friction, drag])
    _integrate(radius, law, np.zeros(len(radius)) + duration, least, max(model.problem.domain.size))
    return radius


@kernel
def _integrate(radius: Floats, law: Floats, duration: Floats, least: float, most: float) -> None:
    for n in range(len(radius)):
        drive, tension, friction, drag = law[n, 0], law[n, 1], law[n, 2], law[n, 3]
        r, left = radius[n], duration[n]
        while left > 0 and least < r < most:
            speed = (drive - tension / r) / (friction * r + drag)
            # Near the critical radius the speed is small, and changes quickly all the same.
            rate = abs(speed) / (_STRIDE * r) + tension / (r * r * (friction * r + drag))
            stage = min(left, 1 / rate) if speed else left
            middle = r + speed * stage / 2
            r += stage * (drive - tension / middle) / (friction * middle + drag)
            left -= stage
            if r == radius[n]:
                break
        radius[n] = r if r > least else 0.0
