"""A circuit as one flat SPICE subcircuit."""

import os
import textwrap
from itertools import chain
from typing import Any, BinaryIO

from vfcli.formats import netlist_text
from vfcli.formats.circuit import Circuit, Element
from vfcli.formats.output import PathLike
from vfcli.formats.subcircuit_names import legal_name, stem_of
from vfcli.models.protocol import Response
from vfcli.options import WriteOptions

# ngspice gives up on a subcircuit at about 1,004 pins.
MOST_PINS = 1000
MARK, ENDING = "*", ".ends {}"
# ngspice 39 ignores a resistor's temp= in noise, but not its dtemp=. A smaller resistor this many kelvin above the
# circuit has the same noise, and 100 K more in the simulator change it by 0.01%.
NOMINAL_KELVIN, HEATED_BY = 300.15, 1e6


def write(model: Response, stream: BinaryIO, path: PathLike, options: WriteOptions) -> list[str]:
    name, circuit = legal_name(options.name or stem_of(os.fspath(path))), Circuit.from_options(model, options)
    lines = chain(
        netlist_text.comment_lines(model, circuit, options, MARK),
        continued(f".subckt {name} {' '.join(circuit.pins)}"),
        (element_line(element, options.temperature) for element in circuit.elements()),
    )
    netlist_text.write_lines(lines, stream, name, MARK, ENDING, checked="run" in model.record)
    warnings = list(netlist_text.circuit_warnings(model, circuit))
    if len(circuit.pins) > MOST_PINS:
        warnings.append(
            f"The subcircuit has {len(circuit.pins):,} pins; ngspice refuses more than about {MOST_PINS:,}."
        )
    return warnings


def read_run(path: str) -> Any:
    return netlist_text.read_run(path, MARK, ENDING)


def continued(line: str) -> list[str]:
    return textwrap.wrap(line, netlist_text.LINE_LENGTH, subsequent_indent="+ ", break_on_hyphens=False)


def element_line(element: Element, kelvin: float | None = None) -> str:
    kind, short = element.kind, f"{element.value:g}"
    value = short if kind in "RNE" and float(short) == element.value else repr(element.value)
    if kind == "T":
        # With its default REL and ABS, ngspice adds a breakpoint for every echo of an edge, and a run never ends.
        value = f"Z0=1 TD={value} REL=10 ABS=1e30"
    elif kind == "N" and kelvin is not None:
        value = f"{element.value * kelvin / (NOMINAL_KELVIN + HEATED_BY)!r} dtemp={HEATED_BY:.0f}"
    return f"{kind.replace('N', 'R')}{element.name} {' '.join(element.nodes)} {value}"
