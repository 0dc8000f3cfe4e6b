"""Each pair's law γ(n), in the axes of its grains, as the kernels read it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pfpipe.solver.anisotropy import splines, wulff
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.errors import SetupError
from pfpipe.solver.jit import algebra
from pfpipe.solver.problem import Anisotropy

# A plate buckles with a third of this hold. More would round its tips more.
_PER_EXCESS, _BORNE = 0.85, 0.5  # of the γ − 1 beyond that which the wells bear
_PER_STIFFNESS, _STIFF = 0.12, 2.5  # likewise, of the largest γ + γ″
_LIMP, _AT_CORNERS = 0.15, 0.2  # the stiffness that the wells lack for short waves; the hold then
_LEAST_TILTED = 0.6  # of the wells' energy. With less the profile's tails would be unstable


class Laws(NamedTuple):
    """Towards a grain of phase q, one of phase p adds `share[p, q]` of a γ − 1 in its own axes.

    That is in `tables[table[law[p, q], grain]]`, and is read in `axes[grain]`. In a plane each
    grain has the table of its own section, and the domain's axes. The last axes are the domain's.
    """

    share: Floats
    law: Ints
    table: Ints
    tables: Floats
    axes: Floats


def build_laws(
    by_pair: Mapping[frozenset[str], Anisotropy],
    names: Sequence[str],
    rotation: Floats,
    dimension: int,
    of_energy: bool,
) -> Laws:
    """For grains with these rotations (grains, 3, 3).

    An energy's γ is made convex, and is taken over its `wulff.least`, which the wells give.
    """
    share, law = np.zeros((len(names),) * 2), np.zeros((len(names),) * 2, np.int32)
    distinct = list(dict.fromkeys(by_pair.values()))
    for p, q in np.ndindex(share.shape):
        if own := by_pair.get(frozenset((names[p], names[q]))):
            law[p, q] = distinct.index(own)
            share[p, q] = 0.5 if p == q or own.axes is None else own.axes == names[p]
    axes = np.concatenate([rotation, np.eye(3)[None]])
    sections, section = np.eye(3)[None], np.zeros(len(rotation), int)
    if dimension == 2:
        sections, section = np.unique(rotation, axis=0, return_inverse=True)
        sections, axes[:] = sections[:, :2], np.eye(3)
    tables = [
        _excess(own, tuple(map(tuple, frame)), of_energy) for own in distinct for frame in sections
    ]
    table = np.arange(len(distinct))[:, None] * len(sections) + section.ravel()
    shape = splines.nodes(dimension).shape[:-1]
    return Laws(share, law, table.astype(np.int32), np.reshape(tables, (-1, *shape)), axes)


def highest(laws: Laws) -> Floats:
    """The largest γ − 1 of each pair of phases."""
    length = np.linalg.norm(splines.nodes(laws.tables.shape[1]), axis=-1)
    return _by_pair(laws, (laws.tables / length).max((1, 2, 3)))


def least_hold(laws: Laws) -> Floats:
    """The S of `profile_holding` that each pair of phases needs, over its σ.

    A large γ would outweigh the wells and buckle the profile. Where the stiffness γ + γ″ is all but
    zero, as at a corner, the profile would wrinkle from cell to cell. Where it has a narrow peak,
    Newton's iteration would leap across that.
    """
    length = np.linalg.norm(splines.nodes(laws.tables.shape[1]), axis=-1)
    limp = [not splines.is_convex(own + (1 - _LIMP) * length) for own in laws.tables]
    stiff = [_PER_STIFFNESS * (splines.stiffest(own + length) - _STIFF) for own in laws.tables]
    sharp = _by_pair(laws, np.maximum(stiff, _AT_CORNERS * np.array(limp)))
    return np.asarray(np.maximum(sharp, _PER_EXCESS * (highest(laws) - _BORNE)))


def _by_pair(laws: Laws, by_table: Floats) -> Floats:
    """The largest over the grains, or zero for an isotropic pair."""
    return np.asarray(by_table[laws.table].max(1)[laws.law] * (laws.share + laws.share.T > 0))


@lru_cache(maxsize=4096)  # nucleation adds grains one by one
def _excess(
    anisotropy: Anisotropy, frame: tuple[tuple[float, ...], ...], of_energy: bool
) -> Floats:
    """|p| (γ − 1) at the nodes, whose axes in the crystal's are the rows of `frame`."""
    vectors = splines.nodes(len(frame))
    values = wulff.law(anisotropy, vectors @ np.array(frame))
    length = np.linalg.norm(vectors, axis=-1)
    if of_energy:
        values = values / wulff.least(anisotropy, len(frame))
    if (values / length).min() < (_LEAST_TILTED if of_energy else 0):
        raise SetupError(
            "interface: in a grain that is tilted out of the plane, this anisotropy takes an "
            "energy or a mobility close to zero, or below. Weaken it, or turn grains about z alone."
        )
    if of_energy and not splines.is_convex(values):
        values = wulff.envelope(vectors.reshape(-1, len(frame)), values.ravel())
    return np.asarray(values.reshape(length.shape) - length)


@algebra
def add_excess(
    laws: Laws,
    phases: tuple[int, int],
    grains: tuple[int, int],
    p: Floats,
    slope: Floats,
    second: Floats,
) -> float:
    """|p| (γ − 1) between two grains. Its derivatives by p are added to `slope` and `second`."""
    total = 0.0
    for own in range(2):
        share = laws.share[phases[own], phases[1 - own]]
        if share:
            table = laws.table[laws.law[phases[own], phases[1 - own]], grains[own]]
            total += splines.add_value(
                laws.tables, table, laws.axes, grains[own], share, p, slope, second
            )
    return total
