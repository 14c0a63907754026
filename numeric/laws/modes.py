"""A short cut for a steady model between fixed ends: the same elements, exact in time.

On one mesh the solution is a sum of decaying modes. The sum cancels badly under strong drift and
cannot hold a very slow rate, so it is trusted only where two degrees agree almost to rounding.
"""

import numpy as np

from numeric.laws.basis import Array, gauss, to_series
from numeric.laws.equation import Equation
from numeric.laws.measure import Clock, Measure
from numeric.laws.refinement import Refined, Solution
from numeric.laws.step import element_matrices

DEGREES = (30, 36)
MAX_ELEMENTS = 6
MAX_PECLET = 40
AGREEMENT = 2e-9
UNLIKELY = 32  # exp(-32) is the probability of leaving before a side's first panel
TERMS = 20  # of the density on a panel


def by_modes(equation: Equation, start: float, counted: Array, span: float) -> Refined | None:
    """The law of leaving by the sides that are `counted`, or None if this way will not do."""
    ends = np.array([edge.at(0.0) for edge in equation.edges])
    if not (np.isfinite(ends).all() and ends[0] < start < ends[1]):
        return None
    gaps = np.abs(ends - start)
    # Elements grow away from the nearer end, where the early detail is.
    graded = start + np.sign(ends.mean() - start) * gaps.min() * 6.0 ** np.arange(1, MAX_ELEMENTS)
    graded = graded[np.abs(graded - start) < 0.8 * gaps.max()]
    nodes = np.unique(np.hstack([ends, start, graded, equation.marks(np.zeros(1))[:, 0]]))
    nodes = nodes[(nodes >= ends[0]) & (nodes <= ends[1])]
    with np.errstate(all="ignore"):
        _, D, b = equation.coefficients(ends[0] + np.ptp(ends) * gauss(64)[0], np.zeros(1))
        if len(nodes) > MAX_ELEMENTS + 1 or not np.ptp(ends) * np.mean(np.abs(b) / D) < MAX_PECLET:
            return None
        # The exponential martingale inequality: gap = drift t + sqrt(4 D t UNLIKELY).
        drift, spread = np.maximum([b.max(), -b.min()], 0), np.sqrt(D.max() * UNLIKELY)
        earliest = (gaps / (spread + np.sqrt(spread**2 + drift * gaps))) ** 2
        try:
            coarse, fine = (
                _solution(*_modes(equation, nodes, start, degree), earliest, counted, span)
                for degree in DEGREES
            )
        except np.linalg.LinAlgError:
            return None
        estimate = Refined(fine, coarse)
        return estimate if estimate.error < AGREEMENT else None


def _modes(equation: Equation, nodes: Array, start: float, degree: int) -> tuple[Array, Array]:
    """Decay rates, and the probability that each mode sends out by each side in all."""
    column = nodes[:, None]
    mass, stiffness, exchange = element_matrices(equation, degree, column, np.zeros(1), 0 * column)
    size = (len(nodes) - 1) * degree + 1
    M, K, load = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    # The unknowns are an element's left value, its bubbles, its right value, the next's bubbles...
    order = [0, *range(2, degree + 1), 1]
    fixed = [bool(edge.fixed) for edge in equation.edges]
    for element, left in enumerate(nodes[:-1]):
        own = slice(element * degree, (element + 1) * degree + 1)
        # The step at the start, less the value that a fixed edge keeps.
        load[own] += mass[element, 0, order, 0] * (float(left >= start) - fixed[1])
        for whole, part in ((M, mass[element, 0]), (K, stiffness[element, 0])):
            part[:, 0] -= part[:, 1]
            whole[own, own] += part[np.ix_(order, order)]
    free = slice(int(fixed[0]), size - fixed[1])
    # Inverting puts the slow modes, which matter most, first in accuracy.
    shift = 4 * exchange.min()
    inverse = np.linalg.solve(
        (K + shift * M)[free, free], np.column_stack([M[free, free], load[free]])
    )
    factors, shapes = np.linalg.eig(inverse[:, :-1])
    amounts = np.linalg.solve(shapes, inverse[:, -1]) / factors
    rates = 1 / factors - shift
    sent = shapes[[0, -1]] * amounts * np.array([[fixed[0] - 1], [1 - fixed[1]]])
    # Between two absorbing ends the slowest mode is the constant that is left at last.
    decaying = np.argsort(np.abs(rates))[int(not any(fixed)) :]
    return rates[decaying], sent[:, decaying]


def _solution(rates: Array, sent: Array, earliest: Array, counted: Array, span: float) -> Solution:
    if not rates.real.min() > 0:
        raise np.linalg.LinAlgError
    latest = min(span, 200 / rates.real.min())
    inner = np.append(earliest.min() * 1.5 ** np.arange(200), earliest)
    edges = np.unique(np.hstack([0.0, inner[inner < latest], latest, span]))
    widths = np.diff(edges)[:, None]
    times = edges[:-1, None] + widths * gauss(TERMS)[0]
    alive = rates.real * earliest.min() < 100
    rates, sent = rates[alive], sent[:, alive]
    density = (np.exp(-times[..., None] * rates) @ (sent * rates).T).real
    density *= (times[..., None] > earliest) & (times[..., None] < latest)
    terms = density.transpose(2, 0, 1) @ to_series(TERMS) * widths
    later = sent * np.exp(-np.maximum(span, earliest)[:, None] * rates)
    return Solution(
        Measure(Clock(0.0, span), edges, np.zeros(len(widths)), terms[counted].sum(axis=0)),
        beyond=float(later.sum().real),
        elsewhere=float(terms[~counted, :, 0].sum()),
        final_rate=float((later @ rates).sum().real),
    )
