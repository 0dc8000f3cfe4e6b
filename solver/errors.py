"""What this package raises."""

from collections.abc import Sequence


class SetupError(ValueError):
    """A problem cannot be solved as posed. The message names the case key and the way out."""


class ConvergenceError(RuntimeError):
    """A run cannot go on. The message says when and where; the last accepted state is intact."""


class Unbalanced(ConvergenceError):
    """A step left a cell with a composition that its phases cannot have."""


class OutOfRange(ConvergenceError):
    """A step was not kept, as it needs tables that cover `bounds`: (low, high) J/mol by axis.

    Or else it needs them to cover the least and the most of `temperatures`, K.
    """

    bounds: Sequence[Sequence[float]] = ()
    temperatures: Sequence[float] = ()


class CompositionOutOfRange(SetupError):
    """The tables do not hold `composition`, which the other coats leave to the first."""

    composition: Sequence[float] = ()
