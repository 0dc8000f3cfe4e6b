"""Checks of the FiPy engine, of irregular meshes, and of a user's term in both engines."""

import numpy as np
import xarray as xr

from pfpipe.pipelines.verify.exact import similarity_constant
from pfpipe.pipelines.verify.findings import Findings, relative
from pfpipe.pipelines.verify.growth import LAYER_ONSAGER, measured_constant
from pfpipe.pipelines.verify.irregular_meshes import shaken_box
from pfpipe.pipelines.verify.trials import CASES, MICRON, Laboratory, Trial, coat, small_couple
from pfpipe.solver.arrays import Floats
from pfpipe.solver.mesh.domain import MeshDomain
from pfpipe.solver.term import Sites, Term

_ENGINES = ("compiled", "terms")


def agreement(lab: Laboratory) -> Findings:
    """The compiled engine against the FiPy equations, which share no assembly.

    First on a stressed couple. Then on a quarter of a misfitting γ′ particle, which grows and
    turns square under a load: each row is a change since the start.
    """
    changes = small_couple(interface__width=0.6 * MICRON, time__end=2e5)
    compiled, terms = (
        measured_constant(lab.run(CASES["I"], changes | {"solver.engine": engine}))
        for engine in _ENGINES
    )
    yield relative("k, compiled against terms", compiled, terms, "m²/s", 0.003)

    mirrors = {"left": {"displacement": {"x": 0}}, "bottom": {"displacement": {"y": 0}}}
    ball = {"centre": [0, 0], "radius": 45e-9}
    changes = {
        "domain": {"size": [90e-9] * 2},
        "interface.width": 18e-9,
        "initial": [coat("gamma", 0.127), coat("gamma_prime", ball=ball)],
        "mechanics": {"boundary": mirrors | {"right": {"traction": [2e8, 0]}}},
        "time.end": 3e4,
    }
    start = _particle(lab.run("ni-al-coarsening", changes, steps=False))
    ends = [
        _particle(lab.run("ni-al-coarsening", changes | {"solver.engine": e})) for e in _ENGINES
    ]
    for name, first in start.items():
        compiled, terms = (end[name] - first for end in ends)
        yield relative(f"Particle: {name}", compiled, terms, "", 0.01)


def _particle(trial: Trial) -> dict[str, float]:
    x, y = xr.broadcast(trial.frame["x"], trial.frame["y"])
    place, h = (x + 1j * y).to_numpy(), trial.frame["phase_fraction"].to_numpy()[1]
    elongation, squareness = (
        (h * place**n).sum().real / (h * abs(place) ** n).sum() for n in (2, 4)
    )
    elastic = trial.history["elastic_energy"].iloc[-1]
    return {
        "area": h.mean(),
        "elongation": elongation,
        "squareness": squareness,
        "elastic energy": elastic,
    }


def mesh_growth(lab: Laboratory) -> Findings:
    """γ′ doubles from 5 µm on irregular triangles, against the similarity solution.

    The squares of a strip, four to a width, are cut along a random diagonal, and their corners are
    moved by up to a quarter of an edge. The neighbours' mobility is the layer's times the ratio.
    """
    width = 0.6 * MICRON
    domain = MeshDomain(shaken_box((24 * MICRON, width), (160, 4), "triangle"))
    for ratio in 1e-5, 1e5:
        onsager = {f"phases__{name}__onsager": ratio * LAYER_ONSAGER for name in ("gamma", "b2")}
        changes = small_couple(
            mechanics=None, interface__width=width, solver__engine="terms", **onsager
        )
        trial = lab.run(CASES["I"], changes, domain=domain)
        measured, exact = measured_constant(trial), similarity_constant(trial)
        yield relative(f"k, neighbours × {ratio:g}", measured, exact, "m²/s", 0.02)


class _StoredEnergy(Term):
    """That of cold work, which rises with the distance from the centre."""

    slope = 4e11  # J/m⁴

    def energy(self, at: Sites) -> Floats:
        """J/m³."""
        return np.where(at.phase == "worked", self.slope * at.position[:, 0], 0.0)


def user_term(lab: Laboratory) -> Findings:
    """A spherical grain grows into metal whose stored energy, a user's term, is s r.

    Then dr/dt = M (s r − 2σ/r), so that r² − 2σ/s grows as exp(2 M s t).
    """
    mobility, sigma, radius, end = 1e-15, 0.5, 3 * MICRON, 2000.0
    alloy = {"composition": {"AL": 0.1}}
    changes = {
        "phases": {name: {"tdb_phase": "FCC_A1"} for name in ("worked", "fresh")},
        "interface": {"energy": sigma, "width": 0.3 * MICRON, "mobility": mobility},
        "domain": {"shape": "sphere", "size": [8 * MICRON]},
        "initial": [
            alloy | {"phase": "worked"},
            alloy | {"phase": "fresh", "region": {"layer": [0, radius]}},
        ],
        "mechanics": None,
        "time.end": end,
    }
    term = _StoredEnergy()
    critical = 2 * sigma / term.slope
    exact = np.sqrt(critical + (radius**2 - critical) * np.exp(2 * mobility * term.slope * end))
    for engine in _ENGINES:
        fronts = lab.run(CASES["I"], changes | {"solver.engine": engine}, terms=[term]).fronts
        moved = (fronts[-1, 0] - fronts[0, 0]) / MICRON
        yield relative(f"Travel, {engine}", moved, (exact - radius) / MICRON, "µm", 0.01)
