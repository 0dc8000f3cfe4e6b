"""Blocks of the grid, each computed on its own and written to its own chunks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfpipe.precompute.branches.tracing import LONGEST_RUN, Branch, BranchDefinition
from pfpipe.precompute.calphad.model_cache import ModelCache
from pfpipe.precompute.calphad.onsager import Kinetics
from pfpipe.precompute.minimiser.phase_state import States
from pfpipe.precompute.request import Constant
from pfpipe.precompute.store import Store
from pfpipe.precompute.table.format import Array, Status

BLOCK_SIZE = 65536  # nodes; more means fewer tasks and files, and more memory for each


@dataclass(frozen=True)
class BlockLayout:
    """How the μ grid is cut up. Runs depend on the axes alone, and so does the result."""

    axes: tuple[Array, ...]
    chunks: tuple[int, ...]
    run: int

    @staticmethod
    def of(axes: Sequence[Array], block_size: int) -> "BlockLayout":
        run = _even_share(len(axes[-1]), LONGEST_RUN)
        runs = _even_share(math.ceil(len(axes[-1]) / run), block_size // run)
        chunks = [min(run * runs, len(axes[-1]))]
        for axis in axes[-2::-1]:
            chunks.insert(0, _even_share(len(axis), block_size // math.prod(chunks)))
        return BlockLayout(tuple(axes), tuple(chunks), run)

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
class TableSlice:
    """One branch at one temperature in one sample, with all that a worker needs for it."""

    models: ModelCache
    phase: str
    constant: Constant | None
    base: str  # the alloy's main element
    definition: BranchDefinition
    layout: BlockLayout
    store: Store
    index: tuple[int, ...]  # [sample,] phase, temperature
    sites: int  # the length of the table's `site` dimension


def write_block(table_slice: TableSlice, block: tuple[int, ...]) -> list[int]:
    """Compute and write one block. Returns how many of its nodes have each status."""
    kinetics = table_slice.models.kinetics(
        table_slice.phase, table_slice.constant, table_slice.base
    )
    branch = Branch(kinetics.model, table_slice.definition)
    axes = table_slice.layout.block_axes(block)
    values = properties(branch, kinetics, branch.on_grid(axes, table_slice.layout.run))
    counts = np.bincount(values["status"], minlength=len(Status)).tolist()
    shape, chunks = tuple(map(len, axes)), table_slice.layout.chunks
    for name, value in values.items():
        value = value.reshape(shape + value.shape[1:])
        full = chunks + (
            (table_slice.sites,) if name == "site_fraction" else value.shape[len(shape) :]
        )
        table_slice.store.write_chunk(name, table_slice.index + block, value, full)
    table_slice.store.mark_done(table_slice.index + block, counts)
    return counts


def properties(branch: Branch, kinetics: Kinetics, states: States) -> dict[str, NDArray[Any]]:
    """The table's variables at some states."""
    y = states.y
    order = branch.model.degree_of_order(y)
    onsager, tracer = kinetics.evaluate(branch.definition.conditions, states.x, states.chi, y)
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
