"""The energy that an interface has beyond its pair's σ, where that depends on its normal.

    f = Σ_{a<b} σ_ab J(h_a + h_b) w(u) |∇u| (γ(n) − 1),    u = ln(φ_b/φ_a),    n = ∇u/|∇u|

As ∫ w du = 1, each surface of constant u carries its share of σ (γ − 1), however far apart they
are. So f turns an interface and leaves its profile alone: the width, the friction and the
anti-trapping flux are the same in every direction. σ_ab is the pair's least, which the wells give.
w follows their stiffness, so that the sum is nowhere much below σ + σ″. J fades f at a junction.
It is flat at H = 1, so a third grain gains nothing by appearing in an interface.

On a box the multi-well's own energy is short by (2/15) σ₀ Σ (Δx_i/l)² n_i⁴. That is a cubic
anisotropy of 0.001 at six cells to a width, and f makes it up.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.solver.anisotropy import splines
from pfpipe.solver.anisotropy.laws import Laws, add_excess
from pfpipe.solver.anisotropy.pattern import add_entry, empty_hessian
from pfpipe.solver.anisotropy.stencil import Stencil, add_gradient, fill_nodes
from pfpipe.solver.anisotropy.weight import END, weight_at
from pfpipe.solver.arrays import Flags, Floats, Ints
from pfpipe.solver.jit import algebra, inlined, kernel
from pfpipe.solver.linear.matrix import Symmetric
from pfpipe.solver.mechanics.homogenisation.normals import logarithm
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.mesh.field_layout import ABSENT, FieldLayout
from pfpipe.solver.mesh.finite_volume import Grid
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.physics.interface_energy import InterfaceParameters
from pfpipe.solver.physics.pair_energy import FieldEnergy

_TO_A_POINT = 0.5  # the most by which u differs between a cell's centre and its points
_LEAST_SHARE = 0.4  # the H at which J ends. With less, u would be that of two ragged tails
# Of a resting |∇u|. Along the middle of a layer there is no normal, so below this f is quadratic.
_FLAT = 0.2
# Likewise. A single cell could drop out of the profile, to where no point sees its surface. So the
# square of any slope beyond this is charged, with the w of the cell's centre.
_STEEP = 1.5
_MESH_SHORTFALL = 2 / 15


class Surfaces(NamedTuple):
    """`highest` is each pair's largest γ − 1, and `shape` its w. `shortfall` may be empty."""

    laws: Laws
    highest: Floats
    shape: Floats
    shortfall: Floats
    stencil: Stencil


def mesh_shortfall(domain: Domain, width: float) -> Floats:
    """Over σ₀. Only a box's is known."""
    vectors = splines.nodes(domain.dimension)
    if domain.shape != "box":
        return np.empty((0, *vectors.shape[:-1]))
    quartic = vectors**4 @ (np.array(domain.spacing) / width) ** 2
    return np.asarray(_MESH_SHORTFALL * quartic / np.linalg.norm(vectors, axis=-1) ** 3)[None]


def anisotropic_energy(
    grid: Grid,
    wells: InterfaceParameters,
    surfaces: Surfaces,
    layout: FieldLayout,
    phase: Ints,
    kind: Ints,
    phi: Floats,
) -> FieldEnergy:
    """With exact derivatives. `kind` (entries,) indexes `wells.energy`."""
    cells, (level, slope) = len(grid.volume), logarithm(np.abs(phi))
    fields = phase, kind, phi, level, np.copysign(slope, phi)
    active, force = np.zeros(cells, np.bool_), np.zeros(len(phi))
    spread(_mark, cells, surfaces.laws.share, layout.start, fields, active)
    hessian = empty_hessian(grid, layout.start, active)
    parts = spread(
        _derivatives, cells, grid, wells, surfaces, layout, fields, active, force, hessian
    )
    return FieldEnergy(sum(parts), force, hessian)


@inlined
def _counts(share: Floats, fields: tuple, a: int, b: int, norm: float) -> bool:
    """Whether the entries a and b of a cell with Σφ² = `norm` have any f."""
    phase, _, phi, level, _ = fields
    return bool(
        share[phase[a], phase[b]] + share[phase[b], phase[a]] > 0
        and abs(level[b] - level[a]) < END + _TO_A_POINT
        and phi[a] ** 2 + phi[b] ** 2 > _LEAST_SHARE * norm
    )


@inlined
def _norm(phi: Floats, begin: int, end: int) -> float:
    total = 0.0
    for e in range(begin, end):
        total += phi[e] * phi[e]
    return total


@kernel
def _mark(first: int, stop: int, share: Floats, start: Ints, fields: tuple, active: Flags) -> None:
    for c in range(first, stop):
        norm = _norm(fields[2], start[c], start[c + 1])
        for b in range(start[c] + 1, start[c + 1]):
            for a in range(start[c], b):
                active[c] |= _counts(share, fields, a, b, norm)


@kernel
def _derivatives(
    first: int,
    stop: int,
    grid: Grid,
    wells: InterfaceParameters,
    surfaces: Surfaces,
    layout: FieldLayout,
    fields: tuple,
    active: Flags,
    force: Floats,
    hessian: Symmetric,
) -> float:
    """Fills the rows of some cells, from their own f and their neighbours'. Returns the energy.

    A pair's f is a function of u in the cell, of u beyond each side, and last of H = h_a + h_b.
    """
    neighbour, volume, share = grid.neighbour, grid.volume, grid.share
    start, cell, grain, across = layout
    phase, kind, phi, level, level_slope = fields
    sides, low, high = neighbour.shape[1], start[first], start[stop]
    last, most = sides + 1, np.diff(start).max() + 2 * sides
    u, slope, second = np.empty(last), np.empty(last + 1), np.empty((last + 1, last + 1))
    work = np.empty(3), np.empty(3), np.empty((3, 3))
    # The entries that f depends on, the u that each is part of, and the slopes of u and H by it.
    entry, node = np.empty(most, np.int64), np.empty(most, np.int64)
    by_u, by_h = np.empty(most), np.empty(most)
    total = 0.0
    for c in range(len(volume)):
        if not active[c]:
            continue
        near = own = first <= c < stop
        for side in range(sides):
            near |= first <= neighbour[c, side] < stop
        begin, end = start[c], start[c + 1]
        norm = _norm(phi, begin, end)
        for b in range(begin + 1, end if near else begin):
            for a in range(begin, b):
                if not _counts(surfaces.laws.share, fields, a, b, norm):
                    continue
                sigma, together = wells.energy[kind[a], kind[b]], (phi[a] ** 2 + phi[b] ** 2) / norm
                pair = (phase[a], phase[b]), (grain[a], grain[b]), wells.least_energy / sigma
                fill_nodes(across, level, a, b, u)
                density = _turning(surfaces, c, pair, wells.steepness / 2, u, slope, second, work)
                density = _times(_junction(together), last, density, slope, second)
                total += own * share[c] * sigma * density

                count = 0
                for e in range(begin, end):
                    entry[count], node[count] = e, 0
                    by_u[count] = (int(e == b) - int(e == a)) * level_slope[e]
                    by_h[count] = 2 * phi[e] * (int(e in (a, b)) - together) / norm
                    count += 1
                for side in range(sides):
                    d = neighbour[c, side]
                    for e, sign in ((a, -1.0), (b, 1.0)):
                        far = across[e, side]
                        if far != ABSENT and start[d + 1] - start[d] > 1:
                            entry[count], node[count] = far, 1 + side
                            by_u[count], by_h[count] = sign * level_slope[far], 0.0
                            count += 1

                weight = sigma * volume[c]
                for i in range(count):
                    e, n = entry[i], node[i]
                    if not low <= e < high:
                        continue
                    pull = slope[n] * by_u[i] + slope[last] * by_h[i]
                    force[e] += weight * pull / volume[cell[e]]
                    bend = -slope[n] * by_u[i] * phi[e] * level_slope[e] ** 2
                    if n == 0:
                        bend += slope[last] * 2 * (int(e in (a, b)) - together) / norm
                    hessian.diagonal[e] += weight * bend
                    for j in range(count):
                        other, m = entry[j], node[j]
                        if other > e:
                            continue
                        bend = by_u[i] * (second[n, m] * by_u[j] + second[n, last] * by_h[j])
                        bend += by_h[i] * (second[last, m] * by_u[j] + second[last, last] * by_h[j])
                        if n == 0 and m == 0:
                            bend -= (
                                slope[last] * 2 * (phi[e] * by_h[j] + phi[other] * by_h[i]) / norm
                            )
                        if bend:
                            add_entry(hessian, e, other, weight * bend)
    return total


@algebra
def _turning(
    surfaces: Surfaces,
    cell: int,
    pair: tuple,
    resting: float,
    u: Floats,
    slope: Floats,
    second: Floats,
    work: tuple[Floats, Floats, Floats],
) -> float:
    """The mean of w |∇u| (γ − 1) over a cell's points. Its derivatives by `u` are written."""
    laws, highest, shape, shortfall, stencil = surfaces
    (p, by_p, bend), (phases, grains, well_share) = work, pair
    own = shape[phases[0], phases[1]]
    a, b, fading = (1 - well_share) * own[0], well_share * own[1], own[2]
    d, flat, total = laws.tables.shape[1], _FLAT * resting, 0.0
    slope[:] = second[:] = 0.0
    for q in range(len(stencil.node)):
        p[:] = by_p[:] = bend[:] = 0.0
        add_gradient(stencil, cell, q, u, p)
        length = np.sqrt(p[0] ** 2 + p[1] ** 2 + p[2] ** 2)
        if not length > 1e-9 * flat:
            continue
        excess = add_excess(laws, phases, grains, p, by_p, bend)
        if len(shortfall):
            frame = len(laws.axes) - 1
            excess += splines.add_value(shortfall, 0, laws.axes, frame, well_share, p, by_p, bend)
        if min(length, length + excess) < flat:
            excess = _rounded(d, flat, length, excess, p, by_p, bend)
        point = cell, q, d, a, b, fading
        total += _weighted(stencil, point, stencil.blend, u, excess, by_p, bend, slope, second)
        if length > _STEEP * resting:
            beyond, firmness = length - _STEEP * resting, highest[phases] / resting
            for i in range(d):
                by_p[i] = 2 * firmness * beyond * p[i] / length
                for j in range(d):
                    facing = p[i] * p[j] / length**2
                    bend[i, j] = 2 * firmness * (facing + beyond * ((i == j) - facing) / length)
            excess = firmness * beyond**2
            total += _weighted(stencil, point, stencil.centre, u, excess, by_p, bend, slope, second)
    return total


@algebra
def _weighted(
    stencil: Stencil,
    point: tuple,
    blend: Floats,
    u: Floats,
    value: float,
    by_p: Floats,
    bend: Floats,
    slope: Floats,
    second: Floats,
) -> float:
    """One point's share of w times a function of ∇u. Its derivatives by `u` are added.

    w is taken where the `blend` of the point's nodes lies.
    """
    (cell, q, d, a, b, fading), node, weight = point, stencil.node, stencil.weight
    row, here = min(cell, len(weight) - 1), 0.0
    for k in range(len(blend)):
        here += blend[k] * u[node[q, k]]
    if not abs(here) < END:
        return 0.0
    w, w_slope, w_bend = weight_at(here, a, b, fading)
    for k in range(node.shape[1]):
        by_k, part = 0.0, blend[k]
        for i in range(d):
            by_k += weight[row, q, k, i] * by_p[i]
        slope[node[q, k]] += (w * by_k + w_slope * value * part) / len(node)
        for n in range(node.shape[1]):
            both = (w_slope * by_k + w_bend * value * part) * blend[n]
            for i in range(d):
                turned = w_slope * part * by_p[i]
                for j in range(d):
                    turned += w * bend[i, j] * weight[row, q, k, j]
                both += turned * weight[row, q, n, i]
            second[node[q, k], node[q, n]] += both / len(node)
    return w * value / len(node)


@algebra
def _rounded(
    d: int, flat: float, length: float, excess: float, p: Floats, slope: Floats, second: Floats
) -> float:
    """R(|p| γ) − R(|p|), where R rounds off the tip of a cone. The derivatives follow in place."""
    whole, plain = _cone(length + excess, flat), _cone(length, flat)
    for i in range(d):
        for j in range(d):
            facing = p[i] * p[j] / length**2
            second[i, j] *= whole[1]
            second[i, j] += (whole[1] - plain[1]) * ((i == j) - facing) / length - plain[2] * facing
            second[i, j] += whole[2] * (slope[i] + p[i] / length) * (slope[j] + p[j] / length)
    for i in range(d):
        slope[i] = whole[1] * slope[i] + (whole[1] - plain[1]) * p[i] / length
    return whole[0] - plain[0]


@inlined
def _cone(height: float, flat: float) -> tuple[float, float, float]:
    if height >= flat:
        return height, 1.0, 0.0
    return (height**2 + flat**2) / (2 * flat), height / flat, 1 / flat


@inlined
def _junction(together: float) -> tuple[float, float, float]:
    """J and its derivatives."""
    span = 1 - _LEAST_SHARE
    x = (together - _LEAST_SHARE) / span
    return x * x * (3 - 2 * x), 6 * x * (1 - x) / span, (6 - 12 * x) / span**2


@algebra
def _times(
    factor: tuple[float, float, float], by: int, value: float, slope: Floats, second: Floats
) -> float:
    """The product with a function of one variable. The derivatives follow in place."""
    for n in range(len(slope)):
        for m in range(len(slope)):
            second[n, m] *= factor[0]
    for n in range(len(slope)):
        second[n, by] += factor[1] * slope[n]
        second[by, n] += factor[1] * slope[n]
        slope[n] *= factor[0]
    second[by, by] += factor[2] * value
    slope[by] += factor[1] * value
    return factor[0] * value
