"""Puts a formula of the user's to three independent tests."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import mpmath
import sympy as sp

from codegen.functions.function import evaluate
from derive.core.requirement import Requirement
from derive.core.result import Result
from derive.core.steps import Step, Steps, equation
from derive.errors import InputError
from derive.text.display import Summary
from derive.text.expressions import (
    ExprLike,
    Values,
    as_expr,
    check_names,
    substitute,
    symbols_by_name,
)
from derive.text.parser import parse_condition
from derive.verification import Verification
from numeric.check.checking import check, find_estimator
from numeric.check.verdict import Check


@dataclass(frozen=True, repr=False)
class Comparison:
    """Two values at high precision. Truthy if they agree to the digits asked for."""

    derived: Any
    conjectured: Any
    digits: int

    @property
    def agreeing_digits(self) -> int:
        """How many digits the two have in common, up to those asked for."""
        if self.derived == self.conjectured:
            return self.digits
        gap = abs(mpmath.fsub(self.derived, self.conjectured, exact=True))
        relative = gap / max(abs(self.derived), abs(self.conjectured))
        return min(self.digits, max(0, int(-mpmath.log10(relative)))) if relative < 1 else 0

    def __bool__(self) -> bool:
        return self.agreeing_digits == self.digits

    def __repr__(self) -> str:
        return f"{self.agreeing_digits} of {self.digits} digits agree"


@dataclass(frozen=True, repr=False)
class Conjecture(Summary):
    """A conjectured formula and its three tests. Truthy if it passed them all.

    Attributes
    ----------
    result : Result
        The conjecture.
    symbolic : Verification
        The test in the equation.
    numerical : Comparison
        The values `.derived` and `.conjectured`, and their `.agreeing_digits`.
    simulation : Check
        The test against simulated paths.
    """

    result: Result
    symbolic: Verification
    numerical: Comparison
    simulation: Check

    def __bool__(self) -> bool:
        return bool(self.symbolic and self.numerical and self.simulation)

    def _title(self) -> str:
        return f"Conjecture: {self.result!r}"

    def _rows(self) -> list[tuple[str, str]]:
        run = self.simulation
        simulated = f"{run.verdict}: {run.exact:.6g} against {run.estimate:.6g} ± {run.stderr:.2g}"
        return [
            ("equation", repr(self.symbolic)),
            ("precision", repr(self.numerical)),
            (
                "simulation",
                f"inconclusive: {run.reason}" if run.verdict == "inconclusive" else simulated,
            ),
        ]


def conjecture(
    result: Result,
    formula: ExprLike,
    values: Values | None = None,
    *,
    assuming: Any = None,
    digits: int = 50,
    **simulation: Any,
) -> Conjecture:
    """Test a formula of your own: in its equation, at high precision, and by simulation.

    Parameters
    ----------
    result : Result
        The quantity that the formula is meant to equal.
    formula : text or expression
        In the symbols of `result`.
    values : dict, optional
        The start and the parameters at which values are compared.
    assuming : text or SymPy condition, optional
        Such as "mu > 0". Outside it nothing is claimed.
    digits : int
        How many must agree with the derived value.
    **simulation
        Keywords for `check`.

    Returns
    -------
    Conjecture
        Truthy if it passed all three tests.

    Examples
    --------
    >>> import sojourn as sj
    >>> T = sj.Exit(sj.SDE("mu"), -1, 1).mean_time()
    >>> guess = "(coth(2 mu) - exp(-2 mu x)/sinh(2 mu) - x)/mu"
    >>> bool(sj.conjecture(T, guess, {"x": 0, "mu": 1}, seed=1))
    True
    """
    if not isinstance(result, Result):
        raise InputError("A conjecture is about a Result, such as Exit(...).mean_time(). Give one.")
    result = result.mean or result
    stated, assumed = as_expr(formula, "the formula"), _read_condition(assuming)
    check_names(symbols_by_name(stated, assumed), result.symbols, ())
    stated, assumed = (substitute(part, result.symbols) for part in (stated, assumed))
    message = f"The conjecture assumes {assumed}. Choose values that meet it."
    claims = [
        Requirement(part, message) for part in sp.And.make_args(assumed) if part is not sp.true
    ]
    claimed = replace(
        result,
        expr=stated,
        integral=stated,
        requirements=(*result.requirements, *claims),
        steps=Steps([Step("Conjecture.", equation(result.unknown, stated))]),
    )
    # Two digits more, so that rounding does not count as disagreement.
    derived, conjectured = (evaluate(r, values or {}, digits=digits + 2) for r in (result, claimed))
    return Conjecture(
        result=claimed,
        symbolic=replace(claimed, integral=result.integral).verify(),
        numerical=Comparison(derived, conjectured, digits),
        simulation=_simulated(claimed, values, float(conjectured), simulation),
    )


def _simulated(
    claimed: Result, values: Values | None, value: float, options: dict[str, Any]
) -> Check:
    if find_estimator(claimed) is not None:
        return check(claimed, values, **options)
    reason = "No simulation estimates this quantity."
    return Check(name=str(claimed.unknown), verdict="inconclusive", reason=reason, exact=value)


def _read_condition(condition: Any) -> sp.Basic:
    if condition is None:
        return sp.true
    if isinstance(condition, str):
        return parse_condition(condition)
    if not isinstance(condition, sp.logic.boolalg.Boolean):
        raise InputError("`assuming` is a condition. Write, for example, 'mu > 0'.")
    return condition
