"""Speed, iterations and memory on MPI ranks: `python -m benchmarks.ranks [ROW ...]`.

It needs the `mpi` extra and `mpiexec`. Every run has one thread a rank, and is a launch of its own
that first loads the kernels on a small mesh. All have mechanics, and are periodic.
"""

import argparse
import json
import logging
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from pfpipe.pipelines import build_problem, case_tables, load_case, simulate
from pfpipe.solver import Simulation

Rows = Iterator[tuple[str, str]]
SERIAL = 0  # ranks: no launcher, and so the serial engine


def case(dimension: int, cells: int, **more: Any) -> Any:
    if dimension == 2:
        return load_case("ni-al-coarsening", {"domain.size": [cells * 2e-9] * 2} | more)
    particles = {"particles": {"radius": min(39e-9, cells * 1e-9), "fraction": 0.16}}
    changes = {"domain.size": [cells * 3e-9] * 3, "initial.1.region": particles}
    return load_case("ni-al-cuboid", changes | more)


def _simulation(loaded: Any, communicator: Any) -> Simulation:
    tables = xr.open_zarr(case_tables(loaded)).load()
    return Simulation(build_problem(loaded), tables, communicator=communicator)


def _tally(owner: type, method: str, note: Callable[..., None]) -> None:
    original = getattr(owner, method)

    def noted(self: Any, *arguments: Any) -> Any:
        result = original(self, *arguments)
        note(self, result, *arguments)
        return result

    setattr(owner, method, noted)


def _counters() -> Counter[str]:
    from pfpipe.solver.parallel.petsc.communication import Copies
    from pfpipe.solver.parallel.petsc.elasticity import MpiBody
    from pfpipe.solver.parallel.petsc.newton import Solver

    counts: Counter[str] = Counter()

    def exchanged(copies: Any, _: Any, values: Any, *__: Any) -> None:
        counts.update(exchanges=1, bytes=copies.count * values[:1].nbytes)

    _tally(Solver, "solve", lambda _, found, *__: counts.update(newton=1, fgmres=found[1]))
    _tally(MpiBody, "solve", lambda body, *_: counts.update(mechanics=1, cg=body.iterations))
    _tally(Copies, "pull", exchanged)
    _tally(Copies, "push", exchanged)
    return counts


def stepping(communicator: Any, dimension: int, cells: int, end: float, more: dict) -> dict:
    """The wall time of the steps and their rows of history, and what they took."""
    small = _simulation(case(dimension, 96 if dimension == 2 else 32), communicator)
    for _ in range(6):
        small.step(end)
    simulation = _simulation(case(dimension, cells, **more), communicator)
    counts = Counter[str]() if communicator is None else _counters()
    began = time.perf_counter()
    while simulation.time < end:
        simulation.step(end)
        counts.update(steps=1, iterations=int(simulation.history_row()["iterations"]))
    part = simulation.part
    ghosts = int(part.count - part.owned.sum())
    return {"seconds": time.perf_counter() - began, "ghosts": ghosts, **counts}


def resident(communicator: Any, cells: int, folder: str) -> dict:
    """Each rank's peak bytes before and after a whole run, frames and report included."""
    peaks = []
    for count in 24, cells:
        more = {"time.end": 0.3, "time.outputs": 2}
        output = Path(folder, str(count))
        simulate(case(3, count, **more), output, communicator=communicator)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
    return {"above": max(communicator.allgather(peaks[1] - peaks[0])), "start": peaks[0]}


def launch(ranks: int, work: Callable[..., dict], *arguments: Any) -> dict:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = [shutil.which("mpiexec", path=path) or "mpiexec", "-n", str(ranks)] * bool(ranks)
    job = json.dumps([bool(ranks), work.__name__, *arguments])
    done = subprocess.run(
        [*launcher, sys.executable, "-m", "benchmarks.ranks", "--job", job],
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        check=True,
        stdout=subprocess.PIPE,
    )
    return json.loads(done.stdout)


def _job(parallel: bool, name: str, *arguments: Any) -> None:
    communicator = None
    if parallel:
        from mpi4py import MPI

        communicator = MPI.COMM_WORLD
    result = globals()[name](communicator, *arguments)
    if communicator is None or communicator.rank == 0:
        print(json.dumps(result))


def _speed(dimension: int, cells: int, end: float, label: str) -> Rows:
    serial, one, two = (launch(n, stepping, dimension, cells, end, {}) for n in (SERIAL, 1, 2))
    times = [f"{run['seconds']:.0f} s for {run['steps']} steps" for run in (serial, one, two)]
    slower, faster = one["seconds"] / serial["seconds"], one["seconds"] / two["seconds"]
    yield (
        f"one rank against serial, {label}",
        f"{slower:.2f} times as long ({times[1]}; {times[0]})",
    )
    yield f"two ranks against one, {label}", f"{faster:.2f} times faster ({times[2]})"
    steps = two["steps"]
    cost = 2e6 * two["seconds"] / steps / cells**dimension
    traffic = f"{two['exchanges'] / steps:.0f} exchanges"
    traffic += f", {two['bytes'] / steps / two['ghosts']:.0f} bytes a ghost cell"
    work = f"{two['fgmres'] / steps:.1f} FGMRES and {two['cg'] / steps:.1f} CG iterations"
    yield f"a step on two ranks, {label}", f"{cost:.1f} µs of a core a cell; {work}; {traffic}"


def square() -> Rows:
    yield from _speed(2, 512, 3e4, "512² to 8 h")


def cube() -> Rows:
    yield from _speed(3, 96, 300.0, "96³ to 5 min")


@cache
def _iterations(ranks: int, cells: int) -> str:
    # Equal steps are solved to 1e-6, where a weak preconditioner would show.
    run = launch(ranks, stepping, 3, cells, 5.0, {"solver.first_step": 5.0, "solver.max_step": 5.0})
    return f"{run['fgmres'] / run['newton']:.1f} and {run['cg'] / run['mechanics']:.1f}"


def iterations() -> Rows:
    what = "FGMRES and CG iterations of a solve"
    yield f"{what}, 64³ on 1, 2, 4, 8 ranks", "; ".join(_iterations(n, 64) for n in (1, 2, 4, 8))
    yield f"{what}, 32³, 64³, 128³ on 2 ranks", "; ".join(_iterations(2, n) for n in (32, 64, 128))


def memory() -> Rows:
    runs = []
    for ranks in 1, 4:
        with tempfile.TemporaryDirectory() as folder:
            runs.append(launch(ranks, resident, 96, folder))
    one, four = (run["above"] / 1e6 for run in runs)
    result = (
        f"{four / one:.2f} ({four:.0f} and {one:.0f} MB, above {runs[1]['start'] / 1e6:.0f} MB)"
    )
    yield "peak memory of a rank above its start-up, 4 ranks against 1, 96³", result


ROWS = (square, cube, iterations, memory)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(row.__name__ for row in ROWS)}")
    parser.add_argument("--job", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := set(given.rows) - {row.__name__ for row in ROWS}:
        parser.error(f"no row is called {', '.join(unknown)}")
    logging.disable(logging.WARNING)
    if given.job:
        _job(*json.loads(given.job))
    elif not find_spec("petsc4py"):
        print("Skipped: the mpi extra is not installed.")
    else:
        for dimension in 2, 3:
            case_tables(case(dimension, 96))
        for row in ROWS:
            for what, result in row() if row.__name__ in given.rows or not given.rows else ():
                print(f"| {what} | {result} |", flush=True)


if __name__ == "__main__":
    main()
