"""The widths that the starting structure's radii, layers and gaps allow."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pfpipe.pipelines.resolution.blocks import block_bounds, grain_of_coats, paint_blocks
from pfpipe.pipelines.resolution.limit import Limit, length_text
from pfpipe.solver.deferred import KDTree
from pfpipe.solver.errors import SetupError
from pfpipe.solver.initial.from_image import LaidImage
from pfpipe.solver.initial.geometry import particle_sizes
from pfpipe.solver.initial.regions import Ball, Image, Particles, Pixels, Voronoi
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.problem import Problem

# Widths that each feature must span, to be accurate and to be there at all.
_DISC, _SPHERE = (3.0, 1.0), (3.5, 1.0)  # the radius
_RIPENING, _MANY = (2.0, 1.0), 5  # the median of so many spheres or more, which only grows
_SMALLEST = 1.5, 1.0  # of many particles, which is soon gone or grown
_SMALLEST_DRAWN = 1.1, 0.0  # the far tail of a distribution
_LAYER = 3.5, 1.5
_GAP = 1.5, 0.0
_GRAIN = 8.0, 3.0  # across the mean grain of a polycrystal
_PIECE = 3.5, 1.0  # the radius of a grain, or the thickness of a plate or channel, in an image
_FINE_SHARE = 0.05  # of an image's boundaries, below which its specks do not count
_DOMAIN, _LINE = 6.0, 30.0  # along a line cells cost little, and a layer may thin
_AMPLE = 2_000_000, 1, 1
_JAMMED = {1: 0.70, 2: 0.49, 3: 0.32}  # the share that random placing fills with ease


def feature_limits(problem: Problem, ripens: bool = False) -> Iterator[Limit]:
    """One for each kind of feature that the coats paint. `ripens` is for spheres at rest."""
    domain = problem.domain
    widths = _LINE if domain.dimension == 1 else _DOMAIN
    yield _spanned("the domain's size", max(domain.size), (widths, 0.0))
    yield from _layers(problem)
    yield from _balls(problem, ripens)
    for coat in problem.initial:
        if isinstance(coat.region, Particles):
            yield from _particles(coat.region, domain, ripens)
        elif isinstance(coat.region, Voronoi) and coat.region.grains > 1:
            size = (domain.volume / coat.region.grains) ** (1 / domain.dimension)
            yield _spanned("the mean grain size", size, _GRAIN)
    yield from _images(problem)


def _spanned(what: str, size: float, widths: tuple[float, float]) -> Limit:
    utmost = size / widths[1] if widths[1] else math.inf
    return Limit(size / widths[0], f"{what}, {length_text(size)}", utmost)


def _layers(problem: Problem) -> Iterator[Limit]:
    """Layers and boxes as they show, and what they leave between them."""
    domain, (edges, top) = problem.domain, paint_blocks(problem)
    grain = grain_of_coats(problem)[top]
    for axis, own in enumerate(edges):
        for line in np.unique(np.moveaxis(grain, axis, -1).reshape(-1, len(own) - 1), axis=0):
            cuts = own[1:-1][line[1:] != line[:-1]].tolist()
            if not cuts:
                continue
            if axis in domain.periodic:
                cuts = [own[0]] * int(line[0] != line[-1]) + cuts
                cuts.append(cuts[0] + domain.size[axis])
            else:  # a side is a mirror
                inner, outer = cuts[0] - own[0], own[-1] - cuts[-1]
                if domain.is_round:
                    yield _spanned("the particle's radius", inner, _ball(domain))
                for half in [outer] if domain.is_round else [inner, outer]:
                    yield _spanned("the layer at a side", half, (_LAYER[0] / 2, _LAYER[1] / 2))
            for low, high in pairwise(cuts):
                yield _spanned("the thinnest layer", high - low, _LAYER)


def _balls(problem: Problem, ripens: bool) -> Iterator[Limit]:
    domain = problem.domain
    coats = [
        coat
        for coat in problem.initial
        if isinstance(coat.region, Ball)
        and block_bounds(coat, domain) is None
        and len(coat.region.centre) == domain.dimension
    ]
    balls = [coat.region for coat in coats if isinstance(coat.region, Ball)]
    if not balls:
        return
    radii, centres = np.array([b.radius for b in balls]), np.array([b.centre for b in balls])
    phases = np.array([coat.phase for coat in coats])
    for phase in np.unique(phases):
        yield from _radii(radii[phases == phase], domain, _SMALLEST, ripens)
    size = np.broadcast_to(domain.size, domain.dimension)
    period = np.where(np.isin(range(domain.dimension), domain.periodic), size, 0)
    centres = np.where(period > 0, centres % size % size, centres)
    tree = KDTree(centres, boxsize=period if period.any() else None)
    apart, other = tree.query(centres, list(range(1, min(len(balls), 8) + 1)))
    apart, own, theirs = apart[:, 1:], radii[:, None], radii[other[:, 1:]]
    gaps = [apart - own - theirs, period - 2 * own]
    if domain.shape == "box":  # a closed side is a mirror
        gaps += [2 * (ends - own)[:, period == 0] for ends in (centres, size - centres)]
    # Particles that all but touch are meant to.
    if len(found := np.concatenate([gap[gap > own / 10] for gap in gaps])):
        yield _spanned("the narrowest gap beside a particle", found.min(), _GAP)
    if len(shells := (shell := abs(own - theirs) - apart)[shell > np.minimum(own, theirs) / 100]):
        yield _spanned("the thinnest shell", shells.min(), _LAYER)


def _ball(domain: Domain) -> tuple[float, float]:
    return _SPHERE if domain.shape == "sphere" or domain.dimension == 3 else _DISC


def _radii(
    radii: np.ndarray, domain: Domain, smallest: tuple[float, float], ripens: bool
) -> Iterator[Limit]:
    typical = "the particles' median radius" if len(radii) > 1 else "the particle's radius"
    many = ripens and len(radii) >= _MANY
    yield _spanned(typical, float(np.median(radii)), _RIPENING if many else _ball(domain))
    yield _spanned("the smallest radius", radii.min(), smallest)


def _images(problem: Problem) -> Iterator[Limit]:
    """The pieces that each phase has in an image, and those that are left between them.

    A piece counts as much as its boundary, so that neither specks nor one large grain prevail.
    """
    phases: dict[Pixels, np.ndarray] = {}
    names = [phase.name for phase in problem.phases]
    for coat in problem.initial:
        if isinstance(coat.region, Image):
            own = phases.setdefault(coat.region.pixels, np.full(coat.region.pixels.count, -1))
            own[list(coat.region.painted)] = names.index(coat.phase)
    for pixels, of_label in phases.items():
        image = LaidImage(pixels, problem.domain)
        phase, (radius, surface) = of_label[image.outline.label], image.radii()
        shows = image.beside(phase >= 0) & (surface > 0)
        for own in (shows & (phase == index) for index in np.unique(phase[shows])):
            fine, typical = np.quantile(
                radius[own], [_FINE_SHARE, 0.5], weights=surface[own], method="inverted_cdf"
            )
            yield _spanned("the typical radius or thickness in the image", typical, _PIECE)
            yield _spanned("the finer features of the image", fine, (_SMALLEST[0], 0.0))


def _particles(region: Particles, domain: Domain, ripens: bool) -> Iterator[Limit]:
    if domain.shape in ("cylinder", "sphere"):  # painting refuses them
        return
    # They may be as many as the cells, which are not chosen yet.
    ample = domain if domain.shape == "mesh" else replace(domain, cells=_AMPLE[: domain.dimension])
    try:
        radii = particle_sizes(region, ample, np.random.default_rng(region.seed), "")
    except SetupError:  # too few or too many, which painting says of the real cells
        radii = np.array([region.radius])
    yield from _radii(radii, domain, _SMALLEST_DRAWN, ripens)
    # They are placed a width apart.
    swelling = (_JAMMED[domain.dimension] / region.fraction) ** (1 / domain.dimension)
    room = min(2 * radii.mean() * max(swelling - 1, 0.05), min(domain.size) - 2 * radii[0])
    if room > 0:
        yield Limit(room, f"the room between the particles, {length_text(room)}")
