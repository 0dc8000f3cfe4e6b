"""All that stays the same through a run, and all that changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from pfpipe.precompute.table.protocol import Temperature
from pfpipe.solver.anisotropy import misorientation, wulff
from pfpipe.solver.anisotropy.crystals import Crystals
from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.coarse_cells import coarseness
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.mesh.finite_volume import Grid, build_grid
from pfpipe.solver.mesh.narrow_band import link
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.physics.interface_energy import InterfaceParameters, interface_parameters
from pfpipe.solver.problem import Problem, liquids
from pfpipe.solver.temperature import TemperatureField
from pfpipe.solver.temperature import temperature_at as temperature_at
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT, Chemistry

_FLAT_BARRIER = 0.1  # in RT: the most that 6σ V_m/l is on a line whose width is the run's own
_OF_NUCLEATION = "points", "tally", "sites"
_OF_A_WINDOW = "offset", "ledger"
_STORED_AS = {"added_chi": "leeway", "reference_mu": "anchor"}  # the checkpoint's format


class RunConstants(NamedTuple):
    """What the starting structure settles for the whole run.

    Each grain's phase and rotation; the phase that touches each reservoir; the phases in order
    along a layered domain; and the paper's single Allen-Cahn mobility, NaN unless it is used.
    `added_chi` and `reference_mu` are the arguments of `Chemistry.add_susceptibility`.
    `solubility` is that of the element which the saturated phases dissolve least. `open_layers`
    lists the phases that a line holds as a eutectic's open layers: see `places`.
    """

    grain_phase: Ints
    grain_rotation: Floats
    reservoir_phase: Ints
    layers: Ints
    paper_relaxation: Floats
    added_chi: Floats
    reference_mu: Floats
    solubility: Floats = np.ones(())
    open_layers: Ints = np.empty(0, np.int32)

    def arrays(self) -> dict[str, Any]:
        """By their names in a checkpoint."""
        return {_STORED_AS.get(name, name): values for name, values in self._asdict().items()}

    def with_grains(self, phases: Sequence[int], rotations: Sequence[Floats]) -> "RunConstants":
        """With some more, which nucleation makes."""
        return self._replace(
            grain_phase=np.append(self.grain_phase, phases).astype(np.int32),
            grain_rotation=np.array([*self.grain_rotation, *rotations]),
        )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "RunConstants":
        """The inverse of `arrays`."""
        keys = {name: _STORED_AS.get(name, name) for name in cls._fields}
        return cls(**{name: np.asarray(arrays[key]) for name, key in keys.items() if key in arrays})


@dataclass
class Model:
    """A problem, ready to be stepped on this process's part of its domain.

    Where cells and width follow the interfaces, `problem` holds the present ones.
    """

    problem: Problem
    part: Part
    grid: Grid
    chemistry: Chemistry
    constants: RunConstants

    def __post_init__(self) -> None:
        self.wells = self._wells()
        self._crystals: tuple[Any, Any, Crystals] | None = None
        self.use_offset(np.zeros(3, np.int32))

    @property
    def crystals(self) -> Crystals:
        """What the present grains' orientations add to `wells`."""
        kept = self._crystals
        if kept is None or kept[0] is not self.wells or kept[1] is not self.constants:
            grains = self.constants.grain_phase, self.constants.grain_rotation
            shares = misorientation.shares(self.problem.phases, *grains)
            made = Crystals(self.problem, self.grid, self.wells, grains, shares)
            kept = self._crystals = self.wells, self.constants, made
        return kept[2]

    @property
    def phases(self) -> int:
        """The number of phases."""
        return len(self.problem.phases)

    @property
    def molten(self) -> Flags:
        """The phases whose interfaces conduct as a melt's. A line has no direction along those."""
        return liquids(self.problem) & (self.problem.domain.dimension > 1)

    @property
    def softening(self) -> float:
        """The share of their energies that the interfaces are given.

        On a line σ moves nothing, and only shapes the profile. At a width of some atoms it would
        outweigh the chemistry: the front would stick to the cells, and a last layer be torn away.
        """
        problem, interface = self.problem, self.problem.interface
        if not interface.adaptive or problem.domain.is_round:
            return 1.0
        energy = min([interface.energy, *interface.pair_energy.values()])
        barrier = 6 * energy * problem.molar_volume / interface.width
        return min(1.0, _FLAT_BARRIER * GAS_CONSTANT * temperature_at(problem, 0.0) / barrier)

    def temperature_in(self, cells: Any, time: float) -> Temperature:
        """That of some cells, K. Without a gradient it is one number."""
        return self.temperatures.in_cells(temperature_at(self.problem, time), cells)

    def temperature_of(self, positions: Floats, time: float) -> Temperature:
        """Likewise at places (places, dimension) in the domain."""
        return self.temperatures.at(temperature_at(self.problem, time), positions)

    def typical_temperature(self, time: float) -> float:
        """That in the middle of the domain, which sets the scale RT."""
        return self.temperatures.central(temperature_at(self.problem, time))

    def numbers_at_rest(self, cells: Ints) -> np.ndarray:
        """Some cells' numbers in the domain, which stay with the matter when a window moves."""
        numbers, domain = self.part.numbers(cells), self.problem.domain
        if not self.offset.any():
            return np.asarray(numbers)
        place = np.transpose(np.unravel_index(numbers, domain.cells))
        laps, place = np.divmod(place + self.offset[: domain.dimension], domain.cells)
        return np.ravel_multi_index(tuple(place.T), domain.cells) + domain.count * laps.sum(1)

    def use_width(self, width: float) -> None:
        """Go on with another width, unless it is zero."""
        if width and width != self.problem.interface.width:
            interface = replace(self.problem.interface, width=width)
            self.problem = replace(self.problem, interface=interface)
            self.wells = self._wells()

    def use_cells(self, domain: Domain) -> None:
        """Go on with other cells, in one process."""
        self.problem, self.part = replace(self.problem, domain=domain), Part(domain)
        self.grid, self.wells = build_grid(self.part), self._wells()
        self.use_offset(self.offset)

    def use_offset(self, offset: Ints) -> None:
        """Go on in a window that has moved so many cells along each axis."""
        self.offset = offset
        self.temperatures = TemperatureField(self.problem, self.part, offset)

    def _wells(self) -> InterfaceParameters:
        problem, grains = self.problem, np.bincount(self.constants.grain_phase, None, self.phases)
        pairs = grains[:, None] * (grains - np.eye(self.phases, dtype=int)) > 0
        names = [phase.name for phase in problem.phases]
        interface, share = problem.interface, self.softening
        energies = {pair: share * energy for pair, energy in interface.pair_energy.items()}
        for pair, law in interface.anisotropy.items():  # `crystals` adds the rest
            typed = energies.get(pair, interface.energy)
            energies[pair] = typed * wulff.least(law, problem.domain.dimension)
        interface = replace(interface, energy=share * interface.energy, pair_energy=energies)
        lowest = misorientation.lowest_shares(problem, *self.constants[:2])
        coarse = coarseness(problem) > 1
        return interface_parameters(interface, names, pairs, problem.domain, lowest, coarse)


@dataclass(frozen=True)
class State:
    """The last one to three accepted instants, newest first, and what step control remembers.

    `phi` is (entries, instants); `mu` and the conserved `x` are (instants, cells, m). `shift`
    (entries, m) is how far stress moves each entry's potential from its cell's, and has no
    columns where elasticity does not depend on composition. `hold` is the S that each cell asked
    for in the last step, as in `profile_holding`, and is empty before the first. `jolted` counts
    down the steps after a particle's end, in which the error in μ counts for less.

    The next four are zero unless the width is adaptive. `width` is the present one, and goes on as
    the power `widening` of the time. `travel` is the way that the fastest interfaces have gone.

    The next three are empty without nucleation. `points` are the particles that are no fields, and
    `tally` has a record for each rule; every rank holds all of both. `sites` (rules, cells,
    columns) is what `nucleation.hazard` remembers.

    `offset` is how many cells a moving window has gone along x, y and z: zeros without one. Its
    `ledger` is that of `window.following`.
    """

    times: Floats
    layout: FieldLayout
    phi: Floats
    mu: Floats
    x: Floats
    shift: Floats
    hold: Floats = field(default_factory=lambda: np.empty(0))
    next_step: float = 0.0
    contraction: float = 1.0
    error: float = 1.0
    steps: int = 0
    jolted: int = 0
    width: float = 0.0
    widening: float = 0.0
    widest: float = 0.0
    travel: float = 0.0
    points: np.ndarray = field(default_factory=lambda: np.empty(0))
    tally: np.ndarray = field(default_factory=lambda: np.empty(0))
    sites: Floats = field(default_factory=lambda: np.empty(0))
    offset: Ints = field(default_factory=lambda: np.zeros(3, np.int32))
    ledger: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def time(self) -> float:
        """The present, s."""
        return float(self.times[0])

    def width_at(self, time: float) -> float:
        """The adaptive width at the end of the next step, m."""
        return self.width * (time / self.time) ** self.widening if self.widening else self.width

    def arrays(self) -> dict[str, Any]:
        """The state by name, with the layout as its `start` and `grain`."""
        named = {
            f.name: np.asarray(getattr(self, f.name)) for f in fields(self) if f.name != "layout"
        }
        named = {k: v for k, v in named.items() if len(self.tally) or k not in _OF_NUCLEATION}
        named = {k: v for k, v in named.items() if len(self.ledger) or k not in _OF_A_WINDOW}
        return named | {"start": self.layout.start, "grain": self.layout.grain}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], neighbour: Ints) -> "State":
        """The inverse of `arrays`."""
        named = {f.name: np.asarray(arrays[f.name]) for f in fields(cls) if f.name in arrays}
        values: dict[str, Any] = {name: v if v.ndim else v.item() for name, v in named.items()}
        return cls(layout=link(arrays["start"], arrays["grain"], neighbour), **values)
