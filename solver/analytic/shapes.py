"""The equilibrium shape of a coherent particle with a sharp interface, in plane strain.

It is the outline of given area that minimises σ × perimeter + area × ½ ε*:C':(ε* − e), in a square
array with no mean strain. C' and ε* are the particle's, and e is its mean strain:

    e = P (C' ε* − (C' − C) e),    P = Σ_k |θ(k)|² Γ(k) / θ(0)

θ is the Fourier transform of the particle and Γ the matrix's Green's operator. With equal
stiffnesses this is Khachaturyan's exact energy. With unequal ones it is Hashin and Shtrikman's
estimate, exact for a lone ellipse and of second order in the strain's variation over the particle.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pfpipe.solver.analytic.layers import Solid
from pfpipe.solver.arrays import Floats

# Doubling any of these changes a squareness of 0.18 by less than 0.001.
_HARMONICS = 16  # of the outline
_POINTS = 128  # on a quarter of it
_WAVES = 24  # the largest wave number, times the radius, over π


class Outline(NamedTuple):
    """r(angle) = Σ `harmonics`[m] cos(2 m angle), in m."""

    harmonics: Floats

    def radius(self, angle: ArrayLike) -> Floats:
        """At these angles from x."""
        return np.cos(np.multiply.outer(angle, 2 * np.arange(len(self.harmonics)))) @ self.harmonics


def equilibrium_shape(
    matrix: Solid, particle: Solid, energy: float, radius: float, period: float
) -> Outline:
    """The shape that a disc of this radius relaxes to, with neighbours `period` apart.

    `energy` is the interface's. The matrix has no eigenstrain, and x and y are mirror planes of
    both solids. A quarter of the particle, in half the period and between rollers, is the same.
    """
    from scipy.optimize import minimize

    angle = (np.arange(_POINTS) + 0.5) * np.pi / (2 * _POINTS)
    step, orders = 2 * np.pi / _POINTS, 2 * np.arange(_HARMONICS + 1)  # for all four quarters
    cosines, slopes = np.cos(np.outer(angle, orders)), -orders * np.sin(np.outer(angle, orders))
    side, most = period / radius, _WAVES * np.pi  # lengths are in radii
    waves = np.arange(0, most, 2 * np.pi / side)
    vectors = np.stack(np.meshgrid(waves, waves, indexing="ij"), -1)
    counts = np.where(waves > 0, 2, 1)
    window = np.outer(counts, counts) * np.clip(2 - 2 * np.hypot(*vectors.T) / most, 0, 1)
    window[0, 0], vectors[0, 0] = 0, 1
    green = _green(matrix, vectors)
    inner, contrast = particle.tensor.reshape(9, 9), (particle.tensor - matrix.tensor).reshape(9, 9)
    misfit, fraction = particle.eigenstrain.ravel(), np.pi / side**2

    # Divided by their order, all harmonics are about equally stiff.
    def harmonics(free: Floats) -> Floats:
        series = np.append(1, free / orders[1:])
        return series / np.sqrt(1 + (series[1:] ** 2).sum() / 2)

    def total(free: Floats) -> float:
        r, rise = cosines @ harmonics(free), slopes @ harmonics(free)
        x, y = r * np.cos(angle), r * np.sin(angle)
        normal = np.column_stack([x + rise * np.sin(angle), y - rise * np.cos(angle)]) * step
        length = np.hypot(*normal.T)
        # Gauss's theorem turns the transform into an integral along the outline.
        along = x * np.sinc(np.outer(waves, x) / np.pi) * normal[:, 0]
        power = window * (along @ np.cos(np.outer(y, waves)) / side**2) ** 2
        # Parseval's sum gives what the shorter waves hold, and they lie along the normals.
        rest = fraction * (1 - fraction) - power.sum()
        hill = np.tensordot(power, green, 2)
        hill += rest * np.tensordot(length / length.sum(), _green(matrix, normal), 1)
        hill /= fraction
        strain = np.linalg.solve(np.eye(9) + hill @ contrast, hill @ inner @ misfit)
        return length.sum() + np.pi * radius / energy * misfit @ inner @ (misfit - strain) / 2

    best = minimize(total, np.zeros(_HARMONICS), method="BFGS", tol=1e-4)
    return Outline(radius * harmonics(best.x))


def _green(solid: Solid, vectors: Floats) -> Floats:
    """Γ (..., 9, 9) for directions (..., 2), averaged with that of their mirror images."""
    mean = np.zeros((*vectors.shape[:-1], 3, 3, 3, 3))
    for mirror in (1, 1), (1, -1):
        n = (vectors * mirror) @ np.eye(2, 3)
        inverse = np.linalg.inv(np.einsum("ijkl,...j,...l->...ik", solid.tensor, n, n))
        mean += np.einsum("...ik,...j,...l->...ijkl", inverse, n, n) / 2
    mean = (mean + mean.swapaxes(-1, -2)) / 2
    return ((mean + mean.swapaxes(-3, -4)) / 2).reshape(*vectors.shape[:-1], 9, 9)
