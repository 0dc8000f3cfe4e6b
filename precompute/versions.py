"""The versions of the packages that made a table or a run."""

from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata


def installed_versions(packages: Iterable[str]) -> dict[str, str]:
    """The version of each of them that is installed."""
    found = {}
    for package in packages:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
