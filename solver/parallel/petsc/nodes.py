"""The nodes of a rank's elements, on the mesh or on a coarser one over the same box."""

from dataclasses import replace
from functools import reduce
from math import prod
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pfpipe.solver.arrays import Flags, Floats
from pfpipe.solver.mechanics.loads import SideLoad
from pfpipe.solver.mechanics.solvers.boundary_conditions import node_lengths
from pfpipe.solver.mechanics.solvers.elements import node_counts
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel.petsc.communication import Copies, MpiRanks
from pfpipe.solver.parallel.petsc.multigrid_levels import halved
from pfpipe.solver.parallel.petsc.subdomain import Cuts, locate, own_box

_FEWEST = 4  # cells of an axis that is still halved


class Nodes:
    """A rank owns its cells' lower corners, and the last plane of an axis that does not wrap.

    Its other corners are copies. A vector is (components, *shape), flat, with zero in the copies.
    """

    def __init__(self, ranks: MpiRanks, domain: Domain, cuts: Cuts) -> None:
        self.ranks, self.domain, self._cuts = ranks, domain, cuts
        box, d = own_box(cuts, ranks.rank), domain.dimension
        self.cells = tuple(map(len, box))
        self._spare = [
            len(along) > 2 or axis not in domain.periodic for axis, along in enumerate(cuts)
        ]
        self.indices = [
            np.arange(span.start, span.stop + spare if len(span) else 0) % count
            for span, spare, count in zip(box, self._spare, node_counts(domain), strict=True)
        ]
        self.shape = tuple(map(len, self.indices))
        self.size = d * prod(self.shape)
        self._sizes = np.array(ranks.gather(self.size))
        ends = [span.stop == n for span, n in zip(box, domain.cells, strict=True)]
        self.inner = (
            slice(None),
            *(slice(n + (ends[a] and a not in domain.periodic)) for a, n in enumerate(self.cells)),
        )
        self.owned = np.zeros((d, *self.shape), bool)
        self.owned[self.inner] = True
        copied = np.flatnonzero(~self.owned)
        self.copies = Copies(ranks, self.size, *self._locate_own(copied), copied)

    def coarser(self) -> "Nodes | None":
        """The nodes of a mesh with about half the cells along its finer axes, if there is one."""
        cells = np.array(self.domain.cells)
        factors = halved(np.array(self.domain.spacing), cells >= _FEWEST)
        if (factors == 1).all():
            return None
        domain = replace(self.domain, cells=tuple((-(-cells // factors)).tolist()))
        cuts = [-(-along // factor) for along, factor in zip(self._cuts, factors, strict=True)]
        return Nodes(self.ranks, domain, cuts)

    def numbers(self) -> np.ndarray:
        """Where in PETSc's whole vector each of these unknowns, or its original, lies."""
        return self._number(*self._locate_own(np.arange(self.size)))

    def on(self, side: SideLoad) -> tuple[Any, ...]:
        """The index (into `shape`) of the nodes on a side."""
        along = self.indices[side.axis] == side.end * self.domain.cells[side.axis]
        return (*(slice(None),) * side.axis, along)

    def free(self, sides: tuple[SideLoad, ...]) -> Flags:
        """Whether each unknown is this rank's own, and not held by a side."""
        free = self.owned.copy()
        for side in sides:
            for component in np.flatnonzero(side.held):
                free[component][self.on(side)] = False
        return free.ravel()

    def interpolation(self, coarse: "Nodes", sides: tuple[SideLoad, ...]) -> Any:
        """PETSc's matrix of linear interpolation to the free unknowns. The meshes need not nest."""
        factors, reached = zip(
            *(self._along(coarse, axis) for axis in range(len(self.shape))), strict=True
        )
        scalar = reduce(lambda one, other: sparse.kron(one, other, "csr"), factors)
        weights = sparse.block_diag([scalar] * len(self.shape), "csr")
        weights.data *= np.repeat(self.free(sides), np.diff(weights.indptr))
        weights.eliminate_zeros()
        component, *indices = np.ix_(range(len(self.shape)), *reached)
        columns = coarse._number(*coarse._locate(component, indices))[weights.indices]
        given = weights.indptr.astype(PETSc.IntType), columns, weights.data
        sizes = (self.size, None), (coarse.size, None)
        return PETSc.Mat().createAIJ(sizes, csr=given, comm=self.ranks.petsc)

    def _along(self, coarse: "Nodes", axis: int) -> tuple[Any, np.ndarray]:
        """The weights (nodes, coarse nodes reached) along one axis, and those coarse nodes."""
        index, cells = self.indices[axis], self.domain.cells[axis]
        below, rest = np.divmod(index * coarse.domain.cells[axis], cells)
        ends = np.r_[below, below + (rest > 0)] % node_counts(coarse.domain)[axis]
        reached, column = np.unique(ends, return_inverse=True)
        entries = np.r_[1 - rest / cells, rest / cells], (np.tile(np.arange(len(index)), 2), column)
        return sparse.csr_array(entries, (len(index), len(reached))), reached

    def _locate_own(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not len(unknowns):
            return unknowns, unknowns
        component, *place = np.unravel_index(unknowns, self.owned.shape)
        return self._locate(
            component, [along[at] for along, at in zip(self.indices, place, strict=True)]
        )

    def _locate(
        self, component: np.ndarray, indices: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        return locate(self._cuts, indices, self._spare, component)

    def _number(self, owner: np.ndarray, row: np.ndarray) -> np.ndarray:
        return ((np.cumsum(self._sizes) - self._sizes)[owner] + row).astype(PETSc.IntType)


def side_loads(nodes: Nodes, sides: tuple[SideLoad, ...]) -> tuple[Floats, Floats]:
    """Flat, at the nodes that this rank owns: the sides' displacements, and their forces."""
    domain = nodes.domain
    displacement, force = np.zeros((2, *nodes.owned.shape))
    for side in sides:
        lengths = [
            np.ones(len(index)) if axis == side.axis else node_lengths(domain, axis)[index]
            for axis, index in enumerate(nodes.indices)
        ]
        where = nodes.on(side)
        area = reduce(np.multiply.outer, lengths)[where]
        for component, (held, value) in enumerate(zip(side.held, side.value, strict=True)):
            if held:
                displacement[component][where] = value
            else:
                force[component][where] += value * area
    return (displacement * nodes.owned).ravel(), (force * nodes.owned).ravel()
