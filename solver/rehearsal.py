"""A miniature of a problem on made-up tables, which calls the kernels that the problem will."""

from dataclasses import replace
from typing import Any

import numpy as np

from pfpipe.precompute.table import Tables
from pfpipe.precompute.table.format import FORMAT_VERSION, VARIABLES, axis_names, grid_points
from pfpipe.precompute.table.labelled import Labelled, Variable
from pfpipe.solver.initial.regions import Layer
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.problem import Initial, Interface, Numerics, Problem
from pfpipe.solver.simulation import Simulation

_KELVIN, _WIDTH, _CHI, _ONSAGER = 1000.0, 1e-7, 1e-6, 1e-20
_WIDTHS_IN_A_LAYER, _CELLS_IN_A_WIDTH, _CELLS_ACROSS = 3, 5, 3
_APART = 9e3  # J/mol
_MOST_COMPONENTS = 5  # the tables have a grid


def can_rehearse(shape: str | None, components: int) -> bool:
    """Whether such a problem has a miniature."""
    return shape != "mesh" and components <= _MOST_COMPONENTS


def rehearse(problem: Problem, components: int) -> None:
    """Take a few steps. Only the types of the kernels' arguments mean anything."""
    m, phases = components - 1, problem.phases[:3]
    centres = np.outer(1 + np.arange(len(phases)), np.ones(m)) / (4 * components)
    tables = _tables([phase.name for phase in phases], centres)
    if problem.domain.dimension == 1:  # most are couples, whose potentials differ widely
        centres[0] += _CHI * _APART
    simulation = Simulation(_miniature(problem, centres), tables)
    for _ in range(2):
        simulation.history_row()
        simulation.step(1e3)
    simulation.plain_frame()


def _tables(phases: list[str], centres: np.ndarray) -> Tables:
    """Parabolic phases, which coexist at these compositions."""
    m, nodes = centres.shape[1], np.linspace(-2 * _APART, 2 * _APART, 5)
    components = [f"E{n}" for n in range(m + 1)]
    grid: dict[str, Any] = {"phase": phases, "temperature": [_KELVIN]}
    grid |= dict.fromkeys(axis_names(components), nodes)
    mu, x = grid_points([nodes] * m).reshape(*[5] * m, m), centres.reshape(-1, *[1] * (m + 1), m)
    own = x + _CHI * mu
    unit = np.ones_like(own)[..., None] * np.eye(m)
    values = {
        "grand_potential": -(mu * (x + own)).sum(-1) / 2,
        "mole_fraction": np.concatenate([own, 1 - own.sum(-1, keepdims=True)], -1),
        "susceptibility": _CHI * unit,
        "onsager": _ONSAGER * np.exp(mu[..., None] / _APART) * unit,
        "status": np.zeros(own.shape[:-1], np.int8),
    }
    fields = {n: Variable((*grid, *VARIABLES[n].dimensions), v) for n, v in values.items()}
    labels = {name: Variable(name, v) for name, v in (grid | {"component": components}).items()}
    return Tables(Labelled(fields, labels, {"format_version": FORMAT_VERSION}))


def _miniature(problem: Problem, compositions: np.ndarray) -> Problem:
    """A layer of each phase, in a domain of the same kind and with the same mechanics."""
    domain, phases = problem.domain, problem.phases[: len(compositions)]
    layer, cell = _WIDTHS_IN_A_LAYER * _WIDTH, _WIDTH / _CELLS_IN_A_WIDTH
    along = len(phases) * _WIDTHS_IN_A_LAYER * _CELLS_IN_A_WIDTH
    cells = (along, *[_CELLS_ACROSS] * (domain.dimension - 1))
    size = tuple(cell * count for count in cells[: len(domain.size)])
    mechanics = problem.mechanics
    if mechanics:  # a displacement that suits the real domain would tear this one
        sides = {
            name: replace(held, displacement=tuple(u and 0.0 for u in held.displacement))
            for name, held in mechanics.boundary.items()
        }
        mechanics = replace(mechanics, boundary=sides)
    return Problem(
        phases=tuple(replace(own, table=own.name, misorientation=None) for own in phases),
        temperature=_KELVIN,
        molar_volume=1e-5,
        interface=Interface(0.1, _WIDTH, kinetics=problem.interface.kinetics),
        domain=Domain(domain.shape, size, cells, domain.periodic),
        initial=tuple(
            Initial(own.name, x, Layer(n * layer, size[0]) if n else None)
            for n, (own, x) in enumerate(zip(phases, compositions, strict=True))
        ),
        mechanics=mechanics,
        numerics=Numerics(problem.numerics.engine, threads=1),
    )
