"""Waveforms from an oscilloscope's CSV or a simulator's table."""

import numpy as np

from vfcli.data.waveform import Waveform
from vfcli.formats.source import Source
from vfcli.formats.tables import cells
from vfcli.formats.tables.grammar import frequency_scale, time_scale
from vfcli.formats.tables.grid import Table, find_tables
from vfcli.support.arrays import Real

ColumnNames = tuple[str, ...] | None


def read_waveform(
    source: Source, *, time: str | None, inputs: ColumnNames, outputs: ColumnNames, driving: bool = False
) -> Waveform:
    """Without names, the columns are time, input and output; or, if only `driving` a model, all inputs."""
    table = _join_pages(source, find_tables(source, _is_header))
    clock = table.find(source, time, "--time") if time else _time_column(source, table)
    t = table.numbers(source, [clock])[0] * _seconds(table, clock)
    free = [i for i in range(table.width) if i != clock and _is_signal(table, i, clock)]
    drive = [table.find(source, name, "--inputs") for name in inputs or ()]
    response = [table.find(source, name, "--outputs") for name in outputs or ()]
    rest = [index for index in free if index not in drive + response]
    if driving:
        drive = drive or rest
    elif drive or response:
        drive, response = drive or rest, response or rest
    elif len(rest) == 2:
        drive, response = rest[:1], rest[1:]
    if not drive or not (response or driving):
        found = ", ".join(map(table.title, free[:8])) or "none"
        cause = f"expected time, input and output, but the signals are {found}; name them with --inputs and --outputs"
        raise source.error(cause, table.header_line or table.lines[0])
    signals = np.column_stack(table.numbers(source, drive + response))
    t, signals = _order_by_time(source, table, t, signals)
    roles = (("Time", [clock]), ("Input", drive), ("Output", response))
    source.notes.append(" ".join(f"{role}: column {', '.join(map(table.title, at))}." for role, at in roles if at))
    return Waveform(t, signals[:, : len(drive)], signals[:, len(drive) :], source.name, source.sha256, (*source.notes,))


def _is_header(names: list[str]) -> bool:
    return len(names) > 1 and any(map(time_scale, names))


def _join_pages(source: Source, tables: list[Table]) -> Table:
    """Simulators repeat the header on every page."""
    first = tables[0]
    for table in tables[1:]:
        if table.names != first.names or table.label:
            raise source.error("there are several runs or tables; save each to its own file", table.lines[0])
        first.rows += table.rows
        first.lines += table.lines
    return first


def _time_column(source: Source, table: Table) -> int:
    named = [index for index, name in enumerate(table.names) if time_scale(name)]
    if table.names and frequency_scale(table.names[0]):
        raise source.error("this is a frequency response, not a waveform; use vfit fit", table.header_line)
    return named[0] if named else 0


def _seconds(table: Table, clock: int) -> float:
    """The time column's unit. Some oscilloscopes number the rows, and give the step in the units row."""
    name = table.names[clock] if clock < len(table.names) else ""
    if name.lower().endswith("(sequence)"):
        for other in table.names:
            step = other.lower().removeprefix("increment (").removesuffix(")")
            if other.lower().startswith("increment") and cells.is_number(step):
                return float(step.replace(",", "."))
    return time_scale(name) or 1.0


def _is_signal(table: Table, index: int, clock: int) -> bool:
    """Not a row number, nor a copy of the time, which ngspice's wrdata puts before every signal."""
    counter = index < len(table.names) and table.names[index].lower() in ("index", "sample", "n", "#")
    return not counter and table.column(index) != table.column(clock)


def _order_by_time(source: Source, table: Table, t: Real, signals: Real) -> tuple[Real, Real]:
    steps = np.diff(t)
    if (steps < 0).any():
        raise source.error("time runs backwards", table.lines[int(np.argmax(steps < 0)) + 1])
    if not steps.any():
        raise source.error("time does not advance", table.lines[0])
    if (steps == 0).any():
        source.notes.append("Rows with the same time were taken as a jump.")
        repeated = np.concatenate([[False], steps == 0])
        kept = ~repeated | np.concatenate([steps > 0, [True]])
        t = np.where(repeated, np.nextafter(t + 1e-6 * steps[steps > 0].min(), np.inf), t)
        t, signals = t[kept], signals[kept]
    return t, signals
