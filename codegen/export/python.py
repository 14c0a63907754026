"""Source in Python, on NumPy and SciPy."""

from __future__ import annotations

import builtins
import keyword
import re
from collections.abc import Iterable
from typing import ClassVar

from codegen.export.module import SOLUTION_ARGUMENTS, WIDTH, Integral, Module, Solution, wrapped
from codegen.export.printer import Binding, Place, Text, call

_IN_NUMPY = "exp log sqrt abs sign floor sin cos tan sinh cosh tanh expm1 log1p"
_IN_SCIPY = "erf erfc erfi erfinv gamma digamma"
_HEADER = (
    '"""Written by Sojourn. NaN means that the arguments are out of bounds, or that the value\n'
    'could not be trusted in doubles."""'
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


class Python(Module):
    runtime_file = "runtime.py"
    definition = re.compile(r"^(?:def|class) (\w+)|^([A-Z_, ]+) =", re.MULTILINE)
    keywords = frozenset([*keyword.kwlist, *dir(builtins), *_IMPORTS, "NamedTuple"])
    infinity, nan = "np.inf", "np.nan"
    functions: ClassVar[dict[str, str]] = {
        **{name: f"np.{name}({{}})" for name in _IN_NUMPY.split()},
        **{
            f"a{name}": f"np.arc{name}({{}})"
            for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
        },
        **{name: f"special.{name}({{}})" for name in _IN_SCIPY.split()},
        **{f"bessel{kind}": f"special.{kind}v({{}}, {{}})" for kind in "ijky"},
        "pow": "np.power({}, {})",
        "atan2": "np.arctan2({}, {})",
        "ei": "special.expi({})",
        "loggamma": "special.gammaln({})",
        "beta": "special.beta({}, {})",
        "psi": "special.polygamma({}, {})",
        "airyai": "special.airy({})[0]",
        "airyaiprime": "special.airy({})[1]",
        "airybi": "special.airy({})[2]",
        "airybiprime": "special.airy({})[3]",
        "si": "special.sici({})[0]",
        "ci": "special.sici({})[1]",
    }

    def whole(self, number: int) -> str:
        return str(number)

    def raised(self, base: Text, exponent: Text) -> Text:
        return Text(f"{base.within(Binding.ATOM)}**{exponent.code}", Binding.POWER)

    def array(self, items: Iterable[Text]) -> str:
        return f"[{', '.join(item.code for item in items)}]"

    def checked_sum(self, loss: float, terms: list[Text]) -> Text:
        return call("checked_sum", Text(f"{loss:.0f}"), *terms)

    def logic(self, op: str, parts: list[Text]) -> Text:
        if op == "not":
            return call("np.logical_not", *parts)
        joint = " & " if op == "and" else " | "
        return Text(joint.join(part.within(Binding.ATOM) for part in parts), Binding.CONDITION)

    def choice(self, condition: Text, yes: Text, no: Text, place: Place) -> Text:
        if place.arrays:
            return call(
                "choose" if yes.is_wide else "np.where", condition, yes, no, wide=yes.is_wide
            )
        return Text(f"({yes.code} if {condition.code} else {no.code})", is_wide=yes.is_wide)

    def invoke(self, name: str, arguments: list[Text], place: Place) -> Text:
        if place.arrays:
            return call("each", Text(name), *arguments, wide=True)
        return call(name, *arguments, wide=True)

    def write_integral(self, integral: Integral) -> str:
        lines = [f"def {integral.name}({', '.join(['lower', 'upper', *integral.parameters])}):"]
        lines += [_statement(f"{name} =", text, 4) for name, text in integral.known.items()]
        for level in integral.levels:
            lines += [
                f"    def {level.name}(y, at, inner):",
                _statement("return", level.integrand, 8),
                "",
            ]
        levels = ", ".join(f"({level.start}, {level.name})" for level in integral.levels)
        lines.append(
            wrapped(f"return integrate(upper, {self.array(integral.roots)}, [{levels}])", 4)
        )
        return "\n".join(lines)

    def write_solution(self, solution: Solution) -> str:
        own = ", ".join(SOLUTION_ARGUMENTS)
        settings = f"{self.array(solution.roots)}, {solution.order}, [{solution.is_open}]"
        lines = [
            f"def {solution.name}({', '.join([own, *solution.parameters])}):",
            "    def own_model(y, at):",
            _statement("return", f"{solution.pull}, {solution.sink}", 8),
            "",
            wrapped(f"return fundamental_solution(own_model, {settings}, {own})", 4),
        ]
        return "\n".join(lines)

    def write_part(self, name: str, parameters: list[str], body: Text) -> str:
        return f"def {name}({', '.join(parameters)}):\n{_statement('return', body.code, 4)}"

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
            self.parts.insert(0, self.write_part("by_quadrature", [*self.names], slow))
        result = call("np.where", valid, Text("result"), Text(self.nan)).code if valid else "result"
        lines.append(_statement("return", f"{result}[()]", 8))
        code = ["\n".join(lines), *self.parts]
        code += self.runtime("\n".join(code))
        words = self._words("\n".join(code))
        imports = "\n".join(line for name, line in _IMPORTS.items() if name in words).strip()
        return f"{_HEADER}\n\n{imports}\n\n\n" + "\n\n\n".join(code) + "\n"
