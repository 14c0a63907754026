import json

import pytest

INTERVAL = ("passage", "--drift", "0", "--lower", "-1", "--upper", "1", "--start", "1/2")


def test_json(run):
    done = run(*INTERVAL, "--t-max", 40, "--at", 40, "--json")
    laws = json.loads(done.out)["laws"]
    assert (done.status, done.err) == (0, "")
    assert laws["either"]["mean_given_exit"] == pytest.approx(0.75)
    assert laws["upper"]["mean_given_exit"] == pytest.approx((4 - 1.5**2) / 3)
    assert laws["lower"]["probability"] == laws["lower"]["at"][0]["cdf"] == pytest.approx(0.25)


def test_the_table_says_what_it_leaves_out(run, tmp_path):
    file = tmp_path / "law.png"
    model = ("--drift", "-v", "--lower", "-inf", "--upper", "1 - t", "--set", "v=1")
    done = run("passage", *model, "--start", 0, "--t-max", 1, "--plot", file)
    assert done.status == 0
    assert "Still running at t = 1: 0.682689." in done.out
    assert file.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (("--t-max", "-1"), "positive"),
        (("--t-max", "1", "--at", "2"), "--at must lie"),
        (("--t-max", "1", "--side", "top"), "Unknown side"),
        (("--t-max", "1", "--plot", "law.txt"), "Cannot save"),
    ],
)
def test_a_mistake_is_one_message(run, more, message):
    done = run(*INTERVAL, *more)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
