"""Spectre's own language, which knows case."""

from collections.abc import Iterator

from vfcli.formats.netlists.dialects.spice import CELSIUS_ZERO, Spice, sum_text
from vfcli.formats.netlists.netlist import Element, Netlist, Sum

_MASTERS = {"R": "resistor r", "N": "resistor r", "C": "capacitor c", "G": "vccs gm", "E": "vcvs gain",
            "T": "tline z0=1 td", "L": "inductor l", "V": "vsource dc"}  # fmt: skip


class Dialect(Spice):
    preamble = ("simulator lang=spectre",)
    mark, ending, log, ngspice_mode = "//", "ends {}", "log", None

    def subcircuit_name(self, legal: str) -> str:
        """Keywords and built-in devices, such as `inductor`, share the name space. They are words in lower case."""
        return legal.capitalize() if legal.islower() and len(legal) > 1 else legal

    def opening(self, netlist: Netlist) -> Iterator[str]:
        yield from self.wrap(f"subckt {netlist.name} ({' '.join(netlist.pins)})")
        values = [f"{name}={value:.12g}" for name, value in netlist.defaults.items()]
        values += [f"{name}={sum_text(terms).replace(' ', '')}" for name, terms in netlist.definitions.items()]
        if values:
            # All must be in the subcircuit's first statement.
            yield from self.wrap(f"parameters {' '.join(values)}")

    def element(self, element: Element, kelvin: float | None) -> list[str]:
        kind, name, nodes, value = element
        if kind == "K":
            return self.wrap(f"K{name} mutual_inductor coupling={self.value(value)} ind1={nodes[0]} ind2={nodes[1]}")
        heated = kind == "N" and kelvin is not None and isinstance(value, float)
        text = self.resistor_at(value, kelvin) if heated else self.value(value)  # type: ignore[arg-type]
        return self.wrap(f"{kind.replace('N', 'R')}{name} ({' '.join(nodes)}) {_MASTERS[kind]}={text}")

    def value(self, value: float | Sum) -> str:
        return f"({sum_text(value)})" if isinstance(value, tuple) else super().value(value)

    def resistor_at(self, ohms: float, kelvin: float) -> str:
        """A resistor has no temperature of its own, so its value makes up for the simulator's."""
        return f"({ohms * kelvin:.12g}/(temp+{CELSIUS_ZERO}))"

    def wrap(self, line: str) -> list[str]:
        *first, last = (each.removeprefix("+") for each in super().wrap(line))
        return [*(f"{each} \\" for each in first), last]
