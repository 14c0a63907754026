"""The record of a derivation."""

from __future__ import annotations

import html
import re
import textwrap
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.text.display import latex, plain
from derive.text.paper import as_text, for_the_console, paragraph
from derive.text.tokens import GREEK

_IN_LATEX = {
    **{
        "∫": r"$\int$",
        "²": "$^2$",
        "×": r"$\times$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "∂": r"$\partial$",
    },
    **{
        "ô": r"\^o",
        "−": "-",
        "<": "$<$",
        ">": "$>$",
        "|": "$|$",
        "∞": r"$\infty$",
        "√": r"$\surd$",
    },
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{"^": r"\^{}", "~": r"\~{}", "\\": r"\textbackslash{}"},
    **{letter: f"$\\{name}$" for letter, name in GREEK.items()},
}
_DOCUMENT = r"""\documentclass{article}
\usepackage{amsmath,amssymb,graphicx}
\usepackage[margin=2cm]{geometry}
\begin{document}
%s
\end{document}
"""
# Shrinks a display that is wider than the line, and leaves any other as it is.
_FITTED = (
    r"\[ \resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{$\displaystyle %s$} \]"
)


class Step(NamedTuple):
    """One move of a derivation: what was done, and the formula that came of it."""

    text: str
    formula: sp.Basic

    @property
    def _defines(self) -> bool:
        return isinstance(self.formula, sp.Equality) and isinstance(
            self.formula.lhs, AppliedUndef | sp.Symbol | sp.Integral
        )

    def latex(self, taken: frozenset[str] = frozenset()) -> str:
        """The formula, as mathematics."""
        if isinstance(self.formula, sp.Tuple) and self.formula.has(sp.Equality):
            return r", \qquad ".join(map(latex, self.formula))
        return (
            paragraph(self.formula.lhs, self.formula.rhs, taken).latex()
            if self._defines
            else latex(self.formula)
        )

    def written(self, taken: frozenset[str] = frozenset()) -> str:
        if isinstance(self.formula, sp.Tuple) and self.formula.has(sp.Equality):
            shown = ",  ".join(map(plain, self.formula))
        else:
            shown = (
                as_text(self.formula.lhs, self.formula.rhs, taken)
                if self._defines
                else plain(self.formula)
            )
        return for_the_console(f"{self.text}\n{textwrap.indent(shown, '   ')}")

    def __repr__(self) -> str:
        return self.written()

    def _repr_markdown_(self, taken: frozenset[str] = frozenset()) -> str:
        return f"{html.escape(self.text, quote=False)}\n\n$${self.latex(taken)}$$"


class Steps(tuple[Step, ...]):
    """The steps of a derivation, in the order they were computed."""

    def _shown(self) -> tuple[list[Step], frozenset[str]]:
        """The steps with each function renamed that shares a symbol's letter, and all names."""
        formulas = sp.Tuple(*(step.formula for step in self))
        symbols = {symbol.name for symbol in formulas.atoms(sp.Symbol)}
        functions = {node.func for node in formulas.atoms(AppliedUndef)}
        shown = list(self)
        for old in (f for f in functions if f.name in symbols and f.name != "d"):
            new = sp.Function(f"{old.name}_X")
            shown = [Step(text, _renamed(formula, old, new)) for text, formula in shown]
        return shown, frozenset(symbols | {f.name for f in functions})

    def latex(self, *, standalone: bool = False) -> str:
        """The steps as an appendix in LaTeX. It needs amsmath and graphicx.

        Parameters
        ----------
        standalone : bool
            Add a preamble, to make a whole document.

        Returns
        -------
        str
            An enumerated list.
        """
        steps, taken = self._shown()
        items = (
            "\\item "
            + re.sub(r"[^ -~]|[<>|&%$#_{}^~\\]", lambda m: _IN_LATEX.get(m[0], "?"), step.text)
            + "\n"
            + _FITTED % step.latex(taken)
            for step in steps
        )
        body = "\n".join([r"\begin{enumerate}", *items, r"\end{enumerate}"])
        return _DOCUMENT % body if standalone else body

    def __repr__(self) -> str:
        steps, taken = self._shown()
        return "\n".join(f"{n}. {step.written(taken)}" for n, step in enumerate(steps, 1))

    def _repr_markdown_(self) -> str:
        steps, taken = self._shown()
        return "\n\n".join(
            f"**{n}.** {step._repr_markdown_(taken)}" for n, step in enumerate(steps, 1)
        )


def _renamed(node: sp.Basic, old: type, new: type) -> sp.Basic:
    if not node.has(old):
        return node
    parts = [_renamed(argument, old, new) for argument in node.args]
    if isinstance(node, sp.Rel | sp.Implies):
        return node.func(*parts, evaluate=False)
    return (new if node.func == old else node.func)(*parts)


def equation(left: sp.Basic, right: sp.Basic) -> sp.Equality:
    """An equation that SymPy does not try to decide."""
    return sp.Eq(left, right, evaluate=False)
