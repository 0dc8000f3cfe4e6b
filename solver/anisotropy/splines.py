"""An even function X(p) of first degree in p, as cubic B-splines over the faces of a cube.

    X(p) = |p_k| T_k(p_i/p_k, p_j/p_k),    where p_k is the largest part

The splines' weights are X's own values, which keeps a convex function convex and smooths a kink.
"""

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import algebra, inlined

# Along a face's edge, in two and three dimensions. A cubic law's X is then good to 0.01 and 0.1%.
_INTERVALS = {2: 512, 3: 128}


def nodes(dimension: int) -> Floats:
    """The vectors (faces, i, j, dimension) at which a table holds X. In a plane j has one."""
    count = _INTERVALS[dimension]
    along = np.arange(-1, count + 3) * 2 / count - 1
    first, second = np.meshgrid(along, along if dimension == 3 else [0.0], indexing="ij")
    face = np.stack([np.ones_like(first), first, second][:dimension], axis=-1)
    return np.array([np.roll(face, k, axis=-1) for k in range(dimension)])


def is_convex(table: Floats) -> bool:
    """Whether the function with these values at the `nodes` is."""
    if table.shape[2] == 1:
        return bool(np.diff(table, 2, axis=1).min() > 0)
    xx, yy = np.diff(table, 2, axis=1)[:, :, 1:-1], np.diff(table, 2, axis=2)[:, 1:-1]
    xy = (table[:, 2:, 2:] - table[:, 2:, :-2] - table[:, :-2, 2:] + table[:, :-2, :-2]) / 4
    return bool(xx.min() > 0 and (xx * yy - xy**2).min() > 0)


def stiffest(table: Floats) -> float:
    """The largest X + X″ along the rows of the `nodes`, for a unit p."""
    vectors = nodes(len(table))[0, 1:-1]
    squared, step = (vectors**2).sum(-1), 2 / _INTERVALS[len(table)]
    bend = np.diff(table, 2, axis=1) / step**2
    return float((bend * squared**1.5 / (squared - vectors[..., 1] ** 2)).max())


@algebra
def add_value(
    tables: Floats,
    table: int,
    axes: Floats,
    frame: int,
    weight: float,
    p: Floats,
    slope: Floats,
    second: Floats,
) -> float:
    """weight × X(p), in the axes that are the columns of `axes[frame]` (3, 3).

    Its derivatives by p (3,) are added to `slope` and `second`.
    """
    d = tables.shape[1]
    parts = (_part(axes, frame, p, 0), _part(axes, frame, p, 1), _part(axes, frame, p, 2))
    k = 0 if abs(parts[0]) >= abs(parts[1]) else 1
    k = k if abs(parts[k]) >= abs(parts[2]) else 2
    i, j = (k + 1) % d, (k + 2) % 3 if d == 3 else 2
    x, y, scale = parts[i] / parts[k], parts[j] / parts[k], (tables.shape[2] - 4) / 2
    row, along, along_slope, along_second = _basis(x, scale)
    column, across, across_slope, across_second = _basis(y, scale)
    t = t_x = t_y = t_xx = t_xy = t_yy = 0.0
    for n in range(4):
        own = own_y = own_yy = 0.0
        if d == 2:
            own = tables[table, k, row + n, 0]
        else:
            for m in range(4):
                node = tables[table, k, row + n, column + m]
                own += across[m] * node
                own_y += across_slope[m] * node
                own_yy += across_second[m] * node
        t += along[n] * own
        t_x += along_slope[n] * own
        t_xx += along_second[n] * own
        t_y += along[n] * own_y
        t_xy += along_slope[n] * own_y
        t_yy += along[n] * own_yy
    signed, bend = weight * np.sign(parts[k]) * scale, weight * scale**2 / abs(parts[k])
    for n in range(d):
        by_x = axes[frame, n, i] - x * axes[frame, n, k]
        by_y = axes[frame, n, j] - y * axes[frame, n, k]
        slope[n] += signed * (t * axes[frame, n, k] / scale + t_x * by_x + t_y * by_y)
        for m in range(d):
            second[n, m] += bend * (
                (t_xx * by_x + t_xy * by_y) * (axes[frame, m, i] - x * axes[frame, m, k])
                + (t_xy * by_x + t_yy * by_y) * (axes[frame, m, j] - y * axes[frame, m, k])
            )
    return float(weight * abs(parts[k]) * t)


@inlined
def _part(axes: Floats, frame: int, p: Floats, k: int) -> float:
    return float(axes[frame, 0, k] * p[0] + axes[frame, 1, k] * p[1] + axes[frame, 2, k] * p[2])


@inlined
def _basis(x: float, scale: float) -> tuple:
    """The first of the four nodes around x, their weights, and two derivatives of those."""
    place = (x + 1) * scale if abs(x) <= 1 else 0.0  # a diverging iteration gives NaN
    node = int(place)
    t = place - node
    s = 1 - t
    return (
        node,
        (s**3 / 6, 2 / 3 - t * t + t**3 / 2, 2 / 3 - s * s + s**3 / 2, t**3 / 6),
        (-s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2),
        (s, 3 * t - 2, 3 * s - 2, t),
    )
