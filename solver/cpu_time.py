"""The CPU time of this process, less what numba spends on compiling and loading kernels."""

import threading
import time

from numba.core import event


class _Compiling(event.Listener):
    """numba holds its compiler's lock for all of that work, in whichever thread first needs it."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._own, self._lock = threading.local(), threading.Lock()

    def on_start(self, _: event.Event) -> None:
        self._own.__dict__.setdefault("starts", []).append(time.thread_time())

    def on_end(self, _: event.Event) -> None:
        starts = getattr(self._own, "starts", None)
        if starts and (began := starts.pop()) and not starts:  # the lock is re-entrant
            with self._lock:
                self.seconds += time.thread_time() - began


_COMPILING = _Compiling()
event.register("numba:compiler_lock", _COMPILING)


def working_time() -> float:
    """CPU seconds of all threads, from an arbitrary origin."""
    return time.process_time() - _COMPILING.seconds
