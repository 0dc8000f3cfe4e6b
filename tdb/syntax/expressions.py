"""The arithmetic of a TDB file: checked, respelled and evaluated, and never run as Python.

sum     = product (("+" | "-") product)*
product = signed (("*" | "/") signed)*
signed  = ("+" | "-")* atom ["**" signed]
atom    = number | name | ["LN" | "LOG" | "EXP"] "(" sum ")"
"""

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pfpipe.tdb.syntax import limits
from pfpipe.tdb.syntax.statements import Fault, excerpt

NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[ED][-+]?[0-9]++)?+"
_TOKEN = re.compile(rf"({NUMBER})|([A-Z_][A-Z0-9_]*+)#?|(\*\*|\S)")
# 1.5-03, or Fortran's own layout 2.29603+31: an exponent that lost its letter, or else a sum.
_LETTERLESS = re.compile(r"(?:[0-9]*+\.[0-9]*+[-+]0[0-9]|[0-9]?\.[0-9]{4,}+[-+][0-9]{2})(?![\w.])")
_WHOLE = re.compile(r"[-(]*[0-9]{1,3}\.0\)*")
_BINARY: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
}
_UNARY: dict[str, Callable[[float], float]] = {
    "-()": operator.neg,
    "LN()": math.log,
    "EXP()": math.exp,
}


@dataclass(frozen=True, slots=True)
class Expression:
    """A well-formed expression: its tokens in plain spelling, and the same in postfix order."""

    tokens: tuple[str, ...]
    program: tuple[float | str, ...]
    names: tuple[str, ...]  # once for each use

    def spell(self, renamed: Mapping[str, str]) -> str:
        """The text that pycalphad is given."""
        return "".join(renamed.get(token, token) for token in self.tokens)

    def evaluate(self, value_of: Callable[[str], float]) -> float:
        """The value; ArithmeticError or ValueError where there is none."""
        stack: list[float] = []
        for step in self.program:
            if isinstance(step, float):
                stack.append(step)
            elif step in _BINARY:
                right = stack.pop()
                stack[-1] = _BINARY[step](stack[-1], right)
            elif step in _UNARY:
                stack[-1] = _UNARY[step](stack[-1])
            else:
                stack.append(value_of(step))
            if math.isinf(stack[-1]):
                raise OverflowError
        return stack[0]


def to_float(number: str) -> float:
    """A number that matches NUMBER."""
    return float(number.replace("D", "E"))


def parse_expression(text: str, start: int = 0, end: int | None = None) -> Expression:
    """The expression in text[start:end], or a Fault at the offending place."""
    expression = _Parser(text, start, len(text) if end is None else end).parse()
    try:
        # NaN passes through every operation, so only the constant parts can fail.
        expression.evaluate(lambda name: math.nan)
    except (ArithmeticError, ValueError):
        raise Fault(
            "the expression has no value: it divides by zero, overflows, or takes the logarithm "
            "or a root of a negative number",
            start,
        ) from None
    return expression


class _Parser:
    # The token in hand is one of these three. The symbol is "" at the end.
    number: str | None
    name: str | None
    symbol: str | None

    def __init__(self, text: str, start: int, end: int) -> None:
        self.text, self.offset = text, start
        self.matches = _TOKEN.finditer(text, start, end)
        self.tokens: list[str] = []
        self.program: list[float | str] = []
        self.names: list[str] = []
        self.count = 0
        self.advance()

    def advance(self) -> None:
        match = next(self.matches, None)
        self.number, self.name, self.symbol = match.groups() if match else (None, None, "")
        if match:
            self.offset = match.start()
        if self.symbol == "^":
            self.symbol = "**"
        self.count += 1
        if self.count > limits.EXPRESSION_TOKENS:
            raise Fault(
                f"the expression is longer than the limit of {limits.EXPRESSION_TOKENS} numbers, "
                "names and signs; split it into functions",
                self.offset,
            )

    def take(self) -> str:
        symbol = self.symbol or ""
        self.tokens.append(symbol)
        self.advance()
        return symbol

    def parse(self) -> Expression:
        self.sum(0)
        if self.symbol != "":
            raise self.unexpected()
        return Expression(tuple(self.tokens), tuple(self.program), tuple(self.names))

    def sum(self, depth: int) -> None:
        self.product(depth)
        while self.symbol in ("+", "-"):
            operation = self.take()
            self.product(depth)
            self.program.append(operation)

    def product(self, depth: int) -> None:
        self.signed(depth)
        while self.symbol in ("*", "/"):
            operation = self.take()
            self.signed(depth)
            self.program.append(operation)

    def signed(self, depth: int) -> None:
        if depth > limits.EXPRESSION_DEPTH:
            raise Fault(
                f"the expression is nested deeper than the limit of {limits.EXPRESSION_DEPTH}",
                self.offset,
            )
        negative = False
        while self.symbol in ("+", "-"):
            negative ^= self.symbol == "-"
            self.advance()
        if negative:
            self.tokens.append("-")
        self.atom(depth)
        if self.symbol == "**":
            self.take()
            self.exponent(depth + 1)
            self.program.append("**")
        if negative:
            self.program.append("-()")

    def exponent(self, depth: int) -> None:
        start = len(self.tokens)
        self.signed(depth)
        # A whole exponent stays whole: symengine makes (-2.0)**2.0 a complex number.
        if _WHOLE.fullmatch("".join(self.tokens[start:])):
            self.tokens[start:] = [token.removesuffix(".0") for token in self.tokens[start:]]

    def atom(self, depth: int) -> None:
        offset = self.offset
        if self.number:
            if doubtful := _LETTERLESS.match(self.text, offset):
                mantissa, exponent = doubtful[0][:-3], doubtful[0][-3:]
                raise Fault(
                    f"{doubtful[0]} could be a sum or an exponent without its letter; write "
                    f"{mantissa}E{exponent} or {mantissa}{float(exponent):+}",
                    offset,
                )
            # As floats, so that a tower of powers cannot become an endless exact integer.
            self.program.append(to_float(self.number))
            self.tokens.append(repr(self.program[-1]).upper())
            self.advance()
        elif self.name:
            name = self.name
            self.advance()
            if name in ("LN", "LOG", "EXP"):
                name = "EXP" if name == "EXP" else "LN"
                self.tokens.append(name)
                self.bracket(depth)
                self.program.append(f"{name}()")
            elif self.symbol == "(":
                raise Fault(
                    f"{name[:30]}(...) is not known; only LN, LOG and EXP take an argument", offset
                )
            else:
                self.tokens.append(name)
                self.program.append(name)
                self.names.append(name)
        else:
            self.bracket(depth)

    def bracket(self, depth: int) -> None:
        opened = self.offset
        if self.symbol != "(":
            raise self.unexpected(after_value=False)
        self.take()
        self.sum(depth + 1)
        if self.symbol == "":
            raise Fault('unbalanced bracket: a "(" is never closed', opened)
        if self.symbol != ")":
            raise self.unexpected()
        self.take()

    def unexpected(self, after_value: bool = True) -> Fault:
        found = excerpt(self.text[self.offset : self.offset + 100], 20)
        if self.symbol == "":
            cause = "the expression is empty or stops in the middle"
        elif self.symbol == ",":
            cause = f"a comma in an expression, at {found}; decimals take a point, as in 1.5"
        elif self.symbol == ")" and after_value:
            cause = 'unbalanced bracket: a ")" was never opened'
        elif after_value and self.symbol in (None, "("):
            cause = f'an operator or a ";" is missing before {found}'
        else:
            cause = f"the expression cannot be read from {found} on"
        return Fault(cause, self.offset)
