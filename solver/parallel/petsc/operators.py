"""Our kernels as PETSc's matrices and preconditioners, and the solvers that are built on them."""

import weakref
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from pfpipe.solver.arrays import Floats
from pfpipe.solver.parallel.petsc.communication import MpiRanks, freed_with

Action = Callable[[Floats, Floats], Any]  # reads the first array and fills the second


class Objects(ExitStack):
    """Makes PETSc's objects. `close` frees them."""

    def __init__(self, ranks: MpiRanks) -> None:
        super().__init__()
        self.communicator = ranks.petsc

    def keep(self, made: Any) -> Any:
        """Free this one too."""
        self.callback(freed_with(self, made))
        return made

    def matrix(
        self, rows: int, columns: int, product: Action, transposed: Action | None = None
    ) -> Any:
        """A matrix of which this rank has so many rows and columns."""
        sizes, shell = ((rows, None), (columns, None)), self._shell(product, transposed)
        matrix = self.keep(PETSc.Mat().createPython(sizes, shell, comm=self.communicator))
        matrix.setUp()
        return matrix

    def assembled(self, size: int, rows: Any, columns: Any, values: Floats) -> Any:
        """The sum of all ranks' entries. This rank has `size` of its rows and columns."""
        matrix = self.keep(PETSc.Mat().create(self.communicator))
        matrix.setSizes(((size, None),) * 2)
        matrix.setType("aij")
        matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        matrix.setValuesCOO(values)
        return matrix

    def vector(self, values: Floats) -> Any:
        """A vector whose part on this rank is that very array."""
        sizes = len(values), None
        return self.keep(PETSc.Vec().createWithArray(values, sizes, comm=self.communicator))

    def solver(self) -> Any:
        """A Krylov solver."""
        return self.keep(PETSc.KSP().create(self.communicator))

    def precondition(self, solver: Any, action: Action) -> None:
        """Give a solver a preconditioner of ours."""
        preconditioner = self.keep(solver.getPC())
        preconditioner.setType("python")
        preconditioner.setPythonContext(self._shell(action))

    def _shell(self, action: Action, transposed: Action | None = None) -> "_Shell":
        # PETSc's hold on an action is hidden from the garbage collector, so it must be a weak one.
        actions = _Actions(action, transposed or action)
        self.enter_context(nullcontext(actions))
        return _Shell(weakref.proxy(actions))


def factorise(solver: Any, matrix: Any) -> None:
    """Let every rank factorise a small assembled matrix whole."""
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("redundant")


def configure(solver: Any, **options: Any) -> None:
    """Set options for which petsc4py has no method."""
    solver.setOptionsPrefix("pfpipe_once_")
    database = PETSc.Options("pfpipe_once_")
    for name, value in options.items():
        database[name] = value
    solver.setFromOptions()
    for name in options:
        del database[name]


@dataclass
class _Actions:
    forward: Action
    transposed: Action


class _Shell:
    def __init__(self, actions: _Actions) -> None:
        self._actions = actions

    def mult(self, _: Any, given: Any, result: Any) -> None:
        self._actions.forward(given.array_r, result.array_w)

    def multTranspose(self, _: Any, given: Any, result: Any) -> None:
        self._actions.transposed(given.array_r, result.array_w)

    apply = mult
