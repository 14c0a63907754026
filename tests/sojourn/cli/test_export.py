import math

import pytest

MODEL = ["--drift", "-x", "--lower", "-inf", "--upper", "b"]


def function_from(outcome, name="f"):
    assert outcome.status == 0, outcome.err
    exec(outcome.out, namespace := {})
    return namespace[name]


def test_a_quantity_of_a_model(run):
    T = function_from(
        run("export", *MODEL, "--noise", "s", "--set", "s=sqrt(2)", "--name", "T"), "T"
    )
    assert T(0, 1) == pytest.approx(2.0934066496783218, rel=1e-10)


def test_arguments_of_a_quantity_and_their_order(run):
    flat = ["--drift", "0", "--lower", "0", "--upper", "1"]
    local = function_from(run("export", *flat, "--quantity", "l", "--args", "a,x"))
    assert local(0.5, 0.25) == pytest.approx(0.25)
    second = function_from(run("export", *flat, "--quantity", "time-moment", "--order", 2))
    assert second(0.5) == pytest.approx(5 / 48)


def test_an_expression_and_a_file(run, tmp_path):
    assert function_from(run("export", "k*erf(x)", "--set", "k=2"))(1) == pytest.approx(
        2 * math.erf(1)
    )
    assert run("export", "x^2", "-o", tmp_path / "f.c").status == 0
    assert "double f(double x)" in (tmp_path / "f.c").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Nothing to export"),
        (["x", *MODEL], "Give one of them"),
        ([*MODEL, "--quantity", "subs"], "no quantity"),
        ([*MODEL, "--quantity", "mean_cost"], "needs --rate"),
        ([*MODEL, "--set", "bb=1"], "Did you mean b"),
    ],
)
def test_mistakes(run, arguments, message):
    outcome = run("export", *arguments)
    assert outcome.status == 2
    assert message in outcome.err
