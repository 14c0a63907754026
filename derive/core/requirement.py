"""What a formula asks of the values of its symbols."""

from typing import NamedTuple

import sympy as sp

from derive.errors import InputError
from derive.text.expressions import substitute


class Requirement(NamedTuple):
    """A condition on a Result's symbols, checked when it is given numbers."""

    condition: sp.Basic
    message: str  # the cause and the remedy, for when the condition fails
    warns: bool = False  # an approximation's regime warns; anything else is refused

    def check(self, given: dict[str, sp.Expr]) -> None:
        """Refuse values for which the condition is seen to fail."""
        is_cheap = not (self.warns or self.condition.has(sp.Integral))
        if is_cheap and truth_at(self.condition, given) == sp.false:
            raise InputError(self.message)


def truth_at(condition: sp.Basic, given: dict[str, sp.Expr]) -> sp.Basic | None:
    """The condition with values put in, or None if they leave it undefined."""
    try:
        return substitute(condition, given)
    except TypeError:  # SymPy will not compare what has become undefined
        return None
