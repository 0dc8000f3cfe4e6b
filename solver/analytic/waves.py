"""The growth of a shallow wave on a flat, sharp front in a binary alloy.

The front is normal to x and the wave runs along y. Each pair of values is for the phases at lower
and at higher x.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from pfpipe.solver.analytic.layers import Solid, coherent_force, concentric_layers
from pfpipe.solver.arrays import Floats

_DEEP = 12.0  # times 1/k, beyond which a layer is a half-space
_NUDGE = 1e-6  # of a radius
_NORMAL = np.array([1.0, 0.0, 0.0])


def wave_growth(
    wavenumber: float,
    *,
    step: float,
    onsager: ArrayLike,
    gradient: ArrayLike,
    thickness: ArrayLike,
    energy: float,
    molar_volume: float,
    release: float = 0.0,
) -> float:
    """d ln A/dt, 1/s, after Mullins and Sekerka: diffusion is quick beside the front's motion.

    `step` is the first phase's X less the second's, and `gradient` is dμ/dx beside the front. The
    flux at each layer's far side is fixed. `release` is that of `elastic_release`.
    """
    potential = molar_volume * (energy * wavenumber**2 - release) / step  # at a crest, over A
    conduction = np.multiply(onsager, wavenumber * np.tanh(wavenumber * np.asarray(thickness)))
    return float(conduction @ np.subtract(gradient, potential) / step)


def elastic_release(
    wavenumber: float, solids: Sequence[Solid], strain: Floats, thickness: ArrayLike
) -> float:
    """By how much stress drives a crest on, over its height, J/m⁴.

    `strain` (3, 3) is the first solid's while the front is flat. Its far side is held, and the
    second's is free. For a half-space under the stress s along a free surface, this is Asaro,
    Tiller and Grinfeld's 2 k s² (1 − ν²)/E.
    """
    inner, outer = solids
    unit = np.abs(inner.stiffness).max()
    # Across the flat front du/dx jumps, and with it the stress along the front.
    kink = np.linalg.solve(
        outer.tensor[:, 0, :, 0], (inner.stress(strain) - outer.stress(strain))[0]
    )
    beyond = strain + (np.outer(kink, _NORMAL) + np.outer(_NORMAL, kink)) / 2
    along = (outer.stress(beyond) - inner.stress(strain))[1]
    # For x = exp(i k y), the disturbance (u, traction/(k unit)) must make up for both.
    jump = np.concatenate([-kink, 1j * along / unit])
    depth = np.minimum(wavenumber * np.asarray(thickness), _DEEP)
    slopes = [_across(solid.tensor / unit) for solid in solids]
    held, free = expm(slopes[0] * depth[0])[:, 3:], expm(-slopes[1] * depth[1])[:, :3]
    disturbance = held @ np.linalg.solve(np.hstack([-held, free]), jump)[:3]
    gradient = np.column_stack([(slopes[0] @ disturbance)[:3], 1j * disturbance[:3], np.zeros(3)])
    change = (gradient + gradient.T).real / 2  # at a crest, for k A = 1
    return wavenumber * _work_lost(inner, strain, change, outer)


def ring_release(mode: int, solids: Sequence[Solid], radii: ArrayLike) -> float:
    """`elastic_release` for cos(mode θ) on the last interface of a cylinder with a free surface.

    The isotropic layers end at `radii`. The mode is 2 or more, and the fields are Michell's.
    """
    radii = np.asarray(radii, dtype=float)
    radius, last, unit = radii[-2], len(solids) - 1, solids[-1].stiffness.max()
    near = radius * (1 + _NUDGE * np.array([-2, -1, 1, 2]))
    _, strain, stress = concentric_layers(solids, radii, near)
    # Rows are u_r, u_θ, σ_rr and σ_rθ at each interface, and the last two at the surface.
    matrix = np.zeros((len(solids), 4, len(solids), 4))
    for layer, solid in enumerate(solids):
        matrix[layer, :, layer] = -_michell(mode, solid, radii[layer] / radius, unit)[:4]
        if layer:
            matrix[layer - 1, :, layer] = _michell(mode, solid, radii[layer - 1] / radius, unit)[:4]
    matrix[last, :2] = 0
    matrix[last, :2, 0, 2:] = np.eye(2)  # nothing is singular on the axis
    hoop = (stress[2] - stress[1])[1, 1] / unit  # it is also the jump of r dσ_rr/dr
    jump = np.zeros((len(solids), 4))
    jump[last - 1] = (strain[1] - strain[2])[0, 0], 0, -hoop, -mode * hoop
    weights = np.linalg.solve(matrix.reshape(jump.size, -1), jump.ravel()).reshape(jump.shape)
    change = np.diag([*(_michell(mode, solids[-2], 1.0, unit)[4:] @ weights[-2]), 0])
    change += (strain[1] - strain[0]) / _NUDGE  # at a crest, for A = r
    return _work_lost(solids[-2], strain[1], change, solids[-1]) / radius


def _work_lost(inner: Solid, strain: Floats, change: Floats, outer: Solid) -> float:
    """To first order in a change of strain. The work is quadratic, so this difference is exact."""
    less, more = (coherent_force(inner, strain + own, outer, _NORMAL) for own in (-change, change))
    return (less - more) / 2


def _michell(mode: int, solid: Solid, r: float, unit: float) -> Floats:
    """u_r, u_θ, σ_rr/unit, σ_rθ/unit, ε_rr and ε_θθ of the four solutions that are powers of r."""
    columns, stiffness = [], solid.stiffness[np.ix_([0, 1, 5], [0, 1, 5])] / unit
    for power in (mode + 1, mode - 1, 1 - mode, -1 - mode):
        strain = np.array([[power, 0], [1, mode], [-mode, power - 1]])  # rr, θθ and twice rθ
        balance = np.array([[power, -1, mode], [0, -mode, power + 1]]) @ stiffness @ strain
        u = np.linalg.svd(balance)[2][-1]
        own = [*(u * r), *(stiffness @ strain @ u)[[0, 2]], *(strain @ u)[:2]]
        columns.append(np.array(own) * r ** (power - 1))
    return np.column_stack(columns)


def _across(stiffness: Floats) -> np.ndarray:
    """Stroh's matrix: the slope of (u, traction/k) in k x, for fields that go as exp(i k y)."""
    compliance, mixed = np.linalg.inv(stiffness[:, 0, :, 0]), stiffness[:, 0, :, 1]
    along = stiffness[:, 1, :, 1] - mixed.T @ compliance @ mixed
    return np.block([[-1j * compliance @ mixed, compliance], [along, -1j * mixed.T @ compliance]])
