"""A cut of `ni-al-coarsening` against itself: `python -m benchmarks.coarsening [ROW ...]`.

`cost` compares the variational normal with the paper's. `tolerance` compares the default steps with
converged ones, and `ranks` the serial engine with two MPI ranks. All runs have one thread.
`--case` takes another case with particles, whole.
"""

import argparse
import json
import logging
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pfpipe.pipelines import build_problem, case_tables, load_case
from pfpipe.solver import Simulation

EXAMPLE = "ni-al-coarsening"
CONVERGED = 1e-4  # a twentieth of the default tolerance
Rows = Iterator[tuple[str, str]]


class Course(NamedTuple):
    """A run's CPU seconds and Newton iterations, and its particles after each step."""

    seconds: float
    iterations: float
    times: list[float]
    counts: list[float]
    radii: list[float]

    def __str__(self) -> str:
        return (
            f"{self.seconds:.0f} s, {len(self.times) - 1} steps, {self.iterations:.0f} iterations, "
            f"{self.counts[0]:.0f} to {self.counts[-1]:.0f} particles"
        )


class TimedRun:
    """A run that is stepped from outside, and counts the CPU time of its steps."""

    def __init__(self, name: str, *settings: str, shared: bool = False) -> None:
        communicator = None
        if shared:
            from mpi4py import MPI

            communicator = MPI.COMM_WORLD
        case = load_case(name, [*settings, "solver.threads=1"])
        tables = xr.open_zarr(case_tables(case)).load()
        given = build_problem(case, tables), tables
        warm = Simulation(*given, communicator=communicator)
        for _ in range(4):  # loads the kernels
            warm.step(case.time.end)
        self._simulation, self._end = Simulation(*given, communicator=communicator), case.time.end
        self._rows, self._seconds = [self._simulation.history_row()], 0.0

    @property
    def time_left(self) -> float:
        return self._end - self._simulation.time

    def step(self) -> None:
        began = time.process_time()
        self._simulation.step(self._end)
        self._seconds += time.process_time() - began
        self._rows.append(self._simulation.history_row())

    def course(self) -> Course:
        count = next(key for key in self._rows[0] if key.startswith("particles_"))
        keys = "time", count, count.replace("particles", "radius", 1)
        columns = ([row[key] for row in self._rows] for key in keys)
        return Course(self._seconds, sum(row["iterations"] for row in self._rows), *columns)


def abreast(*runs: TimedRun) -> list[Course]:
    """Always step the run that is behind, so that a machine's changing speed affects all alike."""
    while (behind := max(runs, key=lambda run: run.time_left)).time_left > 0:
        behind.step()
    return [run.course() for run in runs]


@cache
def course(*case: str, shared: bool = False) -> Course:
    return abreast(TimedRun(*case, shared=shared))[0]


def apart(one: Course, other: Course) -> str:
    """The mean radius jumps as a particle goes, so the worst instant would say little."""
    times = np.linspace(0, one.times[-1], 2001)
    ratio = np.interp(times, one.times, one.radii) / np.interp(times, other.times, other.radii) - 1
    first, second = (
        np.array(run.times)[np.searchsorted(-np.minimum.accumulate(run.counts), -levels)]
        for levels in [np.arange(max(one.counts[-1], other.counts[-1]), one.counts[0])]
        for run in (one, other)
    )
    return (
        f"mean radius {abs(ratio[-1]):.2%} apart at the end and {np.abs(ratio).mean():.2%} on "
        f"average, and over 1% for {(np.abs(ratio) > 0.01).mean():.1%} of the time; "
        f"particles vanish within {np.abs(first / second - 1).max(initial=0):.1%} in time"
    )


# Each row takes a case and its settings.
def cost(*case: str) -> Rows:
    varied, plain = abreast(TimedRun(*case), TimedRun(*case, "mechanics.normal_variation=false"))
    ratio = varied.seconds / plain.seconds
    yield "with the normal's variation against without", f"{ratio:.2f} times ({varied}; {plain})"


def tolerance(*case: str) -> Rows:
    default, converged = course(*case), course(*case, f"solver.tolerance={CONVERGED}")
    result = f"{apart(default, converged)} ({default}; {converged})"
    yield f"the default tolerance against {CONVERGED:g}", result


def ranks(*case: str) -> Rows:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    if not (launcher := shutil.which("mpiexec", path=path)):
        yield "two ranks against the serial engine", "needs mpiexec"
        return
    serial = course(*case)
    job = [sys.executable, "-m", "benchmarks.coarsening", "--job", json.dumps(case)]
    done = subprocess.run([launcher, "-n", "2", *job], check=True, stdout=subprocess.PIPE)
    shared = Course(*json.loads(done.stdout.splitlines()[-1]))
    yield "two ranks against the serial engine", f"{apart(shared, serial)} ({shared}; {serial})"


ROWS: dict[str, Any] = {row.__name__: row for row in (cost, tolerance, ranks)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--size", default="384 nm", help="the side of the cut")
    which.add_argument("--case", help="a case file, in place of the cut")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--job", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no row is called {', '.join(unknown)}")
    logging.disable(logging.WARNING)
    if arguments.job:
        from mpi4py import MPI

        result = course(*json.loads(arguments.job), shared=True)
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(result))
        return
    cut = [EXAMPLE, f"domain.size=[{arguments.size}, {arguments.size}]"]
    given = [*([arguments.case] if arguments.case else cut), *arguments.set]
    for name in arguments.rows or ROWS:
        for what, result_text in ROWS[name](*given):
            print(f"| {what} | {result_text} |", flush=True)


if __name__ == "__main__":
    main()
