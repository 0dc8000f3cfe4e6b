"""The widths that a front allows, which the isotherms draw along at V = |dT/dt|/G.

    l_D = D/V,    λ = 2π √(d₀ l_D/(1 − l_D/l_T)),    d₀ = σ V_m/(ΔX·χ⁻¹ΔX)

λ is Mullins and Sekerka's shortest wave that grows, and about the radius of a dendrite's tip. l_T
is the freezing range over G, and a front with l_D above it stays flat. All is taken at the melt's
own composition, near which the tips grow.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.temperatures import uniform_problem
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.resolution.blocks import touching_coats
from pfpipe.pipelines.resolution.diffusion_mesh import diffusivity_at, potentials_of
from pfpipe.pipelines.resolution.limit import Limit, length_text, of_pair
from pfpipe.precompute.table import Tables
from pfpipe.precompute.table.solving import solve
from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import SetupError
from pfpipe.solver.nucleation.sites import entropies, phase_index
from pfpipe.solver.problem import Initial, Problem, liquids
from pfpipe.solver.temperature import gradient_span, temperature_at
from pfpipe.solver.thermodynamics.properties import Chemistry

_PECLET, _TRAPPING = 0.2, 0.06  # the most V l/D, and that times the solid's χ over the melt's
_PER_WAVE = 3.0, 0.5  # widths to λ, to be accurate and to be of any use
_SWEPT = 0.1  # of a ramp: a domain that spans less is as good as uniform during it
_MOST_CONTACTS = 20


def at_fronts(case: Case) -> Problem:
    """As `uniform_problem`, but a front that goes with the isotherms stays as warm as it starts."""
    problem, speeds = uniform_problem(case), _speeds(case)
    if speeds and all(map(math.isfinite, speeds)):
        return replace(problem, temperature=temperature_at(problem, 0.0))
    return problem


def directional_limits(case: Case, tables: Tables) -> Iterator[Limit]:
    """For each pair of phases that touch. There are none without a gradient and a schedule."""
    if not (speed := max(filter(math.isfinite, _speeds(case)), default=0.0)):
        return
    problem, gradient = uniform_problem(case), math.hypot(*case.system.temperature_gradient or ())
    chemistry = Chemistry(tables, problem.phases)
    contacts = (pair for pair in touching_coats(problem) if pair[0].phase != pair[1].phase)
    for pair in islice(contacts, _MOST_CONTACTS):
        with suppress(SetupError):  # a fault that the solver will name
            yield from _limits(problem, chemistry, pair, speed, gradient)


def _speeds(case: Case) -> list[float]:
    """The isotherms' in each ramp, m/s; infinite if they cross the domain too soon to lead."""
    problem, speeds = build_problem(case), []
    if not (problem.has_gradient and isinstance(problem.temperature, tuple)):
        return []
    times = [*(at for at, _ in problem.temperature if at < case.time.end), case.time.end]
    for start, stop in pairwise(times):
        if change := abs(temperature_at(problem, stop) - temperature_at(problem, start)):
            leads = problem.moves_up_gradient or np.ptp(gradient_span(problem)) > _SWEPT * change
            speed = change / (stop - start) / math.hypot(*problem.temperature_gradient)
            speeds.append(speed if leads else math.inf)
    return speeds


def _melt(
    problem: Problem, chemistry: Chemistry, pair: tuple[Initial, Initial]
) -> tuple[float, int, int, Floats] | None:
    """The faster of the coats that give an X: its D, its phase, the other's, and that X."""
    kelvin, found = temperature_at(problem, 0.0), []
    for coat, other in pair, pair[::-1]:
        x, own = coat.composition, phase_index(problem, coat.phase)
        x = problem.composition if x is None and coat is problem.initial[0] else x
        if x is not None and not chemistry.immobile[own]:
            fastest = float(diffusivity_at(chemistry, own, x, kelvin).diagonal().max())
            found += [(fastest, own, phase_index(problem, other.phase), x)] * (fastest > 0)
    return max(found, key=lambda one: one[0], default=None)


def _limits(
    problem: Problem,
    chemistry: Chemistry,
    pair: tuple[Initial, Initial],
    speed: float,
    gradient: float,
) -> Iterator[Limit]:
    if (found := _melt(problem, chemistry, pair)) is None:
        return
    (diffusivity, own, other, x), kelvin = found, temperature_at(problem, 0.0)
    mu = potentials_of(chemistry, own, x, kelvin)
    melt, solid = (chemistry.at(phase, mu, kelvin) for phase in (own, other))
    jump = (melt.x - solid.x)[0]
    push = solve(melt.chi[0], jump)
    if not (work := float(jump @ push)) > 0:
        return
    partition, length = float(push @ solid.chi[0] @ push) / work, diffusivity / speed
    # In a plane or in space a melt's own flux cancels the trapping.
    trapped = partition * (problem.domain.dimension == 1 or not liquids(problem)[own])
    yield Limit(
        length * min(_PECLET, _TRAPPING / (trapped + 1e-9)),
        f"the diffusion length D/V in {problem.phases[own].name}, {length_text(length)}",
    )
    entropy = float(entropies(chemistry, (own, other), mu[None], kelvin)[0])
    damping = length * gradient * entropy * partition / work
    if problem.domain.dimension > 1 and damping < 1:
        interface = problem.interface
        energy = of_pair(interface.energy, interface.pair_energy, pair[0].phase, pair[1].phase)
        wave = math.tau * math.sqrt(energy * problem.molar_volume / work * length / (1 - damping))
        cause = f"the shortest wave that grows on the front, {length_text(wave)}"
        yield Limit(wave / _PER_WAVE[0], cause, wave / _PER_WAVE[1])
