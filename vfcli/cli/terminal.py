"""Everything that vfit prints. Results go to stdout; progress, warnings and errors to stderr.

Cells are always `Text`, never markup, so that a file named `[red]` stays a name.
"""

import json
import os
import re
import sys
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, Literal

from rich.console import Console
from rich.segment import SegmentLines
from rich.table import Table
from rich.text import Text

from vfcli.reporting.labels import POLE_HEADS
from vfcli.support.streams import writing_to
from vfcli.support.text import printable

_STYLES = {"PASS": "green", "ok": "green", "FIT FOR USE": "bold green", "USE WITH CARE": "bold yellow"}
_STYLES |= {"care": "yellow", "unknown": "yellow"}
_STYLES |= dict.fromkeys(("FAIL", "MISS", "ERROR"), "bold red")


@cache
def console(*, errors: bool = False) -> Console:
    stream = sys.stderr if errors else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    fancy = stream.isatty() and not os.environ.get("NO_COLOR")
    width = None if stream.isatty() or "COLUMNS" in os.environ else 80
    return Console(file=stream, force_terminal=fancy, color_system="auto" if fancy else None, width=width,
                   markup=False, highlight=False, emoji=False)  # fmt: skip


def text(value: object, style: str = "") -> Text:
    return Text(printable(str(value)), style=style or _STYLES.get(str(value), ""))


def show(renderable: Text | Table, *, errors: bool = False, width: int | None = None) -> None:
    """Print without the padding that would trail each line in a log."""
    target = console(errors=errors)
    if isinstance(renderable, Table):
        # A table that is too wide runs past the edge, and loses no digit.
        width = max(width or target.width, _least_width(renderable))
    with writing_to(errors=errors):
        if target.is_terminal:
            # A classic Windows console takes its colours by calls, which captured text would lose.
            lines = target.render_lines(
                renderable, target.options.update(width=max(width or 0, target.width)), pad=False
            )
            target.print(SegmentLines(lines, new_lines=True), crop=False)
            return
        lines = target.render_lines(renderable, target.options.update(width=width or target.width), pad=False)
        target.file.write("".join("".join(part.text for part in line).rstrip(" ") + "\n" for line in lines))
        target.file.flush()


def _least_width(built: Table) -> int:
    """Only text that is free to wrap may be narrower than its widest cell."""
    cells = [[column.header, *column.cells] for column in built.columns]
    widths = [max(cell.cell_len if isinstance(cell, Text) else len(str(cell)) for cell in own) for own in cells]
    return sum((own if column.no_wrap else min(own, 24)) + 2 for column, own in zip(built.columns, widths)) - 2


def _complain(label: str, style: str, message: str) -> None:
    line = Text.assemble((f"{label}: ", style), text(message))
    # An error is one unbroken line in a log, where people search for it.
    show(line, errors=True, width=line.cell_len if label == "error" and not sys.stderr.isatty() else None)


def error(message: str) -> None:
    _complain("error", "bold red", message)


def warn(messages: Iterable[str], file: str | None = None) -> None:
    for message in messages:
        _complain("warning", "yellow", f"{file}: {message}" if file else message)


def emit(record: dict[str, Any]) -> None:
    with writing_to(errors=False):
        print(json.dumps(record, allow_nan=False), flush=True)


def table(heads: Sequence[str], rows: Iterable[Sequence[object]], justify: str) -> Table:
    """`justify` has a letter for each column: l(eft), r(ight), or w for left and free to wrap."""
    built = Table(box=None, pad_edge=False, show_header=any(heads), header_style="bold")
    for head, letter in zip(heads, justify):
        side: Literal["left", "right"] = "right" if letter == "r" else "left"
        built.add_column(text(head), justify=side, no_wrap=letter != "w", overflow="fold")
    for row in rows:
        built.add_row(*(cell if isinstance(cell, Text) else text(cell) for cell in row))
    return built


def facts(title: str, rows: Iterable[tuple[str, str]], *, errors: bool = False) -> None:
    # A path that is broken across lines can be neither copied nor searched for.
    heading = text(title, "bold")
    show(heading, errors=errors, width=max(heading.cell_len, 1))
    cells = ((text(f"  {label}", "cyan"), _led_by_status(value)) for label, value in rows)
    show(table(("", ""), cells, "lw"), errors=errors)


def _led_by_status(line: str) -> Text:
    word = next((word for word in _STYLES if re.match(f"{word}(:| [a-z]|$)", line)), "")
    return Text.assemble(text(word), text(line.removeprefix(word)))


def poles(rows: Sequence[tuple[str, ...]], told: dict[str, Any]) -> None:
    """The modes that were `told`; a digital filter or a line has only its rows."""
    from vfcli.reporting.mode_table import MODE_HEADS, mode_facts, mode_rows

    if "modes" not in told:
        show(table(POLE_HEADS, rows, "rrrr"))
        return
    show(table(MODE_HEADS, mode_rows(told), "rrrrrrw"))
    if more := mode_facts(told):
        show(table(("", ""), more, "lw"))


def lot_table(heads: Sequence[str], rows: Sequence[tuple[Any, ...]], justify: str) -> None:
    """A row for each file, with the folder that they all share said once above."""
    folder = os.path.commonprefix([row[0] for row in rows]).rpartition(os.sep)[0]
    if folder:
        show(text(f"In {folder}:"))
    show(table(heads, ((row[0].removeprefix(folder + os.sep if folder else ""), *row[1:]) for row in rows), justify))
