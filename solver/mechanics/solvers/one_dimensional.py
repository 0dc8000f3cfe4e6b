"""The paper's (44), div σ = 0, in one dimension: solved directly, so with no warm start."""

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.jit import kernel
from pfpipe.solver.linear.elimination import solve_tridiagonal
from pfpipe.solver.mechanics.loads import Loads, unbalanced
from pfpipe.solver.mechanics.solvers.body import Body
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.mesh.graded import shells
from pfpipe.solver.parallel.decomposition import Part

# A slab's strains xx, √2 xy and √2 xz are these multiples of du/dx.
_STRETCH = np.sqrt([1.0, 0.5, 0.5])


class Slab(Body):
    """Layers along x: the traction is the same in each, and their strains add up."""

    def __init__(self, part: Part, loads: Loads) -> None:
        self._part, self._loads, domain = part, loads, part.domain
        self.share = part.owned * domain.cell_sizes(np.arange(part.count)) / domain.size[0]
        self._unknowns = np.zeros(0)
        self._strain = np.zeros((part.count, 3))
        self._compliance = np.zeros((part.count, 3, 4))
        if domain.periodic:
            self._stretched = ~loads.relaxed[:3]
            self._mean_strain, self._stress = loads.mean_strain[:3], loads.mean_stress[:3]
            return
        left, right = loads.sides
        floats = ~left.held & ~right.held
        if (np.abs(left.value + right.value) > 1e-9 * np.abs(left.value))[floats].any():
            raise unbalanced(loads.sides, "force")
        self._stretched = left.held & right.held
        self._mean_strain = _STRETCH * (right.value - left.value) / domain.size[0]
        self._stress = np.where(right.held, -left.value, right.value) / _STRETCH * ~self._stretched

    def solve(self, tangent: Floats, allowed: float) -> tuple[Floats, float]:
        """The cells' strains, and on the first rank the loads' potential energy per volume."""
        part = self._part
        mean = part.ranks.sum(_invert(tangent, self._compliance, self.share))
        stress, unknown = np.array([*self._stress, 1.0]), self._stretched.nonzero()[0]
        if len(unknown):
            gap = self._mean_strain - mean @ stress
            stress[unknown] = np.linalg.solve(mean.take(unknown, 0).take(unknown, 1), gap[unknown])
        self._strain = (self._compliance.reshape(-1, 4) @ stress).reshape(-1, 3)
        return self._strain, -float(self._stress @ (mean @ stress)) * (part.ranks.rank == 0)

    def displacement(self) -> Floats:
        """At cell centres, (cells, 3). Its mean is zero in a direction that nothing holds."""
        part, ranks = self._part, self._part.ranks
        rise = self._strain / _STRETCH * part.domain.size[0] * self.share[:, None]
        rises = np.array(ranks.gather(rise.sum(axis=0)))
        centres = np.cumsum(rise, axis=0) - rise / 2 + rises[: ranks.rank].sum(axis=0)
        part.refresh(centres)
        origin = -ranks.sum(self.share @ centres)
        for side in self._loads.sides:
            origin = np.where(side.held, side.value - side.end * rises.sum(axis=0), origin)
        return centres + origin


class Radial(Body):
    """Linear elements along the radius of a cylinder or sphere, each with its mean strain."""

    def __init__(self, domain: Domain, loads: Loads) -> None:
        power, edges, (self._outer,) = domain.volume_power, domain.edges(0), loads.sides
        step = np.diff(edges)
        inner, outer = edges[:-1] / step, edges[1:] / step
        self.share = shells(edges, power)[0] * power / domain.size[0] ** power
        if power == 2:
            hoop = np.array([1 / (inner + outer)] * 2)
        else:
            volume = (inner**2 + inner * outer + outer**2) / 3
            hoop = np.sqrt(2) * np.array([2 * inner + outer, inner + 2 * outer]) / (6 * volume)
        # A cell's strain (2,) for a unit displacement of its inner and of its outer node.
        self._inner = np.stack([-np.ones(domain.count), hoop[0]]) / step
        self._outer_node = np.stack([np.ones(domain.count), hoop[1]]) / step
        self._area = power / domain.size[0]
        self._nodes, self._unknowns = np.zeros(domain.count + 1), np.zeros(0)

    def solve(self, tangent: Floats, allowed: float) -> tuple[Floats, float]:
        """The cells' strains, and the potential energy of the loads per volume."""
        weighted = np.ascontiguousarray(tangent.transpose(1, 2, 0)) * self.share
        inner, outer = self._inner, self._outer_node
        on_inner = inner[0] * weighted[0] + inner[1] * weighted[1]
        on_outer = outer[0] * weighted[0] + outer[1] * weighted[1]
        # The unknowns are every node but the centre.
        diagonal, force = (on_outer[:2] * outer).sum(axis=0), -on_outer[2]
        diagonal[:-1] += (on_inner[:2] * inner).sum(axis=0)[1:]
        force[:-1] -= on_inner[2, 1:]
        coupling = (on_inner[:2] * outer).sum(axis=0)[1:]
        value, load = self._outer.value[0], 0.0
        if self._outer.held[0]:
            force[-2:-1] -= coupling[-1:] * value
            coupling[-1:], diagonal[-1], force[-1] = 0.0, 1.0, value
        else:
            load = value * self._area
            force[-1] += load
        nodes = self._nodes
        solve_tridiagonal(diagonal, coupling, force)
        nodes[1:] = force
        return np.ascontiguousarray((inner * nodes[:-1] + outer * nodes[1:]).T), -load * nodes[-1]

    def displacement(self) -> Floats:
        """At cell centres, (cells, 1)."""
        return (self._nodes[:-1, None] + self._nodes[1:, None]) / 2


@kernel
def _invert(tangent: Floats, compliance: Floats, share: Floats) -> Floats:
    """Fill `compliance` such that strain = compliance @ (stress, 1), and return its mean."""
    mean = np.zeros((3, 4))
    for cell in range(len(tangent)):
        xx, xy, xz = tangent[cell, 0, 0], tangent[cell, 0, 1], tangent[cell, 0, 2]
        yy, yz, zz = tangent[cell, 1, 1], tangent[cell, 1, 2], tangent[cell, 2, 2]
        a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
        d, e, f = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
        scale = 1.0 / (xx * a + xy * b + xz * c)
        cofactors = ((a, b, c), (b, d, e), (c, e, f))
        for i in range(3):
            free = 0.0
            for j in range(3):
                compliance[cell, i, j] = scale * cofactors[i][j]
                mean[i, j] += share[cell] * compliance[cell, i, j]
                free -= compliance[cell, i, j] * tangent[cell, j, 3]
            compliance[cell, i, 3] = free
            mean[i, 3] += share[cell] * free
    return mean
