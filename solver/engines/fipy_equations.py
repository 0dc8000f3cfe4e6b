"""The model as FiPy equations: the paper's (45) for each φ, and its (46) for each X.

`phi` and `mu` are lists of fields, one for each grain and for each solute. They may be plain arrays
or `Dual`s, which is how Newton's method gets the sources' derivatives. docs/model.md prints this.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.mesh.fipy_mesh import fipy
from pfpipe.solver.mesh.operators import Operators
from pfpipe.solver.physics.interface_energy import InterfaceParameters
from pfpipe.solver.physics.multiwell import fraction, mixture_slope, well_slope

TransientTerm, DiffusionTerm = fipy.TransientTerm, fipy.DiffusionTerm


class Coefficients(NamedTuple):
    """What is fixed within a step. `phase` is each grain's.

    On the faces: the predicted `grad_mu` (m,) at constant temperature, L (m, m), the anti-trapping
    coefficient a (phases, m), the `drift` (m, m) and `steep_flux` (m,) of `kirchhoff`, and the
    `skew_share`. In the cells: the phases' `h_past`, and the `supply` (m,) and `uptake` (m, m) of
    the sides and of users' terms.
    """

    on: Operators
    wells: InterfaceParameters
    molar_volume: float
    phase: Ints
    dt: float
    grad_mu: Floats
    onsager: Floats
    antitrapping: Floats
    drift: Floats
    steep_flux: Floats
    skew_share: Floats
    h_past: Floats
    supply: Floats
    uptake: Floats


def allen_cahn(phi: Any, friction: Any, kappa: float, force: Any) -> Any:
    """(45)  (1/L_φ) ∂φ/∂t = κ ∇²φ − force"""
    return TransientTerm(friction, var=phi) == DiffusionTerm(kappa, var=phi) - force


def diffusion(x: Any, onsager: list, mu: list, source: Any) -> Any:
    """(46)  ∂X/∂t = div(L ∇μ) + source. μ is counted from its prediction, to keep its digits."""
    conduction = sum(DiffusionTerm(onsager[j], var=mu[j]) for j in range(len(mu)))
    return TransientTerm(var=x) == conduction + source


def fractions(phi: list) -> list:
    """h = φ²/Σφ²"""
    norm = sum(own**2 for own in phi)
    return [fraction(own, norm) for own in phi]


def forces(c: Coefficients, phi: list, mu: list, omega: list) -> list:
    """m ∂g/∂φ + Σ (ω + a·∇μ/V_m) ∂h/∂φ, and the skew part of κ ∇²φ"""
    on, norm = c.on, sum(own**2 for own in phi)
    slopes = [predicted + on.slope(own) for predicted, own in zip(c.grad_mu, mu)]
    work = [on.to_cells @ dot(a, slopes) / c.molar_volume for a in c.antitrapping]
    omega = [own + work[phase] for own, phase in zip(omega, c.phase)]
    mean = dot(fractions(phi), omega)
    return [
        c.wells.barrier * well_slope(own, norm)
        + mixture_slope(own, own_omega - mean, norm)
        - c.wells.gradient * (on.divergence @ on.skew(on.slope(own)))
        for own, own_omega in zip(phi, omega)
    ]


def sources(c: Coefficients, h: list, mu: list) -> Iterator:
    """supply − div(a ∂h/∂t − L ∇μ), for all of it that the DiffusionTerm does not hold"""
    on = c.on
    rate = [on.mean @ (own - past) / c.dt for own, past in zip(h, c.h_past)]
    for k, onsager in enumerate(c.onsager):
        flux = dot(c.antitrapping[:, k], rate) - dot(onsager, c.grad_mu)
        flux -= dot(c.drift[k], [on.mean @ own for own in mu])
        flux += on.skew(flux + c.steep_flux[k] - dot(onsager, map(on.slope, mu)), c.skew_share)
        yield c.supply[k] - dot(c.uptake[k], mu) - on.divergence @ flux


def dot(left: Any, right: Any) -> Any:
    """Σ left × right"""
    return sum(one * other for one, other in zip(left, right, strict=True))
