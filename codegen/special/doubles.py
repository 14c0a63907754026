"""Special functions in doubles, as (mantissa, exponent, error) so that they do not overflow.

An error that is large or NaN hands the point to mpmath.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

UNIT = 2.0**-53
MAX_TERMS = 1500

Parts = tuple[np.ndarray, np.ndarray | None, np.ndarray]


def _scipy() -> Any:
    import scipy.special  # on first use, as it is slow to import

    return scipy.special


def _parts(mantissa: np.ndarray, exponent: np.ndarray | None, ulps: Any) -> Parts:
    if exponent is not None:
        ulps = ulps + abs(exponent)
    return mantissa, exponent, ulps * UNIT * abs(mantissa)


def _erfc(x: np.ndarray) -> Parts:
    far = x > 1
    mantissa = np.where(far, _scipy().erfcx(x), _scipy().erfc(x))
    return _parts(mantissa, np.where(far, -x * x, 0.0), 12)


def _erf_between(u: np.ndarray, v: np.ndarray) -> Parts:
    flip = u + v < 0
    u, v = np.where(flip, -v, u), np.where(flip, -u, v)
    near = np.minimum(u, v)
    far = near > 0.5
    special = _scipy()
    first = np.where(far, special.erfcx(u) * np.exp((near - u) * (near + u)), special.erf(v))
    second = np.where(far, special.erfcx(v) * np.exp((near - v) * (near + v)), special.erf(u))
    exponent = np.where(far, -near * near, 0.0)
    error = UNIT * (8 * (abs(first) + abs(second)) + abs(exponent * (first - second)))
    return first - second, exponent, error


def _ei(x: np.ndarray) -> Parts:
    value = _scipy().expi(x)
    near_root = (x > 0.1) & (x < 1)
    error = UNIT * (400 * abs(value) + 8 * near_root)
    return value, None, np.where(abs(x) < 600, error, np.inf)


def _gamma(x: np.ndarray) -> Parts:
    large = x > 100
    exponent = np.where(large, _scipy().gammaln(x), 0.0)
    return _parts(np.where(large, 1.0, _scipy().gamma(x)), exponent, 12 + 2 * exponent + abs(x))


def _incomplete_gamma(regularised: str) -> Callable[..., Parts]:
    def parts(a: np.ndarray, x: np.ndarray) -> Parts:
        share, exponent = getattr(_scipy(), regularised)(a, x), _scipy().gammaln(a)
        ulps = 100 + 4 * (abs(a * np.log(x)) + x + abs(exponent))
        return _parts(share, exponent, np.where((a > 0) & (share > 1e-280), ulps, np.inf))

    return parts


def _bessel(name: str, growth: int) -> Callable[..., Parts]:
    def parts(order: np.ndarray, x: np.ndarray) -> Parts:
        value = getattr(_scipy(), name)(order, x)
        ulps = 1000 + 20 * abs(order) * (1 + abs(np.log(x)))
        trusted = (abs(value) > 1e-280) & ((order >= 0) | (growth < 0))
        if growth:
            return value, growth * x, np.where(trusted, ulps * UNIT * abs(value), np.inf)
        envelope = np.where(x > abs(order), np.sqrt(1 / x), 0.0)  # the error near a zero
        return value, None, np.where(trusted, (ulps + x) * UNIT * (abs(value) + envelope), np.inf)

    return parts


def _hyper(count: int, *arrays: np.ndarray) -> Parts:
    """The hypergeometric series, with the rounding of its terms as the error."""
    *parameters, z = arrays
    above, below = parameters[:count], parameters[count:]
    exponent = None
    if len(above) == len(below) == 1:  # Kummer's transformation makes the terms of one sign
        above, exponent, z = (
            [np.where(z < 0, below[0] - above[0], above[0])],
            np.minimum(z, 0),
            abs(z),
        )
    reach = 600 if len(above) <= len(below) else 0.9 if len(above) == len(below) + 1 else 0
    within = abs(z) <= reach
    z = np.where(within, z, 0.0)
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    term, total, rounding = np.ones(shape), np.ones(shape), np.zeros(shape)
    settled = max((float(np.max(-b)) for b in below), default=0)  # terms may grow again until here
    above, below = ([p.item() if p.size == 1 else p for p in ps] for ps in (above, below))
    for k in range(MAX_TERMS):
        ratio = np.float64(1 / (k + 1))
        for a in above:
            ratio = ratio * (a + k)
        for b in below:
            ratio = ratio / (b + k)
        term *= ratio * z
        total += term
        size = abs(term)
        rounding += (2 + 3 * k**0.5 + k / 2) * size
        if k % 4 == 3 and k > settled and not (size > UNIT / 16 * abs(total)).any():
            break
    error = UNIT * (rounding + (2 + k**0.5) * abs(total)) + 16 * size
    return total, exponent, np.where(within, error, np.inf)


IN_DOUBLES: dict[str, Callable[..., Parts]] = {
    "asin": lambda x: _parts(np.arcsin(x), None, 2),
    "acos": lambda x: _parts(np.arccos(x), None, 2),
    "acosh": lambda x: _parts(np.arccosh(x), None, 4),
    "atan2": lambda y, x: _parts(np.arctan2(y, x), None, 2),
    "erf": lambda x: _parts(_scipy().erf(x), None, 4),
    "erfc": _erfc,
    "erf_between": _erf_between,
    "erfi": lambda x: _parts(2 / np.sqrt(np.pi) * _scipy().dawsn(x), x * x, 200),
    "ei": _ei,
    "gamma": _gamma,
    "loggamma": lambda x: _parts(_scipy().gammaln(x), None, np.where(x > 3, 8, np.inf)),
    "lowergamma": _incomplete_gamma("gammainc"),
    "uppergamma": _incomplete_gamma("gammaincc"),
    "besseli": _bessel("ive", 1),
    "besselk": _bessel("kve", -1),
    "besselj": _bessel("jv", 0),
    "bessely": _bessel("yv", 0),
    "hyper": _hyper,
    "DiracDelta": lambda x, order=0: _parts(np.where(x == 0, np.nan, 0.0), None, 0),
}
