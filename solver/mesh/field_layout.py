"""Which phase fields are present in which cells."""

from typing import NamedTuple

from pfpipe.solver.arrays import Ints

ABSENT = -1


class FieldLayout(NamedTuple):
    """A sparse list of entries, each one grain's field in one cell.

    Cell c owns the entries `start[c]:start[c + 1]`, at least one, in ascending `grain`. A field
    with no entry in a cell is zero there, so a cell with one entry is bulk. `across[e, 2a + end]`
    is the same grain's entry in the next cell along axis a (end 0 below, 1 above): ABSENT where it
    has none, and e itself at a side that does not wrap.
    """

    start: Ints
    cell: Ints
    grain: Ints
    across: Ints

    @property
    def counts(self) -> Ints:
        """The number of entries in each cell."""
        return self.start[1:] - self.start[:-1]
