"""Formulas as source text that runs without Sojourn."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import sympy as sp

from codegen.export.c import C
from codegen.export.lowering import lowered
from codegen.export.module import Module
from codegen.export.printer import Unsupported
from codegen.export.python import Python
from codegen.functions.formula import Source
from codegen.graph.nodes import Compiler
from derive.errors import InputError
from derive.symbolic.fundamental import FundamentalSolution
from derive.text.display import latex
from derive.text.expressions import ExprLike

LANGUAGES: dict[str, type[Module]] = {"python": Python, "c": C}


def export(args: Any, result: ExprLike, *, language: str = "python", name: str = "f") -> str:
    """Source text for a Result or expression as the function `name` of `args`.

    `language` is "python" (NumPy and SciPy), "c" (C99 and libm) or "latex". The code stands
    alone, integrals included. It aims at 1e-10, and returns NaN where it cannot trust its value.

    >>> import sojourn as sj
    >>> T = sj.Exit(sj.SDE(0), 0, 1).mean_time()
    >>> print(sj.export(["x"], T, language="c", name="mean_time"))
    /* Written by Sojourn...
    double mean_time(double x) {
        ...
        return x*(1.0 - x);
    }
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
    if not module.is_free(module.function):
        raise InputError(f"The name {module.function} is taken in that language. Choose another.")
    compiler = Compiler(names, lambda e: lowered(e, module.functions))
    first, *others = map(compiler.compile, forms)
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
