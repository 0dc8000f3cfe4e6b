"""Whole commands against release 2cd15cf: `python -m benchmarks.release [ROW ...]`.

The release is installed from this repository's history into `--folder`, where it is kept. Both run
the same case file, but the release must be given a width. It gets the widest of `RADII` at which
its mean radius is within 2% of a finer run's, on average over the time.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomli_w

RELEASE = "2cd15cf"
RADIUS = 20e-9
RADII = 2.0, 2.5, 3.0, 3.5  # the median radius in widths
CONVERGED = {2: 6.0, 3: 4.0}  # likewise, by dimension
WITHIN = 0.02
Rows = Iterator[tuple[str, str]]


class Outcome(NamedTuple):
    """Of a whole process: seconds on the clock and of CPU, peak bytes, and the run's history."""

    wall: float
    cpu: float
    peak: float
    history: pd.DataFrame

    def __str__(self) -> str:
        return f"{self.cpu:.1f} s, {self.peak / 1e9:.2f} GB, {len(self.history) - 1} steps"

    def error(self, converged: "Outcome", column: str = "radius_gamma_prime") -> float:
        """The mean radius jumps as a particle goes, so the worst instant would say little."""
        times = np.linspace(0, self.history["time"].iloc[-1], 2001)
        own, exact = (
            np.interp(times, run.history["time"], run.history[column]) for run in (self, converged)
        )
        return float(np.abs(own / exact - 1).mean())


@dataclass
class Install:
    """A Python that has pfpipe, and a folder for its caches."""

    python: Path
    folder: Path

    def run(self, case: str | dict[str, Any], *options: str, threads: int = 1) -> Outcome:
        variables = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
        variables["PYTHONDONTWRITEBYTECODE"] = ""  # or a checkout is compiled at every start
        variables["PFPIPE_CACHE"] = str(self.folder / "tables")
        variables["NUMBA_CACHE_DIR"] = str(self.folder / "kernels")
        with tempfile.TemporaryDirectory() as work:
            if not isinstance(case, str):
                Path(work, "case.toml").write_text(tomli_w.dumps(case), encoding="utf-8")
                case = "case.toml"
            command = [self.python, "-m", "pfpipe.pipelines", "run", case, "-o", "out", *options]
            with Path(work, "log").open("w+", encoding="utf-8") as log:
                began = time.perf_counter()
                process = subprocess.Popen(
                    command, cwd=work, env=os.environ | variables, stdout=log, stderr=log
                )
                _, status, used = os.wait4(process.pid, 0)
                wall, process.returncode = time.perf_counter() - began, status
                if status:
                    log.seek(0)
                    raise RuntimeError(log.read())
            history = pd.read_csv(Path(work, "out", "history.csv"))
        return Outcome(wall, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024, history)

    def ripen(self, case: dict[str, Any], threads: int = 1) -> Outcome:
        return self.run(case, "--no-report", threads=threads)


def installed_release(folder: Path) -> Install:
    python = folder / "environment" / "bin" / "python"
    if not (folder / "installed").exists():
        source = f"git+{Path(__file__).resolve().parents[1].as_uri()}@{RELEASE}"
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", source], check=True)
        (folder / "installed").touch()
    return Install(python, folder / "release")


def ripening(
    dimension: int, count: int, misfit: bool, hours: float, radii: float | None = None
) -> dict[str, Any]:
    """γ′ of four variants in Ni-Al, as `ni-al-coarsening`. `radii` sets the width."""
    phases: dict[str, dict[str, Any]] = {
        "gamma": {"tdb_phase": "FCC_A1"},
        "gamma_prime": {"tdb_phase": "FCC_L12"},
    }
    sizes = np.sort(RADIUS * np.exp(np.random.default_rng(1).normal(0, 0.13, count)))[::-1]
    volume = {2: np.pi, 3: 4 * np.pi / 3}[dimension] * (sizes**dimension).sum()
    side = float(volume / {2: 0.2, 3: 0.13}[dimension]) ** (1 / dimension)
    coats = [
        {
            "phase": "gamma_prime",
            "composition": "equilibrium",
            "grain": f"variant {n % 4}",
            "region": {"ball": {"centre": centre.tolist(), "radius": float(sizes[n])}},
        }
        for n, centre in enumerate(_places(sizes, side, dimension))
    ]
    case: dict[str, Any] = {
        "system": {
            "database": "al-cr-ni",
            "components": ["AL", "NI"],
            "temperature": 1000,
            "molar_volume": 6.9e-6,
        },
        "phases": phases,
        "interface": {"energy": 0.013, "pair_energy": {"gamma_prime/gamma_prime": 0.1}},
        "domain": {"size": [side] * dimension, "periodic": list("xyz"[:dimension])},
        "initial": [{"phase": "gamma", "composition": "equilibrium"}, *coats],
        "time": {"end": 3600 * hours, "outputs": 3},
    }
    if radii:
        case["interface"]["width"] = RADIUS / radii
    if misfit:
        phases["gamma"]["stiffness"] = {"c11": 188.3e9, "c12": 143.54e9, "c44": 80.734e9}
        phases["gamma_prime"]["stiffness"] = {"c11": 194.37e9, "c12": 140.82e9, "c44": 84.04e9}
        phases["gamma_prime"]["eigenstrain"] = [0.004, 0.004, 0.004 * (dimension == 3)]
        case["mechanics"] = {"mean_stress": 0}
    return case


def _places(radii: np.ndarray, side: float, dimension: int) -> np.ndarray:
    """At random in a periodic box, with gaps of 0.6 of the median radius."""
    generator, centres = np.random.default_rng(2), np.empty((0, dimension))
    while (n := len(centres)) < len(radii):
        centre = generator.uniform(0, side, dimension)
        apart = np.linalg.norm((centres - centre + side / 2) % side - side / 2, axis=1)
        if (apart > radii[:n] + radii[n] + 0.6 * RADIUS).all():
            centres = np.vstack([centres, centre])
    return centres


def _warm(install: Install, dimension: int, misfit: bool, hours: float = 4) -> None:
    """Compiles the kernels."""
    install.ripen(ripening(dimension, 4, misfit, hours, RADII[0]))


def _against_release(own: Install, release: Install, label: str, *case: Any) -> Rows:
    dimension, _, misfit, _ = case
    _warm(release, dimension, misfit, 0.01)
    converged = own.ripen(ripening(*case, CONVERGED[dimension]))
    counts = converged.history["particles_gamma_prime"]
    label = f"{label}, {counts.iloc[0]:.0f} to {counts.iloc[-1]:.0f} particles"
    for radii in RADII:
        before = release.ripen(ripening(*case, radii))
        if before.error(converged) <= WITHIN:
            break
    yield f"{label}: the release at R/{radii:g}", f"{before}; off by {before.error(converged):.2%}"
    _warm(own, dimension, misfit)
    for width, given in ("no width", None), ("the same width", radii):
        now = own.ripen(ripening(*case, given))
        memory = f"{now.peak / before.peak:.2f} of the memory"
        ratios = f"{before.cpu / now.cpu:.1f} times sooner, in {memory}"
        yield f"with {width}", f"{ratios} ({now}); off by {now.error(converged):.2%}"


def discs(own: Install, release: Install) -> Rows:
    yield from _against_release(own, release, "2D without misfit", 2, 40, False, 20)


def coherent(own: Install, release: Install) -> Rows:
    yield from _against_release(own, release, "2D with misfit", 2, 40, True, 20)


def spheres(own: Install, release: Install) -> Rows:
    yield from _against_release(own, release, "3D with misfit", 3, 10, True, 6)


def cached(own: Install, release: Install) -> Rows:
    """The runs take turns, so that a busy machine slows them alike."""
    line, equal = ("ni-al-planar", "--no-report"), "--set=domain.graded=false"
    rounds = [(release.run(*line), own.run(*line), own.run(*line, equal)) for _ in range(6)]
    before, *now = (min(runs, key=lambda run: run.wall) for runs in zip(*rounds, strict=True))
    converged = own.run(
        *line, equal, "--set=interface.width=0.15 um", "--set=solver.tolerance=2e-4"
    )
    for label, run in zip(("ni-al-planar, cached, no report", "on equal cells"), now, strict=True):
        errors = (f"{each.error(converged, 'thickness_gamma_prime'):.3%}" for each in (run, before))
        cpu = f"{before.cpu / run.cpu:.2f} times in CPU time"
        yield label, f"{_sooner(run.wall, before.wall)}, {cpu}; off by {' and '.join(errors)}"


def first(own: Install, release: Install) -> Rows:
    times = []
    for install in own, release:
        with tempfile.TemporaryDirectory() as empty:
            fresh = Install(install.python, Path(empty))
            times.append(fresh.run("ni-al-planar", threads=os.cpu_count() or 1).wall)
    yield "ni-al-planar, with its tables, kernels and report", _sooner(*times)


def threads(own: Install, _: Install) -> Rows:
    for dimension, count, hours in (2, 200, 1), (3, 60, 0.3):
        _warm(own, dimension, True)
        one, two = (own.ripen(ripening(dimension, count, True, hours), n).wall for n in (1, 2))
        yield f"two threads against one, {count} particles in {dimension}D", _sooner(two, one)


def scaling(own: Install, _: Install) -> Rows:
    _warm(own, 2, True)
    few, many = (own.ripen(ripening(2, count, True, 20)) for count in (20, 200))
    ratios = f"{many.cpu / few.cpu:.1f} times the time and {many.peak / few.peak:.1f} the memory"
    yield "200 particles against 20, in 2D with misfit", f"{ratios} ({many}; {few})"


def thousand(own: Install, _: Install) -> Rows:
    _warm(own, 3, True)
    run = own.ripen(ripening(3, 1000, True, 6), os.cpu_count() or 1)
    left = run.history["particles_gamma_prime"].iloc[-1]
    yield f"1000 particles in 3D, to {left:.0f}", f"{run.wall / 60:.0f} min on the clock ({run})"


def _sooner(now: float, before: float) -> str:
    return f"{before / now:.2f} times sooner ({now:.2f} s, {before:.2f} s)"


ROWS = {row.__name__: row for row in (discs, coherent, spheres, cached, first, threads, scaling)}


def main() -> None:
    known = ROWS | {thousand.__name__: thousand}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rows", nargs="*", help=f"any of {', '.join(known)}; the last only if named"
    )
    parser.add_argument("--folder", type=Path, help="for the release and the caches")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(known):
        parser.error(f"no row is called {', '.join(unknown)}")
    folder = (arguments.folder or Path(tempfile.mkdtemp())).resolve()
    try:
        installs = Install(Path(sys.executable), folder / "own"), installed_release(folder)
        for name in arguments.rows or ROWS:
            for what, result in known[name](*installs):
                print(f"| {what} | {result} |", flush=True)
    finally:
        if not arguments.folder:
            shutil.rmtree(folder)


if __name__ == "__main__":
    main()
