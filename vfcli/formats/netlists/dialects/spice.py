"""What the SPICE dialects have in common. Each overrides where it differs."""

import textwrap
from collections.abc import Iterator

from vfcli.formats.netlists.netlist import Element, Netlist, Sum

# Some simulators read no further than column 132.
LINE_LENGTH = 120
CELSIUS_ZERO = 273.15


def number_text(value: float) -> str:
    """Short where that loses nothing."""
    short = f"{value:g}"
    return short if float(short) == value else repr(value)


def sum_text(terms: Sum) -> str:
    """Terms are set apart by spaces, at which a line may be broken. Names come first, as gnucap needs."""

    def term(factor: float, name: str) -> str:
        product = "*".join(filter(None, [name, "" if name and abs(factor) == 1 else repr(abs(factor))]))
        return f"{'-' if factor < 0 else '+'}{product}"

    return " ".join(term(*each) for each in terms).removeprefix("+")


class Spice:
    """preamble        lines before the first comment
    mark            starts a comment
    ending          the last line, with {} for the name
    log             the natural logarithm
    line            a lossless line's parameters, with {} for its delay
    ngspice_mode    the compatibility mode in which ngspice reads this dialect; None if it cannot
    """

    preamble: tuple[str, ...] = ()
    mark, ending, log, line = "*", ".ends {}", "ln", "Z0=1 TD={}"
    ngspice_mode: str | None = ""

    def subcircuit_name(self, legal: str) -> str:
        """Subcircuits have a name space of their own."""
        return legal

    def takes_parameter(self, name: str) -> bool:
        """No function or keyword of these simulators has an underscore, but for constants in capitals."""
        return "_" in name and not name.isupper()

    def warnings(self, pins: int, *, delayed: bool) -> Iterator[str]:
        yield from ()

    def lines(self, netlist: Netlist) -> Iterator[str]:
        """All but the comments and the ending."""
        yield from self.opening(netlist)
        for element in netlist.elements():
            yield from self.element(element, netlist.kelvin)

    def opening(self, netlist: Netlist) -> Iterator[str]:
        defaults = [f"{name}={value:.12g}" for name, value in netlist.defaults.items()]
        yield from self.wrap(
            " ".join([".subckt", netlist.name, *netlist.pins, *["params:"] * bool(defaults), *defaults])
        )
        for name, terms in netlist.definitions.items():
            yield from self.wrap(f".param {name}={self.value(terms)}")

    def element(self, element: Element, kelvin: float | None) -> list[str]:
        kind, name, nodes, value = element
        text = self.value(value)
        if kind == "T":
            text = self.line.format(text)
        elif kind == "N" and kelvin is not None and isinstance(value, float):
            text = self.resistor_at(value, kelvin)
        return self.wrap(f"{kind.replace('N', 'R')}{name} {' '.join(nodes)} {text}")

    def value(self, value: float | Sum) -> str:
        return f"{{{sum_text(value)}}}" if isinstance(value, tuple) else number_text(value)

    def resistor_at(self, ohms: float, kelvin: float) -> str:
        """The value of a resistor whose open-circuit noise is that of `ohms` at this temperature."""
        return f"{ohms:.12g} temp={kelvin - CELSIUS_ZERO:.12g}"

    def wrap(self, line: str) -> list[str]:
        if len(line) <= LINE_LENGTH:
            return [line]
        return textwrap.wrap(line, LINE_LENGTH, subsequent_indent="+ ", break_on_hyphens=False, break_long_words=False)
