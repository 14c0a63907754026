"""Numbers that cannot overflow and know their error: (mantissa ± error) * 2**exponent.

They follow `codegen.numbers.scaled`, in base 2, where rescaling is exact and needs no exp. Nothing
here tells a true infinity from overflow: either makes the error NaN or infinite.
"""

from __future__ import annotations

import math
import operator
from typing import Any, NamedTuple

from codegen.compiled.records import Frame, Register
from codegen.compiled.tracing import traced
from codegen.kernel.elementary import ROUNDER, power_of_two
from codegen.kernel.lanes import Lanes

UNIT = 2.0**-53
TINY = 1e-290  # below this a number may have lost digits to underflow
NOTHING = -1e300  # the exponent of 0: finite, so that differences of exponents are defined
REACH = 1000.0  # of the exponents that one multiplication can apply
# Where an exponent is cut off. Beyond 2**53 its value is lost, and only its sign counts.
SATURATION = 200.0


class Bounded(NamedTuple):
    mantissa: Any
    exponent: Any
    error: Any

    @property
    def ceiling(self) -> Lanes:
        return abs(self.mantissa) + self.error

    @property
    def size(self) -> Lanes:
        """The logarithm of a bound, rounded down."""
        return (self.ceiling.equals(0.0)).select(NOTHING, self.exponent + log_size(self.ceiling))


ZERO = Bounded(0.0, NOTHING, 0.0)
UNKNOWN = Bounded(math.nan, 0.0, math.inf)


def read(record: Any) -> Bounded:
    return Bounded(record.mantissa, record.exponent, record.error)


def write(record: Any, number: Bounded) -> None:
    record.assign(**number._asdict())


def register(frame: Frame, offset: Lanes) -> Register:
    return Register(frame.address + offset)


def single(frame: Frame, offset: Lanes, lane: Lanes | None = None) -> Bounded:
    """A register's number for one point: by default, that whose mesh is being built."""
    source, lane = register(frame, offset), frame.lane if lane is None else lane
    return Bounded(*(source.lane_of(part, lane) for part in Bounded._fields))


def set_single(frame: Frame, offset: Lanes, lane: Lanes, number: Bounded) -> None:
    for part, value in number._asdict().items():
        register(frame, offset).set_lane(part, lane, value)


def log_size(x: Lanes) -> Lanes:
    """The logarithm of a number that is not negative, rounded down; -1023 for 0."""
    return (x.reinterpret() >> 52).to_real() - 1023.0


def largest(x: Lanes) -> Lanes:
    return x.folded(Lanes.at_least)


def smallest(x: Lanes) -> Lanes:
    return x.folded(Lanes.at_most)


def total(x: Lanes) -> Lanes:
    return x.folded(operator.add)


def two_to(power: Lanes) -> Lanes:
    """For a whole power, which is cut off at REACH either way."""
    return power_of_two(power.at_least(-REACH).at_most(REACH) + ROUNDER)


def rescaled(a: Bounded, exponent: Any) -> Bounded:
    """The same number with another exponent. It may overflow."""
    shift = a.exponent - exponent
    first = shift.at_least(-REACH).at_most(REACH)
    near, far = two_to(first), two_to(shift - first)
    error = a.error * near * far + a.ceiling.at_most(TINY)
    return Bounded(a.mantissa * near * far, exponent, error)


def normalised(a: Bounded) -> Bounded:
    """With a mantissa near 1."""
    shift = log_size(a.ceiling).at_least(-REACH).at_most(REACH)
    factor = two_to(-shift)
    return Bounded(a.mantissa * factor, a.exponent + shift, a.error * factor)


def choose(condition: Lanes, a: Bounded, b: Bounded) -> Bounded:
    return Bounded(*(condition.select(yes, no) for yes, no in zip(a, b, strict=True)))


def accumulate(a: Bounded, b: Bounded) -> Bounded:
    """The sum of two numbers whose errors are not far below their units, or that are ZERO."""
    exponent = traced(a.exponent).at_least(b.exponent)
    first, second = two_to(a.exponent - exponent), two_to(b.exponent - exponent)
    mantissa = a.mantissa * first + b.mantissa * second
    return Bounded(mantissa, exponent, a.error * first + b.error * second + UNIT * abs(mantissa))


def plain(a: Bounded) -> Bounded:
    """With the exponent 0."""
    return rescaled(a, 0.0)


def saturated(a: Bounded) -> Bounded:
    """Plain, for the argument of exp: cut off rather than infinite."""
    limit = traced(2.0**SATURATION)
    doubt = (a.error < abs(a.mantissa)).select(limit * 0.5, limit * 2.0)
    cut_off = Bounded((a.mantissa < 0.0).select(-limit, limit), 0.0, doubt)
    return choose((a.size >= SATURATION) & a.ceiling.is_finite(), cut_off, plain(a))


def add_plain(a: Bounded, b: Bounded) -> Bounded:
    mantissa = a.mantissa + b.mantissa
    return Bounded(mantissa, 0.0, a.error + b.error + UNIT * abs(mantissa))


def add(a: Bounded, b: Bounded) -> Bounded:
    # An exact zero must not drag the other term down to its own scale.
    first, second = (x.ceiling.equals(0.0).select(NOTHING, x.exponent) for x in (a, b))
    exponent = first.at_least(second)
    return add_plain(rescaled(a, exponent), rescaled(b, exponent))._replace(exponent=exponent)


def multiply(a: Bounded, b: Bounded) -> Bounded:
    product, underflow = a.mantissa * b.mantissa, a.ceiling.at_most(b.ceiling).at_most(TINY)
    error = a.ceiling * b.error + abs(b.mantissa) * a.error + UNIT * abs(product) + underflow
    return Bounded(product, a.exponent + b.exponent, error)


def reciprocal(a: Bounded) -> Bounded:
    value, clearance = 1.0 / a.mantissa, abs(a.mantissa) - a.error
    error = abs(value) * (a.error / clearance + UNIT) + TINY
    return Bounded(value, -a.exponent, (clearance > 0.0).select(error, math.inf))


def negate(a: Bounded) -> Bounded:
    return a._replace(mantissa=-a.mantissa)


def absolute(a: Bounded) -> Bounded:
    return a._replace(mantissa=abs(a.mantissa))


# A condition is 1 or 0, with an error other than 0 where it is in doubt.


def _condition(holds: Lanes, is_sure: Lanes) -> Bounded:
    return Bounded(holds.select(1.0, 0.0), 0.0, is_sure.select(0.0, math.inf))


def less(a: Bounded, b: Bounded) -> Bounded:
    error = a.error + b.error
    is_exact = error.equals(0.0) & a.mantissa.equals(a.mantissa) & b.mantissa.equals(b.mantissa)
    return _condition(a.mantissa < b.mantissa, is_exact | (abs(a.mantissa - b.mantissa) > error))


def both(a: Bounded, b: Bounded) -> Bounded:
    is_sure = (a.error + b.error).equals(0.0) | a.ceiling.equals(0.0) | b.ceiling.equals(0.0)
    return _condition(a.mantissa * b.mantissa > 0.0, is_sure)


def contrary(a: Bounded) -> Bounded:
    return a._replace(mantissa=1.0 - a.mantissa)


def trusted(a: Bounded) -> Bounded:
    """Without its error, where that is finite."""
    return a._replace(error=(a.error < math.inf).select(0.0, math.inf))


def branch(condition: Bounded, yes: Bounded, no: Bounded) -> Bounded:
    value = choose(condition.mantissa > 0.0, yes, no)
    return value._replace(error=value.error + condition.error)
