"""The translations and rotations that a body's supports leave free."""

from itertools import combinations

import numpy as np

from pfpipe.solver.arrays import Floats
from pfpipe.solver.deferred import null_space, qr
from pfpipe.solver.mechanics.loads import SideLoad, unbalanced
from pfpipe.solver.mesh.domain import Domain, MeshDomain
from pfpipe.solver.parallel.communicator import ALONE, Ranks


def rigid_motions(domain: Domain, points: Floats, component: int) -> Floats:
    """One Cartesian component (points, motions) of each translation and rotation."""
    origin = domain.origin if isinstance(domain, MeshDomain) else 0.0
    points = (points - origin) / max(domain.size)
    open_axes = [axis for axis in range(domain.dimension) if axis not in domain.periodic]
    motions = [np.full(len(points), float(a == component)) for a in range(domain.dimension)]
    for a, b in combinations(open_axes, 2):
        motions.append((component == b) * points[:, a] - (component == a) * points[:, b])
    return np.stack(motions, axis=1)


class FreeMotion:
    """`fixed` and `loaded` are the `rigid_motions` at the unknowns that are held, and at those that
    take the `forces`. Holding `pins` of the latter as well would stop all rigid motion.
    """

    def __init__(
        self,
        domain: Domain,
        sides: tuple[SideLoad, ...],
        fixed: Floats,
        loaded: Floats,
        forces: Floats,
    ) -> None:
        self._domain, self._free = domain, null_space(fixed.T @ fixed, rcond=1e-12)
        motion = loaded @ self._free
        if (np.abs(forces @ motion) > 1e-7 * np.abs(forces).sum()).any():
            raise unbalanced(sides, "force or moment")
        self.pins = np.zeros(0, dtype=int)
        if motion.size:
            self.pins = qr(motion.T, mode="r", pivoting=True)[1][: motion.shape[1]]

    def remove(
        self, displacement: Floats, points: Floats, share: Floats, ranks: Ranks = ALONE
    ) -> None:
        """Subtract the free rigid motion that best fits `displacement` (cells, d) at `points`."""
        if not self._free.size:
            return
        components = range(self._domain.dimension)
        gram, overlap = 0.0, 0.0
        for i in components:
            motion = rigid_motions(self._domain, points, i) @ self._free
            gram += motion.T @ (share[:, None] * motion)
            overlap += motion.T @ (share * displacement[:, i])
        gram, overlap = ranks.sum(gram), ranks.sum(overlap)
        drift = self._free @ np.linalg.lstsq(np.atleast_2d(gram), np.atleast_1d(overlap))[0]
        for i in components:
            displacement[:, i] -= rigid_motions(self._domain, points, i) @ drift
