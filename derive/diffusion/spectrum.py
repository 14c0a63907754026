"""Eigenvalues and eigenfunctions of the generator.

The eigenvalues are the zeros, in s = -λ, of the Wronskian of the two solutions of L u = s u.
Where that is a sinh, a cosh or the reciprocal of gamma functions, they can be read off.
"""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from derive.diffusion.closed_green import ClosedGreen
from derive.diffusion.green import Green
from derive.diffusion.kernels import Gaussian, Images, Radial, kernels
from derive.diffusion.model import Diffusion
from derive.diffusion.pair import NumericalPair, Pair
from derive.errors import ModelError
from derive.symbolic.algebra import Undecided, expand, factor, length, linear, merge_powers, tidy
from derive.symbolic.classical import root
from derive.symbolic.fundamental import Eigenfunction, Eigenvalue
from derive.symbolic.shortening import decided, shortest
from derive.symbolic.special import pcfd
from derive.symbolic.transient import continuous_spectrum

_s = sp.Dummy("s", positive=True, generic=True)
_k = sp.Dummy("k", positive=True)


class Mode(NamedTuple):
    rate: sp.Expr
    shape: sp.Expr  # the eigenfunction of L, up to a factor


def is_conservative(green: Green) -> bool:
    """Whether no path is lost at an end, so that a constant meets both conditions."""
    return not any(green.held)


def numerical_mode(green: Green, order: sp.Expr, rate: sp.Expr | None = None) -> Mode:
    killing = green.diffusion.events.killing
    pair = NumericalPair(green, killing)
    rate = Eigenvalue(*pair.arguments, *pair.lengths, order) if rate is None else rate
    arguments = NumericalPair(green, killing - rate).arguments
    return Mode(rate, Eigenfunction(*arguments, green.diffusion.interior, green.x))


def continuous_onset(green: Green) -> sp.Expr | None:
    """Where the spectrum starts, if it is seen to be continuous with nothing below it."""
    with green.cases.attempt():
        kernel, killing = kernels(green)[0], green.diffusion.events.killing
        if isinstance(kernel, Radial) and kernel.theta == 0:
            return killing
        is_open = isinstance(kernel, Gaussian) and not isinstance(kernel, Images)
        if is_open and isinstance(kernel, Gaussian) and kernel.theta == kernel.uptake == 0:
            return killing + sp.S(kernel.pull) ** 2 / (2 * kernel.v)
    return None


def refuse_continuous(green: Green) -> None:
    has_constant = is_conservative(green) and green.diffusion.events.killing != 0
    if not has_constant and (onset := continuous_onset(green)) is not None:
        raise continuous_spectrum(onset, 0)


def closed_mode(diffusion: Diffusion, order: sp.Expr) -> Mode:
    """Raises Undecided where the rate has no formula."""
    green, killing = ClosedGreen(diffusion), diffusion.events.killing
    is_steady = not killing.has(green.x)
    pair = green.pair(_s if is_steady else killing + _s)
    zeros = _zeros(pair, green)
    has_constant, skips = is_conservative(green) and is_steady, 0
    if has_constant:
        first_is_zero = factor(zeros.xreplace({_k: 1})) == 0
        if killing != 0 and not first_is_zero:
            raise Undecided
        skips = int(first_is_zero and killing == 0)
    own = expand(zeros.xreplace({_k: order + skips}))
    rate = decided(own + (killing if is_steady else 0), green.cases)
    rate = min(tidy(rate), rate, key=length)
    if order.is_Integer:
        for end in diffusion.ends:
            with green.cases.attempt():
                return Mode(rate, _real_shape(pair.meeting(end), -own, green))
    return numerical_mode(Green(diffusion), order, rate)


def _zeros(pair: Pair, green: Green) -> sp.Expr:
    """The k-th zero of the Wronskian, in λ = -s."""
    wronskian = pair.wronskian()
    if wronskian.has(sp.Piecewise):
        raise Undecided
    wronskian = wronskian.replace(
        lambda e: isinstance(e, pcfd) and e.args[1] == 0,
        lambda e: 2 ** (e.args[0] / 2) * sp.sqrt(sp.pi) / sp.gamma((1 - e.args[0]) / 2),
    )
    found = []
    for part in sp.Mul.make_args(factor(sp.together(shortest(wronskian)))):
        base, power = part.as_base_exp()
        if isinstance(base, sp.gamma) and power == -1 and base.has(_s):
            found.append(_solved(base.args[0], 1 - _k))
        elif isinstance(base, sp.sinh | sp.cosh) and power == 1 and base.has(_s):
            turns = _k - (sp.S.Half if isinstance(base, sp.cosh) else 0)
            found.append((_solved(base.args[0] ** 2, -((turns * sp.pi) ** 2))[0], False))
        elif base.has(_s) and not (
            linear(base, _s) and (power != 1 or factor(base / _s).is_number)
        ):
            raise Undecided
    # A root is a branch point, and so a continuous spectrum, unless it occurs with both signs.
    if len({expand(value) for value, _ in found}) != 1 or len(found) != 1 + found[0][1]:
        raise Undecided
    if any(
        len(f.args[0].free_symbols & {green.x})
        for f in wronskian.atoms(sp.sinh, sp.cosh)
        if f.has(_s)
    ):
        raise Undecided
    return -found[0][0]


def _solved(expression: sp.Expr, value: sp.Expr) -> tuple[sp.Expr, bool]:
    """Where a line, or a constant plus its root, has a value; and whether it was a root."""
    constant, rest = expand(expression).as_independent(_s, as_Add=True)
    for power in (1, 2):
        if line := linear(expand(rest**power), _s):
            return factor(((value - constant) ** power - line[1]) / line[0]), power == 2
    raise Undecided


def _real_shape(solution: sp.Expr, s: sp.Expr, green: Green) -> sp.Expr:
    def plain_root(power: sp.Expr) -> sp.Expr:
        square = factor(power.base.xreplace({_s: s}))
        if square == 0:
            raise Undecided
        is_negative = green.cases.sign(square) < 0
        return (
            sp.I * root(-square, green.cases) if is_negative else root(square, green.cases)
        ) ** (2 * power.exp)

    shape = solution.as_independent(green.x, as_Add=False)[1]
    shape = shape.replace(lambda e: e.is_Pow and e.base.has(_s) and (2 * e.exp).is_odd, plain_root)
    shape = shape.xreplace({_s: s}).replace(lambda e: isinstance(e, sp.hyper), _polynomial)
    shape = shape.replace(pcfd, lambda order, z: pcfd(factor(order), z))
    shape = decided(merge_powers(factor(shape)), green.cases).as_independent(green.x, as_Add=False)[
        1
    ]
    if shape == 0 or shape.has(sp.I, sp.nan, sp.zoo, sp.hyper, pcfd):
        raise Undecided
    return shape


def _polynomial(series: sp.hyper) -> sp.Expr:
    """A hypergeometric series that ends."""
    tops = [factor(a) for a in series.ap]
    degrees = [-a for a in tops if a.is_Integer and a <= 0]
    if not degrees:
        return series

    def term(j: int) -> sp.Expr:
        ratio = sp.Mul(*(sp.rf(a, j) for a in tops)) / sp.Mul(*(sp.rf(b, j) for b in series.bq))
        return ratio * series.argument**j / sp.factorial(j)

    return sp.Add(*map(term, range(min(degrees) + 1)))


def lasting_shape(green: Green) -> sp.Expr:
    """The lowest eigenfunction, which may be constant or at the foot of a continuum."""
    diffusion = green.diffusion
    if not diffusion.events.killing.has(green.x):
        for end, held in zip(diffusion.ends, green.held, strict=True):
            is_lost = held and not diffusion.approach(end).is_reached()
            if is_lost or (is_conservative(green) and not diffusion.converges(green.m, end)):
                raise ModelError(
                    f"The paths that still run drift off to the {end.name} end, so their density "
                    "has no limit. Give a finite end there."
                )
        if is_conservative(green):
            return sp.S.One
    if (onset := continuous_onset(green)) is not None:
        kernel = kernels(green)[0]
        if not isinstance(kernel, Gaussian) or green.cases.is_zero(kernel.pull):
            raise continuous_spectrum(onset, 0)
        return kernel.start * sp.exp(-sp.S(kernel.pull) * kernel.start / kernel.v)
    if green.is_closed:
        return closed_mode(diffusion, sp.S.One).shape
    return numerical_mode(green, sp.S.One).shape
