"""Axon Binary Format, through pyabf. Times are in seconds."""

from pathlib import Path
from typing import Any

import numpy as np

from derive.errors import InputError
from numeric.recordings.options import listed, option, quoted, whole
from numeric.recordings.paths import missing_extra
from numeric.recordings.roles import Columns
from numeric.recordings.table import Table, sample_name
from sojourn.readers.limits import check_size
from sojourn.readers.options import ReadOptions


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
    index = _choose_channel(abf, options.channel)
    notes = []
    if abf.channelCount > 1:
        notes.append(f"Only channel {index}, {quoted(abf.adcNames[index])}, was read.")
    sweeps = []
    for sweep in abf.sweepList:
        abf.setSweep(sweep, channel=index)
        sweeps.append(abf.sweepY.astype(float))
    dt = _time_step(abf)
    if len(sweeps) > 1 and all(abs(len(s) * dt - abf.sweepIntervalSec) < dt for s in sweeps):
        if options.join_sweeps:
            notes.append(f"The {len(sweeps)} sweeps follow without a pause, and were joined.")
            sweeps = [np.concatenate(sweeps)]
        else:
            notes.append(
                f"Each of the {len(sweeps)} sweeps is a trial. They follow without a pause: to "
                f"join them and cut trials at the threshold, give {option('reset')}."
            )
    unit = "".join(filter(str.isprintable, abf.adcUnits[index])).strip()
    table = Table(sweeps, row_name=sample_name, notes=notes, dt=dt, time_unit="s", unit=unit)
    return table, Columns("columns", "none", value=range(1, len(sweeps) + 1))


def _choose_channel(abf: Any, channel: int | None) -> int:
    if channel is not None:
        return whole(channel, "channel", 0, abf.channelCount - 1)
    voltages = [i for i, unit in enumerate(abf.adcUnits) if unit.strip() in ("mV", "V")]
    if abf.channelCount == 1 or len(voltages) == 1:
        return voltages[0] if voltages else 0
    names = [f"{i}: {abf.adcNames[i]} ({abf.adcUnits[i]})" for i in range(abf.channelCount)]
    raise InputError(f"The file has channels {listed(names)}. Choose one with {option('channel')}.")


def _time_step(abf: Any) -> float:
    """The sampling interval of the header: pyabf's rate is rounded down to whole hertz."""
    if abf.abfVersion["major"] == 1:
        microseconds = abf._headerV1.fADCSampleInterval * abf.channelCount
    else:
        microseconds = abf._protocolSection.fADCSequenceInterval
    return float(f"{microseconds * 1e-6:.7g}")
