"""The one table of where a function is singular or kinked.

Each entry gives, for a function of some arguments, the expressions at whose zeros it is not
smooth. Derivations look for those zeros exactly, and simulators and solvers in floats.
"""

from collections.abc import Callable, Iterator
from enum import Flag, auto
from itertools import combinations

import sympy as sp
from sympy.core.relational import Relational


class Irregularity(Flag):
    """How a function fails to be smooth."""

    SINGULAR = auto()  # it may be infinite, or stop being real
    SWITCH = auto()  # it changes formula: a jump or a corner
    STAIR = auto()  # it jumps at every whole number, as floor does
    SEAM = auto()  # it is finite, but jumps or bends where a branch is cut
    CUSP = auto()  # it is continuous and real, but a derivative may be infinite
    ANY = SINGULAR | SWITCH | STAIR | SEAM | CUSP


Entry = Callable[..., list[sp.Expr]]


def _at_whole(argument: sp.Expr) -> list[sp.Expr]:
    return [sp.sin(sp.pi * argument, evaluate=False)]


def _at_poles_of_gamma(argument: sp.Expr) -> list[sp.Expr]:
    # The sine also vanishes where gamma is regular, which only numbers can tell apart.
    return [argument, *([sp.sin(sp.pi * argument)] if len(argument.free_symbols) == 1 else [])]


_SINGULAR, _SWITCH, _STAIR, _SEAM, _CUSP = (
    Irregularity[name] for name in ("SINGULAR", "SWITCH", "STAIR", "SEAM", "CUSP")
)
_TABLE: list[tuple[tuple[type, ...], Irregularity, Entry]] = [
    ((sp.log, sp.coth, sp.csch, sp.Ei, sp.Ci, sp.Chi), _SINGULAR, lambda z: [z]),
    ((sp.besselj, sp.bessely, sp.besseli, sp.besselk, sp.expint), _SINGULAR, lambda _, z: [z]),
    ((sp.tan, sp.sec), _SINGULAR, lambda z: [sp.cos(z)]),
    ((sp.cot, sp.csc), _SINGULAR, lambda z: [sp.sin(z)]),
    ((sp.asin, sp.acos, sp.atanh, sp.acosh, sp.acoth), _SINGULAR, lambda z: [z - 1, z + 1]),
    ((sp.gamma, sp.loggamma), _SINGULAR, _at_poles_of_gamma),
    ((sp.polygamma,), _SINGULAR, lambda _, z: _at_poles_of_gamma(z)),
    ((sp.polylog,), _SINGULAR, lambda _, z: [z - 1]),
    ((sp.Abs, sp.sign, sp.Heaviside, sp.DiracDelta), _SWITCH, lambda z, *_: [z]),
    ((Relational,), _SWITCH, lambda left, right: [left - right]),
    ((sp.Min, sp.Max), _SWITCH, lambda *values: [a - b for a, b in combinations(values, 2)]),
    ((sp.floor, sp.ceiling, sp.frac), _STAIR, _at_whole),
    ((sp.Mod,), _STAIR, lambda z, period: _at_whole(z / period)),
    ((sp.acot, sp.atan2), _SEAM, lambda z, *_: [z]),
]


def _own(node: sp.Basic, kinds: Irregularity) -> list[sp.Expr]:
    """The landmarks of the outermost function alone."""
    if node.is_Pow:
        if node.exp.is_Integer and node.exp.is_positive:
            return []
        is_cusp = isinstance(node.base, sp.Abs) and node.exp.is_positive
        return [node.base] if (_CUSP if is_cusp else _SINGULAR) & kinds else []
    entries = (entry for types, kind, entry in _TABLE if kind & kinds and isinstance(node, types))
    return [part for entry in entries for part in entry(*node.args)]


def landmarks(
    expression: sp.Basic,
    x: sp.Symbol | None = None,
    kinds: Irregularity = Irregularity.ANY,
    *,
    through_integrals: bool = False,
) -> list[sp.Expr]:
    """The expressions in x, or in any symbol, at whose zeros this one may fail to be smooth.

    With `through_integrals`, an integral inherits the landmarks of its integrand at its limits.
    """

    def varies(part: sp.Basic) -> bool:
        return bool(part.free_symbols if x is None else part.has(x))

    def found(node: sp.Basic) -> Iterator[sp.Expr]:
        if isinstance(node, sp.Lambda) or not varies(node):
            return
        if not isinstance(node, sp.Integral):
            for argument in node.args:
                yield from found(argument)
            yield from _own(node, kinds)
        elif through_integrals and len(node.limits) == 1:
            variable, *limits = node.limits[0]
            inner = landmarks(node.function, None, kinds, through_integrals=True)
            yield from (g.subs(variable, end) for g in inner for end in limits if varies(end))

    return list(dict.fromkeys(filter(varies, found(expression))))


def singular_parts(expression: sp.Basic, x: sp.Symbol) -> list[sp.Expr]:
    """The parts at whose zeros the expression may be infinite or stop being real."""
    return landmarks(expression, x, Irregularity.SINGULAR)


def switches(expression: sp.Basic, x: sp.Symbol) -> list[sp.Expr]:
    """The expressions in x at whose zeros the formula changes."""
    return landmarks(expression, x, Irregularity.SWITCH | Irregularity.STAIR)


def vanishing_factors(expression: sp.Expr) -> list[sp.Expr]:
    """Simpler expressions, one of which vanishes wherever this one does or has a pole."""
    if expression.is_Mul:
        found = [inner for part in expression.args for inner in vanishing_factors(part)]
        return list(dict.fromkeys(found))
    if expression.is_Pow or isinstance(expression, sp.Abs):
        return vanishing_factors(expression.args[0])
    return [expression] if expression.free_symbols and not isinstance(expression, sp.exp) else []
