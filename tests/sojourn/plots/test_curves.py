"""What a Result's curve shows by default."""

import matplotlib.pyplot as plt
import pytest

import sojourn as sj


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    plt.close(figure)


def test_a_density_is_shown_where_its_mass_is(ax):
    x, _ = sj.plot(sj.SDE("50 - x").stationary_density(), ax).lines[0].get_data()
    assert 47 < x[0] < 48 and 52 < x[-1] < 53


def test_a_pole_does_not_set_the_axis(ax):
    time = sj.Exit(sj.SDE("m"), "-inf", 1).mean_time()
    assert sj.plot(time, ax, params={"x": 0}, span=(0, 2)).get_ylim()[1] < 100


def test_a_combination_is_drawn_where_it_holds(ax):
    time = sj.Exit(sj.SDE(0), 0, "L").mean_time()
    x, y = sj.plot(2 * time.subs({"L": 3}), ax).lines[0].get_data()
    assert (x[0], x[-1]) == pytest.approx((0, 3), abs=1e-5) and y == pytest.approx(2 * x * (3 - x))
