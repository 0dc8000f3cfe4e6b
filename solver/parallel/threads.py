"""Run a kernel over ranges of a loop on several threads.

Kernels release the interpreter lock and take `(first, stop, ...)`. Against numba's own parallel
loops this compiles several times sooner, costs small meshes nothing, and survives a fork.
"""

import os
import platform
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import Any

from pfpipe.precompute.machine import allowed_cores, core_quota, cores
from pfpipe.solver.parallel.communicator import Ranks

_LEAST_SHARE = 8192  # iterations; a smaller share costs more to hand over than to run
_PIECES = 8
_threads = 1


def use(threads: int | None, ranks: Ranks | None = None) -> None:
    """Set the number of threads. None takes OMP_NUM_THREADS, or else every core that it may use.

    One of several `ranks` takes no more than its share of the cores, and keeps BLAS to one thread.
    """
    global _threads
    own, _threads = allowed_cores(), wanted(threads)
    if ranks is not None and ranks.size > 1:
        from scipy import linalg  # noqa: F401 (only a BLAS that is loaded can be limited)
        from threadpoolctl import threadpool_limits

        here = platform.node()
        mates = [theirs for machine, theirs in ranks.gather((here, own)) if machine == here]
        _threads = max(1, int(min(_threads, _share(own, mates), core_quota() / len(mates))))
        threadpool_limits(1)


def wanted(threads: int | None) -> int:
    """The number that `use` would set in a serial run."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, threads or (int(asked) if asked.isdigit() else cores()))


def _share(own: set[int], mates: list[set[int]]) -> int:
    """Each core is divided among the ranks that may run on it."""
    users = Counter(core for theirs in mates for core in theirs)
    return int(sum(Fraction(1, users[core]) for core in own))


def count() -> int:
    """The number of threads in use."""
    return _threads


@cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix=f"pfpipe-{process}")


def is_shared(size: int) -> bool:
    """Whether `spread` would give a loop of this size to several threads."""
    return min(_threads, size // _LEAST_SHARE) > 1


def spread(
    function: Callable[..., Any], size: int, *arguments: Any, light: bool = False
) -> list[Any]:
    """Call `function(first, stop, *arguments)` on ranges that cover `range(size)`.

    A `light` loop does about one operation an iteration, so it must be longer to be shared.
    """
    shares = min(_threads, size // (_LEAST_SHARE * (12 if light else 1)))
    if shares <= 1:
        return [function(0, size, *arguments)]
    own, *others = pairwise(size * share // shares for share in range(shares + 1))
    pool = _pool(os.getpid(), _threads - 1)
    futures = [pool.submit(function, *bounds, *arguments) for bounds in others]
    return [function(*own, *arguments), *(future.result() for future in futures)]


def in_pieces(function: Callable[..., Any], size: int, *arguments: Any) -> list[Any]:
    """As `spread`, in shorter ranges, for a kernel that reserves far more room than it fills."""

    def share(first: int, stop: int) -> list[Any]:
        length = -(-(stop - first) // _PIECES)
        starts = range(first, stop, length)
        return [function(at, min(at + length, stop), *arguments) for at in starts]

    if size < _LEAST_SHARE:
        return [function(0, size, *arguments)]
    return [piece for pieces in spread(share, size) for piece in pieces]
