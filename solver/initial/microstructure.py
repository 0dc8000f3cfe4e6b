"""Paint the starting structure: which grain holds each cell, and the fields that follow."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.deferred import Rotation
from pfpipe.solver.errors import SetupError
from pfpipe.solver.initial.from_frame import NOT_THIS_DOMAIN, read_cells
from pfpipe.solver.initial.geometry import OUTSIDE, Canvas, cover
from pfpipe.solver.initial.outline import outline_of
from pfpipe.solver.initial.regions import Image, Voronoi
from pfpipe.solver.initial.signed_distance import SignedDistances
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.problem import Initial, Problem

if TYPE_CHECKING:
    import xarray as xr

FROM_FRAME = -1  # the coat of a cell that an earlier run's frame still holds
_USED_UP = 0.03  # the largest φ of a phase that is no more than a tail


@dataclass
class Microstructure:
    """The top coat and the grain in each cell, and a distance that no boundary is nearer than."""

    canvas: Canvas
    coat: Ints
    grain: Ints
    depth: Floats
    untouched: Flags  # far from every coat, so an earlier frame holds exactly
    keys: list[str] = field(default_factory=list)
    grain_phase: list[int] = field(default_factory=list)
    grain_rotation: list[Floats] = field(default_factory=list)

    def fields(self, cutoff: float) -> tuple[Ints, Ints, Floats]:
        """Each cell's first entry, and each entry's grain and φ, down to the cutoff."""
        width = self.canvas.width
        reach = -width / 4 * np.log(cutoff / 4)
        distances, parts = SignedDistances(self.canvas, self.grain, self.depth, reach), []
        for grain in distances.labels():
            distance = distances.distance(grain)
            cells = np.flatnonzero(distance > -reach)
            phi = np.where(
                distance[cells] < reach, (1 + np.tanh(2 * distance[cells] / width)) / 2, 1
            )
            parts.append((cells, np.full(len(cells), grain, np.int32), phi))
        cell, grains, phi = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(cell, kind="stable")
        start = np.searchsorted(cell[order], np.arange(len(self.grain) + 1)).astype(np.int32)
        start, grains, phi = self.canvas.part.complete(start, grains[order], phi[order])
        return start, grains, phi


def paint(problem: Problem, part: Part, frame: xr.Dataset | None) -> Microstructure:
    """Lay the coats in order on a part's cells, over an earlier frame if there is one."""
    canvas, cells, ranks = Canvas(part, problem.interface.width), part.count, part.ranks
    names = [phase.name for phase in problem.phases]
    blank = np.full(cells, OUTSIDE, np.int32)
    structure = Microstructure(
        canvas, blank + 0, blank + 0, np.full(cells, np.inf), np.ones(cells, bool)
    )
    if frame is not None:
        _lay_frame(structure, frame, names)
    grains: dict[object, int] = {}
    for number, coat in enumerate(problem.initial):
        key = f"initial[{number + (frame is not None)}]"
        if coat.phase not in names:
            raise SetupError(f"{key}.phase: {coat.phase!r} is none of {', '.join(names)}.")
        piece, depth = cover(coat.region, canvas, f"{key}.region")
        inside, pieces = piece != OUTSIDE, int(ranks.max(piece.max())) + 1
        if not pieces:
            raise SetupError(
                f"{key}.region covers no cell: it is outside the domain or smaller than a cell. "
                "Check its position and unit."
            )
        own = _grains(structure, grains, coat, number, names.index(coat.phase), pieces)
        structure.keys.append(key)
        structure.coat[inside], structure.grain[inside] = number, own[piece[inside]]
        structure.depth = np.where(inside, depth, np.minimum(structure.depth, depth))
        structure.untouched &= ~inside & (depth > 2 * canvas.width)
    canvas.located.clear()
    if ranks.any((structure.grain == OUTSIDE).any()):
        raise SetupError(
            "initial: part of the domain has no phase. Give the first entry no region."
        )
    kept = np.flatnonzero(
        ranks.max(np.bincount(structure.grain, minlength=len(structure.grain_phase)))
    )
    structure.grain = np.searchsorted(kept, structure.grain).astype(np.int32)
    structure.grain_phase = [structure.grain_phase[index] for index in kept]
    structure.grain_rotation = [structure.grain_rotation[index] for index in kept]
    return structure


def _grains(
    structure: Microstructure,
    grains: dict[object, int],
    coat: Initial,
    number: int,
    phase: int,
    parts: int,
) -> Ints:
    """The grain of each part of a coat; new ones are added to the picture."""
    random = np.random.default_rng([getattr(coat.region, "seed", 0), number])
    separate = isinstance(coat.region, Voronoi | Image)
    measured = None
    if isinstance(coat.region, Image):
        variant, measured = _image_grains(coat.region, coat.variants, structure.canvas, random)
    else:
        variant = np.arange(parts) if separate else random.permutation(parts) % coat.variants
    result = np.empty(variant.max() + 1, np.int32)
    for index in range(len(result)):
        rotation = measured[index] if coat.rotation is None and measured else coat.rotation
        if isinstance(rotation, str):
            rotation = _random_rotation(random, structure.canvas.domain.dimension)
        matrix = np.eye(3) if rotation is None else np.asarray(rotation, float)
        identity = (phase, coat.grain, matrix.tobytes(), index, separate and number + 1)
        if identity not in grains:
            grains[identity] = len(structure.grain_phase)
            structure.grain_phase.append(phase)
            structure.grain_rotation.append(matrix)
        result[index] = grains[identity]
    return result[variant]


def _image_grains(
    region: Image, variants: int, canvas: Canvas, random: np.random.Generator
) -> tuple[np.ndarray, list[Floats] | None]:
    """Each piece's grain, one for each label and variant, and any rotations of those grains."""
    label = outline_of(region.pixels, canvas.domain.periodic).label
    shown = np.flatnonzero(np.isin(label, region.painted))
    dealt = random.permutation(len(shown)) % variants if variants > 1 else 0
    grain = np.zeros(len(label), np.int32)
    kinds, grain[shown] = np.unique(
        label[shown].astype(int) * variants + dealt, return_inverse=True
    )
    return grain, None if region.rotations is None else list(region.rotations[kinds // variants])


def _random_rotation(random: np.random.Generator, dimension: int) -> Floats:
    if dimension == 3:
        return Rotation.from_quat(random.normal(size=4)).as_matrix()
    return Rotation.from_euler("z", random.uniform(0, 2 * np.pi)).as_matrix()


def _lay_frame(structure: Microstructure, frame: xr.Dataset, names: list[str]) -> None:
    domain, theirs = structure.canvas.domain, [str(name) for name in frame["phase"].to_numpy()]
    part = structure.canvas.part
    last = max(float(frame[name].max()) for name in "xyzr" if name in frame.coords)
    shape = (domain.count,) if domain.shape == "quarter-disc" else domain.cells
    own_last = part.ranks.max(structure.canvas.points.max())
    same = frame["grain"].shape == shape and np.isclose(last, own_last, atol=0)
    if same and domain.shape == "mesh":
        points = np.column_stack([frame[name] for name in "xyz" if name in frame.coords])
        same = np.array_equal(points, structure.canvas.points)
    if not same:
        raise SetupError(NOT_THIS_DOMAIN.format(" × ".join(map(str, frame["grain"].shape))))
    # A phase that is used up, as a casting's liquid is, may be left out with its grains.
    fields = read_cells(frame, "phi", part)
    left = np.array(theirs)[part.ranks.max(fields.max(0)) > _USED_UP]
    if missing := set(left.tolist()) - set(names):
        raise SetupError(
            f"initial[0].run: add its phases {', '.join(sorted(missing))} to this case."
        )
    phases = np.array(theirs)[frame["grain_phase"].to_numpy().astype(int)]
    kept = np.isin(phases, names)
    structure.coat[:] = FROM_FRAME
    structure.grain[:] = (np.cumsum(kept) - 1)[read_cells(frame, "grain", part)]
    structure.grain_phase += [names.index(name) for name in phases[kept]]
    structure.grain_rotation += list(frame["grain_rotation"].to_numpy()[kept])
    leading = read_cells(frame, "grain_phi", part).clip(0.5, 1 - 1e-12)
    structure.depth = structure.canvas.width / 2 * np.arctanh(2 * leading - 1)
