"""The raw files of ngspice and LTspice, as text or binary: plots, each a header of keywords and then its values.

Values come point by point. ngspice writes doubles. LTspice writes its header in UTF-16, real signals as singles unless
it says "double", whole signals one after another if it says "fastaccess", and a minus on some times as a mark of its
own. It puts the runs of a stepped simulation end to end, and their parameters in a .log beside the file.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from vfcli.data.samples import Samples
from vfcli.errors import InputError
from vfcli.formats.assembly import require_within_limits
from vfcli.formats.source import Source
from vfcli.formats.tables.grid import Swept, Table, parse_swept
from vfcli.formats.tables.numeric import table_of
from vfcli.formats.tables.reader import samples_from
from vfcli.options import ReadOptions
from vfcli.support.arrays import Complex
from vfcli.support.size_limits import MAX_TEXT_BYTES

_AXES = {"frequency": "frequency (Hz)", "time": "time (s)"}


def read(source: Source, options: ReadOptions) -> Samples:
    return samples_from(source, tables(source), options)


def tables(source: Source) -> list[Table]:
    if source.size > MAX_TEXT_BYTES:
        raise source.error(f"a raw file may be {MAX_TEXT_BYTES >> 30} GiB at most")
    with source.open() as stream:
        content = stream.read().removeprefix(b"\xff\xfe")
    source.notes.append("A SPICE raw file.")
    found = [table for plot in _plots(source, content) for table in plot]
    if not found:
        raise source.error("this raw file holds no AC or transient analysis")
    return found


def _plots(source: Source, content: bytes) -> Iterator[list[Table]]:
    encoding, at = "utf-16-le" if content[1:2] == b"\0" else "latin-1", 0
    newline, title = "\n".encode(encoding), "Title:".encode(encoding)
    while content[at:].strip(b"\0\r\n\t "):
        line = 1 + content.count(newline, 0, at)
        marks = [(content.find(f"\n{word}:".encode(encoding), at), word) for word in ("Binary", "Values")]
        end, kind = min((mark for mark in marks if mark[0] >= 0), default=(-1, ""))
        start = content.find(newline, end + len(newline)) + len(newline)
        if end < 0 or start < end:
            raise source.error("the raw file is cut off in its header", line)
        keys, names, count = _header(source, content[at:end].decode(encoding, "replace"), line)
        if kind == "Binary":
            values, at = _binary_values(source, content, start, keys, len(names), count)
        else:
            at = content.find(title, start) % (len(content) + 1)
            values = _text_values(source, content[start:at].decode(encoding, "replace"), keys, len(names), count, line)
        yield list(_runs(source, keys, names, values, line)) if names[0].lower() in _AXES and len(names) > 1 else []


def _header(source: Source, text: str, line: int) -> tuple[dict[str, str], list[str], int]:
    head, _, variables = text.replace("\r", "").rpartition("\nVariables:")
    keys = {
        key.strip().lower(): value.strip().lower() for key, _, value in (row.partition(":") for row in head.split("\n"))
    }
    names = [words[1] for words in map(str.split, variables.split("\n")) if len(words) > 2]
    points = keys.get("no. points", "")
    if not re.fullmatch("[0-9]{1,18}", points) or not names or keys.get("no. variables") != str(len(names)):
        raise source.error("the raw file's header does not give its points and variables", line)
    if not int(points):
        raise source.error("this plot has no points; did the simulation finish?", line)
    require_within_limits(source, 1, int(points), line)
    return keys, names, int(points)


def _is_ltspice(keys: dict[str, str]) -> bool:
    return "ltspice" in keys.get("command", "") or "linear technology" in keys.get("command", "")


def _binary_values(
    source: Source, content: bytes, start: int, keys: dict[str, str], width: int, count: int
) -> tuple[Complex, int]:
    flags = keys.get("flags", "").split()
    singles = _is_ltspice(keys) and "double" not in flags
    kinds = ["<c16"] * width if "complex" in flags else ["<f8"] + ["<f4" if singles else "<f8"] * (width - 1)
    whole_signals = "fastaccess" in flags
    end = start + count * sum(np.dtype(kind).itemsize for kind in kinds)
    if end > len(content):
        raise source.error(f"the raw file is cut off: {count:,} points need {end:,} bytes, and it has {len(content):,}")
    layout = np.dtype([(str(index), kind, ((count,) if whole_signals else ())) for index, kind in enumerate(kinds)])
    records = np.frombuffer(content, layout, 1 if whole_signals else count, start)
    with np.errstate(invalid="ignore"):
        return np.column_stack([records[str(index)].ravel() for index in range(width)]), end


def _text_values(source: Source, text: str, keys: dict[str, str], width: int, count: int, line: int) -> Complex:
    parts = 2 if "complex" in keys.get("flags", "") else 1
    try:
        rows = np.array(text.replace(",", " ").split(), float).reshape(count, 1 + parts * width)
    except ValueError:
        raise source.error(f"this plot is cut off, or its values are not {count:,} points of numbers", line) from None
    return np.ascontiguousarray(rows[:, 1:]).view(complex if parts == 2 else float)


def _runs(source: Source, keys: dict[str, str], names: list[str], values: Complex, line: int) -> Iterator[Table]:
    axis = abs(values[:, 0].real) if _is_ltspice(keys) else values[:, 0].real
    starts = np.flatnonzero(axis[1:] < axis[:-1]) + 1 if "stepped" in keys.get("flags", "") else np.empty(0, int)
    with suppress(ValueError):
        axis = axis + float(keys.get("offset", 0)) * (names[0].lower() == "time")
    steps = _logged_steps(source) if len(starts) else []
    # ngspice calls every vector of its S-parameter analysis a voltage or a current.
    signals = [re.sub(r"(?i)^[vi]\(([syz]_\d+_\d+)\)$", r"\1", name) for name in names[1:]]
    for run, (first, last) in enumerate(pairwise([0, *starts, len(axis)])):
        swept = steps[run] if len(steps) == len(starts) + 1 else {}
        yield table_of(_AXES[names[0].lower()], axis[first:last], signals, values[first:last, 1:], line, swept)


def _logged_steps(source: Source) -> list[Swept]:
    try:
        lines = Source(Path(source.path).with_suffix(".log")).lines
    except (InputError, ValueError):
        source.notes.append("There is no .log beside the file, so the runs' parameters are not known.")
        return []
    return [parse_swept(line) for line in lines if line.startswith(".step ")]
