"""Verilog-A. Each element is a contribution, so the states are integrated by `ddt`."""

from collections.abc import Iterator
from itertools import chain

from vfcli.formats.netlists.dialects.spice import Spice, sum_text
from vfcli.formats.netlists.netlist import GROUND, Element, Netlist, Sum

# A module shares its name space with the keywords, and with what the standard header declares. The language fixes both
# sets. An escaped identifier would avoid them, but OpenVAF drops its last letter.
KEYWORDS = """
above abs absdelay absdelta abstol ac_stim access acos acosh aliasparam always analog analysis and asin asinh assert
assign atan atan2 atanh automatic begin branch buf bufif0 bufif1 case casex casez ceil cell cmos config connect
connectmodule connectrules continuous cos cosh cross ddt ddt_nature ddx deassign default defparam design disable
discipline discrete domain driver_update edge else end endcase endconfig endconnectrules enddiscipline endfunction
endgenerate endmodule endnature endparamset endprimitive endspecify endtable endtask event exclude exp final_step
flicker_noise floor flow for force forever fork from function generate genvar ground highz0 highz1 hypot idt idt_nature
idtmod if ifnone incdir include inf initial initial_step inout input instance integer join laplace_nd laplace_np
laplace_zd laplace_zp large last_crossing liblist library limexp ln localparam log macromodule max medium merged min
module nand nature negedge net_resolution nmos noise_table noise_table_log nor noshowcancelled not notif0 notif1 or
output parameter paramset pmos posedge potential pow primitive pull0 pull1 pulldown pullup pulsestyle_ondetect
pulsestyle_onevent rcmos real realtime reg release repeat resolveto rnmos rpmos rtran rtranif0 rtranif1 scalared
showcancelled signed sin sinh slew small specify specparam split sqrt string strong0 strong1 supply0 supply1 table tan
tanh task time timer tran tranif0 tranif1 transition tri tri0 tri1 triand trior trireg units unsigned use uwire vectored
wait wand weak0 weak1 while white_noise wire wor wreal xnor xor zi_nd zi_np zi_zd zi_zp
"""
DECLARED = """
logic ddiscrete electrical voltage current magnetic thermal kinematic kinematic_v rotational rotational_omega
Current I Charge Q Voltage V Flux Phi Magneto_Motive_Force MMF Temperature Temp Power Pwr Position Pos Velocity Vel
Acceleration Acc Impulse Imp Force F Angle Theta Angular_Velocity Omega Angular_Acceleration Alpha Angular_Force Tau
"""
_TAKEN = frozenset((KEYWORDS + DECLARED).split())


class Dialect(Spice):
    mark, ending, ngspice_mode = "//", "endmodule // {}", None

    def subcircuit_name(self, legal: str) -> str:
        return f"{legal}_va" if legal in _TAKEN else legal

    def takes_parameter(self, name: str) -> bool:
        """Pins and nodes share the name space too. Of those, only reference pins have an underscore."""
        return super().takes_parameter(name) and name not in _TAKEN and not name.endswith("_ref")

    def lines(self, netlist: Netlist) -> Iterator[str]:
        yield from self.opening(netlist)
        yield "analog begin"
        for name, terms in netlist.definitions.items():
            yield from self.wrap(f"    {name} = {sum_text(terms)};")
        for element in netlist.elements():
            yield from self.element(element, netlist.kelvin)
        yield "end"

    def opening(self, netlist: Netlist) -> Iterator[str]:
        nodes = dict.fromkeys(chain(netlist.pins, (node for each in netlist.elements() for node in each.nodes)))
        del nodes[GROUND]
        yield from ('`include "constants.vams"', '`include "disciplines.vams"')
        yield from self.wrap(f"module {netlist.name}({', '.join(netlist.pins)});")
        yield from self.wrap(f"inout {', '.join(netlist.pins)};")
        yield from self.wrap(f"electrical {', '.join(nodes)};")
        yield from (
            f'(* type = "instance" *) parameter real {name} = {value:.12g};' for name, value in netlist.defaults.items()
        )
        if netlist.definitions:
            yield from self.wrap(f"real {', '.join(netlist.definitions)};")

    def element(self, element: Element, kelvin: float | None) -> list[str]:
        return [line for each in self._contributions(element, kelvin) for line in self.wrap(f"    {each};")]

    def _contributions(self, element: Element, kelvin: float | None) -> Iterator[str]:
        (own, sign), value = _branch(*element.nodes[:2]), self.value(element.value)
        other = _branch(*element.nodes[2:])[0] if element.nodes[2:] else own
        if element.kind == "T":
            # The circuit's lines are matched at the far end, so nothing comes back.
            yield f"I({own}) <+ V({own})"
            yield f"I({other}) <+ -absdelay(V({own}), {value})"
        elif element.kind == "C":
            yield f"I({own}) <+ ddt({value} * V({own}))"
        elif element.kind in "RN":
            yield f"I({own}) <+ V({own}) / {value}"
        else:
            yield f"{'V' if element.kind == 'E' else 'I'}({own}) <+ {sign}V({other}) * {value}"
        if element.kind == "N":
            warmth = "$temperature" if kelvin is None else repr(float(kelvin))
            yield f'I({own}) <+ white_noise(4 * `P_K * {warmth} / {value}, "thermal_{element.name}")'

    def value(self, value: float | Sum) -> str:
        """A number with no point would be an integer."""
        return f"({sum_text(value)})" if isinstance(value, tuple) else repr(value)

    def wrap(self, line: str) -> list[str]:
        first, *others = super().wrap(line)
        return [first, *(each.replace("+", "    ", 1) for each in others)]


def _branch(first: str, second: str) -> tuple[str, str]:
    """Its nodes, and a minus if they had to be swapped, since ground has no name."""
    return (second, "-") if first == GROUND else (first if second == GROUND else f"{first}, {second}", "")
