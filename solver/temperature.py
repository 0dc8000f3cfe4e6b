"""The prescribed temperature, T = T₀(t) + G·r.

r is a place in the frame that stays at rest: a cell's centre, plus the way that a moving window has
gone. Without a gradient every temperature here is one number, which the tables read most quickly.
"""

from functools import cached_property
from typing import Any

import numpy as np

from pfpipe.precompute.table.protocol import Temperature
from pfpipe.solver.arrays import Floats, Ints
from pfpipe.solver.errors import SetupError
from pfpipe.solver.parallel.communicator import Ranks
from pfpipe.solver.parallel.decomposition import Block
from pfpipe.solver.problem import Problem


def temperature_at(problem: Problem, time: float) -> float:
    """T₀: the temperature at the origin, and everywhere if there is no gradient, K."""
    if isinstance(problem.temperature, tuple):
        return float(np.interp(time, *np.transpose(problem.temperature)))
    return float(problem.temperature)


def central_temperature(problem: Problem, time: float = 0.0) -> float:
    """That in the middle of the domain, where it lies at the start, K."""
    if not problem.has_gradient:
        return temperature_at(problem, time)
    middle = problem.domain.origin + np.divide(problem.domain.size, 2)
    return temperature_at(problem, time) + float(middle @ problem.temperature_gradient)


def gradient_span(problem: Problem) -> Floats:
    """The least and the most that the gradient adds anywhere in the domain at the start, K."""
    if not problem.has_gradient:
        return np.zeros(2)
    domain = problem.domain
    corners = np.array([domain.origin, domain.origin + domain.size])
    return np.sort(corners * problem.temperature_gradient, axis=0).sum(1)


def headroom(problem: Problem) -> float:
    """How much warmer a window may become in one move, K."""
    if (window := problem.window) is None or not problem.has_gradient:
        return 0.0
    ahead = (1 - window.front_at) * problem.domain.size[window.axis]
    return ahead * problem.temperature_gradient[window.axis]


def temperature_range(problem: Problem) -> Floats:
    """The least and the most that the tables must hold, K.

    A window that follows a front stays about as warm as it starts, however far the origin cools.
    """
    scheduled = np.atleast_2d(problem.temperature)[:, -1]
    if problem.moves_up_gradient:
        scheduled = scheduled[:1]
    return np.array([scheduled.min(), scheduled.max() + headroom(problem)]) + gradient_span(problem)


def check_gradient(problem: Problem) -> None:
    """Refuse a gradient of temperature that the domain cannot have."""
    domain, gradient, key = problem.domain, problem.temperature_gradient, "temperature_gradient"
    if not problem.has_gradient:
        return
    if domain.is_round:
        raise SetupError(
            f"system.{key}: it would break the symmetry of a {domain.shape}. Use a box or a mesh."
        )
    if len(gradient) != domain.dimension:
        raise SetupError(
            f"system.{key}: give one value for each of the domain's {domain.dimension} axes, with "
            "0 for those along which the temperature stays the same."
        )
    for axis in (axis for axis in domain.periodic if gradient[axis]):
        raise SetupError(
            f"system.{key}: the temperature would jump where the periodic {'xyz'[axis]} axis "
            "wraps. Set that value to 0, or take the axis out of domain.periodic."
        )


class TemperatureField:
    """Over a part's cells, in a window that has gone `offset` cells along each axis.

    Each method takes T₀.
    """

    def __init__(self, problem: Problem, part: Block, offset: Ints | None = None) -> None:
        self._problem, self._part, self.varies = problem, part, problem.has_gradient
        #: where the window's origin lies, m
        self.corner = np.zeros(problem.domain.dimension)
        if offset is not None and offset.any():
            self.corner = offset[: len(self.corner)] * np.array(problem.domain.spacing)

    def in_cells(self, kelvin: float, cells: Any = slice(None)) -> Temperature:
        """In some cells, or in all."""
        return kelvin + self._added[cells] if self.varies else kelvin

    def at(self, kelvin: float, positions: Floats) -> Temperature:
        """At places (places, dimension) in the window."""
        return kelvin + self._adds(positions) if self.varies else kelvin

    def central(self, kelvin: float) -> float:
        """In the middle of the window. It sets the scale RT."""
        return float(self.span(kelvin).mean()) if self.varies else kelvin

    def span(self, kelvin: float) -> Floats:
        """The least and the most in the window, on any rank."""
        moved = self.corner @ self._problem.temperature_gradient if self.varies else 0.0
        return np.asarray(kelvin + moved + gradient_span(self._problem))

    def mean(self, kelvin: float, cells: np.ndarray, ranks: Ranks) -> float:
        """Over some cells on all `ranks`; the central one if there are none."""
        if not self.varies:
            return kelvin
        own = self._added[cells[self._part.owned[cells]]]
        total, count = ranks.sum(np.array([own.sum(), len(own)]))
        return kelvin + round(float(total / count), 6) if count else self.central(kelvin)

    @cached_property
    def _added(self) -> Floats:
        return self._adds(self._part.points())

    def _adds(self, positions: Floats) -> Floats:
        # No matrix product, whose rounding would depend on a cell's place in the list.
        return np.asarray(((positions + self.corner) * self._problem.temperature_gradient).sum(1))
