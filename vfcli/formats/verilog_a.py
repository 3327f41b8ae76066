"""A circuit as one Verilog-A module. Each element is a contribution, so the states are integrated by `ddt`."""

import os
import textwrap
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

from vfcli.formats import netlist_text
from vfcli.formats.circuit import GROUND, Circuit, Element
from vfcli.formats.output import PathLike
from vfcli.formats.subcircuit_names import module_name, stem_of
from vfcli.models.protocol import Response
from vfcli.options import WriteOptions

MARK, ENDING = "//", "endmodule // {}"


def write(model: Response, stream: BinaryIO, path: PathLike, options: WriteOptions) -> list[str]:
    name, circuit = module_name(options.name or stem_of(os.fspath(path))), Circuit.from_options(model, options)
    nodes = dict.fromkeys(chain(circuit.pins, (node for each in circuit.elements() for node in each.nodes)))
    del nodes[GROUND]
    head = [
        '`include "constants.vams"',
        '`include "disciplines.vams"',
        *_wrapped(f"module {name}({', '.join(circuit.pins)});"),
        *_wrapped(f"inout {', '.join(circuit.pins)};"),
        *_wrapped(f"electrical {', '.join(nodes)};"),
        "analog begin",
    ]
    kelvin = "$temperature" if options.temperature is None else repr(float(options.temperature))
    body = (f"    {line};" for element in circuit.elements() for line in _contributions(element, kelvin))
    lines = chain(netlist_text.comment_lines(model, circuit, options, MARK), head, body, ["end"])
    netlist_text.write_lines(lines, stream, name, MARK, ENDING, checked="run" in model.record)
    return list(netlist_text.circuit_warnings(model, circuit))


def read_run(path: str) -> Any:
    return netlist_text.read_run(path, MARK, ENDING)


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, netlist_text.LINE_LENGTH, subsequent_indent="    ")


def _branch(first: str, second: str) -> tuple[str, int]:
    """Its nodes, and −1 if they had to be swapped, since ground has no name."""
    return (second, -1) if first == GROUND else (first if second == GROUND else f"{first}, {second}", 1)


def _contributions(element: Element, kelvin: str) -> Iterator[str]:
    (own, sign), value = _branch(*element.nodes[:2]), element.value
    other = _branch(*element.nodes[2:])[0] if element.nodes[2:] else own
    if element.kind == "T":
        # The circuit's lines are matched at the far end, so nothing comes back.
        yield f"I({own}) <+ V({own})"
        yield f"I({other}) <+ -absdelay(V({own}), {value!r})"
    elif element.kind == "C":
        yield f"I({own}) <+ ddt({value!r} * V({own}))"
    elif element.kind in "RN":
        yield f"I({own}) <+ V({own}) / {value!r}"
    else:
        yield f"{'V' if element.kind == 'E' else 'I'}({own}) <+ {sign * value!r} * V({other})"
    if element.kind == "N":
        yield f'I({own}) <+ white_noise(4 * `P_K * {kelvin} / {value!r}, "thermal_{element.name}")'
