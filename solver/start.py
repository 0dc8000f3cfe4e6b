"""The state at time zero: the painted fields, their compositions, and the potentials that fit."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table import open_tables
from pfpipe.solver import band, measure, mixing, quantiles, stoichiometry
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.balance import balance, balance_one
from pfpipe.solver.chemistry import Chemistry
from pfpipe.solver.earlier import read_cells
from pfpipe.solver.errors import SetupError
from pfpipe.solver.grid import Grid
from pfpipe.solver.layout import Layout
from pfpipe.solver.model import Origin, State, temperature_at
from pfpipe.solver.outlines import Outlines
from pfpipe.solver.painting import EARLIER, Picture, paint
from pfpipe.solver.partition import Part
from pfpipe.solver.problem import Problem
from pfpipe.solver.reservoirs import side_cells
from pfpipe.solver.traces import Traces, problem_traces
from pfpipe.solver.typed import check_painting


@dataclass(frozen=True)
class Beginning:
    """`coats` holds the phase and the potentials of each coat that shows, by its case key."""

    origin: Origin
    state: State
    coats: dict[str, tuple[int, Floats]]
    contacts: Ints


def begin(
    problem: Problem,
    tables: xr.Dataset,
    chemistry: Chemistry,
    part: Part,
    grid: Grid,
    frame: xr.Dataset | None,
    cutoff: float,
) -> Beginning:
    """Paint a part of the problem's starting structure. All but the state is of the whole."""
    picture = paint(problem, part, frame)
    temperature, phases = temperature_at(problem, 0.0), len(problem.phases)
    grain_phase = np.array(picture.grain_phase, np.int32)
    start, grain, phi = picture.fields(cutoff)
    layout, source = band.follow(start, grain, phi, grid.neighbour, cutoff, part)
    phi, phase = band.carry(phi, source), grain_phase[layout.grain]
    band.fill_bulk(layout, phi)

    cell_phase = grain_phase[picture.grain]
    earlier_x = None if frame is None else _from_frame(frame, "mole_fraction", chemistry, part)
    traces = problem_traces(problem, chemistry, part, earlier_x)
    traces.warn()
    potentials = _coat_potentials(
        problem, tables, chemistry, traces, picture, cell_phase, grid.neighbour
    )
    names = [own.name for own in problem.phases]
    coats = {n: (names.index(problem.initial[n].phase), mu) for n, mu in potentials.items()}
    coats = dict(stoichiometry.settle_potentials(chemistry, coats, temperature))
    own_mu = np.zeros((len(phi), len(chemistry.components) - 1))
    if frame is not None:
        own_mu = _from_frame(frame, "diffusion_potential", chemistry, part)[layout.cell]
        _match_fields(frame, names, picture, layout, phase, phi)
    m = own_mu.shape[1]
    trace, anchor = np.tile(traces.susceptibility(temperature), (phases, 1, 1)), np.zeros((phases, m))
    if trace.any():
        anchor[:] = _trace_anchor(chemistry, coats, picture, own_mu, layout, temperature)
        chemistry.loosen(trace, anchor)
    coat_x = {}
    for number, (index, mu) in coats.items():
        if (typed := problem.initial[number].composition) is None:
            coat_x[number] = chemistry.at(index, mu, temperature).x[0]
        else:
            coat_x[number] = x = chemistry.meant(index, np.asarray(typed, float), temperature)
            coats[number] = index, balance_one(chemistry, index, mu, x, temperature)
    own_x = _spread_coats(picture, layout, phase, coats, coat_x, own_mu, chemistry, temperature)
    h = mixing.fractions(layout, phi)
    x = mixing.mixture(layout, h, own_x)
    if earlier_x is not None:
        x[picture.untouched] = earlier_x[picture.untouched]
    mu = balance(chemistry, layout, phase, h, mixing.mixture(layout, h, own_mu), x, temperature)
    for values in mu, x:  # a search for the nearest cell may round otherwise on another rank
        part.refresh(values)
    held = mixing.mixture(layout, h, chemistry.evaluate(phase, mu[layout.cell], temperature).x)
    check_painting(problem, chemistry.components, picture, layout, x, held)

    typical = {}
    for index in np.flatnonzero(_count(part, cell_phase, phases)).tolist():
        columns = mu[(cell_phase == index) & part.owned].T
        typical[index] = np.array([quantiles.median(part.ranks, column) for column in columns])
        if not trace.any():
            anchor[index] = typical[index]
    amplitude = np.sqrt(mixing.by_phase(layout, phase, phi**2, phases))
    sides = (side_cells(part, side) for side in sorted(problem.reservoirs))
    origin = Origin(
        grain_phase,
        np.array(picture.grain_rotation),
        np.array([_count(part, cell_phase, phases, cells).argmax() for cells in sides], np.int32),
        measure.starting_layers(problem, part, amplitude),
        _paper_relaxation(problem, chemistry, typical, temperature),
        trace + stoichiometry.leeway(chemistry, typical, temperature),
        anchor,
    )
    state = State(np.zeros(1), layout, phi[:, None], mu[None], x[None], np.zeros((len(phi), 0)))
    contacts = _contacts(part, cell_phase, cell_phase, grid.neighbour, phases, phases)
    return Beginning(origin, state, {picture.keys[n]: coat for n, coat in coats.items()}, contacts)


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


def _coat_potentials(
    problem: Problem,
    tables: xr.Dataset,
    chemistry: Chemistry,
    traces: Traces,
    picture: Picture,
    cell_phase: Ints,
    neighbour: Ints,
) -> dict[int, Floats]:
    """The potentials of each coat that shows."""
    names, temperature = [phase.name for phase in problem.phases], temperature_at(problem, 0.0)
    part, coats = picture.canvas.part, len(problem.initial)
    contacts = _contacts(part, picture.coat, cell_phase, neighbour, coats, len(names))
    order = [names.index(coat.phase) for coat in problem.initial]
    showing = np.flatnonzero(_count(part, picture.coat - EARLIER, coats + 1)) + EARLIER
    result = {}
    for number, coat in enumerate(problem.initial):
        key = f"{picture.keys[number]}.composition"
        if coat.composition is not None:
            result[number] = traces.invert(order[number], coat.composition, temperature, key)
        elif number in showing:
            if not contacts[number].any():
                raise SetupError(f"{key}: no other phase touches it, so give its mole fractions.")
            partner = max([*order, *range(len(names))], key=lambda phase: contacts[number, phase])
            pair = (order[number], partner)
            result[number] = _equilibrium(problem, tables, chemistry, traces, pair, key)
    return {number: mu for number, mu in result.items() if number in showing}


def _equilibrium(
    problem: Problem, tables: xr.Dataset, chemistry: Chemistry, traces: Traces, pair: tuple[int, int], key: str
) -> Floats:
    """The tie-line through the partner's composition, or through the first one given."""
    own, partner = (problem.phases[index] for index in pair)
    given = [coat for coat in problem.initial if coat.composition is not None]
    given.sort(key=lambda coat: coat.phase != partner.name)
    through = None
    if given and (len(chemistry.components) > 2 or given[0].phase == partner.name):
        x = traces.tabulated(np.asarray(given[0].composition, float))
        through = dict(zip(chemistry.components, x, strict=False))
    try:
        line = open_tables(tables).tie_line(
            own.table, partner.table, through, temperature_at(problem, 0)
        )
    except TableError as error:
        raise SetupError(
            f"{key}: no equilibrium of {own.name} with {partner.name}. {error}"
        ) from error
    return np.asarray(line.mu, float)


def _trace_anchor(
    chemistry: Chemistry,
    coats: dict[int, tuple[int, Floats]],
    picture: Picture,
    earlier_mu: Floats,
    layout: Layout,
    temperature: float,
) -> Floats:
    """The potentials (m,) at which the trace adds nothing: about where the solute is."""
    if coats:
        return stoichiometry.mean_potentials(chemistry, coats, temperature)
    part = picture.canvas.part
    columns = earlier_mu[layout.start[:-1]][part.owned].T
    return np.array([quantiles.median(part.ranks, column) for column in columns])


def _from_frame(frame: xr.Dataset, name: str, chemistry: Chemistry, part: Part) -> Floats:
    theirs = tuple(map(str, frame["component"].to_numpy()))
    if theirs != chemistry.components:
        raise SetupError(f"initial[0].run: its components are {', '.join(theirs)}. Use the same.")
    return read_cells(frame, name, part)[:, :-1]


def _match_fields(
    frame: xr.Dataset, names: list[str], picture: Picture, layout: Layout, phase: Ints, phi: Floats
) -> None:
    """Scale the grains' fields, in place, to the frame's own φ of each phase."""
    wanted = np.zeros((len(picture.grain), len(names)))
    theirs = [names.index(str(name)) for name in frame["phase"].to_numpy()]
    wanted[:, theirs] = read_cells(frame, "phi", picture.canvas.part)
    have = np.sqrt(mixing.by_phase(layout, phase, phi**2, len(names)))[layout.cell, phase]
    exact = picture.untouched[layout.cell] & (have > 0) & (np.diff(layout.start) > 1)[layout.cell]
    phi[exact] *= wanted[layout.cell, phase][exact] / have[exact]


def _spread_coats(
    picture: Picture,
    layout: Layout,
    phase: Ints,
    coats: dict[int, tuple[int, Floats]],
    coat_x: dict[int, Floats],
    mu: Floats,
    chemistry: Chemistry,
    temperature: float,
) -> Floats:
    """Each entry's X, and in place its μ: those of its phase's nearest coat.

    Where two coats of a phase meet inside a cell, each has its share of the cell.
    """
    x = chemistry.evaluate(phase, mu, temperature).x
    cell_size = picture.canvas.domain.spacing[0]
    reach = max(4 * picture.canvas.width, 2 * cell_size)
    cell_phase = np.array(picture.grain_phase)[picture.grain]
    # An earlier frame counts as one more coat of each of its phases.
    label = np.where(picture.coat == EARLIER, EARLIER - cell_phase, picture.coat)
    earlier = _count(picture.canvas.part, np.maximum(-label, 0), len(chemistry.phases) + 1)[1:] > 0
    outlines = cache(lambda: Outlines(picture.canvas, label, picture.depth, reach))
    for index in sorted({own for own, _ in coats.values()}):
        entries = np.flatnonzero(phase == index)
        rivals = [number for number, (own, _) in coats.items() if own == index]
        best = np.full(len(entries), -np.inf)
        if earlier[index]:
            best = outlines().distance(EARLIER - index)[layout.cell[entries]]
        for number in rivals:
            depth = np.zeros(len(entries))
            if len(rivals) > 1 or earlier[index]:
                depth = outlines().distance(number)[layout.cell[entries]]
            share = (0.5 + (depth - best) / (2 * cell_size)).clip(0, 1)[:, None]
            x[entries] = share * coat_x[number] + (1 - share) * x[entries]
            mu[entries] = share * coats[number][1] + (1 - share) * mu[entries]
            best = np.maximum(best, depth)
    return x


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
