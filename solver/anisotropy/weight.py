"""How an anisotropic energy is shared out across the profile, with c = cosh u and ∫ w du = 1.

    w = [A + B c/(c + 1)] (1/c − c/C²)²/(1 + k c²)

B's part follows the multi-well's stiffness, and A's that of a pair's own energy. w ends at c = C.
Beside a third grain a large excess would crush a tail, whose wells are no stronger for it. So k
then takes w out of the tails.
"""

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import inlined

END = 4.0  # the |u| at which w ends: well inside the band, where ln φ is still smooth
_FADING, _BORNE, _MOST_FADING = 0.1, 0.5, 0.3  # k for each γ − 1 beyond the second, and at most
_SQUARED_END = float(np.cosh(END) ** 2)


def coefficients(highest: Floats) -> Floats:
    """For pairs (p, p) with this largest γ − 1: A if it were alone, likewise B, and k."""
    fading = (_FADING * (highest - _BORNE)).clip(0, _MOST_FADING)
    c = np.cosh(u := np.linspace(-END, END, 801))
    shape = (1 / c - c / _SQUARED_END) ** 2 / (1 + fading[..., None] * c**2)
    integrals = (np.trapezoid(own, u) for own in (shape, shape * c / (c + 1)))
    return np.stack([*(1 / own for own in integrals), fading], axis=-1)


@inlined
def weight_at(u: float, a: float, b: float, k: float) -> tuple[float, float, float]:
    """w and its derivatives."""
    c = np.cosh(u)
    root = 1 / c - c / _SQUARED_END, -1 / c**2 - 1 / _SQUARED_END, 2 / c**3
    blend = a + b * c / (c + 1), b / (c + 1) ** 2, -2 * b / (c + 1) ** 3
    left = 1 / (1 + k * c * c)
    fade = left, -2 * k * c * left**2, 2 * k * left**2 * (4 * k * c * c * left - 1)
    w, slope, bend = _product(_product(root, root), _product(blend, fade))
    return w, slope * np.sinh(u), bend * (c * c - 1) + slope * c


@inlined
def _product(f: tuple, g: tuple) -> tuple[float, float, float]:
    """Of two functions, each with its two derivatives."""
    return f[0] * g[0], f[1] * g[0] + f[0] * g[1], f[2] * g[0] + 2 * f[1] * g[1] + f[0] * g[2]
