"""A scalar, time-homogeneous model on an interval, in real symbols, with its scale and speed."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable
from functools import cached_property, partial
from typing import NamedTuple

import sympy as sp

from derive.calculus.feller import Approach
from derive.core.boundary import SIDES, Absorbing, Boundary
from derive.core.events import Events
from derive.core.model import Model
from derive.core.requirement import Requirement
from derive.diffusion.domain import Domain
from derive.errors import ModelError
from derive.symbolic.algebra import Undecided, expand, exponential, factor, merge_powers
from derive.symbolic.asymptotics import tail
from derive.symbolic.cases import Cases, Impossible
from derive.symbolic.integration import antiderivative, definite
from derive.symbolic.kinks import Interval, as_steps, in_case
from derive.symbolic.landmarks import singular_parts, switches
from derive.symbolic.periodic import period_of
from derive.symbolic.signs import Signs
from derive.symbolic.special import from_hypergeometric, to_hypergeometric
from derive.symbolic.substitution import at, integral
from derive.symbolic.zeros import zeros
from derive.text.expressions import RealSymbols, substitute

MAX_POWER_DIGITS = 600  # of an exact power or root; SymPy factors such numbers, which takes seconds


class Setting:
    """A model and an interval, translated into real symbols; `outward` translates back.

    A `local` question does not need the model to be regular on all of the interval.
    """

    def __init__(
        self,
        sde: Model,
        ends: tuple[Boundary | sp.Expr | None, Boundary | sp.Expr | None] = (None, None),
        *,
        anchor: sp.Expr | None = None,
        others: tuple[sp.Expr, ...] = (),
        local: bool = False,
        events: Events = Events(),  # noqa: B008
    ) -> None:
        sde.require_scalar("This method")
        points = [end.point if isinstance(end, Boundary) else end for end in ends]
        stated = [part for part in (*points, anchor) if part is not None]
        stated += [
            *events.parts,
            *(p for end in ends if isinstance(end, Boundary) for p in end.parts),
        ]
        if any(part.has(sde.time) for part in (sde.drift, sde.noise, *stated)):
            raise ModelError(
                f"The model or an end depends on time ({sde.time}), and this method is for "
                "time-homogeneous problems. Use passage_law or simulate_exit, or rename the "
                "symbol if it is a parameter."
            )
        self._real = RealSymbols(sde.state, sde.drift, sde.noise, *stated, *others)
        self.symbols = sp.Tuple(*self._real.by_name.values())
        self.x = self.inward(sde.state)
        self.levels = [self.inward(other) for other in others if other.is_Symbol]
        lower, upper, anchor = (p if p is None else self.inward(p) for p in (*points, anchor))
        drift, noise = self.inward(sde.drift), self.inward(sde.noise)
        self.domain = domain = Domain(drift, noise, self.x, (lower, upper), anchor)
        self.boundaries = [
            end.map(self.inward) if isinstance(end, Boundary) else Absorbing(point)
            for end, point in zip(ends, (domain.lower, domain.upper), strict=True)
        ]
        self.events = events.map(self.inward)
        if not local:
            domain.keep_clear(domain.unplaced, Interval(domain.lower, domain.upper))

    def public(self, expression: sp.Basic) -> sp.Expr:
        """The expression with one symbol for each name."""
        return substitute(expression, self._real.by_name)

    def inward(self, expression: sp.Basic) -> sp.Expr:
        return from_hypergeometric(self._real.inward(self.public(expression)))

    def outward(self, expression: sp.Basic) -> sp.Expr:
        return self._real.outward(to_hypergeometric(expression))

    def outward_requirements(self, requirements: Iterable[Requirement]) -> tuple[Requirement, ...]:
        return tuple(r._replace(condition=self.outward(r.condition)) for r in requirements)


class End(NamedTuple):
    point: sp.Expr
    inward: int  # the direction of the interval: 1 from the lower end, -1 from the upper

    @property
    def name(self) -> str:
        return SIDES[self.index]

    @property
    def index(self) -> int:  # type: ignore[override]
        return int(self.inward < 0)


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
        self.events = setting.events.map(self.localise)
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

    @property
    def interior(self) -> sp.Expr:
        """A point between the ends, at a distance that scales with them if any does."""
        finite = [end for end in self.ends if not end.point.is_infinite]
        if len(finite) == 1 and finite[0].point.is_nonzero:
            return finite[0].point + finite[0].inward * abs(finite[0].point) / 2
        return Interval(self.lower, self.upper).inside

    @cached_property
    def exponent(self) -> sp.Expr:
        """Φ, an antiderivative of 2 drift / noise²."""

        def closed(drift: sp.Expr) -> sp.Expr | None:
            found = antiderivative(2 * drift / self.variance, self.x, self.cases, self.span)
            return None if found is None or _has_unwieldy_power(found, self.span) else found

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
            return self.cases.holds(sp.Lt(as_steps(mass), sp.oo, evaluate=False))

    def tilt(self, period: sp.Expr) -> sp.Expr:
        """What Φ gains over a period."""
        return factor(definite(2 * self.drift / self.variance, self.x, sp.S.Zero, period))

    def approach(self, end: End) -> Approach:
        """What Feller's tests need of the end."""
        scale, speed, x = self.scale_density, self.speed_density, self.x
        period = end.point.is_infinite and period_of(sp.Tuple(self.drift, self.variance), x)
        if period:  # only the mean over a period tells, which no leading term shows
            growth = self.tilt(period) * x / period
            scale, speed = sp.exp(-growth), sp.exp(growth)
        converges, rest = partial(self.converges, end=end), partial(self.towards, end=end)
        return Approach(scale, speed, converges, rest)


def _has_unwieldy_power(exponent: sp.Expr, span: Interval) -> bool:
    """Whether exp would make a power of hundreds of digits, at an end or a kink."""
    if not exponent.has(sp.log):
        return False
    numbers = sp.Tuple(*span, *exponent.atoms(sp.log), *exponent.atoms(sp.Rel)).atoms(sp.Rational)
    digits = max((math.log10(max(abs(n.p), n.q, 10)) for n in numbers), default=1)
    formulas = [value for value, _ in exponent.args] if exponent.is_Piecewise else [exponent]
    terms = (term.as_coeff_Mul() for f in formulas for term in sp.Add.make_args(expand(f)))
    powers = (power for power, rest in terms if isinstance(rest, sp.log))
    return any(max(abs(power), power.q / 4) * digits > MAX_POWER_DIGITS for power in powers)
