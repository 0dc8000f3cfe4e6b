"""The `pfpipe` command. Each module here is one command, and imports its work when it is run."""

import gc
import logging
import os
import re
import sys
import time
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from pfpipe.pipelines.cli.allocator import keep_freed_memory
from pfpipe.pipelines.cli.launcher import end_job, launch, refuse_several_ranks
from pfpipe.pipelines.errors import EXPECTED, explain
from pfpipe.pipelines.parallel import permission
from pfpipe.pipelines.parallel.ranks import origin_of
from pfpipe.precompute import machine

COMMANDS = (
    "run",
    "tabulate",
    "simulate",
    "check",
    "inspect",
    "example",
    "report",
    "export",
    "sweep",
    "fit",
    "verify",
)


def build_app() -> typer.Typer:
    """The typer application with every command."""
    app = typer.Typer(
        name="pfpipe",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_before_any_command)
    for name in COMMANDS:
        if find_spec(f"{__name__}.{name}"):
            app.command(name)(import_module(f"{__name__}.{name}").command)
    return app


def invoke(arguments: Sequence[object]) -> int:
    """Run a command line in this process, and return its exit status."""
    if launch().is_first:
        return _invoke(arguments)
    # The first rank prints for all of them, and is told of any error here.
    with (
        Path(os.devnull).open("w", encoding="utf-8", errors="replace") as nowhere,
        redirect_stdout(nowhere),
        redirect_stderr(nowhere),
    ):
        try:
            status = _invoke(arguments)
        except Exception:
            status = 1
    if status:
        time.sleep(1)  # a launcher kills the other ranks as soon as one of them fails
    return status


def _invoke(arguments: Sequence[object]) -> int:
    logger, handler = logging.getLogger("pfpipe"), _Stderr()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        _loaded_app()(_rejoined(arguments), prog_name="pfpipe")
    except (SystemExit, *EXPECTED) as error:
        message, status = explain(error)
        if not isinstance(error, SystemExit):
            origin = origin_of(error)
            print(f"Error{origin and f' on {origin}'}: {message}", file=sys.stderr)
        return status
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
    return 0


def _loaded_app() -> typer.Typer:
    try:
        return build_app()
    except Exception as error:
        if launch().ranks > 1:
            end_job(error)
        raise


def main() -> None:
    """The entry point."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Greek letters must not fail in a legacy code page
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(50_000, 100)  # the imports and the compiler make many objects that last
    if "OMP_NUM_THREADS" not in os.environ and launch().ranks == 1:
        _limit_blas()
    keep_freed_memory()
    permission.grant()
    status = invoke(sys.argv[1:])
    gc.freeze()  # or the interpreter searches them all, several times, as it exits
    sys.exit(status)


def _limit_blas() -> None:
    """BLAS would start a thread for each core that it sees, whatever the container's share."""
    if (cores := machine.cores()) < len(machine.allowed_cores()):
        os.environ["OMP_NUM_THREADS"] = str(cores)


def _rejoined(arguments: Sequence[object]) -> list[str]:
    """Mend lists that the shell has split at a space after a comma: -c AL, CR, NI."""
    words: list[str] = []
    for word in map(str, arguments):
        if words and words[-1].endswith(",") and not re.match(r"-\D", word):
            words[-1] += f" {word}"
        else:
            words.append(word)
    return words


def _show_version(asked: bool) -> None:
    if asked:
        print("pfpipe", metadata.version("pfpipe"))
        raise typer.Exit


def _before_any_command(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """From a CALPHAD database to a phase-field simulation of a stressed alloy.

    Start with: pfpipe run ni-al-planar -o out
    """
    refuse_several_ranks(context.invoked_subcommand)


class _Stderr(logging.Handler):
    """Prints each message once, to whatever stderr is then: a progress bar may have wrapped it."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        line = ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()
        if line not in self._seen:
            self._seen.add(line)
            print(line, file=sys.stderr, flush=True)
