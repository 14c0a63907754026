"""Special functions with error bounds: SciPy in doubles where it can be trusted, else mpmath."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from codegen.numbers import scaled
from codegen.numbers.arithmetic import DOUBLES, SYMPY_LOCK, Arithmetic, Array
from codegen.numbers.scaled import Scaled
from codegen.special import by_arb
from codegen.special.doubles import IN_DOUBLES

# NumPy's function, and a bound on the slope from the argument x and the value f.
_ELEMENTARY: dict[str, tuple[Any, Callable[[Array, Array], Any]]] = {
    "sin": (np.sin, lambda x, f: 1),
    "cos": (np.cos, lambda x, f: 1),
    "tan": (np.tan, lambda x, f: 1 + f * f),
    "tanh": (np.tanh, lambda x, f: 1 - f * f),
    "atan": (np.arctan, lambda x, f: 1 / (1 + x * x)),
    "asinh": (np.arcsinh, lambda x, f: 2 / (1 + abs(x))),
    "atanh": (np.arctanh, lambda x, f: 1 / abs(1 - x * x)),
    "log1p": (np.log1p, lambda x, f: 1 / abs(1 + x)),
}
_IN_MPMATH: dict[str, Callable[..., Any]] = {
    "lowergamma": lambda mp, a, x: mp.gammainc(a, 0, x),
    "uppergamma": lambda mp, a, x: mp.gammainc(a, x),
    "laguerre": lambda mp, n, x: mp.laguerre(n, 0, x),
    "airyaiprime": lambda mp, x: mp.airyai(x, 1),
    "airybiprime": lambda mp, x: mp.airybi(x, 1),
    "DiracDelta": lambda mp, x, order=0: mp.zero if x else mp.nan,
    "erf_between": lambda mp, u, v: _erf_between(mp, u, v),
}
# mpmath's ways of saying that a value does not exist, or was not found.
_NO_VALUE = (ValueError, ZeroDivisionError, OverflowError, mpmath.libmp.NoConvergence)


def _erf_between(mp: Any, u: Any, v: Any) -> Any:
    with mp.extraprec(mp.prec):  # enough for arguments that differ in their last bit
        if abs(u + v) < 1:
            return mp.erf(v) - mp.erf(u)
        return mp.erfc(u) - mp.erfc(v) if u + v > 0 else mp.erfc(-v) - mp.erfc(-u)


def is_quick_in_long_doubles(name: str) -> bool:
    return name in _ELEMENTARY or name in ("sinh", "cosh", "expm1", "erf")


def function(data: tuple[Any, ...], operands: list[Scaled], A: Arithmetic) -> Scaled:
    """The function named by `data` at `operands`."""
    name = data[0]
    xs = [scaled.plain(operand, A) for operand in operands]
    if name in _ELEMENTARY:
        return _elementary(name, xs[0], A)
    if name == "expm1":
        return _expm1(operands[0], A)
    if name == "erf" and A.hardware and A is not DOUBLES:
        return _erf(xs[0], A)
    if name in ("sinh", "cosh") and A.hardware:
        return _hyperbolic(name, xs[0], A)

    def in_mpmath(mp: Any, *numbers: Any) -> Any:
        if not A.hardware and (found := by_arb.value(data, mp, numbers)) is not None:
            return found
        if name == "hyper":
            return mp.hyper(numbers[: data[1]], numbers[data[1] : -1], numbers[-1])
        return _IN_MPMATH[name](mp, *numbers) if name in _IN_MPMATH else getattr(mp, name)(*numbers)

    def slowly(*arrays: Array) -> Scaled:
        return pointwise(in_mpmath, arrays, A)

    def quickly(*arrays: Array) -> Scaled:
        value = Scaled(*IN_DOUBLES[name](*data[1:], *arrays))
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        trusted = (value.error <= 1e-9 * abs(value.mantissa)) & np.isfinite(value.mantissa)
        doubtful = np.broadcast_to(~trusted, shape)
        if doubtful.any():
            value = Scaled(*(part.copy() for part in value.spread(shape, A)))
            value.put(doubtful, slowly(*(np.broadcast_to(a, shape)[doubtful] for a in arrays)), A)
        return value

    return with_slopes(quickly if A is DOUBLES and name in IN_DOUBLES else slowly, xs, A)


def _elementary(name: str, x: Scaled, A: Arithmetic) -> Scaled:
    in_numpy, slope = _ELEMENTARY[name]
    if A.hardware:
        value = in_numpy(x.mantissa)
    else:
        value = pointwise(lambda mp, number: getattr(mp, name)(number), [x.mantissa], A).mantissa
    error = slope(x.mantissa, value) * x.error + 2 * A.unit * abs(value)
    return scaled.settled(Scaled(value, None, error), A, x)


def _expm1(x: Scaled, A: Arithmetic) -> Scaled:
    u = scaled.plain(x, A)
    small = abs(u.mantissa) < 1 if A.hardware else 1000 * abs(u.mantissa) < 1
    far = scaled.add(scaled.exp(x, A), scaled.exact(A.full(1, -A.one), A), A)
    if not small.any():
        return far
    value = A.full(small.shape, A.zero)
    near = u.mantissa[small]
    value[small] = (
        np.expm1(near) if A.hardware else pointwise(lambda mp, v: mp.expm1(v), [near], A)[0]
    )
    return scaled.select(
        small, Scaled(value, None, (1 + value) * u.error + 2 * A.unit * abs(value)), far, A
    )


def _erf(x: Scaled, A: Arithmetic) -> Scaled:
    """By a series of one sign, over whole arrays: a Gaussian bump in a drift puts erf on a mesh."""
    value, slope = A.sign(x.mantissa), A.full(x.mantissa.shape, A.zero)
    near = x.mantissa * x.mantissa < 3 * A.digits
    u = x.mantissa[near]
    term, total, k = u, u, 1
    while (abs(term) > A.unit * abs(total)).any():
        k += 2
        term = term * (2 * u * u) / k
        total = total + term
    slope[near] = A.exp(-u * u) * A.from_mp(2 / A.mp.sqrt(A.mp.pi))
    value[near] = total * slope[near]
    rounding = A.unit * abs(value) * (8 + 4 * np.where(near, x.mantissa * x.mantissa, A.zero))
    return scaled.settled(Scaled(value, None, slope * x.error + rounding), A, x)


def _hyperbolic(name: str, x: Scaled, A: Arithmetic) -> Scaled:
    u = x.mantissa
    large = (abs(u) > 30) & np.isfinite(u)
    value = np.where(large, np.sign(u) / 2 if name == "sinh" else 0.5, getattr(np, name)(u))
    error = np.where(large, 0.5, np.cosh(u)) * x.error + 2 * A.unit * abs(value)
    exponent = np.where(large, abs(u), A.zero) if large.any() else None
    return scaled.settled(Scaled(value, exponent, error), A, x)


def with_slopes(f: Callable[..., Scaled], xs: list[Scaled], A: Arithmetic) -> Scaled:
    """f at xs, with the errors of xs carried through by finite differences."""
    points = [x.mantissa for x in xs]
    value = f(*points)
    error = value.error
    for i, x in enumerate(xs):
        if not x.error.any():
            continue
        # A long step, so that the change stands clear of the error of f itself.
        moved = f(*points[:i], points[i] - 64 * x.error * A.sign(points[i]), *points[i + 1 :])
        ratio = A.one
        if moved.exponent is not None or value.exponent is not None:
            shift = [A.zero if v.exponent is None else v.exponent for v in (moved, value)]
            ratio = A.exp(np.minimum(shift[0] - shift[1], 10 * A.one))
        change = abs(moved.mantissa * ratio - value.mantissa) / 64
        change = np.where(points[i] == 0, x.error, change)
        error = error + np.where(x.error == 0, A.zero, change)
    return scaled.settled(Scaled(value.mantissa, value.exponent, error), A, *xs, poles=True)


def pointwise(f: Callable[..., Any], arrays: Any, A: Arithmetic) -> Scaled:
    """f(context, *numbers) in mpmath at each point. It may return (value, error)."""
    arrays = np.broadcast_arrays(*arrays) if len(arrays) else []
    shape = arrays[0].shape if arrays else (1,)
    result, mp = scaled.filled(shape, A.nan, A), A.mp
    for index in np.ndindex(shape):
        numbers = [A.to_mp(array[index], mp) for array in arrays]
        if any(mp.isnan(number) for number in numbers):
            continue
        try:
            value = f(mp, *numbers)
        except _NO_VALUE:
            continue
        value, error = value if isinstance(value, tuple) else (value, mp.zero)
        if abs(mp.im(value)) > mp.eps * 1000 * abs(mp.re(value)) or mp.isnan(value):
            continue
        value, error = mp.mpf(mp.re(value)), mp.mpf(error)
        if A.hardware and mp.isnormal(value) and abs(mp.mag(value)) > 300:
            result.exponent[index] = A.from_mp(mp.log(abs(value)))
            scale = mp.exp(-A.to_mp(result.exponent[index], mp))
            value, error = value * scale, error * scale
        result.mantissa[index] = A.from_mp(value)
        rounding = 2 * A.unit * abs(result.mantissa[index]) if mp.isfinite(value) else A.zero
        result.error[index] = A.from_mp(error) + rounding
    return result if result.exponent.any() else Scaled(result.mantissa, None, result.error)


def by_sympy(data: tuple[Any, ...], operands: list[Scaled], A: Arithmetic) -> Scaled:
    """An expression that only SymPy can evaluate: a sum, or a real value by way of complex ones."""
    expression, symbols = data

    def at(mp: Any, *numbers: Any) -> Any:
        with SYMPY_LOCK:
            given = expression.subs(dict(zip(symbols, map(exactly, numbers), strict=True)))
            parts = [given.evalf(digits).as_real_imag() for digits in (mp.dps + 10, mp.dps)]
        if not all(part.is_Number for pair in parts for part in pair):
            return mp.nan
        fine, coarse = (mp.mpc(*(p._to_mpmath(mp.prec) for p in pair)) for pair in parts)
        return fine, abs(fine - coarse) if mp.isfinite(fine) else 0

    xs = [scaled.plain(operand, A) for operand in operands]
    return with_slopes(lambda *arrays: pointwise(at, arrays, A), xs, A)


def exactly(number: Any) -> sp.Expr:
    """An mpmath number as the SymPy number of just its value."""
    if not number._mpf_[1]:
        return sp.S.Zero if number == 0 else sp.Float(float(number))
    return sp.Rational(*map(int, mpmath.libmp.to_rational(number._mpf_)))
