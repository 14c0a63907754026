import matplotlib.pyplot as plt
import numpy as np
import pytest

import sojourn as sj


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def areas(ax):
    return [np.diff(edges) @ values for values, edges, _ in (p.get_data() for p in ax.patches)]


def test_paths_are_drawn_against_time():
    sample = sj.simulate(sj.SDE("-x"), 1, (0, 1), save_at=[0, 0.5, 1], dt=0.1, paths=200, seed=1)
    ax = sj.plot(sample)
    assert ax.lines[3].get_ydata().tolist() == sample.x[3].tolist()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("t", "x")


def test_final_values_and_last_zeros_are_densities():
    for simulator in (sj.simulate, sj.simulate_last_zero):
        ax = sj.plot(simulator(sj.SDE(0), 0, (0, 1), dt=0.1, seed=1))
        assert areas(ax) == pytest.approx([1], abs=0.01)


def test_each_side_has_the_area_of_its_share():
    sample = sj.simulate_exit(sj.Exit(sj.SDE(0), 0, 1), 0.3, t_max=0.3, seed=1)
    ax = sj.plot(sample)
    assert areas(ax) == pytest.approx([np.mean(sample.side == s) for s in (1, -1)], abs=0.01)
    assert "still running" in ax.get_xlabel()


def test_a_check_shows_its_formula_and_verdict():
    outcome = sj.check(sj.Exit(sj.SDE(0), 0, 1).mean_time(), {"x": 0.5}, paths=2000, seed=1)
    ax = sj.plot(outcome)
    assert ax.get_title() == "passed" and ax.lines[-1].get_xdata()[0] == 0.25
