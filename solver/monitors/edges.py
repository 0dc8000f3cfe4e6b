"""A phase's edge on a boundary, which would be sharper than the width allows.

A junction is a bump on a front. Under diffusion alone it grows into a finger along the boundary,
whose real radius is some σ/F. The hold S within that boundary goes as F l, as in `tips`.
"""

from pfpipe.solver.monitors.advice import narrowing
from pfpipe.solver.monitors.doubt import Doubt
from pfpipe.solver.physics import interpolation
from pfpipe.solver.state import Model, State

# S over σ. With 1 an edge has come within 3% of its way, and with 2.8 it was a third short.
_BLUNT = 2.0
_GROWN = 2.0  # widths that the fronts have moved, before which no finger has formed
_IN_A_BOUNDARY = 0.7  # the leading φ. There only a third grain asks for a hold


def blunt_edges(model: Model, state: State, travel: float) -> list[Doubt]:
    """At a frame, by which the fronts have a mean `travel` in widths."""
    wells, layout = model.wells, state.layout
    # A mobility damps the finger, and a film that wets is no edge.
    exempt = wells.drag.all() or model.molten.any() or wells.energy.max() >= 2 * wells.least_energy
    if exempt or travel < _GROWN or model.problem.domain.dimension == 1 or not len(state.hold):
        return []
    phi = state.phi[:, 0].copy()
    inside = (layout.counts > 2) & (phi[interpolation.dominant(layout, phi)] < _IN_A_BOUNDARY)
    if model.part.ranks.max(state.hold[inside].max(initial=0)) <= _BLUNT * wells.least_energy:
        return []
    return [
        Doubt(
            "edges",
            f"At t = {state.time:.4g} s a phase grows along a boundary, with an edge that would "
            "be sharper than the width",
            "it may be short there by a third of its growth or more",
            f"If its length matters, {narrowing(model)}, or give interface.mobility.",
        )
    ]
