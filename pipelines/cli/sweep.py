"""`pfpipe sweep`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from pfpipe import pipelines
from pfpipe.pipelines.cli import options

_FAILURES_SHOWN = 20


def command(
    case: options.CaseArgument,
    output: options.Output,
    vary: Annotated[
        list[str] | None,
        Option(
            "--vary",
            metavar="KEY=A,B,C",
            help='A case key and its values, as in --vary interface.width="0.6,0.9 um". '
            "A unit at the end holds for all. "
            "Repeat it for every combination of several keys.",
        ),
    ] = None,
    overrides: options.Overrides = None,
    tables: Annotated[
        Path | None,
        Option(
            "--tables", metavar="TABLES", help="Use these; an ensemble is run for every sample."
        ),
    ] = None,
    trace: Annotated[
        Path | None,
        Option("--trace", metavar="FILE", help="ESPEI's trace.npy: run for samples drawn from it."),
    ] = None,
    samples: Annotated[
        int | None,
        Option("--samples", min=1, metavar="N", help="How many to draw. The default is 50."),
    ] = None,
    burn_in: Annotated[
        int | None,
        Option("--burn-in", min=0, metavar="STEPS", help="Steps to drop. The default is half."),
    ] = None,
    seed: Annotated[int, Option("--seed", min=0, metavar="N", help="Of the draw.")] = 0,
    symbols: Annotated[
        str | None,
        Option("--symbols", metavar="A,B", help="The fitted functions, if the fit named its own."),
    ] = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
    report: options.Report = True,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run a case over values of its keys, or over the samples of a fit.

    A member that fails does not stop the others; the exit status is then 1. --resume carries on,
    and also takes further values.
    """
    result = pipelines.sweep(
        case,
        output,
        vary=vary or (),
        overrides=overrides or (),
        tables=tables,
        trace=trace,
        samples=samples,
        burn_in=burn_in,
        seed=seed,
        symbols=symbols.split(",") if symbols else None,
        resume=resume,
        overwrite=overwrite,
        report=report,
        workers=workers,
        scheduler=scheduler,
        progress=True,
    )
    total, failed = result.summary["status"].size, len(result.failures)
    for label, message in list(result.failures.items())[:_FAILURES_SHOWN]:
        print(f"Failed: {label}: {message}", file=sys.stderr)
    if failed > _FAILURES_SHOWN:
        print(f"{failed - _FAILURES_SHOWN} more are listed in summary.csv.", file=sys.stderr)
    where = output / ("report.html" if report else "summary.csv")
    print(f"{total - failed} of {total} members finished: {where}")
    if failed:
        raise Exit(1)
