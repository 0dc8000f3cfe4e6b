"""Drawing sets of parameters from an ESPEI trace."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pfpipe.tdb.bundled import file_sha256
from pfpipe.tdb.errors import DatabaseError
from pfpipe.tdb.notes import listing
from pfpipe.tdb.source import Source
from pfpipe.tdb.writing import FITTED_NAME

logger = logging.getLogger(__name__)

DEFAULT_SAMPLES = 50
_LARGEST_R_HAT = 1.2  # the usual bound on the Gelman-Rubin ratio
_FUNCTION = re.compile(r"^FUNCTION (\S+) \S+ (.*?);.*$", re.MULTILINE)


@dataclass(frozen=True)
class Samples:
    """Draws from a trace: `values[sample, parameter]`, with the parameters' `names`.

    `attributes` say how they were drawn: the trace's name and SHA-256, the burn-in and the seed.
    """

    names: tuple[str, ...]
    values: NDArray[np.float64]
    burn_in: int
    attributes: Mapping[str, str | int]

    def as_mapping(self) -> dict[str, NDArray[np.float64]]:
        """Each parameter's values over the samples."""
        return dict(zip(self.names, self.values.T, strict=True))


def read_trace(
    path: str | Path,
    source: Source,
    samples: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
    *,
    symbols: Sequence[str] | None = None,
) -> Samples:
    """Draw samples (50 by default) from ESPEI's trace.npy, without replacement.

    The first `burn_in` steps of each chain (half by default) are left out. The columns are the
    database's VV0000, VV0001, ... in ESPEI's order; give `symbols` if the fit named its own.
    """
    path = Path(path).expanduser()
    chains = load_chains(path)
    names = column_names(source, symbols)
    title = " + ".join(file.name for file in source.files)
    if chains.shape[2] != len(names):
        raise DatabaseError(
            f"The trace {path} has {chains.shape[2]} parameters, but {title} has {len(names)} to "
            f"fit ({listing(names, 6) or 'functions named like VV0000'}). Give the database that "
            "the trace was made with."
        )
    steps = chains.shape[1]
    burn_in = steps // 2 if burn_in is None else burn_in
    if not 0 <= burn_in < steps:
        raise DatabaseError(
            f"A burn-in of {burn_in} does not fit {path}, which has {steps} steps. "
            f"Choose from 0 to {steps - 1}."
        )
    pool = chains[:, burn_in:].reshape(-1, len(names))
    samples = min(DEFAULT_SAMPLES, len(pool)) if samples is None else samples
    if not 0 < samples <= len(pool) or seed < 0:
        raise DatabaseError(
            f"Cannot draw {samples} samples with seed {seed}: {path} has {len(pool)} after a "
            f"burn-in of {burn_in} steps. Ask for 1 to {len(pool)}, with a seed of 0 or more."
        )
    _warn_of_mismatch(path, chains, names, source)
    warn_if_unsettled(path, chains, burn_in, names)
    # The start of one permutation, so that asking for more samples keeps the earlier ones.
    values = pool[np.random.default_rng(seed).permutation(len(pool))[:samples]]
    logger.info(
        "Drew %d samples from %s, leaving out a burn-in of %d of its %d steps.",
        *(samples, path.name, burn_in, steps),
    )
    attributes: dict[str, str | int] = {
        "trace": path.name,
        "trace_sha256": file_sha256(path),
        "burn_in": burn_in,
        "seed": seed,
    }
    return Samples(names, values, burn_in, attributes)


def with_parameters(text: str, values: Mapping[str, float]) -> str:
    """A Source's text with some functions set to numbers: the database of one sample."""
    if unknown := values.keys() - dict(_FUNCTION.findall(text)).keys():
        raise DatabaseError(f"The database has no function {listing(sorted(unknown))}.")

    def respell(match: re.Match[str]) -> str:
        name = match[1]
        return (
            f"FUNCTION {name} 0.01 {float(values[name])!r}; ,, N !" if name in values else match[0]
        )

    return _FUNCTION.sub(respell, text)


def load_chains(path: Path) -> NDArray[np.float64]:
    """The steps that were really taken, as [chain, step, parameter]."""
    try:
        # Mapped, so that a header which promises more than the file holds allocates nothing.
        trace = np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise DatabaseError(f"Cannot read the trace {path}: {error.strerror}.") from None
    except Exception:  # NumPy's header parser raises errors of many kinds
        raise DatabaseError(
            f"{path} is cut short or is not a NumPy array of numbers. Give ESPEI's trace.npy."
        ) from None
    if trace.ndim != 3 or trace.dtype.kind not in "fiu" or not trace.size:
        raise DatabaseError(
            f"{path} holds {trace.dtype} of shape {trace.shape}, but a trace has the shape "
            "(chains, steps, parameters). Give ESPEI's trace.npy, not its lnprob.npy."
        )
    # ESPEI makes room for every step in advance. An interrupted fit leaves the rest as zeros.
    taken = np.flatnonzero(trace.any(axis=(0, 2)))
    chains = np.array(trace[:, : taken[-1] + 1 if taken.size else 0], dtype=float)
    if not chains.size or not np.isfinite(chains).all():
        raise DatabaseError(f"{path} has no steps, or some that are not finite. Run the fit again.")
    return chains


def scale_reduction(chains: NDArray[np.float64]) -> NDArray[np.float64]:
    """Gelman and Rubin's ratio for each parameter, on half chains. It tends to 1 as they mix."""
    length = chains.shape[1] // 2
    if length < 2:
        return np.full(chains.shape[2], np.inf)
    halves = np.concatenate([chains[:, :length], chains[:, -length:]])
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    ratio = np.divide(between, within, out=np.full_like(within, np.inf), where=within > 0)
    return np.sqrt((length - 1) / length + ratio)


def warn_if_unsettled(
    path: Path, chains: NDArray[np.float64], burn_in: int, names: Sequence[str]
) -> None:
    """Warn of the parameters on which the chains disagree after the burn-in."""
    ratios = zip(names, scale_reduction(chains[:, burn_in:]), strict=True)
    if unsettled := [f"{name} has {ratio:.2f}" for name, ratio in ratios if ratio > _LARGEST_R_HAT]:
        logger.warning(
            "The chains of %s have not settled after a burn-in of %d of %d steps (R-hat should be "
            "near 1; %s), so their spread is not yet the uncertainty. Run the fit for longer.",
            *(path.name, burn_in, chains.shape[1], listing(unsettled, 6)),
        )


def column_names(source: Source, symbols: Sequence[str] | None = None) -> tuple[str, ...]:
    """The functions that a trace's columns stand for."""
    functions = dict(_FUNCTION.findall(source.text))
    # ESPEI sorts the names as text, also those that a user lists: VV10 comes before VV2.
    if symbols is None:
        return tuple(sorted(filter(FITTED_NAME.fullmatch, functions)))
    names = tuple(sorted(name.strip().upper() for name in symbols))
    if unknown := [name for name in names if name not in functions]:
        raise DatabaseError(f"The database uses no function {listing(unknown)}. Check the symbols.")
    return names


def constant_value(source: Source, name: str) -> float:
    """The number that a function is; NaN if it is more than a number."""
    try:
        return float(dict(_FUNCTION.findall(source.text))[name])
    except ValueError:
        return np.nan


def _warn_of_mismatch(
    path: Path, chains: NDArray[np.float64], names: Sequence[str], source: Source
) -> None:
    """The database that a fit starts from, and the one that it ends with, lie on its trace."""
    mismatches = []
    for name, column in zip(names, np.moveaxis(chains, 2, 0), strict=True):
        value = constant_value(source, name)
        reach = 2 * np.ptp(column) + 0.5 * abs(value)
        if value < column.min() - reach or value > column.max() + reach:
            mismatches.append(f"{name} is {value:.5g} there and about {np.median(column):.5g} here")
    if mismatches:
        logger.warning(
            "The trace %s may belong to another database: %s.", path.name, listing(mismatches, 3)
        )
