"""An exit problem with everything that is known about it, and its equivalent forms."""

from dataclasses import dataclass, field, replace

import sympy as sp

import sojourn as sj

x = sp.Symbol("x")


@dataclass(frozen=True)
class Case:
    """A model, an interval, a start and a level, in exact numbers.

    `values` holds the parameters that are left as symbols. `unreached` names the ends that paths
    never get to, and `singular` the finite ones at which the noise vanishes. Only the plain
    solver is told of those, and of `kinks`.
    """

    family: str
    drift: sp.Expr
    noise: sp.Expr
    lower: sp.Expr
    upper: sp.Expr
    start: sp.Expr
    level: sp.Expr
    reflecting: str | None = None
    values: dict[str, sp.Expr] = field(default_factory=dict)
    kinks: tuple[sp.Expr, ...] = ()
    unreached: tuple[str, ...] = ()
    singular: tuple[str, ...] = ()

    def exit(self):
        sde = sj.SDE(text(self.drift), text(self.noise))
        return sj.Exit(sde, text(self.lower), text(self.upper), reflecting=self.reflecting)

    @property
    def at(self):
        """The values at which to evaluate a Result."""
        return {name: str(value) for name, value in {"x": self.start, **self.values}.items()}

    def absorbs(self, side):
        return side != self.reflecting and side not in self.unreached

    def call(self):
        """Python that poses the problem, for a report."""
        sde = f"sj.SDE({text(self.drift)!r}, {text(self.noise)!r})"
        ends = f"{text(self.lower)!r}, {text(self.upper)!r}"
        return f"sj.Exit({sde}, {ends}, reflecting={self.reflecting!r})"

    def with_numbers(self):
        """The same problem with no symbol left."""
        values = {sp.Symbol(name): value for name, value in self.values.items()}
        drift, noise = self.drift.xreplace(values), self.noise.xreplace(values)
        return replace(self, drift=drift, noise=noise, values={})

    def mapped(self, length=1, shift=0, time=1):
        """The problem of length × X + shift, with all times multiplied by `time`.

        A negative length gives the mirror image, whose ends change names.
        """
        length, shift, time = map(sp.Rational, (length, shift, time))
        old = {x: (x - shift) / length}
        other = {"lower": "upper", "upper": "lower"} if length < 0 else {}
        lower, upper = sorted(length * end + shift for end in (self.lower, self.upper))
        return replace(
            self,
            drift=length / time * self.drift.xreplace(old),
            noise=abs(length) / sp.sqrt(time) * self.noise.xreplace(old),
            lower=lower,
            upper=upper,
            start=length * self.start + shift,
            level=length * self.level + shift,
            reflecting=other.get(self.reflecting, self.reflecting),
            kinks=tuple(length * kink + shift for kink in self.kinks),
            unreached=tuple(other.get(side, side) for side in self.unreached),
            singular=tuple(other.get(side, side) for side in self.singular),
        )

    def respelt(self, spelling):
        """The same model, written as `SPELLINGS` names."""
        drift, noise = SPELLINGS[spelling](self.drift, self.noise)
        return replace(self, drift=drift, noise=noise)


def text(expr):
    expr = sp.sympify(expr).replace(lambda e: isinstance(e, sp.ITE), lambda e: e.to_nnf())
    return str(expr).replace("Abs", "abs").replace("Max", "max").replace("Min", "min")


def _by_cases(expr):
    expr = expr.replace(sp.Abs, lambda a: sp.Piecewise((-a, a < 0), (a, True)))
    expr = expr.replace(sp.sign, lambda a: 2 * sp.Heaviside(a) - 1)
    expr = expr.replace(sp.Max, lambda a, b: (a + b + sp.Abs(a - b)) / 2)
    expr = expr.replace(sp.tanh, lambda a: 1 - 2 / (1 + sp.exp(2 * a)))
    return expr.replace(sp.sin, lambda a: 2 * sp.sin(a / 2) * sp.cos(a / 2))


def _multiplied_out(expr):
    return sp.expand(expr, power_exp=False, power_base=False)


SPELLINGS = {
    "multiplied out": lambda f, g: (_multiplied_out(f), sp.sqrt(_multiplied_out(g**2))),
    "one fraction": lambda f, g: (sp.together(f), sp.together(g)),
    "negative noise": lambda f, g: (f, -g),
    "other functions": lambda f, g: (_by_cases(f), _by_cases(g)),
}
