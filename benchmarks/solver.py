"""The speed and memory of `simulate`: `python -m benchmarks.solver [ROW ...]`.

Each run is a process of its own, with its tables and kernels already cached. Both engines share
their step control and tolerances, so they are compared at equal accuracy.
"""

import argparse
import logging
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import xarray as xr

from pfpipe.pipelines import build_problem, case_tables, load_case, open_run
from pfpipe.pipelines.report import growth_constants
from pfpipe.solver import Simulation

Changes = dict[str, Any]
Rows = Iterator[tuple[str, str]]
COARSENING, CELL = "ni-al-coarsening", 2e-9


class Steps(NamedTuple):
    seconds: float  # a step
    iterations: float  # of Newton, a step
    peak: float  # bytes
    resident: list[int]  # bytes, after each step
    fractions: np.ndarray


def _steps(case: str, changes: Changes, skipped: int, timed: int, until: float) -> Steps:
    logging.disable(logging.WARNING)
    loaded = load_case(case, changes)
    simulation = Simulation(build_problem(loaded), xr.open_zarr(case_tables(loaded)).load())
    seconds, iterations, resident = [], [], []
    while len(seconds) < skipped + timed and simulation.time < until:
        began = time.perf_counter()
        simulation.step(until)
        seconds.append(time.perf_counter() - began)
        iterations.append(simulation.history_row()["iterations"])
        resident.append(psutil.Process().memory_info().rss)
    fractions = simulation.frame()["phase_fraction"].to_numpy()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return Steps(
        np.mean(seconds[skipped:]), np.mean(iterations[skipped:]), peak, resident, fractions
    )


def steps(
    case: str, changes: Changes, skipped: int = 12, timed: int = 10, until: float = 1e12
) -> Steps:
    """Some steps of a case, in a fresh process. The first ones compile and settle."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_steps, case, changes, skipped, timed, until).result()


def command(*arguments: str) -> float:
    """The wall time of one pfpipe command."""
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "pfpipe.pipelines", *arguments], check=True, capture_output=True
    )
    return time.perf_counter() - began


def whole(case: str, changes: Changes, folder: str, warm: bool = True) -> tuple[float, Path]:
    """The wall time of `pfpipe run`, and its folder."""
    path = Path(tempfile.mkdtemp(dir=folder))
    loaded = load_case(case, changes)
    loaded.domain.cells = list(build_problem(loaded, case_tables(loaded)).domain.cells)  # a run's
    (path / "case.toml").write_text(loaded.to_toml(), encoding="utf-8")
    if warm:
        steps(case, changes, 1, 1)
    return command("run", str(path / "case.toml"), "-o", str(path / "out")), path / "out"


def square(cells: int, **more: Any) -> Changes:
    return {"domain.size": [cells * CELL] * 2, "domain.cells": [cells] * 2} | more


def both_engines(case: str, changes: Changes, measure: Callable[[Path], float]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        quick, first = whole(case, changes, folder)
        slow, second = whole(case, changes | {"solver.engine": "terms"}, folder, warm=False)
        apart = abs(measure(first) / measure(second) - 1)
    return f"{slow / quick:.0f} times ({quick:.1f} s, {slow:.0f} s); results {apart:.3%} apart"


def strip() -> Rows:
    coats = [
        {"phase": "gamma", "composition": "equilibrium"},
        {
            "phase": "gamma_prime",
            "composition": "equilibrium",
            "region": {"layer": [7.5e-6, 12.5e-6]},
        },
        {"phase": "b2", "composition": "equilibrium", "region": {"layer": [12.5e-6, 20e-6]}},
    ]
    changes = {
        "domain.size": [20e-6, 1.6e-6],
        "domain.periodic": ["y"],
        "interface.width": 0.3e-6,
        "initial": coats,
        "mechanics": None,
        "time.end": 5.4e5,
    }
    result = both_engines(
        "ni-al-planar", changes, lambda out: growth_constants(out)["gamma_prime"].constant
    )
    yield "compiled against terms, three-phase strip of 400 × 32, whole process", result


def particles() -> Rows:
    changes = square(256) | {"initial.1.variants": 1, "time.end": 5.0, "time.outputs": 1}
    result = both_engines(
        COARSENING, changes, lambda out: open_run(out).history["interface_energy"].iloc[-1]
    )
    yield "compiled against terms, particles and mechanics on 256², whole process", result


def start() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        yield "ni-al-planar, cached, whole process", f"{whole('ni-al-planar', {}, folder)[0]:.1f} s"
    yield "pfpipe --help", f"{min(command('--help') for _ in range(3)):.2f} s"


def paper() -> Rows:
    widths = {
        "ni-al-planar": 1.2,
        "al-cr-ni-planar": 0.5,
        "ni-al-rings": 0.3,
        "al-cr-ni-rings": 0.15,
    }
    for name, width in widths.items():
        with tempfile.TemporaryDirectory() as folder:
            seconds, out = whole(f"{name}-2d", {"interface.width": width * 1e-6}, folder)
            cells = " × ".join(map(str, open_run(out).case.domain.cells))
        yield f"{name}-2d at {width} µm, {cells} cells, whole process", f"{seconds:.0f} s"


def size() -> Rows:
    costs = {n: steps(COARSENING, square(n), 8, 6).seconds / n**2 for n in (128, 256, 512, 1024)}
    listed = ", ".join(f"{cost * 1e6:.2f}" for cost in costs.values())
    yield (
        "a cell and a step, 128² to 1024², with mechanics",
        f"{listed} µs: {costs[1024] / costs[128]:.2f} times",
    )


def scheme() -> Rows:
    # Steps of one length for both: left alone, Voigt-Taylor takes shorter and easier ones.
    rank_one, taylor = (
        steps(COARSENING, square(256, **{"mechanics.scheme": name, "solver.max_step": 5.0}), 25, 30)
        for name in ("rank-one", "voigt-taylor")
    )
    iterations = f"{rank_one.iterations:.1f} and {taylor.iterations:.1f} iterations"
    result = f"{rank_one.seconds / taylor.seconds:.2f} times, with {iterations}"
    yield "a step, rank-one against Voigt-Taylor, 256²", result


def threads() -> Rows:
    one, two = (
        steps(COARSENING, square(512, **{"solver.threads": n}), 2, 999, 3e4) for n in (1, 2)
    )
    ratio = one.seconds * len(one.resident) / (two.seconds * len(two.resident))
    apart = np.abs(one.fractions - two.fractions).max()
    yield "two threads against one, 512², to 8 h", f"{ratio:.2f} times faster; h {apart:.0e} apart"


def cube() -> Rows:
    changes = {
        "domain.size": [384e-9] * 3,
        "initial.1.region": {"particles": {"radius": 54e-9, "fraction": 0.2}},
    }
    result = steps("ni-al-cuboid", changes, 1, 2)
    yield (
        "periodic 128³ with 20% particles and mechanics",
        f"{result.peak / 1e9:.2f} GB; {result.seconds:.0f} s a step",
    )


def grains() -> Rows:
    def polycrystal(count: int) -> Steps:
        coat = {
            "phase": "gamma",
            "composition": {"AL": 0.1},
            "region": {"voronoi": {"grains": count}},
        }
        changes = {"initial": [coat], "interface.mobility": 1e-17, "mechanics": None}
        return steps(COARSENING, square(512, **changes))

    yield (
        "a step, 50 grains against 5, 512²",
        f"{polycrystal(50).seconds / polycrystal(5).seconds:.2f} times",
    )


def leak() -> Rows:
    for engine in ("compiled", "terms"):
        changes = {"interface.width": 6e-6, "solver.engine": engine, "solver.max_step": 1e3}
        resident = steps("ni-al-planar", changes, 100, 1900).resident
        yield (
            f"memory at steps 100 and 2000, {engine}",
            f"{resident[99] / 1e6:.0f} and {resident[-1] / 1e6:.0f} MB",
        )


def coarsening() -> Rows:
    for label, changes in ("with misfit", {}), ("without misfit", {"mechanics": None}):
        with tempfile.TemporaryDirectory() as folder:
            seconds, out = whole(COARSENING, changes, folder)
            history = open_run(out).history
        count, late = (
            history["particles_gamma_prime"],
            history[history["time"] > history["time"].max() / 5],
        )
        straight = np.corrcoef(late["time"], late["radius_gamma_prime"] ** 3)[0, 1] ** 2
        result = f"{count.iloc[0]:.0f} to {count.iloc[-1]:.0f} particles in {seconds / 60:.1f} min"
        yield f"{COARSENING} {label}", f"{result}; radius³ against time has R² = {straight:.4f}"


ROWS = (
    start,
    size,
    scheme,
    threads,
    grains,
    cube,
    leak,
    strip,
    particles,
    paper,
    coarsening,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(row.__name__ for row in ROWS)}")
    wanted = parser.parse_args().rows
    if unknown := set(wanted) - {row.__name__ for row in ROWS}:
        parser.error(f"no row is called {', '.join(unknown)}")
    logging.disable(logging.WARNING)
    for row in ROWS:
        for what, result in row() if row.__name__ in wanted or not wanted else ():
            print(f"| {what} | {result} |", flush=True)


if __name__ == "__main__":
    main()
