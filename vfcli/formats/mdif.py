"""MDIF: blocks of columns, each under the VAR lines that say where in a sweep it lies.

In the generic form a `%` line names each column and its type. In the older one, ACDATA, a `#` line gives the units as
in Touchstone, and the columns n11x, n11y and so on are the two parts of each entry.
"""

import re

import numpy as np

from vfcli.data.conversion import from_form
from vfcli.data.samples import Samples
from vfcli.formats.source import Source, quote_excerpt
from vfcli.formats.tables.cells import parse_numbers
from vfcli.formats.tables.grid import Swept, Table, swept_value
from vfcli.formats.tables.numeric import table_of
from vfcli.formats.tables.reader import samples_from
from vfcli.formats.touchstone.header import Header
from vfcli.options import ReadOptions
from vfcli.support.units import frequency_unit

_VARIABLE = re.compile(r"var\s+([^\s=(]+)(?:\(\w+\))?\s*=\s*(.*)", re.IGNORECASE)
_COLUMN = re.compile(r"(.+?)(?:\((real|complex|int|integer|[0-3])\))?", re.IGNORECASE)
_ENTRY_PART = re.compile(r"n(\d+?)_?(\d)x|n(\d+)_(\d+)x", re.IGNORECASE)
Lines = list[tuple[int, str]]


def read(source: Source, options: ReadOptions) -> Samples:
    return samples_from(source, tables(source), options)


def tables(source: Source) -> list[Table]:
    source.notes.append("An MDIF file.")
    found: list[Table] = []
    swept: Swept = {}
    block: Lines | None = None
    for number, line in enumerate(source.lines, 1):
        line = line.partition("!")[0].strip()
        keyword = line.split()[0].upper() if line else ""
        if block is None and (variable := _VARIABLE.fullmatch(line)):
            swept = swept | {variable[1]: swept_value(variable[2])}
        elif block is None and keyword == "BEGIN":
            block = [(number, line)]
        elif block is not None and keyword == "END":
            if "NDATA" in block[0][1].upper().split():
                source.notes.append("Skipped the noise data.")
            else:
                found.append(_table(source, block, swept))
            block = None
        elif block is not None and keyword not in ("", "REM"):
            block.append((number, line))
    if block is not None:
        raise source.error("the file is cut off: this block has no END", block[0][0])
    if not found:
        raise source.error("this MDIF file holds no block of data")
    return found


def _table(source: Source, block: Lines, swept: Swept) -> Table:
    start = block[0][0]
    columns = [_COLUMN.fullmatch(word) for _, line in block if line[0] == "%" for word in line[1:].split()]
    named = [(column[1], 2 if (column[2] or "").lower() in ("complex", "3") else 1) for column in columns if column]
    cells = [(word, number) for number, line in block[1:] if line[0] not in "%#" for word in line.split()]
    width = sum(count for _, count in named)
    if len(named) < 2 or not cells or named[0][1] != 1:
        raise source.error("this block needs a % line that names its columns, and rows of numbers", start)
    if len(cells) % width:
        raise source.error(
            f"the data is cut off, or a row does not have the {width} numbers of the % line", cells[-1][1]
        )
    numbers = parse_numbers(source, [word for word, _ in cells], [line for _, line in cells], ".", "of this block")
    rows = numbers.reshape(-1, width)
    if (
        entries := [_ENTRY_PART.fullmatch(name) for name, _ in named[1::2]]
        if _ENTRY_PART.fullmatch(named[1][0])
        else []
    ):
        header = Header()
        lines = [
            (number, re.sub(r"(?i)\bAC\b|[()]|\bFC\b.*", " ", line[1:])) for number, line in block if line[0] == "#"
        ]
        header.read_option_lines(source, lines)
        if not all(entries) or width != 1 + 2 * len(entries) or header.parameter not in "syz":
            raise source.error(f"expected the parts of S, Y or Z, not {quote_excerpt(block[1][1])}", start)
        names = [f"{header.parameter.upper()}[{','.join(filter(None, entry.groups()))}]" for entry in entries if entry]
        reference = header.resistance[0]
        values = from_form(rows[:, 1::2], rows[:, 2::2], header.form)
        if header.parameter == "s":
            names, values = [*names, "reference"], np.column_stack([values, np.full(len(rows), reference)])
        else:
            values = values * reference ** (1 if header.parameter == "z" else -1)
            source.guess(
                f"{header.parameter.upper()} is taken to be normalised to {reference:g} ohm, as in Touchstone 1."
            )
        return table_of("frequency (Hz)", rows[:, 0] * (frequency_unit(header.unit) or 1), names, values, start, swept)
    axis = {"freq": "frequency (Hz)", "time": "time (s)"}.get(named[0][0].lower(), named[0][0])
    names = [each for name, count in named[1:] for each in ([f"re({name})", f"im({name})"] if count == 2 else [name])]
    return table_of(axis, rows[:, 0], names, rows[:, 1:], start, swept)
