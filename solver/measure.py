"""Layers and particles, measured from the fields."""

import numpy as np
import xarray as xr

from pfpipe.solver import mixing
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.domain import Domain
from pfpipe.solver.jit import kernel
from pfpipe.solver.layout import Layout
from pfpipe.solver.model import Model
from pfpipe.solver.partition import Block
from pfpipe.solver.problem import Problem
from pfpipe.solver.regions import Ball, Layer, Particles
from pfpipe.solver.shapes import ball_volume, volume


def layer_axis(problem: Problem) -> int | None:
    """The axis along which the whole starting structure is layered, if there is one."""
    if problem.domain.dimension == 1:
        return 0
    axes = set()
    for region in (coat.region for coat in problem.initial if coat.region is not None):
        centred = (
            isinstance(region, Ball) and problem.domain.shape != "box" and not any(region.centre)
        )
        axes.add(region.axis if isinstance(region, Layer) else 0 if centred else None)
    return axes.pop() if len(axes) == 1 else None


def starting_layers(problem: Problem, amplitude: Floats) -> Ints:
    """The phases in order along a layered domain; none for any other."""
    axis = layer_axis(problem)
    return np.empty(0, np.int32) if axis is None else _layers(problem.domain, axis, amplitude)[0]


def layer_columns(problem: Problem, first_layers: Ints, amplitude: Floats) -> dict[str, float]:
    """Where the starting layers' interfaces are now, and each phase's total thickness.

    A layer that has vanished leaves both of its interfaces where its neighbours meet, or NaN if it
    lay at an end of the domain.
    """
    axis = layer_axis(problem)
    if axis is None or len(first_layers) < 2:
        return {}
    layers, crossings = _layers(problem.domain, axis, amplitude)
    positions = np.full(len(first_layers) - 1, np.nan)
    remaining = iter(enumerate(first_layers))
    places = [next((n for n, first in remaining if first == phase), None) for phase in layers]
    for low, high, crossing in zip(places, places[1:], crossings, strict=False):
        if low is not None and high is not None:
            positions[low:high] = crossing
    thickness = np.diff([0.0, *crossings, problem.domain.extent[axis]])
    return {f"interface_{n}": float(at) for n, at in enumerate(positions, 1)} | {
        f"thickness_{phase.name}": float(thickness[layers == index].sum())
        for index, phase in enumerate(problem.phases)
    }


def _layers(domain: Domain, axis: int, amplitude: Floats) -> tuple[Ints, Floats]:
    """The phases along an axis, and the points between them where the two φ are equal."""
    across = tuple(other for other in range(domain.dimension) if other != axis)
    profile = amplitude.reshape(*domain.cells, -1).mean(across)
    leading = profile.argmax(1).astype(np.int32)
    before = np.flatnonzero(np.diff(leading))
    # The ratio's logarithm is linear across an interface.
    behind, ahead = (
        np.log((profile[at, leading[before]] + 1e-12) / (profile[at, leading[before + 1]] + 1e-12))
        for at in (before, before + 1)
    )
    crossings = (before + 0.5 + behind / (behind - ahead)) * domain.spacing[axis]
    return leading[[0, *(before + 1)]], crossings


def particle_columns(model: Model, layout: Layout, phi: Floats) -> dict[str, float]:
    """The count and mean radius of the particles of each phase that has some."""
    problem, columns = model.problem, {}
    for name in _particle_phases(problem):
        grain = layout.grain[mixing.dominant(layout, phi)]
        own = np.array([problem.phases[index].name == name for index in model.origin.grain_phase])
        sizes = _radii(
            problem.domain, np.where(own[grain], grain, -1), model.grid.volume, model.grid.neighbour
        )
        columns[f"particles_{name}"] = float(len(sizes))
        columns[f"radius_{name}"] = float(sizes.mean()) if len(sizes) else np.nan
    return columns


def _particle_phases(problem: Problem) -> list[str]:
    """The phases that are painted as balls or particles; after an earlier run's frame, all."""
    if problem.domain.dimension == 1 or layer_axis(problem) is not None:
        return []
    if not problem.initial:
        return [phase.name for phase in problem.phases]
    painted = (coat.phase for coat in problem.initial if isinstance(coat.region, Ball | Particles))
    return list(dict.fromkeys(painted))


def _radii(domain: Domain, grain: Ints, share: Floats, neighbour: Ints) -> Floats:
    """The radii of balls as large as each connected part of a grain. Grains below 0 are left out.

    `share` is each cell's part of the domain's volume.
    """
    parts = np.bincount(_connect(grain, neighbour), np.where(grain >= 0, share, 0))
    return (parts[parts > 0] * volume(domain) / ball_volume(domain.dimension)) ** (
        1 / domain.dimension
    )


def particle_radii(frame: xr.Dataset, phase: str) -> Floats:
    """The equivalent radius, m, of each particle of a phase in one frame of a run."""
    facts = frame["grain"].attrs
    domain = Domain(
        facts["domain_shape"],
        tuple(np.atleast_1d(facts["domain_size"])),
        tuple(np.atleast_1d(facts["domain_cells"])),
        tuple(np.atleast_1d(facts["domain_periodic"])),
    )
    grain = frame["grain"].to_numpy().ravel().astype(np.int32)
    own = frame["grain_phase"].to_numpy()[grain] == list(frame["phase"].to_numpy()).index(phase)
    share = (
        np.ones(domain.count) if domain.shape == "box" else np.linalg.norm(domain.points(), axis=1)
    )
    neighbour = Block(domain).neighbours()
    return _radii(domain, np.where(own, grain, -1), share / share.sum(), neighbour)


@kernel
def _connect(grain: Ints, neighbour: Ints) -> Ints:
    """Label each cell by the first cell of its connected part, by union and find."""
    root = np.empty(len(grain), np.int32)
    for c in range(len(grain)):
        root[c] = c
        for side in range(neighbour.shape[1] if grain[c] >= 0 else 0):
            other = neighbour[c, side]
            if other < c and grain[other] == grain[c]:
                own = root[c]
                while root[other] != other:
                    root[other] = root[root[other]]
                    other = root[other]
                root[c] = root[own] = root[other] = min(own, other)
    for c in range(len(grain)):
        root[c] = root[root[c]]
    return root
