"""Every reference value, from the model to the number.

The values are closed forms, or Gauss-Legendre quadrature in mpmath at 60 digits. The first three
agree with OEIS A249417, A249445 and A249418.
"""

import json
import math
from functools import cache
from pathlib import Path

import mpmath
import pytest

import sojourn as sj

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())


@cache
def derived(index):
    case = CASES[index]
    sde = sj.SDE(case["drift"], case["noise"])
    if case["problem"] == "Exit":
        problem = sj.Exit(sde, case["lower"], case["upper"], reflecting=case.get("reflecting"))
    else:
        problem = sj.Threshold(sde, case["b"])
    return getattr(problem, case["quantity"])(*case["args"])


@pytest.mark.parametrize(
    "index", range(len(CASES)), ids=[f"{c['drift']}:{c['quantity']}" for c in CASES]
)
def test_reference_value(index):
    result, at, value = derived(index), CASES[index]["at"], CASES[index]["value"]
    assert result.verify()
    if value == "oo":
        assert sj.evaluate(result, at) == math.inf
        assert sj.evaluate(result, at, digits=30) == mpmath.inf
        return
    with mpmath.workdps(50):
        exact = mpmath.mpf(value)
        assert abs(sj.evaluate(result, at, log=True) - mpmath.log(exact)) < 1e-12
        assert abs(sj.evaluate(result, at, digits=30) / exact - 1) < 1e-29
        if exact < 1e308:
            assert abs(sj.evaluate(result, at) / exact - 1) < 1e-12
            assert abs(sj.evaluate(result.evaluable.integral, _own(result, at)) / exact - 1) < 1e-12


def _own(result, at):
    names = {symbol.name for symbol in result.evaluable.integral.free_symbols}
    return {name: value for name, value in at.items() if name in names}
