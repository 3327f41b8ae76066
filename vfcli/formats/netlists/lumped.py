"""A circuit of real parts as a netlist. Its resistors make their own thermal noise."""

from collections.abc import Iterator
from typing import Any, BinaryIO

from vfcli.formats.netlists.header import safe_comment, scorecard_comments
from vfcli.formats.netlists.netlist import GROUND, Element, Netlist
from vfcli.formats.netlists.writer import dialect_and_name, write_lines
from vfcli.formats.output import PathLike
from vfcli.kinds.circuits.result import CircuitResult
from vfcli.models.dc import warn_of_unknown_dc
from vfcli.models.nodal import with_ladders
from vfcli.options import WriteOptions
from vfcli.support.units import band_text
from vfcli.version import __version__

REFERENCE_PIN = "ref"


def write_lumped(result: CircuitResult, stream: BinaryIO, path: PathLike, options: WriteOptions) -> list[str]:
    """The ports share one reference, so there is at most one pin for it."""
    (dialect, name, renamed), model = dialect_and_name(path, options), result.model
    written, nodes = result.written, {GROUND: REFERENCE_PIN} if options.ref_pins else {}
    lumps = with_ladders(written.lumps, model.band_hz)
    while any(nodes.get(GROUND) in each.nodes for each in lumps):
        nodes[GROUND] += "_"

    def elements() -> Iterator[Element]:
        for each in lumps:
            ends = tuple(f"L{own[1:]}" for own in each.nodes) if each.kind == "K" else each.moved(nodes).nodes
            # Only a resistor of this kind is noisy in every dialect, at the temperature that was asked for.
            kind: Any = "N" if each.kind == "R" else each.kind
            yield Element(kind, each.name[1:], ends, float(f"{each.value:.13g}"))
        yield from (Element("V", "thru", each, 0.0) for each in written.wires)

    comments = [
        f" vfit {__version__}: {model.parameter} model of {len(lumps)} elements, {band_text(*model.band_hz)}",
        f" source: {safe_comment(str(model.record['source']['name']))}",
        f" RMS error: {result.impedance_error:.2%} in impedance, {result.resistance_error:.2%} in resistance",
        *scorecard_comments(model.record),
        " Its resistors make the thermal noise of its losses.",
        *(f" {each.name} = {each.value:.7g} +/- {each.sigma:.2g}" for each in result.elements if result.circuit),
        *[" Its constant-phase and Warburg elements are ladders of R and C, right over this band."]
        * result.has_ladders,
    ]
    netlist = Netlist(name, [*written.pins, *nodes.values()], elements, options.temperature)
    write_lines(netlist, comments, dialect, stream, checked=False)
    return renamed + warn_of_unknown_dc(model)
