"""What an engine is given, and what it answers.

A step of backward differences is a backward Euler step of length `length` from the `_past` values:

    friction (φ − φ_past) + m ∂g/∂φ − κ ∇²φ + Σ (ω_θ + cross_θ) ∂h_θ/∂φ + force = 0
    Σ h X − x_past + length (div J − supply + uptake Δμ) = 0

The friction is 1/(L_φ length), and `interface_mobility.restraint`. Where a pair has an energy of
its own, or is held, that share of the friction acts on ψ = φ/|φ|, as the energy does, and is a part
of the force.

J is the flux of `diffusion.Faces`, and cross_θ = carried_θ · grad μ/V_m is its transpose. The
transport coefficients are taken at the predicted state, which keeps second order in time and makes
the Jacobian symmetric, but for the drift.
"""

from typing import NamedTuple, Protocol

import numpy as np

from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.physics.diffusion import Faces
from pfpipe.solver.physics.profile_holding import NOTHING_HELD, Holding


class Step(NamedTuple):
    """What stays fixed while a step is solved. `phase` is by entry and `mu` the prediction.

    Reservoirs add `supply` (cells, m) − `uptake` (cells, m, m) Δμ to ∂X/∂t. `pull` (entries,) is
    the friction on ψ, times its past value. `drift` (cells, axes, m, m) adds −drift (Δμ_c + Δμ_d)
    to a face's flux, as in `kirchhoff`, and may be empty. So may `steep_flux` (cells, axes, m),
    the flux that makes up its part of the supply, which only skewed cells need. `temperature` only
    sets the scale RT. `level` is that of `isothermal_gradient.Warming`.
    """

    length: float
    layout: FieldLayout
    phase: Ints
    mu: Floats
    phi_past: Floats
    h_past: Floats
    x_past: Floats
    friction: Floats
    faces: Faces
    supply: Floats
    uptake: Floats
    pull: Floats
    drift: Floats
    steep_flux: Floats
    temperature: float
    level: Floats
    held: Holding = NOTHING_HELD


class Guess(NamedTuple):
    """φ by entry, the phases' h (cells, phases) that follows, and Δμ from the prediction.

    Δμ is kept apart because, added to μ, it would lose the digits that a fast phase's flux needs.
    """

    phi: Floats
    h: Floats
    change: Floats


class LocalProperties(NamedTuple):
    """By entry, at a guess: ω with its elastic part (J/m³), X, χ, and any further force.

    The Jacobian takes that force to change by force_slope δφ − div(stiffness grad δφ), with
    `stiffness` (entries, axes) in J/m. Either may be empty. They change how the iteration
    converges, and not to what.
    """

    omega: Floats
    x: Floats
    chi: Floats
    force: Floats
    force_slope: Floats = np.empty(0)
    stiffness: Floats = np.empty((0, 1))


class Engine(Protocol):
    """A discretisation of the step's equations."""

    sparse: bool  # whether it can work on a layout that leaves fields out

    def correct(
        self, step: Step, guess: Guess, local: LocalProperties, reduction: float
    ) -> tuple[Floats, Floats, int]:
        """Newton's changes to φ and μ, and the iterations of the linear solver."""

    def conserved(self, step: Step, guess: Guess) -> Floats:
        """X at the step's end, from the fluxes alone."""

    def interface_energy(self, layout: FieldLayout, phi: Floats) -> float:
        """This part's share in the mean of m g + ½ κ Σ|grad φ|² + f, J/m³."""
