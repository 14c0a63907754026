"""Kinks and narrow features that an integrand's formula reveals, though its samples may not."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from codegen.graph.nodes import Node, walk
from codegen.numbers.arithmetic import Array
from codegen.numbers.scaled import Scaled
from codegen.quadrature.mesh import Mesh
from codegen.quadrature.rule import Rule, overshoot

ACTIVE = 40  # exp, tanh, erf and their like do all that they do where the argument is this small
UNRESOLVED = 1e-4  # the roughness of an argument, beside its range, that shows a singular edge
PERIODIC = ("sin", "cos", "tan", "sinc", "besselj", "bessely")


class Landmarks(NamedTuple):
    """Parts of one integrand."""

    roots: list[Node]  # of its linear parts
    switches: list[Node]  # it may have a kink or a pole where one of these changes sign
    bumps: list[Node]  # it may have a narrow feature where one of these is small
    inner: dict[Node, bool]  # running integrals, and whether they are in an exponent
    endless: set[Node]  # switches and bumps that may recur for ever


def landmarks(integrand: Node) -> Landmarks:
    found = Landmarks([], [], [], {}, set())
    seen: set[tuple[Node, bool, bool]] = set()

    def visit(node: Node, is_factor: bool, in_exponent: bool) -> None:
        if not node.varies or (node, is_factor, in_exponent) in seen:
            return
        seen.add((node, is_factor, in_exponent))
        if node.is_cumulative:
            found.inner[node] = in_exponent or found.inner.get(node, False)
        elif node.op == "line":
            found.roots.append(node.args[-1])
        elif node.op in ("abs", "sign", "compare", "floor"):
            found.switches.extend(_factors(node.args[node.op == "floor"]))
        elif node.op in ("power", "log") or (node.op == "whole_power" and node.data < 0):
            found.switches.extend(f for f in _factors(node.args[0]) if not f.integrates)
            if node.op == "power" and (in_exponent or not is_factor) and _may_be_high(node):
                found.bumps.append(_exponent_of(node))
        elif (node.op == "exp" and (in_exponent or not is_factor)) or (
            node.op == "function" and node.data[0] not in PERIODIC
        ):  # an exponential factor is seen through the integrand's own exponent
            found.bumps.extend(arg for arg in node.args if arg.varies)
        if node.op in ("solution", "solution_slope") and node.args[-1].op == "variable":
            found.roots.extend(landmarks(node.data).roots)
        keeps_factor = node.op in ("multiply", "whole_power", "power", "piecewise", "abs")
        for arg in node.args:
            visit(arg, is_factor and keeps_factor, in_exponent or node.op == "exp")

    visit(integrand, True, False)
    for nodes in (found.roots, found.switches, found.bumps):
        nodes[:] = dict.fromkeys(nodes)
    found.endless.update(node for node in found.switches + found.bumps if _may_recur(node))
    return found


def _may_be_high(power: Node) -> bool:
    exponent = power.args[1]
    return not power.integrates and (exponent.op != "constant" or abs(exponent.data) > ACTIVE)


def _exponent_of(power: Node) -> Node:
    """p log |base|, since a high power is an exponential."""

    def node(op: str, *args: Node) -> Node:
        slots = frozenset().union(*(arg.slots for arg in args))
        return Node(op, args, None, any(arg.varies for arg in args), slots, False)

    return node("multiply", power.args[1], node("log", node("abs", power.args[0])))


def _factors(node: Node) -> Iterator[Node]:
    """The factors of `node` whose roots are not already breakpoints."""
    if node.op in ("multiply", "whole_power", "abs"):
        for arg in node.args:
            yield from _factors(arg)
    elif node.op == "power":
        yield from _factors(node.args[0])
    elif node.varies and node.op not in ("variable", "line", "exp"):
        yield node


def _may_recur(node: Node) -> bool:
    return any(
        part.op in ("floor", "integral") or (part.op == "function" and part.data[0] in PERIODIC)
        for part in walk(node)
    )


def _with_ends(values: Array, rule: Rule) -> Array:
    ends = values @ rule.ends
    return np.column_stack([ends[:, 0], values, ends[:, 1]])


def hides_bump(argument: Scaled, mesh: Mesh, rule: Rule) -> np.ndarray:
    """The panels on which `argument` may pass through the active range between two nodes."""
    g = rule.A.floats(_with_ends(argument.mantissa, rule))
    high, low = overshoot(g), -overshoot(-g)
    width = np.maximum(2 * ACTIVE, 100 * rule.A.floats(argument.error).max(axis=-1))
    passes = (high > -ACTIVE) & (low < ACTIVE) & (high - low > width)
    # Like a logarithm, it may be on its way there between the last node and a singular edge.
    size = abs(g[:, [1, 2, -3, -2]])
    approaches = (size[:, 0] < size[:, 1]) | (size[:, 3] < size[:, 2])
    roughness = rule.A.floats(rule.roughness(argument.mantissa))
    is_singular = roughness > np.maximum(
        UNRESOLVED * np.ptp(g[:, 1:-1], axis=1), width * UNRESOLVED
    )
    return (passes | (approaches & is_singular & ~mesh.graded)) & np.isfinite(high - low)


def kinks(
    switch: Scaled, mesh: Mesh, watched: np.ndarray, rule: Rule
) -> tuple[dict[Any, Any], np.ndarray]:
    """The roots of `switch` on watched panels with their errors, and panels too coarse to tell."""
    A = rule.A
    scale = abs(switch.mantissa).max(axis=1, keepdims=True)
    values = _with_ends(switch.mantissa / scale, rule)
    noise = 4 * (switch.error / scale).max(axis=1) + 8 * A.exp(A.array([A.log_tolerance]))
    resolved = rule.roughness(values[:, 1:-1]) <= noise
    signs = (values > 4 * noise[:, None]).astype(int) - (values < -4 * noise[:, None])
    signs[~resolved, 0], signs[~resolved, -1] = signs[~resolved, 1], signs[~resolved, -2]
    crosses = watched & (signs.max(axis=1) > 0) & (signs.min(axis=1) < 0)

    g, margin = A.floats(values), np.maximum(4 * A.floats(noise), 1e-13)
    g[~resolved, 0], g[~resolved, -1] = g[~resolved, 1], g[~resolved, -2]
    grazes = (overshoot(g) > margin) & (overshoot(-g) > margin) & ~crosses
    grazes &= resolved | g.all(axis=1)  # a steep rise, flushed to 0 at its foot, is no dip
    at_edge = signs[:-1, -1] * signs[1:, 0] < 0
    at_edge[[edge - 1 for edge in mesh.edge_at[1:-1]]] = False
    coarse = grazes | (
        ~resolved & (crosses | np.append(at_edge, False) | np.append(False, at_edge))
    )

    t = np.concatenate([[-1], rule.rough_nodes, [1]])
    brackets = [
        (p, t[i], t[j], signs[p, j])
        for p in np.flatnonzero(crosses & resolved)
        for signed in [np.flatnonzero(signs[p])]
        for i, j in zip(signed[:-1], signed[1:], strict=True)  # noqa: RUF007
        if signs[p, i] != signs[p, j]
    ]
    if not brackets:
        return {}, coarse & watched
    panels, low, high, rising = (np.array(column) for column in zip(*brackets, strict=True))
    rows = values[panels, 1:-1] * rising[:, None]
    roots = _bisect(rows, A.array(low), A.array(high), rule)
    left, half = A.array(mesh.left[panels]), A.array(mesh.right - mesh.left)[panels] / 2
    step = A.array(2.0**-20)
    places, beside = (mesh.position(panels, left + half * (1 + t)) for t in (roots, roots + step))
    slope = abs(rule.interpolate(rule.weights_at(roots + step), rows) / (beside - places))
    errors = np.minimum(noise[panels] / (4 * slope), abs(beside - places)) + A.unit * abs(places)
    return dict(zip(places, errors, strict=True)), coarse & watched


def _bisect(values: Array, low: Array, high: Array, rule: Rule) -> Array:
    """The root of each rising interpolant: by halving, then by secants for the last digits."""

    def at(t: Array) -> Array:
        return rule.interpolate(rule.weights_at(t), values)

    for _ in range(30):
        middle = (low + high) / 2
        below = at(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    old, new = low, high
    for _ in range(rule.A.digits.bit_length() * 3 // 2):
        step = at(new) * (new - old) / (at(new) - at(old))
        guess = np.where(rule.A.finite(step), new - step, new)
        old, new = new, np.minimum(np.maximum(guess, low), high)
    return new
