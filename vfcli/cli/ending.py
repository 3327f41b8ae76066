"""How the commands that fit one thing from one file end: with JSON, a summary, or an error alone."""

from collections.abc import Sequence
from typing import Any

from vfcli.cli import terminal
from vfcli.reporting.labels import label_first


def end_with(
    record: dict[str, Any], rows: list[tuple[str, str]], required: Sequence[str], *, json: bool, quiet: bool
) -> int:
    """`record` is what --json prints. `rows` begin with the verdict, and the warnings with the gravest."""
    from vfcli.verdict.scorecard import with_requirements

    record = with_requirements(record, required)
    if json:
        terminal.emit(record)
    elif not quiet:
        terminal.warn(record["warnings"])
        time = ("Time", f"{record['seconds']:.2f} s")
        terminal.facts(record["file"], [*rows, time, *label_first("Wrote", record["outputs"])])
    elif not record["ok"]:
        terminal.error(" ".join([f"{record['file']}: {rows[0][1].rstrip('.')}.", *record["warnings"][:1]]))
    return 0 if record["ok"] else 1
