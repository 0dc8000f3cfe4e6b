"""Running the members on dask, so that neither a failed run nor a lost worker stops the rest."""

import logging
from collections.abc import Sequence
from pathlib import Path

from distributed import Client, KilledWorker, as_completed

from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.errors import BAD_INPUT
from pfpipe.pipelines.running.progress import bar
from pfpipe.pipelines.sweeping.members import Member
from pfpipe.solver.errors import ConvergenceError

_QUIET = logging.NullHandler()


def run_members(
    client: Client, members: Sequence[Member], automatic: bool, report: bool, progress: bool
) -> None:
    """Run or resume each member, and note the `failure` of those that do not finish."""
    futures = {
        client.submit(
            run_member, member.case, member.folder, member.tables, member.sample, report,
            automatic, pure=False, priority=-order,
        ): member
        for order, member in enumerate(members)
    }  # fmt: skip
    with bar("Sweeping", progress) as update:
        update(0, len(members))
        for future in as_completed(list(futures), loop=client.loop):
            member = futures.pop(future)
            try:
                member.failure = future.result()
            except KilledWorker:
                member.failure = "Its worker died each time it ran. It may need more memory."
            except Exception as error:  # the cluster went away, or its workers lack pfpipe
                member.failure = f"The cluster did not run it: {type(error).__name__}: {error}"
            future.release()  # or a lost worker's finished members would be scheduled again
            update(len(members) - len(futures), len(members))


def run_member(
    case: Case,
    folder: Path,
    tables: Path,
    sample: int | None,
    report: bool,
    automatic: bool = False,
) -> str:
    """On a worker: why the run did not finish, or "" if it did."""
    from pfpipe.pipelines.running.run import simulate

    # Warnings are kept in the run's folder, and the sweep says each once.
    logging.getLogger("pfpipe").addHandler(_QUIET)
    if not folder.parent.is_dir():
        return f"Its worker cannot see {folder.parent}. Put the sweep on a shared file system."
    try:
        # Always resumed: dask gives a lost worker's task to another, which takes up its checkpoint.
        simulate(
            case,
            folder,
            tables=tables,
            sample=sample,
            automatic=automatic,
            resume=True,
            report=report,
        )
    except (*BAD_INPUT, ConvergenceError, OSError) as error:
        return str(error).removeprefix("the case: ")
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return ""
