"""Splitting the text of a TDB file into commands that remember their lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pfpipe.tdb.notes import Notes

# How the commands that carry data begin. Prose does not look like this, so such a line starts a
# command even when the one before it lacks its "!".
_OPENING = re.compile(
    r" *+(?:PAR[A-Z]*+ ++[\w&#]++ *+\([^,]++,"
    r"|FUN[A-Z]*+ ++\w++ ++[\d.,][\d.,E+]*+ *+(?:$|[-+(]|[\w.#]++ *+[-+*;])"
    r"|PH[A-Z]*+ ++\S++ ++\S++ ++\d++ ++[\d.]"
    r"|CONS[A-Z]*+ ++[^\s:]++(?::[A-Z])? *+:"
    r"|TYPE[-_A-Z]*+ ++\S ++(?:GES|SEQ|IF)\b"
    r"|ELEM[A-Z]*+ ++\S\S? ++\S++ ++[\d.]\S*+ ++[-+\d.]"
    r"|SPEC[A-Z]*+ ++\S++ ++[A-Z]++\d\S*+ *+!"
    r"|DIFF[A-Z]*+ ++(?:MAGNETIC|DILUTE|SIMPLE|NONE) "
    r"|ATTACH_CONTRIBUTION |CREATE_NEW_PHASE )"
)
_CONTENT = re.compile(r"^ *+[^\s$][^\n]*+", re.MULTILINE)


class Place(NamedTuple):
    """A line of a file, as an editor counts it."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


class Fault(Exception):
    """What is wrong with a command, and how many characters into it."""

    def __init__(self, cause: str, offset: int = 0) -> None:
        super().__init__(cause)
        self.offset = offset


@dataclass(frozen=True, slots=True)
class Statement:
    """One command without its comments and its "!". Line ends are kept."""

    text: str
    place: Place
    closed: bool = True  # False when the file ends before the "!"

    def explain(self, fault: Fault) -> str:
        """The fault, led by the file and line that it is on."""
        line = self.place.line + self.text.count("\n", 0, fault.offset)
        return f"{Place(self.place.file, line)}: {fault}"


def excerpt(text: str, length: int = 30) -> str:
    """The start of some text, quoted and safe to print."""
    words = " ".join(text[: 4 * length].split())
    shown = "".join(letter if letter.isprintable() else "?" for letter in words[:length])
    return f'"{shown}{"..." if len(words) > length else ""}"'


def split_statements(text: str, file: str, notes: Notes) -> Iterator[Statement]:
    """The commands of a decoded file, in order."""
    pending: list[str] = []
    first = last = 0

    def finish(closed: bool = True) -> Statement:
        statement = Statement("".join(pending).strip(), Place(file, first), closed)
        pending.clear()
        return statement

    for number, line in _lines(text):
        if pending and _OPENING.match(line):
            heading = 'Read as if it ended with the "!" that it lacks'
            notes.add(heading, str(Place(file, first)), _named(pending[0]))
            yield finish()
        start = 0
        while True:
            end = line.find("!", start)
            part = line[start:] if end < 0 else line[start:end]
            if pending or part.strip():
                if not pending:
                    first = last = number
                pending.append("\n" * (number - last) + part)
                last = number
            if end < 0:
                break
            ended_one = bool(pending)
            if pending:
                yield finish()
            start = end + 1
            # What follows a "!" is a remark, unless it is plainly another command.
            if not _OPENING.match(line, start):
                break
            if not ended_one:
                heading = 'Skipped a command behind a leading "!"'
                notes.add(heading, str(Place(file, number)), _named(line, start))
                break
            notes.add(
                "Read a second command on one line, which some programs ignore",
                str(Place(file, number)),
                _named(line, start),
            )
    if pending:
        yield finish(closed=False)


def _named(line: str, start: int = 0) -> list[str]:
    """The words that open a command, among which is the phase or function that it is about."""
    return re.findall(r"[-\w]+", re.split(r"[,;.!]", line[start : start + 100], maxsplit=1)[0])


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines that hold more than a comment."""
    number, position = 1, 0
    for match in _CONTENT.finditer(text):
        number += text.count("\n", position, match.start())
        position = match.start()
        yield number, match[0].partition("$")[0]
