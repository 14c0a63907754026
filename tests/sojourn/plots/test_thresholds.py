import numpy as np
import pytest
from matplotlib.figure import Figure

import sojourn as sj

BROWNIAN = sj.Threshold(sj.SDE(0), "b")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def sample():
    return sj.simulate_threshold(BROWNIAN, [1, -1, 0, 2], params={"b": 2}, paths=200, seed=1)


@pytest.mark.parametrize(
    ("kind", "formula"),
    [
        ("local_time", lambda a: 2 * (2 - np.maximum(a, 0))),
        ("excursions", lambda a: 2 / np.abs(a) - (a > 0)),
    ],
)
def test_means_are_drawn_under_their_formula(sample, ax, kind, formula):
    points, *_, curve = sj.plot(sample, ax, kind=kind).lines
    assert points.get_ydata()[0] == getattr(sample, kind)[:, 0].mean()
    a, values = curve.get_xydata()[np.isfinite(curve.get_ydata())].T
    assert len(a) > 100 and values == pytest.approx(formula(a))


def test_profiles_and_durations(sample, ax):
    first = sj.plot(sample, ax, kind="profiles").lines[0]
    assert np.array_equal(first.get_ydata(), sample.local_time[0, [1, 2, 0, 3]])
    density, edges, _ = sj.plot(sample, ax, kind="final_passage").patches[0].get_data()
    assert density @ np.diff(edges) == pytest.approx(1, abs=0.02)
    with pytest.raises(sj.InputError, match="Use as kind one of"):
        sj.plot(sample, ax, kind="pdf")


def test_a_model_with_no_formula_is_drawn_without_one(ax):
    leaky = sj.simulate_threshold(sj.Threshold(sj.SDE(-1), 1), [0, 0.5], paths=50, seed=1)
    assert [text.get_text() for text in sj.plot(leaky, ax).get_legend().texts] == ["simulation"]


def test_laws_are_drawn_at_given_values(ax):
    n, mass = sj.plot(BROWNIAN.excursion_law("a"), ax, params={"a": 1, "b": 2}).lines[0].get_data()
    assert mass == pytest.approx(0.5 ** (n + 1))
    curve = sj.plot(BROWNIAN.local_time_law(-1), ax, params={"b": 2}).lines[1]
    assert curve.get_ydata() == pytest.approx(np.exp(-curve.get_xdata() / 6) / 9)
    assert "0.333" in curve.get_label()
    with pytest.raises(sj.InputError, match="No value is given for b"):
        sj.plot(BROWNIAN.local_time_law(-1), ax)
