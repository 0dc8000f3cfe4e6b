"""Symbolic functions of site fractions, compiled to machine code."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
import symengine as se
from symengine.lib.symengine_wrapper import Boolean

from pfpipe.precompute.table.format import Array


class CompiledExpressions:
    """Expressions of site fractions and of conditions (T, P and an ensemble's parameters).

    Every part that depends on the conditions alone is taken out as a coefficient, so it costs
    nothing per state and one compilation serves all temperatures and samples. The machine code
    at `address` is void f(double *out, const double *fractions_then_coefficients, void *data).
    With `derivatives`, the one expression is followed by its gradient and the lower triangle of
    its Hessian, row by row.
    """

    def __init__(
        self,
        expressions: Sequence[Any],
        fractions: Sequence[Any],
        conditions: Sequence[Any],
        derivatives: bool = False,
    ) -> None:
        plain = [se.Symbol(f"_y{i}") for i in range(len(fractions))]
        renamed = dict(zip(fractions, plain, strict=True))
        hoister = _Hoister(set(plain))
        outputs = [hoister.rewrite(se.sympify(e).xreplace(renamed)) for e in expressions]
        if derivatives:
            gradient = [outputs[0].diff(y) for y in plain]
            hessian = [g.diff(y) for i, g in enumerate(gradient) for y in plain[: i + 1]]
            outputs += gradient + hessian
        inputs = [*plain, *hoister.coefficients.values()]
        self._function = se.Lambdify(inputs, outputs, backend="llvm", cse=True, opt_level=2)
        function, data = self._function.as_ctypes()
        self.address = int(ctypes.cast(function, ctypes.c_void_p).value or 0)
        self.data = int(data.value or 0)
        self._conditions = list(conditions)
        self._coefficients = list(hoister.coefficients)

    def coefficients(self, conditions: Sequence[float]) -> Array:
        """The coefficients at the conditions' values; NaN where one is not a real number."""
        # Floats, since an integer on a range's limit selects the wrong piece in symengine.
        values = {
            s: se.RealDouble(float(c)) for s, c in zip(self._conditions, conditions, strict=True)
        }
        numbers = [complex(c.subs(values).n()) for c in self._coefficients]
        return np.array([c.real if c.imag == 0 else np.nan for c in numbers])

    def __call__(self, fractions: Array, coefficients: Array) -> Array:
        """The outputs (N, outputs) at fractions (N, sites)."""
        inputs = np.empty((len(fractions), fractions.shape[1] + len(coefficients)))
        inputs[:, : fractions.shape[1]] = fractions
        inputs[:, fractions.shape[1] :] = coefficients
        return np.asarray(self._function(inputs)).reshape(len(fractions), -1)


class _Hoister:
    """Replaces each largest subexpression without site fractions by a new symbol."""

    def __init__(self, fractions: set[Any]) -> None:
        self.fractions = fractions
        self.coefficients: dict[Any, Any] = {}
        self._done: dict[Any, Any] = {}

    def rewrite(self, expression: Any) -> Any:
        if expression not in self._done:
            self._done[expression] = self._rewrite(expression)
        return self._done[expression]

    def _rewrite(self, expression: Any) -> Any:
        symbols = expression.free_symbols
        if not symbols or expression in self.fractions:
            return expression
        if not symbols & self.fractions and not isinstance(expression, Boolean):
            name = f"_c{len(self.coefficients)}"
            return self.coefficients.setdefault(expression, se.Symbol(name))
        arguments = list(expression.args)
        if isinstance(expression, se.Add | se.Mul):
            constant = [a for a in arguments if not a.free_symbols & self.fractions]
            arguments = [a for a in arguments if a.free_symbols & self.fractions]
            arguments.append(expression.func(*constant))
        arguments = [self.rewrite(argument) for argument in arguments]
        if isinstance(expression, se.Piecewise):
            return se.Piecewise(*zip(arguments[::2], arguments[1::2], strict=True))
        return expression.func(*arguments)
