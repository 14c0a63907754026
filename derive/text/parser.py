"""Reads typed mathematics against a whitelist. Text is never evaluated as Python."""

import difflib
import math
from collections.abc import Callable, Container
from fractions import Fraction
from itertools import pairwise

import sympy as sp
from sympy.logic.boolalg import Boolean

from derive.errors import InputError
from derive.symbolic.special import hyperu, pcfd
from derive.text.tokens import GREEK, Token, tokenize, unreadable

MAX_DEPTH = 30
MAX_EXPONENT = 1000
MAX_DIGITS = 4000  # of any number that the text spells or computes
MAX_CASES = 32
MAX_HYPERBOLIC_DEPTH = 3

CONSTANTS = {
    "pi": sp.pi,
    "e": sp.E,
    **dict.fromkeys(["inf", "Inf", "oo", "infinity", "Infinity"], sp.oo),
}
_SAME_NAME = "sqrt exp log sin cos tan cot sinh cosh tanh coth sech asin acos atan asinh acosh"
_SAME_NAME += " atanh erf erfc erfi sign Abs Heaviside Min Max floor ceiling Mod"
# Without a bracket after it, each of these is a parameter like any other.
_SPECIAL = "besseli besselk besselj bessely airyai airybi Ei expint polylog lowergamma uppergamma"
_ARITIES = {
    **dict.fromkeys([*_SPECIAL.split(), "Beta", "pcfd", "hyp0f1"], 2),
    **dict.fromkeys(["airyai", "airybi", "Ei"], 1),
    **{"hyperu": 3, "hyp1f1": 3, "hyp2f1": 4, "hyp2f2": 5, "hyp3f2": 6},
}
MAX_SPECIAL_ORDER = 100  # SymPy spells out a function of whole order term by term
FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    **{name: getattr(sp, name) for name in _SAME_NAME.split()},
    **{"ln": sp.log, "abs": sp.Abs, "sgn": sp.sign, "min": sp.Min, "max": sp.Max},
    **{"arcsin": sp.asin, "arccos": sp.acos, "arctan": sp.atan, "heaviside": sp.Heaviside},
    **{"ceil": sp.ceiling, "mod": sp.Mod},
    "Gamma": sp.gamma,
    **{name: getattr(sp, name) for name in _SPECIAL.split()},
    **{"Beta": sp.beta, "hyperu": hyperu, "pcfd": pcfd},
    "hyp0f1": lambda b, z: sp.hyper([], [b], z),
    "hyp1f1": lambda a, b, z: sp.hyper([a], [b], z),
    "hyp2f1": lambda a, b, c, z: sp.hyper([a, b], [c], z),
    "hyp2f2": lambda a, b, c, d, z: sp.hyper([a, b], [c, d], z),
    "hyp3f2": lambda a, b, c, d, e, z: sp.hyper([a, b, c], [d, e], z),
    "log10": lambda argument: sp.log(argument, 10),
}
_FAST_GROWING = (sp.exp, sp.sinh, sp.cosh, sp.sech, sp.erfi, sp.erfc, sp.gamma)
_HYPERBOLIC = (sp.sinh, sp.cosh, sp.tanh, sp.coth, sp.sech)
_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
# theta(mu - x) is a product; gamma(x) and delta(x) could be either, so they are refused.
_FACTORS = set(GREEK.values()) - {"gamma", "delta", "zeta"} | {"x", "t"}


def parse(text: str) -> sp.Expr:
    """Read mathematics as people type it. Nothing is evaluated as Python.

    Parameters
    ----------
    text : str
        Decimals are exact, and every name is a parameter except `pi`, `e`, `inf`, `oo` and the
        functions of the whitelist.

    Returns
    -------
    expression
        In plain SymPy symbols.

    Raises
    ------
    InputError
        If the text cannot be read, could mean two things, or is too large.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.parse("μx − 0.1x³")
    mu*x - x**3/10
    """
    return _read(text, _Parser.sum)


def parse_condition(text: str) -> Boolean:
    """Read comparisons joined by `and` and `or`."""
    return _read(text, _Parser.condition)


def _read(text: str, rule: Callable[["_Parser"], sp.Basic]) -> sp.Basic:
    try:
        parser = _Parser(text)
        value = rule(parser)
        if parser.next.kind != "end":
            raise parser.unexpected("an operator")
    except InputError:
        raise
    except (TypeError, ValueError) as error:  # SymPy's refusal of, say, sqrt(-1) < 0
        raise unreadable(text, f"{error}. Check the arguments and comparisons.") from None
    if value.has(sp.nan, sp.zoo, sp.I, sp.AccumBounds):
        raise unreadable(text, "its value is undefined or not real. Check divisions and roots.")
    return value


class _Parser:
    """Recursive descent: sum > product > signed > power > atom."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.position = 0
        self.depth = 0
        self.bar_ends_term = False  # inside |...| or a condition, a bar does not open |...|
        self.bare_names = {
            token.text for token, after in pairwise(self.tokens) if after.text != "("
        }

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def accept(self, *words: str) -> str:
        word = self.next.text
        if word not in words:
            return ""
        self.position += 1
        return word

    def expect(self, mark: str) -> None:
        if not self.accept(mark):
            raise self.unexpected(repr(mark))

    def unexpected(self, wanted: str) -> InputError:
        found = repr(self.next.text) if self.next.text else "the end"
        return self.error(f"expected {wanted} but found {found}. Check brackets and operators.")

    def error(self, cause: str) -> InputError:
        return unreadable(self.text, cause)

    def too_large(self) -> InputError:
        return self.error(
            f"a number or power in it is too large (the limits are {MAX_DIGITS} digits and "
            f"exponent {MAX_EXPONENT}). Rescale the model."
        )

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"it is nested deeper than the limit of {MAX_DEPTH}. Flatten it.")

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.accept("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return self.bounded(sp.Add(*terms))

    def product(self) -> sp.Expr:
        value, divided = self.signed(), False
        while True:
            if operator := self.accept("*", "/"):
                divided = operator == "/"
                value = self.bounded(value / self.signed() if divided else value * self.signed())
            elif not self.starts_factor():
                return value
            elif divided:
                raise self.error("a/bc is ambiguous. Write a/(b*c) or (a/b)*c.")
            else:
                value = self.bounded(value * self.signed())

    def starts_factor(self) -> bool:
        kind, word = self.next
        if kind == "name":
            return word not in ("and", "or")
        return word in ("(", "√") or (word == "|" and not self.bar_ends_term)

    def signed(self) -> sp.Expr:
        self.descend()
        sign = self.accept("+", "-")
        value = self.signed() if sign else self.power()
        self.depth -= 1
        return -value if sign == "-" else value

    def power(self) -> sp.Expr:
        base = self.atom()
        return self.raised(base, self.signed()) if self.accept("^") else base

    def raised(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if base is sp.E:
            return self.applied(sp.exp, [exponent])
        # SymPy multiplies out numeric parts, so their size is bounded before it starts.
        size = max((abs(n) for n in exponent.atoms(sp.Rational)), default=1)
        if exponent.is_number and exponent.is_finite:
            size = abs(exponent.evalf(5))
            if size > MAX_EXPONENT:
                raise self.too_large()
        digits = _digits(base)
        if exponent.is_number and exponent.is_finite and digits * size > MAX_DIGITS:
            raise self.too_large()
        if exponent.is_Rational and not exponent.is_Integer and digits > MAX_DIGITS / 10:
            raise self.too_large()  # a root of a number is simplified by factoring it
        if (
            exponent.is_Rational
            and exponent.q > MAX_EXPONENT
            and base.as_coeff_Mul()[0] not in (1, -1)
        ):
            raise self.too_large()  # SymPy would spell 12^0.1234567 as the root of a huge number
        return self.bounded(base**exponent)

    def bounded(self, value: sp.Expr) -> sp.Expr:
        steep = any(p.exp.is_Rational and abs(p.exp) > MAX_EXPONENT for p in value.atoms(sp.Pow))
        if steep or _digits(value) > MAX_DIGITS:
            raise self.too_large()
        return value

    def atom(self) -> sp.Expr:
        kind, word = self.next
        if kind == "end" or (kind == "mark" and word not in "(|√"):
            raise self.unexpected("a number, a name or '('")
        self.position += 1
        if kind == "number":
            return self.number(word)
        if kind == "name":
            return self.named(word)
        if word == "√":
            return self.raised(self.signed(), sp.S.Half)
        value = self.enclosed(bar_ends_term=word == "|")
        self.expect(")" if word == "(" else "|")
        return value if word == "(" else sp.Abs(value)

    def enclosed(self, *, bar_ends_term: bool = False) -> sp.Expr:
        outer, self.bar_ends_term = self.bar_ends_term, bar_ends_term
        value = self.sum()
        self.bar_ends_term = outer
        return value

    def number(self, word: str) -> sp.Expr:
        if abs(int(word.lower().partition("e")[2] or 0)) > MAX_DIGITS:
            raise self.too_large()
        return sp.Rational(Fraction(word))

    def named(self, name: str) -> sp.Expr:
        called = self.next.text == "("
        if name == "Piecewise":
            return self.piecewise()
        is_parameter = (
            name in self.bare_names if name in _ARITIES else name == "Gamma" and not called
        )
        if name in FUNCTIONS and not is_parameter:
            if not called:
                raise self.error(f"{name} is a function. Write {name}(...).")
            return self.call(name)
        if name in CONSTANTS:
            return CONSTANTS[name]
        if name.lower() == "nan":
            raise self.error("NaN is not a number. Give a finite value or inf.")
        if called and not self.is_factor(name):
            similar = difflib.get_close_matches(name, FUNCTIONS, n=1)
            hint = f"Did you mean {similar[0]}? " if similar else ""
            raise self.error(
                f"{name} is not a known function. {hint}For a product, write {name}*(...)."
            )
        return sp.Symbol(name)

    def is_factor(self, name: str) -> bool:
        """Whether name(...) is a product: k(a - x) is, but f(x) and sinn(x) are not."""
        is_letter = name not in "fg" and not name[1:2].isalpha()
        holds_sum = self.bracket_holds({"+", "-"})
        return name in _FACTORS or name in self.bare_names or (is_letter and holds_sum)

    def call(self, name: str) -> sp.Expr:
        self.expect("(")
        arguments = [self.enclosed()]
        while self.accept(","):
            arguments.append(self.enclosed())
        self.expect(")")
        function = FUNCTIONS[name]
        if name in _ARITIES:
            if len(arguments) != _ARITIES[name]:
                raise self.error(f"{name} takes {_ARITIES[name]} argument(s). Give that many.")
            if any(
                a.is_Rational and abs(a) > MAX_SPECIAL_ORDER
                for a in arguments[: -(name != "Beta") or None]
            ):
                raise self.error(f"an order of {name} is over {MAX_SPECIAL_ORDER}. Use a symbol.")
            return self.bounded(function(*arguments))
        most = {sp.Min: MAX_CASES, sp.Max: MAX_CASES, sp.log: 2, sp.Mod: 2}.get(function, 1)
        if len(arguments) > most:
            raise self.error(f"{name} takes at most {most} argument(s). Remove the others.")
        if function is sp.Mod and (len(arguments) < 2 or arguments[1].is_zero):
            raise self.error(f"{name} needs a period that is not 0. Write {name}(t, 2), say.")
        if function is sp.Mod:
            return self.bounded(arguments[0] - arguments[1] * sp.floor(arguments[0] / arguments[1]))
        if function is sp.sqrt:
            return self.raised(arguments[0], sp.S.Half)
        return self.applied(function, arguments)

    def applied(self, function: Callable[..., sp.Expr], arguments: list[sp.Expr]) -> sp.Expr:
        if function in _FAST_GROWING:
            limit = MAX_EXPONENT if function is sp.gamma else MAX_DIGITS * math.log(10)
            # Term by term, because exp(x + n*log(9)) computes 9**n.
            constants = [t for t in sp.Add.make_args(arguments[0]) if t.is_number and t.is_finite]
            if any(abs(term.evalf(5)) > limit for term in constants):
                raise self.too_large()
        # SymPy's work on these doubles, or worse, with each one inside another.
        if function in _HYPERBOLIC and _hyperbolic_depth(arguments[0]) >= MAX_HYPERBOLIC_DEPTH:
            raise self.error(
                f"hyperbolic functions are nested deeper than the limit of {MAX_HYPERBOLIC_DEPTH}. "
                "Write some with exp."
            )
        return self.bounded(function(*arguments))

    def piecewise(self) -> sp.Expr:
        self.expect("(")
        cases: list[tuple[sp.Expr, Boolean]] = []
        while not cases or self.accept(","):
            if len(cases) == MAX_CASES:
                raise self.error(f"Piecewise has more than {MAX_CASES} cases. Merge some.")
            self.expect("(")
            value = self.enclosed()
            self.expect(",")
            cases.append((value, self.condition()))
            self.expect(")")
        self.expect(")")
        return sp.Piecewise(*cases)

    def condition(self) -> Boolean:
        alternatives = [[self.comparison()]]
        while word := self.accept("&", "and", "|", "or"):
            if word in ("|", "or"):
                alternatives.append([])
            alternatives[-1].append(self.comparison())
        return sp.Or(*(sp.And(*together) for together in alternatives))

    def comparison(self) -> Boolean:
        if self.accept("True", "true", "otherwise"):
            return sp.true
        if self.next.text == "(" and self.bracket_holds(_RELATIONS):
            self.descend()
            self.expect("(")
            inner = self.condition()
            self.expect(")")
            self.depth -= 1
            return inner
        left, links = self.enclosed(bar_ends_term=True), []
        while relation := self.accept(*_RELATIONS):
            right = self.enclosed(bar_ends_term=True)
            links.append(_RELATIONS[relation](left, right))
            left = right
        if not links:
            raise self.unexpected("a comparison such as x < 0, or True,")
        return sp.And(*links)

    def bracket_holds(self, marks: Container[str]) -> bool:
        level = 0
        for token in self.tokens[self.position :]:
            level += (token.text == "(") - (token.text == ")")
            if level == 0 or token.text in marks:
                return level > 0
        return False


def _digits(value: sp.Expr) -> float:
    """Decimal digits of the longest numerator or denominator in `value`."""
    return max((math.log10(max(abs(n.p), n.q)) for n in value.atoms(sp.Rational)), default=0.0)


def _hyperbolic_depth(node: sp.Basic) -> int:
    return isinstance(node, _HYPERBOLIC) + max(map(_hyperbolic_depth, node.args), default=0)
