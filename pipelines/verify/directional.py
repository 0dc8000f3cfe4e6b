"""A gradient of temperature and a moving window, in an ideal alloy that has closed forms.

    k_i = X_i^solid/X_i^liquid = exp(ΔS (T_i − T)/RT)

T_i is an element's melting point. The alloy's solidus is where Σ X_i/k_i = 1, and its liquidus
where Σ k_i X_i = 1.
"""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.constants import gas_constant
from scipy.optimize import brentq

from pfpipe.pipelines.case.overrides import Overrides
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.report.style import legend, new_figure
from pfpipe.pipelines.running.run import simulate
from pfpipe.pipelines.verify.findings import Findings, Measurement, Plot, relative
from pfpipe.pipelines.verify.trials import MICRON, Laboratory, Trial
from pfpipe.precompute import open_tables
from pfpipe.solver.arrays import Floats

MELTING = {"CU": 600.0, "MG": 400.0, "AL": 1000.0}  # K. Only the names are these elements'
ENTROPY = 12.0  # J/(mol K), of melting
BINARY, TERNARY = {"CU": 0.02}, {"CU": 0.012, "MG": 0.006}
DIFFUSIVITY, SPEED, GRADIENT = 1e-9, 1e-4, 5e5  # m²/s, m/s and K/m
LENGTH = DIFFUSIVITY / SPEED


def database(reference: float = 0.0) -> str:
    """The alloy's TDB. Its first element's `reference` entropy, J/(mol K), has no real effect."""
    lines = ["ELEMENT VA VACUUM 0 0 0 !", *(f"ELEMENT {name} BLANK 1 0 0 !" for name in MELTING)]
    for phase in "LIQUID", "SOLID":
        lines += [f"PHASE {phase} % 1 1 !", f"CONSTITUENT {phase} :{','.join(MELTING)}: !"]
        for name, melting in MELTING.items():
            energy = f"{-reference * (name == 'CU'):+}*T"
            energy += f"+{ENTROPY * melting}-{ENTROPY}*T" * (phase == "LIQUID")
            lines.append(f"PARAMETER G({phase},{name};0) 300 {energy}; 2000 N !")
    return "\n".join(lines)


def partition(alloy: Mapping[str, float], kelvin: float) -> Floats:
    """k of the solutes, and of the solvent."""
    melting = np.array([MELTING[name] for name in (*alloy, "AL")])
    return np.asarray(np.exp(ENTROPY * (melting - kelvin) / (gas_constant * kelvin)))


def freezing_range(alloy: Mapping[str, float]) -> tuple[float, float]:
    """The solidus and the liquidus, K."""
    x = np.array([*alloy.values(), 1 - sum(alloy.values())])
    solidus, liquidus = (
        brentq(lambda kelvin, n: x @ partition(alloy, kelvin) ** n - 1, 800, 1000, args=(power,))
        for power in (-1, 1)
    )
    return solidus, liquidus


def growth_case(alloy: Mapping[str, float], end: float) -> dict[str, Any]:
    """A flat front that starts at the liquidus in a window, with no width given."""
    origin = freezing_range(alloy)[1] - GRADIENT * LENGTH
    return {
        "system": {
            "components": [*alloy, "AL"],
            "temperature": [[0, origin], [end, origin - GRADIENT * SPEED * end]],
            "temperature_gradient": [GRADIENT],
            "molar_volume": 1e-5,
        },
        "phases": {
            "liquid": {"diffusivity": DIFFUSIVITY},
            "solid": {"diffusivity": 1e-4 * DIFFUSIVITY},
        },
        "interface": {"energy": 0.1},
        "domain": {"size": [8 * LENGTH], "follow": "x", "front_at": 0.2},
        "initial": [
            {"phase": "liquid", "composition": dict(alloy)},
            {"phase": "solid", "composition": "equilibrium", "region": {"layer": [0, LENGTH]}},
        ],
        "time": {"end": end, "outputs": 1},
    }


def trial(case: dict[str, Any], changes: Overrides = (), reference: float = 0.0) -> Trial:
    """A case of this alloy, run as a user would."""
    with TemporaryDirectory() as folder:
        (path := Path(folder, "ideal.tdb")).write_text(database(reference))
        case = case | {"system": case["system"] | {"database": str(path)}}
        run = simulate(case, Path(folder, "out"), overrides=changes, report=False, workers=1)
        tables = open_tables(open_tables(run.tables).dataset.load())
        return Trial(build_problem(run.case), tables, run.history, run.fields.isel(time=-1).load())


def no_soret_effect(lab: Laboratory) -> Findings:
    """A uniform melt stays uniform in a gradient, whatever the elements' reference states.

    It spans 50 K, cools by 10 K, and has ten times as long as diffusion needs. The error is its
    range of composition, as a share of the range that a uniform μ would have made.
    """
    length, kelvins = 100 * MICRON, np.array([1000.0, 1050.0])
    for name, alloy, method in ("Dense", BINARY, "dense"), ("On demand", TERNARY, "on-demand"):
        end = 10 * length**2 / DIFFUSIVITY
        case = growth_case(alloy, end)
        del case["interface"], case["phases"]["solid"], case["initial"][1]
        case["system"]["temperature"] = [[0, kelvins[0] + 10], [end, kelvins[0]]]
        case["system"]["temperature_gradient"] = [np.ptp(kelvins) / length]
        case |= {"domain": {"size": [length], "cells": [40]}, "tables": {"method": method}}
        for reference in 0.0, 80.0:
            found = np.ptp(trial(case, reference=reference).values("mole_fraction")[:, 0])
            # At a uniform μ, d ln X/dT = −(∂μ/∂T)/RT.
            entropy = reference - gas_constant * np.log(alloy["CU"] / (1 - sum(alloy.values())))
            effect = alloy["CU"] * entropy * np.ptp(kelvins) / (gas_constant * kelvins.mean())
            label = f"{name}, reference entropy {reference:g} J/(mol K): range of X"
            yield Measurement(label, float(found), 0.0, "", float(found / effect), 1e-3)


def steady_front(lab: Laboratory) -> Findings:
    """A flat front in steady directional growth, in a moving window, with no width given.

    It must lie at the alloy's solidus, behind the profile X₀ + X₀ (1/k − 1) exp(−Vx/D), and leave
    solid of the alloy's composition. The errors are shares of the freezing range, and of the step
    X₀ (1/k − 1). The ternary's tables are on demand.
    """
    figure, (ax,) = new_figure()
    for name, alloy, method in ("Binary", BINARY, "dense"), ("Ternary", TERNARY, "on-demand"):
        end, (solidus, liquidus) = 20 * LENGTH / SPEED, freezing_range(alloy)
        run = trial(growth_case(alloy, end), {"tables.method": method}, reference=40.0)
        x, front = run.frame["x"].to_numpy(), run.fronts[-1, 0]
        kelvin = float(np.interp(front, x, run.frame["temperature"]))
        error = (kelvin - solidus) / (liquidus - solidus)
        yield Measurement(f"{name}: the front's temperature", kelvin, solidus, "K", error, 0.02)
        ahead = x > front + 1.5 * run.problem.interface.width
        for index, (element, start) in enumerate(alloy.items()):
            step = start * (1 / partition(alloy, solidus)[index] - 1)
            found = (run.values("mole_fraction")[:, index] - start) / step
            exact = np.exp((front - x[ahead]) / LENGTH)
            worst = np.abs(found[ahead] - exact).argmax()
            ours, theirs = float(found[ahead][worst]), float(exact[worst])
            label = f"{name}: {element}"
            yield Measurement(f"{label} ahead, worst cell", ours, theirs, "", ours - theirs, 0.02)
            left = float(run.history[f"behind_x_{element}"].iloc[-1])
            yield Measurement(f"{label} left behind", left, start, "", (left - start) / step, 0.02)
            ax.plot((x - front) / LENGTH, found, label=label)
    ax.plot((x[ahead] - front) / LENGTH, exact, "k--", label="Exact")
    ax.set(xlabel="Distance from the front, in D/V", ylabel="X − X₀, as a share of its step")
    legend(ax)
    yield Plot(figure, "The steady profiles.")


def window_against_box(lab: Laboratory) -> Findings:
    """A moving window gives what a long box gives, while the front is still speeding up.

    The lag is how far the front has fallen behind the liquidus, and the pile-up is the most solute
    beyond the alloy's. The balance is the drift of the overall composition, as a share of the
    solute that the window has gained.
    """
    end, width = 5 * LENGTH / SPEED, LENGTH / 10
    case = growth_case(BINARY, end)
    case["interface"]["width"] = width
    window = trial(case)
    box = trial(case | {"domain": {"size": [16 * LENGTH]}})
    offset = float(window.frame["window_offset"])
    fronts = window.fronts[-1, 0] + offset, box.fronts[-1, 0]
    lags = [(LENGTH + SPEED * end - front) / MICRON for front in fronts]
    yield relative("The front's lag", lags[0], lags[1], "µm", 0.005)
    x, start = window.frame["x"].to_numpy() + offset, BINARY["CU"]
    ours = window.values("mole_fraction")[:, 0]
    theirs = np.interp(x, box.frame["x"], box.values("mole_fraction")[:, 0])
    pile_up, worst = theirs.max() - start, np.abs(ours - theirs).argmax()
    error = float((ours - theirs)[worst] / pile_up)
    yield Measurement("X in the worst cell", ours[worst], theirs[worst], "", error, 0.01)
    overall = window.history["x_CU"].to_numpy()
    error = float(np.ptp(overall) / (ours.mean() - overall[0]))
    yield Measurement("The balance of solute", overall[-1], overall[0], "", error, 1e-9)

    figure, (ax,) = new_figure()
    ax.plot(box.frame["x"] / MICRON, box.values("mole_fraction")[:, 0], label="Long box")
    ax.plot(x / MICRON, ours, "--", label="Window")
    left = window.history.dropna(subset="behind_x_CU")
    ax.plot(left["window_offset"] / MICRON, left["behind_x_CU"], ":", label="Left behind")
    ax.set(xlabel="x (µm)", ylabel="Mole fraction")
    legend(ax)
    yield Plot(figure, "The last profile.")
