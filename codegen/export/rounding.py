"""Formulas whose form shows that doubles lose no digits in them, so that they need no bounds."""

from __future__ import annotations

import math
from fractions import Fraction

import sympy as sp

from codegen.graph.nodes import Node, walk
from codegen.numbers.arithmetic import DOUBLES

# These pass on no more relative error than they are given, and are at most linear in size.
WELL_CONDITIONED = ("erf", "tanh", "atan", "asinh")
DECADES = 290  # that a product may span either way, with room to spare in the doubles
CANCELLED_DECADES = 17  # by which a difference of two doubles may be less than either
LEAST_RANGE = 30  # decades either way that arguments must be left, for any system of units


def double(number: sp.Expr) -> float:
    with DOUBLES.active():
        return float(DOUBLES.constant(number)[0])


def is_double(number: sp.Expr) -> bool:
    value = double(number)
    return not math.isfinite(value) or (
        number.is_Rational and Fraction(value) == Fraction(number.p, number.q)
    )


def is_power_of_two(node: Node) -> bool:
    return _is_exact_constant(node) and abs(math.frexp(double(node.data))[0]) == 0.5


def _is_exact_constant(node: Node) -> bool:
    return node.op == "constant" and is_double(node.data)


def is_exact(node: Node) -> bool:
    if node.op == "multiply" and len(node.args) == 2:
        return is_power_of_two(node.args[0]) and node.args[1].op == "argument"
    return node.op == "argument" or _is_exact_constant(node)


def _is_positive(node: Node) -> bool:
    """Whether it is never negative."""
    if node.op == "constant":
        return bool(node.data.is_nonnegative)
    if node.op in ("add", "multiply"):
        return all(map(_is_positive, node.args))
    return node.op in ("abs", "power") or (node.op == "whole_power" and node.data % 2 == 0)


def _degree(node: Node) -> float:
    """How many arguments it may be the product of. Infinite if it may lose digits."""
    if node.is_leaf:
        return node.op == "argument"
    if node.op == "add":
        is_safe = _is_positive(node) or (len(node.args) == 2 and all(map(is_exact, node.args)))
        return max(map(_degree, node.args)) if is_safe else math.inf
    if node.op == "multiply":
        return sum(map(_degree, node.args))
    if node.op == "whole_power":
        return abs(node.data) * _degree(node.args[0])
    is_root = (
        node.op == "power" and node.args[1].op == "constant" and node.args[1].data == sp.S.Half
    )
    name = node.data[0] if node.op == "function" else node.op
    if is_root or name in ("abs", *WELL_CONDITIONED):
        return _degree(node.args[0])
    return 1 if name in ("sin", "cos", "log") and is_exact(node.args[0]) else math.inf


def safe_range(node: Node) -> float:
    """The decades either side of 1 within which arguments need no bounds; 0 if there are none.

    An exponential of such a formula qualifies too: its exponent is at most 745.
    """
    node = node.args[0] if node.op == "exp" else node
    degree, parts = _degree(node), list(walk(node))
    if degree == math.inf:
        return 0
    products = sum(
        sum(not (arg.op == "constant" and arg.data == -1) for arg in part.args) - 1
        if part.op == "multiply"
        else part.op == "whole_power"
        for part in parts
    )
    if products == 0 or (products == 1 and node.op in ("multiply", "whole_power")):
        return math.inf  # only the last operation can leave the doubles, and then the value does
    sizes = [abs(double(part.data)) for part in parts if part.op == "constant"]
    decades = sum(abs(math.log10(size)) for size in sizes if 0 < size < math.inf)
    span = DECADES / max(degree, 1) - decades - CANCELLED_DECADES
    return math.floor(span) if span >= LEAST_RANGE else 0
