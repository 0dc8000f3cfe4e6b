"""A job: what its user means, and the case that they type."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from benchmarks.trial.thermodynamics import State, System
from pfpipe.pipelines import Case
from pfpipe.solver.arrays import Floats

MOLAR_VOLUME = 1e-5  # m³/mol
YOUNG, POISSON = 150e9, 0.3  # of the matrix
CELLS_TO_A_WIDTH = 6


@dataclass(frozen=True, eq=False)
class Coat:
    """One layer. `state` is its phase's state in the equilibrium that the job was drawn from.

    `x` is its composition, which the case gives only if it is `typed`.
    """

    name: str
    state: State
    x: Floats
    typed: bool = True

    @property
    def saturated(self) -> bool:
        """Whether it starts at that equilibrium."""
        return bool(np.abs(self.x - self.state.x).max() < 1e-3)


@dataclass(frozen=True, eq=False)
class Job:
    """`coats` lie between `edges`, along x or r. The shape "square" has a disc in its corner.

    The coat `matrix` is painted first. `held` is the composition of the far side. `phases` has each
    phase's keys in the case, and `misfit` and `stiffer` are of all phases but the matrix. Unless
    the width is `typed`, it is only the scale of the drawing, and the run chooses its own. A repeat
    then gets that choice as `settled`.
    """

    seed: int
    system: System
    temperature: float
    components: tuple[str, ...]
    coats: tuple[Coat, ...]
    edges: Floats
    width: float
    matrix: int = 0
    shape: str = "box"
    energy: float = 0.2
    held: Floats | None = None
    phases: dict[str, dict[str, Any]] = field(default_factory=dict)
    misfit: float = 0.0
    stiffer: float = 1.0
    times: tuple[float, ...] = ()
    by_weight: bool = False
    careless: bool = False
    repeat: str = "width"
    typed: bool = True
    settled: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        """That in which the coats are concentric."""
        return {"box": 1, "cylinder": 2, "square": 2, "sphere": 3}[self.shape]

    @property
    def one_phase(self) -> bool:
        """Whether it has no interface."""
        return len({coat.name for coat in self.coats}) == 1

    def shares(self, edges: Floats) -> Floats:
        """The share of the volume of each layer between some edges."""
        below = (edges / self.edges[-1]) ** self.dimension
        if self.shape == "square":
            below[:-1] *= np.pi / 4
        return np.diff(below)

    def edges_of(self, shares: Floats) -> Floats:
        """The inverse of `shares`."""
        below = np.append(0, np.cumsum(shares)) / shares.sum()
        if self.shape == "square":
            below[:-1] /= np.pi / 4
        return self.edges[-1] * below ** (1 / self.dimension)

    def title(self) -> str:
        """A few words."""
        kind = {"box": "couple", "square": "disc in 2D"}.get(self.shape, self.shape)
        notes = [
            kind if self.held is None else "held side",
            *["stress"] * bool(self.misfit),
            *["careless width"] * self.careless,
        ]
        phases = "|".join(dict.fromkeys(coat.name for coat in self.coats))
        where = f"{self.system.database.path.name} {'-'.join(self.components)}"
        return f"{where} {self.temperature:.0f} K {phases} ({', '.join(notes)})"

    def without_width(self) -> "Job":
        """The job as a user states it, with no numerical parameter."""
        return replace(self, typed=False, careless=False)

    def repeated(self, end: float, ran: Case | None = None) -> "Job":
        """The job up to `end`, changed in a way that must not change its answer.

        `ran` is the case that its run stored, if that chose the width.
        """
        changes: dict[str, Any] = {
            "width": {"width": self.width / (6 if self.careless else 2)},
            "phases": {"phases": dict(reversed(self.phases.items()))},
            "elements": {
                "components": (self.components[-1], *self.components[:-1]),
                "phases": {name: self._turned(own) for name, own in self.phases.items()},
            },
        }[self.repeat]
        if ran is None or self.typed:
            return replace(self, times=(end,), **changes)
        finer, interface = 2 if self.repeat == "width" else 1, ran.interface
        settled = changes["settled"] = {
            "domain": {"cells": [finer * count for count in ran.domain.cells]},
            "solver": {"tolerance": ran.solver.tolerance / finer**3},
        }
        if ran.domain.graded:
            settled["domain"]["graded"] = True
        if interface and interface.width and not self.one_phase:
            width = interface.width / finer
            settled["interface"] = {"width": width, "adaptive": bool(interface.adaptive)}
        # An adaptive width looks ahead to the next frame.
        return replace(self, times=(*(t for t in self.times if t < 0.99 * end), end), **changes)

    def _turned(self, keys: dict[str, Any]) -> dict[str, Any]:
        """A phase's keys with the last element first: one `onsager` is for the others' fluxes."""
        if "onsager" not in keys or (size := len(self.components) - 1) == 1:
            return keys
        fluxes = np.vstack([-np.ones(size), np.eye(size)[:-1]])
        return keys | {"onsager": (float(keys["onsager"].split()[0]) * fluxes @ fluxes.T).tolist()}

    def case(self) -> dict[str, Any]:
        """The case, shaped like its file."""
        axes = 2 if self.shape == "square" else 1
        case: dict[str, Any] = {
            "title": f"Trial job {self.seed}",
            "system": {
                "database": self.system.database.name,
                "components": list(self.components),
                "temperature": f"{self.temperature} K",
                "molar_volume": MOLAR_VOLUME,
            },
            "phases": {name: own | self._elasticity(name) for name, own in self.phases.items()},
            "interface": {"energy": f"{self.energy} J/m^2", "width": _metres(self.width)},
            "domain": {
                "shape": "box" if self.shape == "square" else self.shape,
                "size": [_metres(self.edges[-1])] * axes,
            },
            "initial": [
                self._coat(k) for k in sorted(range(len(self.coats)), key=self.matrix.__ne__)
            ],
            "time": {"end": f"{self.times[-1]} s", "outputs": [f"{t} s" for t in self.times]},
        }
        if not self.typed:
            del case["interface"]["width"]
        if self.one_phase and self.seed % 2:  # half of them leave out what they do not need
            del case["interface"]
            if self.typed:
                case["domain"]["cells"] = [round(CELLS_TO_A_WIDTH * self.edges[-1] / self.width)]
        for section, keys in self.settled.items():
            case.setdefault(section, {}).update(keys)
        if self.held is not None:
            case["reservoirs"] = {"right": {"composition": self._composition(self.held)}}
        if self.misfit:
            case["mechanics"] = {"boundary": self._supports()}
        return case

    def _coat(self, number: int) -> dict[str, Any]:
        coat = self.coats[number]
        composition = self._composition(coat.x) if coat.typed else "equilibrium"
        painted: dict[str, Any] = {"phase": coat.name, "composition": composition}
        low, high = map(_metres, self.edges[number : number + 2])
        if number != self.matrix:
            ball = {"ball": {"centre": [0, 0], "radius": high}}
            painted["region"] = ball if self.shape == "square" else {"layer": [low, high]}
        return painted

    def _composition(self, x: Floats) -> dict[str, Any]:
        weights = x * self.system.masses
        values = 100 * weights / weights.sum() if self.by_weight else x
        written = {e: f"{own:.14g}" for e, own in zip(self.system.elements, values, strict=True)}
        return {
            e: f"{written[e]} wt%" if self.by_weight else float(written[e])
            for e in self.components[:-1]
        }

    def elastic_constants(self, name: str) -> tuple[float, float, float]:
        """A phase's Young's modulus, Poisson's ratio and eigenstrain."""
        if name == self.coats[self.matrix].name:
            return YOUNG, POISSON, 0.0
        return YOUNG * self.stiffer, POISSON, self.misfit

    def _elasticity(self, name: str) -> dict[str, Any]:
        young, poisson, misfit = self.elastic_constants(name)
        keys = {"stiffness": {"young": young, "poisson": poisson}, "eigenstrain": misfit}
        return keys if self.misfit else {}

    def _supports(self) -> dict[str, Any]:
        """No side moves outward."""
        if self.shape == "square":
            normals = {"left": "x", "right": "x", "bottom": "y", "top": "y"}
            return {side: {"displacement": {axis: 0}} for side, axis in normals.items()}
        if self.shape == "box":
            return {side: {"displacement": [0, 0, 0]} for side in ("left", "right")}
        return {"outer": {"radial_strain": 0}}


def _metres(length: float) -> str:
    return f"{length:.12g} m"
