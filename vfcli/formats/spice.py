"""A circuit as one flat SPICE subcircuit."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from vfcli.formats.circuit import Circuit, Element
from vfcli.formats.output import PathLike
from vfcli.models.protocol import LinearModel
from vfcli.options import WriteOptions
from vfcli.support.text import printable
from vfcli.support.units import band_text
from vfcli.version import __version__

LARGE_NETLIST = 1_000_000
# What starts the comment lines that keep the record of the fit.
RECORD_PREFIX = "* record "
_RECORD_WIDTH = 66
_PINS_IN_A_LINE = 16


def write(model: LinearModel, stream: BinaryIO, path: PathLike, options: WriteOptions) -> list[str]:
    name = _legal_name(options.name or Path(path).stem.removesuffix(".vfit"))
    circuit = Circuit(model, reference_pins=options.ref_pins)
    rows = [" ".join(circuit.pins[at : at + _PINS_IN_A_LINE]) for at in range(0, len(circuit.pins), _PINS_IN_A_LINE)]
    head = [*_comments(model, [pin for pin, _ in circuit.ports]), f".subckt {name} " + "\n+ ".join(rows)]
    for lines in (head, map(_element_line, circuit.elements()), [f".ends {name}"]):
        stream.writelines(f"{line}\n".encode("ascii") for line in lines)
    if circuit.least_size > LARGE_NETLIST:
        return [f"The netlist has over {circuit.least_size:,} elements; vfit export --truncate can shrink it."]
    return []


def _legal_name(name: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]+", "_", name).strip("_")[:60] or "model"
    return name if name[0].isalpha() else f"m{name}"


def _element_line(element: Element) -> str:
    short = f"{element.value:g}"
    value = short if element.kind in "RE" and float(short) == element.value else repr(element.value)
    return f"{element.kind}{element.name} {' '.join(element.nodes)} {value}"


def _comments(model: LinearModel, pins: list[str]) -> Iterator[str]:
    def safe(text: str) -> str:
        # Some dialects join lines at a backslash, or act on braces and semicolons even in a comment.
        return re.sub(r"[^ A-Za-z0-9_.,:()\[\]<>&=+/-]", "?", printable(text))[:200]

    yield f"* vfit {__version__}: {model.parameter} model of order {model.order}, {band_text(*model.band_hz)}"
    if isinstance(source := model.record.get("source"), dict):
        yield f"* source: {safe(str(source.get('name')))}"
    for index, pin in enumerate(pins if model.parameter != "transfer" else []):
        label = f" {safe(model.names[index])}" if model.names else ""
        yield f"* {pin}:{label}" + ("" if model.z0 is None else f" (reference {model.z0[index]:g} ohm)")
    for index, name in enumerate(model.names if model.parameter == "transfer" else ()):
        yield f"* in{index % model.shape[1] + 1} to out{index // model.shape[1] + 1}: {safe(name)}"
    if "run" in model.record:
        record = json.dumps(model.record["run"], separators=(",", ":")).encode().hex()
        yield from (RECORD_PREFIX + record[at : at + _RECORD_WIDTH] for at in range(0, len(record), _RECORD_WIDTH))


def read_run(path: str) -> Any:
    with open(path, encoding="utf-8") as stream:
        lines = [line for line in stream if line.startswith((RECORD_PREFIX, ".ends"))]
    if not lines or not lines.pop().startswith(".ends"):
        raise ValueError("the netlist is cut off")
    return json.loads(bytes.fromhex("".join(line.removeprefix(RECORD_PREFIX) for line in lines)))
