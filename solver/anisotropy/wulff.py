"""How an interface's energy or mobility depends on its normal n, in a crystal's axes.

    γ(n) = [1 + ε₄ (4 Σ n_i⁴ − 3)] [1 + ε₆ Re (n₁ + i n₂)⁶] √((n·c)² + r² |n × c|²)/min(1, r)

These are the cubic, the hexagonal and the plate's factors, with c the plate's normal. Where
|p| γ(p/|p|) is not convex, orientations go missing from the equilibrium shape, and a flat interface
would wrinkle on ever finer scales. An energy then takes the convex envelope, which is what those
wrinkles cost and has the same equilibrium shape.
"""

from functools import cache

import numpy as np
from scipy.spatial import ConvexHull

from pfpipe.solver.arrays import Floats
from pfpipe.solver.problem import Anisotropy

_AT_ONCE = 64  # directions that are tried against all of a hull's facets
_SAMPLES = 20_000  # directions, which give a Wulff shape's volume to 0.1%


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
def least(anisotropy: Anisotropy) -> float:
    """The least γ in any direction."""
    return float(law(anisotropy, _directions()).min())


@cache
def equivalent_sphere(anisotropy: Anisotropy) -> float:
    """The γ of a sphere that has the energy of a Wulff shape of the same volume."""
    normals = _directions()
    shape = ConvexHull(_wulff_corners(_polar_hull(normals, law(anisotropy, normals))))
    return float((shape.volume / (4 * np.pi / 3)) ** (1 / 3))


def _directions() -> Floats:
    """Fibonacci's spiral over a hemisphere."""
    number = np.arange(_SAMPLES) + 0.5
    height, angle = number / _SAMPLES, np.pi * (1 + np.sqrt(5)) * number
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])


def _polar_hull(vectors: Floats, values: Floats) -> ConvexHull:
    """Of Frank's plot of 1/γ."""
    points = vectors / values[:, None]
    return ConvexHull(np.vstack([points, -points]))


def _wulff_corners(hull: ConvexHull) -> Floats:
    return np.asarray(-hull.equations[:, :-1] / hull.equations[:, -1:])
