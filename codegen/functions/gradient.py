"""The derivatives of a formula in its arguments, as formulas."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from codegen.functions.formula import Source
from codegen.functions.output import Output
from derive.core.combination import Knowledge
from derive.text.expressions import symbols_by_name

# A derivative is a sum of terms of either sign, which loses digits that the value does not.
TOLERANCE = 9.9e-11
# Where it passes through 0, its error is held to this share of |value|/max(|argument|, 1).
TOLERANCE_NEAR_ZERO = 9.9e-11


def derivatives(output: Output) -> list[Output]:
    """One for each argument. Those of a logarithm are the derivatives over the value."""
    source, goal = output.source, replace(output.goal, log=False, tolerance=TOLERANCE)
    forms = output.forms
    known = Knowledge(forms[0], forms[-1], source.requirements)
    symbols = symbols_by_name(*forms)

    def by(name: str) -> Source:
        if name not in symbols:
            return source._replace(forms=(sp.S.Zero,))
        found = known.differentiated(sp.Tuple(symbols[name])).forms
        if output.goal.log:
            found = (found[0] / known.expr, found[1] / known.integral)
        return source._replace(forms=tuple(dict.fromkeys(found)), is_result=True)

    return [
        Output(output.names, by(name), goal, f"The derivative in {name}") for name in output.names
    ]
