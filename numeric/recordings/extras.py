"""Columns that stand beside the trials and are not trials: summaries, stimuli, other signals."""

import re
from collections.abc import Sequence

import numpy as np

from derive.errors import InputError
from numeric.recordings.options import listed, option
from numeric.recordings.table import UNITS, Array, Table

TELLING = 20  # rows: a trial this long does not rise at every step, or stand still, by chance
_VOCABULARY = {
    "summary": "total totals sum mean average avg median sd std stdev stddev dev deviation sem se "
    "stderr err error variance min max minimum maximum ci n count",
    "protocol": "stimulus stim command cmd trigger ttl marker spike spikes spiketimes event events",
    "signal": "current i im iinj temperature temp",
    "filler": "st standard of the all grand upper lower trial trials sweep sweeps trace traces "
    "membrane injected inj applied times time train v vm voltage potential x y value signal",
}
_KINDS = dict.fromkeys(UNITS, "filler") | {
    word: kind for kind, words in _VOCABULARY.items() for word in words.split()
}


def extra_columns(table: Table, columns: Sequence[int], timed: bool) -> set[int]:
    """Those of the columns that their headings or their numbers show to be no trials."""
    if len(columns) < 2:
        return set()
    stems = {i: table.headings[i].word.rstrip("0123456789") for i in columns}
    letters = {stem for stem in stems.values() if len(stem) == 1}
    kinds = {
        i: _kind(table.name(i))
        for i in columns
        # After H, the heading I is only a letter.
        if stems[i] and not (stems[i] in letters and chr(ord(stems[i]) - 1) in letters)
    }
    # A number marks one of a series, such as N1 or stim_2: these may well be trials.
    numbered = {i for i in kinds if re.search(r"\d", table.name(i).replace("95", "", 1))}
    numbered |= {i for i in kinds if "95" in table.name(i) and "ci" not in stems[i]}
    extras = {i for i, kind in kinds.items() if kind in ("summary", "protocol")} - numbered
    rigid = {i for i in columns if _is_rigid(table.columns[i], timed)}
    extras |= rigid if len(rigid) < len(columns) else set()
    signals = {i for i, kind in kinds.items() if kind == "signal"} - extras
    others = len(columns) - len(extras) - len(signals)
    if signals and others > len(signals) and not signals & numbered:
        return extras | signals
    alike = len({stems[i] for i in signals}) == 1
    if (signals and others) or not (others or alike):
        raise InputError(
            f"Columns {listed([table.name(i) for i in columns])} differ in unit or in kind, so "
            f"they are not trials of one quantity. Choose with {option('value')}."
        )
    return extras


def _kind(name: str) -> str | None:
    """What a heading such as 'mean_Vm' or 'St. Dev.' names, if all of its words are known."""
    name = re.sub(r"[(\[].*", "", name[:200])
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    for spelling in (["".join(words)], words):
        kinds = {_KINDS.get(word) for word in spelling}
        if None not in kinds:
            return next((k for k in ("summary", "protocol", "signal") if k in kinds), None)
    return None


def _is_rigid(values: Array, timed: bool) -> bool:
    """Whether a column is constant or, beside a known clock, a second clock or a count."""
    if len(values) < TELLING:
        return False
    first, second, third = values[:3].tolist()
    step = second - first
    if (step and not timed) or not abs(third - second - step) <= 1e-6 * abs(step):
        return False
    with np.errstate(invalid="ignore"):
        return bool(np.all(np.abs(np.diff(values) - step) <= 1e-6 * abs(step)))
