"""Axon Binary Format, through pyabf. Times are in seconds."""

from pathlib import Path
from typing import Any

import numpy as np

from numeric.recordings.options import option, quoted
from numeric.recordings.paths import missing_extra
from numeric.recordings.roles import Columns
from numeric.recordings.table import Table, sample_name
from sojourn.readers.headers import choose_channel
from sojourn.readers.limits import check_size
from sojourn.readers.options import ReadOptions

_BLOCK = 512  # bytes
_SEAMLESS = 1.5  # samples; the start of a sweep is rounded to the file's own tick


def read_abf(file: Path, options: ReadOptions) -> tuple[Table, Columns]:
    """One column a sweep, or a run of sweeps that were joined."""
    try:
        # Importing pyabf changes how NumPy prints every array.
        with np.printoptions():
            import pyabf
    except ImportError:
        raise missing_extra("Reading ABF", "pyabf") from None
    abf = pyabf.ABF(str(file), loadData=False)
    check_size(8 * abf.dataPointCount, options.limit, "The recording")
    index = choose_channel(abf.adcNames, abf.adcUnits, options.channel)
    notes = []
    if abf.channelCount > 1:
        notes.append(f"Only channel {index}, {quoted(abf.adcNames[index])}, was read.")
    sweeps = []
    for sweep in abf.sweepList:
        abf.setSweep(sweep, channel=index)
        sweeps.append(abf.sweepY.astype(float))
    dt = _time_step(abf)
    starts = _start_times(abf, file, dt)
    # Each run of sweeps that follow without a pause.
    pauses = np.abs(np.diff(starts) - dt * np.array([len(s) for s in sweeps[:-1]])) > _SEAMLESS * dt
    runs = np.split(np.arange(len(sweeps)), np.flatnonzero(pauses) + 1)
    if len(runs) < len(sweeps) and options.join_sweeps:
        joined = sum(len(run) for run in runs if len(run) > 1)
        notes.append(f"The {joined} sweeps that follow without a pause were joined.")
        sweeps, starts = (
            [np.concatenate([sweeps[i] for i in run]) for run in runs],
            starts[[run[0] for run in runs]],
        )
    elif len(runs) == 1 < len(sweeps):
        notes.append(
            f"Each of the {len(sweeps)} sweeps is a trial. They follow without a pause: to "
            f"join them and cut trials at the threshold, give {option('reset')}."
        )
    if len(runs) > 1 and options.join_sweeps:
        notes.append(f"The record has {len(runs) - 1} pauses, and no trial runs across one.")
    unit = "".join(filter(str.isprintable, abf.adcUnits[index])).strip()
    table = Table(
        sweeps,
        row_name=sample_name,
        notes=notes,
        dt=dt,
        time_unit="s",
        unit=unit,
        start_times=starts,
    )
    return table, Columns("columns", "none", value=range(1, len(sweeps) + 1))


def _start_times(abf: Any, file: Path, dt: float) -> np.ndarray:
    """From the synch array, which pyabf does not read for version 1."""
    if abf.abfVersion["major"] == 1:
        header = abf._headerV1
        count, tick = header.lSynchArraySize * (header.lSynchArrayPtr > 0), header.fSynchTimeUnit
        offset = _BLOCK * max(header.lSynchArrayPtr, 0)
        ticks = np.fromfile(file, "<u4", 2 * max(min(count, abf.sweepCount), 0), offset=offset)[::2]
    else:
        ticks, tick = abf._synchArraySection.lStart, abf._protocolSection.fSynchTimeUnit
    if len(ticks) != abf.sweepCount:
        return np.arange(abf.sweepCount) * float(abf.sweepIntervalSec)
    # Without a unit, the array counts the samples of all channels.
    return (np.array(ticks, dtype=float) - ticks[0]) * (tick * 1e-6 or dt / abf.channelCount)


def _time_step(abf: Any) -> float:
    """The sampling interval of the header: pyabf's rate is rounded down to whole hertz."""
    if abf.abfVersion["major"] == 1:
        microseconds = abf._headerV1.fADCSampleInterval * abf.channelCount
    else:
        microseconds = abf._protocolSection.fADCSequenceInterval
    return float(f"{microseconds * 1e-6:.7g}")
