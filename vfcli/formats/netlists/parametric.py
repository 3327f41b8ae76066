"""A family as one netlist with parameters.

Every value in its circuit is linear in the terms' polynomials. So the circuit is built once with none of them and once
with each alone, and the differences are the coefficients of each element's expression. All of these circuits are
scaled alike, for the largest gains that any member can have, so resistors and capacitors are constants.
"""

from collections.abc import Iterator

import numpy as np

from vfcli.data.sweep import Axis
from vfcli.formats.netlists.circuit import Circuit
from vfcli.formats.netlists.dialects.spice import Spice
from vfcli.formats.netlists.names import legal_name
from vfcli.formats.netlists.netlist import Element, Netlist, Sum
from vfcli.models.family import Family
from vfcli.models.protocol import Response

# The netlist's own parameters start with this.
OWN = "vf_"


def parametric_netlist(
    family: Family, middle: Response, name: str, dialect: Spice, *, reference_pins: bool
) -> tuple[Netlist, Circuit]:
    """`middle` is a member, which gives the ports and the scale. One of the circuits is returned too, for its pins."""
    names = parameter_names(family.axes, dialect)
    equations = [family.realise(weights) for weights in np.eye(len(family.powers) + 1, len(family.powers), -1)]
    circuits = [Circuit(middle, reference_pins=reference_pins, equations=each, peers=equations) for each in equations]
    defaults = {own: float(axis.from_unit(np.zeros(()))) for own, axis in zip(names, family.axes)}
    definitions = dict(_polynomials(family, names, dialect.log))
    laws = family.delayed.laws.tolist() if family.delayed else []
    delays = [tuple(zip(law, ("", *names))) for law in laws]
    return Netlist(
        name, circuits[0].pins, lambda: _elements(circuits, iter(delays)), None, defaults, definitions
    ), circuits[0]


def parameter_names(axes: tuple[Axis, ...], dialect: Spice) -> list[str]:
    """Each keeps its name if that is free. SPICE knows no case."""
    wanted = [legal_name(axis.name) for axis in axes]
    taken, names = [name.lower() for name in wanted], []
    for at, name in enumerate(wanted, 1):
        if not dialect.takes_parameter(name) or name.lower().startswith(OWN) or taken.count(name.lower()) > 1:
            name = f"p{at}_{name}"
            while name.lower() in taken or not dialect.takes_parameter(name):
                name += "_"
        names.append(name)
    return names


def _polynomials(family: Family, names: list[str], log: str) -> Iterator[tuple[str, Sum]]:
    for at, (name, axis, highest) in enumerate(zip(names, family.axes, family.degrees)):
        low, high = map(float, np.log([axis.low, axis.high]) if axis.log else (axis.low, axis.high))
        of = f"{OWN}{at}_"
        yield f"{of}0", ((1.0, ""),)
        if axis.log:
            yield f"{of}log", ((1.0, f"{log}({name})"),)
        yield f"{of}1", ((2 / (high - low), f"{of}log" if axis.log else name), ((low + high) / (low - high), ""))
        for degree in range(2, highest + 1):
            yield f"{of}{degree}", ((2.0, f"{of}1*{of}{degree - 1}"), (-1.0, f"{of}{degree - 2}"))
    for term, powers in enumerate(family.powers):
        yield f"{OWN}t{term}", ((1.0, "*".join(f"{OWN}{at}_{degree}" for at, degree in enumerate(powers))),)


def _elements(circuits: list[Circuit], delays: Iterator[Sum]) -> Iterator[Element]:
    values: dict[Element, list[float]] = {}
    for at, circuit in enumerate(circuits):
        for element in circuit.elements():
            assert not isinstance(element.value, tuple)
            values.setdefault(element._replace(value=0.0), [0.0] * len(circuits))[at] = element.value
    for element, (plain, *others) in values.items():
        terms = tuple((other - plain, f"{OWN}t{at}") for at, other in enumerate(others) if other != plain)
        value = ((plain, ""),) * bool(plain) + terms if terms else plain
        yield element._replace(value=next(delays) if element.kind == "T" else value)
