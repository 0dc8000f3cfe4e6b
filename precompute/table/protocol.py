"""What the solver asks of thermodynamics, whether it comes from a grid or from the minimiser."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pfpipe.precompute.table.format import Array

Phases = NDArray[np.int32]
Temperature = float | Array
Pair = tuple[int, int]


def of_rows(temperature: Temperature, rows: Any) -> Temperature:
    """The temperatures of some of a list's states. One for all stays one."""
    return temperature[rows] if isinstance(temperature, np.ndarray) else temperature


class Nodes(NamedTuple):
    """States that span a table: μ (N, m), and for each phase Ω (N), X (N, m) and `Status` (N)."""

    mu: Array
    omega: Array
    x: Array
    status: NDArray[np.int8]


class Thermodynamics(Protocol):
    """One concave Ω for each phase, with X = −∂Ω/∂μ and χ = ∂X/∂μ.

    A list of N states is each one's number among the `phases`, μ (N, m) in J/mol, and one
    temperature in K or one for each. Methods may be called from several threads.
    """

    phases: tuple[str, ...]
    components: tuple[str, ...]
    #: where each phase's L comes from, in words
    mobilities: tuple[str, ...]
    #: rising; any between the first and the last will do
    temperatures: Array
    #: (m, 2): the range of μ in which states are the database's
    bounds: Array
    #: the error of χ RT, which limits how little of the last component can be told from none
    difference_error: float

    def evaluate(
        self,
        phase: Phases,
        mu: Array,
        temperature: Temperature,
        out: tuple[Array, Array, Array] | None = None,
    ) -> tuple[Array, Array, Array]:
        """Ω (N) in J/mol, X (N, m) and χ (N, m, m) in mol/J."""

    def onsager(self, phase: Phases, mu: Array, temperature: Temperature) -> Array:
        """L (N, m, m) in mol m²/(J s): positive semi-definite, or NaN without a mobility."""

    def status(self, phase: Phases, mu: Array, temperature: Temperature) -> NDArray[np.int8]:
        """The `Status` (N), or -1 where a grid does not reach."""

    def nodes(self, temperature: float) -> Nodes:
        """From which searches start."""

    def crossings(self, pair: Pair, temperature: float) -> Array:
        """μ (N, m) all over the boundary on which two phases have the same Ω."""

    def branch_ends(self, phase: int, mu: Array, temperature: float) -> Array | None:
        """Where the extension began that holds each of mu (N, m); None if all is extended."""

    def gap(self, pair: Pair, mu: Array, temperature: float) -> tuple[Array, Array]:
        """The first phase's Ω (N) and X (N, m), less the second's."""
        a, b = (self.evaluate(np.full(len(mu), p, np.int32), mu, temperature) for p in pair)
        return a[0] - b[0], a[1] - b[1]
