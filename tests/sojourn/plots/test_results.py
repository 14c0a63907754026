import pytest
from matplotlib.figure import Figure

import sojourn as sj


def test_a_result_is_drawn_where_it_holds():
    T = sj.Exit(sj.SDE(0), -1, "b").mean_time()
    x, y = sj.plot(T, Figure().subplots(), params={"b": 3}).lines[0].get_data()
    assert (x[0], x[-1]) == pytest.approx((-1, 3), abs=1e-4)
    assert y == pytest.approx((x + 1) * (3 - x))


def test_what_cannot_be_drawn():
    with pytest.raises(sj.InputError, match="one free symbol"):
        sj.plot(sj.Exit(sj.SDE(0), -1, "b").mean_time(), Figure().subplots())
    with pytest.raises(sj.InputError, match="Cannot plot a str"):
        sj.plot("T", Figure().subplots())
