"""A second process that compiles the solver's kernels while the first makes the tables.

It learns their types from a rehearsal in plain Python, and compiles them from the last to the
first. The run works from the other end, and finds the rest in the cache where the two meet.
The run never depends on it.
"""

from __future__ import annotations

import gc
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from numba.core import event

from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.parallel import permission
from pfpipe.precompute import machine
from pfpipe.precompute.compiling.dispatch import interpreted
from pfpipe.precompute.table import hermite
from pfpipe.solver.parallel import threads
from pfpipe.solver.rehearsal import can_rehearse, rehearse

if TYPE_CHECKING:
    from pfpipe.pipelines.case.schema import Case

_log = logging.getLogger(__name__)


@contextmanager
def compiling_ahead(case: Case, workers: int | None, is_shared: bool) -> Iterator[None]:
    """Have a forerunner from when the first kernel is missed, if the run may use a second core."""
    cores = min(threads.wanted(case.solver.threads), threads.wanted(workers), machine.cores())
    is_allowed = cores > 1 and not is_shared and permission.may_start_processes()
    if not (is_allowed and can_rehearse(case.domain.shape, len(case.system.components))):
        yield
        return
    forerunner = _Forerunner(case)
    try:
        with event.install_listener("numba:compile", forerunner):
            if hermite.evaluate.was_never_compiled():  # type: ignore[attr-defined]
                forerunner.on_start(None)
            yield
    finally:
        forerunner.stop()


class _Forerunner(event.Listener):
    def __init__(self, case: Case) -> None:
        self._case: Case | None = case
        self._process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        case, self._case = self._case, None
        if case is None:
            return
        try:
            task = pickle.dumps(case)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the run
                bufsize=0,
            )
            assert self._process.stdin
            self._process.stdin.write(task)
        except OSError as error:
            _log.info("Compiling on one core, as a second process cannot start (%s).", error)

    def on_end(self, _: Any) -> None:
        pass

    def stop(self) -> None:
        if self._process:
            if self._process.poll():
                _log.info("The process that compiles ahead failed, which only cost time.")
            with self._process:
                self._process.kill()


def _end_with_the_run() -> None:
    """The pipe closes however the run ends. The cache's files are renamed into place."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def main() -> None:
    gc.set_threshold(50_000, 100)
    case = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_run, daemon=True).start()
    with interpreted() as calls:
        rehearse(build_problem(case), len(case.system.components))
    for kernel, types in reversed(calls):
        kernel.store(types)


if __name__ == "__main__":
    main()
