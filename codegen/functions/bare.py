"""Plain NumPy evaluation of a drift or a noise, with no error control and no overhead."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.numpy import NumPyPrinter

from derive.text.expressions import ExprLike, as_expr, check_names, symbols_by_name

# What SymPy prints as NumPy calls that take arrays.
_PRINTABLE = (
    *(sp.Symbol, sp.Number, sp.NumberSymbol, sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log),
    *(sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan, sp.sinh, sp.cosh, sp.tanh),
    *(sp.asinh, sp.acosh, sp.atanh, sp.Abs, sp.sign, sp.floor, sp.ceiling, sp.Min, sp.Max),
    *(sp.Piecewise, sp.functions.elementary.piecewise.ExprCondPair, sp.Rel),
    sp.logic.boolalg.BooleanAtom,
)


class _Printer(NumPyPrinter):
    """Writes small powers as products: NumPy's pow is slow, most of all on negative numbers."""

    def __init__(self) -> None:
        super().__init__({"fully_qualified_modules": False, "inline": True})

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        if not (power.exp.is_Integer and 2 < power.exp <= 16):
            return str(super()._print_Pow(power, rational))
        return f"(lambda b: {'*'.join('b' * int(power.exp))})({self._print(power.base)})"


class Vectorized:
    """An expression as a function of arrays. The result is a new array of their common shape."""

    def __init__(self, names: Sequence[str], expression: sp.Expr) -> None:
        self._source = (tuple(names), expression)
        self._function: Callable[..., Any]
        if all(isinstance(part, _PRINTABLE) for part in sp.preorder_traversal(expression)):
            # Users' names never reach the generated source.
            safe = {name: sp.Symbol(f"a{i}", real=True) for i, name in enumerate(names)}
            renamed = expression.xreplace({s: safe[s.name] for s in expression.free_symbols})
            self._function = sp.lambdify(
                list(safe.values()), renamed, "numpy", printer=_Printer(), docstring_limit=0
            )
        else:
            from codegen.functions.function import unchecked

            self._function = unchecked(names, expression)

    def __call__(self, *arguments: Any) -> np.ndarray:
        # NumPy's scalars are several times quicker than its arrays of no dimension.
        arrays = [
            np.float64(a) if isinstance(a, float) else np.asarray(a, float) for a in arguments
        ]
        shapes = {array.shape for array in arrays} - {()}
        result = np.empty(shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes))
        with np.errstate(all="ignore"):
            result[...] = self._function(*arrays)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return Vectorized, self._source


def vectorize(args: Sequence[str | sp.Symbol], expression: ExprLike) -> Vectorized:
    """`expression` as a quick function of `args`, matched by name. It never warns.

    Where the expression is undefined the value is NaN or infinite. Integrals and special
    functions work too, at the speed of `lambdify`.

    >>> vectorize(["x", "lambda"], "lambda*x")([1, 2], 3)
    array([3., 6.])
    """
    formula = as_expr(expression)
    names = [arg if isinstance(arg, str) else arg.name for arg in args]
    check_names(names, names, symbols_by_name(formula))
    return Vectorized(names, formula)
