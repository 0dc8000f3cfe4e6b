"""The points as misfitting inclusions, which stress each other, the fields and the sites.

    δε*_c = Σ f_c ε^eq,    σ_afar = Σ w_c σ_c − σ_own Σ w_c f_c

Each is Eshelby's equivalent eigenstrain ε^eq, spread with the weights w over a round patch of cells
of which it fills the shares f. A round patch has the stress σ_own of a ball, in proportion to how
much of it is filled. Without that, the mean stress there is the one that the point lies in.
"""

from __future__ import annotations

import numpy as np

from pfpipe.precompute.table.protocol import of_rows
from pfpipe.solver.arrays import Floats
from pfpipe.solver.deferred import csr_array
from pfpipe.solver.nucleation import footprints
from pfpipe.solver.nucleation.eshelby import inclusions
from pfpipe.solver.nucleation.points import Points, radii
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State

_RIM = 3.0  # cells. The mesh is too stiff round a sharper patch, by a tenth at one cell


def eigenstrains(model: Model, state: State) -> Floats | None:
    """What the points add to each cell's (cells, 6), if anything."""
    if model.problem.mechanics is None or not len(state.points):
        return None
    weights, volume = _patches(model, state.points)
    strain = np.asarray(weights.T @ (volume[:, None] * state.points["eigenstrain"]))
    model.part.refresh(strain)
    return strain


def feel_stress(model: Model, state: State, points: Points, source: Points, stress: Floats) -> None:
    """Set the points' elastic state, from the `stress` that was solved with them as `source`."""
    if model.problem.mechanics is None or not len(points):
        return
    ranks, phases, chemistry = model.part.ranks, model.constants.grain_phase, model.chemistry
    weights, volume = _patches(model, source)
    filled = volume * ranks.sum(weights.power(2).sum(1))
    afar = ranks.sum(weights @ stress) - filled[:, None] * source["own_stress"]
    cells = footprints.cover(model.part, points["position"], np.zeros(len(points)))
    leading = state.layout.grain[interpolation.dominant(state.layout, state.phi[:, 0].copy())]
    found = ranks.sum(
        cells.matrix(np.ones(len(cells.cell))) @ np.column_stack([leading, state.mu[0]])
    )
    grain, kelvin = (
        found[:, 0].astype(np.int32),
        model.temperature_of(points["position"], state.time),
    )
    outside = chemistry.evaluate(phases[grain], found[:, 1:].copy(), kelvin).x
    for phase in np.unique(points["phase"]).tolist():
        if (own := (points["phase"] == phase) & (phases[grain] != phase)).any():
            x = outside[own], chemistry.at(phase, points["mu"][own], of_rows(kelvin, own)).x
            at = inclusions(model, phase, points["rotation"][own], grain[own], x, afar[own])
            points["elastic"][own], points["eigenstrain"][own], points["own_stress"][own] = at
    own_energy = -(points["own_stress"] * points["eigenstrain"]).sum(1) / 2
    points["hidden"] = (1 - filled) * own_energy


def _patches(model: Model, points: Points) -> tuple[csr_array, Floats]:
    """w (points, cells), and each point's volume in cells."""
    domain = model.problem.domain
    reach = np.maximum(radii(points) / footprints.cell_edge(model.part) + _RIM / 2, _RIM)
    volume = points["volume"][:, 0].clip(0) * domain.count / domain.volume
    return footprints.round_weights(model.part, points["position"], reach, _RIM), volume
