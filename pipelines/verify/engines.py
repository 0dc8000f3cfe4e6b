"""Checks of the FiPy engine, of irregular meshes, and of a user's term in both engines."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.optimize import newton

from pfpipe.pipelines.verify.exact import similarity_constant
from pfpipe.pipelines.verify.findings import Findings, Measurement, relative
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


@dataclass
class _PhaseEnergy(Term):
    """An energy density of one phase, J/m³."""

    phase: str
    density: float

    def energy(self, at: Sites) -> Floats:
        """J/m³."""
        return np.where(at.phase == self.phase, self.density, 0.0)


def user_term(lab: Laboratory) -> Findings:
    """An energy E of one phase, as a user's term.

    In a magnetic field γ and γ′ coexist where their Ω differ by V_m E. A grain grows into
    cold-worked metal at the speed M E, while E is small beside 6σ/width. The last row shows what
    happens when it is not, and only reports.
    """
    field = _PhaseEnergy("gamma_prime", -2e6)
    layer = coat("gamma_prime", layer=[3 * MICRON, 6 * MICRON])
    changes = small_couple(mechanics=None, time__end=1e7, domain__size=[6 * MICRON])
    changes |= {"initial": [coat("gamma"), layer], "interface.width": 0.6 * MICRON}
    for engine in _ENGINES:
        trial = lab.run(CASES["I"], changes | {"solver.engine": engine}, terms=[field])
        without = _coexistence(trial, 0.0)
        found, exact = (
            trial.values("diffusion_potential")[:, 0].mean(),
            _coexistence(trial, field.density),
        )
        yield relative(f"Shift of μ, {engine}", found - without, exact - without, "J/mol", 0.01)

    for engine in _ENGINES:
        yield _recrystallisation(lab, engine, 0.02, 0.01)
    yield _recrystallisation(lab, "compiled", 0.2, None)


def _coexistence(trial: Trial, density: float) -> float:
    matrix, layer = (trial.phase(name) for name in ("gamma", "gamma_prime"))

    def excess(mu: float) -> float:
        difference = layer(np.array([[mu]]))[0] - matrix(np.array([[mu]]))[0]
        return float(difference[0] + trial.problem.molar_volume * density)

    return float(newton(excess, trial.starting_potentials()[0, 0], tol=1e-6))


def _recrystallisation(
    lab: Laboratory, engine: str, force: float, limit: float | None
) -> Measurement:
    mobility, sigma, width, travel = 1e-15, 0.5, 0.3 * MICRON, 3 * MICRON
    stored, alloy = force * 6 * sigma / width, {"composition": {"AL": 0.1}}
    changes = {
        "phases": {name: {"tdb_phase": "FCC_A1"} for name in ("worked", "fresh")},
        "interface": {"energy": sigma, "width": width, "mobility": mobility},
        "domain.size": [6 * MICRON],
        "initial": [
            alloy | {"phase": "worked"},
            alloy | {"phase": "fresh", "region": {"layer": [0, 1.5 * MICRON]}},
        ],
        "mechanics": None,
        "solver.engine": engine,
        "time.end": travel / (mobility * stored),
    }
    fronts = lab.run(CASES["I"], changes, terms=[_PhaseEnergy("worked", stored)]).fronts[:, 0]
    name = f"Travel at E = {force:g} × 6σ/width, {engine}"
    return relative(name, (fronts[-1] - fronts[0]) / MICRON, travel / MICRON, "µm", limit)
