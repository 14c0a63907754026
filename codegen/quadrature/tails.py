"""What lies beyond the last panel at a singular or infinite end.

On a graded panel a power law is an exponential, so the remainder is the last value over its rate
of decay. A ray is deepened until that remainder is negligible. Only where it can go no deeper is
the remainder added in, or the integral declared infinite.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from codegen.arithmetic import Arithmetic
from codegen.quadrature.mesh import Mesh
from codegen.quadrature.rule import Rule
from codegen.scaled import Scaled

FLAT = 1e-9  # a decay slower than this for each octave is taken for none


def deepest(A: Arithmetic) -> float:
    """How many octaves a ray may reach."""
    return max(900.0, 16.0 * A.digits)


class Tail(NamedTuple):
    remainder: Scaled  # one number
    decays: bool


def tail(f: Scaled, octaves: float, final: bool, rule: Rule) -> Tail:
    """The integral beyond a panel, from its values `f` in order towards the open end."""
    A, n = rule.A, rule.order
    picks = [0, n // 2, n - 1]
    m, e, errors = (part[picks] for part in f)
    nothing = A.full(1, A.zero)
    if m[2] == 0 or not A.finite(m[2:] + errors[2:])[0]:
        return Tail(Scaled(nothing, e[2:], nothing), True)  # the panel itself is 0, or not finite
    t = rule.nodes[picks]
    inner, outer = (A.log(abs(m[:2] / m[1:])) + (e[:2] - e[1:])) / (t[1:] - t[:2])
    noise = (errors / abs(m)).sum()
    decays = bool(outer > 2 * noise + A.array(FLAT * octaves)[()])
    if not final:
        return Tail(Scaled(nothing, e[2:], abs(m[2:]) * (2 / outer if decays else 1)), decays)
    one_sign = (f.mantissa > 0).all() or (f.mantissa < 0).all()
    # 1/(y log y) diverges although it decays: its rate is 1/depth, as the panels show below.
    if one_sign and not decays and float(outer + 2 * noise) <= 2 * FLAT * octaves:
        return Tail(Scaled(m[2:] * A.inf, nothing, nothing), False)
    if not (one_sign and decays):
        return Tail(Scaled(nothing, e[2:], abs(f.mantissa).max(keepdims=True) * 10**6), False)
    value = m[2:] / outer
    doubt = (2 * abs(outer - inner) + 2 * noise) * (1 + 1 / outer) / outer + noise
    return Tail(Scaled(value, e[2:] - outer * (1 - t[2]), abs(value) * doubt), True)


def last_finite_depth(f: Scaled, mesh: Mesh, p: int, rule: Rule) -> float | None:
    """Where to end the ray of the open panel p, if the integrand overflows towards its end."""
    A, side = rule.A, mesh.open_side[p]
    if A.finite(f.error[p]).all():
        return None
    panels = np.array(mesh.outward(p))
    good = A.finite(f.error[panels])[:, ::side].ravel()
    count = int(np.argmin(good)) - 1  # keep clear of the first bad node
    if count < 1 or good[-1]:
        return None
    q, t = panels[count // rule.order], side * rule.rough_nodes[count % rule.order]
    if count % rule.order < rule.order // 4 and q != panels[0]:  # too little of it is left
        q, t = q - side, side
    return float(mesh.left[q] + (mesh.right[q] - mesh.left[q]) * (1 + t) / 2)


def last_informative_depth(f: Scaled, mesh: Mesh, p: int, rule: Rule) -> float | None:
    """Where to end a ray whose outer panels add only noise to what the inner ones foretell."""
    A, side = rule.A, mesh.open_side[p]
    panels = np.array(mesh.outward(p))
    m, e, errors = (part[panels][:, ::side] for part in f)
    middle = rule.order // 2
    octaves = abs(mesh.right - mesh.left)[panels] / 2
    rates = (A.log(abs(m[:, middle] / m[:, -1])) + (e[:, middle] - e[:, -1])) / A.array(octaves)
    surprise = A.log_size(rates[1:] - rates[:-1]) + np.log(octaves[1:])
    noise = A.log_size((errors / abs(m))[1:, -1])
    idle = (noise > A.log_tolerance + math.log(1000)) & ~(surprise > noise + math.log(4))
    kept = len(panels)
    while kept > 1 and idle[kept - 2]:
        kept -= 1
    if kept == len(panels):
        return None
    return float((mesh.right if side > 0 else mesh.left)[panels[kept - 1]])
