import numpy as np
import pytest
from matplotlib.figure import Figure

import sojourn as sj


def drawn(law, **style):
    return sj.plot(law, Figure().subplots(), **style)


def test_the_view_holds_the_law_however_long_the_span():
    law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 1e6)
    times, density = drawn(law).lines[0].get_data()
    assert np.trapezoid(density, times) == pytest.approx(1, abs=2e-3)
    assert times[-1] < 10


def test_paths_still_running_are_named():
    law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 1)
    ax = drawn(law, kind="sf")
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(law.beyond)
    assert "0.371 still running" in ax.get_legend().get_texts()[0].get_text()
    with pytest.raises(sj.InputError, match="kind='pdf'"):
        drawn(law, kind="hazard")


def test_infinite_spikes_do_not_set_the_scale():
    assert 1 < drawn(sj.last_zero_law(sj.SDE(0), 0, (0, 1))).get_ylim()[1] < 10
