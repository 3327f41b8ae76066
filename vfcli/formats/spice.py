"""A circuit as one flat SPICE subcircuit."""

import hashlib
import json
import os
import re
import textwrap
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

from vfcli.data.modes import is_mixed_mode
from vfcli.formats.circuit import Circuit, Element
from vfcli.formats.output import PathLike
from vfcli.formats.subcircuit_names import legal_name, stem_of
from vfcli.models.protocol import Response
from vfcli.options import WriteOptions
from vfcli.support.text import printable
from vfcli.support.units import band_text, listed_text
from vfcli.version import __version__

LARGE_NETLIST = 1_000_000
# ngspice gives up on a subcircuit at about 1,004 pins.
MOST_PINS = 1000
_PINS_IN_A_LINE = 16
_RUN, _WARNING, _MORE, _CHECKSUM = "* run ", "* warning: ", "*   ", "* checksum "


def write(model: Response, stream: BinaryIO, path: PathLike, options: WriteOptions) -> list[str]:
    name = legal_name(options.name or stem_of(os.fspath(path)))
    circuit, digest = Circuit(model, reference_pins=options.ref_pins), hashlib.sha256()
    head = [*comment_lines(model, [pin for pin, _ in circuit.ports]), f".subckt {name} {pin_lines(circuit.pins)}"]
    lines = chain(head, map(element_line, circuit.elements()))
    while block := "".join(f"{line}\n" for line in islice(lines, 4096)).encode("ascii"):
        digest.update(block)
        stream.write(block)
    checksum = f"{_CHECKSUM}{digest.hexdigest()[:16]} {name}\n" if "run" in model.record else ""
    stream.write(f"{checksum}.ends {name}\n".encode())
    return list(_warnings(model, circuit))


def pin_lines(pins: list[str]) -> str:
    return "\n+ ".join(" ".join(pins[at : at + _PINS_IN_A_LINE]) for at in range(0, len(pins), _PINS_IN_A_LINE))


def _warnings(model: Response, circuit: Circuit) -> Iterator[str]:
    if circuit.least_size > LARGE_NETLIST:
        yield f"The netlist has over {circuit.least_size:,} elements; vfit export --truncate can shrink it."
    if len(circuit.pins) > MOST_PINS:
        yield f"The subcircuit has {len(circuit.pins):,} pins; ngspice refuses more than about {MOST_PINS:,}."
    if is_mixed_mode(model.parameter, model.names):
        yield (
            f"The subcircuit's pins are the modes {listed_text(list(model.names), 4)}, not the part's own pins; "
            "--single-ended gives those."
        )


def element_line(element: Element) -> str:
    short = f"{element.value:g}"
    value = short if element.kind in "RE" and float(short) == element.value else repr(element.value)
    if element.kind == "T":
        # With its default REL and ABS, ngspice adds a breakpoint for every echo of an edge, and a run never ends.
        value = f"Z0=1 TD={value} REL=10 ABS=1e30"
    return f"{element.kind}{element.name} {' '.join(element.nodes)} {value}"


def comment_lines(model: Response, pins: list[str]) -> Iterator[str]:
    size = f"order {model.order}" + " with delays" * bool(len(model.delays))
    yield f"* vfit {__version__}: {model.parameter} model of {size}, {band_text(*model.band_hz)}"
    if isinstance(source := model.record.get("source"), dict):
        yield f"* source: {safe_comment(str(source.get('name')))[:100]}"
    for index, pin in enumerate(pins if model.parameter != "transfer" else []):
        label = f" {safe_comment(model.names[index])[:100]}" if model.names else ""
        yield f"* {pin}:{label}" + ("" if model.z0 is None else f" (reference {model.z0[index]:g} ohm)")
    for index, name in enumerate(model.names if model.parameter == "transfer" else ()):
        yield f"* in{index % model.shape[1] + 1} to out{index // model.shape[1] + 1}: {safe_comment(name)[:100]}"
    if is_mixed_mode(model.parameter, model.names):
        yield "* These pins are modes, not the physical pins."
    if "run" in model.record:
        yield from _run_lines(dict(model.record["run"]))


def safe_comment(text: str) -> str:
    # Some dialects join lines at a backslash, or act on braces and semicolons even in a comment.
    return re.sub(r"[^ A-Za-z0-9_.,:()\[\]<>&=+/%-]", "?", printable(text))


def _run_lines(run: dict[str, Any]) -> Iterator[str]:
    """One fact to a line, for people and for --resume."""
    warnings, errors = run.pop("warnings"), {f"error.{metric}": value for metric, value in run.pop("error").items()}
    run.pop("terms")
    for key, value in (run | errors).items():
        yield f"{_RUN}{key}: {value if isinstance(value, str) else json.dumps(value)}"
    for warning in warnings:
        text = safe_comment(warning.replace(";", ",").replace("'", ""))
        yield from textwrap.wrap(text, 116, initial_indent=_WARNING, subsequent_indent=_MORE, break_on_hyphens=False)


def read_run(path: str) -> Any:
    body, found, end = Path(path).read_bytes().rpartition(_CHECKSUM.encode())
    name = end.decode().split()[-1] if end.strip() else ""
    if not found or end.decode() != f"{hashlib.sha256(body).hexdigest()[:16]} {name}\n.ends {name}\n":
        raise ValueError("the netlist is damaged")
    run: dict[str, Any] = {"error": {}, "warnings": []}
    for line in body.partition(b"\n.subckt")[0].decode().splitlines():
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
