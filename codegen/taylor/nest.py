"""An integral and the running integrals inside it, as series on shared panels.

The levels are swept from the inside out. The first to cross a stretch cuts it into panels; a later
one that needs a narrower panel splits it, and the levels inside are expanded anew on the parts.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from codegen.graph.nodes import Node
from codegen.numbers.balls import LOG_2, Ball, arb, ball, log_above, precision, spread
from codegen.numbers.scaled import Scaled
from codegen.quadrature.layout import OUTERMOST, Layout
from codegen.taylor.breakpoints import Breakpoints
from codegen.taylor.ends import EndExpansion, inland, narrowed, widest
from codegen.taylor.expansion import SOLUTIONS, Constants, Expansion, varying_parts
from codegen.taylor.importance import Importance
from codegen.taylor.panels import LINEAR_REACH, MIN_WIDTH, Effort, Stretch, divided, march
from codegen.taylor.series import Factored, Series, Unsuited
from codegen.taylor.singular import Irregular
from codegen.taylor.solutions import Solutions
from codegen.taylor.survey import Survey, confirm

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation

FOLDS_PER_TERM = 0.045  # that an exponential gains for each panel tried: tuned on weak noise
ASYMPTOTIC_TERMS = 4  # times as many: such a series gains only every few terms
SLIVER = 2.0**-10  # of its coordinate: a few e-folds of a tail that has fallen by thousands
LOG_ROUNDING = 20.0  # above the last bit, where a defect is no more than rounding
LOG_UNSURE_TAIL = 7.0  # a tail whose decay cannot be measured, over the size of the last panel
# In a product of running integrals, balls overstate their errors by the e-folds of a panel. A deep
# nest resolves this share of digits more.
DEEP_SLACK = 0.08
LEAST_KEPT = 0.75  # share of its digits that a result must keep, or more of them would not help

MAX_SPLITS = 200  # of one panel within another: well inside Python's limit on recursion


@dataclass
class Panel:
    gap: int
    expansion: Expansion
    # For each level swept: the direction of travel, and its value on entering.
    entries: dict[Node, tuple[int, Ball]] = field(default_factory=dict)


class SeriesNest:
    """The integral of `integrand` from one `anchor` to each of `limits`, which `survey` mapped."""

    def __init__(self, survey: Survey, anchor: Scaled, limits: Scaled, context: Evaluation) -> None:
        is_deep = len(survey.levels) > 2
        effort = Effort(context.A, context.A.log_tolerance * (1 + DEEP_SLACK * is_deep))
        self.survey, self.effort, self.constants = survey, effort, Constants(context)
        self.layout = Layout(survey.integrand, anchor, limits, context)
        self.bodies = {level: level.data or survey.integrand for level in self.layout.levels}
        self.limits: list[Decimal] = limits.mantissa.tolist()
        self.errors = dict(zip(self.limits, limits.error.tolist(), strict=True))
        self.points = Breakpoints(
            survey.integrand, self.layout, survey.layout, self.constants, self.errors
        )
        self.start = self.layout.needed[OUTERMOST][1]
        self.places = {y: self._place(y) for y in self.errors if y != anchor.mantissa[0]}
        self.importance = Importance(
            survey, self.points.is_open, [*self.places.values()], effort.log_tolerance
        )
        self.cuts = [self.importance.cuts(gap) for gap in range(len(self.points.places) - 1)]
        self.solutions = Solutions(context)

    def _place(self, y: Decimal) -> tuple[int, float]:
        if (i := self.layout.index.get(y)) is None:
            return self.points.locate(y)
        return (i - 1, math.inf) if i > self.start else (i, -math.inf)

    def solve(self) -> list[Ball]:
        """With a panel of its own at each end that matters far in, if all those are regular."""
        self.regular = {
            (gap, side)
            for gap, cuts in enumerate(self.cuts)
            for side, cut in zip((-1, 1), cuts, strict=True)
            if math.log(LINEAR_REACH) < side * cut < math.inf
        }
        while True:
            self._check_steepness()
            try:
                return self._solve()
            except Irregular:
                if self.end_in_hand not in self.regular:
                    raise
                if self.survey.has_slow_tail():
                    raise Unsuited("a tail decays more slowly than any power") from None
                self.regular.remove(self.end_in_hand)

    def _check_steepness(self) -> None:
        """Give up where panels could not follow an exponent; note the ends that it is vast at."""
        e_folds, effort = self.importance.e_folds, self.effort
        within_reach = FOLDS_PER_TERM * effort.at(0)[1] * effort.trials_left
        if e_folds(without=self.regular) > within_reach:
            raise Unsuited("the integrand is too steep")
        self.steep_ends = {
            end for end in self.regular if e_folds(without=self.regular - {end}) > within_reach
        }

    def _solve(self) -> list[Ball]:
        self.panels: dict[int, list[Panel]] = {}  # of each gap, from left to right
        self.end_in_hand: tuple[int, int] | None = None
        self._cover_solutions()
        self.found = {self.points.places[self.start]: arb(0)}
        self.pending = [*self.bodies]
        for level in self.bodies:
            self.pending.remove(level)
            self.wanted = {part for later in self.pending for part in self._parts(later)}
            low, middle, high = self.layout.needed[level]
            self._sweep(level, range(middle, high), 1)
            self._sweep(level, range(middle - 1, low - 1, -1), -1)
        values = [self.found.get(y, arb.nan()) for y in self.limits]
        confirm(values, self.survey.value)
        for y, mass in zip(self.places, self.importance.log_masses, strict=True):
            allowed = mass + LEAST_KEPT * self.layout.A.log_tolerance
            if y in self.layout.index and log_above(self.found[y].rad()) > allowed:
                raise Unsuited("the series lose too many digits")
        return values

    def _parts(self, level: Node) -> Iterator[Node]:
        return varying_parts(self.bodies[level])

    def _cover_solutions(self) -> None:
        for level in self.bodies:
            low, _, high = self.layout.needed[level]
            for node in self._parts(level):
                if node.op in SOLUTIONS and low < high:
                    edges = [self._outer_edge(low, -1), self._outer_edge(high - 1, 1)]
                    points = [(edge.anchor, edge.offset(arb(0))) for edge in edges]
                    self.solutions.cover(node, points, [float(edge.unit) for edge in edges])

    def _outer_edge(self, gap: int, side: int) -> Stretch:
        """The farthest that ordinary panels are likely to go, as a stretch of no width."""
        if (gap, side) in self.regular:
            ray = self.points.end_panel(gap, side)
            s = LINEAR_REACH if ray.is_infinite else 1 / LINEAR_REACH
        else:
            ray = self.points.stretches(gap, *self.cuts[gap])[-(side > 0)]
            s = ray.edge(side)
        return ray.between(s, s)

    def _sweep(self, level: Node, gaps: range, direction: int) -> None:
        value = arb(0)
        for gap in gaps:
            panels: list[Panel] = []
            for panel, integrand in self._accepted(level, gap, direction):
                if not panels and self._is_cut(gap, -direction):
                    value += direction * _remainder(integrand, -direction)
                value = self._advance(panel, level, integrand, direction, value)
                if level is OUTERMOST:
                    self._read(panel)
                panel.expansion.keep(self.wanted)
                panels.append(panel)
            self.panels[gap] = panels[::direction]
            if self._is_cut(gap, direction):
                value += direction * _remainder(integrand, direction)
            if level is OUTERMOST:
                self.found[self.points.places[gap + (direction > 0)]] = value

    def _is_cut(self, gap: int, side: int) -> bool:
        return self.points.is_open[gap + (side > 0)] and (gap, side) not in self.regular

    def _accepted(self, level: Node, gap: int, direction: int) -> Iterator[tuple[Panel, Series]]:
        """The panels of a gap in the order of travel, each with the level's integrand on it."""
        if gap in self.panels:
            for panel in self.panels.pop(gap)[::direction]:
                yield from self._refined(panel, level, direction)
            return

        def attempt(part: Stretch) -> tuple[tuple[Panel, Series], float]:
            panel = self._panel(gap, part)
            integrand = self._integrand(panel, level)
            return (panel, integrand), self._excess(panel, level, integrand)

        ends, cuts = {}, [*self.cuts[gap]]
        for side in (side for side in (-1, 1) if (gap, side) in self.regular):
            ends[side] = widest(self.points.end_panel(gap, side), attempt)
            part = ends[side][0].expansion.panel
            cuts[side > 0] = inland(part)
        if -direction in ends:
            yield ends[-direction]
        for stretch in self._between(gap, ends, cuts)[::direction]:
            yield from march(stretch, direction, attempt)
        if direction in ends:
            yield ends[direction]

    def _between(self, gap: int, ends: dict[int, Any], cuts: list[float]) -> list[Stretch]:
        """The stretches of a gap that are left to ordinary panels."""
        low, high = (
            side * math.inf if side in ends else cut
            for side, cut in zip((-1, 1), cuts, strict=True)
        )
        stretches = self.points.stretches(gap, low, high, [gap + (side > 0) for side in ends])
        if -1 in ends:
            stretches[0] = stretches[0]._replace(left=cuts[0])
        if 1 in ends:
            stretches[-1] = stretches[-1]._replace(right=cuts[1])
        if self._is_cut(gap, -1):
            stretches[:1] = _with_sliver(stretches[0], -1)
        if self._is_cut(gap, 1):
            stretches[-1:] = _with_sliver(stretches[-1], 1)
        return stretches

    def _refined(
        self, panel: Panel, level: Node, direction: int, depth: int = 0
    ) -> Iterator[tuple[Panel, Series]]:
        if depth > MAX_SPLITS:
            raise Unsuited("an integrand does not settle on any panel")
        integrand = self._integrand(panel, level)
        if (excess := self._excess(panel, level, integrand)) <= 0:
            yield panel, integrand
            return
        for part in self._split(panel, excess)[::direction]:
            yield from self._refined(part, level, direction, depth + 1)

    def _split(self, panel: Panel, excess: float) -> list[Panel]:
        whole = panel.expansion.panel
        if isinstance(panel.expansion, EndExpansion):
            pieces = [*narrowed(whole, excess)][:: -self._end_of(panel.gap, whole)]
        else:
            pieces = divided(whole, excess)
        parts = [self._panel(panel.gap, piece) for piece in pieces]
        for level, (direction, value) in panel.entries.items():
            coarse, parts = parts[::direction], []
            for part, integrand in (p for c in coarse for p in self._refined(c, level, direction)):
                value = self._advance(part, level, integrand, direction, value)
                parts.insert(len(parts) * (direction > 0), part)
        return parts

    def _end_of(self, gap: int, part: Stretch) -> int:
        """The side of a gap at which this is the end panel, or 0."""
        for side in (-1, 1):
            if (gap, side) in self.regular and part.depth(part.edge(side)) == side * math.inf:
                return side
        return 0

    def _panel(self, gap: int, part: Stretch) -> Panel:
        self.effort.spend()
        if side := self._end_of(gap, part):
            bits, terms = self.effort.at(0.0)
            terms *= ASYMPTOTIC_TERMS if (gap, side) in self.steep_ends else 1
            return Panel(
                gap, EndExpansion(part, bits, terms, self.constants, self.solutions.expand)
            )
        bits, terms = self.effort.at(self.importance.log_share(gap, part))
        if part.graded and min(part.left, part.right) < 0:
            bits = self.effort.bits  # terms may cancel as a finite end is neared
        return Panel(gap, Expansion(part, bits, terms, self.constants, self.solutions.expand))

    def _integrand(self, panel: Panel, level: Node) -> Series:
        expansion = panel.expansion
        self.end_in_hand = panel.gap, self._end_of(panel.gap, expansion.panel)
        with expansion.active():
            return expansion.value(self.bodies[level]).times(expansion.jacobian).plain()

    def _excess(self, panel: Panel, level: Node, integrand: Any) -> float:
        """The log of the factor by which the panel is too wide."""
        if integrand.is_unknown or integrand.size == math.inf:
            return math.inf
        expansion = panel.expansion
        part = expansion.panel
        if isinstance(expansion, EndExpansion):  # its defect fades fast towards the end
            part = part.between(expansion.inland, expansion.inland)
            with expansion.active():
                tolerance = self.effort.log_tolerance * (1 + DEEP_SLACK)
                if (excess := integrand.too_gentle(tolerance)) > 0:
                    return excess
        allowed = self.importance.log_allowed(level, panel.gap, part)
        rounding = integrand.size + LOG_ROUNDING - LOG_2 * expansion.bits
        if integrand.defect == -math.inf:
            return -math.inf
        excess = (integrand.defect - max(allowed, rounding)) / expansion.terms
        # A mere bound does not fall with the width as a series' tail does.
        return excess if excess < 0 or integrand.defect < integrand.size else math.inf

    def _advance(
        self, panel: Panel, level: Node, integrand: Series, direction: int, entry: Ball
    ) -> Ball:
        """Record the running integral on a panel, and return its value on leaving."""
        panel.entries[level] = direction, entry
        self.end_in_hand = panel.gap, self._end_of(panel.gap, panel.expansion.panel)
        with panel.expansion.active():
            integral = integrand.integral()
            before, after = integral.at(*panel.expansion.edges()[::direction])
        constant = entry - before
        with precision(self.effort.bits, panel.expansion.terms):
            running = integral.plus(constant)
            is_reversed = level is not OUTERMOST and level.args[0].varies
            panel.expansion.values[level] = Factored(-running if is_reversed else running)
        return constant + after

    def _read(self, panel: Panel) -> None:
        """The integral to the limits that are on this panel."""
        part = panel.expansion.panel
        low, high = part.depth(part.left), part.depth(part.right)
        slack = MIN_WIDTH * (1 + min(abs(low), abs(high)))
        inside = [
            y
            for y, (gap, depth) in self.places.items()
            if gap == panel.gap and math.isfinite(depth) and low - slack <= depth <= high + slack
        ]
        if inside:
            places = (panel.expansion.local(ball(y, self.errors[y]), arb(0)) for y in inside)
            values = panel.expansion.values[OUTERMOST].mantissa.at(*places)
            self.found.update(zip(inside, values, strict=True))


def _with_sliver(stretch: Stretch, side: int) -> list[Stretch]:
    """The stretch with a narrow panel at one edge, on which a tail's decay can be measured."""
    outer, inner = stretch.edge(side), stretch.edge(-side)
    width = min(SLIVER * max(abs(outer), stretch.graded), abs(inner - outer) / 2)
    edge = outer + math.copysign(width, inner - outer)
    return [stretch.between(inner, edge), stretch.between(edge, outer)][::side]


def _remainder(integrand: Series, side: int) -> Ball:
    """The integral beyond one edge of the last panel: the value there over its rate of decay."""
    polynomial = integrand.polynomial()
    value, slope = polynomial(side), polynomial.derivative()(side)
    rate = -side * slope.mid() / value.mid()
    if rate > 0 and integrand.defect < log_above(value.mid()) - LOG_UNSURE_TAIL:
        return value / rate * arb(1, 0.5)
    return spread(integrand.bound + LOG_UNSURE_TAIL)
