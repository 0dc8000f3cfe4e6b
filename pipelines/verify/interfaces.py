"""Checks of interfacial energy, curvature and junctions."""

from typing import Any

import numpy as np
from scipy.optimize import curve_fit

from pfpipe.pipelines.report.style import legend, new_figure
from pfpipe.pipelines.verify.findings import Findings, Plot, absolute, relative
from pfpipe.pipelines.verify.trials import CASES, MICRON, Laboratory, Trial, coat
from pfpipe.solver import analytic
from pfpipe.solver.arrays import Floats

_WIDTH = 0.1 * MICRON
_RATIOS = (1.0, 0.02, 0.6, 1.4)  # of the energies at a junction


def flat_energy(lab: Laboratory) -> Findings:
    """Relaxed flat interfaces have the energies that the case asks for, at six cells to a width.

    A γ/γ′ interface stands alone in the first row. In the others a grain boundary of γ stands
    beside it, and is measured as the energy that it adds.
    """
    phase_boundary, size = 0.02, 4 * MICRON

    def energy(grain_boundary: float | None) -> float:
        coats = [coat("gamma"), coat("gamma_prime", layer=[2.504 * MICRON, size])]
        if grain_boundary:
            coats.append(coat("gamma", layer=[0, 1.207 * MICRON]) | {"grain": "other"})
        changes = {
            "mechanics": None,
            "domain.size": [size],
            "interface": {
                "energy": phase_boundary,
                "width": _WIDTH,
                "pair_energy": {"gamma/gamma": grain_boundary or phase_boundary},
            },
            "initial": coats,
            "time.end": 1e6,
        }
        trial = lab.run(CASES["I"], changes)
        return trial.history["interface_energy"].iloc[-1] / trial.problem.molar_volume * size

    alone = energy(None)
    yield relative(f"γ/γ′ of {phase_boundary:g} J/m²", alone, phase_boundary, "J/m²", 0.01)
    for wanted in (0.03, 1.0):
        label = f"γ/γ of {wanted:g} J/m² beside it"
        yield relative(label, energy(wanted) - alone, wanted, "J/m²", 0.01)


def gibbs_thomson(lab: Laboratory) -> Findings:
    """A γ′ particle settles in a closed box of γ, and raises its diffusion potential.

    The radius is about five widths, and is measured from the particle's volume.
    """
    size, radius = 1.0 * MICRON, 0.5 * MICRON
    for label, shape, axes, dimension in (
        ("Cylinder", "cylinder", 1, 2),
        ("Sphere", "sphere", 1, 3),
        ("Disc on a square mesh", "box", 2, 2),
    ):
        changes = {
            "mechanics": None,
            "domain": {"shape": shape, "size": [size] * axes},
            "interface.width": _WIDTH,
            "initial": [
                coat("gamma", 0.128),
                coat("gamma_prime", ball={"centre": [0] * axes, "radius": radius}),
            ],
            "time.end": 1e6,
        }
        trial = lab.run(CASES["I"], changes)
        fraction = trial.history["fraction_gamma_prime"].iloc[-1] * (4 / np.pi if axes == 2 else 1)
        phases = trial.phase("gamma_prime"), trial.phase("gamma")
        flat = analytic.coexistence(*phases, trial.starting_potentials()[1, 0])
        exact = analytic.gibbs_thomson(
            *phases,
            flat,
            energy=trial.problem.interface.energy,
            radius=size * fraction ** (1 / dimension),
            dimension=dimension,
            molar_volume=trial.problem.molar_volume,
        )
        shift = trial.values("diffusion_potential")[:, 0].mean() - flat
        yield relative(f"{label}: shift of μ", shift, exact, "J/mol", 0.02)


def junction(ratio: float, half: float = 8 * _WIDTH) -> dict[str, Any]:
    """Grains b and c stand side by side under a; their boundary has `ratio` times a's energy."""
    grain = {"tdb_phase": "FCC_A1", "diffusivity": 1e-15}

    def block(name: str, left: float) -> dict[str, Any]:
        box = {"lower": [left, 0], "upper": [left + half, 2 * half]}
        return coat("gamma", box=box) | {"phase": name}

    return {
        "mechanics": None,
        "phases": dict.fromkeys("abc", grain),
        "domain.size": [2 * half, 2.5 * half],
        "interface": {
            "energy": 0.5,
            "width": _WIDTH,
            "mobility": 1e-15,
            "pair_energy": {"b/c": 0.5 * ratio},
        },
        "initial": [coat("gamma") | {"phase": "a"}, block("b", 0), block("c", half)],
        "time.end": 0.9 * half**2 / (0.5 * 1e-15),
    }


def junction_angles(lab: Laboratory) -> Findings:
    """The angle inside grain a, where it meets two grains that it consumes.

    A steadily moving boundary has the shape y = ln cos(k x) / k. It is fitted further than two
    widths from the junction, and its slope there is compared with Young's law.
    """
    figure, (ax,) = new_figure()
    for ratio in _RATIOS:
        trial = lab.run(CASES["I"], junction(ratio))
        half = trial.problem.domain.size[0] / 2
        x, y = (values / half for values in _boundary(trial))

        def shape(x: Floats, top: float, k: float) -> Floats:
            return top + np.log(np.cos(k * x)) / k

        away = x < 1 - 2 * _WIDTH / half
        (top, k), _ = curve_fit(shape, x[away], y[away], [y[0], 0.5])
        exact = np.degrees(analytic.junction_angles(1, ratio, 1)[0])
        yield absolute(f"σ(b/c) = {ratio:g} σ(a/b)", 180 - 2 * np.degrees(k), exact, 2, "°")
        ax.plot(x, y - top, linewidth=2.5, label=f"{ratio:g}")
        ax.plot(x, shape(x, 0, np.radians(90 - exact / 2)), "k:", linewidth=1)
    ax.set(xlabel="x / grain width", ylabel="y / grain width")
    legend(ax)
    yield Plot(figure, "The a/b boundary for four energies of b/c, and the exact shapes (dotted).")


def _boundary(trial: Trial) -> tuple[Floats, Floats]:
    """The a/b boundary: where the two φ are equal in each column of cells."""
    phi, domain = trial.frame["phi"].to_numpy(), trial.problem.domain
    lead = (phi[0] - phi[1])[: domain.cells[0] // 2]
    above = (lead > 0.05).argmax(axis=1)
    near = [slice(row - 3, row + 1) for row in above]
    heights = [
        np.interp(0, own[k], domain.centres(1)[k]) for own, k in zip(lead, near, strict=True)
    ]
    return domain.centres(0)[: len(lead)], np.array(heights)


def third_phase(lab: Laboratory) -> Findings:
    """No third phase lives along a two-phase interface: its largest h.

    The arms of the junctions are searched from three widths away. In Ni-Al, a film of B2 is put
    between γ and γ′, and must go.
    """
    for ratio in _RATIOS:
        trial = lab.run(CASES["I"], junction(ratio))
        h, points = trial.values("phase_fraction"), trial.problem.domain.points()
        third = h.min(axis=1)
        away = np.linalg.norm(points - points[third.argmax()], axis=1) > 3 * _WIDTH
        yield absolute(f"Junction, σ(b/c) = {ratio:g} σ(a/b)", third[away].max(), 0, 1e-3)
    changes = {
        "domain.size": [4 * MICRON],
        "interface.width": _WIDTH,
        "initial": [
            coat("gamma"),
            coat("gamma_prime", layer=[2 * MICRON, 4 * MICRON]),
            coat("b2", layer=[1.95 * MICRON, 2.05 * MICRON]),
        ],
        "time.end": 1e4,
    }
    film = lab.run(CASES["I"], changes).frame["phase_fraction"].sel(phase="b2")
    yield absolute("B2 between γ and γ′", float(film.max()), 0, 1e-3)


def vanishing(lab: Laboratory) -> Findings:
    """A run goes on when a phase vanishes, and ends where conservation says it must.

    Case III loses its core. In the planar run a γ′ layer dissolves until its two interfaces meet.
    """
    rings = lab.run(CASES["III"]).history
    yield absolute("Case III: fraction of γ at the end", rings["fraction_gamma"].iloc[-1], 0, 1e-6)
    changes = {
        "domain.size": [6 * MICRON],
        "interface.width": _WIDTH,
        "initial": [coat("gamma", 0.1), coat("gamma_prime", layer=[2.7 * MICRON, 3.3 * MICRON])],
        "time.end": 1e8,
    }
    trial = lab.run(CASES["I"], changes)
    left = trial.history["fraction_gamma_prime"].iloc[-1]
    yield absolute("Dissolved layer: fraction of γ′", left, 0, 1e-6)
    x = trial.values("mole_fraction")[:, 0]
    yield relative(
        "Dissolved layer: X(Al) where it was", x[len(x) // 2], 0.9 * 0.1 + 0.1 * 0.237162, "", 1e-3
    )
