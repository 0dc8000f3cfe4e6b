"""What drives diffusion where the temperature varies: the gradient of μ at constant T.

    J = −L (grad μ − s grad T),    s = (∂μ/∂T) at constant X and h = −(Σ h χ)⁻¹ Σ h ∂X/∂T

Within a phase that is J = −D grad X. The whole grad μ would add a Soret effect, whose size is set
by the entropies that the database happens to give its pure elements.

A compound's composition does not fix its μ, so in those directions it takes the alloy's mean s.
"""

from typing import NamedTuple

import numpy as np

from pfpipe.precompute.table.protocol import Temperature
from pfpipe.precompute.table.solving import newton_step
from pfpipe.solver.arrays import Floats, Ints, matvec
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model
from pfpipe.solver.thermodynamics.properties import GAS_CONSTANT, ChemicalProperties

_NUDGE = 0.02  # K, over which ∂X/∂T is taken
_MOST_ENTROPY = 50.0  # in R, from the alloy's mean: more is a step in the table, and not a slope
_LEAST_CAPACITY = 1e-22  # mol/J, below which a cell has the mean s


class Warming(NamedTuple):
    """The part of μ that is the temperature's doing. Both are empty without a gradient.

    `rise` (cells, axes, m) is s ΔT across the face above each cell. `level` (cells, m) is the
    alloy's mean s times the cell's T, counted from the middle of the domain.
    """

    rise: Floats = np.empty((0, 1, 1))
    level: Floats = np.empty((0, 1))


def warming(
    model: Model,
    layout: FieldLayout,
    phase: Ints,
    phi: Floats,
    potentials: Floats,
    properties: ChemicalProperties,
    temperature: Temperature,
) -> Warming:
    """From the entries' fields, potentials and properties, and the cells' temperatures."""
    if not isinstance(temperature, np.ndarray):
        return Warming()
    chemistry, grid = model.chemistry, model.grid
    low, high = chemistry.table.temperatures[[0, -1]]
    own = temperature.take(layout.cell)
    nudge = min(_NUDGE, (high - low) / 2)
    nudge = np.where(own + nudge <= high, nudge, -nudge)
    warmer = chemistry.evaluate(phase, potentials, own + nudge)
    # χ s of each entry, and χ halfway, with which the difference is of second order.
    released = np.nan_to_num((properties.x - warmer.x) / nudge[:, None])
    chi = np.nan_to_num((properties.chi + warmer.chi) / 2)
    free = chi
    for index, fixed in chemistry.fixed_phases():
        rows, onto = phase == index, np.eye(len(fixed)) - fixed @ fixed.T
        free = free.copy()
        released[rows], free[rows] = released[rows] @ onto, onto @ chi[rows] @ onto

    h = interpolation.fractions(layout, phi)
    released, capacity = (interpolation.mixture(layout, h, v) for v in (released, free))
    whole = capacity if free is chi else interpolation.mixture(layout, h, chi)
    totals = (np.einsum("c,c...->...", grid.share, v) for v in (capacity, released))
    mean = _over(*map(model.part.ranks.sum, totals))
    most = _MOST_ENTROPY * GAS_CONSTANT
    slope = mean + _over(whole, released - matvec(capacity, mean[None])).clip(-most, most)
    model.part.refresh(slope)

    above = grid.neighbour[:, 1::2]
    steps = (temperature[above] - temperature[:, None])[..., None] / 2
    middle = model.temperatures.central(0.0) - model.temperatures.in_cells(0.0)
    return Warming((slope[above] + slope[:, None]) * steps, -np.outer(middle, mean))


def _over(chi: Floats, amount: Floats) -> Floats:
    if chi.shape[-1] == 1:
        return amount / (chi[..., 0].clip(0) + _LEAST_CAPACITY)
    return newton_step(chi, amount, _LEAST_CAPACITY)
