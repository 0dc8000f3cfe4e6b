"""The sides' displacements and tractions on the nodes of a mesh, and the motion they leave free."""

from itertools import combinations

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.errors import SetupError
from pfpipe.solver.mechanics import tensors
from pfpipe.solver.mechanics.loads import SideLoad
from pfpipe.solver.mechanics.solvers.elements import node_counts
from pfpipe.solver.mechanics.solvers.rigid_motion import FreeMotion, rigid_motions
from pfpipe.solver.mesh.domain import Domain

Hold = tuple[SideLoad, np.ndarray, Floats]  # a side, the unknowns that it holds, and their values


class NodalSupports:
    """Unknowns are numbered component by component; on the disc these are radial and tangential.

    The unknowns `fixed` take `values`, and those `loaded` the `forces`. `held[axis, end,
    component]` says the same of whole sides. Holding `pins` as well would stop all rigid motion.
    """

    def __init__(self, domain: Domain, sides: tuple[SideLoad, ...]) -> None:
        self._domain, d = domain, domain.dimension
        self._nodes = node_counts(domain)
        self._count = int(np.prod(self._nodes))
        self._polar = domain.shape == "quarter-disc"
        self.held = np.zeros((d, 2, d), dtype=bool)
        holds, loaded, forces = [], [np.zeros(0, dtype=int)], [np.zeros(0)]
        for side in sides:
            nodes = self._on(side.axis, side.end)
            frames = self.frames(nodes)
            value = np.broadcast_to(side.value, (len(nodes), d))
            held = side.held
            if not side.radial:
                value = np.einsum("nij,i->nj", frames, side.value)
                held = held[::-1] if self._polar and side.name == "left" else held
            self.held[side.axis, side.end] = held
            holds.append((side, self._unknowns(nodes)[:, held].ravel(), value[:, held].ravel()))
            loaded.append(self._unknowns(nodes)[:, ~held].ravel())
            forces.append(self._forces(side, value)[:, ~held].ravel())
        self.fixed, self.values = merge_held(holds)
        if self._polar and (centre := _centre(sides)) is not None:
            nodes, self.held[0, 0] = self._on(0, 0), True
            values = np.einsum("nij,i->nj", self.frames(nodes), centre)
            self.fixed, first = np.unique(
                np.append(self.fixed, self._unknowns(nodes)), return_index=True
            )
            self.values = np.append(self.values, values)[first]
        self.loaded, position = np.unique(np.concatenate(loaded), return_inverse=True)
        self.forces = np.bincount(position, np.concatenate(forces)).astype(float)

        rigid = self._rigid_at(self.fixed), self._rigid_at(self.loaded)
        self.motion = FreeMotion(domain, sides, *rigid, self.forces)
        self.pins = self.loaded[self.motion.pins]

    def frames(self, nodes: np.ndarray) -> Floats:
        """The matrices (nodes, d, d) that take the nodes' components to Cartesian ones."""
        d = self._domain.dimension
        if not self._polar:
            return np.broadcast_to(np.eye(d), (len(nodes), d, d))
        return tensors.about_z(nodes % self._nodes[1] * self._domain.spacing[1])[:, :2, :2]

    def _on(self, axis: int, end: int) -> np.ndarray:
        return np.take(np.arange(self._count).reshape(self._nodes), -end, axis=axis).ravel()

    def _unknowns(self, nodes: np.ndarray) -> np.ndarray:
        return nodes[:, None] + self._count * np.arange(self._domain.dimension)

    def _forces(self, side: SideLoad, traction: Floats) -> Floats:
        """The nodal forces (nodes, d) of a uniform traction."""
        domain, area = self._domain, np.ones(1)
        for axis in range(domain.dimension):
            if axis != side.axis:
                area = np.outer(area, node_lengths(domain, axis)).ravel()
        if side.name == "outer":
            half = domain.spacing[1] / 2
            area *= domain.size[0] * np.sin(half) / half
            if side.radial:  # along the normal of each straight edge
                traction = traction * np.cos(half)
                traction[[0, -1], 1] = side.value[0] * np.sin(half) * np.array([1, -1])
        return area[:, None] * traction

    def _rigid_at(self, unknowns: np.ndarray) -> Floats:
        """The rigid motions' values (unknowns, motions)."""
        components, nodes = np.divmod(unknowns, self._count)
        points = np.array(np.unravel_index(nodes, self._nodes), dtype=float).T
        points *= self._domain.spacing
        frames = self.frames(nodes)
        if self._polar:
            points = points[:, :1] * frames[:, :, 0]
        direction = frames[np.arange(len(nodes)), :, components]
        parts = [
            direction[:, [i]] * rigid_motions(self._domain, points, i)
            for i in range(self._domain.dimension)
        ]
        return np.sum(parts, axis=0)


def node_lengths(domain: Domain, axis: int) -> Floats:
    """The part of an axis that falls to each of its nodes."""
    length = np.full(node_counts(domain)[axis], domain.spacing[axis])
    if axis not in domain.periodic:
        length[[0, -1]] /= 2
    return length


def merge_held(holds: list[Hold]) -> tuple[np.ndarray, Floats]:
    """The unknowns that any side holds, and their values, on which the sides must agree."""
    for one, other in combinations(holds, 2):
        _check_corner(one, other)
    fixed = np.concatenate([np.zeros(0, dtype=int), *(unknowns for _, unknowns, _ in holds)])
    fixed, first = np.unique(fixed, return_index=True)
    return fixed, np.concatenate([np.zeros(0), *(values for _, _, values in holds)])[first]


def _check_corner(*holds: Hold) -> None:
    (one, unknowns, values), (other, other_unknowns, other_values) = holds
    _, mine, theirs = np.intersect1d(unknowns, other_unknowns, return_indices=True)
    scale = np.abs(np.concatenate([values, other_values])).max(initial=0)
    if (np.abs(values[mine] - other_values[theirs]) > 1e-9 * scale).any():
        raise _contradiction(one, other)


def _contradiction(one: SideLoad, other: SideLoad) -> SetupError:
    return SetupError(
        f"{one.key} and {other.key} contradict each other: they hold the same component at "
        "different displacements where they meet. Leave that component free on one of them."
    )


def _centre(sides: tuple[SideLoad, ...]) -> Floats | None:
    """The displacement of the disc's centre, if its straight sides settle it."""
    bottom, left = (side for side in sides if side.axis == 1)
    if (bottom.held & left.held & (bottom.value != left.value)).any():
        raise _contradiction(bottom, left)
    if (bottom.held | left.held).all():
        return np.where(bottom.held, bottom.value, left.value)
    return None
