"""A flat front under a well mixed melt, with no diffusion in the solid, against Scheil's equation.

(X_L − X_s) df_s = (1 − f_s) dX_L
"""

from collections.abc import Mapping
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from pfpipe.pipelines.report.melt import freezing_curves
from pfpipe.pipelines.report.segregation import scheil_solid
from pfpipe.pipelines.report.solidification import plot_solid_fraction, solid_fraction
from pfpipe.pipelines.running.run import run
from pfpipe.pipelines.verify.findings import Findings, Measurement, Plot
from pfpipe.pipelines.verify.trials import Laboratory

# Each alloy in nickel, with the temperatures (K) between which it is cooled.
ALLOYS = {
    "Ni-35Cr": ({"CR": 0.35}, 1675.0, 1653.0),
    "Ni-14Al-12Cr": ({"AL": 0.14, "CR": 0.12}, 1670.0, 1610.0),
}
_SIZE, _TIME = 50e-6, 2e4  # m and s. The melt mixes in a second
_COMPARED = 0.05, 0.9  # of the solid fraction
_LIMIT = 0.01


def casting(alloy: Mapping[str, float], hottest: float, coldest: float) -> dict[str, Any]:
    """The case, with no numerical parameter. Its solid starts by itself."""
    return {
        "system": {
            "database": "al-cr-ni",
            "components": [*alloy, "NI"],
            "composition": dict(alloy),
            "temperature": [[0, hottest], [_TIME, coldest]],
            "molar_volume": 7e-6,
        },
        "phases": {
            "liquid": {"diffusivity": 3e-9},
            "solid": {"tdb_phase": "FCC_A1", "diffusivity": 1e-20},
        },
        "interface": {"energy": 0.25},
        "domain": {"size": [_SIZE]},
        "initial": [{"phase": "liquid"}],
        "nucleation": [{"phase": "solid", "undercooling": {"mean": 0.1}}],
        "time": {"end": _TIME},
    }


def scheil(_lab: Laboratory) -> Findings:
    """A flat front with no diffusion in the solid, in a binary and a ternary, by default settings.

    The errors are the largest between 5% and 90% of solid. That of the solid fraction is a share of
    the widest gap between Scheil's curve and the lever rule's, and that of the solid's composition
    a share of its rise.
    """
    for name, (alloy, *temperatures) in ALLOYS.items():
        with TemporaryDirectory() as folder:
            done = run(casting(alloy, *temperatures), folder, report=False)
            curves, (kelvin, solid) = freezing_curves(done), solid_fraction(done)
            frame, figure = done.fields.isel(time=-1).load(), plot_solid_fraction(done)
        path, lever = curves.scheil, curves.lever
        rows = (path.solid > _COMPARED[0]) & (path.solid < _COMPARED[1])
        at, exact = path.temperature[rows], path.solid[rows]
        gap = (np.interp(-at, -lever.temperature, lever.solid) - exact).max()
        yield _worst(f"{name}: solid fraction", np.interp(-at, -kelvin, solid), exact, gap)

        fraction, frozen = scheil_solid(curves)
        rows = (fraction > _COMPARED[0]) & (fraction < _COMPARED[1])
        for element, own, exact in zip(alloy, frame["mole_fraction"], frozen[rows].T, strict=False):
            measured = np.interp(fraction[rows], frame["x"] / _SIZE, own)
            yield _worst(f"{name}: {element} in the solid", measured, exact, np.ptp(exact))
        yield Plot(figure, f"{name}, in at%.")


def _worst(name: str, measured: np.ndarray, exact: np.ndarray, effect: float) -> Measurement:
    at = np.abs(measured - exact).argmax()
    error = float((measured[at] - exact[at]) / effect)
    return Measurement(name, float(measured[at]), float(exact[at]), "", error, _LIMIT)
