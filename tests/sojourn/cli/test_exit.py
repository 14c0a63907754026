import json
from dataclasses import replace

import pytest
from distributed import LocalCluster
from matplotlib.figure import Figure

import sojourn as sj

DOUBLE_WELL = [
    "exit",
    "--drift",
    "x - x^3",
    "--noise",
    1,
    "--lower",
    -1,
    "--upper",
    1.5,
    "--start",
    0,
]
LINEAR = ["exit", "--drift", "-x", "--lower", "-inf", "--upper", "b", "--start", 0, "--set", "b=1"]


def test_the_main_job(run, tmp_path):
    outcome = run(*DOUBLE_WELL, "--plot", tmp_path / "exit.png")
    assert outcome.status == 0 and outcome.out.count("passed") == 3
    assert "T''(x)/2 = -1" in outcome.out and "1.36494636068" in outcome.out
    assert (tmp_path / "exit.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def drawn(run, tmp_path, monkeypatch):
    """Runs the command with --plot, and gives the status and each panel's simulated points."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))

    def points(*arguments):
        status = run(*arguments, "--plot", tmp_path / "exit.png").status
        bars = [ax.containers for ax in figures[-1].axes]
        return status, [found[0].lines[0].get_xydata() if found else [] for found in bars]

    return points


def test_the_picture_has_simulated_points_along_each_curve(drawn):
    status, (T, h, l) = drawn("exit", "--drift", 0, "--lower", 0, "--upper", 1, "--start", 0.3)
    x = T[:, 0]
    assert status == 0 and len(x) == 8 and x.min() < 0.2 and x.max() > 0.8
    assert T[:, 1] == pytest.approx(x * (1 - x), rel=0.1) and (T[:, 1] != x * (1 - x)).all()
    assert h[:, 1] == pytest.approx(x, rel=0.1)
    assert l[:, 1] == pytest.approx(2 * x.clip(max=0.3) * (1 - x.clip(min=0.3)), rel=0.1)


def test_the_picture_has_no_points_without_a_simulation(drawn):
    assert drawn(*LINEAR, "--no-check") == (0, [[], [], []])


def test_json_with_digits(run):
    outcome = run(*LINEAR, "--noise", "sqrt(2)", "--level", "-1/2", "--digits", 30, "--json")
    report = json.loads(outcome.out)
    assert report["mean_time"]["value"] == "2.09340664967832180692016181125"
    assert report["level"] == "-1/2" and report["mean_local_time"]["check"]["passed"]


def test_latex_without_a_check(run):
    outcome = run(*LINEAR, "--latex", "--no-check")
    assert outcome.status == 0 and r"\operatorname{erfi}" in outcome.out
    assert "verdict" not in outcome.out


def test_a_failed_check_gives_status_1(run, monkeypatch):
    right = sj.Exit.mean_time

    def wrong(self):
        T = right(self)
        return replace(T, expr=1.05 * T.expr, integral=1.05 * T.integral)

    monkeypatch.setattr(sj.Exit, "mean_time", wrong)
    outcome = run(*DOUBLE_WELL)
    assert outcome.status == 1 and "failed" in outcome.out


def test_a_scheduler_gives_the_same_report(run):
    arguments = [*DOUBLE_WELL, "--paths", 5000, "--json"]
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster:
        remote = run(*arguments, "--scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count > 0
    assert remote.status == 0 and remote.out == run(*arguments).out


def test_an_infinite_mean_is_inconclusive(run):
    outcome = run("exit", "--drift", 0, "--lower", "-inf", "--upper", 1, "--start", 0, "--json")
    report = json.loads(outcome.out)["mean_time"]
    assert outcome.status == 3
    assert (report["value"], report["check"]["verdict"]) == ("inf", "inconclusive")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (["--drift", "x +"], "Cannot read"),
        (["--drift", "kappa x", "--set", "kapa=1"], "Did you mean kappa"),
        (["--drift", "k x", "--set", "k=j"], "must be a real number"),
        (["--drift", "t - x"], "depends on time"),
        (["--noise", "x"], "noise vanishes"),
        (["--start", 5], "outside the interval"),
        (["--level", 5], "outside the interval"),
        (["--lower", 5], "wrong order"),
        (["--set", "k"], "name=value"),
        (["--plot", "exit.doc"], "End it in"),
    ],
)
def test_a_mistake_is_one_message(run, change, cause):
    outcome = run(*DOUBLE_WELL, *change)
    assert outcome.status == 2 and outcome.out == ""
    assert cause in outcome.err and len(outcome.err.splitlines()) == 1


def test_without_values_it_prints_formulas_alone(run):
    done = run("exit", "--drift", "mu", "--lower", "0", "--upper", "L")
    assert done.status == 0 and "h(x) = " in done.out and "passed" not in done.out
