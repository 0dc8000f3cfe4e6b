"""Keep each compiled kernel on disk under a digest of all the source in it.

numba's own cache looks only at a kernel's file, although functions and constants from other files
are compiled into it. Here the key is that file and all of pfpipe that it imports, at any depth.
"""

import hashlib
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba.core import caching
from numba.core.registry import cpu_target

_LONGEST_WAIT = 60.0  # s
# Only an import at the start of a line can give a kernel a global.
_IMPORT = re.compile(rb"^from pfpipe\.?([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def source_digest(path: str) -> str:
    """Changes with a module's source, and with that of any module of pfpipe that it draws on."""
    found, waiting = set(), [path]
    while waiting:
        if (module := waiting.pop()) not in found:
            found.add(module)
            waiting += _read(module)[1]
    return hashlib.sha256(b"".join(sorted(_read(module)[0] for module in found))).hexdigest()[:16]


@cache
def _read(name: str) -> tuple[bytes, list[str]]:
    """A module's own digest, and the files of the modules that it imports."""
    path = Path(name)
    text = path.read_bytes()
    stub = path.with_suffix(".pyi")  # a package that loads its names lazily may give any of them
    imported = list(map(str, path.parent.glob("*.py"))) if stub.exists() else []
    for module, names in _IMPORT.findall(text):
        imported += (own := _files(module.decode()))
        if not own or own[0].endswith("__init__.py"):  # so the names may be modules
            for each in re.findall(rb"\w+", names):
                imported += _files(f"{module.decode()}.{each.decode()}".strip("."))
    return hashlib.sha256(text).digest(), imported


def _files(module: str) -> list[str]:
    """The file of a module below `pfpipe`, if there is such a module."""
    stage, *rest = module.split(".")
    folders = getattr(sys.modules.get(f"pfpipe.{stage}"), "__path__", ())
    return [file for folder in folders for file in _files_at(folder, *rest)]


@cache
def _files_at(*parts: str) -> list[str]:
    path = Path(*parts)
    return [str(file) for file in (path / "__init__.py", path.with_suffix(".py")) if file.is_file()]


@cache
def _processor() -> str:
    """Stands for the kind of processor that is compiled for, with its instruction sets."""
    target = cpu_target.target_context.codegen().magic_tuple()
    return hashlib.sha256(repr(target).encode()).hexdigest()[:8]


class _Naming(caching.CompileResultCacheImpl):
    """The digest is in the files' names, since an old index may name classes that are gone.

    So is the processor. numba numbers the entries of an index as they come, so two kinds of node
    that share a disk could both take one number, and then load each other's code.
    """

    def __init__(self, function: Any) -> None:
        self.digest = source_digest(function.__code__.co_filename)
        super().__init__(function)

    def reduce(self, cres: Any) -> Any:
        """Without the empty environments of numba's own functions, whose modules load slowly."""
        *rest, environments = super().reduce(cres)
        needed = (
            own
            for own in environments
            if own.consts or not own.globals["__name__"].startswith("numba.")
        )
        return *rest, tuple(needed)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{self.digest}.{_processor()}"


class KernelCache(caching.FunctionCache):
    _impl_class = _Naming

    def has(self, sig: Any) -> bool:
        """Whether the code for these argument types is stored."""
        key = self._index_key(sig, cpu_target.target_context.codegen())
        return key in self._cache_file._load_index()

    def is_empty(self) -> bool:
        return not self._cache_file._load_index()

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Wait for any process that is compiling this kernel, and then make the others wait.

        Where files cannot be locked, or that process hangs, each compiles for itself.
        """
        lock = FileLock(Path(self.cache_path, f"{self._impl.filename_base}.nbl"))
        with ExitStack() as held:
            with suppress(OSError, NotImplementedError):
                held.enter_context(lock.acquire(_LONGEST_WAIT, poll_interval=0.02))
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """As numba's, which first imports all that its compiler needs."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store a kernel, and remove those that were compiled from other source."""
        super().save_overload(sig, data)
        kernel = self._impl.filename_base.rpartition("-")[0]
        for path in Path(self.cache_path).glob(f"{kernel}-*.nb[icl]"):
            if self._impl.digest not in path.name:
                with suppress(OSError):
                    path.unlink()
