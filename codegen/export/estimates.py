"""The coefficients of an equation in plain C doubles, for the many places that need no bound."""

from __future__ import annotations

from codegen.export.printer import Place, Printer, is_zero
from codegen.export.text import Binding, Text, call, product, total
from codegen.graph.nodes import Node


def estimate(node: Node, printer: Printer, place: Place) -> Text:
    """A node as a double. What has no plain form is computed with its bound, which is dropped."""

    def of(part: Node) -> Text:
        return estimate(part, printer, place)

    if node.op == "constant":
        return printer.number(node.data)
    if node.op == "variable":
        return Text("y.m")
    if node.varies and node.op == "add":
        return total([of(arg) for arg in node.args])
    if node.varies and node.op == "multiply":
        return product([of(arg) for arg in node.args], [])
    if node.op == "polynomial":
        y, *lower, result = map(of, node.args)
        for coefficient, text in reversed(list(zip(node.args[1:], lower, strict=False))):
            result = product([result, y], [])
            result = result if is_zero(coefficient) else total([result, text])
        return result
    if node.varies and node.op == "whole_power" and node.args[0].op == "variable":
        power = product([of(node.args[0])] * abs(node.data), [])
        return power if node.data > 0 else Text(f"(1/{power.within(Binding.ATOM)})")
    name = node.data[0] if node.op == "function" else node.op
    if node.varies and name in ("sin", "cos", "tanh", "exp"):
        return call(name, of(node.args[0]))
    return Text(f"flat({printer.text(node, place).code}).m")
