"""A bound on CPU time that leaves out the compiling of kernels, which happens only once."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

_TICK = 0.25  # s


class TooSlow(BaseException):
    """Not an Exception, so that nothing on its way takes it for a fault of its own."""


class _Compiling(event.Listener):
    depth = 0

    def on_start(self, _: event.Event) -> None:
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1


@contextmanager
def bounded(seconds: float) -> Iterator[None]:
    """Raise TooSlow in the main thread once so much CPU time is spent."""
    compiling, last, left, over = _Compiling(), time.process_time(), seconds, False

    def tick(*_: object) -> None:
        nonlocal last, left, over
        now = time.process_time()
        left, last = left - (now - last) * (not compiling.depth), now
        if left < 0:
            left, over = 5.0, True  # to clean up in
            raise TooSlow

    before = signal.signal(signal.SIGALRM, tick)
    signal.setitimer(signal.ITIMER_REAL, _TICK, _TICK)
    try:
        with event.install_listener("numba:compiler_lock", compiling):
            yield
    except Exception:
        if over:  # raised inside a kernel's call, it comes out as a SystemError
            raise TooSlow from None
        raise
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
