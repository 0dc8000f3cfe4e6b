"""Checkpoints pass between any two divisions. Every value here is its own place in the domain."""

from math import prod

import numpy as np
import pytest

from pfpipe.solver import SetupError, pieces
from pfpipe.solver.domain import Domain
from pfpipe.solver.partition import divide

pytestmark = pytest.mark.mpi

DOMAINS = [
    Domain("box", (1.0,) * len(cells), cells, periodic)
    for cells, periodic in [
        ((11,), ()),
        ((9,), (0,)),
        ((9, 8), ()),
        ((9, 7), (1,)),
        ((6, 5, 7), (0, 2)),
    ]
]


def arrays_of(part):
    """What a part holds, ghosts included."""
    domain, cells = part.domain, part.numbers(np.arange(part.count))
    entries = np.array([(cell, k) for cell in cells for k in range(1 + cell % 3)], np.int32)
    nodes = [count + (axis not in domain.periodic) for axis, count in enumerate(domain.cells)]
    field = np.arange(float(domain.dimension * prod(nodes))).reshape(-1, *nodes)
    ends = zip(part.box, domain.cells, strict=True)
    own = [slice(span.start, span.stop if span.stop < count else None) for span, count in ends]
    by_cell = cells[:, None] + np.array([[[0.1, 0.2]], [[0.3, 0.4]]])
    return {
        "start": np.append(0, np.cumsum(1 + cells % 3)).astype(np.int32),
        "grain": entries[:, 1].copy(),
        "phi": entries + 0.5,
        "shift": np.empty((len(entries), 0)),
        "mu": by_cell,
        "x": -by_cell,
        "mechanics_unknowns": np.append(field[:, *own], [0.25, 0.75]),
        "mechanics_none": np.empty(0),
        "steps": np.array(7),
    }


class Unread(dict):
    def __getitem__(self, name):
        assert name == "box", f"read {name} of a piece that lies elsewhere"
        return super().__getitem__(name)


def overlaps(piece, part):
    pairs = zip(piece["box"], part.box, strict=True)
    return all({*range(*bounds)} & {*span} for bounds, span in pairs)


def redivide(world):
    groups = [world, world.Split(world.rank < 3), world.Split(world.rank % 2)]  # 4; 3 and 1; 2
    joins = 0
    for domain in DOMAINS:
        parts = [divide(domain), *(divide(domain, group) for group in groups)]
        stored = [old.ranks.gather(pieces.cut(old, arrays_of(old))) for old in parts]
        for checkpoint in stored:
            for part in parts:
                given = [
                    piece if index == 0 or overlaps(piece, part) else Unread(piece)
                    for index, piece in enumerate(checkpoint)
                ]
                joined, expected = pieces.join(part, given), arrays_of(part)
                assert joined.keys() == expected.keys()
                for name, values in expected.items():
                    np.testing.assert_array_equal(joined[name], values, name, strict=True)
                joins += 1
        with pytest.raises(SetupError, match="does not cover"):
            pieces.join(parts[1], stored[1][:-1])
    return joins


def test_any_division_is_rebuilt_from_any_other(on_ranks):
    assert on_ranks(4, redivide) == [16 * len(DOMAINS)] * 4
