"""ngspice. gnucap and VACASK read this dialect too."""

import re
from collections.abc import Iterator

from vfcli.formats.netlists.dialects.spice import Spice
from vfcli.formats.netlists.netlist import Element

# ngspice gives up on a subcircuit at about 1,004 pins.
MOST_PINS = 1000
NOMINAL_KELVIN, HEATED_BY = 300.15, 1e6
# Decks already set parameters under plain names such as `length`, so the rule of the other dialects is too strict.
# This is ngspice's whole table of functions, and the words that it acts on in a line or an expression.
_TAKEN = re.compile(
    "sqrt?|a?(sin|cos|tan)h?|arctan|exp|ln|log(10)?|abs|pow|pwr|min|max|n?int|ternary_fcn|a?gauss|a?unif|sgn|limit|ceil"
    "|floor|vec|var|m|temp(er)?|time|hertz|pi|e|params?",
    re.IGNORECASE,
)


class Dialect(Spice):
    # With its default REL and ABS, ngspice adds a breakpoint for every echo of an edge, and a run never ends.
    line = "Z0=1 TD={} REL=10 ABS=1e30"

    def element(self, element: Element, kelvin: float | None) -> list[str]:
        """With its signals on the negative pins, a line is the same, and makes a quarter less fill-in."""
        nodes = element.nodes
        turned = element._replace(nodes=(nodes[1], nodes[0], nodes[3], nodes[2])) if element.kind == "T" else element
        return super().element(turned, kelvin)

    def takes_parameter(self, name: str) -> bool:
        return not _TAKEN.fullmatch(name)

    def resistor_at(self, ohms: float, kelvin: float) -> str:
        """ngspice 39 ignores temp= in noise, but not dtemp=.

        A smaller resistor far above the circuit's temperature has the same noise. 100 K more change that by 0.01%.
        """
        return f"{ohms * kelvin / (NOMINAL_KELVIN + HEATED_BY)!r} dtemp={HEATED_BY:.0f}"

    def warnings(self, pins: int, *, delayed: bool) -> Iterator[str]:
        if pins > MOST_PINS:
            yield f"The subcircuit has {pins:,} pins; ngspice refuses more than about {MOST_PINS:,}."
