"""Arrays with named dimensions, for the path of a run.

xarray takes longer to import than a small case takes to run. These have the few attributes of its
classes that a run uses, and become the real ones when a caller asks.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import xarray as xr


class Variable:
    """As `xarray.Variable`."""

    def __init__(
        self, dims: str | Sequence[Any], values: ArrayLike, attrs: Mapping[Any, Any] | None = None
    ) -> None:
        self.dims = (dims,) if isinstance(dims, str) else tuple(dims)
        self.values, self.attrs = np.asarray(values), dict(attrs or {})

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.values.shape, strict=True))

    @property
    def size(self) -> int:
        return self.values.size


@dataclass
class Labelled:
    """As `xarray.Dataset`."""

    data_vars: dict[str, Variable]
    coords: dict[str, Variable]
    attrs: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Variable:
        return self.coords[name] if name in self.coords else self.data_vars[name]

    def __contains__(self, name: Hashable) -> bool:
        return name in self.data_vars or name in self.coords

    @property
    def sizes(self) -> dict[str, int]:
        variables = (self.data_vars | self.coords).values()
        return {name: size for own in variables for name, size in own.sizes.items()}

    @property
    def nbytes(self) -> int:
        return sum(own.values.nbytes for own in (self.data_vars | self.coords).values())

    @staticmethod
    def of(dataset: xr.Dataset | Labelled) -> Labelled:
        """A dataset's arrays, which are loaded and not copied."""
        if isinstance(dataset, Labelled):
            return dataset
        fields, labels = (
            {str(name): Variable(own.dims, own.values, own.attrs) for name, own in kind.items()}
            for kind in (dataset.data_vars, dataset.coords)
        )
        return Labelled(fields, labels, dict(dataset.attrs))

    def to_xarray(self) -> xr.Dataset:
        """With the same memory."""
        import xarray as xr

        fields, labels = (
            {name: xr.Variable(own.dims, own.values, own.attrs) for name, own in kind.items()}
            for kind in (self.data_vars, self.coords)
        )
        return xr.Dataset(fields, labels, self.attrs)
