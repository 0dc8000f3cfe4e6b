"""The widths that diffusion to the interfaces allows, judged from the coats that touch.

A flat front at the supersaturation S has moved 2λ√(Dt), where S = √π λ exp(λ²) erfc λ. Its
Péclet number is λ l/√(Dt), and its error grows with that and with l/√(Dt).
"""

import math
from collections.abc import Collection, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from pfpipe.pipelines.resolution.blocks import touching_coats
from pfpipe.pipelines.resolution.diffusion_mesh import diffusivity_at, potentials_of
from pfpipe.pipelines.resolution.limit import Limit, length_text, of_pair
from pfpipe.precompute.table import Tables, equilibria
from pfpipe.solver.arrays import Floats
from pfpipe.solver.deferred import brentq, erfcx
from pfpipe.solver.errors import SetupError
from pfpipe.solver.problem import Initial, Problem
from pfpipe.solver.state import temperature_at
from pfpipe.solver.thermodynamics.properties import Chemistry

_PER_LENGTH = 0.6  # widths to √(Dt), at a low supersaturation
_PECLET = 0.14  # a sudden start also costs a fast front a sixth of a width, which this keeps to 2%
MOST_SATURATED = 0.9  # beyond it, diffusion alone would hardly bound the speed
_PARTITIONED = 0.05  # the least ΔX/X of an element that has to diffuse
_MINOR = 0.1  # of the front's travel: a side that gives less needs no resolving
_STILL = 0.003  # widths: a front that goes less far in the whole run needs none either
_COLD = 0.05  # of the whole travel: until then a run that starts cold has shown nothing
_TEARING = 0.5  # of 6σ/l, the driving force that the paper's kinetics bear
_RESTING = 0.03  # λ, at a supersaturation of 0.05
_MOST_CONTACTS = 20


class Side(NamedTuple):
    """A coat beside a front: λ, which is negative if it grows, √(Dt) in m, and a force in J/m³.

    `conducted` is its phase's share of the two phases' L, and `lag` the fastest solute's D over the
    slowest one's.
    """

    name: str
    rate: float
    length: float
    force: float
    conducted: float
    lag: float


def front_limits(
    problem: Problem, tables: Tables, times: list[float], widest: float
) -> Iterator[Limit]:
    """For each pair of phases that touch. `widest` is what the structure allows."""
    interface = problem.interface
    # Under a schedule a later frame may ask for more.
    moments = np.geomspace(times[0], times[-1], 5 if np.ndim(problem.temperature) else 2)
    for names, states in contact_sides(problem, tables, moments):
        mobility = of_pair(interface.mobility or np.inf, interface.pair_mobility, *names)
        force = max((side.force for sides in states for side in sides), default=0.0)
        if interface.kinetics == "paper" and force > 0:
            strength = 6 * of_pair(interface.energy, interface.pair_energy, *names)
            cause = f'the driving force on {"/".join(names)}, as kinetics = "paper"'
            yield Limit(_TEARING * strength / force, cause, 2 * strength / force)
        travels = [sum(map(_travel, sides)) for sides in states]
        for time, sides, travel in zip(moments, states, travels, strict=True):
            if max(travels) > _STILL * widest and travel > _COLD * max(travels):
                yield from _limits(sides, time, mobility)


def only_ripens(problem: Problem, tables: Tables, end: float) -> bool:
    """Whether it is closed, isothermal, and starts so near equilibrium that capillarity leads."""
    if problem.reservoirs or problem.nucleation or np.ndim(problem.temperature):
        return False
    contacts = contact_sides(problem, tables, [end])
    return all(abs(side.rate) < _RESTING for _, (sides,) in contacts for side in sides)


def contact_sides(
    problem: Problem, tables: Tables, moments: Collection[float]
) -> Iterator[tuple[tuple[str, str], list[list[Side]]]]:
    """The phases of each two unlike coats that touch, and their sides at each of some times."""
    chemistry = Chemistry(tables, problem.phases)
    contacts = (pair for pair in touching_coats(problem) if pair[0].phase != pair[1].phase)
    for pair in islice(contacts, _MOST_CONTACTS):
        try:
            states = [_sides(problem, chemistry, pair, time) for time in moments]
        except SetupError:  # a fault that the solver will name
            continue
        yield (pair[0].phase, pair[1].phase), states


def _travel(side: Side) -> float:
    return 2 * abs(side.rate) * side.length


def _limits(sides: list[Side], time: float, mobility: float) -> Iterator[Limit]:
    travel = sum(map(_travel, sides))
    for side in sides:
        if not side.force > 0 or _travel(side) <= _MINOR * travel:
            continue
        # The part of the resistance that is diffusion's, and not the interface's own.
        control = 1 / (1 + travel / (2 * time) / (mobility * side.force))
        inverse = math.hypot(1 / _PER_LENGTH, control * max(side.rate, 0) / _PECLET)
        yield Limit(
            side.length / inverse / math.sqrt(control * _travel(side) / travel),
            f"the diffusion length of {side.name} at t = {time:.3g} s, {length_text(side.length)}",
        )


def _sides(
    problem: Problem, chemistry: Chemistry, pair: tuple[Initial, Initial], time: float
) -> list[Side]:
    """Those of the two coats that are out of equilibrium with the other's phase at a time."""
    names = [phase.name for phase in problem.phases]
    phases = names.index(pair[0].phase), names.index(pair[1].phase)
    kelvin = temperature_at(problem, time)
    kelvins = [temperature_at(problem, time * (n + 0.5) / 4) for n in range(4)]
    starts = _compositions(problem, chemistry, pair, phases)
    sides = []
    for x, (own, other) in zip(starts, (phases, phases[::-1]), strict=True):
        if x is None or chemistry.immobile[own]:
            continue
        mu = potentials_of(chemistry, own, x, kelvin)
        line = _tie_line(chemistry, (own, other), x, mu, kelvin)
        here, there = (chemistry.at(n, mu if line is None else line, kelvin) for n in (own, other))
        near, jump = here.x[0], there.x[0] - here.x[0]
        # D may change much across the boundary layer, and weighs most next to the front.
        within = [near + share * (x - near) for share in (0.1, 0.6)]
        matrices = [diffusivity_at(chemistry, own, at, t) for at in within for t in set(kelvins)]
        partitioned = np.abs(jump) > _PARTITIONED * np.abs(near)
        own_speeds = np.mean(matrices, 0).diagonal()
        speeds = own_speeds * (partitioned if partitioned.any() else 1)
        if not speeds.max() > 0:
            continue
        element = int(speeds.argmax())
        # With no tie-line in the tables, the coat is further from one than their range.
        saturation = 1.0 if line is None else float(equilibria.lever(near, near + jump, x))
        gap = np.subtract(*(chemistry.at(n, mu, kelvin).omega[0] for n in (own, other)))
        both = np.array([own, other], np.int32), np.array([mu if line is None else line] * 2)
        onsager = chemistry.onsager(*both, kelvin, np.vstack([here.chi, there.chi]))
        conduction = onsager[:, element, element]
        sides.append(
            Side(
                f"{chemistry.components[element]} in {names[own]}",
                _rate(saturation),
                math.sqrt(speeds[element] * time),
                abs(gap) / problem.molar_volume,
                float(np.nan_to_num(conduction[0] / conduction.sum(), nan=1.0)),
                float(own_speeds.max() / max(own_speeds.min(), 1e-100)),
            )
        )
    return sides


def _compositions(
    problem: Problem, chemistry: Chemistry, pair: tuple[Initial, Initial], phases: tuple[int, int]
) -> list[Floats | None]:
    """What two coats start at. One in equilibrium counts only if a schedule takes it out of it."""
    given = [
        problem.composition
        if coat is problem.initial[0] and coat.composition is None
        else coat.composition
        for coat in pair
    ]
    if all(x is None for x in given) and np.ndim(problem.temperature):
        kelvin = temperature_at(problem, 0.0)
        lines = chemistry.table.crossings(phases, kelvin)
        if len(lines) and lines.shape[1] == 1:
            return [chemistry.at(phase, lines[0], kelvin).x[0] for phase in phases]
    return given


def _tie_line(
    chemistry: Chemistry, phases: tuple[int, int], x: Floats, mu: Floats, kelvin: float
) -> Floats | None:
    """The potentials of the nearest one whose extension passes through x."""
    found = equilibria.through(chemistry.table, phases, x, mu[None], kelvin)
    return found[0] if len(found) else None


def _rate(saturation: float) -> float:
    """λ of a flat front."""
    saturation = min(max(saturation, -1e3), MOST_SATURATED)
    return float(brentq(lambda rate: math.sqrt(math.pi) * rate * erfcx(rate) - saturation, -4, 4))
