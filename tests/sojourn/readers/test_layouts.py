"""Which cells make a trial, in tables of simulated walks as pandas and other programs save them."""

import numpy as np
import pandas as pd
import pytest

import sojourn as sj

WALKS = np.random.default_rng(0).normal(size=(6, 40)).cumsum(axis=1).round(3)
TIMES = np.arange(40) / 10


@pytest.fixture
def wide():
    return pd.DataFrame({"time": TIMES} | dict(zip("abcdef", WALKS, strict=True)))


@pytest.fixture
def long():
    cells, sweeps = np.repeat(["p", "q"], 120), np.tile(np.repeat([1, 2, 3], 40), 2)
    return pd.DataFrame({"cell": cells, "Sweep": sweeps, "Vm": WALKS.ravel()})


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "file").write_text(text)
        return sj.read_paths(tmp_path / "file", **options)

    return read_text


def assert_trials(paths, trials=WALKS):
    assert [trial.tolist() for trial in paths] == [trial.tolist() for trial in trials]
    assert paths.dt == 0.1


def test_row_numbers_away_from_the_edge_of_a_sheet(wide, tmp_path):
    wide.drop(index=range(12, 40)).to_excel(tmp_path / "a.xlsx", startcol=2)
    assert_trials(sj.read_paths(tmp_path / "a.xlsx"), WALKS[:, :12])


@pytest.mark.parametrize(
    "name",
    ["mean_Vm", "sd_Vm", "Mean Vm", "Std Dev", "St. Dev.", "Err", "N", "stimulus", "95% CI", "Im"],
)
def test_a_column_named_as_no_trial_is_left_out_with_a_note(wide, name):
    wide[name] = WALKS.std(axis=0)
    paths = sj.Paths(wide)
    assert_trials(paths)
    assert name in paths.notes[0]
    assert len(sj.Paths.from_frame(wide, value=["a", name])) == 2


@pytest.mark.parametrize("values", [30, np.arange(40), TIMES / 1000])
def test_a_constant_or_a_second_clock_is_left_out_under_any_name(wide, values):
    paths = sj.Paths(wide.assign(Anzahl=values))
    assert_trials(paths)
    assert "Anzahl" in paths.notes[0]


@pytest.mark.parametrize(
    "names",
    ["h i j k m n", "N1 N2 N3 N4 N5 N95", "Var1 Var2 Var3 Var4 Var5 Var6", "a b c d stim1 stim2"],
)
def test_trials_may_have_names_like_those(wide, names):
    assert_trials(sj.Paths(wide.set_axis(["time", *names.split()], axis=1)))


@pytest.mark.parametrize("names", ["voltage current", "V1 I1 V2 I2", "mean sd"])
def test_different_quantities_need_a_choice(wide, names):
    names = names.split()
    frame = wide.iloc[:, : len(names) + 1].set_axis(["time", *names], axis=1)
    with pytest.raises(sj.InputError, match=f"{names[1]}.*value="):
        sj.Paths(frame)
    assert_trials(sj.Paths.from_frame(frame, value=names[0]), WALKS[:1])


def test_spike_times_are_no_trial(tmp_path):
    np.savez(tmp_path / "a.npz", dt=0.1, v=WALKS[0], spike_times=[0.5, 1.7, 2.1])
    paths = sj.read_paths(tmp_path / "a.npz")
    assert_trials(paths, WALKS[:1])
    assert "spike_times" in paths.notes[0]


def left_aligned(frame):
    rows = [frame.columns, *frame.astype(object).fillna("").to_numpy()]
    return "\n".join("".join(f"{cell!s:10}" for cell in row).rstrip() for row in rows)


@pytest.mark.parametrize("late", [0, 25], ids=["some lines full", "no line full"])
@pytest.mark.parametrize(
    "saved", [lambda frame: frame.to_string(index=False, na_rep=""), left_aligned]
)
def test_blanks_among_spaces_stay_in_their_columns(read, wide, saved, late):
    wide.loc[20:, "a"] = wide.loc[30:, "f"] = wide.loc[: late - 1, "c"] = np.nan
    a, b, c, d, e, f = WALKS
    assert_trials(read(saved(wide)), [a[:20], b, c[late:], d, e, f[:30]])


def test_blanks_between_single_spaces_are_read_unless_squeezed_out(read, wide):
    wide.loc[20:, "a"] = np.nan
    text = wide.to_csv(sep=" ", index=False)
    assert_trials(read(text), [WALKS[0, :20], *WALKS[1:]])
    with pytest.raises(sj.InputError, match=r"6 cells in line 22.*NaN"):
        read(text.replace("  ", " "))


def test_rows_that_are_trials_may_end_early(read):
    trials = [WALKS[0], WALKS[1, :25], WALKS[2]]
    text = "\n".join(" ".join(map(str, trial)) for trial in trials)
    assert_trials(read(text, dt=0.1, layout="rows"), trials)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.sort_values("Sweep", kind="stable"),
        lambda frame: frame.assign(cell=np.repeat([7, 8], 120))[["Sweep", "cell", "Vm"]],
        lambda frame: frame.assign(time=np.tile(TIMES, 6)),
    ],
)
def test_sweeps_of_different_cells_are_different_trials(read, long, change):
    paths = read(change(long).to_csv(index=False), dt=0.1)
    assert_trials(paths)
    assert paths.names[4] in ("q/2", "8/2") and "'cell', 'Sweep'" in paths.notes[0]


def test_a_total_below_the_cells_is_no_trial(read, long):
    with pytest.raises(sj.InputError, match="summary"):
        read(long.to_csv(index=False) + "Total,480,3.5\n", dt=0.1)


def test_an_unknown_column_that_may_part_trials_needs_a_choice(read, long):
    text = long.rename(columns={"cell": "Zelle"}).to_csv(index=False)
    with pytest.raises(sj.InputError, match=r"'Zelle' changes within one 'Sweep'.*trial="):
        read(text, dt=0.1)
    assert_trials(read(text, dt=0.1, trial=["Zelle", "Sweep"]))


def test_a_name_that_comes_again_without_times_is_a_gap(read, long):
    text = long.drop(columns="cell").to_csv(index=False)
    with pytest.raises(sj.InputError, match=r"'1' comes again at line 122.*gaps="):
        read(text, dt=0.1)
    assert_trials(read(text, dt=0.1, gaps="split"), WALKS[[0, 3, 1, 4, 2, 5]])
    turns = pd.DataFrame({"Sweep": np.tile(range(6), 40), "Vm": WALKS.T.ravel()})
    assert_trials(sj.Paths(turns, 0.1))


@pytest.mark.parametrize("records", [0, 2])
def test_axon_text_file(read, wide, records):
    top = ["ATF\t1.0", f"{records}\t7"]
    top += ['"SweepStartTimesMS=0.000,1000.000"', '"Signals="' + '\t"IN 0"' * 6][:records]
    top += ['"Time (s)"' + "".join(f'\t"Trace #{i} (mV)"' for i in range(1, 7))]
    paths = read("\n".join(top) + "\n" + wide.to_csv(sep="\t", header=False, index=False))
    assert_trials(paths)
    assert (paths.time_unit, paths.unit) == ("s", "mV")


def test_an_unknown_preamble_names_skip(read):
    text = "XYZ\t1.0\n1\t2\nt\tx\n0\t1\n1\t3\n"
    with pytest.raises(sj.InputError, match="skip="):
        read(text)
    assert read(text, skip=2)[0].tolist() == [1, 3]


@pytest.mark.parametrize("index", [None, list("abcdef"), pd.RangeIndex(6, name="trial")])
def test_times_in_the_header_of_rows(read, tmp_path, index):
    frame = pd.DataFrame(WALKS, index, TIMES)
    assert_trials(read(frame.to_csv(), layout="rows"))
    assert_trials(read(frame.to_csv(sep=";", decimal=","), layout="rows"))
    assert_trials(sj.Paths.from_frame(frame, layout="rows"))
    frame.to_excel(tmp_path / "a.xlsx", startcol=1)
    assert_trials(sj.read_paths(tmp_path / "a.xlsx", layout="rows"))


def test_sample_numbers_in_the_header_are_not_times(read):
    with pytest.raises(sj.InputError, match="no time step"):
        read(pd.DataFrame(WALKS).to_csv(), layout="rows")


@pytest.mark.parametrize("date", ["2024-01-31", "20240131"])
def test_times_are_preferred_to_the_date_beside_them(read, date):
    paths = read("date,time,v\n" + "".join(f"{date},{k / 2},{k * k % 7}\n" for k in range(5)))
    assert (paths.dt, [trial.tolist() for trial in paths]) == (0.5, [[0, 1, 4, 2, 2]])


@pytest.mark.parametrize("own", [{}, {"time": [0, 1, 2]}])
def test_given_times_are_those_of_a_frame(own):
    paths = sj.Paths(pd.DataFrame({**own, "v": [3.0, 1.5, 4.0]}), times=[0.5, 0.9, 2])
    assert (paths.times[0].tolist(), paths[0].tolist()) == ([0.5, 0.9, 2], [3, 1.5, 4])
