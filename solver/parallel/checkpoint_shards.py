"""A checkpoint as one shard for each rank.

A shard is a checkpoint of the cells in its `box`, (axis, start and stop), with no ghosts. One with
no `box` is the whole domain. Each `mechanics_*` array is flat: (dimension, *nodes), and then some
values that all shards share. A box's nodes are the lower corners of its cells, and the last plane
of a closed axis if the box reaches it.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from pfpipe.solver.errors import SetupError
from pfpipe.solver.mesh.domain import Domain
from pfpipe.solver.parallel.decomposition import Box, Part

Shard = Mapping[str, Any]

BOX = "box"
_BY_ENTRY = ("grain", "phi", "shift")
_BY_CELL = ("mu", "x")  # (instants, cells, m)
_HOLD = "hold"  # (cells,), empty before the first step, and missing from older checkpoints
_SITES = "sites"  # (rules, cells, columns), and empty or missing without particles that nucleate
_BY_NODE = "mechanics_"


class _Source(NamedTuple):
    """A shard, its box, and the cells of it that a part owns."""

    shard: Shard
    box: Box
    overlap: Box


def is_divided(name: str) -> bool:
    """Whether an array differs from shard to shard."""
    named = BOX, "start", _HOLD, _SITES, *_BY_ENTRY, *_BY_CELL
    return name in named or name.startswith(_BY_NODE)


def _by_cell(shard: Shard) -> tuple[str, ...]:
    return (*_BY_CELL, _SITES) if _SITES in shard and len(shard[_SITES]) else _BY_CELL


def cut(part: Part, arrays: dict[str, Any]) -> dict[str, Any]:
    """A part's arrays without its ghosts."""
    if not part.parallel:
        return arrays
    counts = np.diff(arrays["start"])
    kept = np.repeat(part.owned, counts)
    shard = arrays | {name: arrays[name][kept] for name in _BY_ENTRY}
    shard |= {name: arrays[name].compress(part.owned, axis=1) for name in _by_cell(arrays)}
    shard[_HOLD] = arrays[_HOLD][part.owned] if len(arrays[_HOLD]) else arrays[_HOLD]
    shard["start"] = _starts(counts[part.owned])
    shard[BOX] = np.array([(span.start, span.stop) for span in part.box])
    return shard


def join(part: Part, checkpoint: Shard | Sequence[Shard]) -> Shard:
    """A part's arrays from the shards of any division, or from one whole checkpoint.

    Only the `box` of a shard is read unless it overlaps the part, and then only the overlap.
    """
    shards = [checkpoint] if isinstance(checkpoint, Mapping) else checkpoint
    if not part.parallel and len(shards) == 1 and BOX not in shards[0]:
        return shards[0]
    sources = list(_sources(part, shards))
    if part.ranks.any(sum(_count(source.overlap) for source in sources) != _count(part.box)):
        raise SetupError(
            "The checkpoint does not cover the domain once. Give the list of every rank's "
            "checkpoint() of the same problem."
        )
    first = shards[0]
    arrays = {name: np.array(first[name]) for name in first if not is_divided(name)}
    arrays |= _join_entries(part, sources)
    arrays |= {name: _join_cells(part, sources, name) for name in _by_cell(first)}
    if _HOLD in first and len(first[_HOLD]):
        as_instants = [
            source._replace(shard={_HOLD: np.asarray(source.shard[_HOLD])[None, :, None]})
            for source in sources
        ]
        arrays[_HOLD] = _join_cells(part, as_instants, _HOLD).ravel()
    by_node = (name for name in first if name.startswith(_BY_NODE))
    return arrays | {name: _join_nodes(part, sources, name) for name in by_node}


def _sources(part: Part, shards: Sequence[Shard]) -> Iterator[_Source]:
    for shard in shards:
        bounds = shard[BOX] if BOX in shard else [(0, count) for count in part.domain.cells]
        box = tuple(range(start, stop) for start, stop in bounds)
        overlap = tuple(
            range(max(old.start, new.start), min(old.stop, new.stop))
            for old, new in zip(box, part.box, strict=True)
        )
        if all(overlap):
            yield _Source(shard, box, overlap)


def _join_entries(part: Part, sources: list[_Source]) -> dict[str, Any]:
    counts, firsts = np.zeros(part.count, np.int32), []
    for shard, box, overlap in sources:
        old, shape, window = np.asarray(shard["start"]), _shape(box), _window(overlap, box)
        firsts.append(np.array(old[:-1].reshape(shape)[window]))
        part.inside(counts)[_window(overlap, part.box)] = (
            old[1:].reshape(shape)[window] - firsts[-1]
        )
    start, joined = _starts(counts), {}
    for (shard, _, overlap), first in zip(sources, firsts, strict=True):
        window = _window(overlap, part.box)
        lengths = part.inside(counts)[window].ravel()
        theirs, ours = _entries(first, lengths), _entries(part.inside(start[:-1])[window], lengths)
        for name in _BY_ENTRY:
            values = np.asarray(shard[name])
            if name not in joined:
                joined[name] = np.empty((start[-1], *values.shape[1:]), values.dtype)
            joined[name][ours] = values[theirs]
    return dict(zip(("start", *joined), part.complete(start, *joined.values()), strict=True))


def _join_cells(part: Part, sources: list[_Source], name: str) -> np.ndarray:
    instants, _, width = np.shape(sources[0].shard[name])
    joined = np.empty((instants, part.count, width))
    for shard, box, overlap in sources:
        values = np.asarray(shard[name]).reshape(instants, *_shape(box), width)
        for new, old in zip(joined, values, strict=True):
            part.inside(new)[_window(overlap, part.box)] = old[_window(overlap, box)]
    for instant in joined:
        part.refresh(instant)
    return joined


def _join_nodes(part: Part, sources: list[_Source], name: str) -> np.ndarray:
    domain, own = part.domain, _nodes(part.domain, part.box)
    joined = np.empty((domain.dimension, *_shape(own)))
    for shard, box, overlap in sources:
        values, theirs, both = np.asarray(shard[name]), _nodes(domain, box), _nodes(domain, overlap)
        if not values.size:
            return np.array(values)
        field, shared = np.split(values, [domain.dimension * _count(theirs)])
        field = field.reshape(domain.dimension, *_shape(theirs))
        joined[:, *_window(both, own)] = field[:, *_window(both, theirs)]
    return np.concatenate([joined.ravel(), shared])


def _nodes(domain: Domain, box: Box) -> Box:
    return tuple(
        range(span.start, span.stop + (span.stop == count and axis not in domain.periodic))
        for axis, (span, count) in enumerate(zip(box, domain.cells, strict=True))
    )


def _window(inner: Box, outer: Box) -> tuple[slice, ...]:
    """What cuts one box out of the values of another."""
    pairs = zip(inner, outer, strict=True)
    return tuple(
        slice(span.start - around.start, span.stop - around.start) for span, around in pairs
    )


def _shape(box: Box) -> tuple[int, ...]:
    return tuple(map(len, box))


def _count(box: Box) -> int:
    return prod(_shape(box))


def _starts(counts: np.ndarray) -> np.ndarray:
    start = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, out=start[1:])
    return start


def _entries(firsts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The numbers in runs of these `lengths`, from their `firsts`."""
    start = _starts(lengths)
    return np.arange(start[-1], dtype=np.int32) + np.repeat(firsts.ravel() - start[:-1], lengths)
