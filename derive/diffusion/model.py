"""A scalar, time-homogeneous model on an interval, in real symbols, with its scale and speed."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

from derive.core.boundary import Absorbing, Boundary
from derive.core.result import Requirement
from derive.diffusion.domain import Domain
from derive.errors import ModelError
from derive.symbolic.algebra import Undecided, expand, factor, merge_powers
from derive.symbolic.asymptotics import tail
from derive.symbolic.cases import Cases, Impossible
from derive.symbolic.integration import antiderivative
from derive.symbolic.kinks import Interval, in_case
from derive.symbolic.landmarks import singular_parts, switches
from derive.symbolic.signs import Signs
from derive.symbolic.special import from_hypergeometric, to_hypergeometric
from derive.symbolic.substitution import at, integral, replaced
from derive.symbolic.zeros import zeros
from derive.text.expressions import real_symbols, substitute, symbols_by_name

if TYPE_CHECKING:
    from derive.sde import SDE

MAX_POWER = 500
MAX_ROOT = 2000


class Setting:
    """A model and an interval, translated into real symbols; `outward` translates back.

    A `local` question does not need the model to be regular on all of the interval.
    """

    def __init__(
        self,
        sde: SDE,
        ends: tuple[Boundary | sp.Expr | None, Boundary | sp.Expr | None] = (None, None),
        *,
        anchor: sp.Expr | None = None,
        others: tuple[sp.Expr, ...] = (),
        local: bool = False,
    ) -> None:
        sde.require_scalar("This method")
        points = [end.point if isinstance(end, Boundary) else end for end in ends]
        stated = [part for part in (*points, anchor) if part is not None]
        if any(part.has(sde.time) for part in (sde.drift, sde.noise, *stated)):
            raise ModelError(
                f"The model or an end depends on time ({sde.time}), and this method is for "
                "time-homogeneous problems. Use passage_law or simulate_exit, or rename the "
                "symbol if it is a parameter."
            )
        self._public = symbols_by_name(sde.state, sde.drift, sde.noise, *stated, *others)
        self._real = real_symbols(*self._public.values())
        self.symbols = sp.Tuple(*self._public.values())
        self.x = self.inward(sde.state)
        self.levels = [self.inward(other) for other in others if other.is_Symbol]
        lower, upper, anchor = (p if p is None else self.inward(p) for p in (*points, anchor))
        drift, noise = self.inward(sde.drift), self.inward(sde.noise)
        self.domain = domain = Domain(drift, noise, self.x, (lower, upper), anchor)
        self.boundaries = [
            end.map(self.inward) if isinstance(end, Boundary) else Absorbing(point)
            for end, point in zip(ends, (domain.lower, domain.upper), strict=True)
        ]
        if not local:
            domain.keep_clear(domain.unplaced, Interval(domain.lower, domain.upper))

    def public(self, expression: sp.Basic) -> sp.Expr:
        """The expression with one symbol for each name."""
        return substitute(expression, self._public)

    def inward(self, expression: sp.Basic) -> sp.Expr:
        return from_hypergeometric(self.public(expression).xreplace(self._real))

    def outward(self, expression: sp.Basic) -> sp.Expr:
        back = {twin: symbol for symbol, twin in self._real.items()}
        return replaced(to_hypergeometric(expression), back)

    def outward_requirements(self, requirements: Iterable[Requirement]) -> tuple[Requirement, ...]:
        return tuple(r._replace(condition=self.outward(r.condition)) for r in requirements)


class End(NamedTuple):
    point: sp.Expr
    inward: int  # the direction of the interval: 1 from the lower end, -1 from the upper

    @property
    def name(self) -> str:
        return "lower" if self.inward > 0 else "upper"


class Diffusion:
    """The setting in one case of its parameters."""

    def __init__(self, setting: Setting, cases: Cases) -> None:
        domain = setting.domain
        self.setting, self.cases, self.x = setting, cases, setting.x
        self.drift = self.localise(domain.drift)
        self.variance = self.localise(domain.noise) ** 2
        self.lower, self.upper = cases.apply(domain.lower), cases.apply(domain.upper)
        if sp.nan in (self.drift, self.variance) and not cases.values:
            raise ModelError("No case of the drift or noise covers these parameters. Change them.")
        if self.drift.has(sp.nan, sp.zoo) or self.variance == 0 or self.lower == self.upper:
            raise Impossible
        self.ends = (End(self.lower, 1), End(self.upper, -1))
        self.boundaries = [end.map(cases.apply) for end in setting.boundaries]
        self.span = Interval(*map(cases.apply, domain.span))
        self.singular_points = [cases.apply(point) for point in domain.singular_points]

    def localise(self, expression: sp.Expr) -> sp.Expr:
        """An expression in real symbols, as it reads in this case."""
        try:
            return in_case(expression, self.x, self.cases)
        except Undecided:
            return self.cases.apply(expression)

    def is_plain(self, point: sp.Expr) -> bool:
        """Whether the point is finite and the model is regular there."""
        return not point.is_infinite and point not in self.singular_points

    def signs(self, expression: sp.Expr) -> Signs:
        """The signs, other than 0, that an expression in x may take in the interval."""
        signs = self.cases.known(expression) - {0}
        with contextlib.suppress(Undecided):
            if len(signs) > 1 and expression.free_symbols == {self.x}:
                parts = [
                    expression,
                    *singular_parts(expression, self.x),
                    *switches(expression, self.x),
                ]
                cuts = [zero for part in parts for zero in zeros(part, self.x, *self.span)]
                if not any(self.span.lower < cut < self.span.upper for cut in cuts):
                    return self.cases.known(at(expression, self.x, self.span.inside)) - {0}
        return signs

    def integral(self, integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
        """The unevaluated integral of an expression in x."""
        return integral(integrand, self.x, lower, upper, self.setting.symbols)

    @cached_property
    def reference(self) -> sp.Expr:
        """A regular point from which integrals can start: 0 or 1 where the span allows."""
        if any(not point.is_number for point in self.singular_points):
            return Interval(self.lower, self.upper).inside
        for point in (sp.S.Zero, sp.S.One):
            gaps = (point - self.span.lower, self.span.upper - point)
            if self.is_plain(point) and all(-1 not in self.cases.known(gap) for gap in gaps):
                return point
        return self.span.inside

    @cached_property
    def exponent(self) -> sp.Expr:
        """Φ, an antiderivative of 2 drift / noise²."""

        def closed(drift: sp.Expr) -> sp.Expr | None:
            found = antiderivative(2 * drift / self.variance, self.x, self.cases, self.span)
            return (
                None
                if found is None or (found.has(sp.log) and _has_unwieldy_power(found))
                else found
            )

        if (whole := closed(self.drift)) is not None:
            return whole
        found = {term: closed(term) for term in sp.Add.make_args(self.drift)}
        rest = sp.Add(*(term for term, primitive in found.items() if primitive is None))
        remainder = self.integral(2 * rest / self.variance, self.reference, self.x)
        return remainder + sp.Add(*(part for part in found.values() if part is not None))

    @cached_property
    def scale_density(self) -> sp.Expr:
        """s = exp(-Φ), the derivative of the scale function."""
        return exponential(-self.exponent, self.x)

    @cached_property
    def speed_density(self) -> sp.Expr:
        """m = 2 / (noise² s)."""
        return merge_powers(2 * exponential(self.exponent, self.x) / self.variance)

    def tail(self, integrand: sp.Expr, end: End) -> int:
        """0 if the integral converges at the end, else its sign. May raise Undecided."""
        if end.point in self.setting.domain.rounded_points:
            raise ModelError(
                f"The model is singular near {self.x} = {float(end.point):.6g}, a point with no "
                "known closed form, so what paths do there cannot be derived. Give an end short "
                "of it, with Exit if it is below a threshold."
            )
        return tail(integrand, self.x, *end, self.cases)

    def towards(self, integrand: sp.Expr, end: End) -> sp.Expr:
        """The integral over the stretch between x and the end."""
        return self.integral(integrand, *(end.point, self.x)[:: end.inward])

    def converges(self, density: sp.Expr, end: End) -> bool:
        """Whether a positive density is integrable at the end; quadrature decides if need be."""
        if self.is_plain(end.point):
            return True
        try:
            return self.tail(density, end) == 0
        except Undecided:
            mass = self.towards(density, end).as_independent(sp.Integral, as_Add=False)[1]
            return self.cases.holds(sp.Lt(mass, sp.oo, evaluate=False))

    def attracts(self, end: End) -> bool:
        """Whether paths can tend to the end: the scale function is finite there."""
        return self.converges(self.scale_density, end)

    def reaches(self, end: End) -> bool:
        """Whether paths that tend to the end get there in finite time."""
        return self.converges(self.towards(self.scale_density, end) * self.speed_density, end)

    def feller_class(self, end: End) -> str:
        """Feller's class of the end."""
        s, m = self.scale_density, self.speed_density
        finite_scale, finite_speed = self.attracts(end), self.converges(m, end)
        if finite_scale and finite_speed:
            return "regular"
        if finite_scale and self.reaches(end):
            return "exit"
        if finite_speed and self.converges(self.towards(m, end) * s, end):
            return "entrance"
        return "natural"


def _has_unwieldy_power(exponent: sp.Expr) -> bool:
    """Whether exp would make a power that SymPy spells in thousands of digits at an end."""
    terms = (term.as_coeff_Mul() for term in sp.Add.make_args(expand(exponent)))
    powers = (power for power, rest in terms if isinstance(rest, sp.log))
    return any(abs(power) > MAX_POWER or power.q > MAX_ROOT for power in powers)


def exponential(exponent: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """exp(exponent), with logarithms turned into powers."""
    multiple, body = exponent.as_independent(x, as_Add=False)
    if isinstance(body, sp.Piecewise):
        return sp.Piecewise(*((exponential(multiple * part, x), c) for part, c in body.args))
    powers: dict[sp.Expr, sp.Expr] = {}
    rest = sp.S.Zero
    for term in sp.Add.make_args(expand(exponent) if exponent.has(sp.log) else exponent):
        multiple, body = term.as_independent(x, as_Add=False)
        if isinstance(body, sp.log):
            powers[body.args[0]] = powers.get(body.args[0], sp.S.Zero) + multiple
        else:
            rest += term
    product = sp.exp(rest)
    for base, power in powers.items():
        power = min(power, factor(power), key=sp.count_ops)
        product *= (base.args[0] if isinstance(base, sp.Abs) and power.is_even else base) ** power
    return product
