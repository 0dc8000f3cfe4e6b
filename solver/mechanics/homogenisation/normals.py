"""The gradients that interface normals come from, and the force that their variation exerts.

    the paper's (5):  G = l grad φ
    with its (50):    G = l grad ln(S φ),    force = −S (l div(∂W/∂G) / S φ)

The normal between two grains lies along the difference of their G. S smooths over a fraction of the
width. Any energy of the normals can use `SmoothGradient`, given its derivatives by G.

An energy of the normal acts as a gradient energy of either sign. Where it outweighs κ, the profile
would wrinkle on the scale of the cells: S hides those wrinkles from it, and turns no flat or round
interface. The logarithm makes |G_a − G_b| the same all through a profile, tails included, so that
a smaller one marks a place that has no normal.
"""

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.jit import Size, inlined, kernel, unrolled
from pfpipe.solver.mesh.field_layout import ABSENT, FieldLayout
from pfpipe.solver.parallel.decomposition import Part
from pfpipe.solver.parallel.threads import spread
from pfpipe.solver.scratch import shaped

# The standard deviation of S, in widths. Less lets corners wrinkle and costs iterations; more
# blurs the film between two particles. From 0.12 to 0.3 a squareness moves by 5%.
SMOOTHING_LENGTH = 0.2
# Enough for twelve cells to a width in three dimensions. Finer meshes are smoothed less far.
_MOST_PASSES = 24
# The φ below which the logarithm turns linear; well under any tail that is kept.
_LOG_FLOOR = 1e-4
# The share of the unsmoothed stiffness that Newton's iteration is told of. Short waves feel little
# of it, so all of it would slow them, and none lets those of a few widths overshoot.
_JACOBIAN_SHARE = 0.3


class Gradient:
    """Central differences of φ in Cartesian components, times the interface width."""

    def __init__(self, part: Part, width: float, share: Floats) -> None:
        self._part, domain = part, part.domain
        self._axes = unrolled(domain.dimension)
        # A cell's matrix, metric[cell] or the only one, takes differences to the gradient.
        self._metric = np.diag(width / (2 * np.array(domain.spacing)))[None]
        if domain.shape == "quarter-disc":
            x, y = domain.points().T
            radius = np.hypot(x, y)
            frame = np.array([[x / radius, -y / radius**2], [y / radius, x / radius**2]])
            self._metric = np.ascontiguousarray(frame.transpose(2, 0, 1) @ self._metric)
        self._share = np.where(part.owned, share, share.max()) if part.parallel else share

    def __call__(self, layout: FieldLayout, phi: Floats) -> Floats:
        """The gradient (entries, dimension); not set in bulk cells."""
        gradient = np.empty((len(phi), len(self._axes)))
        arguments = self._axes, layout.start, layout.across, self._metric, phi, gradient
        spread(_differences, len(self._share), *arguments)
        self._part.refresh_entries(layout.start, gradient)
        return gradient

    def force(self, layout: FieldLayout, torque: Floats) -> Floats:
        """The exact adjoint: −div(torque), as the derivative of the energy by each entry's φ."""
        force = np.empty(len(torque))
        given = self._axes, layout.cell, layout.across, self._metric, self._share, torque, force
        spread(_adjoint, len(force), *given)
        return force


class SmoothGradient(Gradient):
    """The variational G. `force` and `stiffness` are taken at the φ of the last call."""

    def __init__(self, part: Part, width: float, share: Floats) -> None:
        super().__init__(part, width, share)
        domain = part.domain
        spacing = np.array(domain.spacing)
        if domain.shape == "quarter-disc":
            spacing[1] *= domain.size[0]
        spreads = (SMOOTHING_LENGTH * width / spacing) ** 2 / 2
        # No pass may give a neighbour more weight than the cell itself keeps.
        needed = 2 * spreads.sum() + spreads.max()
        self._passes = min(int(np.ceil(needed - 1e-9)), _MOST_PASSES)
        self._weights = spreads / max(self._passes, needed, 1e-9)
        self._width, self._level, self._slope = width, np.empty(0), np.empty(0)

    def __call__(self, layout: FieldLayout, phi: Floats) -> Floats:
        """The gradient (entries, dimension); not set in bulk cells."""
        self._level, self._slope = logarithm(self._smooth(layout, phi))
        return super().__call__(layout, self._level)

    def force(self, layout: FieldLayout, torque: Floats) -> Floats:
        """The exact adjoint, as the derivative of the energy by each entry's φ."""
        share = self._share.take(layout.cell)
        weighted = super().force(layout, torque) * self._slope * share
        self._part.refresh_entries(layout.start, weighted)
        return self._smooth(layout, weighted) / share

    def stiffness(self, layout: FieldLayout, torque_slope: Floats) -> Floats:
        """A gradient coefficient (entries, axes), J/m, given the trace of ∂²W/∂G².

        It acts along the interface alone, and so does not hold back one that only advances.
        """
        total = gradient_coefficient(self._width, torque_slope, self._slope)
        result = np.zeros((len(total), len(self._axes)))
        given = self._axes, layout.cell, layout.across, self._metric, self._level, total, result
        spread(_along_interface, len(total), *given)
        self._part.refresh_entries(layout.start, result)
        return result

    def release(self) -> None:
        """Free what `force` and `stiffness` need of the last call."""
        self._level = self._slope = np.empty(0)

    def _smooth(self, layout: FieldLayout, values: Floats) -> Floats:
        """A symmetric operator, and so its own adjoint."""
        for _ in range(self._passes):
            before, values = values, np.empty(len(values))
            spread(_diffuse, len(values), self._axes, layout.across, self._weights, before, values)
            self._part.refresh_entries(layout.start, values)
        return values


def logarithm(phi: Floats) -> tuple[Floats, Floats]:
    """asinh(φ/_LOG_FLOOR), which is zero where a field is absent, and its slope."""
    level, slope = np.empty(phi.shape), np.empty(phi.shape)
    spread(_logarithm, phi.size, phi.ravel(), level.ravel(), slope.ravel())
    return level, slope


def gradient_coefficient(width: float, torque_slope: Floats, slope: Floats) -> Floats:
    """The trace of the gradient coefficient that Newton's iteration is told of, J/m."""
    # The 2 stands in for the other field of the pair, which turns the same normal.
    return 2 * _JACOBIAN_SHARE * width**2 * torque_slope * slope**2


@inlined
def _rise(across: Ints, values: Floats, e: int, axis: int) -> float:
    """From the cell below an entry's to the one above."""
    below, above = across[e, 2 * axis], across[e, 2 * axis + 1]
    return (0.0 if above == ABSENT else values[above]) - (0.0 if below == ABSENT else values[below])


@kernel
def _diffuse(
    first: int,
    stop: int,
    axes: Size,
    across: Ints,
    weights: Floats,
    values: Floats,
    result: Floats,
) -> None:
    for e in range(first, stop):
        total = values[e]
        for side in range(2 * len(axes)):
            other = across[e, side]
            total += weights[side // 2] * ((0.0 if other == ABSENT else values[other]) - values[e])
        result[e] = total


@kernel
def _along_interface(
    first: int,
    stop: int,
    axes: Size,
    cell: Ints,
    across: Ints,
    metric: Floats,
    level: Floats,
    total: Floats,
    result: Floats,
) -> None:
    """Share each entry's `total` among the mesh's axes, as 1 − n²."""
    for e in range(first, stop):
        if total[e] == 0:
            continue
        row, square = min(cell[e], len(metric) - 1), 1e-100
        for axis in range(len(axes)):
            rise = _rise(across, level, e, axis)
            for i in range(len(axes)):
                result[e, axis] += (metric[row, i, axis] * rise) ** 2
            square += result[e, axis]
        for axis in range(len(axes)):
            result[e, axis] = total[e] * (1 - result[e, axis] / square) / (len(axes) - 1)


@kernel
def _logarithm(first: int, stop: int, phi: Floats, level: Floats, slope: Floats) -> None:
    for e in range(first, stop):
        root = np.sqrt(phi[e] * phi[e] + _LOG_FLOOR**2)
        level[e] = np.copysign(np.log((abs(phi[e]) + root) / _LOG_FLOOR), phi[e])
        slope[e] = 1 / root


@kernel
def _differences(
    first: int,
    stop: int,
    axes: Size,
    start: Ints,
    across: Ints,
    metric: Floats,
    phi: Floats,
    gradient: Floats,
) -> None:
    for cell in range(first, stop):
        if start[cell + 1] - start[cell] == 1:
            continue
        row = min(cell, len(metric) - 1)
        for e in range(start[cell], start[cell + 1]):
            for i in range(len(axes)):
                gradient[e, i] = 0.0
            for axis in range(len(axes)):
                rise = _rise(across, phi, e, axis)
                for i in range(len(axes)):
                    gradient[e, i] += metric[row, i, axis] * rise


@kernel
def _adjoint(
    first: int,
    stop: int,
    axes: Size,
    cell: Ints,
    across: Ints,
    metric: Floats,
    share: Floats,
    torque: Floats,
    force: Floats,
) -> None:
    d = len(axes)
    across, metric, torque = shaped(across, (2 * d,)), shaped(metric, (d, d)), shaped(torque, (d,))
    for e in range(first, stop):
        total = 0.0
        for side in range(2 * d):
            other = across[e, side]
            if other == ABSENT:
                continue
            # This entry lies below the one above it, but stands in for its own mirror image.
            sign = 1.0 if (side % 2 == 1) == (other == e) else -1.0
            row = min(cell[other], len(metric) - 1)
            along = 0.0
            for i in range(d):
                along += torque[other, i] * metric[row, i, side // 2]
            total += sign * share[cell[other]] * along
        force[e] = total / share[cell[e]]
