"""The state at time zero: the painted fields, their compositions, and the potentials that fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from pfpipe.precompute.table import Tables
from pfpipe.precompute.table.protocol import Temperature, of_rows
from pfpipe.solver.analysis import morphology
from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.errors import SetupError
from pfpipe.solver.initial.composition_check import check_painting
from pfpipe.solver.initial.compositions import (
    Coat,
    Measured,
    TieLines,
    as_typed,
    coat_potentials,
    measured_coats,
)
from pfpipe.solver.initial.from_frame import read_cells
from pfpipe.solver.initial.microstructure import FROM_FRAME, Microstructure, paint
from pfpipe.solver.initial.signed_distance import SignedDistances
from pfpipe.solver.mesh import narrow_band
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.mesh.finite_volume import Grid, side_cells
from pfpipe.solver.nucleation.checks import check_sites, reserved_grains
from pfpipe.solver.nucleation.frames import earlier_points, spread_points
from pfpipe.solver.parallel import quantiles
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.physics import interpolation
from pfpipe.solver.problem import Problem
from pfpipe.solver.state import RunConstants, State
from pfpipe.solver.temperature import TemperatureField, temperature_at
from pfpipe.solver.thermodynamics import line_compounds
from pfpipe.solver.thermodynamics.mass_balance import balance
from pfpipe.solver.thermodynamics.properties import Chemistry
from pfpipe.solver.thermodynamics.pure_elements import TraceSusceptibility, problem_traces
from pfpipe.solver.thermodynamics.solubility import first_meeting, least_solubility

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class InitialState:
    """`coats` holds the phase and the potentials of each coat that shows, by its case key.

    The first so many grains are `painted`, and the rest are kept for nucleation. In a gradient the
    coats and the constants are for one `temperature`, the mean of the interfaces'.
    """

    constants: RunConstants
    state: State
    coats: dict[str, Coat]
    contacts: Ints
    painted: int
    temperature: float


def initial_state(
    problem: Problem,
    tables: Tables,
    chemistry: Chemistry,
    part: Part,
    grid: Grid,
    frame: xr.Dataset | None,
    cutoff: float,
) -> InitialState:
    """Paint a part of the problem's starting structure. All but the state is of the whole."""
    structure = paint(problem, part, frame)
    phases = len(problem.phases)
    grain_phase = np.array(structure.grain_phase, np.int32)
    start, grain, phi = structure.fields(cutoff)
    layout, source = narrow_band.follow(start, grain, phi, grid.neighbour, cutoff, part)
    phi, phase = narrow_band.carry(phi, source), grain_phase[layout.grain]
    narrow_band.fill_bulk(layout, phi)

    cell_phase = grain_phase[structure.grain]
    field, origin = TemperatureField(problem, part), temperature_at(problem, 0.0)
    surface = np.flatnonzero((cell_phase[grid.neighbour] != cell_phase[:, None]).any(1))
    temperature, kelvin = field.mean(origin, surface, part.ranks), field.in_cells(origin)
    earlier_x = None if frame is None else _from_frame(frame, "mole_fraction", chemistry, part)
    points = earlier_points(problem, frame)
    if earlier_x is not None and len(points):
        earlier_x -= spread_points(part, points, phases)[1]
        part.refresh(earlier_x)
    traces = problem_traces(problem, chemistry, part, earlier_x)
    measured = measured_coats(problem, traces, structure.keys, temperature)
    coats, seeds = _coats(problem, tables, traces, structure, grid.neighbour, temperature, kelvin)
    coats = line_compounds.settle_potentials(chemistry, coats, temperature)
    own_mu = np.zeros((len(phi), len(chemistry.components) - 1))
    if frame is not None:
        own_mu = _from_frame(frame, "diffusion_potential", chemistry, part)[layout.cell]
        _match_fields(frame, [own.name for own in problem.phases], structure, layout, phase, phi)
    trace, centre = traces.susceptibility(temperature), np.zeros((phases, own_mu.shape[1]))
    if coats:
        centre = line_compounds.centres(chemistry, coats, temperature)
    else:
        centre[:] = _median(part, own_mu[layout.start[:-1]], part.owned)
    chemistry.add_susceptibility(np.tile(trace, (phases, 1, 1)), centre)
    coats, coat_x = as_typed(problem, chemistry, coats, temperature)
    painted: dict[int, Floats | TieLines | Measured] = {**coat_x, **seeds, **measured}
    by_entry = of_rows(kelvin, layout.cell)
    own_x = _spread_coats(structure, layout, phase, coats, painted, own_mu, chemistry, by_entry)
    h = interpolation.fractions(layout, phi)
    x = interpolation.mixture(layout, h, own_x)
    if earlier_x is not None:
        x[structure.untouched] = earlier_x[structure.untouched]
    guess, anchored = interpolation.mixture(layout, h, own_mu), frame is not None
    isothermal = mu = balance(chemistry, layout, phase, h, guess, x, temperature, anchored)
    if field.varies:
        mu = balance(chemistry, layout, phase, h, mu, x, kelvin, anchored)
    for values in mu, x:  # a search for the nearest cell may round otherwise on another rank
        part.refresh(values)
    held = interpolation.mixture(layout, h, chemistry.evaluate(phase, mu[layout.cell], by_entry).x)
    check_painting(problem, chemistry.components, structure, layout, x, held, traces.advice)

    present = np.flatnonzero(_count(part, cell_phase, phases)).tolist()
    typical = {index: _median(part, isothermal, cell_phase == index) for index in present}
    reserved = reserved_grains(problem, grain_phase, np.array(structure.grain_rotation))
    for index in sorted(set(reserved) - set(typical)):
        typical[index] = first_meeting(chemistry, typical, index, temperature)
    traces.warn(typical, temperature)
    amplitude = np.sqrt(interpolation.by_phase(layout, phase, phi**2, phases))
    sides = (side_cells(part, side) for side in sorted(problem.reservoirs))
    at_rest = problem.domain.dimension == 1  # in the end, whereas on a mesh interfaces creep on
    constants = RunConstants(
        grain_phase,
        np.array(structure.grain_rotation),
        np.array([_count(part, cell_phase, phases, cells).argmax() for cells in sides], np.int32),
        morphology.starting_layers(problem, part, amplitude),
        _paper_relaxation(problem, chemistry, typical, temperature),
        *line_compounds.added_chi(chemistry, typical, trace, centre, temperature, cutoff),
        np.array(1.0 if at_rest else least_solubility(chemistry, typical, temperature)),
        _open_layers(problem, frame),
    ).with_grains(reserved, [np.eye(3)] * len(reserved))
    state = State(np.zeros(1), layout, phi[:, None], mu[None], x[None], np.zeros((len(phi), 0)))
    state = replace(state, points=points)
    contacts = _contacts(part, cell_phase, cell_phase, grid.neighbour, phases, phases)
    check_sites(problem, grain_phase, contacts)
    shown = {structure.keys[n]: coat for n, coat in coats.items()}
    return InitialState(constants, state, shown, contacts, len(grain_phase), temperature)


def _count(part: Part, label: Ints, labels: int, cells: Ints | slice = slice(None)) -> np.ndarray:
    """How many of some cells have each label, over all ranks."""
    return part.ranks.sum(np.bincount(label[cells][part.owned[cells]], minlength=labels))


def _contacts(
    part: Part, label: Ints, phase: Ints, neighbour: Ints, labels: int, phases: int
) -> Ints:
    """How many faces each label shares with cells of each other phase, over all ranks."""
    counted = (label >= 0) & part.owned
    cell, side = np.nonzero((phase[neighbour] != phase[:, None]) & counted[:, None])
    pairs = label[cell] * phases + phase[neighbour[cell, side]]
    return part.ranks.sum(np.bincount(pairs, minlength=labels * phases).reshape(labels, phases))


def _coats(
    problem: Problem,
    tables: Tables,
    traces: TraceSusceptibility,
    structure: Microstructure,
    neighbour: Ints,
    temperature: float,
    kelvin: Temperature,
) -> tuple[dict[int, Coat], dict[int, TieLines]]:
    """The coats that show, by number. `kelvin` is the cells' temperature."""
    part, count = structure.canvas.part, len(problem.initial)
    cell_phase = np.array(structure.grain_phase)[structure.grain]
    contacts = _contacts(part, structure.coat, cell_phase, neighbour, count, len(problem.phases))
    showing = np.flatnonzero(_count(part, structure.coat - FROM_FRAME, count + 1)) + FROM_FRAME
    surfaces = None
    if isinstance(kelvin, np.ndarray):
        counted = (structure.coat >= 0) & part.owned
        cell, side = np.nonzero((cell_phase[neighbour] != cell_phase[:, None]) & counted[:, None])
        faces = (kelvin[cell] + kelvin[neighbour[cell, side]]) / 2
        ends = np.full((count, 2), -np.finfo(float).max)
        np.maximum.at(ends, structure.coat[cell], np.outer(faces, [-1, 1]))
        surfaces = part.ranks.max(ends) * [-1, 1]
    given = structure.keys, contacts, showing.tolist(), temperature, surfaces
    return coat_potentials(problem, tables, traces, *given)


def _median(part: Part, mu: Floats, cells: Flags) -> Floats:
    return np.array([quantiles.median(part.ranks, own) for own in mu[cells & part.owned].T])


def _from_frame(frame: xr.Dataset, name: str, chemistry: Chemistry, part: Part) -> Floats:
    theirs = tuple(map(str, frame["component"].to_numpy()))
    if theirs != chemistry.components:
        raise SetupError(f"initial[0].run: its components are {', '.join(theirs)}. Use the same.")
    return read_cells(frame, name, part)[:, :-1]


def _open_layers(problem: Problem, frame: xr.Dataset | None) -> Ints:
    """Those of an earlier casting."""
    marked = set()
    if frame is not None and "open_layer" in frame:
        marked = set(frame["phase"].to_numpy()[frame["open_layer"].to_numpy() > 0].tolist())
    return np.flatnonzero([own.name in marked for own in problem.phases]).astype(np.int32)


def _match_fields(
    frame: xr.Dataset,
    names: list[str],
    structure: Microstructure,
    layout: FieldLayout,
    phase: Ints,
    phi: Floats,
) -> None:
    """Scale the grains' fields, in place, to the frame's own φ of each phase."""
    wanted = np.zeros((len(structure.grain), len(names)))
    theirs = frame["phase"].to_numpy().astype(str)
    kept = np.isin(theirs, names)
    fields = read_cells(frame, "phi", structure.canvas.part)[:, kept]
    wanted[:, [names.index(name) for name in theirs[kept]]] = fields
    have = np.sqrt(interpolation.by_phase(layout, phase, phi**2, len(names)))[layout.cell, phase]
    exact = structure.untouched[layout.cell] & (have > 0) & (np.diff(layout.start) > 1)[layout.cell]
    phi[exact] *= wanted[layout.cell, phase][exact] / have[exact]


def _spread_coats(
    structure: Microstructure,
    layout: FieldLayout,
    phase: Ints,
    coats: dict[int, Coat],
    coat_x: dict[int, Floats | TieLines | Measured],
    mu: Floats,
    chemistry: Chemistry,
    temperature: Temperature,
) -> Floats:
    """Each entry's X, and in place its μ: those of its phase's nearest coat.

    Where two coats of a phase meet inside a cell, each has its share of the cell.
    """
    x = np.nan_to_num(chemistry.evaluate(phase, mu, temperature).x)  # μ is zero with no frame
    domain = structure.canvas.domain
    sizes = domain.cell_sizes(layout.cell) if domain.shape == "mesh" else _first_cell(domain)
    cell_size = np.broadcast_to(sizes, layout.cell.shape)
    reach = max(4 * structure.canvas.width, 2 * np.max(sizes))
    cell_phase = np.array(structure.grain_phase)[structure.grain]
    # An earlier frame counts as one more coat of each of its phases.
    label = np.where(structure.coat == FROM_FRAME, FROM_FRAME - cell_phase, structure.coat)
    earlier = (
        _count(structure.canvas.part, np.maximum(-label, 0), len(chemistry.phases) + 1)[1:] > 0
    )
    distances = cache(lambda: SignedDistances(structure.canvas, label, structure.depth, reach))
    for index in sorted({own for own, _ in coats.values()}):
        entries = np.flatnonzero(phase == index)
        rivals = [number for number, (own, _) in coats.items() if own == index]
        best = np.full(len(entries), -np.inf)
        if earlier[index]:
            best = distances().distance(FROM_FRAME - index)[layout.cell[entries]]
        for number in rivals:
            depth = np.zeros(len(entries))
            if len(rivals) > 1 or earlier[index]:
                depth = distances().distance(number)[layout.cell[entries]]
            share = (0.5 + (depth - best) / (2 * cell_size[entries])).clip(0, 1)[:, None]
            own_x, own_mu = coat_x[number], coats[number].mu
            if isinstance(own_x, TieLines):
                own_x = own_x.at(np.asarray(temperature)[entries])
            elif isinstance(own_x, Measured):
                (profile, sampled), cells = own_x, layout.cell[entries]
                own_x = profile.in_cells(domain, cells, structure.canvas.points[cells])
                own_mu = sampled[profile.nearest_samples(own_x)]
            x[entries] = share * own_x + (1 - share) * x[entries]
            mu[entries] = share * own_mu + (1 - share) * mu[entries]
            best = np.maximum(best, depth)
    return x


def _first_cell(domain: Domain) -> float:
    """The length of the cells along the first axis, or of the graded ones where coats meet."""
    return domain.cell_size if domain.dimension == 1 else domain.spacing[0]


def _paper_relaxation(
    problem: Problem, chemistry: Chemistry, typical: dict[int, Floats], temperature: float
) -> Floats:
    """L_φ = 4m/(3κζ), with ζ from the last phase's L and its step from the phase before."""
    interface = problem.interface
    if interface.kinetics != "paper":
        return np.array(np.nan)
    present = np.array(list(typical)[-2:], np.int32)
    if len(present) < 2 or interface.pair_mobility:
        raise SetupError(
            'interface.kinetics = "paper" needs two phases in the domain and has one mobility for '
            "all pairs. Leave the key out."
        )
    where = np.array([typical[index] for index in present])
    properties = chemistry.evaluate(present, where, temperature)
    onsager = chemistry.onsager(present, where, temperature, properties.chi)[1]
    jump = properties.x[1] - properties.x[0]
    zeta = jump @ np.linalg.solve(onsager * problem.molar_volume, jump)
    friction = interface.width * zeta / 8 + 1 / (interface.mobility or np.inf)
    return np.array(4 / (3 * interface.width * friction))
