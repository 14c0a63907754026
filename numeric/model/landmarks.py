"""The places and times at which a model is not smooth, found from its formulas."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from codegen.functions.function import vectorize
from derive.text.expressions import derivative, x

MAX_PLACES = 200
SAMPLES = 2**14

_STEPS = (sp.tanh, sp.cosh, sp.sech, sp.erf, sp.erfc, sp.atan)
_SCALES = 2.0 ** np.arange(-100, 100)


def switches(expression: sp.Basic) -> set[sp.Expr]:
    """Expressions that change sign where this one has a jump, a corner, a cusp or a pole."""
    return {factor for switch in _switches(expression) for factor in factors(switch)}


def _switches(part: sp.Basic) -> Iterator[sp.Expr]:
    if isinstance(part, sp.Integral):
        # An integral inherits its integrand's switches at its limits.
        variable, *limits = part.limits[-1]
        inner = switches(part.function) if len(part.limits) == 1 else set()
        yield from (
            s.subs(variable, limit) for s in inner for limit in limits if limit.free_symbols
        )
        return
    if isinstance(part, sp.Abs | sp.sign | sp.Heaviside | sp.log):
        yield part.args[0]
    elif isinstance(part, Relational):
        yield part.lhs - part.rhs
    elif isinstance(part, sp.Max | sp.Min):
        yield from (a - b for i, a in enumerate(part.args) for b in part.args[:i])
    elif isinstance(part, sp.floor | sp.ceiling | sp.frac):
        yield sp.sin(sp.pi * part.args[0], evaluate=False)
    elif isinstance(part, sp.Mod):
        yield sp.sin(sp.pi * part.args[0] / part.args[1], evaluate=False)
    elif isinstance(part, sp.tan | sp.sec):
        yield sp.cos(part.args[0])
    elif isinstance(part, sp.cot | sp.csc):
        yield sp.sin(part.args[0])
    elif isinstance(part, sp.coth):
        yield part.args[0]
    elif part.is_Pow and not (part.exp.is_Integer and part.exp > 0):
        yield part.base
    for argument in part.args:
        yield from _switches(argument)


def factors(expression: sp.Expr) -> Iterator[sp.Expr]:
    """The factors that can make an expression vanish, stripped of powers and moduli."""
    if expression.is_Mul:
        for factor in expression.args:
            yield from factors(factor)
    elif expression.is_Pow or isinstance(expression, sp.Abs):
        yield from factors(expression.args[0])
    elif expression.free_symbols and not isinstance(expression, sp.exp):
        yield expression


def ladder(low: float, high: float, centre: float) -> np.ndarray:
    """Points within (low, high): evenly spread, and at every scale about the centre and ends."""
    steps = 2.0 ** np.arange(-100, 100, 1 / 32)
    parts = [np.array([centre]), centre - steps, centre + steps]
    if np.isfinite(high - low):
        parts.append(np.linspace(low, high, SAMPLES + 1))
    parts += [end + sign * steps[::8] for end, sign in ((low, 1), (high, -1)) if np.isfinite(end)]
    points = np.unique(np.hstack(parts))
    return points[(points > low) & (points < high)]


def roots(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    """Where a function changes sign between the points, to rounding."""
    signs = np.sign(function(points))
    known = np.isfinite(signs) & (signs != 0)
    points, signs = points[known], signs[known]
    change = np.flatnonzero(signs[:-1] != signs[1:])
    left, right = points[change], points[change + 1]
    for _ in range(200):
        middle = np.where((left < 0) & (right > 0), 0.0, (left + right) / 2)
        if np.all((middle == left) | (middle == right)):
            break
        sign = np.sign(function(middle))
        left = np.where(sign != -signs[change], middle, left)
        right = np.where(sign != signs[change], middle, right)
    return np.where(np.abs(left) < np.abs(right), left, right)


def nearest(found: Iterable[np.ndarray], centre: float) -> np.ndarray:
    """Points in order, each once. Of very many, as on a periodic line, those nearest the centre."""
    points = np.unique(np.concatenate([np.empty(0), *found]))
    return np.sort(points[np.argsort(np.abs(points - centre))[:MAX_PLACES]])


def bumps(
    expression: sp.Basic, variable: sp.Symbol, points: np.ndarray
) -> Iterator[tuple[float, float]]:
    """The centre and width of each smooth bump or step, which sampling alone might pass over."""
    for part in expression.atoms(sp.exp, sp.Pow, *_STEPS):
        inner = part.args[0]
        if inner.free_symbols != {variable} or inner.has(sp.Integral):
            continue
        if part.is_Pow and (not part.exp.is_number or 0 < part.exp < 8):
            continue
        turning = inner if isinstance(part, _STEPS) else derivative(inner, variable)
        if turning.is_number or turning.has(sp.Derivative, sp.DiracDelta):
            continue
        function = vectorize([variable], inner)
        centres = roots(vectorize([variable], turning), points)[:, None]
        with np.errstate(all="ignore"):
            change = np.abs(function(centres + _SCALES) - function(centres))
            if part.is_Pow:
                change *= abs(float(part.exp)) / np.abs(function(centres))
        for centre, row in zip(centres[:, 0], change, strict=True):
            if row[0] < 1e-3 and np.any(row > 1) and function(centre) != np.inf:
                yield centre, _SCALES[np.argmax(row > 1)]


def linear_roots(switch: sp.Expr) -> Iterator[sp.Expr]:
    """Where a switch that is linear in x, or in the modulus of such a thing, may vanish."""
    for sign in (1, -1):
        branch = switch.xreplace(
            {part: sign * part.args[0] for part in switch.atoms(sp.Abs) if part.has(x)}
        )
        if branch.is_polynomial(x) and not (slope := branch.diff(x)).has(x) and slope != 0:
            yield -branch.subs(x, 0) / slope
