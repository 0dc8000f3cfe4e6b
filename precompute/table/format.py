"""The table dataset: its variables, status flags and version."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table.labelled import Labelled

if TYPE_CHECKING:
    import xarray as xr

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

FORMAT_VERSION = 1
SCATTERED_VERSION = 2  # of a table of scattered states, which a reader of grids must refuse
UNFINISHED = ".unfinished"  # the folder that a table holds until its last block is written
FRAME = (
    "Per mole of atoms, interstitials included; mu_K is the chemical potential of K minus that "
    "of the dependent component; fluxes are in the volume-fixed frame, in which interstitials "
    "take no volume; the interdiffusivity is onsager times the inverse of susceptibility."
)


class Status(IntEnum):
    """What a node holds. Only CONVERGED is a minimum of the database's model on the branch."""

    CONVERGED = 0
    EXTENDED_PAST_BRANCH_END = 1
    EXTENDED_ACROSS_A_JUMP = 2
    DISORDERED = 3
    NOT_CONVERGED = 4


@dataclass(frozen=True)
class Variable:
    """A variable on the grid, with the dimensions that follow the grid's."""

    dimensions: tuple[str, ...]
    units: str
    long_name: str
    dtype: str = "<f8"

    def attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {"units": self.units, "long_name": self.long_name}
        if self is VARIABLES["status"]:
            attributes["flag_values"] = [flag.value for flag in Status]
            attributes["flag_meanings"] = " ".join(flag.name.lower() for flag in Status)
        return attributes


VARIABLES = {
    "grand_potential": Variable((), "J/mol", "grand potential per mole of atoms"),
    "mole_fraction": Variable(("component",), "1", "mole fraction"),
    "susceptibility": Variable(("row", "column"), "mol/J", "susceptibility"),
    "onsager": Variable(("row", "column"), "mol m^2/(J s)", "Onsager matrix"),
    "status": Variable((), "1", "what the node holds", "|i1"),
    "site_fraction": Variable(("site",), "1", "site fraction"),
    "tracer_diffusivity": Variable(("component",), "m^2/s", "tracer diffusivity"),
    "degree_of_order": Variable((), "1", "largest difference between ordering sublattices"),
}
REQUIRED = tuple(VARIABLES)[:5]  # in every table, and all that interpolation reads


def axis_names(components: Sequence[str]) -> list[str]:
    """The dimension of each independent component's diffusion potential."""
    return [f"mu_{name}" for name in components[:-1]]


def grid_points(axes: Sequence[Array]) -> Array:
    """The nodes (N, m) of the grid with these axes, the last axis fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def skeleton(
    components: Sequence[str],
    phases: Sequence[str],
    temperatures: ArrayLike,
    axes: Sequence[ArrayLike],
) -> xr.Dataset:
    """The coordinates and attributes that every table has; with no `axes`, but for the grid."""
    import xarray as xr

    def coordinate(name: str, values: Any, long_name: str, units: str = "1") -> xr.Variable:
        return xr.Variable(name, np.atleast_1d(values), {"units": units, "long_name": long_name})

    *independent, dependent = components
    coordinates = [
        coordinate("phase", list(phases), "phase, and after # its branch"),
        coordinate("temperature", np.asarray(temperatures, float), "temperature", "K"),
        coordinate("component", list(components), "component, the dependent one last"),
        coordinate("row", independent, "independent component"),
        coordinate("column", independent, "independent component"),
    ]
    for name, element, axis in zip(axis_names(components), independent, axes, strict=bool(axes)):
        long_name = f"diffusion potential of {element} against {dependent}"
        coordinates.append(coordinate(name, np.asarray(axis, float), long_name, "J/mol"))
    return xr.Dataset(
        coords={variable.dims[0]: variable for variable in coordinates},
        attrs={"format_version": FORMAT_VERSION, "dependent_component": dependent, "frame": FRAME},
    )


def make_dataset(
    components: Sequence[str],
    phases: Sequence[str],
    temperatures: ArrayLike,
    axes: Sequence[ArrayLike],
    **values: ArrayLike | None,
) -> xr.Dataset:
    """A table from arrays of one's own, each broadcast to (phase, temperature, *axes, ...).

    `grand_potential`, `mole_fraction` and `susceptibility` are needed; `onsager` is NaN and
    `status` is 0 when left out.
    """
    dataset = skeleton(components, phases, temperatures, axes)
    grid = ("phase", "temperature", *axis_names(components))
    given = {name: value for name, value in values.items() if value is not None}
    for name, value in {"onsager": np.nan, "status": 0, **given}.items():
        if name not in REQUIRED:
            raise TableError(f"Unknown variable {name!r}: give {', '.join(REQUIRED)}.")
        variable = VARIABLES[name]
        dimensions = grid + variable.dimensions
        shape = [dataset.sizes[dimension] for dimension in dimensions]
        data = np.broadcast_to(np.asarray(value, variable.dtype), shape).copy()
        dataset[name] = dimensions, data, variable.attributes()
    check_format(dataset)
    return dataset


def check_format(dataset: xr.Dataset | Labelled) -> None:
    """Raise TableError unless this release can read the dataset as a table."""
    version = dataset.attrs.get("format_version")
    newest = SCATTERED_VERSION if is_scattered(dataset) else FORMAT_VERSION
    if isinstance(version, int | np.integer) and version > newest:
        raise TableError(
            f"The table has format version {version}, and this pfpipe reads up to "
            f"{newest}. Upgrade pfpipe, or tabulate again."
        )
    missing = [name for name in REQUIRED if name not in dataset]
    if missing or version is None:
        raise TableError(
            f"This is not a pfpipe table: it has no {', '.join(missing) or 'format_version'}. "
            "Make one with `pfpipe tabulate`."
        )


def is_scattered(dataset: xr.Dataset | Labelled) -> bool:
    """Whether a table holds states along one dimension, and not on a grid."""
    return "state" in dataset.sizes


def check_one_sample(dataset: xr.Dataset | Labelled) -> None:
    """Raise TableError if the table is an ensemble."""
    if "sample" in dataset.sizes:
        raise TableError(
            f"The table holds {dataset.sizes['sample']} samples of its database. Choose one "
            "with open_tables(path, sample=i), or run them all with `pfpipe sweep`."
        )


def labels(dataset: xr.Dataset | Labelled, dimension: str) -> tuple[str, ...]:
    """The names along a dimension."""
    return tuple(str(name) for name in np.atleast_1d(dataset[dimension].values))


def phase_index(names: Sequence[str], phase: str) -> int:
    """Where a phase stands among a table's, whatever its case; `X#1` is `X`."""
    wanted = unnumbered(phase.strip().upper())
    for index, name in enumerate(names):
        if name.upper() == wanted:
            return index
    raise TableError(
        f"The table has no phase {phase}: it has {', '.join(names)}. Tabulate again with it."
    )


def numbered(branch: str) -> str:
    """A branch's name with its number, which tells the first from its phase as a whole."""
    return branch if "#" in branch else f"{branch}#1"


def unnumbered(branch: str) -> str:
    """A branch's name in a table, where the first has no number."""
    return branch.removesuffix("#1")


def database_phase(branch: str) -> str:
    """The phase of which this is a branch: FCC_A1 for FCC_A1#2."""
    return branch.partition("#")[0]


def composition_text(names: Iterable[str], values: Iterable[float], digits: str = ".6g") -> str:
    """As in `AL = 0.1, CR = 0.2`, for as many as have both a name and a value."""
    return ", ".join(f"{name} = {x:{digits}}" for name, x in zip(names, values, strict=False))


def cannot_have(phase: str, components: Sequence[str], x: Array, temperature: float) -> str:
    """How a message begins that refuses a phase's composition."""
    fractions = composition_text(components[:-1], x)
    return f"{phase} cannot have the mole fractions {fractions} at {temperature:g} K"


def complete_composition(
    given: Mapping[str, float] | ArrayLike, components: Sequence[str]
) -> Array:
    """All n mole fractions from all but one: by name, or in order without the dependent one."""
    if not isinstance(given, Mapping):
        values = np.atleast_1d(np.asarray(given, float))
        if values.ndim != 1 or len(components) - len(values) not in (0, 1):
            raise TableError(f"Give the mole fractions of {', '.join(components[:-1])}.")
        given = dict(zip(components, values.tolist(), strict=False))
    named = {name.strip().upper(): float(value) for name, value in given.items()}
    shown = composition_text(named, named.values())
    if not named.keys() <= set(components) or len(named) < len(components) - 1:
        raise TableError(
            f"The composition ({shown}) must give the mole fractions of "
            f"{', '.join(components[:-1])}."
        )
    x = np.array([named.get(name, 1 - sum(named.values())) for name in components])
    if not (x.min() > -1e-12 and abs(x.sum() - 1) < 1e-6):
        raise TableError(
            f"The mole fractions ({shown}) must lie from 0 to 1 and add up to at most 1."
        )
    return np.maximum(x, 0.0)
