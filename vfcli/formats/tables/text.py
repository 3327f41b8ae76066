"""The tables of a text file, for frequency responses and waveforms alike."""

import re

from vfcli.errors import InputError
from vfcli.formats.source import Source, suffix_of
from vfcli.formats.tables.blocks import join_blocks
from vfcli.formats.tables.grammar import frequency_scale, parse_column, time_scale
from vfcli.formats.tables.grid import Table, find_tables
from vfcli.formats.tables.scopes import tidy_scope_lines

# Loudspeaker tools write these with no header.
_IMPLIED = {
    ".zma": ["Frequency (Hz)", "Impedance (ohm)", "Phase (deg)"],
    ".frd": ["Frequency (Hz)", "Magnitude (dB)", "Phase (deg)"],
}


def tables(source: Source, separator: str | None = None) -> list[Table]:
    lines, clock = tidy_scope_lines(source.lines)
    source = source.with_lines(lines)
    try:
        found = find_tables(source, _is_frequency_header, separator)
    except InputError:
        # With no frequency to go by, a scope's settings can look like the start of the table.
        found = find_tables(source, _is_time_header, separator)
        if _is_frequency_header(found[0].names) or not _is_time_header(found[0].names):
            raise
    else:
        if not _is_frequency_header(found[0].names):
            found = find_tables(source, _is_time_header, separator)
    for table in (found := join_blocks(found)):
        table.clock = clock
        implied = _IMPLIED.get(suffix_of(source.path), [])
        if implied and table.width <= 3 and not any(map(frequency_scale, table.names)):
            table.names = implied[: table.width]
    return found


def _is_frequency_header(names: list[str]) -> bool:
    """Some analysers leave the first column without a name."""
    unnamed = len(names) > 2 and not re.search(r"\w", names[0]) and all(parse_column(name).part for name in names[1:])
    return unnamed or (len(names) > 1 and any(map(frequency_scale, names)))


def _is_time_header(names: list[str]) -> bool:
    return len(names) > 1 and (any(map(time_scale, names)) or names[0].lower() in ("x", "source"))
