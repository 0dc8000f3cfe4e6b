"""What a rule will make of a uniform alloy, roughly, before there is a mesh.

    dN/dt = J(Δg),    dR/dt = (Δg − 2σ/R)/(R ζ + 1/M),    f = N V(R),    Δg = Δg(f)

All particles have the mean size, as in Langer and Schwartz's model, and ripen by Lifshitz, Slyozov
and Wagner's law once the matrix is spent. That is good to a factor of a few, which is enough to
choose cells and to refuse a run that cannot be held.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.precompute.table.solving import newton_step
from pfpipe.solver.arrays import Floats
from pfpipe.solver.deferred import interp1d
from pfpipe.solver.initial.geometry import ball_volume
from pfpipe.solver.initial.regions import Image, Voronoi
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.nucleation import classical, eshelby, sites
from pfpipe.solver.problem import Nucleation, Problem
from pfpipe.solver.state import temperature_at
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT, Chemistry

_STAGES = 12  # from the alloy to its equilibrium
_SPENT = 1.3  # times the capillary pressure: the driving force below which particles ripen


class Forecast(NamedTuple):
    """The extremes over a run: Δg (J/m³), G*/kT, the particles in the domain, their radius (m)
    and their share of the volume. `elastic` is a particle's own energy, J/m³. `saturation` is
    the share of the host that could still transform when Δg is greatest."""

    drive: float
    barrier: float
    particles: float
    radius: float
    fraction: float
    elastic: float
    saturation: float


def forecast(
    problem: Problem,
    chemistry: Chemistry,
    rule: Nucleation,
    host: str,
    potentials: dict[float, Floats],
    end: float,
) -> Forecast:
    """For a host whose alloy has these `potentials` (m,) at some temperatures, rising."""
    pair = sites.phase_index(problem, host), sites.phase_index(problem, rule.phase)
    paths = np.array([_path(problem, chemistry, rule, pair, *at) for at in potentials.items()])
    path_at = interp1d([*potentials, 2 * max(potentials)], [*paths, paths[-1]], axis=0)
    domain, energy = problem.domain, sites.nucleus_energy(problem, rule, host)
    d, unit, interface = domain.dimension, ball_volume(domain.dimension), problem.interface
    drag = 1 / interface.pair_mobility.get(
        frozenset((host, rule.phase)), interface.mobility or np.inf
    )
    supply = sites.site_density(problem, rule) * _site_measure(problem, rule)
    number = fraction = incubation = spent = before = saturation = 0.0
    most = np.array([-np.inf, -np.inf, 0, 0, 0, 0])
    for time in _times(problem, end):
        kelvin, step, before = temperature_at(problem, time), time - before, time
        shares, drives, *rest = path_at(np.clip(kelvin, min(potentials), max(potentials)))
        drive, log_friction, per_kelvin, elastic = (
            np.interp(fraction, shares, v) for v in (drives, *rest)
        )
        friction, born, size = np.exp(log_friction), 0.0, 0.0
        height = float(classical.barrier(np.array(drive), energy, kelvin))
        if rule.undercooling and drive > 0:
            started = sites.started_share(rule, np.array(drive / per_kelvin))
            born, size = supply * max(float(started) - spent, 0.0), 2.5 * energy / drive
        elif height < sites.HOPELESS:
            law = energy, np.array(friction), drag, kelvin, problem.molar_volume
            nucleus = classical.critical_nucleus(np.array(drive), *law)
            incubation += step * float(nucleus.pace)
            size = float(classical.safe_radius(nucleus.radius, energy, kelvin))
            exposure = step * float(nucleus.rate) * np.exp(-1 / max(incubation, 1e-3))
            born = supply * (1 - spent) * -np.expm1(-exposure)
        born = min(born, 0.1 * shares[-1] / (unit * size**d)) if born else 0.0
        if number:
            radius = (fraction / (number * unit)) ** (1 / d)
            pressure, resistance = (d - 1) * energy / radius, friction + drag / radius
            grown = max(radius**2 + 2 * (drive - pressure) * step / resistance, 0.0) ** (d / 2)
            limit = float(np.interp(-pressure, -drives, shares)) if drives[0] > 0 else 0.0
            fraction = float(np.median([number * unit * grown, fraction, limit]))
            if drive < _SPENT * pressure:
                number /= (1 + 4 / 9 * pressure * step / (resistance * radius**2)) ** (d / 3)
        number = number * (fraction > 0) + born
        fraction, spent = fraction + born * unit * size**d, spent + born / supply
        radius = (fraction / (max(number, 1 / domain.volume) * unit)) ** (1 / d)
        if drive > most[0] and fraction < 1:
            saturation = float(np.clip((shares[-1] - fraction) / (1 - fraction), 0, 1))
        most = np.fmax(most, [drive, -height, number * domain.volume, radius, fraction, elastic])
    return Forecast._make([*(most * [1, -1, 1, 1, 1, 1]).tolist(), saturation])


def _path(
    problem: Problem,
    chemistry: Chemistry,
    rule: Nucleation,
    pair: tuple[int, int],
    kelvin: float,
    mu: Floats,
) -> Floats:
    """f, Δg, ln ζ, Δg for each kelvin of undercooling, and e (5, stages), as the phase forms."""
    phase, volume, rows = np.array(pair, np.int32), problem.molar_volume, list[list[float]]()
    alloy, floor = chemistry.at(pair[0], mu, kelvin).x[0], 1e-14 / (GAS_CONSTANT * kelvin)
    for left in range(_STAGES - 1, -1, -1):
        omega, x, chi = chemistry.evaluate(phase, np.array([mu, mu]), kelvin)
        jump, elastic = x[1] - x[0], _own_energy(problem, rule, pair, x)
        share = float(np.clip((alloy - x[0]) @ jump / (jump @ jump + 1e-30), 0, 1))
        onsager = chemistry.onsager(phase[:1], mu[None], kelvin, chi[:1])
        friction = classical.diffusive_friction(jump[None], onsager, volume)[0]
        drive = (omega[0] - omega[1]) / volume - elastic
        slope = sites.entropies(chemistry, pair, mu[None], kelvin)[0] if rule.undercooling else 0
        rows.append([share, drive, np.log(friction), slope / volume, elastic])
        if not (drive > 0 and share < 1 and left):
            break
        way = newton_step((1 - share) * chi[0] + share * chi[1], jump, floor)
        change = way * drive * volume / left / (way @ jump + 1e-300)
        mu = mu - change / max(np.abs(change).max() / (2 * GAS_CONSTANT * kelvin), 1)
    path = np.transpose(rows + rows[-1:] * (_STAGES - len(rows)))
    path[0], path[1] = np.maximum.accumulate(path[0]), np.minimum.accumulate(path[1])
    return path


def _own_energy(problem: Problem, rule: Nucleation, pair: tuple[int, int], x: Floats) -> float:
    """The least elastic energy among the variants, under the load that the case names."""
    outer, inner = (problem.phases[n].elasticity for n in pair)
    if problem.mechanics is None or outer is None or inner is None:
        return 0.0
    host = eshelby.hooke(outer, np.eye(3), x[0])
    load = problem.mechanics.mean_stress
    stress = np.zeros(6) if load is None else tensors.vector(load)
    particle = eshelby.hooke(inner, sites.variants(problem, rule), x[1])
    hill = eshelby.hill_tensor(host[0], problem.domain.dimension)
    return float(eshelby.inclusion(host, particle, hill, stress).energy.min())


def _site_measure(problem: Problem, rule: Nucleation) -> float:
    """About how much boundary or junction a unit of the starting structure has."""
    regions, domain = [coat.region for coat in problem.initial], problem.domain
    grains = sum(own.grains if isinstance(own, Voronoi) else 1 for own in regions) or 1
    grains += sum(len(own.painted) - 1 for own in regions if isinstance(own, Image))
    fineness = float((grains / domain.volume) ** (1 / domain.dimension))
    return 1.0 if rule.sites == "bulk" else 2 * fineness ** (2 if rule.sites == "junctions" else 1)


def _times(problem: Problem, end: float) -> Floats:
    """Closely spaced after the start and after each corner of a schedule, and all along it."""
    corners = (
        [at for at, _ in problem.temperature] if isinstance(problem.temperature, tuple) else []
    )
    starts = np.unique([0.0, *(at for at in corners if at < end)])
    few = 1 + len(starts) // 8
    shares = np.append(np.geomspace(1e-12, 1, 400 // few), np.linspace(0, 1, 300 // few))
    return np.unique(starts[:, None] + np.diff(starts, append=end)[:, None] * shares)[1:]
