"""A cache of what is made from databases, keyed by the content of all that it depends on."""

import hashlib
import json
import logging
import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from pfpipe import precompute, tdb
from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.running.warning_log import collected_warnings
from pfpipe.tdb.bundled import file_sha256

_log = logging.getLogger(__name__)


def cache_folder() -> Path:
    """`PFPIPE_CACHE`, or else the user's cache folder."""
    return Path(os.environ.get("PFPIPE_CACHE") or user_cache_path("pfpipe")).expanduser().absolute()


def database_hashes(databases: Sequence[str]) -> list[str]:
    """The SHA-256 of each database's file."""
    return [file_sha256(tdb.locate(name)) for name in databases]


def cached(
    databases: Sequence[str], inputs: Mapping[str, Any], make: Callable[[Path], Any]
) -> Path:
    """The folder that `make` fills for these inputs, made once however many processes ask.

    The warnings of the making are logged again at each use.
    """
    content = json.dumps([database_hashes(databases), inputs, _code_hash()], sort_keys=True)
    entry = cache_folder() / hashlib.sha256(content.encode()).hexdigest()[:32]
    if not _is_whole(entry):
        with _locked(entry):
            if not _is_whole(entry):
                _fill(entry, make)
                return entry
    for message in json.loads((entry / "entry.json").read_bytes())["warnings"]:
        _log.warning("%s", message)
    return entry


def atomic_masses(databases: Sequence[str], components: Sequence[str]) -> dict[str, float]:
    """The components' masses in g/mol, from the ELEMENT commands or else the periodic table."""

    def make(folder: Path) -> None:
        known = tdb.read_database(databases, components, phases=(), warn=False).masses
        masses = {name: known.get(name, 0.0) for name in components}
        if lacking := [name for name, mass in masses.items() if not mass > 0]:
            masses |= _standard_weights(lacking)
            if all(masses.values()):
                taken = ", ".join(f"{masses[name]:.5g} g/mol for {name}" for name in lacking)
                _log.warning("The database lacks masses, so wt%% takes the standard %s.", taken)
        (folder / "masses.json").write_text(json.dumps(masses))

    entry = cached(databases, {"masses": list(components)}, make)
    return json.loads((entry / "masses.json").read_bytes())


def _standard_weights(elements: Sequence[str]) -> dict[str, float]:
    """pycalphad's, or zero for a name that is no element's."""
    from pycalphad import Database

    text = "\n".join(f"ELEMENT {name} BLANK 0 0 0 !" for name in elements)
    known = Database.from_string(text, fmt="tdb").refstates
    return {name: float(known[name]["mass"]) for name in elements}


def _locked(entry: Path) -> Any:
    lock = FileLock(entry.with_suffix(".lock"))
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        return lock.acquire(timeout=1)
    except Timeout:
        _log.info("Waiting for another process that is making the same tables.")
        return lock.acquire()
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache {entry.parent}: {error.strerror}. "
            "Set PFPIPE_CACHE to a folder that you can write to."
        ) from None


def _fill(entry: Path, make: Callable[[Path], Any]) -> None:
    shutil.rmtree(entry, ignore_errors=True)
    entry.mkdir()
    try:
        with collected_warnings() as warnings:
            make(entry)
        # Written last: an entry without this list is unfinished.
        listing = {"warnings": warnings, "files": _sizes(entry)}
        (entry / "entry.json").write_text(json.dumps(listing))
    except BaseException:
        shutil.rmtree(entry, ignore_errors=True)
        raise


def _sizes(entry: Path) -> dict[str, int]:
    files = (path for path in entry.rglob("*") if path.is_file() and path.name != "entry.json")
    return {path.relative_to(entry).as_posix(): path.stat().st_size for path in files}


def _is_whole(entry: Path) -> bool:
    """Cleaners of scratch disks remove single files, and zarr reads a lost chunk as fill."""
    try:
        listed = json.loads((entry / "entry.json").read_bytes())["files"]
        return listed.items() <= _sizes(entry).items()
    except (OSError, ValueError):
        return False


@cache
def _code_hash() -> str:
    """The code that reads and tabulates, so that no upgrade or edit is served old results."""
    digest = hashlib.sha256()
    for package in (tdb, precompute):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            if path.parent.name != "export":
                digest.update(path.read_bytes())
    for library in ("pycalphad", "symengine"):
        digest.update(metadata.version(library).encode())
    return digest.hexdigest()
