import json

import numpy as np
import pytest

import sojourn as sj

MODEL = ("--drift", "k*coh", "--lower", "-B", "--upper", "B", "--delay", "t0")


@pytest.fixture(scope="module")
def trials():
    model, values = sj.Exit(sj.SDE("k*coh"), "-B", "B"), {"k": 6, "B": 0.8}
    runs = [
        sj.simulate_exit(model, 0, paths=150, params=values | {"coh": coh}, seed=seed)
        for seed, coh in enumerate((0.05, 0.2))
    ]
    times, sides = (np.concatenate([getattr(run, n) for run in runs]) for n in ("time", "side"))
    times, coh = np.round(times + 0.3, 4), np.repeat([0.05, 0.2], 150)
    fitted = sj.fit_passages(model, times, x0=0, side=sides, conditions={"coh": coh}, delay="t0")
    return list(zip(times, sides, coh, strict=True)), fitted.params


def saved(folder, rows, words=("0", "1"), extra=""):
    lines = [f"A,{t},{words[int(side > 0)]},{coh}" for t, side, coh in rows]
    (file := folder / "trials.csv").write_text("\n".join(["who,rt,choice,coh", *lines, extra]))
    return file


@pytest.mark.parametrize(
    ("words", "flags"),
    [(("0", "1"), ()), (("-1", "1"), ()), (("red", "blue"), ("--upper-choice", "blue"))],
)
def test_choices_as_people_save_them(run, tmp_path, trials, words, flags):
    file = saved(tmp_path, trials[0], words, f"B,9,{words[0]},0.2\n")
    done = run("fit", file, *MODEL, *flags, "--where", "who==A", "--json")
    report = json.loads(done.out)
    assert (done.status, report["trials"]) == (0, 300)
    assert report["params"] == pytest.approx(trials[1], rel=1e-5)
    assert "300 of 301 rows" in report["notes"][0]


@pytest.mark.parametrize("time", ["-0.4", "", "fast", "NaN"])
def test_a_bad_time_names_its_line(run, tmp_path, trials, time):
    done = run("fit", saved(tmp_path, trials[0], extra=f"A,{time},1,0.2\n"), *MODEL)
    assert done.status == 2
    assert "line 302" in done.err


def test_the_table_and_the_picture(run, tmp_path, trials):
    done = run("fit", saved(tmp_path, trials[0]), *MODEL, "--plot", tmp_path / "fit.png")
    assert "Goodness of fit: consistent" in done.out
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_infer_points_here(run, tmp_path, trials):
    done = run("infer", saved(tmp_path, trials[0]), "--threshold", 1, "--dt", 1)
    assert done.status == 2
    assert "sojourn fit" in done.err


def test_marks_of_censoring_are_not_guessed(run, tmp_path, trials):
    file = saved(tmp_path, trials[0], extra="A,3,-1,0.2\n")
    file.write_text(file.read_text().replace("choice", "correct"))
    done = run("fit", file, *MODEL)
    assert done.status == 2 and "0 could be an error or a censored trial" in done.err
    file = saved(tmp_path, trials[0])
    file.write_text(file.read_text().replace("who", "censored"))
    assert "Column 'censored' was not used" in run("fit", file, *MODEL).out
