"""A frame that may be off, by a sign that a finer run could confirm or dispel."""

from typing import NamedTuple


class Doubt(NamedTuple):
    """One warning for each `topic` is enough. It is made of the other three parts.

    `fear` is what the `sign` may mean. A frame that is only `mistimed` is right for a time nearby.
    A `faint` doubt is worth no warning until it is confirmed.
    """

    topic: str
    sign: str
    fear: str
    cure: str
    mistimed: bool = False
    faint: bool = False

    def __str__(self) -> str:
        return f"{self.sign}, so {self.fear}. {self.cure}"
