"""The formats of laboratories, dates, and columns that are no samples."""

import struct
from datetime import date, timedelta

import numpy as np
import pytest
from scipy.io import savemat

import sojourn as sj

WALKS = np.random.default_rng(0).normal(0, 0.1, (6, 60)).cumsum(axis=1).round(4) + 5
TIMES = 0.25 * np.arange(60)
DAYS = [date(2024, 1, 1) + timedelta(days) for days in range(84) if days % 7 < 5]


def written(folder, header, *columns, mark=" "):
    rows = (mark.join(map(str, row)) for row in zip(*columns, strict=True))
    (file := folder / "data").write_text("\n".join([*header, *rows]) + "\n")
    return file


def test_xvg(tmp_path):
    header = [
        "# gmx gyrate",
        '@ title "Radius"',
        '@ xaxis label "Time (ps)"',
        '@ yaxis label "(nm)"',
    ]
    header += ["@TYPE xy", '@ s0 legend "Rg"', r'@ s1 legend "Rg\sX\N"']
    file = written(tmp_path, header, TIMES, *WALKS[:2])
    paths = sj.read_paths(file, value="RgX")
    assert (paths.dt, paths.time_unit, paths.unit) == (0.25, "ps", "nm")
    assert np.array_equal(paths, WALKS[1:2])
    with pytest.raises(sj.InputError, match=r"Rg.*value="):
        sj.read_paths(file)
    assert sj.read_paths(written(tmp_path, header[:-1], TIMES, WALKS[0])).notes == ()


def test_plumed(tmp_path):
    file = written(tmp_path, ["#! FIELDS time phi psi", "#! SET min_phi -pi"], TIMES, *WALKS[:2])
    assert np.array_equal(sj.read_paths(file, value="phi"), WALKS[:1])
    with pytest.raises(sj.InputError, match="'phi', 'psi'"):
        sj.read_paths(file)


def test_atf_by_channel(tmp_path):
    header = ["ATF\t1.0", "1\t5", '"Signals="\t"IN 0"\t"IN 1"\t"IN 0"\t"IN 1"']
    header += ['"Time (s)"\t"Trace #1 (pA)"\t"Trace #1 (mV)"\t"Trace #2 (pA)"\t"Trace #2 (mV)"']
    file = written(tmp_path, header, TIMES, *WALKS[:4], mark="\t")
    assert np.array_equal(sj.read_paths(file, channel=0), WALKS[0:4:2])
    assert np.array_equal(sj.read_paths(file), WALKS[1:4:2])
    assert np.array_equal(sj.read_paths(file, channel=1, value="Trace #2"), WALKS[3:4])
    assert np.array_equal(sj.read_paths(file, channel=0, value=4), WALKS[2:3])
    with pytest.raises(sj.InputError, match="another channel"):
        sj.read_paths(file, channel=0, value="Trace #1 (mV)")


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    "variables",
    [
        {"t": TIMES, "x": WALKS, "note": "simulated"},
        {"data": {"time": TIMES[:, None], "v": WALKS.T}},
        {"dt": 0.25, "trials": np.array([*WALKS, None], dtype=object)[:-1]},
    ],
)
def test_matlab(tmp_path, variables, compressed):
    savemat(tmp_path / "a.mat", variables, do_compression=compressed)
    paths = sj.read_paths(tmp_path / "a.mat")
    assert paths.dt == 0.25 and np.array_equal(paths, WALKS)


def test_matlab_that_is_refused(tmp_path):
    (file := tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    with pytest.raises(sj.InputError, match=r"7\.3"):
        sj.read_paths(file)
    savemat(file, {"x": np.zeros(10**6)}, do_compression=True)
    with pytest.raises(sj.InputError, match="max_bytes"):
        sj.read_paths(file, 1, max_bytes=10**6)


def test_sweeps_are_not_joined_across_a_pause(tmp_path):
    with np.printoptions():
        from pyabf.abfWriter import writeABF1
    file = tmp_path / "a.abf"
    writeABF1(-60 + np.arange(3000).reshape(3, 1000) % 700 / 20, str(file), 20_000, units="mV")
    data = bytearray(file.read_bytes())
    data += bytes(-len(data) % 512)
    struct.pack_into("<ii", data, 92, len(data) // 512, 3)
    struct.pack_into("<f", data, 130, 50.0)  # microseconds a tick
    file.write_bytes(data + struct.pack("<6i", 0, 1000, 1000, 1000, 40_000, 1000))
    assert sj.read_paths(file).start_times == pytest.approx([0, 0.05, 2])
    cut = sj.read_paths(file, threshold=-30.02, reset=-59.9, dead_time=1e-3)
    assert [len(trial) for trial in cut] == [601, 601, 600, 601, 200]


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", '"%B %d, %Y"', "%Y%m%d"]
)
@pytest.mark.parametrize("way", [1, -1])
def test_dates(tmp_path, form, way):
    days = [day.strftime(form) for day in DAYS]
    file = written(tmp_path, ["Date,Close"], days[::way], WALKS[0][::way], mark=",")
    paths = sj.read_paths(file, uneven=True)
    assert np.array_equal(paths.times[0], [(day - DAYS[0]).days for day in DAYS])
    assert paths.time_unit == "days" and np.array_equal(paths, WALKS[:1])
    with pytest.raises(sj.InputError, match="uneven=True"):
        sj.read_paths(file)


def test_dates_that_could_be_swapped_or_are_wrong(tmp_path):
    file = written(
        tmp_path, ["day,x"], ["01/02/2024", "02/02/2024", "03/02/2024"], [1, 2, 4], mark=","
    )
    with pytest.raises(sj.InputError, match=r"line 2.*swapped.*dates="):
        sj.read_paths(file)
    assert sj.read_paths(file, dates="%d/%m/%Y").dt == 1
    with pytest.raises(sj.InputError, match="line 3"):
        sj.read_paths(written(tmp_path, ["date,x"], ["2024-02-28", "2024-02-30"], [1, 2], mark=","))


def test_a_clock_in_the_last_column(tmp_path):
    jittered = TIMES + np.random.default_rng(1).uniform(-0.03, 0.03, 60)
    file = written(tmp_path, [], *WALKS, jittered)
    with pytest.raises(sj.InputError, match="time=7"):
        sj.read_paths(file, 0.25)
    assert np.array_equal(sj.read_paths(file, 0.25, time=7), WALKS)
    assert np.array_equal(sj.read_paths(written(tmp_path, [], *WALKS, TIMES)), WALKS)


@pytest.mark.parametrize(
    "columns", [[[101, 105, 102, 117, 104, 120], *WALKS.T], [*WALKS.T, [0, 1, 1, 0, 1, 0]]]
)
def test_a_column_beside_rows_of_samples(tmp_path, columns):
    paths = sj.read_paths(written(tmp_path, [], *columns, mark=","), 0.25, layout="rows")
    assert np.array_equal(paths, WALKS) and "was not used" in paths.notes[-1]


def test_zeros_that_pad_and_a_number_that_is_cut(tmp_path):
    padded = WALKS.copy()
    padded[2, 40:] = 0
    np.savetxt(file := tmp_path / "a.csv", padded, "%.4f", ",")
    assert [len(trial) for trial in sj.read_paths(file, 0.25)] == [60, 60, 40, 60, 60, 60]
    file.write_text(file.read_text()[:-3])
    with pytest.raises(sj.InputError, match="cut short"):
        sj.read_paths(file, 0.25)


def test_a_first_row_with_a_date_and_no_number_is_data(tmp_path):
    with pytest.raises(sj.InputError, match="line 2"):
        sj.read_paths(written(tmp_path, ["Date,x"], DAYS, ["lost", *WALKS[0, 1:]], mark=","))


@pytest.mark.parametrize("mark", [",", " "])
def test_the_bulk_of_a_long_file_is_read_alike(tmp_path, monkeypatch, mark):
    monkeypatch.setattr("sojourn.readers.text._MANY_CELLS", -1)
    file = written(tmp_path, [], TIMES, *WALKS, mark=mark)
    assert np.array_equal(sj.read_paths(file), WALKS)
    file.write_text(file.read_text().replace(f"\n10.0{mark}", f"\n10.0{mark}x"))
    with pytest.raises(sj.InputError, match="line 41"):
        sj.read_paths(file)
