"""`sojourn infer` on simulated recordings: dX = (1 - X) dt + dW, sampled until t = 2."""

import json

import numpy as np
import pytest

import sojourn as sj

DT = 0.01


@pytest.fixture(scope="module")
def samples():
    random, rows = np.random.default_rng(1), [np.zeros(80)]
    for _ in range(200):
        kick = np.sqrt((1 - np.exp(-2 * DT)) / 2) * random.standard_normal(80)
        rows.append(1 + (rows[-1] - 1) * np.exp(-DT) + kick)
    return np.array(rows)


def save(file, samples):
    names = ",".join(["time ($ms)", *(f"trial_{i}" for i in range(samples.shape[1]))])
    table = np.column_stack([DT * np.arange(len(samples)), samples])
    np.savetxt(file, table, "%.6f", ",", header=names, comments="")
    return file


@pytest.fixture
def file(samples, tmp_path):
    return save(tmp_path / "simulated $x^{.csv", samples)


def test_table_and_sheet_need_only_the_threshold(run, file, samples, tmp_path):
    done = run("infer", file, "--threshold", 1.2, "--plot", tmp_path / "sheet.png")
    passages = int((samples.max(axis=0) >= 1.2).sum())
    assert (done.status, done.err) == (0, "")
    assert f"{passages} passages, {80 - passages} censored" in done.out
    assert "drift from occupation" in done.out and "dW: consistent" in done.out
    assert (tmp_path / "sheet.png").read_bytes().startswith(b"\x89PNG")


def test_json_holds_what_the_library_finds(run, file):
    arguments = ["--drift", "k*(m - x)", "--set", "m=1", "--guess", "k=2", "--whole-record"]
    report = json.loads(run("infer", file, "--threshold", 1.2, "--json", *arguments).out)
    paths = sj.read_paths(file)
    found, fitted = sj.infer(paths, 1.2), sj.fit(sj.SDE("k*(1 - x)", "sigma"), paths)
    assert report["passage_time"]["upper"] == found.passage_time.upper
    # One censored trial ends at its lowest point. The true mean is from the scale function.
    assert found.passage_time.lower < 1.547 < found.passage_time.upper
    assert report["drift"]["value"] == pytest.approx(found.drift(report["drift"]["levels"]))
    assert report["fit"]["params"] == pytest.approx(fitted.params, rel=1e-3)


def test_a_model_without_parameters_is_only_tested(run, file):
    done = run("infer", file, "--threshold", 1.2, "--drift", "-x", "--noise", 1, "--json")
    report = json.loads(done.out)
    assert report["fit"] is None and report["goodness_of_fit"]["verdict"] == "rejected"


def test_measurement_noise_is_allowed_for_and_the_origin_follows_the_data(run, samples, tmp_path):
    noisy = samples - 60 + np.random.default_rng(2).normal(0, 0.08, samples.shape)
    command = ("infer", save(tmp_path / "noisy.csv", noisy), "--threshold", -58.8)
    report = json.loads(run(*command, "--json").out)
    assert "measurement noise was allowed for" in report["notes"][-1]
    assert report["measurement_noise"] == pytest.approx(0.08, rel=0.1)
    assert abs(report["fit"]["params"]["sigma"] - 1) < 4 * report["fit"]["stderr"]["sigma"]
    done = run(*command, "--no-measurement-noise")
    assert done.status == 0 and "Warning: The noise depends on lag" in done.err
    assert "The origin is the median start" in done.out and "rejected" in done.out


def test_no_threshold(run, samples, tmp_path):
    done = run("infer", save(tmp_path / "a.csv", samples), "--json", "--plot", tmp_path / "a.png")
    report = json.loads(done.out)
    assert report["threshold"] is None and min(report["potential"]["value"]) < 0.01
    assert report["noise"]["value"] == pytest.approx(1, abs=0.03)


def test_a_continuous_trace(run, samples, tmp_path):
    trials = [trial for trial in sj.Paths(samples.T, DT).until(1) if trial[-1] >= 1]
    np.save(tmp_path / "trace.npy", np.concatenate([[*trial, 9, -3, -1] for trial in trials]))
    cut = ["--reset", 0, "--dead-time", 4 * DT, "--dt", DT, "--json"]
    report = json.loads(run("infer", tmp_path / "trace.npy", "--threshold", 1, *cut).out)
    assert (report["passages"], report["samples"]) == (len(trials), sum(map(len, trials)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--drift", "a*b"], "not identifiable"),
        (["--dt", 5], "time column steps by"),
        (["--plot", "sheet.doc"], "Cannot save"),
        (["--origin", 2], "not above the origin"),
    ],
)
def test_a_mistake_is_one_message(run, file, arguments, message):
    done = run("infer", file, "--threshold", 1.2, *arguments)
    assert (done.status, done.out) == (2, "") and message in done.err


def test_parts_can_be_plotted(samples):
    from matplotlib.figure import Figure

    found = sj.infer(sj.Paths(samples.T, DT), 1.2)
    line = sj.plot(found, Figure().subplots()).lines[0]
    assert line.get_ydata() == pytest.approx(found.drift(line.get_xdata()))
    for part in (found.paths, found.noise_curve, found.lags, found.excursions):
        assert sj.plot(part, Figure().subplots()).lines


def test_the_whole_record_of_a_cut_trace_holds_no_spikes(run, samples, tmp_path):
    trials = [trial for trial in sj.Paths(samples.T, DT).until(1) if trial[-1] >= 1]
    np.save(tmp_path / "trace.npy", np.concatenate([[*trial[:-1], 9] for trial in trials]))
    cut = ["--threshold", 1, "--reset", 0, "--dt", DT, "--whole-record", "--json"]
    report = json.loads(run("infer", tmp_path / "trace.npy", *cut).out)
    fit = report["fit"]
    assert abs(fit["params"]["sigma"] - 1) < 4 * fit["stderr"]["sigma"] < 0.1
    assert not fit["whole_record"] and "--whole-record" in report["notes"][-1]
