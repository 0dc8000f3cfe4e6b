"""The share of a run's time that goes into writing it: `python -m benchmarks.output [CASE ...]`.

Each case is run once to warm the caches, and then timed. Writing is all that the run folder's
writer does: rows, frames, checkpoints and run.json. The solver's measuring of each row and frame
is shown apart. Each is given as a share of the simulation alone, and of the whole command with
its imports and its report.
"""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

from pfpipe.pipelines import run
from pfpipe.pipelines.run_folder.writer import Writer
from pfpipe.solver import Simulation


def measure(case: str, clock: Callable[[], float]) -> tuple[float, float, float]:
    """Seconds of the whole run, of writing, and of measuring what is written."""
    spent: dict[type, float] = {Writer: 0.0, Simulation: 0.0}

    def timed(owner: type, name: str) -> Any:
        method = getattr(owner, name)

        def wrapper(*arguments: Any, **options: Any) -> Any:
            start = clock()
            result = method(*arguments, **options)
            spent[owner] += clock() - start
            return result

        return patch.object(owner, name, wrapper)

    with (
        tempfile.TemporaryDirectory() as folder,
        timed(Writer, "add_step"),
        timed(Simulation, "history_row"),
        timed(Simulation, "plain_frame"),
    ):
        start = clock()
        run(case, folder, report=False)
        return clock() - start, spent[Writer] - spent[Simulation], spent[Simulation]


def command_time(case: str) -> tuple[float, float]:
    """The CPU and wall seconds of `pfpipe run`."""
    with tempfile.TemporaryDirectory() as folder:
        before, start = os.times(), time.perf_counter()
        command = [sys.executable, "-m", "pfpipe.pipelines", "run", case, "-o", folder]
        subprocess.run(command, check=True, capture_output=True)
        return sum(os.times()[2:4]) - sum(before[2:4]), time.perf_counter() - start


def main() -> None:
    logging.disable(logging.WARNING)
    for case in sys.argv[1:] or ["ni-al-planar", "al-cr-ni-rings"]:
        measure(case, time.process_time)
        clocks = {"CPU": time.process_time, "wall": time.perf_counter}
        for (name, clock), command in zip(clocks.items(), command_time(case), strict=True):
            alone, writing, measuring = measure(case, clock)
            for label, whole in (("simulation", alone), ("command", command)):
                print(
                    f"{case}, {label}, {whole:.2f} s of {name} time: "
                    f"writing {writing / whole:.1%}, measuring {measuring / whole:.1%}"
                )


if __name__ == "__main__":
    main()
