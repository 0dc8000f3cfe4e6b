"""All that stays the same through a run, and all that changes."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.mesh.narrow_band import link
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.physics.interface_energy import InterfaceParameters
from pfpipe.solver.problem import Problem
from pfpipe.solver.thermodynamics.properties import Chemistry

_STORED_AS = {"added_chi": "leeway", "reference_mu": "anchor"}  # the checkpoint's format


class RunConstants(NamedTuple):
    """What the starting structure settles for the whole run.

    Each grain's phase and rotation; the phase that touches each reservoir; the phases in order
    along a layered domain; and the paper's single Allen-Cahn mobility, NaN unless it is used.
    `added_chi` and `reference_mu` are the arguments of `Chemistry.add_susceptibility`.
    """

    grain_phase: Ints
    grain_rotation: Floats
    reservoir_phase: Ints
    layers: Ints
    paper_relaxation: Floats
    added_chi: Floats
    reference_mu: Floats

    def arrays(self) -> dict[str, Any]:
        """By their names in a checkpoint."""
        return {_STORED_AS.get(name, name): values for name, values in self._asdict().items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "RunConstants":
        """The inverse of `arrays`."""
        return cls(*(np.asarray(arrays[_STORED_AS.get(name, name)]) for name in cls._fields))


@dataclass(frozen=True)
class Model:
    """A problem, ready to be stepped on this process's part of its domain."""

    problem: Problem
    part: Part
    grid: Grid
    chemistry: Chemistry
    wells: InterfaceParameters
    constants: RunConstants

    @property
    def phases(self) -> int:
        """The number of phases."""
        return len(self.problem.phases)


def temperature_at(problem: Problem, time: float) -> float:
    """The temperature, K."""
    if isinstance(problem.temperature, tuple):
        return float(np.interp(time, *np.transpose(problem.temperature)))
    return float(problem.temperature)


@dataclass(frozen=True)
class State:
    """The last one to three accepted instants, newest first, and what step control remembers.

    `phi` is (entries, instants); `mu` and the conserved `x` are (instants, cells, m). `shift`
    (entries, m) is how far stress moves each entry's potential from its cell's, and has no
    columns where elasticity does not depend on composition.
    """

    times: Floats
    layout: FieldLayout
    phi: Floats
    mu: Floats
    x: Floats
    shift: Floats
    next_step: float = 0.0
    contraction: float = 1.0
    error: float = 1.0
    steps: int = 0

    @property
    def time(self) -> float:
        """The present, s."""
        return float(self.times[0])

    def arrays(self) -> dict[str, Any]:
        """The state by name, with the layout as its `start` and `grain`."""
        named = {
            f.name: np.asarray(getattr(self, f.name)) for f in fields(self) if f.name != "layout"
        }
        return named | {"start": self.layout.start, "grain": self.layout.grain}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], neighbour: Ints) -> "State":
        """The inverse of `arrays`."""
        named = {f.name: np.asarray(arrays[f.name]) for f in fields(cls) if f.name != "layout"}
        values: dict[str, Any] = {name: v if v.ndim else v.item() for name, v in named.items()}
        return cls(layout=link(arrays["start"], arrays["grain"], neighbour), **values)
