import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sojourn as sj

trial_lists = st.lists(
    st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=8), min_size=1, max_size=5
)


def as_lists(paths):
    return [trial.tolist() for trial in paths]


def test_takes_ragged_lists_matrices_and_one_trace():
    assert as_lists(sj.Paths([[0, 1], [0, 2, 3]], "1/10")) == [[0, 1], [0, 2, 3]]
    assert as_lists(sj.Paths(np.array([[0, 1, np.nan], [0, 2, 3]]), 1)) == [[0, 1], [0, 2, 3]]
    assert as_lists(sj.Paths(np.arange(3), 1)) == [[0, 1, 2]]
    assert as_lists(sj.Paths(np.ma.masked_equal([[0, 1, -9]], -9), 1)) == [[0, 1]]


def test_is_a_sequence_that_later_changes_cannot_reach():
    source = np.zeros((3, 2))
    paths = sj.Paths(source, 0.1, names="abc")
    source[0, 0] = 5
    assert paths[0][0] == 0 and source.flags.writeable and not paths[0].flags.writeable
    assert paths[1:].names == ("b", "c") and paths[1:].dt == 0.1
    assert as_lists(pickle.loads(pickle.dumps(paths))) == as_lists(paths)


@pytest.mark.parametrize(
    ("arrays", "dt", "message"),
    [
        ([[0, 1]], None, "no time step"),
        ([[0, 1]], 0, "positive"),
        ([[0, 1]], float("nan"), "finite"),
        ([], 1, "no trials"),
        ([[0, 1], []], 1, "Trial 2 has no samples"),
        ([[0, np.nan, 1]], 1, "Trial 1 has a gap: sample 2"),
        ([[0, np.inf]], 1, "sample 2 is inf"),
        ([["a", "b"]], 1, "real numbers"),
        ([[1j, 2]], 1, "real numbers"),
        (np.zeros((2, 2, 2)), 1, "1-D"),
        ("cell.csv", 1, "read_paths"),
    ],
)
def test_refuses(arrays, dt, message):
    with pytest.raises(sj.InputError, match=message):
        sj.Paths(arrays, dt)


@given(trial_lists)
def test_a_frame_carries_the_trials_there_and_back(trials):
    back = sj.Paths(sj.Paths(trials, 0.25).to_frame())
    assert as_lists(back) == trials and back.dt == 0.25


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0, 0.5, 1.0]),
        pd.Index([0, 0.5, 1], name="Time"),
        pd.to_timedelta([0, 500, 1000], "ms"),
    ],
)
def test_the_index_of_a_frame_may_be_the_time(index):
    paths = sj.Paths(pd.DataFrame({"a": [0, 3, 1], "b": [0, 2, None]}, index=index))
    assert (as_lists(paths), paths.dt, paths.names) == ([[0, 3, 1], [0, 2]], 0.5, ("a", "b"))


def test_a_frame_has_one_column_a_trial():
    frame = pd.DataFrame(np.array([[0, 0], [1, 4], [2, 3]]))
    assert as_lists(sj.Paths(frame, 1)) == [[0, 1, 2], [0, 4, 3]]
    assert as_lists(sj.Paths.from_frame(frame, 1, layout="rows")) == [[0, 0], [1, 4], [2, 3]]
    with pytest.raises(sj.InputError, match="'oops' at row 2, column 'v'"):
        sj.Paths(pd.DataFrame({"v": [0, "oops", 1]}), 1)


def test_cut_waits_for_the_dead_time_and_the_reset_level():
    trace = [0, 1, 2, 5, 9, -3, 0, 1, 2, 3, 5, 4, 3.9, 5, 3, 0, 1]
    assert as_lists(sj.Paths(trace, 0.5).cut(5, 0, 1.5)) == [[0, 1, 2, 5], [0, 1, 2, 3, 5], [0, 1]]
    early = sj.Paths(trace, 0.5).cut(5, 0)
    assert early[1][0] == -3
    assert "1 crossings came before such a return" in early.notes[0]
    with pytest.raises(sj.InputError, match="Raise reset="):
        sj.Paths(trace, 1).cut(5, -10)
    with pytest.raises(sj.InputError, match="below the threshold"):
        sj.Paths(trace, 1).cut(0, 5)


def test_cut_recovers_trials_whose_reset_was_never_sampled():
    walks = np.random.default_rng(2).normal(0.005, 0.001**0.5, (50, 2000)).cumsum(axis=1)
    trials = sj.Paths(np.column_stack([np.zeros(50), walks]), 0.001).until(1)
    unsampled = [trial[1:] for trial in trials]
    cut = sj.Paths(np.concatenate(unsampled), 0.001).cut(1, 0)
    assert as_lists(cut) == as_lists(unsampled)


def test_increment_variance_is_that_of_numpy():
    walks = np.random.default_rng(0).normal(1, 2, (4, 50)).cumsum(axis=1)
    expected = np.var(walks[:, 5:] - walks[:, :-5]) / 0.5
    assert sj.Paths(walks, 0.1).increment_variance(5) == pytest.approx(expected)
