"""Leading behaviour at an end of an interval: limits, and whether integrals converge.

The approach to any end is written as u -> oo. Every method here either answers exactly or
raises Undecided, within a fixed amount of work.
"""

from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.symbolic.algebra import Undecided, expand, factor, merge_powers, size
from derive.symbolic.cases import Cases
from derive.symbolic.identity import is_zero
from derive.symbolic.kinks import smooth
from derive.symbolic.signs import Wave
from derive.symbolic.substitution import at, raised
from derive.symbolic.taylor import first_term

MAX_WORK = 6000  # nodes visited for one question
MAX_DEPTH = 50
MAX_CANCELLATIONS = 4

u = sp.Dummy("u", positive=True)
_h = sp.Dummy("h", positive=True)
_ZERO = sp.S.Zero
_AS_EXPONENTIALS = (sp.sinh, sp.cosh, sp.tanh, sp.coth, sp.sech, sp.csch)


class Term(NamedTuple):
    """coefficient · exp(exponent) · u^power · log(u)^logs; the exponent is 0 or outgrows log u."""

    coefficient: sp.Expr
    exponent: sp.Expr = _ZERO
    power: sp.Expr = _ZERO
    logs: sp.Expr = _ZERO

    @property
    def shape(self) -> sp.Expr:
        return sp.exp(self.exponent) * u**self.power * sp.log(u) ** self.logs

    def to(self, n: sp.Expr) -> "Term":
        return Term(
            raised(self.coefficient, sp.S(n)), self.exponent * n, self.power * n, self.logs * n
        )


def limit(expression: sp.Expr, x: sp.Symbol, end: sp.Expr, inward: int, cases: Cases) -> sp.Expr:
    """The limit as x tends to `end`, from above if `inward` is 1 and from below if it is -1."""
    value = _Approach(cases).limit(expression.xreplace({x: _path(end, inward)}))
    if value.has(sp.nan, sp.zoo) or value.atoms(sp.Dummy) - expression.atoms(sp.Dummy):
        raise Undecided
    return value


def tail(integrand: sp.Expr, x: sp.Symbol, end: sp.Expr, inward: int, cases: Cases) -> int:
    """0 if the integral converges at `end`; else the sign of the infinity it diverges to."""
    approach, path = _Approach(cases), _path(end, inward)
    term = approach.leading(at(integrand, x, path) * -inward * path.diff(u))
    return 0 if approach.integrable(term) else cases.sign(term.coefficient)


def sign_near(expression: sp.Expr, h: sp.Symbol, cases: Cases) -> int:
    """The sign that the expression has for small positive h."""
    return cases.sign(_Approach(cases).leading(expression.xreplace({h: 1 / u})).coefficient)


def _path(end: sp.Expr, inward: int) -> sp.Expr:
    return -inward * u if end.is_infinite else end + inward / u


class _Approach:
    def __init__(self, cases: Cases) -> None:
        self.cases = cases
        self.work = 0
        self.cancellations = 0
        self.seen: dict[sp.Expr, Term] = {}
        self.open: set[sp.Expr] = set()  # being worked out: to meet one again is to go in circles

    def limit(self, expression: sp.Expr) -> sp.Expr:
        # Term by term, so that nothing is asked about the coefficients of terms that vanish.
        finite, growing = _ZERO, _ZERO
        for part in sp.Add.make_args(expand(self.smooth(expression))):
            term = self.leading(part)
            trend = self.trend(term)
            finite += term.coefficient if trend == 0 else 0
            growing += part if trend > 0 else 0
        term = self.leading(growing)
        trend = self.trend(term)
        if trend > 0:
            return self.cases.sign(term.coefficient) * sp.oo
        return finite + (term.coefficient if trend == 0 else 0)

    def smooth(self, expression: sp.Expr) -> sp.Expr:
        """The formula that holds at last; one that goes on switching is left as it is."""
        try:
            return smooth(expression, u, lambda g: self.cases.sign(self.leading(g).coefficient))
        except Undecided:
            return expression

    def trend(self, term: Term) -> int:
        """1 if the term grows, -1 if it decays, 0 if it tends to its coefficient."""
        if term.coefficient == 0:
            return -1
        if term.exponent != 0:
            return self.cases.sign(self.leading(term.exponent).coefficient)
        return self.cases.sign(term.power) or self.cases.sign(term.logs)

    def integrable(self, term: Term) -> bool:
        return self.trend(term._replace(power=term.power + 1, logs=term.logs + 1)) < 0

    def leading(self, expression: sp.Expr) -> Term:
        if not expression.has(u):
            if expression.has(sp.nan, sp.zoo) or expression.is_infinite:
                raise Undecided
            return Term(expression)
        if expression not in self.seen:
            self.work += size(expression)
            if self.work > MAX_WORK or expression in self.open or len(self.open) > MAX_DEPTH:
                raise Undecided
            self.open.add(expression)
            try:
                self.seen[expression] = self.by_kind(self.smooth(expression))
            finally:
                self.open.remove(expression)
        return self.seen[expression]

    def by_kind(self, node: sp.Expr) -> Term:
        if not node.has(u):
            return self.leading(node)
        if node == u:
            return Term(sp.S.One, power=sp.S.One)
        if node.is_Add:
            return self.of_sum(node)
        if node.is_Mul:
            return self.product(*map(self.leading, node.args))
        if node.is_Pow and node.exp.has(u):
            return self.of_exponential(node.exp * sp.log(node.base))
        if node.is_Pow:
            base = self.leading(node.base)
            may_vanish = base.coefficient.has(Wave) and 0 in self.cases.known(base.coefficient)
            if may_vanish and not node.exp.is_positive:
                raise Undecided
            return base.to(node.exp)
        if isinstance(node, sp.exp):
            return self.of_exponential(node.args[0])
        if isinstance(node, sp.log):
            return self.of_logarithm(node.args[0])
        if isinstance(node, sp.Integral):
            return self.of_integral(node)
        if isinstance(node, sp.sign | sp.Heaviside):
            return Term(Wave(real=True))
        if isinstance(node, sp.Abs):
            term = self.leading(node.args[0])
            return term._replace(coefficient=abs(term.coefficient))
        if isinstance(node, sp.Function) and not node.is_Piecewise:
            return self.of_function(node)
        raise Undecided

    def product(self, *terms: Term) -> Term:
        coefficients, exponents, powers, logs = zip(*terms, strict=True)
        rest = Term(sp.Mul(*coefficients), _ZERO, expand(sp.Add(*powers)), sp.Add(*logs))
        large = [exponent for exponent in exponents if exponent != 0]
        if len(large) < 2:
            return rest._replace(exponent=sp.Add(*large))
        return self.product(rest, self.of_exponential(expand(sp.Add(*large))))

    def of_sum(self, node: sp.Expr) -> Term:
        best, *others = sorted(map(self.leading, node.args), key=lambda term: term.exponent == 0)
        for term in others:
            ratio = self.product(
                term._replace(coefficient=sp.S.One), best._replace(coefficient=sp.S.One).to(-1)
            )
            trend = self.trend(ratio)
            if trend > 0:
                best = term
            elif trend == 0:
                total = best.coefficient + term.coefficient * ratio.coefficient
                best = best._replace(coefficient=total)
        if is_zero(best.coefficient):
            return self.after_cancellation(node, best)
        if not best.coefficient.has(Wave) and self.cases.is_zero(best.coefficient):
            raise Undecided
        return best

    def after_cancellation(self, node: sp.Expr, lost: Term) -> Term:
        """What is left tends to 0 relative to the lost term, so its derivative tells how."""
        if node.has(sp.Function) and (term := self.by_series(node)):
            return term
        self.cancellations += 1
        oscillates = any(
            self.limit(wave.args[0]).is_infinite for wave in node.atoms(sp.sin, sp.cos)
        )
        if self.cancellations > MAX_CANCELLATIONS or oscillates:
            raise Undecided
        if len(node.args) == 2 and any(p.exp is sp.S.Half for p in node.atoms(sp.Pow)):
            first, second = node.args
            if not (squares := expand(first**2 - second**2)).has(sp.S.Half):
                return self.leading(squares / (first - second))
        if self.trend(lost._replace(coefficient=sp.S.One)) < 0 and node.has(sp.Function):
            return self.by_derivative(node)
        for form in (expand(node), factor(node)):
            if form != node and (not form.is_Add or size(form) < size(node)):
                return self.leading(form)
        rest = self.by_derivative(merge_powers(expand(node / lost.shape)))
        return self.product(lost._replace(coefficient=sp.S.One), rest)

    def by_series(self, node: sp.Expr) -> Term | None:
        """For what is smooth in 1/u, or a ratio of such, as at a finite end."""
        try:
            coefficient, order = first_term(node.xreplace({u: 1 / _h}), _h)
            return (
                None if self.cases.is_zero(coefficient) else Term(coefficient, power=-sp.S(order))
            )
        except Undecided:
            return None

    def by_derivative(self, node: sp.Expr) -> Term:
        """L'Hôpital's rule, for something known to tend to zero or to infinity."""
        return self.primitive(self.leading(merge_powers(expand(node.diff(u)))))

    def primitive(self, term: Term) -> Term:
        if term.coefficient == 0:
            return term
        # Integration averages a wave, which leaves some other value in the same range.
        averaged = {wave: Wave(real=True) for wave in term.coefficient.atoms(Wave)}
        term = term._replace(coefficient=term.coefficient.xreplace(averaged))
        if term.exponent != 0:
            growth = self.leading(term.exponent)
            rate = self.leading(growth.coefficient * growth.shape.diff(u))
            ripple = sp.Dummy(positive=True) if term.exponent.has(sp.sin, sp.cos) else sp.S.One
            return self.product(term, rate.to(sp.S.NegativeOne), Term(ripple))
        if not self.cases.is_zero(term.power + 1):
            return Term(term.coefficient / (term.power + 1), _ZERO, term.power + 1, term.logs)
        if self.cases.is_zero(term.logs + 1):
            raise Undecided
        return Term(term.coefficient / (term.logs + 1), logs=term.logs + 1)

    def of_exponential(self, argument: sp.Expr) -> Term:
        if not (value := self.limit(argument)).is_infinite:
            return Term(sp.exp(value))
        term = self.leading(argument)
        beyond_log = self.trend(term._replace(logs=term.logs - 1))
        if beyond_log > 0:
            return Term(sp.S.One, argument)
        rest = self.leading(argument.diff(u) - term.coefficient / u)
        if beyond_log < 0 or not self.integrable(rest):
            raise Undecided
        return Term(sp.Dummy(positive=True), power=term.coefficient)

    def of_logarithm(self, argument: sp.Expr) -> Term:
        term = self.leading(argument)
        if term.exponent != 0:
            return self.leading(term.exponent)
        if not self.cases.is_zero(term.power):
            return Term(term.power, logs=sp.S.One)
        if term.logs != 0:
            raise Undecided
        return self.leading(argument - 1) if term.coefficient == 1 else Term(sp.log(term[0]))

    def of_integral(self, node: sp.Integral) -> Term:
        if len(node.limits) > 1 or len(node.limits[0]) != 3 or node.function.has(u):
            raise Undecided
        variable, *ends = node.limits[0]
        slope = self.leading(
            sp.Add(
                *(
                    side * node.function.xreplace({variable: end}) * end.diff(u)
                    for side, end in zip((-1, 1), ends, strict=True)
                    if end.has(u)
                )
            )
        )
        lower, upper = (self.limit(end) if end.has(u) else end for end in ends)
        if lower == upper or not self.integrable(slope):
            return self.primitive(slope)
        return Term(sp.Integral(node.function, (variable, lower, upper)))

    def of_function(self, node: sp.Function) -> Term:
        *fixed, argument = node.args
        if any(part.has(u) for part in fixed) or not isinstance(argument, sp.Expr):
            raise Undecided
        if isinstance(node, sp.tan | sp.cot):
            ratio = sp.sin(argument) / sp.cos(argument)
            return self.leading(ratio if isinstance(node, sp.tan) else 1 / ratio)
        point = self.limit(argument)
        if isinstance(node, sp.tanh) and point == 0:  # its derivative holds itself
            return self.leading(argument)
        if isinstance(node, sp.gamma) and point.is_Integer and point <= 0:  # as does this one's
            return self.leading(sp.pi / (sp.sin(sp.pi * argument) * sp.gamma(1 - argument)))
        if point.is_infinite:
            if isinstance(node, sp.sin | sp.cos):
                return Term(Wave(real=True))
            if isinstance(node, _AS_EXPONENTIALS):
                return self.leading(node.rewrite(sp.exp, deep=False))
            if isinstance(node, AppliedUndef | sp.hyper):
                raise Undecided
        if isinstance(node, sp.uppergamma) and point == 0:
            value = sp.gamma(*fixed) if self.cases.sign(*fixed) > 0 else sp.oo
        else:
            value = node.func(*fixed, point)
        if value == 0 or value.is_infinite:
            return self.by_derivative(node)
        if value.has(sp.oo, -sp.oo, sp.nan, sp.AccumBounds):
            raise Undecided
        return Term(value)
