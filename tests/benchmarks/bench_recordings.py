"""Reading recordings, beside pandas and NumPy; and the time and memory of ten times as much.

python tests/benchmarks/bench_recordings.py [--large]

The files hold 1e6 and 1e7 simulated samples; with --large, 1e7 and 1e8, which takes some minutes
and 3 GB of disk. Each reader runs in a process of its own, for a true peak of memory. The peers
return a bare table: they do not look for headers, check the times or split the trials.
"""

import gzip
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_of, report

import sojourn as sj

LENGTH, BATCH = 10_000, 100  # samples a trial; trials that are formatted once and repeated
MEASURE = """
import re, time, numpy, pandas, sojourn
from scipy import interpolate, special
sojourn.read_paths, sojourn.infer
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
file = {file!r}
{setup}
before, started = peak(), time.process_time()
{job}
print(time.process_time() - started, peak() - before)
"""
PEERS = {
    "wide.csv": ("pandas.read_csv(file)", "numpy.loadtxt(file, delimiter=',', skiprows=1)"),
    "long.csv": ("pandas.read_csv(file)", "numpy.loadtxt(file, delimiter=',', skiprows=1)"),
    "wide.csv.gz": ("pandas.read_csv(file)",),
    "semicolons.csv": ("pandas.read_csv(file, sep=';', decimal=',')",),
    "wide.npy": ("numpy.load(file)",),
}
ANALYSES = {
    "infer": "sojourn.infer(paths, 1.5)",
    "fit": "sojourn.fit(sojourn.SDE('a - b*x', 's'), paths)",
}


def write(folder, samples):
    copies = samples // (LENGTH * BATCH)
    walks = np.random.default_rng(0).normal(0, 0.01, (LENGTH, BATCH)).cumsum(axis=0).round(4)
    cells, times = walks.astype(str).tolist(), [f"{k / 1e4:g}" for k in range(LENGTH)]
    header = "time," + ",".join(f"trial_{i}" for i in range(BATCH * copies)) + "\n"
    with (
        open(folder / "wide.csv", "w") as wide,
        open(folder / "semicolons.csv", "w") as european,
        gzip.open(folder / "wide.csv.gz", "wt", compresslevel=1) as packed,
    ):
        rows = (
            t + ("," + ",".join(row)) * copies + "\n" for t, row in zip(times, cells, strict=True)
        )
        for lines in ([header], rows):
            for line in lines:
                wide.write(line)
                packed.write(line)
                european.write(line.replace(",", ";").replace(".", ","))
    trials = [
        [f",{t},{row[i]}\n" for t, row in zip(times, cells, strict=True)] for i in range(BATCH)
    ]
    with open(folder / "long.csv", "w") as long:
        long.write("trial,time,value\n")
        for trial in range(BATCH * copies):
            long.write(str(trial) + str(trial).join(trials[trial % BATCH]))
    np.save(
        folder / "wide.npy", np.vstack([np.arange(LENGTH) / 1e4, np.tile(walks.T, (copies, 1))])
    )


def measure(file, job, setup=""):
    """CPU seconds, and the growth of the peak of memory in MB."""
    script = MEASURE.format(file=str(file), job=job, setup=setup)
    return [*map(float, subprocess.check_output([sys.executable, "-c", script]).split())]


def main(sizes):
    ours, beside = {}, []
    for samples in sizes:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write(folder, samples)
            for file, peers in PEERS.items():
                seconds, _ = ours[file, samples] = measure(
                    folder / file, "sojourn.read_paths(file)"
                )
                for peer in peers if samples == 10**7 else ():
                    other, memory = measure(folder / file, peer)
                    mine = ours[file, samples][1]
                    beside.append(
                        [file, peer.split("(")[0], seconds, other, seconds / other, mine, memory]
                    )
            for label, job in ANALYSES.items():
                ours[label, samples] = measure(
                    folder / "wide.npy", job, "paths = sojourn.read_paths(file)"
                )
    header = ["file", "peer", "read_paths (s)", "peer (s)", "ratio", "read_paths (MB)", "peer (MB)"]
    report("Reading 1e7 samples", header, beside)
    rows = []
    for label in (*PEERS, *ANALYSES):
        (seconds, memory), (more_seconds, more_memory) = (ours[label, n] for n in sizes)
        rows.append(
            [
                label,
                seconds,
                more_seconds,
                more_seconds / seconds,
                round(memory),
                round(more_memory),
            ]
        )
    small, large = (f"{n:.0e}" for n in sizes)
    header = ["job", f"{small} (s)", f"{large} (s)", "ratio", f"{small} (MB)", f"{large} (MB)"]
    report("Ten times the samples", header, rows)


def one_trace(samples=1_000_000, dt=0.005):
    """A double well, beside kramersmoyal at the best of several bandwidths."""
    from kramersmoyal import km

    times, levels = dt * np.arange(samples), np.linspace(-1.5, 1.5, 61)
    traces = sj.simulate(sj.SDE("x - x^3"), 0, (0, times[-1]), save_at=times, paths=5, seed=1).x

    def peer(width, trace):
        moments, (centres,) = km(trace, bins=[500], powers=2, bw=width)
        return np.interp(levels, centres, moments[1] / dt)

    jobs = {"Sojourn, with bands": lambda trace: sj.infer(sj.Paths(trace, dt)).drift(levels)}
    jobs |= {f"kramersmoyal, bandwidth {w}": partial(peer, w) for w in (0.1, 0.2, 0.3, 0.45)}
    rows = []
    for name, job in jobs.items():
        seconds, drifts = zip(*(best_of(partial(job, trace), 1) for trace in traces), strict=True)
        rows.append(
            (name, min(seconds), float(np.sqrt(np.mean((drifts - (levels - levels**3)) ** 2))))
        )
    report("The drift of one trace of 1e6 samples", ["code", "s", "root mean square error"], rows)


if __name__ == "__main__":
    one_trace()
    main((10**7, 10**8) if "--large" in sys.argv else (10**6, 10**7))
