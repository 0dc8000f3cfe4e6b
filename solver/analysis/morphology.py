"""Layers and particles, measured from the fields."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pfpipe.solver.analysis.labelling import connected_pieces, tiled_pieces
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.initial.geometry import ball_volume
from pfpipe.solver.initial.regions import Ball, Image, Particles
from pfpipe.solver.mesh.domain import Domain, MeshDomain
from pfpipe.solver.mesh.graded import GradedDomain
from pfpipe.solver.mesh.unstructured import UnstructuredMesh
from pfpipe.solver.nucleation import points
from pfpipe.solver.parallel.decomposition import Box, Part
from pfpipe.solver.physics import interpolation
from pfpipe.solver.problem import Problem, layer_axis
from pfpipe.solver.state import Model, State

if TYPE_CHECKING:
    import xarray as xr


def starting_layers(problem: Problem, part: Part, amplitude: Floats) -> Ints:
    """The phases in order along a layered domain; none for any other."""
    axis = layer_axis(problem)
    return np.empty(0, np.int32) if axis is None else layers_along(part, axis, amplitude)[0]


def layer_columns(model: Model, amplitude: Floats) -> dict[str, float]:
    """Where the starting layers' interfaces are now, and each phase's total thickness.

    A layer that has vanished leaves both of its interfaces where its neighbours meet, or NaN if it
    lay at an end of the domain. Where layers may form, interfaces have no lasting numbers.
    """
    problem, first_layers = model.problem, model.constants.layers
    axis = layer_axis(problem)
    if axis is None or len(first_layers) < 2:
        return {}
    layers, crossings = layers_along(model.part, axis, amplitude)
    positions = np.full(0 if problem.nucleation else len(first_layers) - 1, np.nan)
    remaining = iter(enumerate(first_layers))
    places = [next((n for n, first in remaining if first == phase), None) for phase in layers]
    for low, high, crossing in zip(places, places[1:], crossings, strict=False):
        if low is not None and high is not None:
            positions[low:high] = crossing
    start = problem.domain.origin[axis]
    thickness = np.diff([start, *crossings, start + problem.domain.extent[axis]])
    return {f"interface_{n}": float(at) for n, at in enumerate(positions, 1)} | {
        f"thickness_{phase.name}": float(thickness[layers == index].sum())
        for index, phase in enumerate(problem.phases)
    }


def layers_along(part: Part, axis: int, amplitude: Floats) -> tuple[Ints, Floats]:
    """The phases along an axis, and the points between them where the two φ are equal."""
    if isinstance(part.domain, MeshDomain):
        return _mesh_layers(part.domain, axis, amplitude)
    domain, span = part.domain, part.box[axis]
    if isinstance(domain, GradedDomain):
        return _unequal_stretch(amplitude, domain.centres(0))
    if domain.dimension > 1:
        across = tuple(other for other in range(domain.dimension) if other != axis)
        total = np.zeros((domain.cells[axis], amplitude.shape[1]))
        total[span.start : span.stop] = part.inside(amplitude).sum(across)
        profile = part.ranks.sum(total) / (domain.count // domain.cells[axis])
        return _stretch(profile, 0, domain.spacing[axis])
    # Here the profile is the whole field, so each rank reads its own, up to the next one's start.
    own = amplitude[part.inner[0].start :][: domain.count - span.start]
    layers, crossings = zip(
        *part.ranks.gather(_stretch(own, span.start, domain.spacing[0])), strict=True
    )
    return np.concatenate([layers[0], *(more[1:] for more in layers[1:])]), np.concatenate(
        crossings
    )


def _mesh_layers(domain: MeshDomain, axis: int, amplitude: Floats) -> tuple[Ints, Floats]:
    """From means over thin slabs. A mean of ln φ belongs to the mean position of its cells."""
    position, volume = domain.points()[:, axis], domain.mesh.volumes
    mixed = amplitude.max(1) < 0.9
    sizes = domain.cell_sizes(mixed if mixed.any() else slice(None))
    slab = np.unique(position // np.median(sizes), return_inverse=True)[1]
    columns = position, *np.log(amplitude + 1e-12).T
    middle, *logs = (np.bincount(slab, volume * own) / np.bincount(slab, volume) for own in columns)
    return _unequal_stretch(np.exp(np.transpose(logs)), middle)


def _unequal_stretch(profile: Floats, places: Floats) -> tuple[Ints, Floats]:
    """The layers and crossings of a profile (cells, phases) at any places."""
    layers, crossings = _stretch(profile, 0, 1.0)
    return layers, np.interp(crossings - 0.5, np.arange(len(places)), places)


def _stretch(profile: Floats, first: int, spacing: float) -> tuple[Ints, Floats]:
    """The layers and crossings of a profile (cells, phases) that starts at the cell `first`."""
    leading = profile.argmax(1).astype(np.int32)
    before = (leading[1:] != leading[:-1]).nonzero()[0]
    # The ratio's logarithm is linear across an interface.
    behind, ahead = (
        np.log((profile[at, leading[before]] + 1e-12) / (profile[at, leading[before + 1]] + 1e-12))
        for at in (before, before + 1)
    )
    crossings = (first + before + 0.5 + behind / (behind - ahead)) * spacing
    return leading[[0, *(before + 1)]], crossings


def particle_columns(model: Model, state: State) -> dict[str, float]:
    """The count and mean radius of the particles of each phase that has some, points included."""
    layout, phi = state.layout, state.phi[:, 0].copy()
    problem, grid, grain_phase = model.problem, model.grid, model.constants.grain_phase
    names = _particle_phases(problem)
    if not names:
        return {}
    phases = [[phase.name for phase in problem.phases].index(name) for name in names]
    grain = layout.grain[interpolation.dominant(layout, phi)]
    grain = np.where(np.isin(grain_phase, phases)[grain], grain, -1)
    grain, share = connected_pieces(model.part, grain, grid.volume, grid.neighbour)
    radii = [_radii(problem.domain, share[grain_phase[grain] == phase]) for phase in phases]
    if problem.nucleation:
        radii = [_by_volume(own, problem.interface.width, problem.domain) for own in radii]
    sums = model.part.ranks.sum(np.array([(len(own), own.sum()) for own in radii]))
    for n, phase in enumerate(phases if len(state.points) else ()):
        own = points.radii(state.points)[state.points["phase"] == phase]
        sums[n] += len(own), own.sum()
    columns = {}
    for name, (count, total) in zip(names, sums, strict=True):
        columns[f"particles_{name}"] = float(count)
        columns[f"radius_{name}"] = float(total / count) if count else np.nan
    return columns


def _particle_phases(problem: Problem) -> list[str]:
    """The phases that are painted as balls or particles; after an earlier run's frame, all."""
    if problem.domain.dimension == 1 or layer_axis(problem) is not None:
        return []
    if not problem.initial:
        return [phase.name for phase in problem.phases]
    painted = [
        coat.phase
        for coat in problem.initial
        if isinstance(coat.region, Ball | Particles)
        or (isinstance(coat.region, Image) and not coat.region.fills)
    ]
    return list(dict.fromkeys([*painted, *(rule.phase for rule in problem.nucleation)]))


def _by_volume(radius: Floats, width: float, domain: Domain) -> Floats:
    """The radii that hold the h of fields with these outlines, and so are those of their points."""
    d, variance = domain.dimension, (np.pi * width) ** 2 / 192
    return (radius**d + d * (d - 1) / 2 * variance * radius ** (d - 2)) ** (1 / d)


def _radii(domain: Domain, share: Floats) -> Floats:
    """The radii of balls that take up these shares of the domain's volume."""
    if domain.shape == "box":  # in a film between two grains, either may lead in a stray cell
        share = share[share > 1.5 / domain.count]
    return (share * domain.volume / ball_volume(domain.dimension)) ** (1 / domain.dimension)


def particle_radii(frame: xr.Dataset, phase: str) -> Floats:
    """The equivalent radius, m, of each particle of a phase in one frame of a run."""
    facts = frame["grain"].attrs
    domain = Domain(
        facts["domain_shape"],
        tuple(np.atleast_1d(facts["domain_size"])),
        tuple(np.atleast_1d(facts["domain_cells"])),
        tuple(np.atleast_1d(facts["domain_periodic"])),
    )
    if frame["grain"].size != domain.count:
        raise ValueError(
            f"The frame holds {frame['grain'].size:,} of the domain's {domain.count:,} cells, so "
            "its particles may be cut. Pass one whole frame, as the stored run has."
        )
    own = frame["grain_phase"].to_numpy() == list(frame["phase"].to_numpy()).index(phase)

    def grains_in(box: Box) -> Ints:
        cells = frame["grain"].variable[..., *(slice(span.start, span.stop) for span in box)]
        grain = cells.to_numpy().ravel().astype(np.int32)
        return np.where(own[grain], grain, -1)

    if "point_radius" in frame:
        small, index = (
            frame["point_radius"].to_numpy(),
            list(frame["phase"].to_numpy()).index(phase),
        )
        large = _radii(domain, tiled_pieces(domain, grains_in))
        large = _by_volume(large, frame["point_radius"].attrs["interface_width"], domain)
        return np.append(large, small[(small > 0) & (frame["point_phase"].to_numpy() == index)])
    if domain.shape == "box":
        return _radii(domain, tiled_pieces(domain, grains_in))
    if domain.shape == "mesh":
        vertices, corners = (frame[name].to_numpy() for name in ("mesh_vertices", "mesh_corners"))
        domain = MeshDomain(UnstructuredMesh(vertices, corners.astype(np.int32)))
        share = domain.mesh.volumes
    else:
        share = np.linalg.norm(domain.points(), axis=1)
    whole = Part(domain)
    pieces = connected_pieces(whole, grains_in(()), share / share.sum(), whole.neighbours())
    return _radii(domain, pieces[1])
