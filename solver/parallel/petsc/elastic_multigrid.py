"""A rough inverse of the reference material's stiffness matrix: one cycle of PETSc's multigrid.

Each level has the elements of its own mesh, and Chebyshev's smoother with bounds that follow from
one element. So the cycle is the same on any number of ranks.
"""

from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np
from petsc4py import PETSc

from pfpipe.solver.arrays import Floats
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.loads import SideLoad
from pfpipe.solver.mechanics.solvers.boundary_conditions import NodalSupports
from pfpipe.solver.mechanics.solvers.elements import (
    build_elements,
    corner_offsets,
    element_unknowns,
    node_counts,
)
from pfpipe.solver.mechanics.solvers.stencil import Stencil
from pfpipe.solver.parallel.petsc.nodes import Nodes
from pfpipe.solver.parallel.petsc.operators import Objects, configure, factorise

_DIRECT = 2000  # unknowns that are factorised
_SWEEPS = 2
_SMOOTHED = 0.08  # the smoother takes the eigenvalues from this part of the largest upwards
_PROBES = 30  # Lanczos steps that measure the cycle


class Cycle:
    """`quality` is the least eigenvalue of the cycle times the matrix; the largest is about 1.

    `supports` are those of the coarsest mesh, which shows the same contradictions as any other.
    """

    def __init__(
        self,
        objects: Objects,
        nodes: Nodes,
        space: tensors.StrainSpace,
        sides: tuple[SideLoad, ...],
        stiffness: Floats,
    ) -> None:
        meshes = [nodes]
        while len(meshes) == 1 or _unknowns(meshes[-1]) > _DIRECT:
            if (coarser := meshes[-1].coarser()) is None:
                break
            meshes.append(coarser)
        self.supports = NodalSupports(meshes[-1].domain, sides)
        levels = [_Level(objects, mesh, space, sides, stiffness) for mesh in reversed(meshes)]
        probe = objects.solver()
        self._cycle = cycle = objects.keep(probe.getPC())
        cycle.setType("mg")
        cycle.setMGLevels(len(levels))
        coarsest = levels[0].assembled(self.supports)
        factorise(objects.keep(cycle.getMGCoarseSolve()), coarsest)
        for number, level in enumerate(levels[1:], 1):
            level.equip(objects.keep(cycle.getMGSmoother(number)))
            below = levels[number - 1]
            cycle.setMGInterpolation(
                number, objects.keep(level.nodes.interpolation(below.nodes, sides))
            )
        probe.setOperators(levels[-1].operator if len(levels) > 1 else coarsest)
        self._given, self._result = (objects.vector(np.zeros(nodes.size)) for _ in range(2))
        self.quality = self._measure(probe, levels[-1])

    def __call__(self, forces: Floats, result: Floats) -> None:
        """Write the displacement that some nodal forces cause."""
        self._given.array_w[:] = forces
        self._cycle.apply(self._given, self._result)
        result[:] = self._result.array_r

    def _measure(self, probe: Any, level: "_Level") -> float:
        # Forces that a displacement causes are balanced. Random walks stir its soft modes too.
        nodes, random = level.nodes, np.random.default_rng(0)
        d, noise = nodes.domain.dimension, np.zeros(nodes.owned.shape)
        for walks in random.normal(size=(4, d, d, max(nodes.domain.cells) + 1)).cumsum(-1):
            for component, along in zip(noise, walks, strict=True):
                component += reduce(np.multiply.outer, map(np.take, along, nodes.indices))
        level.multiply(noise.ravel() * level.free, self._given.array_w)
        probe.setType("cg")
        probe.setTolerances(rtol=1e-6, atol=0.0, max_it=_PROBES)
        probe.setNormType(PETSc.KSP.NormType.NATURAL)
        probe.setComputeSingularValues(True)
        probe.solve(self._given, self._result)
        least = probe.computeExtremeSingularValues()[1]
        return min(1.0, least) if probe.getIterationNumber() else 1.0


def _unknowns(nodes: Nodes) -> int:
    return nodes.domain.dimension * prod(node_counts(nodes.domain))


class _Level:
    def __init__(
        self,
        objects: Objects,
        nodes: Nodes,
        space: tensors.StrainSpace,
        sides: tuple[SideLoad, ...],
        stiffness: Floats,
    ) -> None:
        self._objects, self.nodes, self.free = objects, nodes, nodes.free(sides)
        self._element = build_elements(nodes.domain, space, stiffness, 1)[0].reference[0]
        self._stencil = Stencil(self._element, nodes.cells, nodes.shape)
        self._idle, self._work = np.flatnonzero(~self.free), np.empty(nodes.size)
        self.operator = objects.matrix(nodes.size, nodes.size, self.multiply)

    def multiply(self, given: Floats, result: Floats) -> None:
        nodes = self.nodes
        self._work[:] = given
        nodes.copies.pull(self._work, self._work)
        self._stencil(self._work, result)
        nodes.copies.push(result, result)
        result[self._idle] = 0.0

    def equip(self, smoother: Any) -> None:
        """Make it this level's smoother."""
        nodes, own = self.nodes, np.diag(self._element)
        domain = nodes.domain
        # Every corner of a brick has the same diagonal, but for the stiffness's skew part.
        stiffness = own.reshape(-1, domain.dimension).mean(0)
        touching = [
            2.0 - np.isin(index, (0, domain.cells[axis])) * (axis not in domain.periodic)
            for axis, index in enumerate(nodes.indices)
        ]
        diagonal = reduce(np.multiply.outer, [stiffness, *touching]).ravel()
        scale = np.tile(stiffness, len(corner_offsets(domain.dimension))) ** -0.5
        largest = np.linalg.eigvalsh(self._element * np.outer(scale, scale))[-1]
        smoother.setOperators(self.operator)
        smoother.setType("chebyshev")
        smoother.setTolerances(max_it=_SWEEPS)
        self._objects.precondition(smoother, partial(np.multiply, self.free / diagonal))
        configure(smoother, ksp_chebyshev_eigenvalues=f"{_SMOOTHED * largest},{largest}")

    def assembled(self, supports: NodalSupports) -> Any:
        """The matrix itself, with the unknowns that are held, and enough pins, taken out."""
        nodes, d = self.nodes, self.nodes.domain.dimension
        counts = node_counts(nodes.domain)
        whole = np.ravel_multi_index(np.ix_(np.arange(d), *nodes.indices), (d, *counts)).ravel()
        # With no sides there is nothing to pin but a node of the inside.
        pins = supports.pins if nodes.domain.sides else prod(counts) * np.arange(d)
        kept = ~np.isin(whole, np.r_[supports.fixed, pins])
        numbers = np.where(kept, nodes.numbers(), -1)  # PETSc skips a negative index
        corners = numbers[element_unknowns(nodes.cells, nodes.shape)]
        spare = nodes.ranks.before(nodes.size) + np.flatnonzero(~(kept & nodes.owned.ravel()))
        width = len(self._element)
        rows, columns = np.repeat(corners, width, 1).ravel(), np.tile(corners, width).ravel()
        values = np.tile(self._element.ravel(), len(corners))
        # So stiff a spring holds still, though the level above may push on it.
        return self._objects.assembled(
            nodes.size,
            np.r_[rows, spare],
            np.r_[columns, spare],
            np.r_[values, np.full(len(spare), 1e30 * self._element.max())],
        )
