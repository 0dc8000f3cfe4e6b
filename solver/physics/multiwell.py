"""The multi-well g, the paper's (37), and the derivatives of m g + Σ h ω that its (45) needs.

    g = ¼ + Σ_a (φ_a⁴/4 − φ_a²/2) + γ Σ_{a<b} φ_a² φ_b²,    h_a = φ_a²/`norm`,    `norm` = Σφ²

A field's `excess` of a quantity v is v_a − Σ h_b v_b, and `same` says whether a and b are one
field. The functions take scalars in a kernel, and arrays outside one.
"""

from typing import Any

from numba.extending import register_jitable

EMPTY_WELL = 0.25  # g where every field is zero
_GAMMA = 1.5  # gives the profile φ = ½ + ½ tanh(2x/l)


@register_jitable
def fraction(phi: Any, norm: Any) -> Any:
    """h_a."""
    return phi * phi / norm


@register_jitable
def mixture_slope(phi: Any, excess: Any, norm: Any) -> Any:
    """∂(Σ h v)/∂φ_a."""
    return 2 * phi * excess / norm


@register_jitable
def mixture_curvature(
    phi_a: Any, phi_b: Any, excess_a: Any, excess_b: Any, norm: Any, same: bool
) -> Any:
    """∂²(Σ h v)/∂φ_a∂φ_b."""
    return (2 * same * excess_a - 4 * phi_a * phi_b * (excess_a + excess_b) / norm) / norm


@register_jitable
def well(phi: Any, norm: Any) -> Any:
    """One field's share of g − ¼."""
    return phi * phi * (phi * phi / 4 - 0.5 + _GAMMA * (norm - phi * phi) / 2)


@register_jitable
def well_slope(phi: Any, norm: Any) -> Any:
    """∂g/∂φ_a."""
    return phi * (phi * phi - 1 + 2 * _GAMMA * (norm - phi * phi))


@register_jitable
def well_curvature(phi_a: Any, phi_b: Any, norm: Any, same: bool) -> Any:
    """∂²g/∂φ_a∂φ_b."""
    if same:
        return 3 * phi_a * phi_a - 1 + 2 * _GAMMA * (norm - phi_a * phi_a)
    return 4 * _GAMMA * phi_a * phi_b
