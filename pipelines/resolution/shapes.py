"""The widths that anisotropy allows: for a plate's thickness, and for a dendrite's tip.

A tip at the supersaturation S follows Ivantsov's parabola, whose radius ρ capillarity selects:

    S = √(πP) exp(P) erfc √P  or, in space,  P exp(P) E₁(P);    ρ = d₀/(σ* P),    V = 2PD/ρ

σ* grows about as the anisotropy ε does, until corners appear. It doubles where the solid does not
conduct.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfcx, exp1

from pfpipe.pipelines.resolution.blocks import touching_coats
from pfpipe.pipelines.resolution.fronts import Side, contact_sides
from pfpipe.pipelines.resolution.limit import Limit, length_text, of_pair
from pfpipe.precompute.table import Tables
from pfpipe.solver.anisotropy import wulff
from pfpipe.solver.initial.regions import Ball, Particles
from pfpipe.solver.problem import Problem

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
        values = wulff.law(law, wulff.directions(dimension))
        strength = min(np.ptp(values) / (values.max() + values.min()), _CORNERS)
        energy, travel = of_pair(interface.energy, interface.pair_energy, *names), 0.0
        for time, sides in zip(moments, states, strict=True):
            side = max(sides, key=lambda own: own.rate * own.length, default=None)
            if not (side and side.rate > 0 and side.force > 0 and strength > 1e-6):
                continue
            radius, peclet = _tip(side, energy, strength * 2 * side.conducted, dimension)
            speed = 2 * peclet * side.length**2 / time / radius
            travel += speed * moments[0]
            if min(travel, max(problem.domain.size)) > _BRANCHING * radius:
                cause = f"the tip of a dendrite, of about {length_text(radius)} in radius"
                width = radius / max(_PER_TIP[0], 2 * peclet / _PECLET)
                yield Limit(width, cause, radius / _PER_TIP[1])
            if travel > max(problem.domain.size):
                break


def _tip(side: Side, energy: float, strength: float, dimension: int) -> tuple[float, float]:
    """ρ and P."""

    def saturation(peclet: float) -> float:
        if dimension == 2:
            return float(math.sqrt(math.pi * peclet) * erfcx(math.sqrt(peclet)))
        return float(peclet * math.exp(peclet) * exp1(peclet))

    wanted = math.sqrt(math.pi) * side.rate * erfcx(side.rate)
    peclet = math.exp(brentq(lambda log: saturation(math.exp(log)) - wanted, -80, 4))
    capillary = energy * wanted / side.force
    return capillary / (_SELECTION * strength * peclet), peclet
