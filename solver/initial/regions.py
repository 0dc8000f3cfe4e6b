"""The shapes that a starting structure is painted with. Lengths are in m."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from pfpipe.solver.arrays import Floats, Ints


@dataclass(frozen=True)
class Layer:
    """Between two positions along an axis of a box, or along r in a round domain."""

    start: float
    stop: float
    axis: int = 0


@dataclass(frozen=True)
class Ball:
    """A sphere, or a disc in two dimensions."""

    centre: tuple[float, ...]
    radius: float


@dataclass(frozen=True)
class Box:
    """Between two opposite corners."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]


@dataclass(frozen=True)
class Particles:
    """Balls that do not touch, placed at random until they fill `fraction` of the domain.

    `radius` is their mean, and `spread` their standard deviation over that mean. `gap` is the
    least distance between two; without one it is an interface width.
    """

    radius: float
    fraction: float
    spread: float = 0.0
    distribution: Literal["lognormal", "normal", "uniform"] = "lognormal"
    seed: int = 0
    gap: float | None = None


@dataclass(frozen=True)
class Voronoi:
    """Grains around random points, filling the domain."""

    grains: int
    seed: int = 0


@dataclass(frozen=True)
class Group:
    """The cells of an unstructured mesh that bear a name."""

    name: str


@dataclass(frozen=True, eq=False)
class Pixels:
    """`labels` from 0 up, over x, y and perhaps z. Those with the same labels are equal."""

    labels: Ints

    @cached_property
    def digest(self) -> str:
        """Of the shape and the labels."""
        content = self.labels.astype("<i4", copy=False).tobytes()
        return hashlib.sha256(str(self.labels.shape).encode() + content).hexdigest()

    @cached_property
    def count(self) -> int:
        """The number of labels."""
        return int(self.labels.max()) + 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pixels) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


@dataclass(frozen=True, eq=False)
class Image:
    """The `painted` labels of an image that spans the box round the domain. Each is a grain.

    `rotations` (labels, 3, 3) hold unless the coat has a rotation of its own.
    """

    pixels: Pixels
    painted: tuple[int, ...]
    rotations: Floats | None = None
    seed: int = 0

    @property
    def fills(self) -> bool:
        """Whether it hides all that lies beneath."""
        return len(self.painted) == self.pixels.count


Region = Layer | Ball | Box | Particles | Voronoi | Group | Image
