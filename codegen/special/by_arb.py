"""Special functions in Arb, which is far quicker than mpmath at many digits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from codegen.numbers.balls import Ball, arb, precision

GUARD_BITS = 32
EFFORTS = (1, 2, 4)  # multiples of the precision to try, as terms may cancel


def _hyper(count: int, *numbers: Ball) -> Ball:
    above, below, z = numbers[:count], numbers[count:-1], numbers[-1]
    if len(below) == 1 and count in (1, 2):  # these two are continued beyond their series
        return (z.hypgeom_1f1 if count == 1 else z.hypgeom_2f1)(*above, *below)
    return z.hypgeom(list(above), list(below)) if count <= len(below) else arb.nan()


def _parabolic_cylinder(order: Ball, z: Ball) -> Ball:
    """DLMF 12.4 and 12.7: the even and the odd solution, in Kummer's function."""
    half, square = arb(0.5), z * z / 2
    even = square.hypgeom_1f1(-order / 2, half) * ((1 - order) / 2).rgamma()
    odd = z * square.hypgeom_1f1((1 - order) / 2, 3 * half) * (-order / 2).rgamma()
    return (2**order * arb.pi()).sqrt() * (-square / 2).exp() * (even - arb(2).sqrt() * odd)


# By mpmath's names, and with its order of arguments.
_FUNCTIONS: dict[str, Callable[..., Ball]] = {
    **{
        name: getattr(arb, name)
        for name in ("sinh", "cosh", "erf", "erfc", "erfi", "ei", "si", "ci", "gamma", "digamma")
    },
    "besseli": lambda order, x: x.bessel_i(order),
    "besselk": lambda order, x: x.bessel_k(order),
    "besselj": lambda order, x: x.bessel_j(order),
    "bessely": lambda order, x: x.bessel_y(order),
    "lowergamma": lambda a, x: x.gamma_lower(a),
    "uppergamma": lambda a, x: x.gamma_upper(a),
    "hyperu": lambda a, b, x: x.hypgeom_u(a, b),
    "hyper": _hyper,
    "pcfd": _parabolic_cylinder,
}
_ON_POSITIVE_AXIS = (
    "besseli",
    "besselk",
    "besselj",
    "bessely",
    "lowergamma",
    "uppergamma",
    "hyperu",
)


def value(data: tuple[Any, ...], mp: Any, numbers: tuple[Any, ...]) -> Any:
    """The function that `data` names, to the context's precision; None if Arb cannot vouch."""
    name, *fixed = data
    if name not in _FUNCTIONS or not all(map(mp.isfinite, numbers)):
        return None
    if name in _ON_POSITIVE_AXIS and numbers[-1] <= 0:
        return None
    raw = (number._mpf_ for number in numbers)
    exact = [(-int(whole) if negative else int(whole), power) for negative, whole, power, _ in raw]
    for effort in EFFORTS:
        with precision(effort * mp.prec + GUARD_BITS):
            found = _FUNCTIONS[name](*fixed, *map(arb, exact))
            if found.is_finite() and found.rel_accuracy_bits() >= mp.prec:
                return mp.ldexp(*map(int, found.mid().man_exp()))
    return None
