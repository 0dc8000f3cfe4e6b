"""Several MPI ranks that fail as one, and never wait for a rank that has failed.

At the end of each `together` block the ranks meet, on a communicator of their own, and learn
whether any has failed. A rank that fails goes straight to that meeting. The others may never come,
as they wait for it inside the solver, so after a while it says what happened and aborts them.
"""

import logging
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from math import inf
from typing import Any, NoReturn, Self

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from pfpipe.pipelines.errors import explain
from pfpipe.pipelines.parallel.ranks import Team, Value
from pfpipe.solver.parallel.petsc.communication import MpiRanks

_log = logging.getLogger(__name__)

_PATIENCE = 5.0  # s that a rank which has failed waits for the others
_DELIVERY = 0.5  # s for a short message to reach the launcher
_LONGEST_NAP = 0.02  # s


class MpiTeam(Team):
    """The ranks of an mpi4py communicator, for the length of a `with` block."""

    def __init__(self, communicator: Any, warnings: list[str]) -> None:
        self.communicator, self.ranks = communicator, MpiRanks(communicator)
        self._meetings = communicator.Dup()
        self._warnings, self._warnings_shared = warnings, 0
        self._all_know = False  # of the error that is on its way out
        self._muffler = logging.NullHandler()

    def __enter__(self) -> Self:
        if not self.leads:  # or Python would print this rank's warnings too
            logging.getLogger("pfpipe").addHandler(self._muffler)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("pfpipe").removeHandler(self._muffler)
        self._meetings.Free()

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that all ranks leave together: an error on any of them is raised on all."""
        self._all_know = False
        try:
            yield
        except BaseException as error:
            if not self._all_know:
                self._meet(error)
            raise
        self._meet(None)

    def once(self, work: Callable[..., Value], *arguments: Any) -> Value:
        """What `work` returns, or raises, on the first rank."""
        with self.together():
            result = work(*arguments) if self.leads else None
        return pkl5.Intracomm(self.communicator).bcast(result)  # tables may exceed 2 GB

    def _meet(self, error: BaseException | None) -> None:
        """Share new warnings, and raise the error of the first rank that has one."""
        rank, size = self.ranks.rank, self.ranks.size
        news = np.array(
            [size if error is None else rank, len(self._warnings) == self._warnings_shared]
        )
        request = self._meetings.Iallreduce(MPI.IN_PLACE, news, MPI.MIN)
        interruption = None
        try:
            met = _wait(request.Test, inf if error is None else _PATIENCE)
        except KeyboardInterrupt as stop:
            interruption, met = stop, _wait(request.Test, _PATIENCE)
        if not met:
            self._abort(error or KeyboardInterrupt())
        culprit, no_warnings = news.tolist()
        if not no_warnings:
            self._share_warnings()
        if culprit < size:
            theirs = self._meetings.bcast(
                _portable(error, rank) if rank == culprit else None, culprit
            )
            self._all_know = True
            if rank != culprit:
                raise theirs from None
        elif interruption:
            raise interruption

    def _share_warnings(self) -> None:
        lists = self._meetings.allgather(self._warnings[self._warnings_shared :])
        for message in dict.fromkeys(message for theirs in lists for message in theirs):
            if message not in self._warnings:
                if self.leads:
                    _log.warning("%s", message)
                if message not in self._warnings:
                    self._warnings.append(message)
        self._warnings_shared = len(self._warnings)

    def _abort(self, error: BaseException) -> NoReturn:
        status = explain(error)[1]
        try:
            if not self._is_spokesman():
                time.sleep(10 * _PATIENCE)  # the one that is ends this rank meanwhile
            if self.before_abort:
                with suppress(Exception):
                    error = self.before_abort(error)
            message, status = explain(error)
            if message:
                print(
                    f"Error on rank {self.ranks.rank}: {message}", file=sys.__stderr__, flush=True
                )
            time.sleep(_DELIVERY)
            if self.ballot:
                self.ballot.unlink(missing_ok=True)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
        finally:
            self.communicator.Abort(status)
            os._exit(status)  # MPICH's Abort may return before the launcher has acted

    def _is_spokesman(self) -> bool:
        """True on the first of the ranks that give up.

        No collective call can settle this, as the ranks that have not failed would not join it.
        """
        try:
            if self.ballot:
                self.ballot.touch(exist_ok=False)
        except OSError as error:  # on a full disk, several messages are better than none
            return not isinstance(error, FileExistsError)
        return True


def _wait(is_done: Callable[[], bool], seconds: float) -> bool:
    """Wait asleep. MPI's own waiting spins, on cores that the first rank may need for tables."""
    began = time.monotonic()
    while not is_done():
        waited = time.monotonic() - began
        if waited > seconds:
            return False
        time.sleep(min(waited / 50, _LONGEST_NAP))
    return True


def _portable(error: Any, rank: int) -> BaseException:
    """A copy for the other ranks, with its traceback as a note."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(f"On rank {rank}:\n{''.join(traceback.format_tb(error.__traceback__))}")
    return copy
