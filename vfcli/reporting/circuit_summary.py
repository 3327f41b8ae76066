"""What is printed of a circuit of real parts."""

from collections.abc import Mapping

from vfcli.kinds.circuits.result import CircuitElement, CircuitResult
from vfcli.models.parts import UNITS
from vfcli.reporting.summary import network_text
from vfcli.reporting.verdict import Rows, best_found, verdict_rows
from vfcli.support.units import band_text, count_text, engineering_text
from vfcli.verdict.scorecard import for_netlist

ELEMENT_HEADS = ("Element", "Nodes", "Value", "Standard error", "")


def circuit_rows(result: CircuitResult, *, netlist: bool = False) -> Rows:
    lumps = result.written.lumps
    kinds = ", ".join(f"{count} {kind}" for kind in "RLCKQW" if (count := sum(each.kind == kind for each in lumps)))
    what = ", ".join(filter(None, [result.circuit, result.topology * (result.topology != "netlist")]))
    ladders = "in a netlist or a model, Q and W are ladders of R and C, which are right over this band only"
    worst = max(result.impedance_error, result.resistance_error)
    relative = "" if result.model.parameter == "S" else ", relative"
    return [
        *verdict_rows(result.ok, for_netlist(result.scorecard, netlist), best_found(f"{worst:.2%}")),
        ("Data", f"{network_text(result.model)}, {band_text(*result.model.band_hz)}"),
        ("Circuit", f"{what}, {count_text(len(lumps), 'element')}: {kinds}"),
        *[("Ladders", ladders)] * result.has_ladders,
        *_derived_rows(result.derived),
        ("Plain error", f"{result.error.rms:.2e} RMS in {result.model.parameter}{relative}"),
    ]


def _derived_rows(figures: Mapping[str, float]) -> Rows:
    def hertz(key: str, digits: int) -> str:
        return engineering_text(float(f"{figures[key]:.{digits}g}"), "Hz", max(digits, 3))

    rows = []
    for name in (each for each in ("series", "parallel") if f"{each}_hz" in figures):
        sharp = (q := figures[f"{name}_q"]) > 100
        rows.append((name.capitalize(), f"resonance at {hertz(f'{name}_hz', 8 if sharp else 4)}, Q {q:,.{1 - sharp}f}"))
    for number in (each for each in ("", "1", "2") if f"l{each}_h" in figures):
        told = f"{engineering_text(figures[f'l{number}_h'], 'H')} at {hertz(f'l{number}_hz', 2)}"
        told += f"; peak Q {figures[f'peak_q{number}']:.3g} at {hertz(f'peak_q{number}_hz', 2)}"
        if f"srf{number}_hz" in figures:
            told += f"; self-resonance at {hertz(f'srf{number}_hz', 3)}"
        rows.append((f"Winding {number}".strip(), f"across its ends, {told}"))
    return rows + ([("Coupling", f"k = {figures['k']:.4f}")] if "k" in figures else [])


def value_text(element: CircuitElement) -> str:
    unit = UNITS.get(element.kind, "")
    return (
        engineering_text(element.value, unit)
        if element.kind in ("R", "L", "C")
        else f"{element.value:.{6 if element.kind == 'K' else 4}g} {unit}".strip()
    )


def element_rows(result: CircuitResult) -> list[tuple[str, ...]]:
    return [
        (
            each.name,
            " ".join(each.nodes),
            value_text(each),
            f"{100 * each.sigma / abs(each.value):.2g}%" if each.sigma < 0.99 * abs(each.value) else "over 99%",
            "" if each.determined else f"trades with {', '.join(each.trades)}" if each.trades else "not determined",
        )
        for each in result.elements
    ]
