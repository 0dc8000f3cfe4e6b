"""Reading TDB files into a checked, merged database."""

import gc
import hashlib
import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pfpipe.tdb.affected_phases import affected_subjects
from pfpipe.tdb.bundled import locate
from pfpipe.tdb.catalogue import merge
from pfpipe.tdb.errors import DatabaseError
from pfpipe.tdb.notes import Notes, PhaseWarning
from pfpipe.tdb.selection import Selection, select, stated_temperatures
from pfpipe.tdb.syntax.commands import read_records
from pfpipe.tdb.syntax.decoding import decode, read_bytes
from pfpipe.tdb.syntax.keywords import MOBILITIES, NOT_ATOMS
from pfpipe.tdb.syntax.records import Record, Refusal
from pfpipe.tdb.writing import write_text

if TYPE_CHECKING:
    from pycalphad import Database

logger = logging.getLogger(__name__)

# A title, and then the numbers of components, of phases and of their species.
_CHEMSAGE = re.compile(r"[^\n!$]*+\n(?: *+[0-9]++){3,}+ *+\n")


class File(NamedTuple):
    """One file that a database was read from."""

    name: str
    sha256: str


@dataclass(frozen=True)
class Source:
    """One or more TDB files, merged, checked and cut down to a system.

    `text` is plain TDB that pycalphad parses as it is, `files` has each file's name and SHA-256,
    and `notes` are all the remarks that reading gave. `notices` are those that bear on the phases
    asked for, and `masses` are the elements' in g/mol. `stated` is the range of temperatures, K,
    in which the database states every element's energy.
    """

    text: str = field(repr=False)
    files: tuple[File, ...]
    notes: tuple[str, ...] = ()
    _contents: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    notices: tuple[PhaseWarning, ...] = ()
    masses: Mapping[str, float] = field(default_factory=dict, repr=False, compare=False)
    stated: tuple[float, float] = field(default=(0.0, math.inf), repr=False, compare=False)

    @cached_property
    def database(self) -> "Database":
        """The text as pycalphad's database, parsed on first use."""
        from pycalphad import Database

        return Database.from_string(self.text, fmt="tdb")


@contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """Reading makes many objects and no cycles. Passing over them all would outgrow the reading."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_cycle_collection()
def read_database(
    sources: Sequence[str | Path] | str | Path,
    components: Sequence[str] | None = None,
    phases: Sequence[str] | None = None,
    *,
    temperatures: Sequence[float] = (),
    warn: bool = True,
) -> Source:
    """Read TDB files or bundled databases, and merge them. A later file overrides an earlier one.

    With `components` and `phases`, only those are kept (and an ordered phase's disordered part),
    and a fault in one of them raises DatabaseError. With `temperatures` (K), the parameters are
    also checked to hold there. Unless `warn` is false, what bears on the phases is logged.
    """
    paths = [locate(name) for name in ([sources] if isinstance(sources, str | Path) else sources)]
    if not paths:
        raise DatabaseError("No database was given. Name a TDB file or a bundled database.")
    notes = Notes()
    records: list[Record] = []
    files = []
    names = [path.name for path in paths]
    for path in paths:
        content = read_bytes(path)
        name = path.name if names.count(path.name) == 1 else str(path)
        records += _read_file(content, name, notes)
        files.append(File(path.name, hashlib.sha256(content).hexdigest()))
    title = " + ".join(names)
    extremes = (
        sorted({float(min(temperatures)), float(max(temperatures))}) if len(temperatures) else []
    )
    selection = select(merge(records, notes), title, components, phases, extremes, notes)
    sentences = notes.sentences()
    relevant = (
        map(PhaseWarning, sentences)
        if phases is None
        else notes.warnings(affected_subjects(selection))
    )
    notices = tuple(PhaseWarning(f"{title}: {text}", about) for text, about in relevant)
    for warning in notices if warn else ():
        logger.warning("%s", warning.text)
    masses = {name: one.numbers[0] for name, one in selection.system.catalogue.elements.items()}
    text, contents = write_text(selection), _contents(selection)
    return Source(
        text, tuple(files), sentences, contents, notices, masses, stated_temperatures(selection)
    )


def _read_file(content: bytes, name: str, notes: Notes) -> list[Record]:
    text = decode(content, name)
    if _CHEMSAGE.match(text):
        raise DatabaseError(f"{name} is a ChemSage file, not a TDB file. Only TDB files are read.")
    records = list(read_records(text, name, notes))
    if all(isinstance(record, Refusal) for record in records):
        cause = f"{name} is empty, or declares nothing"
        if records and isinstance(records[0], Refusal):
            cause = records[0].fault
        raise DatabaseError(
            f"{cause}. It is not a TDB file, or it is encrypted: pfpipe needs plain text with "
            "ELEMENT, PHASE and PARAMETER commands."
        )
    return records


def _contents(selection: Selection) -> dict[str, Any]:
    system = selection.system
    phases = {}
    for name in sorted(selection.models.keys() | selection.refused.keys()):
        phase, model = system.catalogue.phases[name], selection.models.get(name)
        parameters = model.parameters if model else []
        phases[name] = {
            "sites": list(phase.sites),
            "constituents": [list(site) for site in (model or phase).constituents],
            "disordered_part": model.parent if model else None,
            "mobility": sorted({p.diffusing for p in parameters if p.kind in MOBILITIES}),
            "fault": selection.refused.get(name),
        }
    elements = (system.species & system.catalogue.elements.keys()) - NOT_ATOMS
    return {"elements": sorted(elements), "phases": phases}


def describe(source: Source) -> dict[str, Any]:
    """What a database holds, as plain data: its files, elements, phases and notes."""
    files = [file._asdict() for file in source.files]
    return {"files": files, **source._contents, "notes": list(source.notes)}
