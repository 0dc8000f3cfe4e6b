"""From the bytes of a file to its text, however it was saved."""

import codecs
import re
from pathlib import Path

from pfpipe.tdb.errors import DatabaseError
from pfpipe.tdb.syntax import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
# What word processors and copying from a PDF put in place of plain characters.
_PLAIN = str.maketrans(
    dict.fromkeys("\t\v\f\x1a\xa0\u2002\u2003\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-")
    | dict.fromkeys("\ufeff\u200b", "")
    | {"\u2217": "*"}
)


def read_bytes(path: Path) -> bytes:
    """The content of a file that is within the limit on size."""
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise DatabaseError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > limits.FILE_BYTES:
        raise DatabaseError(
            f"{path} is larger than the limit of {limits.FILE_BYTES // 2**20} MB for a database. "
            "Check that it is a TDB file, and save only the elements that you need."
        )
    return content


def decode(content: bytes, name: str) -> str:
    """Upper-case text with plain spaces and minus signs, and one \\n for each line's end."""
    if content.startswith(_ARCHIVES):
        raise DatabaseError(f"{name} is a compressed archive, not a TDB file. Unpack it first.")
    # Commands are ASCII. Only comments differ between code pages, so no guess can change a result.
    try:
        text = content.decode(wide_encoding(content) or "utf-8")
    except UnicodeDecodeError:
        content = content.removeprefix(codecs.BOM_UTF8)
        text = content.decode(wide_encoding(content) or "cp1252", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    start = text[:4096]
    if "\0" in text or len(_CONTROL.findall(start)) > len(start) / 50:
        control = _CONTROL.search(text)
        line = text.count("\n", 0, control.start() if control else 0) + 1
        raise DatabaseError(
            f"{name}, line {line}: binary data, so the file is encrypted, damaged or not a TDB "
            "file. Encrypted databases (such as .TDC and .PDB) open only in their vendor's "
            "program; pfpipe needs a plain-text TDB file."
        )
    if text.count("\n") > limits.LINES:
        raise DatabaseError(
            f"{name} has more lines than the limit of {limits.LINES} for a database. "
            "Check that it is a TDB file, and save only the elements that you need."
        )
    return text.translate(_PLAIN).upper()


def wide_encoding(content: bytes) -> str | None:
    """The name of the file's UTF-16 or UTF-32 encoding, if it has one."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > 0.8 * len(odd) and not even.count(0):
        return "utf-16-le"
    if even.count(0) > 0.8 * len(even) and not odd.count(0):
        return "utf-16-be"
    return None
