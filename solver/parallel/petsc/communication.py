"""Reductions through MPI, and copies between ranks through PETSc's star forests."""

import weakref
from collections.abc import Callable
from functools import cache
from math import prod
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pfpipe.solver.parallel.communicator import Ranks, Value


class MpiRanks(Ranks):
    """The ranks of an mpi4py communicator."""

    def __init__(self, communicator: Any) -> None:
        self.communicator = communicator
        self.rank, self.size = communicator.rank, communicator.size

    @property
    def petsc(self) -> Any:
        """The communicator for PETSc's objects. All ranks must first ask for it together.

        PETSc would free its own with its last object, and make another for the next. Ranks collect
        garbage at different times, so some would wait for good in that. This lasts as long as ours.
        """
        if (kept := self.communicator.Get_attr(_key())) is None:
            outer = self.communicator.Dup()  # takes the link back that PETSc would put on ours
            kept = PETSc.Comm(outer).duplicate()
            outer.Free()
            self.communicator.Set_attr(_key(), kept)
        return kept

    def sum(self, numbers: Any) -> Any:
        """The sum over the ranks."""
        return self._reduce(np.array(numbers, order="C"), MPI.SUM)

    def max(self, numbers: Any) -> Any:
        """The largest over the ranks. It is not finite if any of them is NaN."""
        own = np.array(numbers, order="C")
        if own.dtype.kind == "f":  # MPI's maximum with NaN may differ from rank to rank
            own[np.isnan(own)] = np.inf
        return self._reduce(own, MPI.MAX)

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value, which may be any small object."""
        return self.communicator.allgather(value)

    def broadcast(self, value: Value) -> Value:
        """The first rank's value."""
        return self.communicator.bcast(value)

    def before(self, count: int) -> int:
        """The sum over the ranks that come before this one."""
        return self.communicator.exscan(int(count)) or 0

    def _reduce(self, numbers: np.ndarray, operation: Any) -> Any:
        self.communicator.Allreduce(MPI.IN_PLACE, numbers, operation)
        return numbers[()]


class Copies:
    """Rows of this rank, the copies, each of which stands for an original row on some rank.

    This rank has `originals` rows. Its copy n stands for the row `row[n]` of the rank `owner[n]`,
    and lies at `place[n]`, or at n if there is no `place`.
    """

    def __init__(
        self,
        ranks: MpiRanks,
        originals: int,
        owner: np.ndarray,
        row: np.ndarray,
        place: np.ndarray | None = None,
    ) -> None:
        self.count, self.place = len(row), np.arange(len(row)) if place is None else place
        remote = np.empty((len(row), 2), PETSc.IntType)
        remote[:, 0], remote[:, 1] = owner, row
        local = None if place is None else place.astype(PETSc.IntType)
        self._forest = PETSc.SF().create(ranks.petsc)
        self._forest.setGraph(originals, local, remote)
        self.close = freed_with(self, self._forest)

    def pull(self, originals: np.ndarray, copies: np.ndarray | None = None) -> np.ndarray:
        """Fill the copies, which may be rows of the same contiguous array as the originals."""
        originals = np.ascontiguousarray(originals)
        if copies is None:
            copies = np.empty((self.count, *originals.shape[1:]), originals.dtype)
        if width := prod(originals.shape[1:]) * originals.itemsize:
            arguments = _row(MPI.BYTE.py2f(), width), originals, copies, MPI.REPLACE
            self._forest.bcastBegin(*arguments)
            self._forest.bcastEnd(*arguments)
        return copies

    def push(self, copies: np.ndarray, originals: np.ndarray, operation: Any = MPI.SUM) -> None:
        """Add the copies to their originals, in place, or combine them by another operation.

        Rows of several numbers should hold doubles or bytes. PETSc may leave others to MPI, which
        need not combine such rows: Open MPI refuses.
        """
        unit = MPI.Datatype.fromcode(originals.dtype.char)
        arguments = _row(unit.py2f(), prod(originals.shape[1:])), copies, originals, operation
        self._forest.reduceBegin(*arguments)
        self._forest.reduceEnd(*arguments)


def freed_with(owner: object, made: Any) -> Callable[[], Any]:
    """Free one of PETSc's objects when the result is called, or else with its owner or at exit.

    petsc4py would put that off, perhaps for good. MPICH does not finalise while an exchange is set
    up, and its launcher then kills the ranks that are last to end.
    """
    return weakref.finalize(owner, made.destroy)


@cache
def _key() -> int:
    return MPI.Comm.Create_keyval()


@cache
def _row(unit: int, width: int) -> Any:
    kind = MPI.Datatype.f2py(unit)
    return kind if width == 1 else kind.Create_contiguous(width).Commit()
