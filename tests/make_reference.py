"""Compute the values of reference.json, without Sojourn.

    python tests/make_reference.py            says which stored values differ
    python tests/make_reference.py --write    stores the values, as after adding a case

A value is a closed form, or else the Green's function integrated over Gauss-Legendre panels at 60
digits. It is accepted when two meshes, with different panels and cuts, agree to 36 digits.
"""

import json
import sys
from functools import cache
from itertools import accumulate, pairwise
from pathlib import Path

import mpmath as mp
import numpy as np
import sympy as sp

FILE = Path(__file__).with_name("reference.json")
WORKING_DIGITS, AGREED_DIGITS, STORED_DIGITS = 60, 36, 32
ORDER = 48
# (widest panel, e-folds of the scale density a panel, e-folds at which an infinite end is cut)
MESHES = ((1 / 2, 16, 110), (1 / 3, 12, 130))
x = sp.Symbol("x")

# Where an end is singular, or a tail falls too slowly to cut: (drift, noise, upper, quantity).
WRIGHT_FISHER = ("0", "sqrt(x*(1 - x)/200)", "1")
CLOSED_FORMS = {
    ("0", "1", "2", "mean_time"): "oo",
    ("-1/2", "1", "2", "hit_probability"): "exp(x - 2)",
    (*WRIGHT_FISHER, "mean_time"): "-400*(x*log(x) + (1 - x)*log(1 - x))",
    (*WRIGHT_FISHER, "conditional_mean_time"): "-400*(1 - x)*log(1 - x)/x",
    ("1/x", "1", "2", "mean_time"): "(4 - x**2)/3",
    ("x**2", "sqrt(2)", "oo", "mean_time"): "gamma(1/3)**2/3**(1/3)",
}


@cache
def rule():
    """Nodes and weights on (-1, 1), and the matrix that integrates from -1 to each node."""
    nodes, weights = (list(column) for column in mp.gauss_quadrature(ORDER, "legendre"))
    P = [[mp.legendre(k, node) for k in range(ORDER + 1)] for node in nodes]
    rises = [[p[1] + 1, *(p[k + 1] - p[k - 1] for k in range(1, ORDER))] for p in P]
    rows = [[w * mp.fdot(rise, p) / 2 for w, p in zip(weights, P, strict=True)] for rise in rises]
    return np.array(nodes), weights, rows


class Green:
    """The Green's function of an interval. A function is an array: panels by nodes.

    Each row also holds the panel's two edges, so that values can be read off at the `marks`.
    """

    def __init__(self, drift, noise, lower, upper, reflecting, marks, mesh):
        pull = sp.lambdify(x, 2 * drift / noise**2, "mpmath")
        marks = sorted({*marks, *(end for end in (lower, upper) if mp.isfinite(end))})
        if marks[0] < 0 < marks[-1]:
            marks = sorted({*marks, mp.mpf(0)})  # where sign(x) jumps
        edges = [marks[0]]
        for first, last in pairwise(marks):
            edges += _edges(pull, first, last, mesh)
        self.edges = [*_edges(pull, marks[0], lower, mesh)[::-1], *edges]
        self.edges += _edges(pull, marks[-1], upper, mesh)
        self.halves = np.diff(self.edges)[:, None] / 2
        self.points = np.array(self.edges[:-1])[:, None] + self.halves * [0, *(1 + rule()[0]), 2]
        self.variance = np.vectorize(sp.lambdify(x, noise**2, "mpmath"), "O")(self.points)
        potential = self.from_lower(np.vectorize(pull, "O")(self.points))
        self.scale = np.vectorize(mp.exp)(-potential)
        self.speed = 2 / (self.variance * self.scale)
        # The harmonic functions that meet each end's condition; a cut end reflects.
        self.absorbs = [
            int(mp.isfinite(end) and reflecting != side)
            for end, side in ((lower, "lower"), (upper, "upper"))
        ]
        one = self.points * 0 + 1
        self.rising = self.from_lower(self.scale) if self.absorbs[0] else one
        self.falling = self.from_upper(self.scale) if self.absorbs[1] else one
        self.wronskian = self.rising[-1, -1] if all(self.absorbs) else 1

    def from_lower(self, values):
        return _cumulative(values * self.halves)

    def from_upper(self, values):
        return _cumulative((values * self.halves)[::-1, ::-1])[::-1, ::-1]

    def at(self, values, mark):
        index = self.edges.index(mark)
        return values[index, 0] if index < len(values) else values[-1, -1]

    def solve(self, source):
        """The solution of L u = -source."""
        below = self.from_lower(self.rising * self.speed * source)
        above = self.from_upper(self.falling * self.speed * source)
        return (self.falling * below + self.rising * above) / self.wronskian

    def time_moment(self, start, order):
        moment = 1
        for n in range(1, int(order) + 1):
            moment = self.solve(n * moment)
        return self.at(moment, start)

    def mean_time(self, start):
        return self.time_moment(start, 1)

    def time_variance(self, start):
        return self.time_moment(start, 2) - self.mean_time(start) ** 2

    def hit_probability(self, start):
        return self.at(self.rising, start) / self.wronskian

    def conditional_mean_time(self, start):
        return self.at(self.solve(self.rising), start) / self.at(self.rising, start)

    def mean_local_time(self, start, level):
        first, last = sorted((start, level))
        green = self.at(self.rising, first) * self.at(self.falling, last) / self.wronskian
        return green * self.at(self.speed, level)

    def mean_excursions(self, origin, level):
        """Round trips to the level before the upper end: a geometric count."""
        return self.at(self.falling, max(origin, level)) / abs(
            self.at(self.falling, origin) - self.at(self.falling, level)
        )

    def mean_final_passage(self, origin):
        """The limit of the conditional mean time as the start tends to the lower end."""
        return self.from_lower(self.rising * self.falling * self.speed)[-1, -1] / self.wronskian


def _edges(pull, first, last, mesh):
    """The edges after `first`, up to `last`, or to the cut if that is infinite."""
    widest, folds, cut = mesh
    edges, sign, fallen = [first], mp.sign(last - first), 0
    while edges[-1] != last and (mp.isfinite(last) or fallen < cut):
        here = edges[-1]
        width = min(widest, folds / (abs(pull(here)) + 1))
        width = min(width, folds / (abs(pull(here + sign * width)) + 1))
        edges.append(last if width >= abs(last - here) else here + sign * width)
        fallen = max(0, fallen - sign * width * pull(here + sign * width / 2))
    return edges[1:]


def _cumulative(values):
    _, weights, rows = rule()
    parts = [[0, *(mp.fdot(row, inner) for row in (*rows, weights))] for inner in values[:, 1:-1]]
    before = [0, *accumulate(part[-1] for part in parts[:-1])]
    return np.array(parts, dtype=object) + np.array(before, dtype=object)[:, None]


def _number(text):
    return mp.mpf(str(sp.sympify(text).evalf(WORKING_DIGITS)).replace("oo", "inf"))


def _on_mesh(case, mesh):
    values = {name: value for name, value in case["at"].items() if name != "x"}
    drift, noise = (sp.sympify(case[part]).subs(values) for part in ("drift", "noise"))
    start, arguments = _number(case["at"].get("x", 0)), [_number(a) for a in case["args"]]
    # A threshold's final passage is the exit upwards from its origin.
    lower = case.get("lower", 0 if case["quantity"] == "mean_final_passage" else "-oo")
    ends = _number(lower), _number(case.get("upper", case.get("b")))
    marks = [start, *(arguments if case["quantity"] != "time_moment" else [])]
    reflecting = case.get("reflecting")
    if "b" in case and case["quantity"] in ("mean_excursions", "mean_local_time"):
        # Paths that come back count nothing below the level, and Brownian motion has no cut.
        ends, reflecting = (min(marks) - 1, ends[1]), "lower"
    green = Green(drift, noise, *ends, reflecting, marks, mesh)
    return getattr(green, case["quantity"])(start, *arguments)


def value(case):
    """The value of a case, as it is stored."""
    with mp.workdps(WORKING_DIGITS):
        key = tuple(case.get(part) for part in ("drift", "noise", "upper", "quantity"))
        if key in CLOSED_FORMS:
            number = _number(sp.sympify(CLOSED_FORMS[key]).subs(case["at"]))
        else:
            rough, number = (_on_mesh(case, mesh) for mesh in MESHES)
            if not abs(rough / number - 1) < mp.mpf(10) ** -AGREED_DIGITS:
                raise ArithmeticError(f"The meshes disagree on {case}: {rough} and {number}.")
        return "oo" if mp.isinf(number) else mp.nstr(number, STORED_DIGITS)


def main():
    cases = json.loads(FILE.read_text())
    computed = [{**case, "value": value(case)} for case in cases]
    changed = [new for old, new in zip(cases, computed, strict=True) if old != new]
    print(*changed, f"{len(changed)} of {len(cases)} values differ from those stored", sep="\n")
    if "--write" in sys.argv:
        FILE.write_text("[\n" + ",\n".join(map(json.dumps, computed)) + "\n]\n")
    return bool(changed) and "--write" not in sys.argv


if __name__ == "__main__":
    sys.exit(main())
