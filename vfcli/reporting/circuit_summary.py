"""What is printed of a circuit of real parts."""

from vfcli.kinds.circuits.result import CircuitResult
from vfcli.models.parts import UNITS
from vfcli.reporting.summary import network_text, readings_text
from vfcli.reporting.verdict import Rows, circuit_verdict
from vfcli.support.units import band_text, count_text, engineering_text

ELEMENT_HEADS = ("Element", "Nodes", "Value", "Standard error", "")


def circuit_rows(result: CircuitResult) -> Rows:
    kinds = ", ".join(
        f"{count} {kind}" for kind in UNITS if (count := sum(each.kind == kind for each in result.elements))
    )
    shares = f"{result.impedance_error:.2%} in impedance, {result.resistance_error:.2%} in resistance"
    relative = "" if result.model.parameter == "S" else ", relative"
    return [
        *circuit_verdict(result),
        ("Data", f"{network_text(result.model)}, {band_text(*result.model.band_hz)}"),
        ("Circuit", f"{result.topology}, {count_text(len(result.elements), 'element')}: {kinds}"),
        ("RMS error", shares + ", as far as the data's noise shows" * result.ok),
        ("Plain error", f"{result.error.rms:.2e} RMS in {result.model.parameter}{relative}"),
        *([("Readings", readings_text(result.readings))] if result.readings else []),
    ]


def element_rows(result: CircuitResult) -> list[tuple[str, ...]]:
    return [
        (
            each.name,
            " ".join(each.nodes),
            engineering_text(each.value, UNITS[each.kind]),
            f"{100 * each.sigma / each.value:.2g}%" if each.sigma < 0.99 * each.value else "over 99%",
            "" if each.determined else "not determined",
        )
        for each in result.elements
    ]
