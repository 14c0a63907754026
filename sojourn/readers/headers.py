"""What the headers of laboratory formats say of their columns: GROMACS, PLUMED and Axon text."""

import re
from collections.abc import Sequence
from dataclasses import replace

from derive.errors import InputError
from numeric.recordings.options import listed, option, quoted, whole
from numeric.recordings.roles import Columns
from numeric.recordings.table import Heading, Table

_XVG = re.compile(r'@\s*(xaxis\s+label|yaxis\s+label|s\d{1,4}\s+legend)\s+"(.*)"')
_GRACE_CODES = re.compile(r"\\f\{[^}]*\}|\\.")
_TOP = 1000  # lines in which a header is looked for


def declared_names(head: Sequence[str]) -> tuple[list[str], int] | None:
    """The names of the columns of an xvg or a PLUMED file, and the lines that its header takes."""
    length = next((i for i, line in enumerate(head[:_TOP]) if line.strip()[:1] not in "#@"), 0)
    for line in head[:length]:
        if line.split()[:2] == ["#!", "FIELDS"]:
            return line.split()[2:], length
    if not any(line.lstrip().startswith("@") for line in head[:length]):
        return None
    matches = filter(None, (_XVG.match(line.strip()) for line in head[:length]))
    labels = {match[1].split()[0]: _GRACE_CODES.sub("", match[2]) for match in matches}
    quantity, names = labels.get("yaxis", ""), [labels.get("xaxis", "time")]
    count, units = len(head[length].split()) - 1, re.findall(r"\(([^()]*)\)", quantity)
    for i in range(count):
        legend = labels.get(f"s{i}")
        if legend is None:
            names.append(quantity if count == 1 else f"s{i}")
        else:
            unit = units[i] if len(units) == count else units[0] if len(units) == 1 else ""
            names.append(f"{legend} ({unit})" if unit and not Heading.of(legend).unit else legend)
    return names, length


def require_one_variable(table: Table, columns: Columns) -> Columns:
    """In those formats the first column is the time, and the others are different variables."""
    names = list(table.names or ())
    if columns.value is None and len(names) > 2:
        raise InputError(
            f"The file holds the variables {listed(names[1:])}. Choose with {option('value')}."
        )
    return columns._replace(time=columns.time or 1, layout=columns.layout or "columns")


def choose_channel(names: Sequence[str], units: Sequence[str], channel: int | None) -> int:
    """The one asked for, or the only one, or the only one in volts."""
    if channel is not None:
        return whole(channel, "channel", 0, len(names) - 1)
    voltages = [i for i, unit in enumerate(units) if unit.strip() in ("mV", "V")]
    if len(names) == 1 or len(voltages) == 1:
        return voltages[0] if voltages else 0
    shown = [
        f"{i}: {name} ({unit})" for i, (name, unit) in enumerate(zip(names, units, strict=False))
    ]
    raise InputError(f"The file has channels {listed(shown)}. Choose one with {option('channel')}.")


def values_in_channel(
    table: Table, channel: Table, value: str | int | Sequence[str | int]
) -> list[str | int]:
    """`value` as columns of one channel. Numbers count the columns of the whole table."""
    found: list[str | int] = []
    for wanted in [value] if isinstance(value, str | int) else value:
        if not (str(wanted).isdecimal() or wanted in (table.names or ())):
            found.append(wanted)
            continue
        column = table.columns[table.find(wanted, "value")]
        places = [i for i, kept in enumerate(channel.columns, 1) if kept is column]
        if not places:
            raise InputError(
                f"Column {wanted!r} is of another channel. Change or leave out {option('channel')}."
            )
        found.append(places[0])
    return found


def one_channel(table: Table, records: Sequence[str], channel: int | None) -> Table:
    """Of an Axon text file, whose record `Signals=` names the channel of each column."""
    line = next((line for line in records if line.lstrip('"').startswith("Signals=")), "")
    signals = [cell.strip('" ') for cell in re.split(r"[\t,;]", line)[1:] if cell.strip('" ')]
    if len(signals) != len(table.columns) - 1:
        signals = [""] * (len(table.columns) - 1)
    names = list(dict.fromkeys(signals))
    if not names or not table.names:
        return table
    units = [table.headings[1 + signals.index(name)].unit for name in names]
    chosen = choose_channel(names, units, channel)
    if len(names) == 1:
        return table
    kept = [0, *(i + 1 for i, signal in enumerate(signals) if signal == names[chosen])]
    table.notes.append(f"Only channel {chosen}, {quoted(names[chosen])}, was read.")
    labels = {kept.index(i): words for i, words in table.labels.items() if i in kept}
    return replace(
        table,
        columns=[table.columns[i] for i in kept],
        names=[table.names[i] for i in kept],
        labels=labels,
    )
