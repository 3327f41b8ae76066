"""What the dialects share: the comments on top, the record of the run, and the warnings. `mark` starts a comment."""

import hashlib
import json
import re
import textwrap
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, BinaryIO

from vfcli.data.modes import is_mixed_mode
from vfcli.formats.circuit import Circuit
from vfcli.models.protocol import Response
from vfcli.options import WriteOptions
from vfcli.support.spelling import spell
from vfcli.support.text import printable
from vfcli.support.units import band_text, listed_text
from vfcli.version import __version__

# Some simulators read no further than column 132.
LINE_LENGTH = 120
LARGE_NETLIST = 1_000_000
_RUN, _WARNING, _MORE, _CHECKSUM = " run ", " warning: ", "   ", " checksum "


def write_lines(lines: Iterable[str], stream: BinaryIO, name: str, mark: str, ending: str, *, checked: bool) -> None:
    """`ending` is the last line, with {} for the name. A `checked` file has a checksum before it, for --resume."""
    digest, lines = hashlib.sha256(), iter(lines)
    while block := "".join(f"{line}\n" for line in islice(lines, 4096)).encode("ascii"):
        digest.update(block)
        stream.write(block)
    checksum = f"{mark}{_CHECKSUM}{digest.hexdigest()[:16]} {name}\n" if checked else ""
    stream.write(f"{checksum}{ending.format(name)}\n".encode())


def circuit_warnings(model: Response, circuit: Circuit) -> Iterator[str]:
    if circuit.least_size > LARGE_NETLIST:
        yield (
            f"The netlist has over {circuit.least_size:,} elements; "
            f"{spell('vfit export --truncate', 'vfcli.truncate')} can shrink it."
        )
    if is_mixed_mode(model.parameter, model.names):
        yield (
            f"The subcircuit's pins are the modes {listed_text(list(model.names), 4)}, not the part's own pins; "
            f"{spell('--single-ended')} gives those."
        )


def comment_lines(model: Response, circuit: Circuit, options: WriteOptions, mark: str) -> Iterator[str]:
    return (mark + line for line in _comments(model, [pin for pin, _ in circuit.ports], options))


def _comments(model: Response, pins: list[str], options: WriteOptions) -> Iterator[str]:
    size = f"order {model.order}" + (" with delays" if len(model.delays) else "")
    yield f" vfit {__version__}: {model.parameter} model of {size}, {band_text(*model.band_hz)}"
    if isinstance(source := model.record.get("source"), dict):
        yield f" source: {safe_comment(str(source.get('name')))}"
    if options.noise:
        warmth = "the simulator's temperature" if options.temperature is None else f"{options.temperature:g} K"
        yield f" It has the thermal noise of its losses, at {warmth}."
    else:
        yield " It is noiseless: its losses make no thermal noise."
    for index, pin in enumerate(pins if model.parameter != "transfer" else []):
        label = f" {safe_comment(model.names[index])}" if model.names else ""
        yield f" {pin}:{label}" + ("" if model.z0 is None else f" (reference {model.z0[index]:g} ohm)")
    for index, name in enumerate(model.names if model.parameter == "transfer" else ()):
        yield f" in{index % model.shape[1] + 1} to out{index // model.shape[1] + 1}: {safe_comment(name)}"
    if is_mixed_mode(model.parameter, model.names):
        yield " These pins are modes, not the physical pins."
    if "run" in model.record:
        yield from _run_lines(dict(model.record["run"]))


def safe_comment(text: str, longest: int | None = 90) -> str:
    # Some dialects join lines at a backslash, or act on braces and semicolons even in a comment.
    return re.sub(r"[^ A-Za-z0-9_.,:()\[\]<>&=+/%-]", "?", printable(text))[:longest]


def _run_lines(run: dict[str, Any]) -> Iterator[str]:
    """One fact to a line, for people and for --resume."""
    warnings, errors = run.pop("warnings"), {f"error.{metric}": value for metric, value in run.pop("error").items()}
    run.pop("terms")
    for key, value in (run | errors).items():
        yield f"{_RUN}{key}: {value if isinstance(value, str) else json.dumps(value)}"
    for warning in warnings:
        text = safe_comment(warning.replace(";", ",").replace("'", ""), None)
        yield from textwrap.wrap(text, 115, initial_indent=_WARNING, subsequent_indent=_MORE, break_on_hyphens=False)


def read_run(path: str, mark: str, ending: str) -> Any:
    body, found, end = Path(path).read_bytes().rpartition(f"{mark}{_CHECKSUM}".encode())
    name = end.decode().split()[-1] if end.strip() else ""
    if not found or end.decode() != f"{hashlib.sha256(body).hexdigest()[:16]} {name}\n{ending.format(name)}\n":
        raise ValueError("the netlist is damaged")
    run: dict[str, Any] = {"error": {}, "warnings": []}
    for comment in takewhile(lambda line: line.startswith(mark), body.decode().splitlines()):
        line = comment.removeprefix(mark)
        key, _, value = line.removeprefix(_RUN).partition(": ")
        if line.startswith(f"{_RUN}error."):
            run["error"][key.removeprefix("error.")] = float(value)
        elif line.startswith(_RUN):
            run[key] = json.loads(value) if key in ("ok", "order", "passive") else value
        elif line.startswith(_WARNING):
            run["warnings"].append(line.removeprefix(_WARNING))
        elif line.startswith(_MORE):
            run["warnings"][-1] += " " + line.removeprefix(_MORE)
    return run
