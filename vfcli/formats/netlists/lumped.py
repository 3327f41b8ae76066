"""A circuit of real parts as a netlist. Its resistors make their own thermal noise."""

from collections.abc import Iterator
from typing import BinaryIO

from vfcli.formats.netlists.header import safe_comment, scorecard_comments
from vfcli.formats.netlists.netlist import GROUND, Element, Netlist
from vfcli.formats.netlists.writer import dialect_and_name, write_lines
from vfcli.formats.output import PathLike
from vfcli.kinds.circuits.result import CircuitResult
from vfcli.models.dc import warn_of_unknown_dc
from vfcli.options import WriteOptions
from vfcli.support.units import band_text
from vfcli.version import __version__

REFERENCE_PIN = "ref"


def write_lumped(result: CircuitResult, stream: BinaryIO, path: PathLike, options: WriteOptions) -> list[str]:
    """The ports share one reference, so there is at most one pin for it."""
    (dialect, name, renamed), model = dialect_and_name(path, options), result.model
    pins, ground = ["p1", "p2"][: model.shape[0]], REFERENCE_PIN if options.ref_pins else GROUND

    def elements() -> Iterator[Element]:
        network = result.network
        for lump, own, nodes in zip(network.lumps, network.names(), network.nodes(ground)):
            # Only a resistor of this kind is noisy in every dialect, at the temperature that was asked for.
            yield Element("N" if lump.kind == "R" else lump.kind, own[1:], nodes, float(f"{lump.value:.10g}"))
        if model.shape[0] == 2 and not any("p2" in nodes for nodes in network.nodes(ground)):
            yield Element("V", "thru", ("p1", "p2"), 0.0)

    comments = [
        f" vfit {__version__}: {model.parameter} model of {len(result.elements)} elements, {band_text(*model.band_hz)}",
        f" source: {safe_comment(str(model.record['source']['name']))}",
        f" RMS error: {result.impedance_error:.2%} in impedance, {result.resistance_error:.2%} in resistance",
        *scorecard_comments(model.record),
        " Its resistors make the thermal noise of its losses.",
    ]
    netlist = Netlist(name, pins + [ground] * options.ref_pins, elements, options.temperature)
    write_lines(netlist, comments, dialect, stream, checked=False)
    return renamed + warn_of_unknown_dc(model)
