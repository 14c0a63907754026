"""The kernel beside numba loops and diffrax, in doubles, on all cores; compile time; memory."""

import math
import os
import subprocess
import sys
import tempfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={CORES}"

import numba  # noqa: E402
import numpy as np  # noqa: E402
from timing import best_of, report  # noqa: E402

import sojourn as sj  # noqa: E402

MU, EPS, T0, T1, DT = 0.01, 0.1, -100.0, 100.0, 0.01
STEPS = round((T1 - T0) / DT)
MEAN_EXIT = 4.0377283330
LANES = 256


@numba.njit(inline="always")
def heun(x, t, kick):
    drift = MU * t * x - x * x * x
    trial = x + drift * DT + kick
    return x + (drift + MU * (t + DT) * trial - trial * trial * trial) * (DT / 2) + kick


def path_by_path(paths):
    final = np.empty(paths)
    for i in numba.prange(paths):
        x = 0.0
        for k in range(STEPS):
            x = heun(x, T0 + k * DT, EPS * math.sqrt(DT) * np.random.standard_normal())
        final[i] = x
    return final


plain_loop = numba.njit(parallel=True)(path_by_path)
fastmath_loop = numba.njit(parallel=True, fastmath=True)(path_by_path)


@numba.njit(nogil=True, fastmath=True)
def inner_block(generator):
    x, normals = np.zeros(LANES), np.empty(LANES)
    for k in range(STEPS):
        for i in range(LANES):
            normals[i] = generator.standard_normal()
        for i in range(LANES):
            x[i] = heun(x[i], T0 + k * DT, EPS * math.sqrt(DT) * normals[i])
    return x


def inner_loop(paths):
    generators = [np.random.Generator(np.random.SFC64(i)) for i in range(paths // LANES)]
    with ThreadPoolExecutor(CORES) as pool:
        return np.concatenate(list(pool.map(inner_block, generators)))


def with_diffrax(paths):
    import jax

    jax.config.update("jax_enable_x64", True)
    import diffrax
    import jax.numpy as jnp
    import lineax

    size = paths // CORES

    @jax.pmap
    def solve(key):
        noise = diffrax.ControlTerm(
            lambda t, x, _: lineax.DiagonalLinearOperator(jnp.full(size, EPS)),
            diffrax.UnsafeBrownianPath((size,), key),
        )
        terms = diffrax.MultiTerm(diffrax.ODETerm(lambda t, x, _: MU * t * x - x**3), noise)
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": STEPS + 8}
        return diffrax.diffeqsolve(terms, diffrax.Heun(), T0, T1, DT, jnp.zeros(size), **options).ys

    keys = jax.random.split(jax.random.key(1), CORES)
    return lambda: np.asarray(solve(keys)).ravel()


@numba.njit(parallel=True, fastmath=True)
def scalar_exit(paths):
    times = np.empty(paths)
    for i in numba.prange(paths):
        x, steps = 0.0, 0
        while True:
            kick = math.sqrt(DT) * np.random.standard_normal()
            y = x - (2 * x - x * DT + kick) * (DT / 2) + kick
            steps += 1
            exponent = 2 * (1 - x) * (1 - y) / DT
            if y >= 1 or (exponent < 24 and np.random.random() < math.exp(-exponent)):
                break
            x = y
        times[i] = (steps - 0.5) * DT
    return times


def speed():
    pitchfork = sj.SDE("mu*t*x - x^3", "eps")
    options = {"params": {"mu": MU, "eps": EPS}, "dt": DT, "seed": 1}
    ou = sj.Exit(sj.SDE("-x"), "-inf", 1)
    jobs = {
        "Sojourn": lambda: sj.simulate(pitchfork, 0, (T0, T1), paths=16384, **options).final,
        "numba, prange": lambda: plain_loop(2048),
        "numba, prange, fastmath": lambda: fastmath_loop(2048),
        "diffrax, pmap": with_diffrax(2048),
        "numba, paths inside, SFC64": lambda: inner_loop(4096),
    }
    exits = {
        "Sojourn": lambda: sj.simulate_exit(ou, 0, dt=DT, paths=500_000, seed=1).time,
        "numba, scalar with bridge": lambda: scalar_exit(200_000),
    }
    for title, peers, count, statistic in [
        ("Pitchfork, Heun, final values", jobs, lambda v: len(v) * STEPS, np.square),
        ("Exit of drift -x from 0 to 1, dt 0.01", exits, lambda v: v.sum() / DT, np.asarray),
    ]:
        # In turns, so that a busy spell of the machine falls on all alike. The first compiles.
        rounds = [{name: best_of(job, 1) for name, job in peers.items()} for _ in range(8)][1:]
        rows = []
        for name in peers:
            cost = min(run[name][0] / count(run[name][1]) * 1e9 for run in rounds)
            ours = rows[0][1] if rows else cost
            rows.append([name, cost, cost / ours, float(statistic(rounds[-1][name][1]).mean())])
        report(title, ["code", "ns a path-step", "time / Sojourn's", "mean (of x² or time)"], rows)


def other_drifts():
    rows = []
    for drift in ["-x", "-exp(x) + 1", "-sin(x)", "-tanh(x)", "-erfi(x)"]:
        sde = sj.SDE(drift)

        def job(sde=sde):
            return sj.simulate(sde, 0, (0, 100), dt=DT, paths=4096, seed=1)

        job()
        seconds, sample = best_of(job, 3)
        rows.append([drift, seconds / sample.steps * 1e9])
    report("Other drifts, Heun (erfi is tabulated)", ["drift", "ns a path-step"], rows)


def bias():
    sample = sj.simulate_exit(sj.Exit(sj.SDE("-x"), "-inf", 1), 0, dt=DT, paths=2e7, seed=1)
    error = sample.time.std() / math.sqrt(sample.paths) / MEAN_EXIT
    row = [sample.paths, 100 * (sample.time.mean() / MEAN_EXIT - 1), 100 * error]
    report("Bias of that mean exit time", ["paths", "bias, %", "standard error, %"], [row])


def compile_time():
    script = (
        "import time, sojourn as sj; problem = sj.Exit(sj.SDE('-x'), '-inf', 1); "
        "started = time.perf_counter(); sj.simulate_exit(problem, 0, dt=0.01, paths=1); "
        "print(time.perf_counter() - started)"
    )
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"SOJOURN_CACHE_DIR": cache}
        rows = [
            [name, float(subprocess.check_output([sys.executable, "-c", script], env=environment))]
            for name in ("cold", "cached on disk")
        ]
    report("First simulation of a process, with loading LLVM", ["kernel", "seconds"], rows)


def memory():
    T = sj.Exit(sj.SDE(0), 0, 1).mean_time()
    sj.check(T, {"x": 0.5}, paths=1000, seed=1)
    rows = []
    for paths in (10**6, 10**8):
        tracemalloc.start()
        seconds, outcome = best_of(lambda n=paths: sj.check(T, {"x": 0.5}, paths=n, seed=1), 1)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rows.append([f"{paths:,}", seconds, peak, outcome.verdict, outcome.z])
    report("check of Brownian motion", ["paths", "seconds", "peak MB", "verdict", "z"], rows)


if __name__ == "__main__":
    parts = [speed, other_drifts, compile_time, bias, memory]
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
