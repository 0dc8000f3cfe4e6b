"""Importing numba without `coverage`, which takes an eighth of that time if it is installed."""

import sys
from importlib import import_module


def import_numba() -> None:
    """A process that measures its coverage has that package already, and numba then finds it."""
    if "coverage" in sys.modules:
        return
    sys.modules["coverage"] = None  # type: ignore[assignment]
    try:
        import_module("numba")
    finally:
        del sys.modules["coverage"]
