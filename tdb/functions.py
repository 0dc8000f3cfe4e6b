"""Following the functions that a value calls: undefined, circular and runaway ones."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pfpipe.tdb.constants import CALPHAD_R, STANDARD_PRESSURE
from pfpipe.tdb.notes import listing
from pfpipe.tdb.syntax import limits
from pfpipe.tdb.syntax.expressions import parse_expression
from pfpipe.tdb.syntax.ranges import Ranges
from pfpipe.tdb.syntax.records import Function, Parameter
from pfpipe.tdb.syntax.statements import Place

# Files use these without defining them.
_BUILT_IN = {
    name: Function(name, Ranges((0.01, math.inf), (parse_expression(text),)), Place("built in", 0))
    for name, text in (("RTLNP", "R*T*LN(1E-5*P)"), ("ZERO", "0"))
}


class _Expansion(NamedTuple):
    """What a value comes to once every function in it is written out."""

    depth: int = 0
    size: int = 0
    fault: str | None = None


class Functions:
    """The functions of a database, each checked once."""

    def __init__(self, defined: Mapping[str, Function]) -> None:
        self.defined = {**_BUILT_IN, **defined}
        for variable in ("T", "P"):
            self.defined.pop(variable, None)
        if _is_gas_constant(self.defined.get("R")):
            del self.defined["R"]
        # pycalphad would take these for Euler's number, the imaginary unit and the gas constant.
        self.renamed = {name: f"{name}__FUNCTION" for name in "EIR" if name in self.defined}
        self._expansions = {name: _Expansion() for name in "TPR" if name not in self.defined}
        self._values: dict[tuple[str, float], float] = {}
        self._check_all()

    def fault(self, value: Function | Parameter) -> str | None:
        """Why a function or parameter cannot be used, if it cannot."""
        return self._measure(value).fault

    def used_by(self, values: Iterable[Function | Parameter]) -> list[Function]:
        """Every function that sound values need, by name."""
        used: dict[str, Function] = {}
        waiting = list(values)
        while waiting:
            for name in self._calls(waiting.pop()).difference(used):
                used[name] = self.defined[name]
                waiting.append(used[name])
        return [used[name] for name in sorted(used)]

    def evaluate(self, ranges: Ranges, temperature: float) -> float:
        """A sound value at one atmosphere; NaN where it has none."""
        variables = {"T": temperature, "P": STANDARD_PRESSURE, "R": CALPHAD_R}

        def value_of(name: str) -> float:
            if name not in self.defined:
                return variables[name]
            if (name, temperature) not in self._values:
                inner = self.defined[name].ranges
                assert inner is not None
                self._values[name, temperature] = self.evaluate(inner, temperature)
            return self._values[name, temperature]

        try:
            return ranges.at(temperature).evaluate(value_of)
        except (ArithmeticError, ValueError):
            return math.nan

    def _calls(self, value: Function | Parameter) -> set[str]:
        names = value.ranges.names() if value.ranges else ()
        return {name for name in names if name in self.defined}

    def _check_all(self) -> None:
        """Measure each function after those that it calls. What is left over is circular."""
        waiting = {name: self._calls(function) for name, function in self.defined.items()}
        callers = defaultdict(list)
        for name, calls in waiting.items():
            for call in calls:
                callers[call].append(name)
        ready = [name for name, calls in waiting.items() if not calls]
        while ready:
            name = ready.pop()
            self._expansions[name] = self._measure(self.defined[name])
            for caller in callers[name]:
                waiting[caller].discard(name)
                if not waiting[caller]:
                    ready.append(caller)
        for name in self.defined:
            path: dict[str, None] = {}
            while name not in self._expansions and name not in path:
                path[name] = None
                name = min(waiting[name])
            if name not in self._expansions:
                circle = listing([*list(path)[list(path).index(name) :], name], 8, " -> ")
                fault = f"{self.defined[name].place}: the function {name} is circular ({circle})"
                self._expansions[name] = _Expansion(fault=fault)
            self._expansions.update(dict.fromkeys(path, self._expansions[name]))

    def _measure(self, value: Function | Parameter) -> _Expansion:
        if value.ranges is None:
            return _Expansion(fault=value.fault)
        depth, size = 0, sum(len(expression.tokens) for expression in value.ranges.expressions)
        for name in value.ranges.names():
            expansion = self._expansions.get(name)
            if expansion is None:
                place = Place(value.place.file, value.place.line + value.ranges.lines_before(name))
                return _Expansion(fault=f"{place}: the function {name[:40]} is undefined")
            if expansion.fault:
                return expansion
            depth, size = max(depth, expansion.depth), size + expansion.size
        if depth > limits.FUNCTION_DEPTH:
            cause = f"functions call each other deeper than the limit of {limits.FUNCTION_DEPTH}"
        elif size > limits.EXPANDED_TOKENS:
            cause = f"its functions expand past the limit of {limits.EXPANDED_TOKENS} terms"
        else:
            return _Expansion(depth + 1, size)
        return _Expansion(fault=f"{value.place}: {cause}")


def _is_gas_constant(function: Function | None) -> bool:
    return (
        function is not None
        and function.ranges is not None
        and all(
            math.isclose(expression.evaluate(lambda name: math.nan), CALPHAD_R, rel_tol=1e-4)
            for expression in function.ranges.expressions
        )
    )
