"""Solves y' = A y for a constant matrix, by Laplace transform and partial fractions."""

from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from derive.errors import ModelError
from derive.symbolic.algebra import masked
from derive.symbolic.signs import possible_signs

MAX_COUPLED = 6  # unknowns that depend on one another
MAX_TERMS = 700  # in the numerators of all the transforms
_p = sp.Dummy("p")


def constant_flow(matrix: sp.Matrix, start: sp.Matrix, elapsed: sp.Expr) -> list[sp.Expr]:
    """exp(matrix × elapsed) · start, in real form."""
    names: dict[sp.Expr, sp.Dummy] = {}
    matrix, start = (m.applyfunc(lambda entry: masked(entry, names)) for m in (matrix, start))
    symbols = sorted(matrix.free_symbols | start.free_symbols, key=sp.default_sort_key)
    field = sp.QQ.frac_field(_p, *symbols)
    hidden = {name: value for value, name in names.items()}
    flow = [
        _inverted(field.to_sympy(y), hidden, elapsed) for y in _transforms(matrix, start, field)
    ]
    if any(y.has(sp.nan, sp.zoo) for y in flow):
        raise ModelError("Two rates of this model coincide. Give them as one symbol.")
    return flow


def _transforms(matrix: sp.Matrix, start: sp.Matrix, field: Any) -> list[Any]:
    """(p - A)⁻¹ start, a block of coupled unknowns at a time."""
    shifted, values = (
        DomainMatrix.from_Matrix(part).convert_to(field).to_dense()
        for part in (_p * sp.eye(matrix.rows) - matrix, start)
    )
    solved: dict[int, Any] = {}
    for block in matrix.strongly_connected_components():
        if len(block) > MAX_COUPLED:
            raise _too_coupled(f"{len(block)} of the equations depend on one another")
        source = values.extract(block, [0])
        if solved:
            known = DomainMatrix([[y] for y in solved.values()], (len(solved), 1), field)
            source -= shifted.extract(block, list(solved)) * known
        adjugate, determinant = shifted.extract(block, block).adj_det()
        solved.update(
            zip(block, (adjugate * source * (1 / determinant)).to_list_flat(), strict=True)
        )
        if sum(len(y.numer) for y in solved.values()) > MAX_TERMS:
            raise _too_coupled("the formulas grow too long (numbers for parameters shorten them)")
    return [solved[i] for i in range(matrix.rows)]


def _too_coupled(cause: str) -> ModelError:
    return ModelError(
        f"There is no short closed form: {cause}. Integrate the equations numerically, or simulate."
    )


def _inverted(transform: sp.Expr, hidden: dict[sp.Dummy, sp.Expr], time: sp.Expr) -> sp.Expr:
    """The inverse Laplace transform of a proper rational function."""
    top, bottom = sp.fraction(transform)
    _, factors = sp.factor_list(bottom)
    (numerator, denominator), _ = sp.parallel_poly_from_expr([top, bottom], _p, field=True)
    total = sp.S.Zero
    for factor, multiplicity in factors:
        pole = sp.Poly(factor, _p, domain=denominator.domain).monic()
        if pole.degree() > 2:
            raise _too_coupled(f"the rates are roots of a polynomial of degree {pole.degree()}")
        if pole.degree() == 0:
            continue
        power = pole**multiplicity
        part = (numerator.rem(power) * denominator.quo(power).rem(power).invert(power)).rem(power)
        for order in range(multiplicity, 0, -1):
            part, above = part.div(pole)
            upper, lower = [
                [c.xreplace(hidden) for c in poly.all_coeffs()] for poly in (above, pole)
            ]
            total += _mode(upper, lower, order, time)
    return total


def _mode(above: list[sp.Expr], pole: list[sp.Expr], order: int, time: sp.Expr) -> sp.Expr:
    """The inverse transform of above / pole^order, both given by their coefficients."""
    if len(pole) == 2:
        return above[0] * time ** (order - 1) / sp.factorial(order - 1) * sp.exp(-pole[1] * time)
    slope, constant = [0, *above][-2:]
    damping, square = pole[1] / 2, sp.factor(pole[2] - pole[1] ** 2 / 4)
    omega, s = sp.Dummy(positive=True), sp.Dummy(real=True)

    def branch(sign: int) -> sp.Expr:
        odd = sp.sin(omega * s) if sign > 0 else (sp.exp(omega * s) - sp.exp(-omega * s)) / 2
        wave = odd / omega  # of 1/(p² + sign ω²); each derivative in ω² raises the power by one
        for k in range(1, order):
            wave = -wave.diff(omega) / (2 * sign * k * omega)
        shape = slope * wave.diff(s) + (constant - slope * damping) * wave
        return sp.exp(-damping * time) * shape.xreplace({omega: _root(sign * square), s: time})

    if len(signs := possible_signs(square, {}) - {0}) == 1:
        return branch(max(signs))
    return sp.Piecewise(
        (branch(1), sp.expand(square.as_content_primitive()[1]) > 0), (branch(-1), True)
    )


def _root(square: sp.Expr) -> sp.Expr:
    """A root of either sign, for a function even in it. Odd powers stay under one root."""
    scale, rest = square.as_content_primitive()
    powers = [part.as_base_exp() for part in sp.Mul.make_args(rest)]
    outside = sp.Mul(*(base ** (power / 2) for base, power in powers if power.is_even))
    inside = sp.Mul(*(base**power for base, power in powers if not power.is_even))
    return sp.sqrt(scale) * outside * sp.sqrt(sp.expand(inside))
