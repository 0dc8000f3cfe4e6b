"""checkpoint.npz: the solver's whole state, and how much of the output belongs to it.

In version 1, which a serial run writes, the file holds all of it. In version 2 it holds what the
ranks have in common, and names a folder with a piece from each rank. That folder is new each time
and is filled first, so that renaming checkpoint.npz replaces the whole checkpoint in one step.
"""

import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.own_folder import remove
from pfpipe.pipelines.parallel.ranks import ALONE, ProcessGroup
from pfpipe.pipelines.run_folder.archive import check_sums, mapped
from pfpipe.pipelines.run_folder.files import PIECES, flush_to_disk, refuse_newer, replacing
from pfpipe.solver.parallel.checkpoint_shards import BOX, is_divided

FORMAT_VERSION = 2

_STATE = "state."

Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Checkpoint:
    """The state at `time` (s), when the folder held `frames` frames and `rows` rows of history."""

    time: float
    frames: int
    rows: int
    state: Arrays | Sequence["_Piece"]


class _Piece(Arrays):
    """The `known` arrays, and others that stay in a file until they are used."""

    def __init__(self, path: Path, stored: list[str], known: Arrays) -> None:
        self.path, self._stored, self._known = path, stored, known

    def __getitem__(self, name: str) -> np.ndarray:
        return mapped(self.path, _STATE + name) if name not in self._known else self._known[name]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self._known, *self._stored]))

    def __len__(self) -> int:
        return len({*self._known, *self._stored})

    def __contains__(self, name: object) -> bool:
        return name in self._known or name in self._stored


def write_checkpoint(
    path: Path, checkpoint: Checkpoint, durable: bool, processes: ProcessGroup = ALONE
) -> None:
    """Replace the checkpoint in one step. Each rank gives its own state."""
    state, pieces = checkpoint.state, path.with_name(PIECES)
    assert isinstance(state, Mapping)
    position = {"position": [checkpoint.time, checkpoint.frames, checkpoint.rows]}
    if processes.communicator is None:
        _replace(path, _prefixed(state) | {"format_version": 1} | position, durable)
        remove(pieces)
        return
    folder = pieces / processes.once(_new_folder, pieces)
    own = {name: state[name] for name in state if is_divided(name)}
    with processes.together(), (folder / f"{processes.ranks.rank}.npz").open("wb") as file:
        np.savez(file, **_prefixed(own))
        flush_to_disk(file)  # this rank's node may fail while the first one's carries on
    index = _prefixed({name: state[name] for name in state if name not in own}) | position
    index |= {"format_version": 2, "folder": folder.name, "in_pieces": list(own)}
    index["boxes"] = processes.ranks.gather(state[BOX])
    processes.once(_switch, path, index, folder)


def _prefixed(state: Arrays) -> dict[str, Any]:
    return {_STATE + name: array for name, array in state.items()}


def _replace(path: Path, arrays: dict[str, Any], durable: bool) -> None:
    with replacing(path, durable) as file:
        np.savez(file, **arrays)


def _new_folder(pieces: Path) -> str:
    name = uuid4().hex[:12]
    (pieces / name).mkdir(parents=True)
    return name


def _switch(path: Path, index: dict[str, Any], folder: Path) -> None:
    _replace(path, index, durable=True)
    for other in list(folder.parent.iterdir()):
        if other != folder:
            remove(other)


def read_checkpoint(path: Path, lazily: bool = False) -> Checkpoint:
    """Read a checkpoint, but for its pieces; `lazily`, all of its fields stay on disk.

    The archive's checksums reveal damage. `check_pieces` does the same for the pieces.
    """
    with _undamaged(path, path.parent), path.open("rb") as file, np.load(file) as archive:
        version = int(archive["format_version"])
        refuse_newer(path, version, FORMAT_VERSION)
        time, frames, rows = archive["position"]
        names = [name.removeprefix(_STATE) for name in archive if name.startswith(_STATE)]
        known = {n: archive[_STATE + n] for n in names if not (lazily and is_divided(n))}
        state: Arrays | list[_Piece] = known
        if version == 2:
            folder = path.with_name(PIECES) / str(archive["folder"])
            stored = archive["in_pieces"].tolist()
            state = [
                _Piece(folder / f"{rank}.npz", stored, known | {BOX: box})
                for rank, box in enumerate(archive["boxes"])
            ]
        elif lazily:
            check_sums(path)
            state = _Piece(path, names, known)
    return Checkpoint(float(time), int(frames), int(rows), state)


def check_pieces(checkpoint: Checkpoint, run: Path, processes: ProcessGroup) -> None:
    """Refuse pieces that are lost, damaged or mixed up. Each is read by one rank."""
    pieces = () if isinstance(checkpoint.state, Mapping) else checkpoint.state
    with processes.together():
        for piece in pieces[processes.ranks.rank :: processes.ranks.size]:
            with _undamaged(piece.path, run):
                check_sums(piece.path)
                if not np.array_equal(mapped(piece.path, _STATE + BOX), piece[BOX]):
                    raise ValueError


@contextmanager
def _undamaged(path: Path, run: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, FileNotFoundError):
        raise InputError(
            f"{path} is {'damaged' if path.exists() else 'missing'}. Start again with --overwrite, "
            f'or start a new run from the last frame, with run = "{run}" as its first [[initial]].'
        ) from None
