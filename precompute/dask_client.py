"""Connecting to a user's dask scheduler. Each caller names the error that its package raises."""

import logging
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)

_CONNECT_SECONDS = 4  # a longer wait only delays the message about a wrong address
_WORKER_SECONDS = 600  # a batch queue may take a while to start them


def check_choice(workers: int | None, scheduler: str | None, error: type[Exception]) -> None:
    """Refuse options that contradict each other."""
    if workers is not None and scheduler is not None:
        raise error("Give --workers or --scheduler, not both: a cluster has its own workers.")
    if workers is not None and workers < 1:
        raise error(f"The number of workers must be at least 1, not {workers}.")


def connect(scheduler: str, error: type[Exception]) -> "Client":
    """A client that is not dask's default, for a `with` block."""
    from distributed import Client

    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as cause:
        raise error(
            f"No dask scheduler answers at {scheduler} ({cause}). Check the address, start one "
            "with `dask scheduler`, or leave out --scheduler."
        ) from None


def wait_for_a_worker(client: "Client", scheduler: str, error: type[Exception]) -> None:
    """Return once the cluster has a worker."""
    if not client.nthreads():
        logger.warning("The scheduler has no workers yet; waiting for one.")
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise error(f"No worker joined {scheduler}. Start some with `dask worker`.") from None
