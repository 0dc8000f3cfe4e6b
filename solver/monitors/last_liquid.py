"""A cooling melt that freezes too early, as the solid within an interface is mixed with it.

    Δf = k S δ/(1 + D_s/(v d))

S is the interfaces' area in a unit of volume, δ the depth of the mixing, and k the solid's share of
a change in the melt's composition. It is harmless where diffusion evens out the solid in any case,
through its whole thickness d. On a flat front in an ideal alloy this is good to a factor of two.
"""

import logging

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.monitors.advice import narrowing
from pfpipe.solver.physics import interpolation
from pfpipe.solver.problem import liquids
from pfpipe.solver.state import Model, State, temperature_at
from pfpipe.solver.thermodynamics.properties import ChemicalProperties

_log = logging.getLogger(__name__)

_DEPTH = 0.6, 0.85  # δ in widths, where the phases conduct in series, and side by side
_NOTICEABLE = 0.1  # of the liquid
_LEAST_LIQUID = 0.02  # of the atoms. The very last is always too thin


class LastLiquidMonitor:
    """Warns once. A width that follows the interfaces narrows for the melt by itself."""

    def __init__(self, model: Model) -> None:
        self._model, self._liquids = model, liquids(model.problem)
        scheduled = isinstance(model.problem.temperature, tuple)
        self._watching = scheduled and self._liquids.any() and not model.problem.interface.adaptive

    def look(self, state: State, mu: Floats, bulk: ChemicalProperties) -> None:
        """`mu` and `bulk` are by entry."""
        if not self._watching:
            return
        now, before = (temperature_at(self._model.problem, time) for time in state.times[:2])
        if not now < before:
            return
        liquid, lacking = self.shortfall(state, mu, bulk)
        if lacking > _NOTICEABLE * liquid and liquid > _LEAST_LIQUID:
            self._watching = False
            _log.warning(
                "From t = %.4g s the last %.0f%% of liquid freezes too early by a tenth or more, "
                "with too little segregation and too little of any second solid, as an interface "
                "mixes its solid with the melt. The error goes as the width. If it matters, %s, "
                "or take those amounts from a line.",
                *(state.time, 100 * liquid, narrowing(self._model)),
            )

    def shortfall(self, state: State, mu: Floats, bulk: ChemicalProperties) -> tuple[float, float]:
        """The liquid's share of the atoms, and Δf."""
        model, layout, ranks = self._model, state.layout, self._model.part.ranks
        phase, share = model.constants.grain_phase[layout.grain], model.grid.share[layout.cell]
        molten, width = self._liquids[phase], model.wells.width
        h, earlier = (interpolation.fractions(layout, state.phi[:, n].copy()) for n in (0, 1))
        liquid, frozen = ranks.sum(np.array([h, earlier - h]) @ (share * molten))
        leading = interpolation.dominant(layout, h * molten)[layout.cell]
        solid = np.flatnonzero(~molten & molten[leading] & (h * h[leading] > 1e-3))
        melt = leading[solid]
        area = 8 * (share * h)[solid] * h[melt] / width
        kelvin = model.temperature_in(layout.cell[solid], state.time)
        onsager = model.chemistry.onsager(phase[solid], mu[solid], kelvin, bulk.chi[solid], ranks)
        conduction, stored, dissolved = (
            np.einsum("nii->ni", own) + 1e-300 for own in (onsager, bulk.chi[solid], bulk.chi[melt])
        )
        depth = _DEPTH[int(model.molten.any())] * width
        rate, surface = max(frozen, 0.0) / np.ptp(state.times[:2]), ranks.sum(area.sum()) + 1e-100
        buried = rate * (1 - liquid) / surface**2 * stored
        mixed = buried / (buried + conduction)
        # Each element counts as it does in the melt's liquidus.
        weight = (bulk.x[solid] - bulk.x[melt]) ** 2 / dissolved + 1e-300
        partition = (weight * mixed * stored / dissolved).sum(1) / weight.sum(1)
        return float(liquid), float(depth * ranks.sum(area @ partition))
