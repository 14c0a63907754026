"""Limits, series and simplification of Results and their combinations, case by case."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Callable
from functools import partial

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.core.combination import Knowledge, combination, knowledge_of
from derive.core.requirement import Requirement
from derive.errors import InputError, ModelError
from derive.symbolic import asymptotics
from derive.symbolic.algebra import MAX_TIDY_SIZE, Undecided, length, size
from derive.symbolic.brackets import turned
from derive.symbolic.cases import (
    Cases,
    Decisions,
    Impossible,
    by_cases,
    condition_of,
    explore,
    facts_from,
)
from derive.symbolic.identity import is_zero
from derive.symbolic.integration.closing import close_integrals, over_the_line
from derive.symbolic.kinks import holds_in, in_case, truth
from derive.symbolic.landmarks import landmarks
from derive.symbolic.series import series_terms, without_growth
from derive.symbolic.shortening import decided, shortest
from derive.symbolic.special import from_hypergeometric, to_hypergeometric
from derive.symbolic.substitution import at, replaced
from derive.symbolic.witness import witnesses
from derive.text.expressions import ExprLike, RealSymbols, as_expr, as_symbol
from derive.text.parser import parse_condition

MAX_ORDER = 20
MAX_CASES = 24
_DIRECTIONS = {"+": 1, "-": -1}
_h = sp.Dummy("h", positive=True)


def limit(
    formula: ExprLike, symbol: ExprLike, point: ExprLike, *, direction: str | None = None
) -> sp.Expr:
    """The limit of a Result, or of a combination of Results, in each case of its parameters.

    Parameters
    ----------
    formula : Result or expression
        The formula.
    symbol : text or Symbol
        The symbol that moves.
    point : number, text or expression
        Where it tends. It may be infinite, or a singular end.
    direction : {"+", "-"}, optional
        From above or from below. By default, from every side on which the formula holds.

    Returns
    -------
    expression
        It remembers the formula's assumptions and integral form, for `evaluate` and `lambdify`.

    Examples
    --------
    >>> import sojourn as sj
    >>> T = sj.Exit(sj.SDE("mu"), 0, 1).mean_time()
    >>> sj.limit(T, "mu", 0)
    -x**2 + x
    """
    near = _Neighbourhood(formula, symbol, point, direction)
    return near.answer(near.limit, "limit")


def series(
    formula: ExprLike,
    symbol: ExprLike,
    point: ExprLike = 0,
    n: int = 2,
    *,
    direction: str | None = None,
) -> sp.Expr:
    """The terms of a Result's expansion below order n, with no O term.

    A series in a parameter of the drift is perturbation theory: integrands are expanded, and their
    integrals done where the rules can.

    Parameters
    ----------
    formula : Result or expression
        The formula.
    symbol : text or Symbol
        The symbol to expand in.
    point : number, text or expression
        What to expand about. About infinity, the powers are those of 1/symbol.
    n : int
        The first order that is left out, up to 20.
    direction : {"+", "-"}, optional
        As for `limit`.

    Returns
    -------
    expression
        It goes into `evaluate` and `lambdify`.

    Examples
    --------
    >>> import sojourn as sj
    >>> T = sj.Exit(sj.SDE("-eps*x^3"), -1, 1).mean_time()
    >>> sj.series(T, "eps").subs("x", 0)
    2*eps/15 + 1
    """
    order = as_expr(n, "the order")
    if not (order.is_Integer and abs(order) <= MAX_ORDER):
        raise InputError(f"The order is {order}. Give a whole number up to {MAX_ORDER}.")
    near = _Neighbourhood(formula, symbol, point, direction)
    return near.answer(lambda form, side, cases: near.series(form, side, cases, order), "series")


def simplify(formula: ExprLike, assuming: object = None) -> sp.Expr:
    """The shortest form found in bounded work, without the cases that `assuming` excludes.

    Parameters
    ----------
    formula : Result or expression
        The formula.
    assuming : text or SymPy condition, optional
        Comparisons joined by "and", such as "0 < t < L". Evaluation then refuses other values.

    Returns
    -------
    expression
        It goes into `evaluate` and `lambdify`.

    Examples
    --------
    >>> import sojourn as sj
    >>> h = sj.Exit(sj.SDE("mu"), -1, 1).hit_probability()
    >>> sj.simplify(2 * h.subs({"x": 0}) - 1, assuming="mu > 0")
    tanh(mu)
    """
    known = knowledge_of(formula)
    stated = parse_condition(assuming) if isinstance(assuming, str) else assuming
    stated = sp.true if stated is None else stated
    if not isinstance(stated, sp.logic.boolalg.Boolean):
        raise InputError("assuming is a condition. Write, for example, assuming='0 < t < L'.")
    message = f"The formula was simplified assuming {stated}. Give values that meet that."
    added = tuple(Requirement(c, message) for c in sp.And.make_args(stated) if c is not sp.true)
    known = known._replace(requirements=known.requirements + added)
    real = RealSymbols(known.expr, known.integral, *known.assumptions)
    known = known.map(real.inward)
    given = _facts(known.requirements)
    try:
        whole = Cases(given)
    except Impossible:
        raise InputError(f"No values meet {stated} and the formula's own assumptions.") from None
    forms = [shortest(decided(whole.apply(known.expr), whole))]
    with contextlib.suppress(Undecided):
        forms.append(
            _in_each_case(lambda cases: _finished(in_case(forms[0], None, cases), cases), given)
        )
    return combination(known._replace(expr=min(forms, key=length)).map(real.outward))


def _facts(requirements: tuple[Requirement, ...]) -> Decisions:
    strict = (r.condition for r in requirements if not r.warns)
    return facts_from(part for condition in strict for part in sp.And.make_args(condition))


def _finished(value: sp.Expr, cases: Cases) -> sp.Expr:
    if value.has(sp.Integral):
        value = over_the_line(value, cases.frozen())
        value = min(
            value, close_integrals(value, cases), key=lambda v: (v.count(sp.Integral), length(v))
        )
    value = shortest(to_hypergeometric(decided(value, cases)))
    if size(value) > MAX_TIDY_SIZE or value.has(sp.Integral, AppliedUndef):
        return value
    return turned(value, next(witnesses(value.free_symbols, (), negative=0)))


def _in_each_case(derive: Callable[[Cases], sp.Expr], given: Decisions) -> sp.Expr:
    """A case that cannot be worked out is left undefined, unless it is the generic one."""

    def attempt(cases: Cases) -> sp.Expr | None:
        with contextlib.suppress(Undecided):
            return derive(cases)
        return None

    leaves = explore(attempt, given, MAX_CASES)
    defined = [(decisions, value) for decisions, value in leaves if value not in (None, sp.nan)]
    if not defined or leaves[0].outcome is None:
        raise Undecided
    if len(defined) < len(leaves):
        return sp.Piecewise(*((value, condition_of([case])) for case, value in defined))
    return by_cases(defined)


class _Neighbourhood:
    """A formula near a point, in real symbols."""

    def __init__(
        self, formula: ExprLike, symbol: ExprLike, point: ExprLike, direction: str | None
    ) -> None:
        known, x, point = knowledge_of(formula), as_symbol(symbol), as_expr(point, "the point")
        if direction not in (None, *_DIRECTIONS):
            raise InputError(f"Unknown direction {direction!r}. Use '+', '-' or None.")
        self.real = real = RealSymbols(known.expr, known.integral, *known.assumptions, x, point)
        self.known, self.x, self.point = known.map(real.inward), real.inward(x), real.inward(point)
        if self.point.has(self.x):
            raise InputError(f"The point {point} holds {x} itself. Give one that does not.")
        own = tuple(r for r in self.known.requirements if self.x not in r.condition.free_symbols)
        self.given = _facts(own)
        sides = [_DIRECTIONS[direction]] if direction else [1, -1]
        sides = [-int(sp.sign(point))] if point.is_infinite else sides
        self.sides = [side for side in sides if self._admits(side)]
        if not self.sides:
            raise InputError(
                f"The formula does not hold as {x} tends to {point}. Check its assumptions."
            )
        self.requirements = own + self._at_point()
        self.given = _facts(self.requirements)
        self.requirements += tuple(r for r in self.known.finite if not r.condition.has(self.x))

    def path(self, side: int) -> sp.Expr:
        return -side / _h if self.point.is_infinite else self.point + side * _h

    def _admits(self, side: int) -> bool:
        """False if an assumption is seen to fail on this side."""
        cases, declared = Cases(self.given), self.x.is_nonnegative
        facts = [
            *_facts(self.known.requirements),
            *([(self.x, frozenset({1}))] if declared else []),
        ]
        for gap, signs in facts:
            with contextlib.suppress(Undecided):
                moved = gap.xreplace({self.x: self.path(side)})
                if moved.has(_h) and asymptotics.sign_near(moved, _h, cases) not in signs:
                    return False
        return True

    def _at_point(self) -> tuple[Requirement, ...]:
        """What the requirements on the symbol ask of the others, at a finite point."""
        found = []
        for requirement in self.known.requirements if self.point.is_finite else ():
            condition = requirement.condition
            if self.x in condition.free_symbols and isinstance(
                condition, sp.Ge | sp.Le | sp.Gt | sp.Lt
            ):
                with contextlib.suppress(TypeError):
                    there = replaced(condition.gts >= condition.lts, {self.x: self.point})
                    found += [requirement._replace(condition=there)] if there.free_symbols else []
        return tuple(found)

    def answer(self, method: Callable[[sp.Expr, int, Cases], sp.Expr], name: str) -> sp.Expr:
        def from_all_sides(form: sp.Expr, cases: Cases) -> sp.Expr:
            form = in_case(cases.apply(form), self.x, cases)
            if form is sp.nan:
                return form
            sides = (
                self.sides[:1] if self.sides[1:] and self._is_smooth(form, cases) else self.sides
            )
            values = {_signs_outside(method(form, side, cases)) for side in sides}
            if len(values) > 1 and not is_zero(operator.sub(*values)):
                raise InputError(
                    f"The {name} differs on the two sides of {self.point}. "
                    "Give direction='+' or '-'."
                )
            return min(values, key=length)

        found = []
        for form in dict.fromkeys(self.known[:2]):
            with contextlib.suppress(Undecided):
                found.append(_in_each_case(partial(from_all_sides, form), self.given))
                if name == "series":
                    break
        if not found:
            raise ModelError(
                f"The {name} at {self.x} = {self.point} was not found: the rules do not cover the "
                "formula there. Give parameters values, or evaluate it nearby with digits=. For "
                "weak noise, use weak_noise_mean_time."
            )
        return combination(Knowledge(found[0], found[-1], self.requirements).map(self.real.outward))

    def _is_smooth(self, form: sp.Expr, cases: Cases) -> bool:
        """Whether nothing in the formula is singular or kinked at the point."""
        there = (at(part, self.x, cases.apply(self.point)) for part in landmarks(form, self.x))
        return not any(
            value.has(sp.nan, sp.zoo) or is_zero(_without_empty_integrals(value)) for value in there
        )

    def _branch(self, form: sp.Expr, side: int, cases: Cases) -> sp.Expr:
        """The formula that holds just beside the point."""

        def sign(switch: sp.Expr) -> int:
            moved = switch.xreplace({self.x: self.path(side)})
            return asymptotics.sign_near(moved, _h, cases) if moved.has(_h) else cases.sign(moved)

        def chosen(node: sp.Piecewise) -> sp.Expr:
            tests = [condition for _, condition in node.args]
            if not any(self.x in c.free_symbols for c in tests) or any(
                s.assumptions0.get("bound") for c in tests for s in c.free_symbols
            ):
                return node
            return next((value for value, condition in node.args if holds(condition)), sp.nan)

        def holds(condition: sp.Basic) -> bool:
            return (
                holds_in(condition, cases) if condition.has(sp.Integral) else truth(condition, sign)
            )

        return form.replace(lambda node: node.is_Piecewise, chosen)

    def limit(self, form: sp.Expr, side: int, cases: Cases) -> sp.Expr:
        form, x, point = self._branch(form, side, cases), self.x, cases.apply(self.point)
        if form is sp.nan or x not in form.free_symbols:
            return form
        for term in (node.function for node in form.atoms(sp.Sum) if point.is_finite):
            if term.has(sp.exp) and not at(term, x, point).has(sp.exp):
                raise Undecided  # the series stops converging there
        for method in (self._by_continuity, self._by_leading_terms, self._by_series):
            with cases.attempt():
                return _finished(method(form, point, side, cases), cases)
        raise Undecided

    def _by_continuity(self, form: sp.Expr, point: sp.Expr, side: int, cases: Cases) -> sp.Expr:
        """Substitution, where nothing in the formula is singular or kinked at the point."""
        if point.is_infinite:
            raise Undecided
        for part in landmarks(form, self.x):
            there = _without_empty_integrals(at(part, self.x, point))
            if there.has(sp.nan, sp.zoo) or is_zero(there) or there.is_infinite:
                raise Undecided
        for node in form.atoms(sp.Integral):
            y = node.variables[0]
            moving = [end for end in node.limits[0][1:] if end.has(self.x)]
            edges = (at(node.function, y, end) for end in moving)
            if any(at(edge, self.x, point).has(sp.nan, sp.zoo) for edge in edges):
                raise Undecided
        value = _without_empty_integrals(at(form, self.x, point))
        if value.has(sp.nan, sp.zoo) or any(p.base == 0 for p in value.atoms(sp.Pow)):
            raise Undecided
        return value

    def _by_leading_terms(self, form: sp.Expr, point: sp.Expr, side: int, cases: Cases) -> sp.Expr:
        value = asymptotics.limit(from_hypergeometric(form), self.x, point, side, cases)
        return _without_empty_integrals(value)

    def _by_series(self, form: sp.Expr, point: sp.Expr, side: int, cases: Cases) -> sp.Expr:
        terms = self._terms(form, side, cases, sp.S.One)
        leading = sp.Add(*(c * _h**power for power, c in terms.items() if power <= 0))
        return asymptotics.limit(leading, _h, sp.S.Zero, 1, cases) if leading.has(_h) else leading

    def _terms(
        self, form: sp.Expr, side: int, cases: Cases, order: sp.Expr
    ) -> dict[sp.Expr, sp.Expr]:
        moved = at(form, self.x, cases.apply(self.path(side)))
        with cases.attempt():
            return series_terms(moved, _h, order, cases)
        return series_terms(without_growth(moved, _h, cases), _h, order, cases)

    def series(self, form: sp.Expr, side: int, cases: Cases, order: sp.Expr) -> sp.Expr:
        if (form := self._branch(form, side, cases)) is sp.nan:
            return form
        point = cases.apply(self.point)
        small = -side / self.x if point.is_infinite else side * (self.x - point)
        total = sp.S.Zero
        for power, coefficient in self._terms(form, side, cases, order).items():
            is_whole = power.is_Integer and point.is_finite
            short = _finished((side**power if is_whole else 1) * coefficient, cases)
            total += short.xreplace({_h: small}) * (self.x - point if is_whole else small) ** power
        return total


def _signs_outside(expression: sp.Expr) -> sp.Expr:
    """So that an integral and its negative are seen to cancel."""
    return expression.replace(
        lambda node: isinstance(node, sp.Integral) and node.function.could_extract_minus_sign(),
        lambda node: -node.func(-node.function, *node.limits),
    )


def _without_empty_integrals(expression: sp.Expr) -> sp.Expr:
    empty = [node for node in expression.atoms(sp.Integral) if len(set(node.limits[0][1:])) == 1]
    return expression.xreplace(dict.fromkeys(empty, sp.S.Zero))
