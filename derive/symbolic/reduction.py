"""Reduces u'' + pull u' = sink u to a classical equation, by a change of variable.

The candidates come from the coefficients: the variable itself, the exponential or the logarithm
that they hold, and then a power of the distance to a pole or the position between two poles.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from derive.symbolic import classical
from derive.symbolic.algebra import (
    Undecided,
    expand,
    exponential,
    factor,
    linear,
    merge_powers,
    size,
    tidy,
)
from derive.symbolic.asymptotics import limit
from derive.symbolic.cases import Cases
from derive.symbolic.classical import Solutions
from derive.symbolic.integration import antiderivative
from derive.symbolic.kinks import LINE, Interval
from derive.symbolic.substitution import at
from derive.symbolic.zeros import zeros

_real = sp.Dummy("w", real=True)
MAX_NUMBER = 10**5  # numerator × denominator: SymPy spells powers of longer ones in full
MAX_SIZE = 150  # nodes of the coefficients; a longer equation is not a classical one


class Equation(NamedTuple):
    """u'' + pull u' = sink u in the variable w, which is `forward` of the first variable."""

    w: sp.Symbol
    pull: sp.Expr
    sink: sp.Expr
    forward: sp.Expr
    inside: sp.Expr  # a value of w in the interval

    def changed(
        self, new: sp.Expr, back: Callable[[sp.Symbol], sp.Expr], *, positive: bool = True
    ) -> Equation:
        """The same equation in the variable `new`, which `back` undoes."""
        w = sp.Dummy("w", positive=True) if positive else sp.Dummy("w", real=True)
        slope = back(w).diff(w)
        pull, sink = (
            _plain(factor(_plain(part.xreplace({self.w: back(w)}))))
            for part in (self.pull, self.sink)
        )
        pull, sink = pull * slope - factor(slope.diff(w) / slope), sink * slope**2
        forward, inside = (at(new, self.w, point) for point in (self.forward, self.inside))
        return Equation(w, _plain(pull), _plain(sink), forward, inside)

    @property
    def invariant(self) -> sp.Expr:
        return classical.invariant_of(self.pull, self.sink, self.w)


class Reduced(NamedTuple):
    """The solutions are `envelope` times those of the classical equation."""

    equation: Equation
    envelope: sp.Expr
    solutions: Solutions


def _plain(expression: sp.Expr) -> sp.Expr:
    """With the powers and logarithms that a substitution has nested undone."""
    expression = sp.expand_log(sp.expand_power_base(expression), deep=True)
    expression = expression.replace(
        lambda e: isinstance(e, sp.exp) and e.has(sp.log), lambda e: sp.expand(e, deep=True)
    )
    expression = expression.replace(
        lambda e: e.is_Pow and e.base.is_Pow and e.base.base.is_positive,
        lambda e: e.base.base ** factor(e.base.exp * e.exp),
    )
    return merge_powers(expand(expression))


def reduce(
    pull: sp.Expr,
    sink: sp.Expr,
    x: sp.Symbol,
    span: Interval,
    cases: Cases,
    has_flux: Callable[[sp.Expr, Equation], bool | None],
) -> Reduced:
    """`has_flux` says of a value of w whether it is an end with flux, one without, or no end."""
    numbers = sp.Tuple(pull, sink, *span).atoms(sp.Rational)
    is_unwieldy = (pull + sink).has(x) and any(abs(n.p) * n.q > MAX_NUMBER for n in numbers)
    if is_unwieldy or size(pull) + size(sink) > MAX_SIZE:
        raise Undecided
    for first in _variables(Equation(x, pull, sink, x, span.inside), cases):
        for equation, family in _placed(first, cases):
            index = _index_rule(equation, cases, has_flux)
            if solutions := family(equation.invariant, equation.w, cases, index):
                stretch = Interval(*solutions.stretch) if solutions.stretch[0] == 0 else LINE
                exponent = antiderivative(-equation.pull / 2, equation.w, cases, stretch)
                if exponent is not None:
                    return Reduced(equation, exponential(exponent, equation.w), solutions)
    raise Undecided


def _variables(equation: Equation, cases: Cases) -> Iterator[Equation]:
    x = equation.w
    written = [
        part.replace(lambda e: isinstance(e, HyperbolicFunction), lambda e: e.rewrite(sp.exp))
        for part in (equation.pull, equation.sink)
    ]
    parts = sp.Tuple(*written)
    lines = [linear(e.args[0], x) for e in parts.atoms(sp.exp) if e.has(x)]
    if lines and all(lines):
        rates = sorted({line[0] for line in lines if line}, key=sp.default_sort_key)
        ratios = [factor(rate / rates[0]) for rate in rates]
        if all(ratio.is_Rational for ratio in ratios):
            rate = rates[0] * min(map(abs, ratios))
            if sp.Tuple(equation.pull, equation.sink).has(sp.tanh, sp.coth):
                rate *= 2  # they are rational in the square
            rate *= cases.sign(rate)
            exponential_form = equation._replace(pull=written[0], sink=written[1])
            yield exponential_form.changed(sp.exp(rate * x), lambda w: sp.log(w) / rate)
    elif any(e.has(x) for e in parts.atoms(sp.log)):
        if 1 in cases.known(equation.inside):
            yield equation.changed(sp.log(x), sp.exp, positive=False)
    elif not any(e.has(x) for e in parts.atoms(sp.Function)):
        yield equation


def _placed(
    equation: Equation, cases: Cases
) -> Iterator[tuple[Equation, Callable[..., Solutions | None]]]:
    """The equation with its poles at 0, or at 0 and 1, and the family that may then fit."""
    w, invariant = equation.w, factor(equation.invariant)
    parts = sp.Tuple(factor(equation.pull), invariant)
    bases = {p.base for p in parts.atoms(sp.Pow) if p.base.has(w) and not p.exp.is_Integer}
    bases |= {p.base for p in parts.atoms(sp.Pow) if p.base.has(w) and p.exp.is_negative}
    found = {z for base in bases for z in zeros(base.xreplace({w: _real}), _real, -sp.oo, sp.oo)}
    poles = sorted(found | ({sp.S.Zero} if w.is_positive else set()), key=sp.default_sort_key)
    if not poles:
        yield equation, classical.on_the_line
    elif len(poles) == 1:
        yield from _about(equation, poles[0], cases)
    elif len(poles) == 2:
        p, q = poles if cases.sign(poles[1] - poles[0]) > 0 else poles[::-1]
        above = [cases.sign(equation.inside - pole) > 0 for pole in (p, q)]
        if above == [True, False]:
            new, back = (w - p) / (q - p), lambda v: p + (q - p) * v
        elif above[1]:
            new, back = (w - q) / (w - p), lambda v: (q - p * v) / (1 - v)
        else:
            new, back = (w - p) / (w - q), lambda v: (p - q * v) / (1 - v)
        if w.is_positive and not factor(invariant * w**2).has(w):  # the other pole is the pull's
            yield equation.changed(sp.log(w), sp.exp, positive=False), classical.on_the_line
        yield equation.changed(new, back), classical.on_the_segment


def _about(
    equation: Equation, pole: sp.Expr, cases: Cases
) -> Iterator[tuple[Equation, Callable[..., Solutions | None]]]:
    """In the distance d to a pole, d² I must be a quadratic in some power of d."""
    way = 1 if equation.w.is_positive else cases.sign(equation.inside - pole)
    near = equation.changed(way * (equation.w - pole), lambda d: pole + way * d)
    d = near.w
    terms = sp.Add.make_args(merge_powers(expand(near.invariant * d**2)))
    totals: dict[sp.Expr, sp.Expr] = {}
    for constant, shape in (term.as_independent(d, as_Add=False) for term in terms):
        base, power = (d, sp.S.Zero) if not shape.has(d) else shape.as_base_exp()
        if base != d:
            return
        totals[factor(power)] = totals.get(factor(power), 0) + constant
    powers = [p for p, total in totals.items() if p != 0 and factor(total) != 0]
    if not powers:
        yield near.changed(sp.log(d), sp.exp, positive=False), classical.on_the_line
        return
    halves = [p for p in powers if any(factor(q - 2 * p) == 0 for q in powers)]
    if len(powers) == 1 or (len(powers) == 2 and halves):
        power = halves[0] if halves else powers[0] / 2
        if not cases.is_zero(power):
            yield near.changed(d**power, lambda v: v ** (1 / power)), classical.on_the_half_line


def _index_rule(
    equation: Equation, cases: Cases, has_flux: Callable[[sp.Expr, Equation], bool | None]
) -> classical.Index:
    def index(point: sp.Expr, square: sp.Expr) -> sp.Expr:
        w, inward = equation.w, 1 if point == 0 else -1
        # Without a sink at the point, u goes as a constant or as the scale function does.
        flat = tidy((limit((w - point) * equation.pull, w, point, inward, cases) - 1) / 2)
        if flat.is_infinite or factor(square - flat**2) != 0:
            return sp.sqrt(expand(square))
        flux = has_flux(point, equation)
        return -flat if flux or (flux is None and cases.sign(flat) < 0) else flat

    return index
