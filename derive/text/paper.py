"""Formulas as a paper writes them: a long one names its parts, which follow after "where"."""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Iterable
from functools import cache
from itertools import chain, count
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.symbolic.fundamental import Eigenfunction, Eigenvalue, FundamentalSolution, OnInterval
from derive.symbolic.substitution import inert
from derive.text.display import AsText, latex, plain

SHORT = 72  # characters; a formula that fits is shown whole
LONG = 400  # characters; past this, any part that recurs is worth a name
MAX_PARTS, LEAST_PART = 24, 4  # named parts, and the operations that make one worth it
_GROUP_NAMES = ("alpha", "kappa", "rho", "eta", "omega", "zeta")
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_ASCII = {
    "∫": "integral of",
    "≠": "!=",
    "≤": "<=",
    "≥": ">=",
    "∞": "oo",
    "ψ": "psi",
    "φ": "phi",
    "Φ": "Phi",
}


class Definition(NamedTuple):
    name: sp.Expr
    meaning: sp.Basic
    words: str = "="  # between the two


class Paragraph(NamedTuple):
    """left = a formula in each case, where the definitions hold."""

    left: sp.Expr
    cases: list[tuple[sp.Expr, sp.Basic | None]]
    definitions: list[Definition]

    def text(self) -> str:
        left, lines = _written(self.left), list[str]()
        for value, condition in self.cases:
            case = (
                ""
                if condition is None
                else "   otherwise"
                if condition == sp.true
                else f"   if {_written(condition)}"
            )
            lines.append(f"{' ' * len(left) if lines else left} = {_written(value)}{case}")
        for i, (name, meaning, words) in enumerate(self.definitions):
            lines.append(
                f"{'  and' if i else 'where'} {_written(name)} {words} {_written(meaning)}"
            )
        return for_the_console(",\n".join(lines))

    def latex(self) -> str:
        """Mathematics, with no dollars around it."""
        if len(self.cases) == 1 and self.cases[0][1] is None and not self.definitions:
            return f"{latex(self.left)} = {latex(self.cases[0][0])}"
        lines: list[str] = []
        for value, condition in self.cases:
            case = (
                ""
                if condition is None
                else r"\quad\text{otherwise}"
                if condition == sp.true
                else rf"\quad\text{{if }}{latex(condition)}"
            )
            lines.append(f"{'' if lines else latex(self.left)} &= {latex(value)}{case}")
        for i, (name, meaning, words) in enumerate(self.definitions):
            joint = "&=" if words == "=" else rf"&\text{{ {words} }}"
            lines.append(
                rf"\text{{{'and' if i else 'where'}}}\quad {latex(name)} {joint} {latex(meaning)}"
            )
        return r"\begin{aligned} " + r", \\ ".join(lines) + r" \end{aligned}"


def for_the_console(text: str) -> str:
    """The text, in ASCII if standard output could not encode it."""
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except (UnicodeError, LookupError):
        digits = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")
        text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda run: "^" + run[0].translate(digits), text)
        text = "".join(_ASCII.get(letter, letter) for letter in text.replace("Itô", "Ito"))
        return text.encode("ascii", "namereplace").decode()
    return text


def paragraph(left: sp.Expr, formula: sp.Expr, taken: Iterable[str] = ()) -> Paragraph:
    """`taken` are names that mean something else nearby."""
    names = _Names({*taken, *_names_in(left), *_names_in(formula)})
    formula = names.of_solutions(inert(formula))
    if len(plain(formula)) > SHORT:
        formula = names.of_integrals(formula)
    if max(len(plain(value)) for value, _ in _cases(formula)) > SHORT:
        formula = names.of_groups(formula, left.free_symbols)
    if max(len(plain(value)) for value, _ in _cases(formula)) > LONG:
        formula = names.of_recurring(formula, left.free_symbols)
    return Paragraph(left, _cases(formula), names.definitions[::-1])


def as_text(left: sp.Expr, formula: sp.Expr, taken: Iterable[str] = ()) -> str:
    """One line in SymPy's own spelling for what is short and plain, else a paragraph."""
    is_plain = not formula.has(sp.Integral, sp.Piecewise, OnInterval)
    if is_plain and len(line := plain(formula)) <= SHORT:
        return f"{plain(left)} = {line}"
    return paragraph(left, formula, taken).text()


def _names_in(expression: sp.Basic) -> set[str]:
    return {part.name for part in expression.atoms(sp.Symbol, AppliedUndef)}


def _cases(formula: sp.Expr) -> list[tuple[sp.Expr, sp.Basic | None]]:
    """The main case first, and then those for single values of the parameters."""
    if not formula.is_Piecewise:
        return [(formula, None)]
    *first, (last, rest) = [tuple(pair) for pair in formula.args]
    if last is sp.nan:
        return first
    if rest == sp.true and all(isinstance(condition, sp.Eq) for _, condition in first):
        return [(last, sp.And(*(condition.negated for _, condition in first))), *first]
    if rest == sp.true and len(first) == 1 and isinstance(first[0][1], sp.Ne):
        rest = first[0][1].negated
    return [*first, (last, rest)]


class _Names:
    def __init__(self, taken: set[str]) -> None:
        self.taken, self.definitions = taken, list[Definition]()

    def _new(self, *preferred: str) -> str:
        numbered = (f"{preferred[-1]}_{n}" for n in count(1))
        name = next(name for name in chain(preferred, numbered) if name not in self.taken)
        self.taken.add(name)
        return name

    def of_solutions(self, formula: sp.Expr) -> sp.Expr:
        """ψ and φ for the solutions that have no formula, and λ for an eigenvalue."""
        functions: dict[tuple[sp.Basic, ...], type] = {}
        z = sp.Dummy("z")

        def named(node: OnInterval) -> sp.Expr:
            is_solution, key = (
                isinstance(node, FundamentalSolution),
                node.args if isinstance(node, Eigenvalue) else node.args[:3],
            )
            drift, variance, rate = node.equation.expr
            y, own = node.equation.variables[0], node.sides[0]
            if key not in functions:
                letter = ("psi" if own.inward > 0 else "phi") if is_solution else "lambda"
                functions[key] = sp.Function(self._new(letter))
                u = functions[key](y) if is_solution else sp.Function("u")(y)
                left = variance / 2 * u.diff(y, 2) + drift * u.diff(y)
                if is_solution:
                    end = f"the {'lower' if own.inward > 0 else 'upper'} end"
                    met = "both ends" if isinstance(node, Eigenfunction) else end
                    words = f"meets {met} and solves"
                    self.definitions.append(
                        Definition(u, sp.Eq(left, rate * u, evaluate=False), words)
                    )
                else:
                    value = sp.Symbol(functions[key].__name__)
                    stated = sp.Eq(left, (rate - value) * u, evaluate=False)
                    self.definitions.append(
                        Definition(value, stated, f"is eigenvalue {node.args[-1]} of")
                    )
            if not is_solution:
                return sp.Symbol(functions[key].__name__)
            u, (unit, x) = functions[key], node.args[3:]
            return (sp.Subs(u(z).diff(z), z, x) if node.order else u(x)) / u(unit)

        formula = formula.replace(lambda n: isinstance(n, FundamentalSolution | Eigenvalue), named)
        # Any multiple of a solution serves as well, so its value at the unit may cancel.
        return min(formula, sp.factor_terms(formula), key=sp.count_ops) if functions else formula

    def of_integrals(self, formula: sp.Expr) -> sp.Expr:
        """From the inside out, each integral that recurs, is in an exponent or is buried."""
        p, q = sp.Symbol(self._new(*"pa")), sp.Symbol(self._new(*"qb"))
        is_y_free = any(symbol.name == "y" for symbol in formula.free_symbols)
        y = sp.Symbol(self._new("w") if is_y_free else "y")
        formula = _unfolded(formula)
        while (chosen := _worth_a_name(formula, y)) is not None:
            body, in_exponent = chosen
            uses = [n for n in formula.atoms(_Single) if n.body_in(y) == body]
            named = [d.name.func for d in self.definitions if not d.name.name.startswith("Phi")]
            is_scale = len(uses) > 1 and not body.has(*named)
            letters = ["Phi"] if in_exponent else "SMI" if is_scale else "IJKI"
            function = sp.Function(self._new(*letters))
            starts = {use.args[2] for use in uses}
            is_running = in_exponent and len(starts) == 1 and not min(starts).free_symbols
            limits = (starts.pop(), q) if is_running else (p, q)
            self.definitions.append(
                Definition(function(*limits[is_running:]), sp.Integral(body, (y, *limits)))
            )
            formula = formula.replace(
                lambda n, body=body: isinstance(n, _Single) and n.body_in(y) == body,
                lambda n, f=function, first=2 + is_running: f(*n.args[first:]),
            )
        return inert(formula.replace(_Single, lambda body, *limits: sp.Integral(body, limits)))

    def of_groups(self, formula: sp.Expr, variables: set[sp.Symbol]) -> sp.Expr:
        """Roots, and products of parameters, that recur."""
        nodes = list(sp.preorder_traversal(formula))
        fixed = formula.free_symbols - variables
        radicands = Counter(
            n.base for n in nodes if n.is_Pow and n.exp == sp.S.Half and n.base.is_Add
        )
        for radicand, times in radicands.most_common(2):
            if times > 1 and radicand.free_symbols <= fixed:
                formula = self._named(formula, sp.sqrt(radicand))
        arguments = [
            a
            for n in sp.preorder_traversal(formula)
            if n.is_Function and not n.is_Piecewise
            for a in n.args
        ]
        terms = [t for a in arguments if isinstance(a, sp.Expr) for t in sp.Add.make_args(a)]
        products = [
            [
                f
                for f in sp.Mul.make_args(t)
                if f.free_symbols and f.free_symbols <= fixed and f.as_base_exp()[0].is_Symbol
            ]
            for t in terms
        ]
        groups = {frozenset(factors) for factors in products if len(factors) > 1}
        uses = {group: sum(group <= set(factors) for factors in products) for group in groups}
        best = max(
            uses, key=lambda group: (uses[group], len(group), sorted(map(str, group))), default=None
        )
        return formula if best is None or uses[best] < 3 else self._named(formula, sp.Mul(*best))

    def of_recurring(self, formula: sp.Expr, variables: set[sp.Symbol]) -> sp.Expr:
        """The parts whose names save the most, as in the solution of a model in pieces."""
        free, size = formula.free_symbols, cache(sp.count_ops)
        names, texts = list[sp.Expr](), [formula]  # the formula, and the meaning of each name
        while len(names) < MAX_PARTS:
            nodes = Counter(node for text in texts for node in sp.preorder_traversal(text))
            savings = {
                node: (times - 1) * size(node)
                for node, times in nodes.items()
                if times > 1 and isinstance(node, sp.Expr) and size(node) >= LEAST_PART
                if node.free_symbols <= free and not node.has(sp.Piecewise, sp.Derivative)
            }
            if not savings:
                break
            part = max(savings, key=savings.__getitem__)
            letter, own = self._new(*"ABCFGHKA"), sp.ordered(part.free_symbols & variables)
            name = sp.Function(letter)(*own) if part.free_symbols & variables else sp.Symbol(letter)
            free = free | name.free_symbols
            names, texts = [*names, name], [*(text.xreplace({part: name}) for text in texts), part]
        self.definitions += map(Definition, names[::-1], texts[:0:-1])
        return texts[0]

    def _named(self, formula: sp.Expr, group: sp.Expr) -> sp.Expr:
        name, factors = sp.Symbol(self._new(*_GROUP_NAMES)), set(sp.Mul.make_args(group))
        self.definitions.insert(0, Definition(name, group))
        if group.is_Pow:
            return formula.xreplace({group: name, 1 / group: 1 / name})
        return formula.replace(
            lambda n: n.is_Mul and factors <= set(n.args), lambda n: n / group * name
        )


class _Single(sp.Function):
    """An integral over one variable, which SymPy will not merge with those around it."""

    is_number = False

    def body_in(self, y: sp.Symbol) -> sp.Expr | None:
        return None if self.args[0].has(_Single) else self.args[0].xreplace({self.args[1]: y})


def _unfolded(formula: sp.Expr) -> sp.Expr:
    def single(node: sp.Integral) -> sp.Expr:
        body = node.function
        for limits in node.limits:
            body = _Single(_one_exponential(body), *limits)
        return body

    return formula.replace(
        lambda n: isinstance(n, sp.Integral) and all(len(l) == 3 for l in n.limits), single
    )


def _one_exponential(product: sp.Expr) -> sp.Expr:
    factors = sp.Mul.make_args(product)
    exponent = sp.Add(*(f.args[0] for f in factors if isinstance(f, sp.exp)))
    return sp.exp(exponent) * sp.Mul(*(f for f in factors if not isinstance(f, sp.exp)))


def _worth_a_name(formula: sp.Expr, y: sp.Symbol) -> tuple[sp.Expr, bool] | None:
    """The integrand of an innermost such integral, and whether it is in an exponent."""
    found: list[tuple[sp.Expr, bool, int]] = []

    def visit(node: sp.Basic, in_exponent: bool, bound: tuple[sp.Symbol, ...]) -> None:
        if isinstance(node, _Single):
            if (body := node.body_in(y)) is not None and not node.args[0].has(*bound):
                found.append((body, in_exponent, len(bound)))
            bound = (*bound, node.args[1])
        for argument in node.args:
            visit(argument, in_exponent or isinstance(node, sp.exp), bound)

    visit(formula, False, ())
    times = Counter(body for body, _, _ in found)
    worthy = (
        (body, high)
        for body, high, depth in found
        if times[body] > 1 or (high and depth) or depth > 1
    )
    return next(worthy, None)


class _Written(AsText):
    def _print_Integral(self, node: sp.Integral) -> str:
        text = self.parenthesize(
            node.function, sp.printing.precedence.PRECEDENCE["Add"], strict=False
        )
        for y, *ends in node.limits:
            span = " from {} to {}".format(*map(self._print, ends)) if len(ends) == 2 else ""
            text = f"∫ {text} d{self._print(y)}{span}"
        return f"[{text}]" if self._print_level > 1 else text

    def _print_Pow(self, node: sp.Pow, rational: bool = False) -> str:
        text = str(super()._print_Pow(node, rational))
        if node.exp.is_Integer and node.exp > 1:
            return text.rpartition("**")[0] + str(node.exp).translate(_SUPERSCRIPTS)
        return text

    def _print_Relational(self, node: sp.Rel) -> str:
        sign = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}.get(node.rel_op, node.rel_op)
        return f"{self._print(node.lhs)} {sign} {self._print(node.rhs)}"

    def _print_And(self, node: sp.And) -> str:
        return " and ".join(
            f"({self._print(a)})" if isinstance(a, sp.Or) else self._print(a)
            for a in sp.ordered(node.args)
        )

    def _print_Or(self, node: sp.Or) -> str:
        return " or ".join(
            f"({self._print(a)})" if isinstance(a, sp.And) else self._print(a)
            for a in sp.ordered(node.args)
        )

    def _print_Abs(self, node: sp.Abs) -> str:
        return f"|{self._print(node.args[0])}|"

    def _print_Infinity(self, _: sp.Expr) -> str:
        return "∞"

    def _print_NegativeInfinity(self, _: sp.Expr) -> str:
        return "-∞"

    def _print_Function(self, node: sp.Function) -> str:
        name = {"psi": "ψ", "phi": "φ", "Phi": "Φ"}.get(type(node).__name__)
        return (
            f"{name}({self.stringify(node.args, ', ')})"
            if name
            else str(super()._print_Function(node))
        )

    def _primed(self, node: sp.Derivative, point: sp.Expr) -> str:
        return re.sub("^psi", "ψ", re.sub("^phi", "φ", super()._primed(node, point)))


def _written(expression: sp.Basic) -> str:
    return str(_Written().doprint(expression))
