"""From a case and its axes to a folder of runs, a summary and a comparison page."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from pfpipe import tdb
from pfpipe.pipelines.case.load import CaseLike, case_name
from pfpipe.pipelines.case.overrides import Overrides
from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.own_folder import OwnFolder, remove
from pfpipe.pipelines.parallel.dask_cluster import connected
from pfpipe.pipelines.run_folder import Run, files, is_run, open_run
from pfpipe.pipelines.run_folder.claim import Claim
from pfpipe.pipelines.run_folder.physics import first_change, keep_defaults, physics_of
from pfpipe.pipelines.running.warning_log import collected_warnings
from pfpipe.pipelines.sweeping import summary
from pfpipe.pipelines.sweeping.execution import run_members
from pfpipe.pipelines.sweeping.members import Axis, Member, Vary, check_size, combine, read_axes
from pfpipe.pipelines.sweeping.tables import FOLDER, Supply
from pfpipe.precompute.dask_client import check_choice

_log = logging.getLogger(__name__)

_RUNS = "runs"
_OUTCOMES = (summary.DATASET, summary.TABLE, files.REPORT)
_RESULTS = (_RUNS, FOLDER, *_OUTCOMES)
_UNSTARTED = {"time": 0, "status": "interrupted"}
_WARNINGS_SHOWN = 10
_NUMBER = re.compile(r"(?<![\w.])-?[0-9][0-9.]*(e[-+]?[0-9]+)?")


@dataclass(frozen=True)
class Sweep:
    """A sweep's folder, its summary, and its members' folders and failures by their labels."""

    path: Path
    summary: xr.Dataset
    runs: dict[str, Path]
    failures: dict[str, str]


def sweep(
    case: CaseLike,
    output: str | Path,
    *,
    vary: Vary = (),
    overrides: Overrides = (),
    tables: str | Path | None = None,
    trace: str | Path | None = None,
    samples: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
    symbols: Sequence[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Sweep:
    """Run a case for each combination of the values in `vary`, into the folder `output`.

    `vary` is a dict of case keys and their values, or "KEY=a,b,c" strings. With an ESPEI `trace`,
    or `tables` that are an ensemble, each combination runs for every sample. A member that fails
    is listed in the result, and the others go on. `resume` carries on, and takes further values.
    """
    check_choice(workers, scheduler, InputError)
    path = Path(output).expanduser().absolute()
    folder = OwnFolder(path, "sweep", summary.VERSION, _RESULTS, overwrite=overwrite, resume=resume)
    axes = read_axes(vary)
    with collected_warnings() as warnings:
        drawn = None
        if trace is not None:
            if tables is not None:
                raise InputError("Give --trace or --tables, not both: each brings its own samples.")
            databases = _databases(combine(case, overrides, axes, 0))
            source = tdb.read_database(databases, warn=False)
            drawn = tdb.read_trace(trace, source, samples, burn_in, seed, symbols=symbols)
        elif samples is not None or burn_in is not None or symbols:
            raise InputError("--samples, --burn-in and --symbols need a trace. Add --trace FILE.")
        given = None if tables is None else Path(tables).expanduser().absolute()
        if given and overwrite and path.resolve() in given.resolve().parents:
            raise InputError(f"{tables} is inside {output}, and would be lost. Copy it out first.")
        supply = Supply(path, given, drawn, resume, workers, progress)
        check_size(axes, supply.sample_count)
        members = combine(case, overrides, axes, supply.sample_count)
        record = _place(members, axes, supply, path, folder.read_record() if resume else None)
        supply.provide(members)
    ready = _sound(members)
    with connected(workers, scheduler, len(ready)) as client, folder:
        if overwrite:
            _clear_runs(path / _RUNS)
            remove(path / FOLDER)
        folder.write_record(record)
        for name in _OUTCOMES:
            remove(path / name)  # they would describe an earlier state
        supply.install()
        (path / _RUNS).mkdir(exist_ok=True)
        run_members(client, ready, given is None, report and not supply.sample_count, progress)
        runs = {m.label: open_run(m.folder) for m in ready if _has_history(m.folder)}
        warnings += _pass_on_warnings(list(runs.values()), warnings)
        dataset = summary.summarise(axes, members, runs, supply)
        summary.write(dataset, path)
        if report:
            from pfpipe.pipelines.sweeping.page import sweep_page

            page = sweep_page(case_name(case), axes, members, runs, dataset, warnings)
            page.write(path / files.REPORT)
    failures = {member.label: member.failure for member in members if member.failure}
    return Sweep(path, dataset, {label: run.path for label, run in runs.items()}, failures)


def _sound(members: Sequence[Member]) -> list[Member]:
    """The members that can start. If none can, the mistake is in what they share."""
    sound = [member for member in members if not member.failure]
    if not sound:
        raise InputError(members[0].failure)
    return sound


def _databases(members: Sequence[Member]) -> list[str]:
    first, *others = (member.case.system.database for member in _sound(members) if member.case)
    if any(other != first for other in others):
        raise InputError("A trace belongs to one database. Do not vary system.database with it.")
    return first


def _place(
    members: Sequence[Member],
    axes: Sequence[Axis],
    supply: Supply,
    path: Path,
    earlier: dict[str, Any] | None,
) -> dict[str, Any]:
    """Give each member its folder, the one that it had if any. Returns the sweep's record."""
    keys = sorted(axis.key for axis in axes)
    record = earlier or {"keys": keys, "ensemble": supply.ensemble, "combinations": []}
    again = "Undo that, or start again with --overwrite or in another folder."
    if record["keys"] != keys:
        varied = ", ".join(record["keys"]) or "no key"
        raise InputError(f"Cannot resume {path}, which varied {varied}. {again}")
    if record["ensemble"] != supply.ensemble:
        raise InputError(f"Cannot resume {path}, because its samples have changed. {again}")
    combinations = record["combinations"]
    numbers = {tuple(map(one["settings"].get, keys)): k for k, one in enumerate(combinations)}
    began = next((one["physics"] for one in combinations if one["physics"]), None)
    physics: dict[int, dict[str, Any] | None] = {}
    for member in members:
        number = numbers.setdefault(tuple(map(member.settings.get, keys)), len(combinations))
        if number == len(combinations):
            combinations.append({"settings": member.settings, "physics": None})
        sample = "" if member.sample is None else f"sample-{member.sample:03d}"
        member.folder = (
            path / _RUNS / "-".join(filter(None, [f"{number:03d}" * bool(axes), sample]))
        )
        if member.case:  # a new member matches the old ones
            keep_defaults(member.case, combinations[number]["physics"] or began or {})
        if number not in physics:
            physics[number] = physics_of(member.case) if member.case else None
        before, now = combinations[number]["physics"], physics[number]
        if before and now and is_run(member.folder) and (change := first_change(before, now)):
            raise InputError(f"Cannot resume {path}, because {change}. {again}")
    for number, now in physics.items():
        combinations[number]["physics"] = now or combinations[number]["physics"]
    return record


def _clear_runs(runs: Path) -> None:
    """Remove what pfpipe wrote in each run. Anything else stays."""
    for folder in filter(is_run, sorted(runs.glob("*"))):
        with Claim(folder, resume=False, overwrite=True) as claim:
            claim.take()
            # Beside a user's files the record stays, so that the folder is still known as a run.
            ours = {one.name for one in folder.iterdir()} <= {files.RECORD, files.LOCK}
            if not ours:
                files.write_json(folder / files.RECORD, files.read_record(folder) | _UNSTARTED)
        if ours:
            remove(folder)


def _has_history(folder: Path) -> bool:
    if not is_run(folder):
        return False
    try:
        return len(open_run(folder).history) > 0
    except InputError:
        return False


def _pass_on_warnings(runs: Sequence[Run], said: Sequence[str]) -> list[str]:
    """Log the members' warnings, each once and the commonest first."""
    kinds: dict[str, dict[Path, str]] = defaultdict(dict)  # those that differ only in numbers
    for run in runs:
        for text in run.warnings:
            if text not in said:
                kinds[_NUMBER.sub("", text)].setdefault(run.path, text)
    ranked = sorted(kinds.values(), key=len, reverse=True)
    lines = []
    for kind in ranked[:_WARNINGS_SHOWN]:
        path, text = next(iter(kind.items()))
        lines.append(f"In {len(kind)} of {len(runs)} runs, such as {path.name}: {text}")
    if len(ranked) > _WARNINGS_SHOWN:
        lines.append(f"{len(ranked) - _WARNINGS_SHOWN} more warnings are in the runs' run.json.")
    for line in lines:
        _log.warning("%s", line)
    return lines
