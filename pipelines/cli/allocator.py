"""Settings of the C library's allocator, for a process that is the command's own."""

import ctypes
import os
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # as glibc's malloc.h numbers them


def keep_freed_memory() -> None:
    """Each step frees arrays that the next makes again.

    glibc would hand their pages back to the system, and fetching them takes a tenth of a 3D run.
    """
    if sys.platform != "linux" or any(name.startswith("MALLOC_") for name in os.environ):
        return
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MMAP_THRESHOLD, 2**25)  # the most that it takes, which it would come to itself
        mallopt(_TRIM_THRESHOLD, 2**28)
