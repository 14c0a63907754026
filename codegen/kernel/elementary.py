"""Elementary functions from arithmetic and bit operations alone, so that they stay in the lanes.

Each reduces its argument to a short interval and sums a polynomial, to about 1e-15.
"""

import math
from collections.abc import Sequence

from numpy.polynomial import Chebyshev, Polynomial

from codegen.kernel.lanes import Lanes, Operand

INF, NAN = math.inf, math.nan
ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which is left in the low bits
# Constants in pieces whose multiples by a small integer are exact (Cody and Waite's reduction).
LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)


def _economised(series: Sequence[float], reach: float, terms: int) -> list[float]:
    """Fewer terms that follow a power series on (0, reach), and keep its value at 0."""
    rest = Polynomial(series[1:]).convert(kind=Chebyshev, domain=[0, reach]).truncate(terms - 1)
    return [series[0], *rest.convert(kind=Polynomial).coef]


# In the square of the argument.
_ATANH = _economised([2 / (2 * k + 1) for k in range(14)], 0.02944, 7)
_SINE = _economised([(-1) ** k / math.factorial(2 * k + 1) for k in range(10)], 0.617, 7)
_COSINE = _economised([(-1) ** k / math.factorial(2 * k) for k in range(10)], 0.617, 7)


def polynomial(x: Lanes, coefficients: Sequence[Operand]) -> Lanes:
    """The sum of coefficients[k] x^k. Even and odd terms are summed apart, to run in parallel."""
    square = x * x
    halves = []
    for part in (coefficients[::2], coefficients[1::2]):
        total = x.like(part[-1])
        for coefficient in reversed(part[:-1]):
            total = total * square + coefficient
        halves.append(total)
    return halves[1] * x + halves[0]


def _reduce(x: Lanes, period: Sequence[float]) -> tuple[Lanes, Lanes]:
    """The nearest multiple of the period, as an integer offset by ROUNDER, and the rest."""
    shifted = x * (1 / sum(period)) + ROUNDER
    for piece in period:
        x = x - (shifted - ROUNDER) * piece
    return shifted, x


def expm1_series(x: Lanes) -> Lanes:
    """e^x - 1 within log(2)/2 of 0."""
    return x * polynomial(x, [1 / math.factorial(k) for k in range(1, 14)])


def power_of_two(shifted: Lanes) -> Lanes:
    """Of an integer that is offset by ROUNDER."""
    return ((shifted.reinterpret() + 1023) << 52).reinterpret()


def exp(x: Lanes) -> Lanes:
    """e^x. Results below 1e-307 are 0."""
    shifted, rest = _reduce(x.at_most(710.0), LOG_2)
    return (x < -707.0).select(0.0, (expm1_series(rest) * 2.0 + 2.0) * power_of_two(shifted - 1))


def expm1(x: Lanes) -> Lanes:
    """e^x - 1, accurate near 0. Results above 8e307 are infinite."""
    shifted, rest = _reduce(x.at_most(709.0).at_least(-40.0), LOG_2)
    scale = power_of_two(shifted)
    return (x > 709.0).select(INF, expm1_series(rest) * scale + (scale - 1.0))


def log_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """k and s, where x = 2^k m with m within a factor sqrt(2) of 1, and log m = 2 atanh s."""
    biased = (x.reinterpret() + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)) >> 52
    m = (x.reinterpret() - ((biased - 1023) << 52)).reinterpret()
    return biased.to_real() - 1023.0, (m - 1.0) / (m + 1.0)


def log_from_parts(k: Lanes, s: Lanes) -> Lanes:
    """The logarithm, from `log_parts`."""
    return s * polynomial(s * s, _ATANH) + k * math.log(2)


def log_of_normal(x: Lanes) -> Lanes:
    """The logarithm of a positive, finite double that is not subnormal."""
    return log_from_parts(*log_parts(x))


def log(x: Lanes) -> Lanes:
    """The natural logarithm."""
    tiny = x < 1e-300
    value = log_of_normal(tiny.select(x * 2.0**100, x)) - tiny.select(100 * math.log(2), 0.0)
    return (x > 0.0).select((x < INF).select(value, INF), x.equals(0.0).select(-INF, NAN))


def rotated(angle: Lanes, quarter_turns: Lanes) -> tuple[Lanes, Lanes]:
    """Sine and cosine of an angle within pi/4 of 0, plus a whole number of right angles."""
    square = angle * angle
    sine = angle * polynomial(square, _SINE)
    cosine = polynomial(square, _COSINE)
    even = (quarter_turns & 1).equals(0)

    def signed(value: Lanes, turns: Lanes) -> Lanes:
        return (value.reinterpret() ^ ((turns & 2) << 62)).reinterpret()

    return (
        signed(even.select(sine, cosine), quarter_turns),
        signed(even.select(cosine, sine), quarter_turns + 1),
    )


def sin_cos(x: Lanes) -> tuple[Lanes, Lanes]:
    """Sine and cosine; NaN where the spacing of doubles nears the period."""
    shifted, rest = _reduce((abs(x) < 1e15).select(x, NAN), _HALF_PI)
    return rotated(rest, shifted.reinterpret())


def tanh(x: Lanes) -> Lanes:
    """The hyperbolic tangent."""
    grown = expm1((x * 2.0).at_most(40.0))
    return grown / (grown + 2.0)


def sinh(x: Lanes) -> Lanes:
    """The hyperbolic sine."""
    grown = expm1(abs(x))
    return ((grown + (grown < INF).select(grown / (grown + 1.0), 1.0)) * 0.5).intrinsic(
        "copysign", x
    )


def cosh(x: Lanes) -> Lanes:
    """The hyperbolic cosine."""
    grown = exp(abs(x))
    return (grown + 1.0 / grown) * 0.5


def power(base: Lanes, exponent: Lanes) -> Lanes:
    """base^exponent; a negative base needs a whole exponent."""
    size = exponent.equals(0.0).select(1.0, exp(exponent * log(abs(base))))
    parity = exponent - (exponent * 0.5).intrinsic("floor") * 2.0
    sign = parity.equals(0.0).select(1.0, parity.equals(1.0).select(-1.0, NAN))
    return (base < 0.0).select(sign * size, size)
