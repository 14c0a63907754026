"""The interval on which a model is solved, and what that asks of its parameters."""

from itertools import pairwise

import sympy as sp

from derive.diffusion.singularities import Singularity, is_real, singularities
from derive.errors import ModelError
from derive.result import Requirement
from derive.symbolic.algebra import coefficients, factor, linear
from derive.symbolic.cases import Cases, Decisions, Impossible
from derive.symbolic.kinks import LINE, Interval
from derive.symbolic.signs import NONZERO, POSITIVE, Signs, relation
from derive.symbolic.substitution import at

_KEEP_AWAY = "Choose ends between such points; an end may be one, if it is given as that point."


class Domain:
    """An interval free of singular points. An end given as None goes as far as the model does.

    Where symbolic ends leave it open which side of a singular point is meant, the side with
    `anchor` is taken, or else the first to reach above 0; requirements record the choice.
    """

    def __init__(
        self,
        drift: sp.Expr,
        noise: sp.Expr,
        x: sp.Symbol,
        ends: tuple[sp.Expr | None, sp.Expr | None],
        anchor: sp.Expr | None = None,
    ) -> None:
        if noise == 0:
            raise ModelError("The noise is zero, so this is an ODE. Give a noise other than 0.")
        self.drift, self.noise, self.x = drift, noise, x
        self.given: Decisions = ()
        self.requirements: list[Requirement] = []
        self._require_finite_coefficients()
        stated = Interval(
            *(side if end is None else end for end, side in zip(ends, LINE, strict=True))
        )
        if not stated.lower.is_infinite and not stated.upper.is_infinite:
            self.require(
                stated.upper - stated.lower,
                POSITIVE,
                "The ends are in the wrong order. Make lower < upper.",
            )
        numeric = Interval(
            *(e if e.is_number else side for e, side in zip(stated, LINE, strict=True))
        )
        found, quadratics = singularities(drift, noise, x, numeric, self.cases)
        self.singular_points = [singularity.point for singularity in found]
        widest = self._component(found, ends, anchor)
        self.lower, self.upper = (
            self._natural_end(widest, index, anchor) if end is None else end
            for index, end in enumerate(ends)
        )
        for singularity in found:
            self._keep_outside(singularity, widest)
        for quadratic in quadratics:
            self._keep_zeros_outside(quadratic)
        # Signs found anywhere in the span hold for every admissible value of a symbolic end.
        self.span = Interval(
            *(
                end if end.is_number or end in self.singular_points else bound
                for end, bound in zip((self.lower, self.upper), widest, strict=True)
            )
        )
        self._require_noise()

    @property
    def cases(self) -> Cases:
        return Cases(self.given)

    def require(self, expression: sp.Expr, signs: Signs, message: str) -> None:
        """Assume from now on, and demand of the user, that the expression has these signs."""
        if self.cases.known(expression) <= signs:
            return
        try:
            Cases((*self.given, (expression, signs)))
        except Impossible:
            raise ModelError(message) from None
        self.given += ((expression, signs),)
        self.requirements.append(Requirement(relation(expression, signs), message))

    def _require_finite_coefficients(self) -> None:
        powers = self.drift.atoms(sp.Pow) | self.noise.atoms(sp.Pow)
        for power in sorted(powers, key=sp.default_sort_key):
            constant = power.base.free_symbols <= self.drift.free_symbols | self.noise.free_symbols
            guarded = self.drift.has(sp.Piecewise) or power.has(self.x, sp.Integral)
            if constant and power.exp.is_negative and not guarded:
                message = f"The model divides by {power.base}. Give it a value other than 0."
                self.require(power.base, NONZERO, message)

    def _component(
        self, found: list[Singularity], ends: tuple[sp.Expr | None, ...], anchor: sp.Expr | None
    ) -> Interval:
        """The stretch between numeric singular points that holds the interval."""
        points = sorted(point for point, _ in found if point.is_number)
        known = self.cases.known

        def may_hold(part: Interval) -> bool:
            above = [point for point in (ends[1], anchor) if point is not None]
            below = [point for point in (ends[0], anchor) if point is not None]
            gaps = [p - part.lower for p in above if part.lower.is_finite]
            gaps += [part.upper - p for p in below if part.upper.is_finite]
            return all(1 in known(gap) for gap in gaps)

        def is_valid(part: Interval) -> bool:
            return self._is_valid_at(_overlap(part, ends).inside)

        parts = [Interval(*pair) for pair in pairwise([-sp.oo, *points, sp.oo])]
        possible = [part for part in parts if may_hold(part)]
        if not possible:
            raise self._refusal(next(s for s in found if s.point == anchor))
        valid = [part for part in possible if is_valid(part)] or possible
        return next((part for part in valid if part.upper > 0), valid[-1])

    def _is_valid_at(self, point: sp.Expr) -> bool:
        # Parameters are usually positive: sqrt(c x) is meant for x > 0.
        typical = {s: sp.S.One for s in self.noise.free_symbols - {self.x} if not s.is_nonpositive}
        noise = at(self.noise, self.x, point)
        constant = factor(self.noise**2).as_independent(self.x, as_Add=False)[0]
        if (self.noise**2 / constant).free_symbols == {self.x}:
            noise = noise.xreplace(typical)
        return is_real(at(self.drift, self.x, point)) and is_real(noise)

    def _natural_end(self, widest: Interval, index: int, anchor: sp.Expr | None) -> sp.Expr:
        """A symbolic singular point ends the side on which its factor, as written, is positive."""
        sums = sorted(self.noise.atoms(sp.Add) | self.drift.atoms(sp.Add), key=sp.default_sort_key)
        for line in filter(None, (linear(part, self.x) for part in sums)):
            point, inward = -line[1] / line[0], -1 if line[0].could_extract_minus_sign() else 1
            is_symbolic = point in self.singular_points and not point.is_number
            if is_symbolic and inward == (1, -1)[index] and widest[index].is_infinite:
                return point
        return widest[index]

    def _refusal(self, singularity: Singularity) -> ModelError:
        point = singularity.point
        shown = f"{float(point):.6g}" if point.is_number else str(point)
        return ModelError(
            f"At {self.x} = {shown}, inside the interval, {singularity.cause}. {_KEEP_AWAY}"
        )

    def _keep_outside(self, singularity: Singularity, widest: Interval) -> None:
        point = singularity.point
        if point in (self.lower, self.upper):
            return
        above, below = self.cases.known(point - self.lower), self.cases.known(self.upper - point)
        if {-1} in (above, below):
            return
        if above == below == {1}:
            raise self._refusal(singularity)
        message = f"The formula is for an interval on one side of {self.x} = {point}, "
        message += f"where {singularity.cause}. {_KEEP_AWAY}"
        if above == {1} or (point.is_number and point >= widest.upper):
            self.require(point - self.upper, POSITIVE, message)
        elif below == {1} or point.is_number:
            self.require(self.lower - point, POSITIVE, message)
        else:
            self.requirements.append(
                Requirement((point < self.lower) | (point > self.upper), message)
            )

    def _keep_zeros_outside(self, quadratic: sp.Expr) -> None:
        c, b, a = coefficients(quadratic, self.x, 2) or []
        ends = [(end, side) for end, side in ((self.lower, -1), (self.upper, 1))]
        values = [a if end.is_infinite else at(quadratic, self.x, end) for end, _ in ends]
        slopes = [a * side if end.is_infinite else 2 * a * end + b for end, side in ends]
        # It has one sign at both ends, and at its turning point too if that lies between them.
        same_sign = values[0] * values[1] > 0
        if any(end.is_infinite for end, _ in ends):
            outward = [b * side * c >= 0 for end, side in ends if end.is_infinite]
            lines = [v * c > 0 for v, (end, _) in zip(values, ends, strict=True) if end.is_finite]
            same_sign |= sp.And(sp.Eq(a, 0), *outward, *lines)
        safe = same_sign & (((4 * a * c - b**2) * a * values[0] > 0) | (slopes[0] * slopes[1] >= 0))
        message = f"{quadratic} vanishes in the interval, so the model is singular. {_KEEP_AWAY}"
        self.requirements.append(Requirement(safe, message))

    def _require_noise(self) -> None:
        message = "The noise must be real and not zero in the interval. Check its parameters."
        inside = Interval(self.lower, self.upper).inside
        inside = self.span.inside if not inside.is_number else inside
        if not self._is_valid_at(inside):
            raise ModelError(
                f"The drift or noise is not real at {self.x} = {inside}, inside the interval. "
                "Choose ends between which the model is defined."
            )
        constant, varying = factor(self.noise**2).as_independent(self.x, as_Add=False)
        for part in sp.Mul.make_args(constant):
            self.require(part.as_base_exp()[0], NONZERO, message)
        signs = self.cases.known(at(varying, self.x, inside)) - {0}
        if len(signs) == 1:
            unknown = [p for p in sp.Mul.make_args(constant) if len(self.cases.known(p)) > 1]
            side = max(signs) * max(self.cases.known(constant / sp.Mul(*unknown)))
            odd = [part.as_base_exp()[0] for part in unknown]
            self.require(side * sp.Mul(*odd), POSITIVE, message)
        elif not self.noise.has(sp.Integral, sp.core.function.AppliedUndef):
            self.requirements.append(Requirement(self.noise**2 >= 0, message))


def _overlap(part: Interval, ends: tuple[sp.Expr | None, ...]) -> Interval:
    lower, upper = (end if end is not None and end.is_number else None for end in ends)
    return Interval(
        part.lower if lower is None else max(lower, part.lower),
        part.upper if upper is None else min(upper, part.upper),
    )
