"""From a case to a run folder."""

from __future__ import annotations

import gc
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pfpipe import solver
from pfpipe.pipelines.case.load import CaseLike, case_name, load_case
from pfpipe.pipelines.case.overrides import Overrides
from pfpipe.pipelines.case.schema import Case
from pfpipe.pipelines.case.translate import build_problem
from pfpipe.pipelines.errors import InputError, naming
from pfpipe.pipelines.images.for_case import warn_of_images
from pfpipe.pipelines.measurements.kept import announce_profiles
from pfpipe.pipelines.parallel.ranks import ProcessGroup
from pfpipe.pipelines.parallel.startup import process_group
from pfpipe.pipelines.resolution.choice import choose_resolution
from pfpipe.pipelines.run_folder import Run, files, is_run, open_run
from pfpipe.pipelines.run_folder.checkpoint import Checkpoint, check_pieces, read_checkpoint
from pfpipe.pipelines.run_folder.claim import Claim
from pfpipe.pipelines.run_folder.own_tables import settle_tables
from pfpipe.pipelines.run_folder.physics import first_change, keep_defaults, keep_width, physics_of
from pfpipe.pipelines.run_folder.sharing import check_shared
from pfpipe.pipelines.run_folder.writer import Writer, keep_tables, new_record
from pfpipe.pipelines.running.forerunner import compiling_ahead
from pfpipe.pipelines.running.inputs import (
    check_tables,
    earlier_frame,
    load_tables,
    pass_on_warnings,
)
from pfpipe.pipelines.running.progress import bar, timed
from pfpipe.pipelines.running.second_opinion import SecondOpinion, can_repeat
from pfpipe.pipelines.running.time_loop import run_to_end
from pfpipe.pipelines.running.warning_log import collected_warnings
from pfpipe.pipelines.tables import for_alloy
from pfpipe.pipelines.tables.branches import across_a_gap, choose_branches
from pfpipe.pipelines.tables.for_case import cached_tables
from pfpipe.pipelines.tables.widening import Widener, are_of_database, widenable_axes
from pfpipe.precompute.errors import NotTabulated, TableError
from pfpipe.precompute.opening import open_tables, read_tables
from pfpipe.precompute.table.format import database_phase
from pfpipe.precompute.table.labelled import Labelled
from pfpipe.precompute.table.tables import Tables
from pfpipe.solver.errors import CompositionOutOfRange
from pfpipe.solver.monitors.doubt import Doubt
from pfpipe.solver.term import Term, term_names

if TYPE_CHECKING:
    import xarray as xr

_log = logging.getLogger(__name__)


class _Start(NamedTuple):
    """What the first rank reads or makes for all. Earlier fields stay on disk."""

    case: Case
    record: dict[str, Any]
    tables: Tables  # in memory
    source: Path | None = None  # of the tables, if their files can be linked
    checkpoint: Checkpoint | None = None
    frame: xr.Dataset | None = None


_Prepare = Callable[[Case, Path | None], _Start]


def run(
    case: CaseLike,
    output: str | Path,
    *,
    overrides: Overrides = (),
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    communicator: Any = None,
    terms: Sequence[Term] = (),
) -> Run:
    """Tabulate (or take the tables from the cache), simulate and report."""
    return simulate(
        case,
        output,
        overrides=overrides,
        resume=resume,
        overwrite=overwrite,
        report=report,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        communicator=communicator,
        terms=terms,
    )


def simulate(
    case: CaseLike,
    output: str | Path,
    *,
    tables: str | Path | xr.Dataset | None = None,
    sample: int | None = None,
    overrides: Overrides = (),
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    communicator: Any = None,
    automatic: bool = False,
    terms: Sequence[Term] = (),
) -> Run:
    """Simulate a case into the folder `output`, which is written only once all input has passed.

    Without `tables` they are made, on `workers` or a `scheduler`, or come from the cache.
    Such tables are widened if the run leaves their range, and so are given ones if `automatic`.
    `sample` picks one of an ensemble table. `resume` carries a run on, or starts it if there is
    none. A run that stops converging keeps what it had, and raises `ConvergenceError`.
    The ranks of an mpi4py `communicator` share the run, and all make the same call.
    `terms` add physics of your own, as in `pfpipe.solver.Term`.
    """
    folder, name = Path(output).expanduser(), case_name(case)
    with (
        collected_warnings() as warnings,
        process_group(communicator, warnings) as processes,
        ExitStack() as held,
    ):
        _check_same_call(processes, case, folder, overrides, sample, resume, overwrite, report)
        mesh, images = (folder / files.MESH, folder / files.IMAGES) if resume else (None, None)
        profiles = folder / files.PROFILES if resume else None
        load = partial(load_case, kept_mesh=mesh, kept_images=images, kept_profiles=profiles)
        loaded, progress = processes.once(load, case, overrides), progress and processes.is_root
        with processes.together():
            claim = (
                held.enter_context(Claim(folder, resume, overwrite)) if processes.is_root else None
            )
        check_shared(folder, processes)
        held.enter_context(compiling_ahead(loaded, workers, communicator is not None))

        own_tables = automatic or tables is None
        typed = loaded.model_copy(deep=True)  # before its branches are named

        def prepare(loaded: Case, tables: str | Path | xr.Dataset | None) -> _Start:
            lazily = processes.communicator is not None
            if checkpoint := _last_checkpoint(folder, lazily) if resume else None:
                record, kept = _check_resumed(loaded, folder, checkpoint, tables, sample, automatic)
                _check_same_terms(folder, record, terms)
                return _Start(loaded, record, kept, checkpoint=checkpoint)
            frame = earlier_frame(loaded, folder)
            warn_of_images(loaded)
            announce_profiles(loaded)
            if tables is None:
                given: Any = cached_tables(loaded, workers, scheduler, progress)
                opened = _checked_tables(loaded, read_tables(given), sample)
            else:
                given, opened = tables, _checked_tables(loaded, tables, sample)
            # All samples of an ensemble get the first one's mesh, so that they can be compared.
            typical = load_tables(given, 0).dataset.load() if sample else opened
            equal_cells = processes.communicator is not None or bool(terms)
            chosen = choose_resolution(loaded, open_tables(typical), equal_cells)
            linkable = sample is None and isinstance(given, str | Path)
            source = Path(str(given)).expanduser() if linkable else None
            record = new_record(_run_name(case, folder), loaded, sample) | chosen
            record["automatic_tables"] = own_tables
            if frame is not None:  # that run may go further, and its last frame be another
                record["earlier_time"] = float(frame["time"])
            if names := term_names(terms):
                record["terms"] = names
            if loaded.system.composition:  # wider tables must be made for the same
                record["first_composition"] = loaded.initial[0].expected_composition
            return _Start(loaded, record, opened, source, frame=frame)

        with naming(name):
            processes = _able(processes, loaded)
            start = processes.once(prepare, loaded, tables)
            loaded, record, checkpoint = start.case, start.record, start.checkpoint
            if checkpoint and record["status"] == "finished" and checkpoint.time >= loaded.time.end:
                if report:
                    processes.once(_restore_report, folder)
                return processes.once(open_run, folder)
            widener = Widener(folder, workers, scheduler, progress, record["automatic_tables"])
            doubts: list[Doubt] = []
            create = partial(
                _simulation, folder=folder, processes=processes, terms=terms, doubts=doubts
            )
            with (
                bar("Preparing (the first run compiles the solver)", progress),
                processes.together(),
            ):
                start, simulation = _started(start, typed, prepare, widener, processes, create)
            loaded, record = start.case, start.record
        if progress and processes.communicator is not None:
            _announce(processes)
        with _reported(folder, report, start.tables.is_scattered, processes):
            if not checkpoint:
                processes.once(_begin, claim, start)
            writer = Writer(folder, loaded, record, warnings, checkpoint, processes)
            with closing(writer), bar("Simulating", progress, timed) as update:
                step = partial(widener.step, loaded, simulation, writer)
                settle = partial(SecondOpinion(loaded, folder, doubts).settle, simulation)
                times = loaded.time.frame_times()
                run_to_end(simulation, writer, times, not checkpoint, update, step, settle)
            del simulation, step, settle  # the report can have its memory
            if processes.communicator is not None:
                gc.collect()
        return processes.once(open_run, folder)


def _check_same_call(processes: ProcessGroup, *call: object) -> None:
    """Only the first rank reads the input, so that of the others would be passed over."""
    if processes.ranks.size > 1 and processes.ranks.any(
        processes.ranks.broadcast(repr(call)) != repr(call)
    ):
        raise InputError(
            "The ranks share one simulation, but were given different cases, options or folders. "
            "Give all of them the same, or run many cases with `pfpipe sweep`."
        )


def _able(processes: ProcessGroup, case: Case) -> ProcessGroup:
    """Refuse what ranks cannot share, before tables are made. One rank runs it serially."""
    if processes.communicator is not None:
        from pfpipe.solver.validation import check_parallel

        problem = build_problem(case)
        try:
            check_parallel(problem)
        except solver.SetupError:
            if processes.ranks.size > 1:
                raise
            _log.info("Running without MPI, as this case cannot be divided among ranks.")
            return ProcessGroup()
    return processes


def _checked_tables(
    case: Case, tables: str | Path | xr.Dataset | Tables, sample: int | None
) -> Tables:
    opened = load_tables(tables, sample)
    check_tables(case, opened)
    choose_branches(case, opened)
    pass_on_warnings(case, opened)
    if not isinstance(opened.arrays, Labelled):
        opened.arrays.load()
    return opened


def _started(
    start: _Start,
    typed: Case,
    prepare: _Prepare,
    maker: Widener,
    processes: ProcessGroup,
    create: Callable[[_Start], solver.Simulation],
) -> tuple[_Start, solver.Simulation]:
    """Automatic tables are made again if they lack a composition that only painting reveals."""
    record = start.record
    if start.checkpoint or record["sample"] is not None or not record["automatic_tables"]:
        return start, create(start)
    left: list[float] | None = None
    try:
        simulation = create(start)
    except CompositionOutOfRange as stop:
        left = list(stop.composition)
    except solver.SetupError as error:
        seeded = any(coat.composition == "equilibrium" for coat in typed.initial)
        if start.tables.is_scattered or not (seeded and isinstance(error.__cause__, TableError)):
            raise
        typed.initial[0].expected_composition = start.case.initial[0].expected_composition
    else:
        if typed.system.composition is None:
            return start, simulation
        left = np.asarray(simulation.first_composition).tolist()
        if processes.once(for_alloy.is_tabulated, start.case, start.tables, left):
            return start, simulation

    def again() -> _Start:
        if left is None:  # a seed's equilibrium may lie beyond the range
            return prepare(typed, maker.all_round(typed, start.tables))
        pairs = zip(typed.system.components, left, strict=False)
        typed.initial[0].expected_composition = dict(pairs)
        with naming(for_alloy.describe(typed, left)):
            return prepare(typed, None)

    start = processes.once(again)
    return start, create(start)


def _simulation(
    start: _Start, folder: Path, processes: ProcessGroup, terms: Sequence[Term], doubts: list[Doubt]
) -> solver.Simulation:
    if start.checkpoint:
        check_pieces(start.checkpoint, folder, processes)
    elif earlier := start.case.initial[0].run:
        with processes.together(), naming("initial[0].run"):
            files.read_record(Path(earlier))  # a rank that cannot see it would read only NaN
    state = start.checkpoint.state if start.checkpoint else None
    shared = {} if processes.communicator is None else {"communicator": processes.communicator}
    if any(widenable := widenable_axes(start.case, start.record)):
        shared["widenable"] = widenable
    if terms:
        shared["terms"] = terms
    elif processes.communicator is None and can_repeat(start.case):
        shared["doubts"] = doubts
    problem = build_problem(start.case)
    try:
        return solver.Simulation(
            problem, open_tables(start.tables), checkpoint=state, frame=start.frame, **shared
        )
    except solver.SetupError as error:
        if isinstance(error.__cause__, NotTabulated):
            if advice := across_a_gap(start.case, open_tables(start.tables)):
                error.args = (f"{error} {advice}",)
            elif not all(widenable):
                error.args = (f"{error} Or tabulate a wider range.",)
        raise


def _announce(processes: ProcessGroup) -> None:
    from pfpipe.solver.parallel import threads

    ranks, each = processes.ranks.size, threads.count()
    _log.info(
        "Running on %d MPI rank%s of %d thread%s.", ranks, "s" * (ranks > 1), each, "s" * (each > 1)
    )


def _run_name(case: CaseLike, folder: Path) -> str:
    stem = Path(case).stem if isinstance(case, str | Path) else "case"
    return folder.absolute().name if stem == "case" else stem


def _last_checkpoint(folder: Path, lazily: bool) -> Checkpoint | None:
    """None if no step has been kept yet, so that starting afresh loses nothing."""
    if not is_run(folder):
        return None
    record = files.read_record(folder)
    if (folder / files.CHECKPOINT).exists():
        return read_checkpoint(folder / files.CHECKPOINT, lazily)
    if record["time"] > 0:
        raise InputError(
            f"{folder} has lost its {files.CHECKPOINT}. Start again with --overwrite, or start a "
            f'new run from its last frame, with run = "{folder}" as the first [[initial]].'
        )
    return None


def _check_resumed(
    case: Case,
    folder: Path,
    checkpoint: Checkpoint,
    tables: str | Path | xr.Dataset | None,
    sample: int | None,
    automatic: bool,
) -> tuple[dict[str, Any], Tables]:
    """The record and tables of the run in `folder`, if `case` may carry it on."""
    record = files.read_record(folder)
    settle_tables(folder)
    kept = load_tables(folder / files.TABLES, None)
    if "automatic_tables" not in record:  # a run from before this was kept
        record["automatic_tables"] = (automatic or tables is None) and are_of_database(case, kept)
    for name, phase in case.phases.items():
        branch = record["physics"].get(f"phases.{name}.tdb_phase", "")
        if database_phase(branch) == phase.tdb_phase:
            phase.tdb_phase = branch  # as it was chosen at the start
    keep_defaults(case, record["physics"])
    keep_width(case, record["physics"])
    if "first_composition" in record:
        case.initial[0].expected_composition = record["first_composition"]
    change = first_change(record["physics"], physics_of(case))
    if not change and sample not in (None, record["sample"]):
        change = f"--sample was {record['sample']} and is now {sample}"
    if not change and tables is not None and not (automatic and record["automatic_tables"]):
        same = load_tables(tables, record["sample"]).dataset.equals(kept.dataset)
        change = None if same else "--tables differ from those that the run began with"
    if change:
        raise InputError(
            f"cannot resume {folder}, because {change}. Only [time], [solver] and the title may "
            "change. Undo that, or start again with --overwrite or in another folder."
        )
    if case.time.end < checkpoint.time:
        raise InputError(
            f"time.end is {case.time.end:.6g} s, and {folder} has reached {checkpoint.time:.6g} s "
            "already. Give a later end."
        )
    return record, open_tables(kept.dataset.load())


def _check_same_terms(folder: Path, record: dict[str, Any], terms: Sequence[Term]) -> None:
    """The case does not hold them, so a command would else carry the run on without them."""
    before, now = record.get("terms", []), term_names(terms)
    if sorted(before) != sorted(now):
        raise InputError(
            f"cannot resume {folder}, because its terms were {', '.join(before) or 'none'} and are "
            f"now {', '.join(now) or 'none'}. Resume it from Python with the same `terms`, or "
            "start again with --overwrite or in another folder."
        )


def _begin(claim: Claim, start: _Start) -> None:
    source, own = start.source, claim.folder / files.TABLES
    reused = source is not None and source.resolve() == own.resolve()
    claim.take(keep=files.TABLES if reused else "")
    files.write_json(claim.folder / files.RECORD, start.record)
    if not reused:
        keep_tables(claim.folder, start.tables, source)


@contextmanager
def _reported(
    folder: Path, wanted: bool, on_demand: bool, processes: ProcessGroup
) -> Iterator[None]:
    """Write the visited states and the report of a run that has finished or failed."""

    def conclude() -> None:
        if on_demand:
            from pfpipe.pipelines.run_folder.visited_states import write_visited_states

            processes.once(write_visited_states, folder)
        if wanted:
            processes.once(_write_report, folder)

    try:
        yield
    except solver.ConvergenceError as error:
        conclude()
        raise solver.ConvergenceError(f"{error} The run up to then is kept in {folder}.") from None
    conclude()


def _restore_report(folder: Path) -> None:
    if not (folder / files.REPORT).exists():
        _write_report(folder)


def _write_report(folder: Path) -> None:
    from pfpipe.pipelines.report import write_report

    write_report(folder)
