"""Symbolic functions of site fractions, compiled to machine code."""

import ctypes
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import symengine as se
from symengine.lib.symengine_wrapper import Boolean

from pfpipe.precompute.errors import TableError
from pfpipe.precompute.table.format import Array


class MachineCode:
    """`function` of a row of inputs; at `address`, void f(double *out, double *in, void *data)."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any], opt_level: int) -> None:
        if not se.have_llvm:
            raise TableError(
                "This symengine was built without LLVM, so it cannot compile a database's models. "
                "Install one that has it: `pip install --force-reinstall --only-binary :all: "
                f"symengine=={se.__version__}`, or conda-forge's python-symengine. Or make the "
                "tables on another machine, and give them to `pfpipe simulate --tables`."
            )
        self.function = se.Lambdify(inputs, outputs, backend="llvm", cse=True, opt_level=opt_level)
        pointer, data = self.function.as_ctypes()
        self.address = int(ctypes.cast(pointer, ctypes.c_void_p).value or 0)
        self.data = int(data.value or 0)


class CompiledExpressions(MachineCode):
    """Expressions of site fractions and of conditions (T, P and an ensemble's parameters).

    Every part that depends on the conditions alone is taken out as a coefficient, so it costs
    nothing per state and one compilation serves all temperatures and samples. The machine code
    takes the fractions and then the coefficients. With `derivatives`, the one expression is
    followed by its gradient and the lower triangle of its Hessian, row by row.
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
        outputs = [hoister.rewrite(_real(se.sympify(e)).xreplace(renamed)) for e in expressions]
        if derivatives:
            gradient = [outputs[0].diff(y) for y in plain]
            hessian = [g.diff(y) for i, g in enumerate(gradient) for y in plain[: i + 1]]
            outputs += gradient + hessian
        hoister.coefficients.setdefault(se.S.Zero, se.Symbol("_zero"))  # so that there is one
        inputs = [*plain, *hoister.coefficients.values()]
        super().__init__(inputs, outputs, opt_level=2)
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

    @cached_property
    def compiled_coefficients(self) -> MachineCode:
        """The same as machine code, for a temperature that differs from state to state."""
        return MachineCode(self._conditions, self._coefficients, opt_level=0)

    def coefficients_along(self, temperatures: Array, others: Sequence[float]) -> Array:
        """The coefficients (N, coefficients) at temperatures (N), or one row if they are alike."""
        if (temperatures == temperatures[:1]).all():
            temperatures = temperatures[:1]
        conditions = np.empty((len(temperatures), 1 + len(others)))
        conditions[:, 0], conditions[:, 1:] = temperatures, others
        values = np.asarray(self.compiled_coefficients.function(conditions))
        return values.reshape(len(temperatures), -1)

    def __call__(self, fractions: Array, coefficients: Array) -> Array:
        """The outputs (N, outputs) at fractions (N, sites)."""
        inputs = np.empty((len(fractions), fractions.shape[1] + coefficients.shape[-1]))
        inputs[:, : fractions.shape[1]] = fractions
        inputs[:, fractions.shape[1] :] = coefficients
        return np.asarray(self.function(inputs)).reshape(len(fractions), -1)


def _real(expression: Any) -> Any:
    """symengine takes a negative number to a power such as −1.0 through its complex logarithm."""
    numbers = {own: complex(own) for own in expression.atoms(se.ComplexDouble)}
    rounded = {own: z.real for own, z in numbers.items() if abs(z.imag) < 1e-12 * abs(z.real)}
    return expression.xreplace(rounded) if rounded else expression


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
