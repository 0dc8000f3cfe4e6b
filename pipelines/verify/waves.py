"""Checks of the growth and decay of a wave on a front."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from scipy.ndimage import map_coordinates

from pfpipe import solver
from pfpipe.pipelines.case.load import load_case
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.verify.findings import Findings, Measurement, relative
from pfpipe.pipelines.verify.trials import CASES, MICRON, SATURATED, Changes, Laboratory, coat
from pfpipe.solver import analytic
from pfpipe.solver.arrays import Floats

_WIDTH, _ENERGY, _MOLAR_VOLUME = 0.1 * MICRON, 0.02, 7.5e-6
_STEP = SATURATED["gamma_prime"] - SATURATED["gamma"]
_ONSAGER = 1e-20  # of γ
_YOUNG, _POISSON = 147e9, 0.3  # of γ′
_PIXELS = 30  # to a width, in the picture of the start
_SLOPE = 0.05  # the wave's, at the start
_SETTLED, _END = 0.1, 0.5  # in ln A
_STEPS = 25  # at least: so shallow a wave hardly changes φ, whose error would else set them
_RINGS = np.array([5.10, 20.76, 30.0]) * MICRON  # of case III after 17.5 days
_BESIDE_B2 = 0.2748  # X(Al) of γ′


def mullins_sekerka(lab: Laboratory) -> Findings:
    """A wave on a γ′ front grows or decays, while a steady flux through γ drives the front on.

    Solute crosses the box a thousand times faster than the front, so the quasi-static theory
    holds. Where γ′ is slow, γ conducts along the interface as if it were thinner by ε = 0.2 widths.
    That is an error of about k ε in the capillary term, which the last row shows.
    """
    for share, neutral, wavelengths, limit in (
        (1.0, 30, (60, 20), 0.05),
        (1e-3, 60, (100, 40), 0.05),
        (1e-3, 30, (20,), None),
    ):
        for wavelength in wavelengths:
            yield _moving(lab, share, neutral, wavelength, limit)


def melt_waves(lab: Laboratory) -> Findings:
    """The same waves with γ taken for a melt, which conducts along an interface at any slant."""
    for wavelength, neutral in (100, 60), (20, 30), (10, 15):
        yield _moving(lab, 1e-5, neutral, wavelength, 0.05, molten=True)


def _moving(
    lab: Laboratory,
    share: float,
    neutral: float,
    wavelength: float,
    limit: float | None,
    molten: bool = False,
) -> Measurement:
    """On a front whose waves grow from a length of `neutral` widths on."""
    wavenumber = 2 * np.pi / (neutral * _WIDTH)
    gradient = (1 + share) * _MOLAR_VOLUME * _ENERGY * wavenumber**2 / _STEP
    flux = {"AL": _ONSAGER * gradient / _MOLAR_VOLUME}
    front = _Front(wavelength, (4, 0.4 * neutral), share, gradient, molten)
    rates = front.rates(lab, {"mechanics": None, "reservoirs.right.flux": flux})
    label = f"L(γ′) = {share:g} L({'melt' if molten else 'γ'}), λ = {wavelength} widths"
    return relative(label, *rates, "1/s", limit)


def grinfeld(lab: Laboratory) -> Findings:
    """A wave on a misfitting layer of γ′ grows or decays by stress, and decays by capillarity.

    The exact rate is Asaro, Tiller and Grinfeld's, for two solids of finite thickness. A softer γ
    makes long waves grow, and a stiffer one flattens them. The error is a share of the rate, or of
    the part of it that stress makes if that is less.
    """
    rollers = {side: {"displacement": {"y": 0}} for side in ("bottom", "top")}
    for ratio, misfit, wavelength in ((0.1, -6e-4, 40), (0.1, -4e-4, 20), (2.0, -1e-3, 40)):
        layer = analytic.isotropic(_YOUNG, _POISSON, [misfit, misfit, 0])
        solids = layer, analytic.isotropic(ratio * _YOUNG, _POISSON)
        strain = np.diag([misfit / (1 - _POISSON), 0, 0])  # no stress across the layer
        front = _Front(wavelength, (12, 12))
        release = analytic.elastic_release(front.wavenumber, solids, strain, front.thickness(0.0))
        changes = {
            "phases.gamma_prime.eigenstrain": [misfit, misfit, 0],
            "phases.gamma_prime.stiffness": {"young": _YOUNG, "poisson": _POISSON},
            "phases.gamma.stiffness": {"young": ratio * _YOUNG, "poisson": _POISSON},
            "mechanics.boundary": {"left": {"displacement": [0, 0]}, **rollers},
        }
        label = f"E(γ) = {ratio:g} E(γ′), λ = {wavelength} widths"
        yield _stressed(label, *front.rates(lab, changes, release), front.rate(0.0))


def ring_waves(lab: Laboratory) -> Findings:
    """Waves grow on the outer interface of case III, as it lies after 17.5 days.

    The exact rate is Asaro, Tiller and Grinfeld's, for a cylinder. Cells that are long beside the
    width stiffen the interface against waves, which the last row shows for the default of 24.
    """
    for mode, cells, limit in ((2, 72, 0.1), (6, 300, 0.1), (2, 24, None)):
        label = f"{mode} waves round the ring, {cells} cells to its quarter"
        yield replace(_stressed(label, *_ring_rates(lab, mode, cells)), limit=limit)


def _stressed(label: str, measured: float, exact: float, unstressed: float) -> Measurement:
    effect = min(exact, exact - unstressed, key=abs)
    return Measurement(label, measured, exact, "1/s", (measured - exact) / effect, 0.1)


@dataclass(frozen=True)
class _Front:
    """Half a wavelength between mirrors. Lengths are in widths, and γ′ comes first.

    `share` is L of γ′ over that of γ, and `gradient` is dμ/dx in γ.
    """

    wavelength: float
    layers: tuple[float, float]
    share: float = 1.0
    gradient: float = 0.0
    molten: bool = False

    @property
    def wavenumber(self) -> float:
        return 2 * np.pi / (self.wavelength * _WIDTH)

    def thickness(self, time: float) -> Floats:
        travel = _ONSAGER * self.gradient / _STEP * time
        return _WIDTH * np.array(self.layers) + [travel, -travel]

    def rate(self, time: float, release: float = 0.0) -> float:
        return analytic.wave_growth(
            self.wavenumber,
            step=_STEP,
            onsager=(self.share * _ONSAGER, _ONSAGER),
            gradient=(0.0, self.gradient),
            thickness=self.thickness(time),
            energy=_ENERGY,
            molar_volume=_MOLAR_VOLUME,
            release=release,
        )

    def rates(self, lab: Laboratory, changes: Changes, release: float = 0.0) -> tuple[float, float]:
        """The measured rate, and the mean of the exact one over the same time."""
        k, size = self.wavenumber, [sum(self.layers) * _WIDTH, self.wavelength * _WIDTH / 2]
        x, y = (np.arange(0.5, length / _WIDTH * _PIXELS) * _WIDTH / _PIXELS for length in size)
        picture = x < self.thickness(0.0)[0] + _SLOPE / k * np.cos(k * y[::-1, None])
        unit = 1 / abs(self.rate(0.0, release))
        common = {
            "system.molar_volume": _MOLAR_VOLUME,
            "phases.gamma_prime.onsager": self.share * _ONSAGER,
            "phases.gamma.onsager": _ONSAGER,
            "interface": {"energy": _ENERGY, "width": _WIDTH},
            "domain.size": size,
            "initial": [coat("gamma"), coat("gamma_prime", image={"value": 1})],
            "solver.max_step": _END * unit / _STEPS,
        }
        with TemporaryDirectory() as folder:
            np.save(file := Path(folder, "wave.npy"), picture)
            common["initial.1.region.image.file"] = file
            problem = build_problem(load_case(CASES["I"], {**common, **changes}))
        tables, (matrix, *others) = lab.tables(CASES["I"]).dataset, problem.phases
        if self.molten:
            names = ["MELT" if own == matrix.table else own for own in tables["phase"].to_numpy()]
            tables, matrix = tables.assign_coords(phase=names), replace(matrix, table="MELT")
        simulation = solver.Simulation(replace(problem, phases=(matrix, *others)), tables)

        def height(frame: xr.Dataset) -> float:
            h = frame["phase_fraction"].sel(phase="gamma_prime")
            return float((h * np.cos(k * frame["y"])).sum())

        exact = np.mean([self.rate(unit * at, release) for at in np.linspace(_SETTLED, _END)])
        return _growth(simulation, height, unit), float(exact)


def _ring_rates(lab: Laboratory, mode: int, around: int) -> tuple[float, float, float]:
    """The measured rate, the exact one, and the exact one without stress."""
    example, (core, radius, outer) = "ni-al-rings-2d", _RINGS
    trial = lab.run(CASES["III"], steps=False)
    problem, solids = trial.problem, [trial.solid(own.name) for own in trial.problem.phases]
    phases = trial.phase("gamma_prime"), trial.phase("b2")
    mu = analytic.coexistence(*phases, trial.starting_potentials()[2, 0])
    ring, shell = (phase(np.array([[mu]])) for phase in phases)
    exact, unstressed = (
        analytic.wave_growth(
            mode / radius,
            step=(ring.mole_fraction - shell.mole_fraction).item(),
            onsager=(ring.onsager.item(), shell.onsager.item()),
            gradient=(0.0, 0.0),
            thickness=radius * np.log([radius / core, outer / radius]),
            energy=problem.interface.energy,
            molar_volume=problem.molar_volume,
            release=release + problem.interface.energy / radius**2,  # a wider circle is less curved
        )
        for release in (analytic.ring_release(mode, solids, _RINGS), 0.0)
    )
    unit, cells = 1 / abs(exact), (300, around)
    changes = {
        "interface.width": 0.6 * MICRON,
        "domain.cells": list(cells),
        "initial": [
            coat("b2"),
            coat("gamma_prime", _BESIDE_B2, layer=[0, radius]),
            coat("gamma", layer=[0, core]),
        ],
        "solver.max_step": _END * unit / _STEPS,
    }
    start = lab.run(example, changes, steps=False)
    r, angle = (start.problem.domain.centres(axis) for axis in (0, 1))
    shift = _SLOPE * radius / max(mode, 8) * np.outer(r > 2 * core, np.cos(mode * angle))
    # The core is painted again, so that the run is one of layers, which need few cells round them.
    problem = replace(start.problem, initial=start.problem.initial[-1:])
    simulation = solver.Simulation(problem, start.tables, frame=_moved(start.frame, shift / outer))

    def height(frame: xr.Dataset) -> float:
        h = frame["phase_fraction"].sel(phase="b2").to_numpy().reshape(cells)
        return float(r @ h @ np.cos(mode * angle))

    return _growth(simulation, height, unit), exact, unstressed


def _moved(frame: xr.Dataset, shift: Floats) -> xr.Dataset:
    """A frame of the quarter disc, moved outwards by these shares (r, angle) of its radius."""
    place, frame = np.indices(shift.shape, float), frame.copy(deep=True)
    place[0] -= shift * len(shift)
    for name in ("phi", "mole_fraction", "diffusion_potential"):
        for row in frame[name].to_numpy():
            row[:] = map_coordinates(row.reshape(shift.shape), place, mode="nearest").ravel()
    phi = frame["phi"].to_numpy().clip(0, 1)
    frame["phi"][:], frame["grain_phi"][:] = phi, phi.max(0)
    frame["grain"][:] = frame["grain_phase"].to_numpy().argsort()[phi.argmax(0)]
    return frame


def _growth(
    simulation: solver.Simulation, height: Callable[[xr.Dataset], float], unit: float
) -> float:
    """d ln(height)/dt, over a part of the time `unit`."""
    heights = []
    for time in (_SETTLED * unit, _END * unit):
        while simulation.time < time:
            simulation.step(time)
        heights.append(height(simulation.frame()))
    return float(np.log(heights[1] / heights[0]) / ((_END - _SETTLED) * unit))
