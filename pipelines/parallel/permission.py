"""Whether a run may start a helper process: the `pfpipe` command may, and a library may not."""

import threading

_granted = False


def grant() -> None:
    """For the entry point, which owns its process."""
    global _granted
    _granted = True


def may_start_processes() -> bool:
    """Runs on other threads are a sweep's, which fills the cores already."""
    return _granted and threading.current_thread() is threading.main_thread()
