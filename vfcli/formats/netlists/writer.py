"""Writing a model or a family as a netlist, in the dialect that the options or the file's name ask for."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

from vfcli.data.modes import is_mixed_mode
from vfcli.formats.netlists import header
from vfcli.formats.netlists.circuit import Circuit
from vfcli.formats.netlists.dialects import load_dialect
from vfcli.formats.netlists.dialects.spice import Spice
from vfcli.formats.netlists.names import legal_name, stem_of
from vfcli.formats.netlists.netlist import Netlist
from vfcli.formats.netlists.parametric import parametric_netlist
from vfcli.formats.output import PathLike
from vfcli.formats.registry import dialect_of
from vfcli.models.family import Family
from vfcli.models.protocol import Response
from vfcli.models.time_step import find_time_step
from vfcli.options import WriteOptions
from vfcli.support.spelling import spell
from vfcli.support.units import listed_text

LARGE_NETLIST = 1_000_000
_CHECKSUM = " checksum "


def write(model: Response, stream: BinaryIO, path: PathLike, options: WriteOptions) -> list[str]:
    dialect, name, renamed = dialect_and_name(path, options)
    circuit = Circuit.from_options(model, options)
    comments = header.comments(model, circuit, options, options.step or find_time_step(model, options.rise))
    netlist = Netlist(name, circuit.pins, circuit.elements, options.temperature)
    write_lines(netlist, comments, dialect, stream, checked="run" in model.record)
    return [*renamed, *_warnings(model, circuit, dialect)]


def write_family(
    family: Family, middle: Response, stream: BinaryIO, path: PathLike, options: WriteOptions
) -> list[str]:
    """`middle` is a member. The options hold the time step."""
    assert options.step
    dialect, name, renamed = dialect_and_name(path, options)
    netlist, circuit = parametric_netlist(family, middle, name, dialect, reference_pins=options.ref_pins)
    named = list(zip(netlist.defaults, family.axes))
    comments = chain(header.comments(middle, circuit, options, options.step), header.range_comments(named))
    write_lines(netlist, comments, dialect, stream, checked=False)
    renamed += [f"In the netlist, {axis.name} is called {own}." for own, axis in named if own != axis.name]
    return [*renamed, *_warnings(middle, circuit, dialect)]


def dialect_and_name(path: PathLike, options: WriteOptions) -> tuple[Spice, str, list[str]]:
    dialect = load_dialect(dialect_of(path, options.dialect))
    wanted = legal_name(options.name or stem_of(os.fspath(path)))
    name = dialect.subcircuit_name(wanted)
    return dialect, name, [] if name == wanted else [f"In {Path(path).name}, {wanted} is called {name}."]


def _warnings(model: Response, circuit: Circuit, dialect: Spice) -> Iterator[str]:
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
    yield from dialect.warnings(len(circuit.pins), delayed=len(model.delays) > 0)


def write_lines(netlist: Netlist, comments: Iterable[str], dialect: Spice, stream: BinaryIO, *, checked: bool) -> None:
    """A `checked` file has a checksum before its last line, for --resume."""
    lines = chain(dialect.preamble, (dialect.mark + each for each in comments), dialect.lines(netlist))
    digest = hashlib.sha256()
    while block := "".join(f"{line}\n" for line in islice(lines, 4096)).encode("ascii"):
        digest.update(block)
        stream.write(block)
    checksum = f"{dialect.mark}{_CHECKSUM}{digest.hexdigest()[:16]} {netlist.name}\n" if checked else ""
    stream.write(f"{checksum}{dialect.ending.format(netlist.name)}\n".encode())


def read_run(path: str) -> Any:
    content = Path(path).read_bytes()
    dialect = load_dialect(dialect_of(path, "spectre" if content.startswith(b"simulator") else None))
    body, found, end = content.rpartition(f"{dialect.mark}{_CHECKSUM}".encode())
    name = end.decode().split()[-1] if end.strip() else ""
    if not found or end.decode() != f"{hashlib.sha256(body).hexdigest()[:16]} {name}\n{dialect.ending.format(name)}\n":
        raise ValueError("the netlist is damaged")
    return header.read_run(body.decode().splitlines()[len(dialect.preamble) :], dialect.mark)
