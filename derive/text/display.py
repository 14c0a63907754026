"""How things show themselves in a terminal and in Jupyter."""

import html
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from derive.symbolic.substitution import inert


class _AsWritten:
    """Prints T''(x) with primes, and b - a for -a + b."""

    _primed: Callable[[sp.Derivative, sp.Expr], str]

    def _print_Derivative(self, node: sp.Derivative) -> str:
        if _primes(node):
            return self._primed(node, node.variables[0])
        return str(super()._print_Derivative(node))  # type: ignore[misc]

    def _print_Subs(self, node: sp.Subs) -> str:
        if _primes(node.expr):
            return self._primed(node.expr, node.point[0])
        return str(super()._print_Subs(node))  # type: ignore[misc]

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        # SymPy's own order would evaluate any integral that has no parameters.
        terms = list(expr.args) if expr.has(sp.Integral) else expr.as_ordered_terms(order=order)
        first = next((term for term in terms if not term.could_extract_minus_sign()), terms[0])
        return [first, *(term for term in terms if term is not first)]


def _primes(node: sp.Expr) -> str:
    """The primes of T''(x), if the node is a derivative of a function of one variable."""
    is_simple = isinstance(node, sp.Derivative) and isinstance(node.expr, AppliedUndef)
    if not is_simple or set(node.expr.args) != set(node.variables) or len(node.expr.args) > 1:
        return ""
    return "'" * int(node.derivative_count)


class AsText(_AsWritten, StrPrinter):
    def _primed(self, node: sp.Derivative, point: sp.Expr) -> str:
        return f"{node.expr.func.__name__}{_primes(node)}({self._print(point)})"


class _Latex(_AsWritten, LatexPrinter):
    def _primed(self, node: sp.Derivative, point: sp.Expr) -> str:
        name = self._print(node.expr.func)
        return rf"{{{name}}}{_primes(node)}{{\left({self._print(point)}\right)}}"

    def _print_beta(self, node: sp.beta, exp: str | None = None) -> str:
        """SymPy's printer writes the arguments as Python."""
        first, second = map(self._print, (node.args[0], node.args[-1]))
        power = "" if exp is None else f"^{{{exp}}}"
        return rf"\operatorname{{B}}{power}\left({first}, {second}\right)"

    def _print_Implies(self, node: sp.Implies) -> str:
        return rf"{self._print(node.args[1])}\quad\text{{if }}{self._print(node.args[0])}"


def plain(value: Any) -> str:
    """One line of text for an expression, an equation or a number."""
    if isinstance(value, sp.Equality):
        return f"{plain(value.lhs)} = {plain(value.rhs)}"
    if isinstance(value, sp.Implies):
        return f"{plain(value.args[1])} if {plain(value.args[0])}"
    if isinstance(value, sp.Basic):
        return str(AsText().doprint(inert(value)))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def latex(expression: sp.Basic) -> str:
    """LaTeX for an expression. A name that is not a plain word is set as inert text."""
    odd = {
        symbol: rf"\text{{{''.join(c if c.isalnum() else ' ' for c in symbol.name)}}}"
        for symbol in expression.atoms(sp.Symbol)
        if not symbol.name.replace("_", "").isalnum() and not _is_letter_macro(symbol.name)
    }
    odd |= {symbol: r"\epsilon" for symbol in expression.atoms(sp.Symbol) if symbol.name == "eps"}
    return str(_Latex({"symbol_names": odd}).doprint(inert(expression)))


def _is_letter_macro(name: str) -> bool:
    return name.startswith("\\") and name[1:].lower().removeprefix("var") in _GREEK_MACROS


_GREEK_MACROS = sp.core.alphabets.greeks


class Summary:
    """A result that displays as a title over rows of (label, value)."""

    def _title(self) -> str:
        return type(self).__name__

    def _rows(self) -> Sequence[tuple[str, Any]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._rows()
        width = max((len(label) for label, _ in rows), default=0)
        lines = (f"  {label:<{width}}  {plain(value)}" for label, value in rows)
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left">{}</td>'
        body = "".join(
            f"<tr>{cell.format(html.escape(label))}{cell.format(html.escape(plain(value)))}</tr>"
            for label, value in self._rows()
        )
        title = f'<th colspan=2 style="text-align:left">{html.escape(self._title())}</th>'
        return f"<table><tr>{title}</tr>{body}</table>"
