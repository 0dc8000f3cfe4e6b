"""How an interface's energy or mobility depends on its normal n, in a crystal's axes.

    γ(n) = [1 + ε₄ (4 Σ n_i⁴ − 3)] [1 + ε₆ Re (n₁ + i n₂)⁶] √((n·c)² + r² |n × c|²)/min(1, r)

These are the cubic, the hexagonal and the plate's factors, with c the plate's normal. Where
|p| γ(p/|p|) is not convex, orientations go missing from the equilibrium shape, and a flat interface
would wrinkle on ever finer scales. An energy then takes the convex envelope, which is what those
wrinkles cost and has the same equilibrium shape.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.deferred import ConvexHull
from pfpipe.solver.problem import Anisotropy

_AT_ONCE = 64  # directions that are tried against all of a hull's facets
_SAMPLES = {2: 720, 3: 5000}  # directions, which give a mean γ to 0.1%


def law(anisotropy: Anisotropy, vectors: Floats) -> Floats:
    """|p| γ(p/|p|), for vectors (..., 3) in the crystal's axes."""
    length = np.linalg.norm(vectors, axis=-1)
    n = vectors / length[..., None]
    cubic = 1 + anisotropy.cubic * (4 * (n**4).sum(-1) - 3)
    hexagonal = 1 + anisotropy.hexagonal * ((n[..., 0] + 1j * n[..., 1]) ** 6).real
    facing = (n @ anisotropy.plate_normal / np.linalg.norm(anisotropy.plate_normal)) ** 2
    plate = np.sqrt(facing + anisotropy.plate**2 * (1 - facing)) / min(1, anisotropy.plate)
    return np.asarray(length * cubic * hexagonal * plate)


def envelope(vectors: Floats, values: Floats) -> Floats:
    """The largest convex and even function below `values` at the `vectors` (n, dimension)."""
    hull = _polar_hull(vectors, values)
    missing = np.setdiff1d(np.arange(len(values)), hull.vertices)
    corners, result = _wulff_corners(hull), values.copy()
    for first in range(0, len(missing), _AT_ONCE):
        some = missing[first : first + _AT_ONCE]
        result[some] = (vectors[some] @ corners.T).max(1)
    return result


@cache
def least(anisotropy: Anisotropy, dimension: int) -> float:
    """The least γ in any direction; in two dimensions, in the crystal's xy plane."""
    return float(law(anisotropy, directions(dimension)).min())


@cache
def shape(anisotropy: Anisotropy, dimension: int) -> ConvexHull:
    """The equilibrium shape, whose tangent with the normal n is γ(n) from its centre."""
    normals = directions(dimension)
    hull = _polar_hull(normals[:, :dimension], law(anisotropy, normals))
    return ConvexHull(_wulff_corners(hull))


def mean(anisotropy: Anisotropy, dimension: int) -> float:
    """The γ of a disc or a sphere that has the size and the energy of the equilibrium shape."""
    unit = np.pi if dimension == 2 else 4 * np.pi / 3
    return float((shape(anisotropy, dimension).volume / unit) ** (1 / dimension))


def directions(dimension: int) -> Floats:
    """Unit vectors (n, 3) over half a circle or, on Fibonacci's spiral, over half a sphere."""
    number = np.arange(_SAMPLES[dimension])
    height, angle = 0 * number, np.pi * number / len(number)
    if dimension == 3:
        height, angle = (number + 0.5) / len(number), np.pi * (1 + np.sqrt(5)) * number
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])


def _polar_hull(vectors: Floats, values: Floats) -> ConvexHull:
    """Of Frank's plot of 1/γ."""
    points = vectors / values[:, None]
    return ConvexHull(np.vstack([points, -points]))


def _wulff_corners(hull: ConvexHull) -> Floats:
    return np.asarray(-hull.equations[:, :-1] / hull.equations[:, -1:])
