from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import sojourn as sj
from sojourn import SDE, models, parse, t, x

W = sp.Function("W")


def test_geometric_brownian_motion():
    solution = models.geometric_brownian().solution()
    mu, sigma = sp.symbols("mu sigma")
    assert solution.expr == x * sp.exp((mu - sigma**2 / 2) * t + sigma * W(t))
    assert solution.verify()
    assert not replace(solution, expr=x * sp.exp(mu * t + sigma * W(t))).verify()


@pytest.mark.parametrize("model", [SDE("1 - t*x", "exp(-t)"), SDE("x/2 + 1", "x/3 - 1/2")])
def test_the_solution_follows_eulers_scheme_along_one_path(model):
    steps = 40_000
    times, dW = np.linspace(0, 1, steps + 1), np.random.default_rng(1).normal(size=steps) / 200
    path, step = np.append(0, dW.cumsum()), sp.lambdify((x, t), (model.drift, model.noise), "math")
    value = 0.5
    for time, change in zip(times, dW, strict=False):
        drift, noise = step(value, time)
        value += drift / steps + noise * change

    def midpoint_sum(node):
        s, w, white = node.variables[0], sp.Dummy(), sp.Dummy()
        integrand = node.function.subs(W(s).diff(s), white).subs(W(s), w)
        middles = [(array[1:] + array[:-1]) / 2 for array in (times, path)]
        return sp.lambdify((s, w, white), integrand)(*middles, dW * steps).sum() / steps

    solution = model.solution(x0=0.5)
    summed = solution.expr.xreplace({n: midpoint_sum(n) for n in solution.expr.atoms(sp.Integral)})
    # Euler's scheme has a strong error near 1/sqrt(steps) = 0.005, times the small noise slope.
    assert float(summed.subs(W(t), path[-1]).subs(t, 1)) == pytest.approx(value, abs=0.003)
    assert solution.verify()


def test_a_system_has_a_solution_for_each_component():
    position, velocity = SDE(["y", "-4x"], [[0], ["s"]], state="x y").solution(x0=[1, 0])
    assert position.expr.subs(parse("s"), 0) == sp.cos(2 * t)
    assert sp.simplify(position.expr.diff(t) - velocity.expr) == 0
    assert position.verify()
    assert velocity.verify()


def test_a_nonlinear_model_is_refused():
    with pytest.raises(sj.ModelError, match="linear"):
        models.cir().solution()
