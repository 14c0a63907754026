"""Source in C99, on the standard library alone."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import ClassVar

from codegen.export.module import SOLUTION_ARGUMENTS, Integral, Module, Solution, wrapped
from codegen.export.printer import Binding, Place, Text, call

_IN_LIBM = """
    exp log sqrt sign floor sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh expm1 log1p
    erf erfc
"""
_KEYWORDS = """
    asm auto bool break case char const continue default do double else enum extern false float for
    goto if inline int long register restrict return short signed sizeof static struct switch true
    typedef typeof union unsigned void volatile while alignas alignof constexpr nullptr
    static_assert thread_local linux unix errno i386 isfinite isinf isnan isnormal signbit
    fpclassify math_errhandling
"""
# Declared by math.h or stdlib.h, so no name for a function of ours; also with f or l at the end.
_DECLARED = """
    abort abs atexit atof atoi atol bsearch calloc cbrt ceil copysign div drem exit exp2 fdim finite
    fma fmax fmin fmod free frexp gamma getenv hypot ilogb j0 j1 jn labs ldexp ldiv llrint llround
    log10 log2 logb lrint lround main malloc modf nan nearbyint nextafter qsort rand random realloc
    remainder remquo rint round scalb scalbn select significand size_t srand strtod strtol system
    trunc y0 y1 yn
"""
_INTEGRAND = "double y, point at, const wide *inner, const wide *given"
_COEFFICIENTS = "double y, point at, const double *given, double *own_pull, double *own_sink"
_HEADER = """\
/* Written by Sojourn; the function is at the end. NaN means that the arguments are out of
   bounds, or that the value could not be trusted in doubles. Link with -lm. */
#include <math.h>"""


class C(Module):
    runtime_file = "runtime.c"
    definition = re.compile(
        r"^static \w+ (\w+)\(|^(?:typedef .*)?\} (\w+);|^enum \{ (\w+)", re.MULTILINE
    )
    keywords = frozenset(_KEYWORDS.split())
    infinity, nan = "INFINITY", "NAN"
    functions: ClassVar[dict[str, str]] = {
        **{name: f"{name}({{}})" for name in _IN_LIBM.split()},
        "abs": "fabs({})",
        "pow": "pow({}, {})",
        "atan2": "atan2({}, {})",
        "gamma": "tgamma({})",
        "loggamma": "lgamma({})",
    }

    def is_free(self, name: str) -> bool:
        taken = {*_DECLARED.split(), *re.findall(r"\w+", " ".join(self.functions.values()))}
        declared = name in taken or (name[-1] in "fl" and name[:-1] in taken)
        macro = re.fullmatch(r"NAN|INFINITY|NULL|CAPACITY|(M|FP|HUGE|MAX|RAND|EXIT|MATH)_\w+", name)
        return super().is_free(name) and not (declared or macro)

    def whole(self, number: int) -> str:
        return f"{number}.0"

    def raised(self, base: Text, exponent: Text) -> Text:
        return call("pow", base, exponent)

    def array(self, items: Iterable[Text]) -> str:
        codes = [item.code for item in items]
        return f"{len(codes)}, (double[]){{{', '.join(codes) or '0'}}}"

    def checked_sum(self, loss: float, terms: list[Text]) -> Text:
        return Text(f"checked_sum({loss:.0f}, {self.array(terms)})")

    def logic(self, op: str, parts: list[Text]) -> Text:
        if op == "not":
            return Text(f"!{parts[0].within(Binding.ATOM)}")
        joint = " && " if op == "and" else " || "
        return Text(joint.join(part.within(Binding.ATOM) for part in parts), Binding.CONDITION)

    def choice(self, condition: Text, yes: Text, no: Text, place: Place) -> Text:
        return Text(f"({condition.code} ? {yes.code} : {no.code})", is_wide=yes.is_wide)

    def invoke(self, name: str, arguments: list[Text], place: Place) -> Text:
        return call(name, *arguments, wide=True)

    def write_integral(self, integral: Integral) -> str:
        lines, given = [], [*integral.parameters, *integral.known]
        for level in integral.levels:
            words = self._words(level.integrand)
            lines.append(f"static wide {level.name}({_INTEGRAND}) {{")
            for i, name in enumerate(given):
                if name in words:
                    kind, part = ("wide", "") if name in integral.known else ("double", ".m")
                    lines.append(f"    const {kind} {name} = given[{i}]{part};")
                    words.add("given")
            lines += _unused(["y", "at", "inner", "given"], words)
            lines += [wrapped(f"return {level.integrand};", 4), "}", ""]
        lines.append(
            f"static wide {integral.name}({_doubles(['lower', 'upper', *integral.parameters])}) {{"
        )
        lines += [
            wrapped(f"const wide {name} = {text};", 4) for name, text in integral.known.items()
        ]
        values = [*(f"{{{name}, 0}}" for name in integral.parameters), *integral.known]
        levels = ", ".join(f"{{{level.start}, {level.name}}}" for level in integral.levels)
        if values:
            lines.append(wrapped(f"const wide given[] = {{{', '.join(values)}}};", 4))
        lines.append(wrapped(f"const level levels[] = {{{levels}}};", 4))
        arguments = f"{self.array(integral.roots)}, {len(integral.levels)}, levels"
        lines.append(
            wrapped(f"return integrate(upper, {arguments}, {'given' if values else 'NULL'});", 4)
        )
        return "\n".join([*lines, "}"])

    def write_solution(self, solution: Solution) -> str:
        model, words = (
            f"equation_{solution.name[9:]}",
            self._words(f"{solution.pull} {solution.sink}"),
        )
        given = [
            f"    const double {name} = given[{i}];"
            for i, name in enumerate(solution.parameters)
            if name in words
        ]
        values = self.array(map(Text, solution.parameters)).partition(", ")[2]
        own, settings = ", ".join(SOLUTION_ARGUMENTS), f"{solution.order}, {solution.is_open}"
        arguments = _doubles([*SOLUTION_ARGUMENTS, *solution.parameters])
        roots = self.array(solution.roots)
        lines = [
            f"static void {model}({_COEFFICIENTS}) {{",
            *given,
            *_unused(["y", "at"] + ["given"] * (not given), words),
            wrapped(f"*own_pull = {solution.pull};", 4),
            wrapped(f"*own_sink = {solution.sink};", 4),
            "}\n",
            f"static wide {solution.name}({arguments}) {{",
            wrapped(f"const second_order own_model = {{{model}, {values}, {roots}}};", 4),
            wrapped(f"return fundamental_solution(&own_model, {settings}, {own});", 4),
        ]
        return "\n".join([*lines, "}"])

    def write_part(self, name: str, parameters: list[str], body: Text) -> str:
        statement = wrapped(f"return {body.code};", 4)
        return f"static wide {name}({_doubles(parameters)}) {{\n{statement}\n}}"

    def assemble(
        self, title: str, valid: Text | None, closed: Text | None, slow: Text | None
    ) -> str:
        body = [f"if (!({valid.code})) return NAN;"] if valid else []
        if closed and slow:
            body += [f"const double result = {closed.code};", "if (!isnan(result)) return result;"]
        body.append(f"return {(slow or closed or Text(self.nan)).code};")
        lines = [f"/* {title} */", f"double {self.function}({_doubles([*self.names])}) {{"]
        lines += _unused([*self.names], self._words(" ".join(body)))
        code = [*self.parts, "\n".join([*lines, *(wrapped(line, 4) for line in body), "}"])]
        header = _HEADER + "\n#include <stdlib.h>" * bool(self.parts)
        return "\n\n".join([header, *self.runtime("\n".join(code)), *code]) + "\n"


def _doubles(names: list[str]) -> str:
    return ", ".join(f"double {name}" for name in names) or "void"


def _unused(names: list[str], words: set[str]) -> list[str]:
    casts = [f"(void){name};" for name in names if name not in words]
    return ["    " + " ".join(casts)] if casts else []
