import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from numeric.laws.profile import Profile

BELL = Profile.bell(0.0, 1.0, (-10, 10), 14)


@given(st.lists(st.integers(-1200, 1200), min_size=2, max_size=8, unique=True))
def test_a_new_mesh_keeps_the_values_at_its_nodes(hundredths):
    nodes = np.sort(hundredths) / 100
    assert BELL.on(nodes).slopes[:, 0] == pytest.approx(np.diff(ndtr(nodes)), abs=1e-11)


def test_a_far_tail_keeps_its_digits_next_to_one():
    assert BELL.rise_between(8, 10) == pytest.approx(ndtr(-8) - ndtr(-10), rel=1e-10, abs=0)
