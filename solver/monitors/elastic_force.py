"""An interface that is too wide for the elastic forces on it."""

import logging

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.mesh.field_layout import FieldLayout
from pfpipe.solver.parallel import quantiles
from pfpipe.solver.physics import interpolation
from pfpipe.solver.problem import layer_axis
from pfpipe.solver.state import Model

_log = logging.getLogger(__name__)

# Without the normal's variation the ratio of a particle's radii errs by about an eighteenth of the
# elastic force's range over σ/l. This range allows 2%.
_UNVARIED = 0.36


def warn_of_elastic_force(model: Model, layout: FieldLayout, phi: Floats, drive: Floats) -> None:
    """Warn where the elastic energy within an interface rivals the interface's own."""
    problem, mechanics = model.problem, model.problem.mechanics
    if mechanics is None:
        return
    width = problem.interface.width
    ranks, strong = model.part.ranks, drive[(phi > 0.3) & model.part.owned[layout.cell]]
    span = ranks.max(strong.max(initial=-np.inf)) - ranks.min(strong.min(initial=np.inf))
    # A force that is the same all along an interface only shifts the potentials.
    pairs, uneven = _uneven_forces(model, layout, phi, drive)
    energy, strength = model.wells.energy.take(pairs), model.wells.strength.take(pairs)
    excess = span * width / min(energy, default=model.wells.least_energy)
    tearing = max(uneven / strength, default=0.0)
    overloads = {"the misfit stress, which may pull its profile apart": tearing}
    if problem.interface.kinetics != "paper":  # it holds, but is too blunt for sharp corners
        curved = layer_axis(problem) is None
        overloads = {"the misfit stress, which makes shapes depend on it": tearing * curved}
    if mechanics.scheme != "rank-one":
        overloads[f"the {mechanics.scheme} scheme, which adds elastic energy to it"] = excess
    elif not mechanics.normal_variation and layer_axis(problem) is None:
        distortion = max(uneven * width / energy, default=0.0) / _UNVARIED
        overloads["mechanics.normal_variation = false, which distorts shapes"] = distortion
    harm, overload = max(overloads.items(), key=lambda item: item[1])
    if overload > 1:
        advice = 0.8 * width / overload
        _log.warning(
            "The interface is too wide for %s. An interface.width of %.2g m would do.", harm, advice
        )


def _uneven_forces(
    model: Model, layout: FieldLayout, phi: Floats, drive: Floats
) -> tuple[np.ndarray, Floats]:
    """The pairs of phases that touch, as flat indices, and the elastic force's range on each."""
    phase, leading = (
        model.constants.grain_phase[layout.grain],
        interpolation.dominant(layout, phi)[layout.cell],
    )
    minor = np.flatnonzero((phi > 0.02) & (phase != phase[leading]) & model.part.owned[layout.cell])
    own, other = phase[minor], phase[leading[minor]]
    force = (drive[minor] - drive[leading[minor]]) * np.sign(own - other)
    pair = np.minimum(own, other) * model.phases + np.maximum(own, other)
    ranks = model.part.ranks
    kinds = np.flatnonzero(ranks.sum(np.bincount(pair, minlength=model.phases**2)))
    ranges = [np.ptp(quantiles.percentiles(ranks, force[pair == kind], [2, 98])) for kind in kinds]
    return kinds, np.array(ranges)
