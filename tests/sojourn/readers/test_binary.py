"""Workbooks, NumPy files and ABF, all written here from simulated values."""

import pickle
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest

import sojourn as sj

WALKS = np.random.default_rng(0).normal(size=(6, 60)).cumsum(axis=1)
TIMES = 0.25 * np.arange(60)


def assert_walks(paths):
    np.testing.assert_allclose(np.array(paths), WALKS, rtol=1e-15)
    assert paths.dt == 0.25


def workbook(file, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(file)
    return file


def abf(file, sweeps, rate):
    with np.printoptions():
        from pyabf.abfWriter import writeABF1
    writeABF1(np.array(sweeps), str(file), rate, units="mV")
    return file


@pytest.mark.parametrize(
    ("array", "dt"),
    [
        (WALKS, 0.25),
        (WALKS.T, 0.25),
        (np.column_stack([TIMES, WALKS.T]), None),
        (np.vstack([TIMES, WALKS]), None),
        (np.column_stack([np.repeat(range(6), 60), np.tile(TIMES, 6), WALKS.ravel()]), None),
        (np.rec.fromarrays([TIMES, *WALKS], names=["t", *"abcdef"]), None),
    ],
)
def test_npy(tmp_path, array, dt):
    np.save(tmp_path / "a.npy", array)
    assert_walks(sj.read_paths(tmp_path / "a.npy", dt))


@pytest.mark.parametrize(
    "arrays",
    [
        {"t": TIMES, "x": WALKS},
        {"time": TIMES, "x": WALKS.T, "gain": 2},
        {"dt": 0.25, "paths": WALKS},
        {"dt": 0.25, **{f"arr_{i}": walk for i, walk in enumerate(WALKS)}},
        {"trial": np.repeat(list("abcdef"), 60), "t": np.tile(TIMES, 6), "v": WALKS.ravel()},
    ],
)
def test_npz(tmp_path, arrays):
    np.savez_compressed(tmp_path / "a.npz", **arrays)
    assert_walks(sj.read_paths(tmp_path / "a.npz"))


def test_ambiguous_arrays_name_the_option(tmp_path):
    np.save(tmp_path / "a.npy", np.diff(WALKS))
    with pytest.raises(sj.InputError, match=r"either axis may be time.*layout="):
        sj.read_paths(tmp_path / "a.npy", 1)
    assert len(sj.read_paths(tmp_path / "a.npy", 1, layout="rows")) == 6
    np.savez(tmp_path / "a.npz", v=WALKS, i=-WALKS, dt=0.25)
    with pytest.raises(sj.InputError, match=r"'v', 'i'.*value="):
        sj.read_paths(tmp_path / "a.npz")
    assert_walks(sj.read_paths(tmp_path / "a.npz", value="v"))
    with pytest.raises(sj.InputError, match=r"the file says 0\.25"):
        sj.read_paths(tmp_path / "a.npz", 1, value="v")


def test_nothing_is_unpickled(tmp_path):
    marker = tmp_path / "unpickled"

    class Marker:
        def __reduce__(self):
            return marker.touch, ()

    objects = np.array([Marker()])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", objects)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(sj.InputError, match="never loaded"):
            sj.read_paths(tmp_path / name, 1)
    assert not marker.exists()


def test_sizes_are_refused_from_headers(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(file, header)
    np.savez_compressed(tmp_path / "b.npz", np.zeros(5 * 10**6))
    for name in ("a.npy", "b.npz"):
        with pytest.raises(sj.InputError, match="too large"):
            sj.read_paths(tmp_path / name, 1)


def test_xlsx_with_titles_notes_and_numbers_as_text(tmp_path):
    rows = np.column_stack([TIMES, WALKS.T]).tolist()
    rows[3][1] = repr(rows[3][1])
    data = [["Simulated"], [], ["Time (s)", *range(1, 7)], *rows[:5], [], *rows[5:]]
    assert_walks(sj.read_paths(workbook(tmp_path / "a.xlsx", notes=[["read me"]], data=data)))


def test_xlsx_ambiguities(tmp_path):
    rows = [["t", "x"], [0, 1], [1, 3]]
    file = workbook(
        tmp_path / "a.xlsx", one=rows, two=[*rows, [2, "#DIV/0!"]], three=[*rows, [2, "=B3"]]
    )
    assert sj.read_paths(file, sheet="One")[0].tolist() == [1, 3]
    for sheet, message in [(None, "sheet="), (2, "row 4, column 'x'"), (3, "B4 is a formula")]:
        with pytest.raises(sj.InputError, match=message):
            sj.read_paths(file, sheet=sheet)


def test_abf_sweeps_are_trials_or_one_trace(tmp_path):
    ramps = -60 + np.arange(3000).reshape(3, 1000) % 700 / 20
    file = abf(tmp_path / "simulated.abf", ramps, 20_000)
    paths = sj.read_paths(file)
    assert (paths.dt, paths.time_unit, paths.unit) == (5e-5, "s", "mV")
    np.testing.assert_allclose(np.array(paths), ramps, atol=0.01)
    cut = sj.read_paths(file, threshold=-30.02, reset=-59.9, dead_time=1e-3)
    assert [len(trial) for trial in cut] == [601] * 4 + [200]
    with pytest.raises(sj.InputError, match="from 0 to 0"):
        sj.read_paths(file, channel=1)


@pytest.mark.parametrize(
    "content", [b"ABF2 cut", b"\x93NUMPY\x01", b"PK\x03\x04 cut", b"\xd0\xcf\x11\xe0"]
)
def test_damaged_files(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(sj.InputError, match=r"(?i)save"):
        sj.read_paths(tmp_path / "file")


def test_other_things_than_recordings(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "1")
    for file, message in [(tmp_path / "a.zip", "Unpack"), (tmp_path, "no file"), (3, "file name")]:
        with pytest.raises(sj.InputError, match=message):
            sj.read_paths(file)


def test_without_the_extra_only_xlsx_abf_and_frames_are_missing(tmp_path):
    np.savez(tmp_path / "a.npz", t=TIMES, x=WALKS)
    np.save(tmp_path / "a.npy", np.vstack([TIMES, WALKS]))
    (tmp_path / "a.csv").write_text("t,x\n0,1\n1,2\n")
    workbook(tmp_path / "a.xlsx", data=[[1]])
    abf(tmp_path / "a.abf", WALKS, 1000)
    script = """
import sys
sys.modules.update(pandas=None, openpyxl=None, pyabf=None)
import sojourn as sj
for kind in ("npz", "npy", "csv", "xlsx", "abf"):
    try:
        print(len(sj.read_paths("a." + kind)))
    except sj.InputError as error:
        print("extra 'recordings'" in str(error))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["6", "6", "1", "True", "True"], done.stderr
