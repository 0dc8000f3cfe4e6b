"""Blocks of the grid, each computed on its own and written to its own chunks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfpipe.precompute.branches.tracing import LONGEST_RUN, Branch, Guide
from pfpipe.precompute.calphad.model_cache import Library
from pfpipe.precompute.calphad.onsager import Kinetics
from pfpipe.precompute.minimiser.phase_state import States
from pfpipe.precompute.request import Constant
from pfpipe.precompute.store import Store
from pfpipe.precompute.table.format import Array, Status

BLOCK_SIZE = 65536  # nodes


@dataclass(frozen=True)
class Layout:
    """How the μ grid is cut up. Runs depend on the axes alone, and so does the result."""

    axes: tuple[Array, ...]
    chunks: tuple[int, ...]
    run: int

    @staticmethod
    def of(axes: Sequence[Array], block_size: int) -> "Layout":
        run = _even_share(len(axes[-1]), LONGEST_RUN)
        runs = _even_share(math.ceil(len(axes[-1]) / run), block_size // run)
        chunks = [min(run * runs, len(axes[-1]))]
        for axis in axes[-2::-1]:
            chunks.insert(0, _even_share(len(axis), block_size // math.prod(chunks)))
        return Layout(tuple(axes), tuple(chunks), run)

    def blocks(self) -> list[tuple[int, ...]]:
        return list(
            np.ndindex(
                *(math.ceil(len(a) / c) for a, c in zip(self.axes, self.chunks, strict=True))
            )
        )

    def block_axes(self, block: Sequence[int]) -> list[Array]:
        return [
            a[i * c : (i + 1) * c] for a, c, i in zip(self.axes, self.chunks, block, strict=True)
        ]

    @property
    def nodes(self) -> int:
        return math.prod(map(len, self.axes))


@dataclass(frozen=True)
class Sheet:
    """One branch at one temperature in one sample, with all that a worker needs for it."""

    library: Library
    phase: str
    constant: Constant | None
    base: str  # the alloy's main element
    guide: Guide
    layout: Layout
    store: Store
    index: tuple[int, ...]  # [sample,] phase, temperature
    sites: int  # the length of the table's `site` dimension


def write_block(sheet: Sheet, block: tuple[int, ...]) -> list[int]:
    """Compute and write one block. Returns how many of its nodes have each status."""
    kinetics = sheet.library.kinetics(sheet.phase, sheet.constant, sheet.base)
    branch = Branch(kinetics.model, sheet.guide)
    axes = sheet.layout.block_axes(block)
    values = properties(branch, kinetics, branch.on_grid(axes, sheet.layout.run))
    counts = np.bincount(values["status"], minlength=len(Status)).tolist()
    shape, chunks = tuple(map(len, axes)), sheet.layout.chunks
    for name, value in values.items():
        value = value.reshape(shape + value.shape[1:])
        full = chunks + ((sheet.sites,) if name == "site_fraction" else value.shape[len(shape) :])
        sheet.store.write_chunk(name, sheet.index + block, value, full)
    sheet.store.mark_done(sheet.index + block, counts)
    return counts


def properties(branch: Branch, kinetics: Kinetics, states: States) -> dict[str, NDArray[Any]]:
    """The table's variables at some states."""
    y = states.y
    order = branch.model.degree_of_order(y)
    onsager, tracer = kinetics.evaluate(branch.guide.conditions, states.x, states.chi, y)
    return {
        "grand_potential": states.omega,
        "mole_fraction": states.x,
        "susceptibility": states.chi,
        "onsager": onsager,
        "status": branch.status(states, order),
        "site_fraction": np.minimum(y, 1.0),
        "tracer_diffusivity": tracer,
        "degree_of_order": order,
    }


def _even_share(total: int, most: int) -> int:
    """The size of the fewest equal parts, of at most `most`, that make up the total."""
    return math.ceil(total / math.ceil(total / max(most, 1)))
