"""Source that is both C99 and C++, on the standard library alone."""

from __future__ import annotations

import re
from typing import ClassVar

from codegen.export.estimates import estimate
from codegen.export.module import SOLUTION_ARGUMENTS, Body, Integral, Module, Solution
from codegen.export.names import MARK, prefixed, unmarked, words
from codegen.export.printer import Place
from codegen.export.tables import rule_tables
from codegen.export.text import Binding, Text, Unsupported, call, wrapped

_IN_LIBM = """
    exp log sqrt floor sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh expm1 log1p erf
    erfc pow atan2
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
_CPP_KEYWORDS = """
    and and_eq bitand bitor catch char8_t char16_t char32_t class co_await co_return co_yield compl
    concept const_cast consteval constinit contract_assert decltype delete dynamic_cast explicit
    export friend mutable namespace new noexcept not not_eq operator or or_eq private protected
    public reinterpret_cast requires static_cast std template this throw try typeid typename using
    virtual wchar_t xor xor_eq
"""
_LOCALS = re.compile(r"watched|shared_\d+|numbers|trails|own_trail|own_total|estimates_\d+")
_INTEGRAND = "point at, const wide *inner, const wide *given, void *trails, double *watched"
_COEFFICIENTS = "point at, const wide *given, {0} *own_pull, {0} *own_sink"
_HEADER = """\
/* Written by Sojourn; the function is at the end. NaN means that the arguments are out of bounds,
   or that the value may be off by more than 1e-10. Link with -lm, and do not use -ffast-math. */
#include <math.h>"""
MAX_SERIES_PARAMETERS = 8  # on each side, as in the runtime


class C(Module):
    suffix = ".c"
    preamble = re.compile(r".*\n+")
    definition = re.compile(
        r"^static (?:inline |const )?\w+ \*?(\w+)|^(?:typedef .*)?\} (\w+);|\b([A-Z][A-Z_]+) = ",
        re.MULTILINE,
    )
    infinity, nan = "INFINITY", "NAN"
    functions: ClassVar[dict[str, str]] = {
        **{name: name for name in _IN_LIBM.split()},
        "abs": "fabs",
        "gamma": "tgamma",
        "loggamma": "lgamma",
    }
    reserved = frozenset([*_KEYWORDS.split(), *functions.values()])
    escapes = frozenset([*_CPP_KEYWORDS.split(), "free"])  # integrals call free
    _most_watched = 1

    def is_free(self, name: str) -> bool:
        taken = {*_DECLARED.split(), *self.functions.values()}
        declared = name in taken or (name[-1] in "fl" and name[:-1] in taken)
        macro = re.fullmatch(r"NAN|INFINITY|NULL|(M|FP|HUGE|MAX|RAND|EXIT|MATH)_\w+", name)
        return super().is_free(name) and not (declared or macro)

    def blocks(self) -> list[str]:
        return [
            *rule_tables(),
            f"enum {{ MAX_WATCHED = {self._most_watched} }};",
            *super().blocks(),
        ]

    def whole(self, number: int) -> str:
        return f"{number}.0"

    def raised(self, base: Text, exponent: int) -> Text:
        return call("pow", base, Text(str(exponent)))

    def series_parameters(self, items: list[Text]) -> Text:
        if len(items) > MAX_SERIES_PARAMETERS:
            raise Unsupported("Cannot export a series with so many parameters. Export to Python.")
        result = call("no_parameters")
        for item in items:
            result = call("followed_by", result, item)
        return result

    def logic(self, op: str, parts: list[Text]) -> Text:
        if op == "not":
            return Text(f"!{parts[0].within(Binding.ATOM)}")
        joint = " && " if op == "and" else " || "
        return Text(joint.join(part.within(Binding.ATOM) for part in parts), Binding.CONDITION)

    def choice(self, condition: Text, yes: Text, no: Text, place: Place, wide: bool) -> Text:
        return Text(f"({condition.code} ? {yes.code} : {no.code})")

    def applied(self, name: str, arguments: list[Text]) -> Text:
        return call("applied", Text(self.functions[name]), *arguments)

    def invoke(self, name: str, arguments: list[Text], place: Place) -> Text:
        return call(name, *arguments)

    def invoke_solution(
        self, name: str, trail: int | None, arguments: list[Text], place: Place
    ) -> Text:
        return call(
            name, *arguments, Text("NULL" if trail is None else f"(trail *)trails + {trail}")
        )

    def write_integral(self, integral: Integral) -> str:
        functions, given = [], [*integral.parameters, *integral.known]
        for level in integral.levels:
            value, *watched = level.body.values
            self._most_watched = max(self._most_watched, len(watched))
            ending = [f"watched[{i}] = flat({text}).m;" for i, text in enumerate(watched)]
            ending.append(f"return {value};")
            head = f"static wide {level.name}({_INTEGRAND})"
            functions.append(_at_a_point(head, given, level.body, ending))
        levels = [
            f'{{{level.start}, {level.name}, {level.needs}, "{level.watches}"}}'
            for level in integral.levels
        ]
        counts = f"{len(integral.roots)}, roots, {len(levels)}, levels"
        statements = [*_setting(integral), _array("level levels", levels)]
        total = f"integrate(upper, {counts}, {'given' if given else 'NULL'}"
        if integral.trails:
            statements += [
                f"trail trails[] = {{{', '.join(['no_trail()'] * integral.trails)}}};",
                f"const wide own_total = {total}, trails);",
                *(f"free(trails[{i}].steps);" for i in range(integral.trails)),
            ]
        statements.append("return own_total;" if integral.trails else f"return {total}, NULL);")
        arguments = _typed("wide", ["lower", "upper", *integral.parameters])
        head = f"static wide {integral.name}({arguments})"
        return "\n\n".join([*functions, _function(head, statements)])

    def write_solution(self, solution: Solution) -> str:
        given, number = [*solution.parameters, *solution.known], solution.name[9:]
        plain = [estimate(node, self, solution.place).code for node in solution.coefficients]
        versions = {"equation": ("wide", solution.body), "estimates": ("double", Body({}, plain))}
        functions = []
        for stem, (kind, body) in versions.items():
            head = f"static void {stem}_{number}({_COEFFICIENTS.format(kind)})"
            ending = [f"*own_pull = {body.values[0]};", f"*own_sink = {body.values[1]};"]
            functions.append(_at_a_point(head, given, body, ending))
        fields = [f"{stem}_{number}" for stem in versions]
        fields += ["given" if given else "NULL", str(len(solution.roots)), "roots"]
        settings = f"{solution.order}, {solution.is_open}"
        statements = [
            *_setting(solution),
            _array("wide numbers", SOLUTION_ARGUMENTS),
            f"const second_order own_model = {{{', '.join(fields)}}};",
            f"return fundamental_solution(&own_model, {settings}, numbers, own_trail);",
        ]
        arguments = _typed("wide", [*SOLUTION_ARGUMENTS, *solution.parameters])
        head = f"static wide {solution.name}({arguments}, trail *own_trail)"
        return "\n\n".join([*functions, _function(head, statements)])

    def write_part(self, name: str, parameters: list[str], body: Body) -> str:
        statements = [*_constants(body.shared), f"return {body.values[0]};"]
        head = f"static wide {name}({_typed('wide', parameters)})"
        return _function(head, _unused(parameters, statements) + statements)

    def assemble(
        self, title: str, valid: Text | None, closed: Text | None, slow: Text | None
    ) -> str:
        body = [f"if (!({valid.code})) return NAN;"] if valid else []
        if closed and slow:
            body += [f"const double result = {closed.code};", "if (!isnan(result)) return result;"]
        body.append(f"return {(slow or closed or Text(self.nan)).code};")
        head = f"double {self.function}({_typed('double', self.names)})"
        linkage = ["#ifdef __cplusplus", 'extern "C"', "#endif"]
        if self.function.lstrip(MARK) in self.escapes:  # C can have this name, and C++ cannot
            linkage.insert(1, f"#define {self.function} {self.function}_")
        function = _function(head, _unused(self.names, body) + body)
        code = [*self.parts, "\n".join([f"/* {title} */", *linkage, function])]
        blocks = self.runtime("\n".join(code))
        header = _HEADER + "\n#include <stdlib.h>" * bool(self.parts)
        defined = {name for block in blocks for name in self.defined_in(block)}
        text, ours = prefixed("\n\n".join([header, *blocks, *code]) + "\n", defined)
        ours |= {word for word in words("\n".join(code)) if _LOCALS.fullmatch(word)}
        return unmarked(text, ours)


def _function(head: str, statements: list[str]) -> str:
    return "\n".join([wrapped(f"{head} {{", 0), *(wrapped(line, 4) for line in statements), "}"])


def _at_a_point(head: str, given: list[str], body: Body, ending: list[str]) -> str:
    """A function of the place `at`, which takes what else it needs from the array `given`."""
    statements = _constants(body.shared) + ending
    inputs = {"y": "position(at)", **{name: f"given[{i}]" for i, name in enumerate(given)}}
    used = words(" ".join(statements))
    statements[:0] = _constants({name: text for name, text in inputs.items() if name in used})
    return _function(head, _unused(re.findall(r"(\w+)[,)]", head), statements) + statements)


def _setting(problem: Integral | Solution) -> list[str]:
    given = [*problem.parameters, *problem.known]
    arrays = [_array("wide given", given)] * bool(given) + [_array("wide roots", problem.roots)]
    return _constants(problem.known) + arrays


def _constants(texts: dict[str, str]) -> list[str]:
    return [f"const wide {name} = {text};" for name, text in texts.items()]


def _array(declaration: str, items: list[str]) -> str:
    return f"const {declaration}[] = {{{', '.join(items)}}};"


def _typed(kind: str, names: list[str]) -> str:
    return ", ".join(f"{kind} {name}" for name in names) or "void"


def _unused(names: list[str], statements: list[str]) -> list[str]:
    used = words(" ".join(statements))
    casts = [f"(void){name};" for name in names if name not in used]
    return [" ".join(casts)] if casts else []
