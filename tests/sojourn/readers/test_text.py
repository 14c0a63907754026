import gzip

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sojourn as sj
from sojourn.readers import text as text_reader

WIDE = "time_ms,a,b\n0,0.5,-0.25\n0.1,1.5,0.75\n0.2,-2.5,1250.5\n0.3,3.5,\n"
LONG = (
    "trial,time,value\n1,0,0.5\n1,0.1,1.5\n1,0.2,-2.5\n1,0.3,3.5\n"
    "2,0,-0.25\n2,0.1,0.75\n2,0.2,1250.5\n"
)
TRIALS = [[0.5, 1.5, -2.5, 3.5], [-0.25, 0.75, 1250.5]]


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        file = tmp_path / "recording.csv"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sj.read_paths(file, **options)

    return read_content


def as_lists(paths):
    return [trial.tolist() for trial in paths]


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "clean": lambda t: t,
    "mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "utf-32": lambda t: t.encode("utf-32"),
    "code page": lambda t: ("Zelle für µV\n" + t).encode("cp1252"),
    "shift-jis": lambda t: ("膜電位\n" + t).encode("shift_jis"),
    "gzip": lambda t: gzip.compress(t.encode("utf-16")),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "no last end": lambda t: t.rstrip(),
    "tabs": lambda t: t.replace(",", "\t"),
    "spaces": lambda t: t.replace(",", "   "),
    "padded": lambda t: t.replace(",", " , "),
    "semicolons": european,
    "tabs and commas": lambda t: european(t).replace(";", "\t"),
    "thousands": lambda t: european(t).replace("1250", "1.250"),
    "declared": lambda t: "sep=;\n" + european(t),
    "quoted": lambda t: each_line(t, lambda line: '"' + line.replace(",", '","') + '"'),
    "trailing": lambda t: each_line(t, lambda line: line + ",,"),
    "titles": lambda t: "Cell 3, slice 2\n2024\ngain,10\nrange,-1,1\n\n# at 32 °C\n" + t,
    "comments": lambda t: t.replace("\n", "\n# 1,2,3\n", 2),
    "commented header": lambda t: "# " + t,
    "empty rows": lambda t: "\n" + t.replace("\n", "\n\n,,\n", 3) + "\n \n",
    "capitals": lambda t: t.upper(),
    "units": lambda t: t.replace("time_ms", "time").replace("time", "Time [ms]"),
    "minus sign": lambda t: t.replace("-", "−"),
    "row numbers": lambda t: "".join(
        f"{i - 1 if i else ''},{r}\n" for i, r in enumerate(t.split())
    ),
    "remarks": lambda t: each_line(t, lambda line: line + ",checked"),
    "no header": lambda t: t.split("\n", 1)[1],
}


@pytest.mark.parametrize("clean", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("saved", SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, clean, saved):
    paths = read(SAVED[saved](clean))
    assert (as_lists(paths), paths.dt) == (TRIALS, 0.1)


def test_units_names_and_what_was_skipped_are_kept(read):
    paths = read("Cell 3\nTime,A,B\n(ms),(mV),(mV)\n5,0,\n6,1,2\n\n7,3,4\n")
    assert (paths.time_unit, paths.unit, paths.start_times.tolist()) == ("ms", "mV", [5, 6])
    assert len(paths.notes) == 3  # the title, the empty row and the late start


@pytest.mark.parametrize(
    "content",
    [
        "time,1,2,3\n0,0.5,0.6,0.7\n1,0.1,0.3,0.2\n",
        "value,Sweep,t\n0.5,a,0\n0.6,b,0\n0.7,c,0\n0.1,a,1\n0.3,b,1\n0.2,c,1\n",
        "trial,t,x\n1,1,0.1\n1,0,0.5\n2,0,0.6\n2,1,0.3\n3,1,0.2\n3,0,0.7\n",
        '"t","a","b","c"\n"1",0,0.5,0.6,0.7\n"2",1,0.1,0.3,0.2\n',
        "time,a,time,b,time,c\n0,0.5,0,0.6,0,0.7\n1,0.1,1,0.3,1,0.2\n",
        "t,Trace,Trace,Trace,Mean\n0,0.5,0.6,0.7,0.6\n1,0.1,0.3,0.2,0.2\n",
    ],
    ids=["numbered trials", "interleaved", "shuffled", "from R", "time for each", "with a mean"],
)
def test_other_arrangements(read, content):
    assert as_lists(read(content)) == [[0.5, 0.1], [0.6, 0.3], [0.7, 0.2]]


@pytest.mark.parametrize(
    ("content", "message", "options", "trials"),
    [
        ("sample,a\n0,1\n1,3\n5,2\n", "skips at line 4", {"time": "ignore", "dt": 1}, [[1, 3, 2]]),
        ("a,b\n1,4\n3,2\n", r"no time step.*dt= \(--dt\)", {"dt": 1}, [[1, 3], [4, 2]]),
        ("t,a\n0,1\n1,3\n2.3,2\n3,5\n", "uneven.*line 4.*dt=", {"dt": 1}, [[1, 3, 2, 5]]),
        (
            "t,a\n0,1\n1,3\n4,2\n5,5\n",
            "from 1 to 4 at line 4.*gaps=",
            {"gaps": "split"},
            [[1, 3], [2, 5]],
        ),
        ("t,a\n0,1\n1,3\n0,2\n1,5\n", "from 1 to 0 at line 4", {"gaps": "split"}, [[1, 3], [2, 5]]),
        (
            "t,a\n0,1\n1,3\n2,\n3,5\n4,6\n",
            "gap.*line 4, column 'a'",
            {"gaps": "split"},
            [[1, 3], [5, 6]],
        ),
        ('a\n1\n3\n""\n5\n6\n', "time step", {"dt": 1, "gaps": "split"}, [[1, 3], [5, 6]]),
        (
            "t,a\n0,1\n1,3\n2,lost\n",
            "'lost' at line 4, column 'a'.*missing=",
            {"missing": "lost"},
            [[1, 3]],
        ),
        ("t,a,b\n0,?,1\n1,3,2\n2,4,5\n", r"'\?' at line 2", {"missing": "?"}, [[3, 4], [1, 2, 5]]),
        ("t\ta\n0\t1,250\n1\t2,500\n", "line 2.*decimal=", {"decimal": ","}, [[1.25, 2.5]]),
        ("t\ta\n0\t1,250\n1\t2,500\n", "thousands", {"decimal": "."}, [[1250, 2500]]),
        ("0,5\n0,25\n3,5\n", "one number or two", {"decimal": ",", "dt": 1}, [[0.5, 0.25, 3.5]]),
        ("t,V (mV),I (pA)\n0,1,7\n1,3,7\n", "differ in unit.*value=", {"value": "v"}, [[1, 3]]),
        ("trial,t,p,q\n1,0,1,7\n1,1,3,7\n", "'p', 'q'.*value=", {"value": 4}, [[7, 7]]),
        ("t,a\n9:00,1\n9:01,3\n", "'9:00'", {"time": "ignore", "dt": 1}, [[1, 3]]),
    ],
)
def test_an_ambiguity_names_its_place_and_the_option_that_settles_it(
    read, content, message, options, trials
):
    with pytest.raises(sj.InputError, match=message):
        read(content)
    assert as_lists(read(content, **options)) == trials


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("t,a\n", {}, "no numbers"),
        ("t,a\n0,1\n1,2,3\n2,3\n", {}, "3 cells in line 3"),
        ("t,a\n0,1\n1,inf\n", {}, "line 3, column 'a' is infinite"),
        ("t,a\n0,1\n1,1_0\n", {}, "'1_0' at line 3"),
        ("t,a\n0,1\n1,2\nTotal,3\n", {}, "'Total' at line 4"),
        ("trial,t,x\na,0,1\na,1,2\nTotal,1,3\n", {}, "summary"),
        ("trial,t,x\n1,0,1\n,1,2\n", {}, "not named at line 3"),
        ("trial,t,x\n1,0,1\n1,1,2\n2,0,1\n2,1.5,2\n", {}, "uneven"),
        ("x\nabout 0.5\n0.7\n0.9\n", {"dt": 1}, "'about 0.5' at line 2"),
        ("0.5\n0.7\noops\n0.9\n", {"dt": 1}, "'oops' at line 3"),
        ("t;a\n0;1,5\n1;2.5\n", {}, "decimal mark"),
        (WIDE, {"dt": 0.2}, "steps by 0.1"),
        (WIDE, {"sheet": 1}, "does not apply"),
        (WIDE, {"reset": 0}, "give both"),
        (WIDE, {"encoding": "klingon"}, "Unknown encoding"),
        (WIDE, {"max_bytes": 10}, "too large"),
        (b"\x89PNG\0\0\0\x01" * 9, {}, "not text"),
        (gzip.compress(WIDE.encode(), mtime=0)[:-12], {}, "cut short"),
    ],
)
def test_refuses(read, content, options, message):
    with pytest.raises(sj.InputError, match=message):
        read(content, **options)


def test_refuses_endless_lines_and_bombs_before_parsing_them(read):
    with pytest.raises(sj.InputError, match="line is too long"):
        read(b"1," * 10**7)
    with pytest.raises(sj.InputError, match="too large unpacked"):
        read(gzip.compress(b"0\n" * 2**21) * 20, dt=1)


def test_a_single_column_with_decimal_commas(read):
    assert as_lists(read("Vm\n0,5\n-1\n2,25\n", dt=1)) == [[0.5, -1, 2.25]]


def test_a_mark_for_missing_may_be_a_number(read):
    assert as_lists(read("t,a\n0,1\n1,2\n2,-999.0\n", missing=-999)) == [[1, 2]]


def test_rounded_times_are_even(read):
    rows = "".join(f"{i / 3000:.4f},{i % 7}\n" for i in range(3000))
    assert read("t,x\n" + rows).dt == pytest.approx(1 / 3000, rel=1e-4)


def test_places_are_right_across_blocks(read, monkeypatch):
    monkeypatch.setattr(text_reader, "BLOCK", 256)
    rows = [f"{i},{i % 7}.5" for i in range(2000)]
    rows.insert(100, "")
    assert len(read("t,x\n" + "\n".join(rows))[0]) == 2000
    for spoilt in ("1500,?", "1500,"):
        with pytest.raises(sj.InputError, match="line 1503, column 'x'"):
            read("t,x\n" + "\n".join([*rows[:1501], spoilt, *rows[1502:]]))


def test_one_row_a_trial_is_recognised(read):
    walks = np.random.default_rng(0).normal(size=(5, 200)).cumsum(axis=1)
    content = "\n".join(",".join(map(repr, row)) for row in walks.tolist())
    assert as_lists(read(content, dt=1)) == walks.tolist()
    headed = ",".join(f"s{i}" for i in range(200)) + "\n" + content
    with pytest.raises(sj.InputError, match="layout='rows'"):
        read(headed, dt=1)
    assert as_lists(read(headed, dt=1, layout="rows")) == walks.tolist()


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.lists(st.floats(-1e300, 1e300), min_size=2, max_size=6), min_size=1, max_size=4),
    st.sampled_from([",.", ";,", ";.", "\t."]),
)
def test_every_double_survives(read, trials, marks):
    rows = [["time", *(f"trial_{i}" for i in range(len(trials)))]]
    for k in range(max(map(len, trials))):
        rows.append([str(k / 4), *(repr(t[k]) if k < len(t) else "" for t in trials)])
    content = "\n".join(marks[0].join(row).replace(".", marks[1]) for row in rows)
    assert as_lists(read(content)) == trials
