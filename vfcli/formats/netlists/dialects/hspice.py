"""HSPICE. Expressions stand in single quotes, where a line cannot be continued with a plus.

Its manual gives a number inside an expression single precision, and a parameter double. So each number becomes a
parameter, and a sum is built up from one term on each line.
"""

from collections.abc import Iterator

from vfcli.formats.netlists.dialects.spice import CELSIUS_ZERO, Spice
from vfcli.formats.netlists.netlist import Element, Netlist, Sum


class Dialect(Spice):
    log, ngspice_mode = "log", "hsa"

    def opening(self, netlist: Netlist) -> Iterator[str]:
        defaults = [f"{name}={value:.12g}" for name, value in netlist.defaults.items()]
        yield from self.wrap(" ".join([".subckt", netlist.name, *netlist.pins, *defaults]))
        for name, terms in netlist.definitions.items():
            yield from _define(name, terms)

    def element(self, element: Element, kelvin: float | None) -> list[str]:
        if not isinstance(element.value, tuple):
            return super().element(element, kelvin)
        name = f"vf_{element.kind}{element.name}".lower()
        return [*_define(name, element.value), *super().element(element._replace(value=((1.0, name),)), kelvin)]

    def value(self, value: float | Sum) -> str:
        return f"'{value[0][1]}'" if isinstance(value, tuple) else super().value(value)

    def resistor_at(self, ohms: float, kelvin: float) -> str:
        """A resistor has no temperature of its own, so its value makes up for the simulator's."""
        return f"R='{ohms * kelvin:.12g}/(temper+{CELSIUS_ZERO})'"


def _define(name: str, terms: Sum) -> Iterator[str]:
    so_far = ""
    for at, (factor, expression) in enumerate(terms, 1):
        number, total = f"{name}_k{at}", name if at == len(terms) else f"{name}_s{at}"
        yield f".param {number}={factor!r}"
        yield f".param {total}='{so_far}{number}{f'*{expression}' if expression else ''}'"
        so_far = f"{total}+"
