"""How things show themselves in a terminal and in Jupyter."""

import html
from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter


class _PositiveTermFirst:
    """Writes b - a for -a + b. SymPy's own order would also evaluate numeric integrals."""

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        terms = list(expr.args) if expr.has(sp.Integral) else expr.as_ordered_terms(order=order)
        first = next((term for term in terms if not term.could_extract_minus_sign()), terms[0])
        return [first, *(term for term in terms if term is not first)]


class _Text(_PositiveTermFirst, StrPrinter):
    pass


class _Latex(_PositiveTermFirst, LatexPrinter):
    pass


def plain(value: Any) -> str:
    """One line of text for an expression, an equation or a number."""
    if isinstance(value, sp.Equality):
        return f"{plain(value.lhs)} = {plain(value.rhs)}"
    if isinstance(value, sp.Implies):
        return f"{plain(value.args[1])} if {plain(value.args[0])}"
    if isinstance(value, sp.Basic):
        return str(_Text().doprint(value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def latex(expression: sp.Basic) -> str:
    """LaTeX for an expression. A name that is not a plain word is set as inert text."""
    odd = {
        symbol: rf"\text{{{''.join(c if c.isalnum() else ' ' for c in symbol.name)}}}"
        for symbol in expression.atoms(sp.Symbol)
        if not symbol.name.replace("_", "").isalnum() and not _is_letter_macro(symbol.name)
    }
    return str(_Latex({"symbol_names": odd}).doprint(expression))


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
        return f"<table><tr><th colspan=2>{html.escape(self._title())}</th></tr>{body}</table>"
