"""Xyce. Its line takes only Z0, TD, F and NL. A resistor's TEMP sets its noise; older releases ignore DTEMP."""

from collections.abc import Iterator

from vfcli.formats.netlists.dialects.spice import Spice


class Dialect(Spice):
    ngspice_mode = "psa"

    def warnings(self, pins: int, *, delayed: bool) -> Iterator[str]:
        if delayed:
            yield "Xyce's lossless line works in transients, but not in .AC. For .AC, use a model without delays."
