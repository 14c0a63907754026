"""Finds the trials in a continuous trace."""

import numpy as np

from numeric.recordings.table import Array

_RESET_STEPS = 4  # a reset is seen within this many typical steps of its level


def trial_spans(
    trace: Array, threshold: float, reset: float, dead_samples: int
) -> tuple[list[tuple[int, int]], int]:
    """The (start, stop) of each trial, and the number of crossings that end none."""
    above = trace >= threshold
    rises = np.flatnonzero(above[1:] & ~above[:-1]) + 1
    falls = np.flatnonzero(above[:-1] & ~above[1:]) + 1
    low = trace <= reset
    returns = np.flatnonzero(low[1:] & ~low[:-1]) + 1
    typical = 1.48 * np.median(np.abs(np.diff(trace[:100_000]))) if len(trace) > 1 else 0.0
    near = reset + min(_RESET_STEPS * typical, (threshold - reset) / 2)

    def following(events: Array, sample: int) -> int:
        index = np.searchsorted(events, sample)
        return int(events[index]) if index < len(events) else len(trace)

    spans, missed, free = [], 0, 0
    while free < len(trace):
        start = following(falls, free) if above[free] else free
        # A trace that is reset by a jump has already moved a little when it is next sampled.
        if start < len(trace) and trace[start] > near:
            start = following(returns, start)
        missed += int(np.searchsorted(rises, start) - np.searchsorted(rises, free))
        if start >= len(trace) - 1:
            break
        crossing = following(rises, start)
        spans.append((start, min(crossing + 1, len(trace))))
        free = crossing + max(dead_samples, 1)
    return spans, missed
