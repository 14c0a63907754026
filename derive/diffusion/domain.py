"""The interval on which a model is solved, and what that asks of its parameters."""

import contextlib
from itertools import pairwise

import sympy as sp

from derive.calculus.singularities import Singularity, Suspect, is_real, singularities
from derive.core.requirement import Requirement
from derive.diffusion.guards import by_search, has_no_zero
from derive.errors import ModelError
from derive.symbolic.algebra import Undecided, factor, linear
from derive.symbolic.cases import Cases, Decisions, Impossible
from derive.symbolic.kinks import LINE, Interval, pieces
from derive.symbolic.periodic import Lattice
from derive.symbolic.signs import NONZERO, POSITIVE, Signs, relation
from derive.symbolic.substitution import at
from derive.symbolic.zero_search import ROUNDED_DIGITS
from derive.symbolic.zeros import zero_set

_KEEP_AWAY = "Choose ends between such points; an end may be one, if it is given as that point."
_NUDGE = sp.Rational(1, 10**12)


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
        marks = [point for point in (anchor, *ends) if point is not None and not point.is_infinite]
        found, self.unplaced, endless = singularities(drift, noise, x, numeric, self.cases, marks)
        self._is_open = None in ends
        widest = self._component(found, ends, anchor)
        neighbours = self._place_waves((*marks, sp.S.Zero)[0], numeric)
        found += [s for side in neighbours for s in side]
        self.singular_points = [singularity.point for singularity in found]
        self.rounded_points = [singularity.point for singularity in found if not singularity.exact]
        self.lower, self.upper = (
            self._natural_end(widest, index, neighbours[index]) if end is None else end
            for index, end in enumerate(ends)
        )
        for singularity in found:
            self._keep_outside(singularity, widest)
        for (part, _, cause), end in endless:
            if end in (self.lower, self.upper):
                raise ModelError(f"{part} has zeros all the way to {end}, so {cause}. {_KEEP_AWAY}")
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

    def keep_clear(self, suspects: list[Suspect], interval: Interval) -> None:
        """Demand of the values given later that none of the suspects vanish in the interval."""
        remedy = "Put the values into the model with subs." if self._is_open else _KEEP_AWAY
        for suspect in suspects:
            condition = has_no_zero(suspect, self.x, interval, self.singular_points, self.cases)
            message = f"{suspect.part} vanishes in the interval, so {suspect.cause}. "
            requirement = Requirement(condition, message + remedy)
            if condition is sp.false:
                raise ModelError(requirement.message)
            if condition is not sp.true and all(condition != r[0] for r in self.requirements):
                self.requirements.append(requirement)

    def keep_finite(self, rate: sp.Expr) -> None:
        """Demand the same of the poles of a rate that is to be integrated."""
        ends = Interval(self.lower, self.upper)
        suspects = singularities(rate, sp.S.One, self.x, self.span, self.cases, ends).unplaced
        cause = "the rate is infinite or not real"
        self.keep_clear([suspect._replace(cause=cause) for suspect in suspects], ends)

    def keep_nonnegative(self, rate: sp.Expr, name: str) -> None:
        """Demand that a rate is nowhere negative in the interval."""
        message = f"{name} is negative in the interval. For growth, use cost_transform."
        positive = sp.Piecewise((1, rate >= 0), (-1, True))
        condition = sp.And(rate >= 0, by_search(positive, self.x, Interval(self.lower, self.upper)))
        self.requirements.append(Requirement(condition, message))

    def _place_waves(
        self, centre: sp.Expr, whole: Interval
    ) -> tuple[list[Singularity], list[Singularity]]:
        """The zeros below and above the centre of a wave such as cos(k x), taking k as positive."""
        sides: tuple[list[Singularity], list[Singularity]] = ([], [])
        for suspect in [s for s in self.unplaced if self._is_open and s.span == whole]:
            with contextlib.suppress(Undecided):
                zeros = zero_set(suspect.part, self.x)
                lattices = [zero for zero in zeros if isinstance(zero, Lattice)]
                indices = [lattice.position(centre) for lattice in lattices]
                if lattices != zeros or not all(n.is_number for n in indices):
                    continue
                for lattice, n in zip(lattices, indices, strict=True):
                    rate = sp.pi / lattice.period
                    way = -1 if self.cases.known(rate) <= {-1, 0} else 1
                    message = f"The formula takes {way * rate} as positive. Use subs first."
                    self.require(way * rate, POSITIVE, message)
                    nearest = (sp.ceiling(n) - 1, sp.floor(n) + 1)[::way]
                    for side, step in zip(sides, nearest, strict=True):
                        side.append(Singularity(lattice.point(step), suspect.cause))
                self.unplaced.remove(suspect)
        return sides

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
        points = sorted(s.point for s in found if s.point.is_number)
        known = self.cases.known

        def may_hold(part: Interval) -> bool:
            above = [point for point in (ends[1], anchor) if point is not None]
            below = [point for point in (ends[0], anchor) if point is not None]
            gaps = [p - part.lower for p in above if part.lower.is_finite]
            gaps += [part.upper - p for p in below if part.upper.is_finite]
            return all(1 in known(gap) for gap in gaps)

        def is_valid(part: Interval) -> bool:
            return self.is_valid_at(_overlap(part, ends).inside)

        parts = [Interval(*pair) for pair in pairwise([-sp.oo, *points, sp.oo])]
        possible = [part for part in parts if may_hold(part)]
        if not possible:
            raise self._refusal(next(s for s in found if s.point == anchor))
        fixed = [end for end in ends if end is not None and end.is_number]
        possible = [p for p in possible if all(p.lower <= e <= p.upper for e in fixed)] or possible
        valid = [part for part in possible if is_valid(part)] or possible
        return next((part for part in valid if part.upper > 0), valid[-1])

    def is_valid_at(self, point: sp.Expr) -> bool:
        """False if the model is seen not to be real at the point."""
        if any(at(part, self.x, point) is sp.nan for part in (self.drift, self.noise)):
            point += _NUDGE  # 0/0, as for sin(x)/x
        # Parameters are usually positive: sqrt(c x) is meant for x > 0.
        typical = {s: sp.S.One for s in self.noise.free_symbols - {self.x} if not s.is_nonpositive}
        noise = at(self.noise, self.x, point)
        constant = factor(self.noise**2).as_independent(self.x, as_Add=False)[0]
        if (self.noise**2 / constant).free_symbols == {self.x}:
            noise = noise.xreplace(typical)
        return is_real(at(self.drift, self.x, point)) and is_real(noise)

    def _natural_end(self, widest: Interval, index: int, waves: list[Singularity]) -> sp.Expr:
        """A symbolic singular point ends the side on which its factor, as written, is positive."""
        sums = sorted(self.noise.atoms(sp.Add) | self.drift.atoms(sp.Add), key=sp.default_sort_key)
        for line in filter(None, (linear(part, self.x) for part in sums)):
            point, inward = -line[1] / line[0], -1 if line[0].could_extract_minus_sign() else 1
            is_symbolic = point in self.singular_points and not point.is_number
            if is_symbolic and inward == (1, -1)[index] and widest[index].is_infinite:
                return point
        end = widest[index]
        for point in (singularity.point for singularity in waves):
            if end.is_infinite or self.cases.known(point - end) == {(1, -1)[index]}:
                end = point
        return end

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
        gaps = (abs(end - point) for end in (self.lower, self.upper) if end.is_number)
        if not singularity.exact and any(g < abs(point) / 10 ** (ROUNDED_DIGITS - 1) for g in gaps):
            raise self._refusal(singularity)  # it may be on either side of that end
        above, below = self.cases.known(point - self.lower), self.cases.known(self.upper - point)
        if {-1} in (above, below):
            return
        if above == below == {1}:
            raise self._refusal(singularity)
        shown = point if singularity.exact else f"{float(point):.6g}"
        message = f"The formula is for an interval on one side of {self.x} = {shown}, "
        message += f"where {singularity.cause}. {_KEEP_AWAY}"
        if above == {1} or (point.is_number and point >= widest.upper):
            self.require(point - self.upper, POSITIVE, message)
        elif below == {1} or point.is_number:
            self.require(self.lower - point, POSITIVE, message)
        else:
            self.requirements.append(
                Requirement((point < self.lower) | (point > self.upper), message)
            )

    def _require_noise(self) -> None:
        message = "The noise must be real and not zero in the interval. Check its parameters."
        inside = Interval(self.lower, self.upper).inside
        inside = self.span.inside if not inside.is_number else inside
        if not self.is_valid_at(inside):
            raise ModelError(
                f"The drift or noise is not real at {self.x} = {inside}, inside the interval. "
                "Choose ends between which the model is defined."
            )
        with contextlib.suppress(Undecided):
            layers = pieces(self.noise**2, self.x, self.span, self.cases)
            for variance in (v for _, v in layers if len(layers) > 1 and not v.has(self.x)):
                self.require(factor(variance), POSITIVE, message)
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
