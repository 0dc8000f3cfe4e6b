"""What every solver for the displacement offers."""

from collections.abc import Mapping
from typing import Protocol

from pfpipe.solver.arrays import Floats


class Body(Protocol):
    """A discretisation. `share` is each cell's part of the volume, and zero in a ghost."""

    share: Floats
    _unknowns: Floats

    def solve(self, tangent: Floats, allowed: float) -> tuple[Floats, float]:
        """The cells' strains, to within the energy `allowed`, and the part's other energy."""

    def displacement(self) -> Floats:
        """At cell centres."""

    def state(self) -> dict[str, Floats]:
        """The warm start."""
        return {"unknowns": self._unknowns.copy()}

    def restore(self, state: Mapping[str, Floats]) -> None:
        """Take up a `state()`."""
        self._unknowns[:] = state["unknowns"]
