import json
import math

import pytest

DRIVEN = ("threshold", "--drift", "1", "--threshold", "1")


def test_it_prints_formulas_laws_and_checked_values_and_plots_them(run, tmp_path):
    done = run(*DRIVEN, "--paths", 4000, "--plot", tmp_path / "panels.png")
    assert done.status == 0 and done.out.count("passed") == 10
    for part in ("Q(a) = 4*[∫ L(y) dy from a to 1]", "P(N(a) = n)", "2*sqrt(L)", "ftilde(x) ="):
        assert part in done.out
    assert (tmp_path / "panels.png").stat().st_size > 50_000


def test_json_holds_the_brownian_values(run):
    problem = ("--drift", "0", "--threshold", "b", "--set", "b=3", "--level", "-b", "--level", "1")
    report = json.loads(run("threshold", *problem, "--no-check", "--json").out)
    assert report["mean_time"]["value"] == "inf"
    assert report["mean_final_passage"]["value"] == pytest.approx(3)
    assert [item["value"] for item in report["mean_excursions"]] == pytest.approx([1, 2])
    assert report["conditioned_drift"][0]["formula"] == "1/x"


def test_default_levels_and_the_picture_keep_to_where_the_model_lives(run, tmp_path):
    problem = ("--drift", "x", "--noise", "x", "--origin", "1", "--threshold", "9")
    done = run("threshold", *problem, "--no-check", "--json", "--plot", tmp_path / "panels.svg")
    below, above = json.loads(done.out)["mean_excursions"]
    assert (below["level"], above["level"]) == ("1/2", "5")
    assert math.isclose(below["value"], (1 - 1 / 9) / (2 - 1))  # the scale function is -1/x


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--drift", "-1", "--threshold", "1"), "may never reach"),
        (("--drift", "-x", "--threshold", "-1"), "not above the origin"),
        (("--drift", "-x", "--threshold", "1", "--level", "2"), "level"),
    ],
)
def test_a_mistake_is_one_message(run, arguments, message):
    done = run("threshold", *arguments)
    assert done.status == 2 and message in done.err and not done.out


def test_without_values_it_prints_formulas_alone(run):
    done = run("threshold", "--drift", "-k*x", "--threshold", "1")
    assert done.status == 0 and "--set k=" in done.out and "passed" not in done.out
