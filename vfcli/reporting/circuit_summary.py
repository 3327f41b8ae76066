"""What is printed of a circuit of real parts."""

from vfcli.kinds.circuits.result import CircuitResult
from vfcli.models.parts import UNITS
from vfcli.reporting.summary import network_text
from vfcli.reporting.verdict import Rows, best_found, verdict_rows
from vfcli.support.units import band_text, count_text, engineering_text
from vfcli.verdict.scorecard import for_netlist

ELEMENT_HEADS = ("Element", "Nodes", "Value", "Standard error", "")


def circuit_rows(result: CircuitResult, *, netlist: bool = False) -> Rows:
    kinds = ", ".join(
        f"{count} {kind}" for kind in UNITS if (count := sum(each.kind == kind for each in result.elements))
    )
    worst = max(result.impedance_error, result.resistance_error)
    relative = "" if result.model.parameter == "S" else ", relative"
    return [
        *verdict_rows(result.ok, for_netlist(result.scorecard, netlist), best_found(f"{worst:.2%}")),
        ("Data", f"{network_text(result.model)}, {band_text(*result.model.band_hz)}"),
        ("Circuit", f"{result.topology}, {count_text(len(result.elements), 'element')}: {kinds}"),
        ("Plain error", f"{result.error.rms:.2e} RMS in {result.model.parameter}{relative}"),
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
