"""The processes that share a simulation: reductions and broadcasts among them."""

from typing import Any, TypeVar

Value = TypeVar("Value")


class Ranks:
    """One process alone. `petsc.communication.MpiRanks` is several.

    Every rank must make the same calls in the same order, and each gets the same answer. Numbers
    may be scalars or arrays of one shape.
    """

    rank, size = 0, 1

    def sum(self, numbers: Any) -> Any:
        """The sum over the ranks."""
        return numbers

    def max(self, numbers: Any) -> Any:
        """The largest over the ranks. It is not finite if any of them is NaN."""
        return numbers

    def min(self, numbers: Any) -> Any:
        """The least over the ranks."""
        return -self.max(-numbers)

    def any(self, flag: Any) -> bool:
        """Whether it holds on some rank."""
        return bool(self.max(int(bool(flag))))

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value, which may be any small object."""
        return [value]

    def broadcast(self, value: Value) -> Value:
        """The first rank's value."""
        return value


ALONE = Ranks()
