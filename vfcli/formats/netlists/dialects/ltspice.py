"""LTspice. Its help lists Zo and Td for a line, and temp but no dtemp for a resistor."""

from vfcli.formats.netlists.dialects.spice import Spice
from vfcli.formats.netlists.netlist import Element


class Dialect(Spice):
    line, ngspice_mode = "Zo=1 Td={}", "ltpsa"

    def element(self, element: Element, kelvin: float | None) -> list[str]:
        """An inductor has 1 milliohm in series unless it is told otherwise."""
        *first, last = super().element(element, kelvin)
        return [*first, last + " Rser=0" * (element.kind == "L")]
