"""Where a phase can nucleate, and how readily, at the cells' own potentials and stress.

    Δg = (Ω^host − Ω^new)(μ)/V_m − e

A cell has 8 h_a h_b/l of boundary between two grains for each unit of its volume, and
64√3 h_a h_b h_c/l² of junction between three. In a plane the sites keep the spacing that they have
in space.
"""

from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from pfpipe.precompute.table.protocol import Temperature, of_rows
from pfpipe.precompute.table.solving import newton_step
from pfpipe.solver.anisotropy import wulff
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.deferred import ndtr
from pfpipe.solver.nucleation import classical, draws
from pfpipe.solver.nucleation.constants import Avogadro
from pfpipe.solver.nucleation.eshelby import inclusions
from pfpipe.solver.nucleation.footprints import cell_edge, cover
from pfpipe.solver.nucleation.points import radii
from pfpipe.solver.physics import interpolation
from pfpipe.solver.problem import Nucleation, Problem, liquids
from pfpipe.solver.state import Model, State
from pfpipe.solver.thermodynamics.properties import Chemistry, thermal_column

HOPELESS = 150.0  # in kT: no volume or time makes up for such a barrier
_SLIGHT = 1e-3  # of the sites that a cell could have
_TAKEN = 0.02  # the new phase's own h, from which a cell has none
_SAMPLES = 12  # rotations that stand for random ones
_HALO = 0.6, 10.0, 1.7  # its reach at most, in spacings and in mean radii, and at least, in cells
_KELVIN = 1.0  # over which the driving force's slope is taken


class Channel(NamedTuple):
    """One way to nucleate in some cells: from one host phase, as one variant.

    `density` is the sites' in the run's own dimensions. `rate` is one site's steady rate and `pace`
    its 1/τ. For inoculants `rate` is instead the share of them that this undercooling starts.
    """

    cells: Ints
    host: int
    grain: Ints
    rotation: Floats
    energy: float
    density: Floats
    drive: Floats
    elastic: Floats
    rate: Floats
    pace: Floats


def phase_index(problem: Problem, name: str) -> int:
    """A phase's place among the problem's."""
    return [phase.name for phase in problem.phases].index(name)


def pair_energy(problem: Problem, one: str, other: str) -> float:
    """σ between two phases, J/m². If it is anisotropic, a round particle stands for its shape."""
    interface, pair = problem.interface, frozenset((one, other))
    law = interface.anisotropy.get(pair)
    factor = wulff.mean(law, problem.domain.dimension) if law else 1.0
    return factor * interface.pair_energy.get(pair, interface.energy)


def hosts(problem: Problem, rule: Nucleation) -> list[str]:
    """The phases that a rule's nuclei may grow from."""
    if isinstance(rule.sites, tuple):
        return list(dict.fromkeys(rule.sites))
    if rule.undercooling and problem.initial:
        return [problem.initial[0].phase]
    return [phase.name for phase in problem.phases if phase.name != rule.phase]


def melt_of(problem: Problem, rule: Nucleation) -> str | None:
    """The liquid in whose bulk a rule acts."""
    own = hosts(problem, rule) if rule.sites == "bulk" else ()
    molten = compress(problem.phases, liquids(problem))
    return next((phase.name for phase in molten if phase.name in own), None)


def nucleus_energy(problem: Problem, rule: Nucleation, host: str) -> float:
    """The σ of the sphere that has the nucleus's volume and barrier, J/m²."""
    if isinstance(rule.sites, tuple):
        caps = (pair_energy(problem, rule.phase, side) for side in rule.sites)
        return classical.lens_energy(next(caps), next(caps), pair_energy(problem, *rule.sites))
    own = pair_energy(problem, rule.phase, host)
    if rule.sites == "junctions":
        return classical.junction_energy(own, pair_energy(problem, host, host))
    return own


def site_density(problem: Problem, rule: Nucleation) -> float:
    """For each unit of the bulk, of a boundary or of a junction, in the run's own dimensions."""
    order = 2 if isinstance(rule.sites, tuple) else 1 if rule.sites == "junctions" else 3
    in_space = rule.site_density or (Avogadro / problem.molar_volume) ** (order / 3)
    return float(in_space ** ((order + problem.domain.dimension - 3) / order))


def variants(problem: Problem, rule: Nucleation) -> Floats:
    """The rotations (n, 3, 3) from the host's axes, each with an equal share of the sites."""
    if not isinstance(rule.rotations, str):
        return np.array(rule.rotations or [np.eye(3)])
    numbers = draws.uniform(np.arange(_SAMPLES if problem.mechanics else 1)[:, None], range(3))
    return draws.rotations(numbers, problem.domain.dimension)


def channels(model: Model, rule: Nucleation, state: State, stress: Floats) -> Iterator[Channel]:
    """All of a rule's in this rank's own cells."""
    problem, chemistry, layout = model.problem, model.chemistry, state.layout
    new = phase_index(problem, rule.phase)
    phi, phase = state.phi[:, 0].copy(), model.constants.grain_phase[layout.grain]
    measures, ceiling = _site_measures(model, rule, state), _ceilings(model, state, new)
    for name in hosts(problem, rule):
        host, rotations = phase_index(problem, name), variants(problem, rule)
        cells = np.flatnonzero(model.part.owned & (measures[:, host] > 0)).astype(np.int32)
        if not len(cells):
            continue
        grain = layout.grain[interpolation.dominant(layout, phi * (phase == host))[cells]]
        mu, energy = state.mu[0][cells], nucleus_energy(problem, rule, name)
        kelvin = model.temperature_in(cells, state.time)
        outside, inside = chemistry.at(host, mu, kelvin), chemistry.at(new, mu, kelvin)
        chemical = np.nan_to_num(outside.omega - inside.omega, nan=-np.inf) / problem.molar_volume
        chemical = np.minimum(chemical, ceiling[cells])
        density = measures[cells, host] * site_density(problem, rule) / len(rotations)
        for rotation in rotations:
            where = grain, (outside.x, inside.x), stress[cells]
            elastic = inclusions(model, new, rotation, *where).energy
            drive, (rate, pace) = chemical - elastic, np.zeros((2, len(cells)))
            if rule.undercooling:
                if (own := drive > 0).any():
                    slope = entropies(chemistry, (host, new), mu[own], of_rows(kelvin, own))
                    rate[own] = started_share(rule, drive[own] / (slope / problem.molar_volume))
            elif (own := classical.barrier(drive, energy, kelvin) < HOPELESS).any():
                phases, there = np.full(own.sum(), host, np.int32), of_rows(kelvin, own)
                onsager = chemistry.onsager(phases, mu[own], there, outside.chi[own])
                jump, volume = (inside.x - outside.x)[own], problem.molar_volume
                friction = classical.diffusive_friction(jump, onsager, volume)
                law = energy, friction, model.wells.drag[new, host], there, volume
                rate[own], pace[own] = classical.critical_nucleus(drive[own], *law)[2:]
            yield Channel(cells, host, grain, rotation, energy, density, drive, elastic, rate, pace)


def started_share(rule: Nucleation, undercooling: Floats) -> Floats:
    """That of a rule's inoculants, at undercoolings in K."""
    assert rule.undercooling is not None
    mean, spread = rule.undercooling
    return np.asarray(ndtr((undercooling - mean) / (spread + 1e-100)))


def entropies(
    chemistry: Chemistry, pair: tuple[int, int], mu: Floats, kelvin: Temperature
) -> Floats:
    """The driving force for each kelvin of undercooling at the melt's composition, J/(mol K)."""
    low, high = chemistry.table.temperatures[[0, -1]]
    other = np.clip(kelvin + np.where(kelvin + _KELVIN <= high, _KELVIN, -_KELVIN), low, high)
    (melt, solid), (melt_then, solid_then) = (
        [chemistry.at(phase, mu, at) for phase in pair] for at in (kelvin, other)
    )
    moved = newton_step(melt_then.chi, melt.x - melt_then.x, 1e-14 / thermal_column(kelvin))
    change = (melt_then.omega - solid_then.omega) - (melt.omega - solid.omega)
    change += np.einsum("ni,ni->n", solid_then.x - melt_then.x, moved)
    return np.asarray(np.abs(change / (other - kelvin)) + 1e-30)


def _ceilings(model: Model, state: State, phase: int) -> Floats:
    """For each cell, the least chemical driving force afar of the dissolving points near it.

    Such a point enriches its surroundings only until it has gone. A nucleus that counted on that
    would dissolve in its turn, and start the next.
    """
    domain, ceiling = model.problem.domain, np.full(model.part.count, np.inf)
    kin = state.points[state.points["phase"] == phase]
    small = kin["drive"] * radii(kin) < (domain.dimension - 1) * kin["energy"]
    if len(dissolving := kin[small]):
        spacing = (domain.volume / len(kin)) ** (1 / domain.dimension)
        reach = min(_HALO[0] * spacing, _HALO[1] * radii(kin).mean())
        reach = np.maximum(reach, radii(dissolving) + _HALO[2] * cell_edge(model.part))
        cells = cover(model.part, dissolving["position"], reach)
        np.minimum.at(
            ceiling, cells.cell, (dissolving["drive"] + dissolving["elastic"])[cells.ball]
        )
    return ceiling


def _site_measures(model: Model, rule: Nucleation, state: State) -> Floats:
    """The bulk, boundary or junction in a unit of each cell, shared among the hosts (cells, p)."""
    problem, layout, width = model.problem, state.layout, model.wells.width
    phase, new = model.constants.grain_phase[layout.grain], phase_index(problem, rule.phase)
    h = interpolation.fractions(layout, state.phi[:, 0].copy())

    def powers(exponent: int) -> Floats:
        return interpolation.by_phase(layout, phase, h**exponent, model.phases)

    shares = powers(1)
    free = shares[:, [new]] < _TAKEN
    if isinstance(rule.sites, tuple):
        a, b = (phase_index(problem, name) for name in rule.sites)
        pairs = shares[:, a] * shares[:, b] if a != b else (shares[:, a] ** 2 - powers(2)[:, a]) / 2
        shares, unit = np.zeros_like(shares), 8 / width
        for side in a, b:
            shares[:, side] += pairs / 2
    elif rule.sites == "junctions":
        first, second, third = (powers(n).sum(1, keepdims=True) for n in (1, 2, 3))
        shares *= (first**3 - 3 * first * second + 2 * third) / 6
        unit = 64 * np.sqrt(3) / width**2
    else:
        unit = 1.0
    return np.asarray(unit * shares * (free & (shares > _SLIGHT / 27)))
