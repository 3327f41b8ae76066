"""What a dialect prints: elements, and the parameters that their values may depend on."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

GROUND = "0"
Sum = tuple[tuple[float, str], ...]
"""Terms, each a number times an expression of parameters. An empty expression is 1."""


class Element(NamedTuple):
    """A resistor (R), a capacitor (C), a source of current (G) or voltage (E) that a voltage controls, or a line (T).

    A source has four nodes: its own two, then the two of its control. Current flows from the first to the second.
    A line has two nodes at each end, an impedance of 1 ohm, and its delay as its value.
    N is a resistor whose noise is wanted. Only circuits of real parts have inductors (L), couplings (K), whose
    nodes are inductors, and sources of 0 V as wires.
    """

    kind: Literal["R", "C", "G", "E", "T", "N", "L", "K", "V"]
    name: str
    nodes: tuple[str, ...]
    value: float | Sum


@dataclass(frozen=True)
class Netlist:
    """Elements are made on demand, since there may be millions.

    kelvin       the temperature of the noisy resistors, or None for the simulator's
    defaults     of the parameters that an instance may set
    definitions  further parameters, each from those before it
    """

    name: str
    pins: list[str]
    elements: Callable[[], Iterator[Element]]
    kelvin: float | None = None
    defaults: Mapping[str, float] = field(default_factory=dict)
    definitions: Mapping[str, Sum] = field(default_factory=dict)
