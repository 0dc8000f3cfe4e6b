"""The output folder of a sweep or a fit: who may write it, and what may be removed from it."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.run_folder import files

_STORE_MARKS = (".zgroup", "zarr.json", ".unfinished/plan")  # the last is of a table in the making


class OwnFolder:
    """A folder that is marked as ours by its record, `<kind>.json`.

    Making one checks the folder and writes nothing. Entering it makes and locks the folder.
    `results` are the names that the command writes: a folder of the user's must not hold them.
    """

    def __init__(
        self,
        path: Path,
        kind: str,
        version: int,
        results: Sequence[str],
        *,
        overwrite: bool,
        resume: bool | None = None,  # None if the command cannot resume
    ) -> None:
        if resume and overwrite:
            raise InputError("--resume and --overwrite contradict each other. Give one of them.")
        self.path, self._kind, self._version, self._results = path, kind, version, results
        self._overwrite, self._resume = overwrite, resume
        self._record = path / f"{kind}.json"
        self._lock = FileLock(path / files.LOCK)
        self._check()

    def __enter__(self) -> Self:
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire(timeout=1)
        except Timeout:
            raise InputError(
                f"Another process is writing to {self.path}. "
                "Wait for it or stop it, or choose another folder."
            ) from None
        try:
            self._check()  # another process may have come and gone
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def read_record(self) -> dict[str, Any] | None:
        """The record, or None if the folder has none of ours."""
        try:
            record = json.loads(self._record.read_bytes())
            if record["format"] != f"pfpipe-{self._kind}":
                return None
            version = int(record["format_version"])
        except (OSError, ValueError, KeyError, TypeError):
            return None
        files.refuse_newer(self.path, version, self._version)
        return record

    def write_record(self, content: dict[str, Any]) -> None:
        """Mark the folder as ours."""
        header = {"format": f"pfpipe-{self._kind}", "format_version": self._version}
        files.write_json(self._record, header | content)

    def _check(self) -> None:
        path = self.path
        whole = path.resolve()
        for folder in (whole, *whole.parents):
            if any((folder / mark).exists() for mark in _STORE_MARKS):
                raise InputError(
                    f"{path} {'is' if folder == whole else f'lies in {folder},'} a table or other "
                    f"Zarr store, and a {self._kind} is never written into one. Choose another "
                    "folder; to use a table, give it with --tables."
                )
        if self.read_record() is not None:
            if not (self._resume or self._overwrite):
                resume = "" if self._resume is None else "--resume to carry it on or "
                raise InputError(
                    f"{path} exists already and holds a {self._kind}. "
                    f"Add {resume}--overwrite to replace it, or choose another folder."
                )
            return
        nearest = next(one for one in (path, *path.absolute().parents) if one.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} exists already and is a file. Choose another folder.")
        present = {one.name for one in path.iterdir()} if path.exists() else set()
        present -= {files.LOCK, files.draft_of(self._record).name}  # all that an early kill leaves
        if clashes := sorted(present & {self._record.name, *self._results}):
            raise InputError(
                f"{path} exists already and holds {clashes[0]}, which is not part of a "
                f"{self._kind} and would be lost. Choose another folder."
            )
        if present and not self._overwrite:
            raise InputError(
                f"{path} exists already and holds no {self._kind}. Choose another folder, "
                "or add --overwrite to write beside the files that are there."
            )


def remove(path: Path) -> None:
    """Remove a file or folder, if it is there. A link is not followed."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
