"""Derivatives of formulas that are given by cases.

SymPy differentiates each branch of a Piecewise alone. That is wrong for a branch that holds at
one value only, such as the one for zero drift: it has lost its dependence on the drift. It also
loses what an integral gains when a jump in its integrand moves.
"""

from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any

import sympy as sp

from derive.core.weak_derivative import branches
from derive.errors import InputError
from derive.symbolic.algebra import factor
from derive.symbolic.substitution import replaced
from derive.text.expressions import derivative


def derivative_by_cases(
    expr: sp.Expr,
    integral: sp.Expr,
    assumptions: Collection[sp.Basic],
    variables: sp.Tuple,
    **options: Any,
) -> sp.Expr:
    """The derivative of a formula. Its equal `integral`, if it differs, serves at single values.

    Otherwise the general formula stands there, as 0/0, and generated code takes its limit.
    """
    if expr.is_infinite:
        raise InputError("The result is infinite, so it has no derivative. Check the model's ends.")
    symbols = variables.free_symbols or expr.free_symbols

    def differentiated(form: sp.Expr) -> sp.Expr:
        general = without_isolated(form, symbols, assumptions).replace(
            lambda part: part.is_Piecewise, _without_infinities
        )
        marked = general.replace(_is_power_of_ramp, _by_pieces).replace(
            lambda part: isinstance(part, sp.Integral), partial(_with_jumps, symbols)
        )
        found = derivative(marked, *variables, **options).replace(_Jump, lambda _: sp.S.Zero)
        if {s.name for s in found.free_symbols} - {s.name for s in form.free_symbols | symbols}:
            raise InputError(  # SymPy has lifted a condition out of its integral
                "Cannot differentiate a jump that moves with two variables of integration. "
                "Write it in the limits, or take differences."
            )
        return found

    places = isolated_places(expr, symbols, assumptions)
    if not places or not integral.has(sp.Integral) or integral == expr:
        return differentiated(expr)
    general = differentiated(integral)
    closed = [
        (value, place) for place in places if (value := _closed_at(general, place)) is not None
    ]
    others = sp.Or(*(set(places) - {place for _, place in closed}))
    return sp.Piecewise(*closed, (general, others), (differentiated(expr), True))


def _is_power_of_ramp(part: sp.Basic) -> bool:
    is_ramp = part.is_Pow and isinstance(part.base, sp.Max) and len(part.base.args) == 2
    return bool(is_ramp and 0 in part.base.args and not part.exp.is_Integer)


def _by_pieces(power: sp.Pow) -> sp.Expr:
    """Its derivative would otherwise be 0/0 wherever the ramp is flat."""
    rising = sum(power.base.args)
    return sp.Piecewise((rising**power.exp, rising > 0), (0**power.exp, True))


def _closed_at(form: sp.Expr, place: sp.Basic) -> sp.Expr | None:
    """The form at one value of a symbol, if its integrands are polynomials there."""

    def is_elementary(node: sp.Basic) -> bool:
        is_proper = isinstance(node, sp.Integral) and not node.has(sp.oo, -sp.oo, sp.Piecewise)
        return is_proper and bool(node.function.is_polynomial(*node.variables))

    if not (isinstance(place, sp.Eq) and place.lhs.is_Symbol):
        return None
    value = replaced(form, {place.lhs: place.rhs}).replace(is_elementary, lambda node: node.doit())
    return None if value.has(sp.Integral, sp.nan, sp.zoo, sp.Piecewise) else factor(value)


class _Jump(sp.Function):
    """Stands for 0, with the derivative of a unit step."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.DiracDelta(self.args[0])


def _with_jumps(symbols: Collection[sp.Symbol], integral: sp.Integral) -> sp.Expr:
    """The same integral, with a mark for each jump of its integrand that the symbols move."""

    def moves(level: sp.Basic) -> bool:
        return all(level.free_symbols.intersection(s) for s in (symbols, integral.variables))

    integrand = integral.function.replace(
        lambda part: isinstance(part, sp.sign | sp.Heaviside) and moves(part), _as_piecewise
    )
    sides = {g: f for z in integral.variables for g, f in branches(integrand, z).items()}
    marks = [
        (above - below) * _Jump(level)
        for level, (below, _, above) in sides.items()
        if moves(level) and not level.has(sp.Integral)
        if (above - below).xreplace({level: 0, -level: 0}) != 0
    ]
    return sp.Integral(sp.Add(integrand, *marks), *integral.limits) if marks else integral


def _as_piecewise(step: sp.Expr) -> sp.Expr:
    return sp.Piecewise((1, step.args[0] > 0), (-1 if isinstance(step, sp.sign) else 0, True))


def isolated_places(
    expression: sp.Expr, symbols: Collection[sp.Symbol], assumptions: Collection[sp.Basic] = ()
) -> list[sp.Basic]:
    """The equations under which a branch holds, for a single value of one of the symbols."""
    places = {
        sp.Eq(*relation.args)
        for piecewise in expression.atoms(sp.Piecewise)
        for relation in _widened(piecewise, symbols, assumptions)
        if relation.free_symbols <= expression.free_symbols
    }
    return sorted(places - {sp.false}, key=sp.default_sort_key)


def without_isolated(
    expression: sp.Expr, symbols: Collection[sp.Symbol], assumptions: Collection[sp.Basic] = ()
) -> sp.Expr:
    """The expression with such branches given up to their neighbours."""

    def widened(piecewise: sp.Piecewise) -> sp.Expr:
        changes = _widened(piecewise, symbols, assumptions)
        pieces = [(value, condition.xreplace(changes)) for value, condition in piecewise.args]
        is_left = any(condition != sp.false for _, condition in pieces)
        return sp.Piecewise(*pieces) if changes and is_left else piecewise

    return expression.replace(lambda part: part.is_Piecewise, widened)


def _widened(
    piecewise: sp.Piecewise, symbols: Collection[sp.Symbol], assumptions: Collection[sp.Basic]
) -> dict[sp.Rel, sp.Basic]:
    """What to ask in place of each relation that leaves a single value to another branch."""
    relations = [
        relation
        for _, condition in piecewise.args
        for relation in condition.atoms(sp.Rel)
        if relation.free_symbols.intersection(symbols)
        and not relation.has(sp.Integral, sp.oo, -sp.oo)
    ]
    strict, loose = _gaps(relations, sp.Gt | sp.Lt), _gaps(relations, sp.Ge | sp.Le).values()
    assumed = _gaps(assumptions, sp.Ge | sp.Le).values()
    changes = {r: sp.S(isinstance(r, sp.Ne)) for r in relations if isinstance(r, sp.Eq | sp.Ne)}
    for relation, gap in strict.items():
        if gap in assumed:
            changes[relation] = sp.true
        elif -gap in strict.values() or gap in loose:
            changes[relation] = relation.gts >= relation.lts
    return changes


def _gaps(conditions: Iterable[sp.Basic], kinds: Any) -> dict[sp.Rel, sp.Expr]:
    return {c: c.gts - c.lts for c in conditions if isinstance(c, kinds)}


def where(formula: sp.Expr, test: Callable[[sp.Expr], sp.Basic]) -> sp.Basic:
    """The condition on which the value passes a test.

    Piece by piece, since SymPy would try to solve the conditions of a Piecewise.
    """
    if not formula.is_Piecewise:
        return test(formula)
    holds, is_left = sp.false, sp.true
    for value, condition in formula.args:
        holds, is_left = holds | (is_left & condition & test(value)), is_left & ~condition
    return holds


def _without_infinities(piecewise: sp.Piecewise) -> sp.Expr:
    """Undefined where it was infinite, since SymPy would give that the derivative 0."""
    pieces, finite = [], sp.true
    for value, condition in piecewise.args:
        if value.is_infinite:
            finite &= ~condition
        else:
            pieces.append((value, condition & finite))
    return sp.Piecewise(*pieces) if pieces and finite != sp.true else piecewise
