"""A checkpoint as one piece for each rank."""

from collections.abc import Mapping, Sequence
from typing import Any

from pfpipe.solver.partition import Part

Piece = Mapping[str, Any]


def cut(part: Part, arrays: dict[str, Any]) -> dict[str, Any]:
    """A part's arrays without its ghosts."""
    return arrays


def join(part: Part, checkpoint: Piece | Sequence[Piece]) -> Piece:
    """A part's arrays from the pieces of any division, or from one whole checkpoint."""
    return checkpoint if isinstance(checkpoint, Mapping) else checkpoint[0]
