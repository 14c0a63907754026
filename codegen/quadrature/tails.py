"""What lies beyond the last panel at a singular or infinite end.

On a graded panel a power law is an exponential, so the remainder is the last value over its rate
of decay. The law may yet change further out, so a ray is deepened until that remainder is
negligible or it can go no deeper. Only then is an integral declared infinite.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from codegen.numbers.arithmetic import LOG_10, Arithmetic
from codegen.numbers.scaled import Scaled
from codegen.quadrature.costs import Costs
from codegen.quadrature.mesh import Mesh
from codegen.quadrature.rule import Rule

FLAT = 1e-9  # on a ray that is cut short, a slower decay for each octave is taken for none
RESOLVABLE_OCTAVES = 6
LARGEST_EXPONENT = 10**120  # leaves room to differentiate and square it in doubles


def deepest(A: Arithmetic) -> int:
    """How many octaves a ray may reach."""
    return 900 if A.hardware else max(900, 16 * A.digits)


class Tail(NamedTuple):
    remainder: Scaled  # one number
    decay: float  # of the log of the integrand, for each octave; 0 if it does not decay
    at_limit: bool = False


def tail(f: Scaled, mesh: Mesh, p: int, rule: Rule) -> Tail:
    """The integral beyond the open panel p, from its values `f` in order towards the open end."""
    A, picks = rule.A, [0, rule.order // 2, -1]
    m, e, errors = (part[picks] for part in f)
    nothing, octaves = A.full(1, A.zero), abs(mesh.right[p] - mesh.left[p])
    if m[2] == 0 or not abs(m[2]) + errors[2] < A.inf:  # the panel speaks for itself
        return Tail(Scaled(nothing, e[2:], nothing), math.inf)
    t = rule.nodes[picks]
    inner, outer = (A.log(abs(m[:2] / m[1:])) + (e[:2] - e[1:])) / (t[1:] - t[:2])
    ray, at_limit, noise = mesh.ray[p], mesh.depth(p) >= 900, (errors / abs(m)).sum()
    # That far out a power law has no corrections left, so any decay that shows is real.
    flat = float(2 * noise) if at_limit else FLAT * octaves
    decay = 2 * float(outer) / octaves if float(outer - 2 * noise) > flat else 0.0
    one_sign = (f.mantissa > 0).all() or (f.mantissa < 0).all()
    is_slowing = at_limit and inner - outer > 4 * noise
    if one_sign and decay and is_slowing and _falls_like_reciprocal(inner, outer, A.floats(t)):
        return Tail(Scaled(m[2:] * A.inf, nothing, nothing), 0.0)
    if decay:
        value, doubt = m[2:] / outer, (2 * abs(outer - inner) + 2 * noise) * (1 + 1 / outer) / outer
        doubt = doubt + noise if one_sign else abs(f.mantissa).max() / abs(m[2])
        return Tail(Scaled(value, e[2:] - outer * (1 - t[2]), abs(value) * doubt), decay, at_limit)
    if ray in mesh.final and one_sign and float(outer + 2 * noise) <= 3 * flat:
        early = A.hardware and ray in mesh.overflowed and mesh.depth(p) < 60
        return Tail(Scaled(m[2:] * A.inf, nothing, A.full(1, A.inf if early else A.zero)), 0.0)
    unknown = abs(f.mantissa).max(keepdims=True) * (10**6 if ray in mesh.final else 1)
    return Tail(Scaled(nothing, e[2:], unknown), 0.0)


def _falls_like_reciprocal(inner: Any, outer: Any, t: np.ndarray) -> bool:
    """Whether two rates of decay fit (t + c)**-k with k <= 1: the divergent 1/(y log y)."""
    inner, outer = float(inner), float(outer)
    if inner < 1.01 * outer:
        return False
    low, high = 1.0, 1e3
    for _ in range(60):
        c = (low + high) / 2
        rates = np.diff(np.log(t + c)) / np.diff(t)
        low, high = (c, high) if rates[0] * outer > rates[1] * inner else (low, c)
    return bool(outer < (1 + 1e-6) * rates[1])


def cut_overflow(mesh: Mesh, f: Scaled, span: range, rule: Rule) -> bool:
    """End each ray before the integrand overflows. False if it does so nowhere."""
    A, depths = rule.A, {}
    moderate = not mesh.open_side or abs(f.exponent).max() < LARGEST_EXPONENT
    for p, side in mesh.open_side.items():
        if p not in span or (moderate and f.error[p, -(side > 0)] < A.inf):
            continue
        panels = np.array(mesh.outward(p))
        finite = A.finite(f.error[panels])[:, ::side].ravel()
        good = finite & (abs(f.exponent[panels]) < LARGEST_EXPONENT)[:, ::side].ravel()
        count = int(np.argmin(good)) - 1
        if count < 1:
            continue
        depths[mesh.ray[p]] = _depth_of(mesh, p, count, rule)
        if not finite[count + 1]:
            mesh.overflowed.add(mesh.ray[p])
    return _reshape(mesh, depths, final=True)


def move_open_ends(mesh: Mesh, sweeps: list[Costs], beyond: list[int], tolerance: float) -> bool:
    """Cut back ends that are lost in noise, and deepen those whose remainder matters.

    `beyond` lists open panels that stop short of a limit. False if every end stays.
    """
    cuts, wanted = dict[int, float](), dict.fromkeys(beyond, math.inf)
    for costs in sweeps:
        for p, found in costs.sweep.tails.items():
            if not (found.decay and costs.of_noise(p) < tolerance + math.log(100)):
                cuts |= _without_noise(mesh, costs.parts[0], p, costs.sweep.A)
            if (excess := costs.of_remainder(p, whole=True) - tolerance) > -2:
                octaves = (excess + 8) / found.decay if found.decay else math.inf
                wanted[p] = max(wanted.get(p, 2), octaves)
    mesh.final.update(cuts)
    mesh.noisy.update(cuts)
    return deepen(mesh, wanted, cuts)


def deepen(mesh: Mesh, wanted: dict[int, float], cuts: dict[int, float] | None = None) -> bool:
    """Add so many octaves beyond each of these open panels, and make the cuts. False if none."""
    cuts = dict(cuts or {})
    limit = deepest(mesh.A)
    for p, octaves in wanted.items():
        if p in mesh.open_side and mesh.ray[p] not in mesh.final:
            outward = (mesh.right[p] - mesh.left[p]) * mesh.open_side[p]
            depth = min(mesh.depth(p) + min(octaves, 3 * mesh.depth(p) + 8), limit)
            cuts[mesh.ray[p]] = math.copysign(math.ceil(depth), outward)
            if depth == limit:
                mesh.final.add(mesh.ray[p])
    return _reshape(mesh, cuts, final=False)


def cut_cancellation(mesh: Mesh, sweeps: list[Costs], tolerance: float) -> bool:
    """End rays on which an integrand's exponent cancels that of the integral inside it.

    Such a tail is a power law, with corrections that fall as the exponent grows and rounding that
    rises with it. It is best extrapolated from where the two are about equal.
    """
    depths = {}
    for costs in sweeps:
        sweep, A = costs.sweep, costs.sweep.A
        for p in sweep.tails if len(costs.parts) > 1 else ():
            panels, side = np.array(mesh.outward(p)), mesh.open_side[p]
            own, *others = (A.log_size(g.exponent[panels])[:, ::side].ravel() for g in costs.parts)
            largest, limit = np.max(others, axis=0), 0.5 * LOG_10 * (mesh.A.digits - 1)
            count = int(np.argmax(largest > limit))
            matters = costs.share[panels[count // sweep.rule.order] - sweep.span.start] > tolerance
            if largest[-1] > limit + 1 and own[count] < largest[count] - 5 and matters:
                depths[mesh.ray[p]] = _depth_of(
                    mesh, p, max(count, 4 * sweep.rule.order), sweep.rule
                )
    return _reshape(mesh, {r: d for r, d in depths.items() if r not in mesh.final}, final=True)


def cut_oscillation(mesh: Mesh, sweeps: list[Costs]) -> bool:
    """Shorten infinite rays that show no decay far out, where they oscillate past resolving.

    Whether the integrand grows is then judged on the stretch that can be resolved.
    """
    endless = {
        mesh.ray[p]: float(RESOLVABLE_OCTAVES)
        for costs in sweeps
        for p, found in costs.sweep.tails.items()
        if not found.decay and max(mesh.left[p], mesh.right[p]) > RESOLVABLE_OCTAVES
    }
    return _reshape(mesh, endless, final=True)


def _depth_of(mesh: Mesh, p: int, count: int, rule: Rule) -> float:
    """The coordinate of a node, counted outward along the ray of the open panel p."""
    panels, side = mesh.outward(p), mesh.open_side[p]
    row, column = divmod(min(count, len(panels) * rule.order - 1), rule.order)
    q, t = panels[row], side * rule.rough_nodes[column]
    if row and column < rule.order // 4:  # too little of that panel would be left
        q, t = q - side, side
    return float(mesh.left[q] + (mesh.right[q] - mesh.left[q]) * (1 + t) / 2)


def _without_noise(mesh: Mesh, f: Scaled, p: int, A: Arithmetic) -> dict[int, float]:
    """Where to end a ray whose outer panels add only noise to what the inner ones foretell."""
    panels = np.array(mesh.outward(p))
    m, e, errors = (part[panels][:, :: mesh.open_side[p]] for part in f)
    middle, octaves = m.shape[1] // 2, abs(mesh.right - mesh.left)[panels] / 2
    rates = (A.log(abs(m[:, middle] / m[:, -1])) + (e[:, middle] - e[:, -1])) / A.array(octaves)
    surprise = A.log_size(rates[1:] - rates[:-1]) + np.log(octaves[1:])
    noise = A.log_size((errors / abs(m))[1:, -1])
    idle = (noise > A.log_tolerance + math.log(1000)) & ~(surprise > noise + math.log(4))
    kept = len(panels)
    while kept > 1 and idle[kept - 2]:
        kept -= 1
    return {} if kept == len(panels) else {mesh.ray[p]: _outer_edge(mesh, panels[kept - 1], p)}


def drop_negligible(mesh: Mesh, sweeps: list[Costs], tolerance: float) -> None:
    """After a first pass in few digits, drop far panels that even many digits would not notice."""
    share = np.full(len(mesh.panels), -np.inf)
    for costs in sweeps:
        rows = costs.sweep.rows
        share[rows] = np.maximum(share[rows], np.maximum(costs.share, costs.inside))
    depths = {}
    for p in mesh.open_side:
        panels = list(mesh.outward(p))
        while len(panels) > 1 and share[panels[-1]] < tolerance - 20:
            panels.pop()
        if panels[-1] != p:
            depths[mesh.ray[p]] = _outer_edge(mesh, panels[-1], p)
    mesh.final -= mesh.noisy | depths.keys()
    _reshape(mesh, depths, final=False)


def _outer_edge(mesh: Mesh, panel: int, open_panel: int) -> float:
    return float((mesh.right if mesh.open_side[open_panel] > 0 else mesh.left)[panel])


def _reshape(mesh: Mesh, depths: dict[int, float], *, final: bool) -> bool:
    if final:
        mesh.final.update(depths)
    if depths:
        mesh.reshape_ends(depths)
    return bool(depths)
