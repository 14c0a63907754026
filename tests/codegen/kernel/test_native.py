import subprocess
import sys

import pytest

from codegen.kernel import native


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SOJOURN_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def was_cached(traced, factor=2.0):
    function = traced(lambda _, x: x * factor)
    assert function([1, 2]).tolist() == [factor, 2 * factor]
    return function.native.from_cache


def test_a_kernel_is_compiled_once(traced, cache):
    assert [was_cached(traced, factor) for factor in (2.0, 2.0, 3.0)] == [False, True, False]


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:200] + bytes([b[200] ^ 1]) + b[201:]],
)
def test_a_damaged_entry_is_replaced(traced, cache, damage):
    was_cached(traced)
    (entry,) = cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [was_cached(traced), was_cached(traced)] == [False, True]


def test_another_kernels_entry_is_not_run(traced, cache):
    was_cached(traced, 2.0)
    was_cached(traced, 3.0)
    first, second = cache.iterdir()
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0])
    first.write_bytes(contents[1])
    assert not was_cached(traced, 2.0)


def test_a_cache_that_cannot_be_made(traced, cache):
    cache.write_text("a file is in the way")
    assert [was_cached(traced), was_cached(traced)] == [False, False]


def test_a_read_only_cache_is_still_read(traced, cache, monkeypatch):
    was_cached(traced)

    def refuse(**_):  # permissions alone would not stop a superuser
        raise PermissionError

    monkeypatch.setattr(native.tempfile, "TemporaryDirectory", refuse)
    assert [was_cached(traced, factor) for factor in (2.0, 3.0, 3.0)] == [True, False, False]


def test_the_cache_is_bounded(traced, cache, monkeypatch):
    monkeypatch.setattr(native, "MAX_ENTRIES", 2)
    for factor in (2.0, 3.0, 4.0, 5.0):
        was_cached(traced, factor)
    assert len(list(cache.iterdir())) <= 2


def test_processes_may_fill_the_cache_at_once(cache):
    script = "import sojourn as sj; print(sj.simulate(sj.SDE('-x'), 0, (0, 1), dt=1, seed=1).final)"
    command = [sys.executable, "-c", script]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(3)]
    outputs = {process.communicate(timeout=200)[0] for process in processes}
    assert [process.returncode for process in processes] == [0, 0, 0]
    assert len(outputs) == len(list(cache.iterdir())) == 1
