"""A family as one SPICE subcircuit with parameters.

Every gain of its circuit is linear in the terms' polynomials. So the circuit is built once with none of them and once
with each alone, and the differences are the coefficients of each element's expression.
"""

import os
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from vfcli.data.sweep import Axis
from vfcli.formats.circuit import Circuit, Element
from vfcli.formats.netlist_text import comment_lines, safe_comment
from vfcli.formats.output import PathLike
from vfcli.formats.spice import MARK, continued, element_line
from vfcli.formats.subcircuit_names import legal_name, stem_of
from vfcli.models.family import Family
from vfcli.models.protocol import Response
from vfcli.options import WriteOptions

# Names that a simulator takes for its own, on an instance's line or in an expression.
_RESERVED = re.compile(r"(?i)m|temp(er)?|time|hertz|pi|e|params?|ln|log|exp|sqrt|abs|min|max|sin|cos|tan|pow|int|vf_.*")


def write_subcircuit(family: Family, middle: Response, stream: BinaryIO, path: PathLike, options: WriteOptions) -> None:
    """`middle` is a member, which gives the ports and the scale."""
    name, names = legal_name(options.name or stem_of(os.fspath(path))), spice_names(family.axes)
    circuits = [
        Circuit(middle, reference_pins=options.ref_pins, equations=family.realise(weights))
        for weights in np.eye(len(family.powers) + 1, len(family.powers), -1)
    ]
    defaults = " ".join(f"{own}={float(axis.from_unit(np.zeros(()))):.12g}" for own, axis in zip(names, family.axes))
    lines = [
        *comment_lines(middle, circuits[0], options, MARK),
        *(
            f"* {own}: {safe_comment(axis.name, 30)}, from {axis.low:.6g} to {axis.high:.6g}"
            for own, axis in zip(names, family.axes)
        ),
        "* Outside these ranges the subcircuit is not checked, and may be unstable.",
        *continued(f".subckt {name} {' '.join(circuits[0].pins)} params: {defaults}"),
        *_polynomials(family, names),
        *_elements(circuits),
        f".ends {name}\n",
    ]
    stream.write("\n".join(lines).encode("ascii"))


def spice_names(axes: tuple[Axis, ...]) -> list[str]:
    """SPICE knows no case."""
    names = [legal_name(axis.name) for axis in axes]
    folded = [name.lower() for name in names]
    return [
        f"p{at}_{name}" if _RESERVED.fullmatch(name) or folded.count(name.lower()) > 1 else name
        for at, name in enumerate(names, 1)
    ]


def _polynomials(family: Family, names: list[str]) -> Iterator[str]:
    for at, (name, axis, highest) in enumerate(zip(names, family.axes, family.degrees)):
        low, high = np.log([axis.low, axis.high]) if axis.log else (axis.low, axis.high)
        value = f"ln({name})" if axis.log else name
        yield f".param vf_{at}_0=1"
        yield f".param vf_{at}_1={{({value}{-(low + high) / 2:+.17g})*{2 / (high - low):.17g}}}"
        for degree in range(2, highest + 1):
            yield f".param vf_{at}_{degree}={{2*vf_{at}_1*vf_{at}_{degree - 1}-vf_{at}_{degree - 2}}}"
    for term, powers in enumerate(family.powers):
        yield f".param vf_t{term}={{{'*'.join(f'vf_{at}_{degree}' for at, degree in enumerate(powers))}}}"


def _elements(circuits: list[Circuit]) -> Iterator[str]:
    values: dict[Element, list[float]] = {}
    for at, circuit in enumerate(circuits):
        for element in circuit.elements():
            values.setdefault(element._replace(value=0.0), [0.0] * len(circuits))[at] = element.value
    for element, (plain, *others) in values.items():
        terms = [f"{other - plain:+.17g}*vf_t{at}" for at, other in enumerate(others) if other != plain]
        if terms:
            line = f"{element.kind}{element.name} {' '.join(element.nodes)} {{{plain:.17g} {' '.join(terms)}}}"
            yield from continued(line)
        else:
            yield element_line(element._replace(value=plain))
