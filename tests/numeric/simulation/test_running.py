import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sojourn as sj

# Its paths branch in every way: bridge, gamma rejection and adaptive steps.
PROBLEM = sj.Exit(sj.SDE("1/5 - x", "sqrt(x)"), 0, 1)
BROWNIAN = sj.Exit(sj.SDE(0), 0, 1)


def times(paths=300, **options):
    return sj.simulate_exit(PROBLEM, 0.5, paths=paths, seed=5, **options).time


def checked(**options):
    outcome = sj.check(BROWNIAN.time_variance(), {"x": 0.3}, paths=5000, seed=5, **options)
    return outcome.estimate, outcome.stderr, outcome.bias


@given(st.integers(1, 300), st.integers(1, 5), st.none() | st.integers(1, 100))
def test_a_path_depends_on_the_seed_and_its_number_alone(paths, workers, chunk_size):
    assert (times(paths, workers=workers, chunk_size=chunk_size) == times()[:paths]).all()


def test_a_check_is_the_same_to_the_last_bit():
    assert checked(workers=1) == checked(workers=3, chunk_size=300) == checked(chunk_size=10**6)


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_executors_change_nothing(kind):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) if kind == "threads" else ProcessPoolExecutor(1, spawn) as pool:
        assert (times(executor=pool) == times()).all()
        assert checked(executor=pool) == checked()


def test_a_dask_cluster_that_loses_a_worker():
    distributed = pytest.importorskip("distributed")
    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=loopback,
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert checked(executor=client) == checked()
        address, pid = next(iter(client.run(os.getpid).items()))
        killed = threading.Event()

        def kill_when_busy():
            while not finished.wait(0.005):
                if client.processing().get(address):
                    os.kill(pid, signal.SIGKILL)
                    return killed.set()

        finished = threading.Event()
        killer = threading.Thread(target=kill_when_busy)
        killer.start()
        try:
            remote = times(60_000, executor=client, chunk_size=2000)
        finally:
            finished.set()
            killer.join()
    assert killed.is_set()
    assert (remote == times(60_000)).all()


def peak_bytes(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_grows_with_neither_steps_nor_the_paths_of_a_check():
    def simulate(dt):
        return lambda: sj.simulate(sj.SDE("-x"), 0, (0, 1), dt=dt, paths=16)

    simulate(0.1)()
    assert peak_bytes(simulate(1e-6)) < 10**6  # a double a step would be 128 MB
    T = BROWNIAN.mean_time()
    sj.check(T, {"x": 0.5}, paths=100)
    assert peak_bytes(lambda: sj.check(T, {"x": 0.5}, paths=4e6, workers=2, seed=1)) < 3e7


def test_progress(capsys):
    times(progress=False)
    assert capsys.readouterr().err == ""
    times(progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_stops_paths_in_mid_run():
    """Each path would take hours, so an exit at all means that the kernel was interrupted."""
    script = (
        "import signal, sojourn as sj; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def run(t): sj.simulate(sj.SDE('-x'), 0, (0, t), dt=0.01, paths=64)\n"
        "run(1); print(flush=True); run(1e10)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_importing_the_simulators_does_not_load_llvm():
    script = "import sys, sojourn as sj; sj.simulate, sj.check; sys.exit('llvmlite' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_results_are_plain_arrays():
    sample = sj.simulate_exit(BROWNIAN, 0.5, paths=7)
    assert sample.time.shape == sample.side.shape == (7,)
    assert np.issubdtype(sample.side.dtype, np.integer)


def test_a_closed_client_and_a_scheduler_with_no_workers():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 0, "processes": False, "dashboard_address": None}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster) as client,
        pytest.raises(sj.SojournWarning, match="no workers"),
    ):
        sj.simulate(sj.SDE(0), 0, (0, 1), executor=client)
    with pytest.raises(sj.InputError, match="closed"):
        sj.simulate(sj.SDE(0), 0, (0, 1), executor=client)


@pytest.mark.skipif(sys.platform != "linux", reason="forks, and limits memory")
def test_a_fork_during_compilation_and_a_limit_on_memory(tmp_path):
    script = """
import os, resource, signal, threading, sojourn as sj
from codegen.kernel import native
run = lambda drift, **options: sj.simulate(sj.SDE(drift), 0, (0, 1), dt=0.5, **options)
run("-x")
compiling, original = threading.Event(), native._compile
native._compile = lambda *given: compiling.set() or original(*given)
threading.Thread(target=run, args=["sin(x)"]).start()
assert compiling.wait(60)
if os.fork() == 0:
    signal.alarm(60)
    run("cos(x)")
    os._exit(0)
assert os.wait()[1] == 0
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
try:
    run("-x", paths=10**8)
except sj.InputError as error:
    print(error)
"""
    environment = os.environ | {"SOJOURN_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=environment
    )
    assert "fewer paths" in done.stdout, done.stderr
