"""A value in temperature ranges: `low expression; high Y expression; high N reference`."""

import bisect
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from pfpipe.tdb.syntax import limits
from pfpipe.tdb.syntax.expressions import NUMBER, Expression, parse_expression, to_float
from pfpipe.tdb.syntax.statements import Fault, Statement, excerpt

# In a field that holds one number, 8.89059+01 can only be an exponent without its letter.
_LETTERLESS = r"[0-9]?\.[0-9]++[-+][0-9]{2}(?![^\s,YN])"
_FIELD = re.compile(rf"[-+]?(?:({_LETTERLESS})|{NUMBER})")
_LOWER = re.compile(rf"\s*+(?:(,[\s,]*+)|({_LETTERLESS}|{NUMBER})(?=[-+\s,(])[\s,]*+|)")
_UPPER = re.compile(rf"[\s,]*+({_LETTERLESS}|{NUMBER})?[\s,]*+(Y(?![A-Z_])|N(?![A-Z_])|)")
# Where the last limit is left to its default, a reference such as 05ABC or ",, 91" may follow.
_NO_UPPER = re.compile(
    r"(?:[\s,]*+(?=[0-9]++(?![YN](?![A-Z_])|[ED][-+]?[0-9])[A-Z_])"
    r"|\s*+,\s*+,[\s,]*+(?=[0-9]++(?![.,\s]*+[YN](?![A-Z_])|\.[0-9])))()()(?=[^;]*+$)"
)
_SIGNED_LIMIT = re.compile(rf"\+{NUMBER}\s")
_FURTHER_RANGE = re.compile(rf";[\s,]*+(?:{NUMBER})?[\s,]*+[YN]\b")
_REPEATED_END = re.compile(rf"\s*+;\s*+{NUMBER}\s*+N\b")  # "; 6000 N ; 6000 N"
_ARITHMETIC = re.compile(r"\s*+[-+(]|[^*]*+\*")


@dataclass(frozen=True, slots=True)
class Ranges:
    """Expressions, and the temperatures that bound them (one more than expressions)."""

    bounds: tuple[float, ...]
    expressions: tuple[Expression, ...]
    command: str = field(default="", compare=False)  # the text that they were read from

    def lines_before(self, name: str) -> int:
        """How many lines into the command a name is last used."""
        uses = [word.start() for word in re.finditer(r"\w+", self.command) if word[0] == name]
        return self.command.count("\n", 0, max(uses, default=0))

    def names(self) -> Iterator[str]:
        """Every use of a name."""
        for expression in self.expressions:
            yield from expression.names

    def at(self, temperature: float) -> Expression:
        """The expression that holds at a temperature. The outer ranges are extrapolated."""
        return self.expressions[bisect.bisect_right(self.bounds[1:-1], temperature)]

    def spell(self, renamed: Mapping[str, str], form: str = "{}") -> str:
        """The text that pycalphad is given, with each expression set into `form`."""
        pieces = (
            f"{form.format(expression.spell(renamed))}; {',,' if math.isinf(high) else high}"
            for expression, high in zip(self.expressions, self.bounds[1:], strict=True)
        )
        return f"{self.bounds[0]} {' Y '.join(pieces)} N"


def number_field(word: str) -> float:
    """The finite number that a whole field holds, or ValueError."""
    match = _FIELD.fullmatch(word)
    value = to_float(f"{word[:-3]}E{word[-3:]}" if match[1] else word) if match else math.nan
    if not math.isfinite(value):
        raise ValueError(word)
    return value


def parse_ranges(statement: Statement, start: int) -> Ranges:
    """The ranges from `start` to the end of a command."""
    text = statement.text
    lower = _LOWER.match(text, start)
    assert lower is not None  # the pattern can be empty
    position = lower.end()
    if not (lower[1] or lower[2]) and _SIGNED_LIMIT.match(text, position):
        raise Fault("the lower temperature limit is missing or has a sign; write 298.15", position)
    bounds = [_limit(lower[2], start) if lower[2] else 0.01]
    expressions = []
    while True:
        end = text.find(";", position)
        if end < 0:
            raise Fault('the expression does not end with "; 6000 N" or the like', position)
        length = len(text[position:end].rstrip(", \n"))
        expressions.append(parse_expression(text, position, position + length))
        upper = _NO_UPPER.match(text, end + 1) or _UPPER.match(text, end + 1)
        assert upper is not None
        bounds.append(_limit(upper[1], end) if upper[1] else math.inf)
        position = upper.end()
        is_last = upper[2] == "N" or (not upper[2] and text.find(";", position) < 0)
        if bounds[-1] <= bounds[-2] or (math.isinf(bounds[-1]) and not is_last):
            raise Fault("the temperature limits are missing or do not rise", end)
        if is_last:
            break
        if len(expressions) == limits.RANGES:
            raise Fault(f"more temperature ranges than the limit of {limits.RANGES}", end)
    if repeated := _REPEATED_END.match(text, position):
        position = repeated.end()
    if _FURTHER_RANGE.search(text, position) or (
        not upper[2] and _ARITHMETIC.match(text, position)
    ):
        raise Fault(
            f"{excerpt(text[position:])} follows the last temperature range; "
            'a "Y" or a "!" is missing',
            position,
        )
    if not statement.closed and not upper[2]:
        raise Fault('the last temperature range has no "N"', position)
    return Ranges(tuple(bounds), tuple(expressions), text)


def _limit(word: str, offset: int) -> float:
    try:
        return number_field(word)
    except ValueError:
        raise Fault(f"{excerpt(word)} is not a temperature", offset) from None
