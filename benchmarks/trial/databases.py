"""The databases that jobs are drawn from, and the systems that they assess."""

import copy
import hashlib
import itertools
import os
import pickle
import re
from collections.abc import Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pycalphad
import symengine
from tinydb import TinyDB
from tinydb.storages import MemoryStorage

from pfpipe.pipelines.tables.cache import cache_folder
from pfpipe.tdb import DatabaseError, describe, locate, read_database

_MOBILITY = re.compile(r"\b[MD]Q\s*[(&]", re.IGNORECASE)
# Here pycalphad's own reading of a file is not the one that the manual promises.
_READ_OTHERWISE = re.compile(r"ATTACH_CONTRIBUTION|ADD_CONST|\bIF\s*\(|\bMQ&", re.IGNORECASE)


class Database:
    """One file. `name` is what a case calls it."""

    def __init__(self, name: str) -> None:
        self.name, self.path = name, locate(name)
        self.text = self.path.read_text("latin-1")
        self.has_mobilities = bool(_MOBILITY.search(self.text))

    @property
    def weight(self) -> float:
        """Large files hold more systems, and the few with mobilities reach more of the product."""
        return min(len(self.text), 50_000) ** 0.5 * (3 if self.has_mobilities else 1)

    @cached_property
    def _parsed(self) -> pycalphad.Database | None:
        try:
            source = read_database(self.path)
        except DatabaseError:
            return None
        if _READ_OTHERWISE.search(self.text) or any("twice" in note for note in source.notes):
            return _parse(source.text)
        try:
            return _parse(self.text)
        except Exception:  # pycalphad's parser has no error of its own
            return _parse(source.text)

    @cached_property
    def _pairs(self) -> set[frozenset[str]]:
        """The pairs of elements that have an interaction of their own."""
        parameters = self._parsed.search(lambda _: True) if self._parsed else []
        mixed = (p for p in parameters if any(len(site) > 1 for site in p["constituent_array"]))
        return {named for p in mixed if len(named := _elements(p)) == 2}

    @cache  # noqa: B019  (a database lives as long as the process)
    def systems(self, size: int) -> list[tuple[str, ...]]:
        """The sets of elements whose binaries are all assessed, each in alphabetical order."""
        elements = sorted(set().union(*self._pairs))
        return [
            system
            for system in itertools.combinations(elements, size)
            if all(frozenset(pair) in self._pairs for pair in itertools.combinations(system, 2))
        ]

    def cut(self, elements: Sequence[str]) -> pycalphad.Database:
        """pycalphad's database with this system's parameters alone, which it searches faster."""
        assert self._parsed is not None
        kept, own = copy.copy(self._parsed), set(elements)
        kept.phases = dict(kept.phases)
        kept._parameters = TinyDB(storage=MemoryStorage)
        found = self._parsed.search(lambda parameter: _elements(parameter) <= own)
        kept._parameters.insert_multiple(map(dict, found))
        return kept

    def phases(self, elements: Sequence[str]) -> dict[str, Any]:
        """What `pfpipe inspect` tells a user of each phase that can be used."""
        listed = describe(read_database(self.path, elements))["phases"]
        return {name: phase for name, phase in listed.items() if not phase["fault"]}


def _parse(text: str) -> pycalphad.Database:
    """Parsing takes longer than most jobs, so the result is kept beside pfpipe's cached tables."""
    key = hashlib.sha256(f"{pycalphad.__version__} {symengine.__version__} {text}".encode())
    kept = cache_folder() / "trial" / f"{key.hexdigest()}.pickle"
    if not kept.exists():
        content = pickle.dumps(pycalphad.Database.from_string(text, fmt="tdb"))
        kept.parent.mkdir(parents=True, exist_ok=True)
        partial = kept.with_suffix(f".{os.getpid()}")
        partial.write_bytes(content)
        partial.replace(kept)
    return pickle.loads(kept.read_bytes())


def _elements(parameter: Any) -> frozenset[str]:
    species = itertools.chain(*parameter["constituent_array"])
    return frozenset(element for one in species for element in one.constituents) - {"VA", "*"}


def installed(folder: Path, more: Sequence[Path] = ()) -> list[Database]:
    """The bundled database, pycalphad's, kawin's (written into `folder`) and `more`."""
    import kawin.tests.databases

    paths = sorted((Path(pycalphad.__file__).parent / "tests" / "databases").iterdir())
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in sorted(vars(kawin.tests.databases).items()):
        if isinstance(text, str) and name.isupper():
            paths.append(folder / f"kawin_{name.lower()}.tdb")
            if not paths[-1].exists():
                paths[-1].write_text(text, "utf-8")
    files = [path for path in paths if path.suffix.lower() == ".tdb"] + list(more)
    return [Database("al-cr-ni"), *(Database(str(path.resolve())) for path in files)]
