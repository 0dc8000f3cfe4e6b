"""Stepping a simulation to its end, and stopping it in good order when that cannot be."""

from __future__ import annotations

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING

from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.running.outcome import warn_of_nucleation
from pfpipe.pipelines.running.progress import Update, timed
from pfpipe.solver.errors import ConvergenceError

if TYPE_CHECKING:
    from pfpipe.pipelines.run_folder.writer import Writer
    from pfpipe.solver import Simulation

_log = logging.getLogger(__name__)


def run_to_end(
    simulation: Simulation,
    writer: Writer,
    frame_times: list[float],
    is_new: bool,
    update: Update,
    step: Callable[[float], None],
    after_frame: Callable[[Callable[[], bool]], None],
) -> None:
    """Run to the last of `frame_times` by `step`, and leave the outcome in the run's record.

    `after_frame` is given a way to ask whether a signal is waiting for it to end.
    """
    end, processes = frame_times[-1], writer.processes
    processes.before_abort = partial(_recorded, writer, on_any_rank=True)
    try:
        with _deferred_signals() as received, processes.together():
            if is_new:
                writer.add_step(simulation, with_frame=True)
            update(simulation.time, end)
            # A later end has its own frame times, one of which may be the present but for rounding.
            ahead = [t for t in frame_times if t > simulation.time * (1 + 1e-12)]
            for target in ahead:
                while simulation.time < target:
                    if number := processes.ranks.max(received[0] if received else 0):
                        writer.save(simulation)
                        _stop(int(number), timed(simulation.time, end))
                    step(target)
                    writer.add_step(simulation, with_frame=simulation.time >= target)
                    update(simulation.time, end)
                after_frame(lambda: bool(received))
            writer.add_frame(simulation)
            warn_of_nucleation(simulation.history_row())
            writer.mark("finished")
    except ConvergenceError as error:
        with processes.together():
            writer.add_frame(simulation)
            writer.mark("failed", str(error))
        raise
    except BaseException as error:
        if (shown := _recorded(writer, error)) is not error:
            raise shown from None
        raise
    finally:
        processes.before_abort = None


def _recorded(writer: Writer, error: BaseException, on_any_rank: bool = False) -> BaseException:
    """Leave an error in the run's record, and return the one to show."""
    if isinstance(error, OSError):
        message = f"Cannot write the output: {error.strerror or error}."
        with suppress(OSError):
            writer.mark("interrupted", message, on_any_rank)
        return InputError(f"{message} Mend that, then carry on with --resume.")
    if isinstance(error, KeyboardInterrupt | SystemExit):
        writer.mark("interrupted", "Stopped by a signal.", on_any_rank)
    else:
        writer.mark("failed", str(error) or type(error).__name__, on_any_rank)
    return error


def _stop(number: int, when: str) -> None:
    _log.info("Stopped at %s. Repeat the command with --resume to carry on.", when)
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)


@contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM, so that the step can end. A second Ctrl-C acts at once."""
    received: list[int] = []

    def note(number: int, _frame: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
