"""From phase models and datasets to a fitted database and its trace."""

import logging
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pfpipe import tdb
from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.fitting import espei_calls
from pfpipe.pipelines.fitting.settings import EXAMPLE_FOLDER, Settings, gather_settings, is_example
from pfpipe.pipelines.own_folder import OwnFolder, remove
from pfpipe.pipelines.running.progress import bar
from pfpipe.precompute.dask_client import check_choice
from pfpipe.tdb.trace import (
    column_names,
    constant_value,
    load_chains,
    scale_reduction,
    warn_if_unsettled,
)

_log = logging.getLogger(__name__)

_START, _FITTED, _TRACE, _LNPROB = "start.tdb", "fitted.tdb", "trace.npy", "lnprob.npy"
_PARAMETERS, _LOG, _EXAMPLE = "parameters.csv", "espei.log", "synthetic"
_RESULTS = (_START, _FITTED, _TRACE, _LNPROB, _PARAMETERS, _LOG)


@dataclass(frozen=True)
class Fit:
    """What a fit left in its folder. Without MCMC there is no trace, and there are no intervals.

    `parameters` has a row for each fitted symbol: where it is `used_in`, its `best` value, and,
    from the second half of the chains, its `median`, its 95% interval from `low` to `high`, and
    `r_hat`, which is near 1 once the chains have settled.
    """

    path: Path
    database: Path
    trace: Path | None
    parameters: pd.DataFrame


def fit(
    source: str | Path,
    output: str | Path,
    *,
    datasets: str | Path | None = None,
    database: str | Path | None = None,
    iterations: int | None = None,
    chains_per_parameter: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Fit:
    """Run ESPEI's parameter generation and then its MCMC, into the folder `output`.

    `source` is ESPEI's input file, or its phase models together with a folder of `datasets`, or
    "synthetic" for the bundled example. With a `database`, the MCMC starts from its parameters
    and none are generated. With `iterations=0` there is no MCMC.
    """
    espei_calls.require_espei()
    check_choice(workers, scheduler, InputError)
    folder = OwnFolder(Path(output).expanduser(), "fit", 1, _RESULTS, overwrite=overwrite)
    settings = gather_settings(source, datasets, database, iterations, chains_per_parameter)
    models = espei_calls.check(settings)
    start = _starting_text(settings, models)
    _refuse_to_replace_input(settings, folder.path)
    with folder:
        for name in _RESULTS:
            remove(folder.path / name)
        folder.write_record({"settings": settings})
        path, log = folder.path, folder.path / _LOG
        if is_example(source):
            _copy_example(path / _EXAMPLE)
        if start is not None:
            (path / _START).write_text(start, encoding="utf-8")
        if generation := settings.get("generate_parameters"):
            if start is not None:
                generation["input_db"] = str(path / _START)
            espei_calls.generate(settings, path / _START, log)
        if "mcmc" not in settings:
            shutil.copyfile(path / _START, path / _FITTED)
            return _summarise(path, None)
        settings["mcmc"]["input_db"] = str(path / _START)
        names = {"output_db": _FITTED, "tracefile": _TRACE, "probfile": _LNPROB}
        outputs = {key: str(path / name) for key, name in names.items()}
        with bar("Fitting", progress) as update:
            espei_calls.sample(settings, outputs, log, workers, scheduler, update)
        return _summarise(path, settings["mcmc"])


def _starting_text(settings: Settings, models: dict[str, Any]) -> str | None:
    """The user's own database, as plain text that ESPEI can read."""
    if "generate_parameters" in settings:
        name = settings["generate_parameters"].get("input_db")
        return None if name is None else tdb.read_database(name).text
    name = settings["mcmc"]["input_db"]
    tdb.read_database(name, models["components"], list(models["phases"]))  # these must be sound
    source = tdb.read_database(name)
    if not column_names(source, settings["mcmc"].get("symbols")):
        raise InputError(
            f"{name} has no parameter to fit. Write each as a function named VV0000, VV0001, ..., "
            "or leave the database out, so that they are generated."
        )
    return source.text


def _refuse_to_replace_input(settings: Settings, folder: Path) -> None:
    results = {(folder / name).resolve() for name in _RESULTS}
    for section in settings.values():
        for given in filter(None, map(section.get, ("input_db", "restart_trace"))):
            if Path(given).resolve() in results:
                raise InputError(f"{given} is an input, and would be lost. Choose another folder.")


def _copy_example(destination: Path) -> None:
    """A copy that exists already may have been edited, and is left alone."""
    if not destination.exists():
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(EXAMPLE_FOLDER, destination, ignore=ignored, copy_function=shutil.copyfile)


def _summarise(folder: Path, mcmc: dict[str, Any] | None) -> Fit:
    source = tdb.read_database(folder / _FITTED)
    symbols = mcmc.get("symbols") if mcmc else None
    names = column_names(source, symbols)
    if not names:
        _log.warning("ESPEI generated no parameter. It needs data such as HM_MIX or HM_FORM.")
    table = pd.DataFrame(index=pd.Index(names, name="parameter"))
    table["used_in"] = [_uses(source.text, name) for name in names]
    table["best"] = [constant_value(source, name) for name in names]
    if mcmc:
        chains = load_chains(folder / _TRACE)
        steps = chains.shape[1]
        if steps < mcmc["iterations"]:
            _log.warning("The fit was stopped after %d of %d steps.", steps, mcmc["iterations"])
        if not np.isfinite(np.load(folder / _LNPROB)[:, :steps]).any():
            raise InputError(
                f"ESPEI found no parameters that give the data any probability, so the files in "
                f"{folder} mean nothing. Check the priors, and that the datasets fit the phases."
            )
        warn_if_unsettled(folder / _TRACE, chains, steps // 2, names)
        kept = chains[:, steps // 2 :]
        table[["median", "low", "high"]] = np.percentile(kept, [50, 2.5, 97.5], axis=(0, 1)).T
        table["r_hat"] = scale_reduction(kept)
    table.to_csv(folder / _PARAMETERS)
    return Fit(folder, folder / _FITTED, folder / _TRACE if mcmc else None, table)


def _uses(text: str, name: str) -> str:
    """The first term that a symbol is in, such as "T*VV0001 in L(FCC_A1,CU,V:VA;0)"."""
    for label, value in re.findall(r"^(?:PARAMETER|FUNCTION) (\S+) \S+ (.*)", text, re.MULTILINE):
        for term in re.split(r"(?<![(E*])[-+]|[; ]", value):
            if name in re.findall(r"\w+", term):
                return label if term == name else f"{term} in {label}"
    return ""
