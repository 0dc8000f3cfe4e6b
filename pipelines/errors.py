"""What this package raises."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from pfpipe.precompute.errors import TableError
from pfpipe.solver.errors import ConvergenceError, SetupError
from pfpipe.tdb.errors import DatabaseError


class InputError(ValueError):
    """A case, option or folder cannot be used. The message names the cause and the way out."""


BAD_INPUT = (InputError, DatabaseError, TableError, SetupError)


@contextmanager
def naming(case: str) -> Iterator[None]:
    """Put the case's name in front of what the other stages find wrong with it."""
    try:
        yield
    except BAD_INPUT as error:
        error.args = (f"{case}: {error}",)
        raise


EXPECTED = (*BAD_INPUT, OSError, ConvergenceError, MemoryError)


def explain(error: BaseException) -> tuple[str, int]:
    """The message and exit status of an error. One that is not EXPECTED gets its traceback."""
    if isinstance(error, BAD_INPUT):
        return str(error), 2
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        advice = "Check the path, its permissions and the free space."
        return f"{place}{error.strerror or error}. {advice}", 2
    if isinstance(error, ConvergenceError):
        return str(error), 1
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer cells or a smaller table, or a larger machine.", 1
    if isinstance(error, KeyboardInterrupt):
        return "", 130
    if isinstance(error, SystemExit):
        return "", error.code if isinstance(error.code, int) else int(error.code is not None)
    return "".join(traceback.format_exception(error)).rstrip(), 1
