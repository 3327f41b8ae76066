"""LTspice. Its help lists Zo and Td for a line, and temp but no dtemp for a resistor."""

from vfcli.formats.netlists.dialects.spice import Spice


class Dialect(Spice):
    line, ngspice_mode = "Zo=1 Td={}", "ltpsa"
