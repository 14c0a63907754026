"""Formulas as source text that runs without Sojourn."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import sympy as sp

from codegen.export.c import C
from codegen.export.lowering import lowered
from codegen.export.module import Module, is_transcendental
from codegen.export.names import MARK
from codegen.export.python import Python
from codegen.export.text import Unsupported
from codegen.export.zeros import factored, with_zeros
from codegen.functions.formula import Source
from codegen.graph.nodes import Compiler
from derive.errors import InputError
from derive.symbolic.fundamental import FundamentalSolution
from derive.text.display import latex
from derive.text.expressions import ExprLike

LANGUAGES: dict[str, type[Module]] = {"python": Python, "c": C}


def export(args: Any, result: ExprLike, *, language: str = "python", name: str = "f") -> str:
    """Source text for a Result or an expression, which runs without Sojourn.

    The code stands alone, integrals included. It estimates its own error, and returns NaN where
    that is over 1e-10 of the value, or where the assumptions of the Result fail.

    Parameters
    ----------
    args : str or sequence of str or Symbol
        The arguments of the function, in order.
    result : Result, str or SymPy expression
        The formula.
    language : {"python", "c", "latex"}
        Python needs NumPy and SciPy. C is C99 on libm, and compiles as C++ too.
    name : str
        The name of the function.

    Returns
    -------
    str
        The text of a whole file, or for LaTeX of one equation.

    Raises
    ------
    InputError
        If the language has no way to write a part of the formula, or reserves `name`.

    Examples
    --------
    >>> import sojourn as sj
    >>> T = sj.Exit(sj.SDE(0), 0, 1).mean_time()
    >>> print(sj.export(["x"], T, language="c", name="mean_time"))
    /* Written by Sojourn...
    double mean_time(double x) {
        ...
        return x*(1.0 - x);
    }

    References
    ----------
    The methods are Clenshaw and Curtis's quadrature, Levin's collocation, and Gragg, Bulirsch and
    Stoer's extrapolation, with running error bounds. docs/export.md describes them.
    """
    source = Source.of(result)
    names = source.argument_names(args)
    language = str(language).lower()
    if language != "latex" and language not in LANGUAGES:
        raise InputError(f"Cannot export to {language!r}. Choose python, c or latex.")
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,60}", name)):
        raise InputError(f"Cannot name a function {name!r}. Use letters, digits and underscores.")
    if language == "latex":
        return f"{latex(sp.Function(name)(*map(sp.Symbol, names)))} = {latex(source.forms[0])}"

    quantity = getattr(result, "quantity", None)
    title = f"The {quantity.name.replace('_', ' ')}." if quantity else "The formula."
    forms = [form for form in source.forms if {s.name for s in form.free_symbols} <= set(names)]
    for choice in [forms, forms[1:]] if len(forms) > 1 else []:
        with suppress(Unsupported):
            return _write(LANGUAGES[language](names, name), names, choice, source, title)
    return _write(LANGUAGES[language](names, name), names, forms[:1], source, title)


def _write(
    module: Module, names: tuple[str, ...], forms: list[sp.Expr], source: Source, title: str
) -> str:
    if not module.is_free(name := module.function.lstrip(MARK)):
        raise InputError(f"The name {name} is taken in that language. Choose another.")
    compiler = Compiler(names, lambda e: lowered(e, module.functions))
    module.doubts_ties = not source.is_result
    stated = [requirement.condition for requirement in source.requirements]
    first, *others = (compiler.compile(with_zeros(factored(form), stated)) for form in forms)
    if others and not first.integrates and is_transcendental(first):
        first = compiler.compile(factored(forms[0]))  # the integral has the zeros
    if others and first.integrates and forms[1].has(FundamentalSolution):
        others = []  # a special function's integral is far quicker than solving its equation
    elif others and first.integrates:
        first, others = others[0], []  # the closed form needs integrals too, and may cancel
    conditions = [
        compiler.compile(requirement.condition)
        for requirement in source.requirements
        if not requirement.warns
        and {s.name for s in requirement.condition.free_symbols} <= set(names)
    ]
    cheap = [condition for condition in conditions if not condition.integrates]
    return module.source(title, first, others[0] if others else None, cheap)
