"""The widths that anisotropy allows: for a plate's thickness, and for a dendrite's tip.

A tip at the supersaturation S follows Ivantsov's parabola, whose radius ρ capillarity selects:

    S = √(πP) exp(P) erfc √P  or, in space,  P exp(P) E₁(P);    ρ = d₀/(σ* P),    V = 2PD/ρ

σ* grows about as the anisotropy ε does, until corners appear. It doubles where the solid does not
conduct.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from pfpipe.pipelines.resolution.blocks import touching_coats
from pfpipe.pipelines.resolution.fronts import MOST_SATURATED, contact_sides
from pfpipe.pipelines.resolution.limit import Limit, length_text, of_pair
from pfpipe.precompute.table import Tables
from pfpipe.solver.anisotropy import wulff
from pfpipe.solver.deferred import brentq, erfcx, exp1
from pfpipe.solver.initial.regions import Ball, Particles
from pfpipe.solver.nucleation import sites
from pfpipe.solver.nucleation.forecast import Forecast
from pfpipe.solver.problem import Anisotropy, Problem

_HALF_THICKNESS = 1.8, 0.5  # widths, for an aspect ratio within 3%, and to be there at all
_SELECTION, _CORNERS = 2.6, 1 / 15  # σ* over ε, with equal conduction on both sides; the most ε
_PER_TIP, _PECLET = (4.0, 0.5), 0.2  # widths to ρ, for V within 5% and at all; the most V l/D
_BRANCHING = 3.0  # ρ: a front that goes less far has no tips
_MOMENTS = 12


def plate_limits(problem: Problem) -> Iterator[Limit]:
    """For the equilibrium shape of each kind of particle that the coats paint."""
    dimension = problem.domain.dimension
    for one, other in touching_coats(problem) if problem.interface.anisotropy else ():
        law = problem.interface.anisotropy.get(frozenset((one.phase, other.phase)))
        if law and isinstance(other.region, Ball | Particles):
            half = other.region.radius * wulff.least(law, dimension) / wulff.mean(law, dimension)
            cause = f"the thickness that a particle of {other.phase} takes, {length_text(2 * half)}"
            yield Limit(half / _HALF_THICKNESS[0], cause, half / _HALF_THICKNESS[1])


def tip_limits(problem: Problem, tables: Tables, end: float) -> Iterator[Limit]:
    """For each anisotropic pair that touches, until its tips would have crossed the domain."""
    interface, dimension = problem.interface, problem.domain.dimension
    moments = np.linspace(0, end, _MOMENTS + 1)[1:] if np.ndim(problem.temperature) else [end]
    for names, states in contact_sides(problem, tables, moments) if interface.anisotropy else ():
        if not (law := interface.anisotropy.get(frozenset(names))):
            continue
        strength = _strength(law, dimension)
        energy, travel = of_pair(interface.energy, interface.pair_energy, *names), 0.0
        for time, sides in zip(moments, states, strict=True):
            side = max(sides, key=lambda own: own.rate * own.length, default=None)
            if not (side and side.rate > 0 and side.force > 0 and strength > 1e-6):
                continue
            state = math.sqrt(math.pi) * side.rate * erfcx(side.rate), side.force
            radius, peclet = _tip(*state, energy, strength * 2 * side.conducted, dimension)
            speed = 2 * peclet * side.length**2 / time / radius
            travel += speed * moments[0]
            if min(travel, max(problem.domain.size)) > _BRANCHING * radius:
                yield _limit(radius, peclet)
            if travel > max(problem.domain.size):
                break


def nucleus_tip_limits(problem: Problem, expected: Mapping[int, Forecast]) -> Iterator[Limit]:
    """For each rule that starts anisotropic grains in a melt, if they should grow to have arms."""
    interface, dimension = problem.interface, problem.domain.dimension
    for index, own in expected.items():
        rule = problem.nucleation[index]
        melt = sites.melt_of(problem, rule)
        law = interface.anisotropy.get(frozenset((melt or "", rule.phase)))
        if not (melt and law and own.drive > 0 and own.saturation > 0 and own.particles > 0.1):
            continue
        energy = of_pair(interface.energy, interface.pair_energy, melt, rule.phase)
        if (strength := 2 * _strength(law, dimension)) > 1e-6:
            saturation = min(own.saturation, MOST_SATURATED)
            radius, peclet = _tip(saturation, own.drive, energy, strength, dimension)
            if own.radius > _BRANCHING * radius:
                yield _limit(radius, peclet)._replace(utmost=math.inf)  # a forecast is too rough


def _strength(law: Anisotropy, dimension: int) -> float:
    values = wulff.law(law, wulff.directions(dimension))
    return min(float(np.ptp(values) / (values.max() + values.min())), _CORNERS)


def _limit(radius: float, peclet: float) -> Limit:
    cause = f"the tip of a dendrite, of about {length_text(radius)} in radius"
    return Limit(radius / max(_PER_TIP[0], 2 * peclet / _PECLET), cause, radius / _PER_TIP[1])


def _tip(
    wanted: float, force: float, energy: float, strength: float, dimension: int
) -> tuple[float, float]:
    """ρ and P, at the `wanted` supersaturation and its driving force, J/m³."""

    def saturation(peclet: float) -> float:
        if dimension == 2:
            return float(math.sqrt(math.pi * peclet) * erfcx(math.sqrt(peclet)))
        return float(peclet * math.exp(peclet) * exp1(peclet))

    peclet = math.exp(brentq(lambda log: saturation(math.exp(log)) - wanted, -80, 4))
    capillary = energy * wanted / force
    return capillary / (_SELECTION * strength * peclet), peclet
