"""Timing and reporting for the benchmarks."""

import time


def best_of(job, repeats=5):
    """The least wall time of `job()` in seconds, and its last value."""
    best = float("inf")
    for _ in range(repeats):
        started = time.perf_counter()
        value = job()
        best = min(best, time.perf_counter() - started)
    return best, value


def report(title, header, rows):
    """Print a Markdown table."""
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
