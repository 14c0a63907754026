"""Source in Python, on NumPy and SciPy."""

from __future__ import annotations

import builtins
import keyword
import re
from typing import ClassVar

from codegen.export.module import SOLUTION_ARGUMENTS, Body, Integral, Module, Solution
from codegen.export.names import unmarked, words
from codegen.export.printer import Place
from codegen.export.text import WIDTH, Binding, Text, call, wrapped

_IN_NUMPY = "exp log sqrt abs sign floor sin cos tan sinh cosh tanh expm1 log1p"
_IN_SCIPY = "erf erfc erfi erfinv gamma digamma"
# Near their zeros these are off by as much as rounding their argument would make them.
_ROUGH = """
    besseli besselj besselk bessely airyai airyaiprime airybi airybiprime ci ei digamma psi loggamma
    beta erfi
"""
# Arguments with these names have an underscore in the interface.
_ESCAPES = """
    Point Wide across_panels choose each halved refined trimmed expi gammaln iv jv kv yv polygamma
    power sici airy arccos arccosh arcsin arcsinh arctan arctan2 arctanh beta
"""
_HEADER = (
    '"""Written by Sojourn. NaN means that the arguments are out of bounds, or that the value\n'
    'may be off by more than 1e-10."""'
)
_IMPORTS = {
    "Callable": "from collections.abc import Callable",
    "pairwise": "from itertools import pairwise",
    "Any": "from typing import Any, NamedTuple",
    "np": "\nimport numpy as np",
    "special": "from scipy import special",
}


def _statement(start: str, expression: str, indent: int) -> str:
    if indent + len(start) + len(expression) < WIDTH:
        return f"{' ' * indent}{start} {expression}"
    return f"{' ' * indent}{start} (\n{wrapped(expression, indent + 4)}\n{' ' * indent})"


def _assignments(texts: dict[str, str], indent: int) -> list[str]:
    return [_statement(f"{name} =", text, indent) for name, text in texts.items()]


def _at_a_point(head: str, body: Body, result: str) -> list[str]:
    uses_y = "y" in words(" ".join([*body.shared.values(), result]))
    shared = {"y": "position(at)", **body.shared} if uses_y else body.shared
    return [f"    def {head}:", *_assignments(shared, 8), _statement("return", result, 8), ""]


class Python(Module):
    suffix = ".py"
    preamble = re.compile(r"(?s).*\n(?:import [^\n]+|from \S+ import (?:\([^)]*\)|[^\n]+))\n+")
    definition = re.compile(r"^(?:def|class) (\w+)|^([A-Z_, ]+) =", re.MULTILINE)
    reserved = frozenset([*keyword.kwlist, *dir(builtins), *_IMPORTS, "NamedTuple"])
    escapes = frozenset(f"{_IN_NUMPY} {_IN_SCIPY} {_ESCAPES}".split())
    infinity, nan = "np.inf", "np.nan"
    functions: ClassVar[dict[str, str]] = {
        **{name: f"np.{name}" for name in _IN_NUMPY.split()},
        **{f"a{name}": f"np.arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
        **{name: f"special.{name}" for name in _IN_SCIPY.split()},
        **{f"bessel{kind}": f"special.{kind}v" for kind in "ijky"},
        "ei": "special.expi",
        "loggamma": "special.gammaln",
        "beta": "special.beta",
        "psi": "special.polygamma",
        "airyai": "lambda z: special.airy(z)[0]",
        "airyaiprime": "lambda z: special.airy(z)[1]",
        "airybi": "lambda z: special.airy(z)[2]",
        "airybiprime": "lambda z: special.airy(z)[3]",
        "si": "lambda z: special.sici(z)[0]",
        "ci": "lambda z: special.sici(z)[1]",
    }

    def whole(self, number: int) -> str:
        return str(number)

    def raised(self, base: Text, exponent: int) -> Text:
        return Text(f"{base.within(Binding.ATOM)}**{exponent}", Binding.POWER)

    def series_parameters(self, items: list[Text]) -> Text:
        return Text(f"[{', '.join(item.code for item in items)}]")

    def logic(self, op: str, parts: list[Text]) -> Text:
        if op == "not":
            return call("np.logical_not", *parts)
        joint = " & " if op == "and" else " | "
        return Text(joint.join(part.within(Binding.ATOM) for part in parts), Binding.CONDITION)

    def choice(self, condition: Text, yes: Text, no: Text, place: Place, wide: bool) -> Text:
        if place.arrays:
            return call("choose" if wide else "np.where", condition, yes, no)
        return Text(f"({yes.code} if {condition.code} else {no.code})")

    def applied(self, name: str, arguments: list[Text]) -> Text:
        how = "roughly_applied" if name in _ROUGH.split() else "applied"
        return call(how, Text(self.functions[name]), *arguments)

    def invoke(self, name: str, arguments: list[Text], place: Place) -> Text:
        return call("each", Text(name), *arguments) if place.arrays else call(name, *arguments)

    def invoke_solution(
        self, name: str, trail: int | None, arguments: list[Text], place: Place
    ) -> Text:
        if trail is None:
            return self.invoke(name, arguments, place)
        return call("each_along", Text(name), Text(f"trails[{trail}]"), *arguments)

    def write_integral(self, integral: Integral) -> str:
        lines = [f"def {integral.name}({', '.join(['lower', 'upper', *integral.parameters])}):"]
        lines += _assignments(integral.known, 4)
        lines += [f"    trails = [{', '.join(['{}'] * integral.trails)}]"] * bool(integral.trails)
        for level in integral.levels:
            values = f"[{', '.join(level.body.values)}]"
            lines += _at_a_point(f"{level.name}(at, inner)", level.body, values)
        levels = ", ".join(f'({k.start}, {k.name}, "{k.watches}")' for k in integral.levels)
        roots = ", ".join(integral.roots)
        return "\n".join([*lines, wrapped(f"return integrate(upper, [{roots}], [{levels}])", 4)])

    def write_solution(self, solution: Solution) -> str:
        own = ", ".join(SOLUTION_ARGUMENTS)
        settings = f"[{', '.join(solution.roots)}], {solution.order}, [{solution.is_open}]"
        lines = [
            f"def {solution.name}({', '.join([own, *solution.parameters])}, own_trail=None):",
            *_assignments(solution.known, 4),
            *_at_a_point("own_model(at)", solution.body, ", ".join(solution.body.values)),
            wrapped(f"return fundamental_solution(own_model, {settings}, own_trail, {own})", 4),
        ]
        return "\n".join(lines)

    def write_part(self, name: str, parameters: list[str], body: Body) -> str:
        lines = [*_assignments(body.shared, 4), _statement("return", body.values[0], 4)]
        return "\n".join([f"def {name}({', '.join(parameters)}):", *lines])

    def assemble(
        self, title: str, valid: Text | None, closed: Text | None, slow: Text | None
    ) -> str:
        names = ", ".join(self.names)
        lines = [f"def {self.function}({names}):", f'    """{title} Arguments broadcast."""']
        if names:
            arrays = ", ".join(f"np.asarray({name}, float)" for name in self.names)
            lines.append(_statement(f"[{names}] =", f"np.broadcast_arrays({arrays})", 4))
        lines += [
            '    with np.errstate(all="ignore"):',
            f"        result = np.full({f'{self.names[0]}.shape' if names else '()'}, np.nan)",
        ]
        if closed:
            lines.append(_statement("result[...] =", closed.code, 8))
        if slow:
            redo = self.logic("and", [Text("np.isnan(result)"), *([valid] if valid else [])])
            chosen = ", ".join(f"{name}[redo]" for name in self.names)
            lines.append(_statement("redo =", redo.code, 8))
            each = f"list(map(by_quadrature, {chosen}))" if names else "by_quadrature()"
            lines.append(_statement("result[redo] =", each, 8))
            self.parts.insert(
                0, self.write_part("by_quadrature", self.names, Body({}, [slow.code]))
            )
        result = call("np.where", valid, Text("result"), Text(self.nan)).code if valid else "result"
        lines.append(_statement("return", f"{result}[()]", 8))
        code = ["\n".join(lines), *self.parts]
        ours = {
            word
            for word in words("\n".join(code))
            if re.fullmatch(r"shared_\d+|trails|own_trail", word)
        }
        blocks = self.runtime("\n".join(code))
        ours.update(["by_quadrature"], *map(self.defined_in, blocks))
        text = "\n\n\n".join(code + blocks)
        used = words(text)
        imports = "\n".join(line for name, line in _IMPORTS.items() if name in used).strip()
        return unmarked(f"{_HEADER}\n\n{imports}\n\n\n{text}\n", ours, attribute=".")
