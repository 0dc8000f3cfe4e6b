"""Everything that touches ESPEI: checking its input, and running it without its side effects."""

import copy
import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask

from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.fitting.settings import Settings, read_mapping
from pfpipe.pipelines.parallel.dask_cluster import connected
from pfpipe.pipelines.running.progress import Update

_log = logging.getLogger(__name__)


def require_espei() -> None:
    """Say how to install ESPEI if it is missing."""
    if find_spec("espei") is None:
        raise InputError(
            'Fitting needs ESPEI, which is not installed. Run: pip install "pfpipe[espei]" '
            '(in a clone of pfpipe: pip install ".[espei]").'
        )


def check(settings: Settings) -> dict[str, Any]:
    """Have ESPEI check the settings and datasets. Returns the phase models."""
    from espei.datasets import load_datasets, recursive_glob
    from espei.espei_script import get_run_settings
    from espei.phase_models import PhaseModelSpecification

    with _blaming("ESPEI refuses the settings"):
        get_run_settings(copy.deepcopy(settings))
    models_path, folder = (settings["system"][key] for key in ("phase_models", "datasets"))
    models = read_mapping(Path(models_path))
    with _blaming(f"ESPEI refuses the phase models in {models_path}"):
        PhaseModelSpecification(**models)
    paths = sorted(recursive_glob(folder, "*.json"))
    if not paths:
        raise InputError(f"There is no dataset in {folder}. Give a folder of ESPEI's .json files.")
    for path in paths:
        with _blaming(f"ESPEI refuses the dataset {path}"):
            loaded = load_datasets([path]).all()
        if any(one.get("output") == "ZPF" and "reference" not in one for one in loaded):
            raise InputError(
                f'{path} has no "reference", which ESPEI needs for tie-lines. Add one.'
            )
    return models


def generate(settings: Settings, database: Path, log: Path) -> None:
    """Generate parameters from the thermochemical data."""
    from espei import paramselect
    from symengine import Symbol

    def has_symbol(expression: Any, feature: Any) -> bool:
        # ESPEI 0.9 relies on a TypeError from Basic.has, which symengine 0.16 no longer raises.
        if isinstance(feature, Symbol):
            return expression.has(feature)
        degrees = paramselect._poly_degrees(expression)
        needed = paramselect._poly_degrees(feature)
        return all(degrees.get(name, 0) >= degree for name, degree in needed.items())

    original, paramselect.has_symbol = paramselect.has_symbol, has_symbol
    try:
        sections = {name: settings[name] for name in ("system", "generate_parameters")}
        _run(sections, {"output_db": str(database)}, log, lambda done, total: None)
    finally:
        paramselect.has_symbol = original


def sample(
    settings: Settings,
    outputs: dict[str, str],
    log: Path,
    workers: int | None,
    scheduler: str | None,
    update: Update,
) -> None:
    """Run the MCMC, in this process or on dask."""
    mcmc = dict(settings["mcmc"])
    is_local = workers is not None or mcmc.get("scheduler", "dask") == "dask"
    workers = workers or mcmc.get("cores")
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.scheduler.work-stealing": False}))
        if scheduler or (is_local and workers != 1):
            address = stack.enter_context(connected(workers, scheduler)).scheduler.address
            # ESPEI takes a scheduler only as a file.
            file = Path(stack.enter_context(TemporaryDirectory())) / "scheduler.json"
            file.write_text(json.dumps({"address": address}))
            mcmc["scheduler"] = str(file)
        elif is_local:
            mcmc["scheduler"] = None
        _run({"system": settings["system"], "mcmc": mcmc}, outputs, log, update)


class _Relay(logging.Handler):
    """Passes on ESPEI's warnings, and reads its progress from its log."""

    def __init__(self, update: Update) -> None:
        super().__init__()
        self.update = update

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            _log.warning("ESPEI: %s", record.getMessage())
        elif str(record.msg).endswith("(%d of %d)") and isinstance(record.args, tuple):
            self.update(*record.args[-2:])  # type: ignore[arg-type]


def _run(sections: Settings, outputs: dict[str, str], log: Path, update: Update) -> None:
    from espei import run_espei

    root, espei_log, relay = logging.getLogger(), logging.getLogger("espei"), _Relay(update)
    handlers, level = root.handlers[:], root.level
    espei_log.addHandler(relay)
    output = {"verbosity": 1, "logfile": str(log), **outputs}
    try:
        with _blaming(f"ESPEI stopped (its log is {log})"), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            run_espei(copy.deepcopy(sections) | {"output": output})
    finally:
        # ESPEI takes over the root logger.
        espei_log.removeHandler(relay)
        for handler in set(root.handlers) - set(handlers):
            handler.close()
        root.handlers[:] = handlers
        root.setLevel(level)


@contextmanager
def _blaming(lead: str) -> Iterator[None]:
    """ESPEI meets bad input with errors of any kind."""
    try:
        yield
    except Exception as error:
        cause = " ".join(str(error).split())[:600]
        raise InputError(f"{lead}: {type(error).__name__}: {cause}") from error
