"""Resistors, inductors and capacitors, joined in series and in parallel."""

from collections.abc import Iterator, Mapping
from itertools import count
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from vfcli.support.arrays import Complex, Real

Kind = Literal["R", "L", "C", "K", "Q", "W"]
UNITS = {"R": "ohm", "L": "H", "C": "F", "Q": "S s^n", "W": "ohm/s^0.5"}
GROUND = "0"
Path = tuple[int, ...]


class Lump(NamedTuple):
    """K couples the two inductors that its `nodes` name. Q admits value × s^exponent, and W impedes value × √(2/s).

    Within a group, a lump is R, L or C, and has no name or nodes yet.
    """

    kind: Kind
    value: float
    name: str = ""
    nodes: tuple[str, ...] = ()
    exponent: float = 1.0

    def moved(self, nodes: Mapping[str, str]) -> "Lump":
        return self if self.kind == "K" else self._replace(nodes=tuple(nodes.get(each, each) for each in self.nodes))


class Group(NamedTuple):
    """With no parts, a series group is a short and a parallel one is open."""

    parallel: bool
    parts: tuple["Part", ...] = ()


Part = Lump | Group


def join(parallel: bool, *parts: Part) -> Part:
    """Groups of the same sense are flattened, and elements of one kind merged."""
    flat = [
        own
        for each in parts
        for own in (each.parts if isinstance(each, Group) and each.parallel == parallel else (each,))
    ]
    lumps = []
    for kind in ("R", "L", "C"):
        if values := [each.value for each in flat if isinstance(each, Lump) and each.kind == kind]:
            adds = parallel == (kind == "C")
            lumps.append(Lump(kind, sum(values) if adds else 1 / sum(1 / each for each in values)))
    joined: tuple[Part, ...] = (*lumps, *(each for each in flat if isinstance(each, Group)))
    return joined[0] if len(joined) == 1 else Group(parallel, joined)


def walk(part: Part, path: Path = ()) -> Iterator[tuple[Path, Part]]:
    yield path, part
    for at, each in enumerate(part.parts if isinstance(part, Group) else ()):
        yield from walk(each, (*path, at))


def lumps_of(part: Part) -> list[Lump]:
    return [each for _, each in walk(part) if isinstance(each, Lump)]


def replaced(part: Part, path: Path, new: Part | None) -> Part:
    """None takes the part at the path out of its group."""
    assert new is not None or path
    if not path and new is not None:
        return new
    assert isinstance(part, Group)
    own = () if new is None and len(path) == 1 else (replaced(part.parts[path[0]], path[1:], new),)
    return join(part.parallel, *part.parts[: path[0]], *own, *part.parts[path[0] + 1 :])


def with_values(part: Part, values: Iterator[float]) -> Part:
    if isinstance(part, Lump):
        return Lump(part.kind, next(values))
    return Group(part.parallel, tuple([with_values(each, values) for each in part.parts]))


def immittance(part: Part, s: Complex, admittance: bool) -> tuple[Complex, list[Complex]]:
    """Its impedance or admittance, and the slope of that by the logarithm of each value."""
    if isinstance(part, Lump):
        own, inverted = part.value * (np.ones(len(s)) if part.kind == "R" else s), admittance != (part.kind == "C")
        return (own := 1 / own, [-own]) if inverted else (own, [own])
    total, slopes = np.zeros(len(s), complex), []
    for each in part.parts:
        own, more = immittance(each, s, part.parallel)
        total += own
        slopes += more
    if part.parallel == admittance:
        return total, slopes
    inverse = 1 / total
    factor = -inverse * inverse
    return inverse, [each * factor for each in slopes]


def ratio_of(part: Part, omega: float) -> tuple[Polynomial, Polynomial]:
    """The impedance in s / omega. No coefficient is negative, so none loses digits."""
    if isinstance(part, Lump):
        own, one = Polynomial([part.value] if part.kind == "R" else [0, part.value * omega]), Polynomial([1])
        return (one, own) if part.kind == "C" else (own, one)
    above, below, turn = Polynomial([0]), Polynomial([1]), -1 if part.parallel else 1
    for each in part.parts:
        top, bottom = ratio_of(each, omega)[::turn]
        above, below = above * bottom + top * below, below * bottom
        above, below = above / below.coef.max(), below / below.coef.max()
    return (below, above) if part.parallel else (above, below)


def wire(part: Part, first: str, last: str, numbers: Iterator[int]) -> Iterator[tuple[str, str]]:
    """Each element's two nodes."""
    if isinstance(part, Lump):
        yield first, last
        return
    nodes = [first, *(f"n{next(numbers)}" for _ in part.parts[1:] if not part.parallel), last]
    for at, each in enumerate(part.parts):
        yield from wire(each, nodes[0 if part.parallel else at], nodes[-1 if part.parallel else at + 1], numbers)


class Network(NamedTuple):
    """A one-port, or a `series` or `shunt` part, has one branch. A `pi` or `tee` has its middle one first."""

    shape: str
    branches: tuple[Part, ...]

    @property
    def lumps(self) -> list[Lump]:
        return [each for branch in self.branches for each in lumps_of(branch)]

    @property
    def admittances(self) -> bool:
        """Whether an absent branch is open. Its response is then linear in the branches' admittances."""
        return self.shape in ("pi", "shunt")

    def ends(self, ground: str) -> list[tuple[str, str]]:
        if self.shape != "tee":
            grounded = [("p1", ground), ("p2", ground)]
            return [("p1", "p2"), *grounded][: len(self.branches)] if self.shape in ("pi", "series") else grounded[:1]
        middle = next((pin for pin, arm in zip(("p1", "p2"), self.branches[1:]) if not lumps_of(arm)), "mid")
        return [(middle, ground), ("p1", middle), (middle, "p2")]

    def wired(self) -> tuple[Lump, ...]:
        """With their names and nodes."""
        numbers, counts = count(1), {kind: count(1) for kind in "RLC"}
        nodes = [
            pair for branch, ends in zip(self.branches, self.ends(GROUND)) for pair in wire(branch, *ends, numbers)
        ]
        return tuple(
            each._replace(name=f"{each.kind}{next(counts[each.kind])}", nodes=own)
            for each, own in zip(self.lumps, nodes)
        )

    def values(self, f: Real) -> Complex:
        """(branches, frequencies) of the admittances, or of the impedances."""
        return np.array([immittance(each, 2j * np.pi * f, self.admittances)[0] for each in self.branches])
