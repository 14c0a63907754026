import json

import pytest


def test_the_report_has_the_exact_law_beside_the_approximations(run, tmp_path):
    picture = tmp_path / "law.png"
    outcome = run(
        "pitchfork", "--mu", 0.01, "--eps", 0.3, "--paths", 2000, "--json", "--plot", picture
    )
    laws = json.loads(outcome.out)["last_zero"]
    assert (outcome.status, outcome.err) == (0, "")
    assert (laws["exact"]["mean"], laws["exact"]["std"]) == pytest.approx(
        (58.542, 18.269), abs=0.01
    )
    assert (laws["uniform"]["mean"], laws["uniform"]["error"]) == pytest.approx(
        (56.38, 0.039), abs=1e-3
    )
    assert [laws[name]["in_regime"] for name in ("small_noise", "large_noise")] == [False, True]
    assert (
        abs(laws["simulated"]["mean"] - 58.542) < 4 * laws["simulated"]["stderr"] < 58.542 - 56.38
    )
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_table_without_the_exact_law(run):
    outcome = run("pitchfork", "--mu", "1e-2", "--eps", "1e-4", "--no-exact", "--latex")
    assert outcome.status == 0
    assert "36.6658" in outcome.out
    assert r"\sqrt{\mu}" in outcome.out
    assert "exact" not in outcome.out


@pytest.mark.parametrize(
    ("mu", "cause"), [("-1", "positive"), ("k", "real number"), ("1e-400", "from 1e-12")]
)
def test_a_mistake_is_one_message(run, mu, cause):
    outcome = run("pitchfork", "--mu", mu, "--eps", 1)
    assert outcome.status == 2
    assert cause in outcome.err
