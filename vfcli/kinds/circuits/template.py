"""A circuit whose values are still to be found: a netlist whose lumps depend on named parameters."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vfcli.models.parts import GROUND, Lump
from vfcli.support.arrays import Index, Real
from vfcli.support.spice_expression import Expression, evaluate, names_in

# A coupling or an exponent starts no nearer to its bounds than this.
INSIDE = 1e-6
_STEP = 1e-30


class Slot(NamedTuple):
    """A lump, and what gives its value and its exponent."""

    lump: Lump
    value: Expression
    exponent: Expression = 1.0


@dataclass(frozen=True, eq=False)
class Template:
    """Expressions use names in lower case, as SPICE knows no case.

    starts       of each parameter that is fitted, under the user's own spelling; NaN if there is none
    definitions  further parameters, each from those before it
    windings     the two ends and the tap of each, if the ports are to be matched to them by the data
    """

    name: str
    pins: tuple[str, ...]
    slots: tuple[Slot, ...]
    starts: Mapping[str, float]
    definitions: Mapping[str, Expression] = field(default_factory=dict)
    windings: tuple[tuple[str, ...], ...] = ()
    own_pins: bool = False
    """Whether the pins are the user's, and stay as they are in what is written."""

    @property
    def nodes(self) -> list[str]:
        return list(dict.fromkeys(node for each in self.slots if each.lump.kind != "K" for node in each.lump.nodes))

    def renamed(self, nodes: Mapping[str, str]) -> "Template":
        return replace(self, slots=tuple(each._replace(lump=each.lump.moved(nodes)) for each in self.slots))

    def trimmed(self, ports: Iterable[str]) -> "Template":
        """Without the lumps that are shorted or lead nowhere, and without their parameters."""
        slots, held = self.slots, {GROUND, *ports}
        while True:
            lumps = [each.lump for each in slots]
            ends = Counter(frozenset(each.nodes) for each in lumps if each.kind != "K")
            coupled = {name for each in lumps if each.kind == "K" for name in each.nodes}
            # A current can be induced in a coupled inductor that has something beside it.
            loops = (frozenset(each.nodes) for each in lumps if each.name in coupled)
            live = held.union(*(pair for pair in loops if ends[pair] > 1))
            live |= {node for node, count in Counter(node for pair in ends for node in pair).items() if count > 1}
            names = {each.name for each in lumps if len(set(each.nodes) & live) == 2 and each.kind != "K"}
            names |= {each.name for each in lumps if each.kind == "K" and names >= set(each.nodes)}
            if len(names) == len(slots):
                return replace(self, slots=slots).without_unused()
            slots = tuple(each for each in slots if each.lump.name in names)

    def without_unused(self) -> "Template":
        used = {name for each in self.slots for own in each[1:] for name in names_in(own)}
        for name, expression in reversed(list(self.definitions.items())):
            used.update(names_in(expression) if name in used else ())
        return replace(
            self,
            starts={name: value for name, value in self.starts.items() if name.lower() in used},
            definitions={name: own for name, own in self.definitions.items() if name in used},
        )

    @cached_property
    def roles(self) -> list[tuple[str, Lump | None]]:
        """For each parameter: the kind of the lump that it is the value of, `n` for an exponent, or nothing."""
        found: dict[Expression, tuple[str, Lump | None]] = {}
        for each in reversed(self.slots):
            found[each.exponent] = "n", each.lump
            for form in (each.value, each.value[1] if isinstance(each.value, tuple) and len(each.value) == 2 else 0.0):
                found[form] = each.lump.kind, each.lump
        return [found.get(name.lower(), ("", None)) for name in self.starts]

    @cached_property
    def _bounded(self) -> tuple[Index, Index]:
        kinds = np.array([kind for kind, _ in self.roles], str)
        return kinds == "K", kinds == "n"

    @cached_property
    def _signs(self) -> Real:
        return np.where(np.array(list(self.starts.values())) < 0, -1.0, 1.0)

    def free(self, parameters: Real) -> Real:
        """The optimiser's variables, which have no bounds. That of a value is its logarithm, so it keeps its sign."""
        couplings, exponents = self._bounded
        inside = np.clip(np.where(exponents, 2 * parameters - 1, parameters), INSIDE - 1, 1 - INSIDE)
        return np.where(couplings | exponents, np.arctanh(inside), np.log(abs(parameters) + 1e-300))

    def parameters(self, free: Real) -> Real:
        couplings, exponents = self._bounded
        return np.where(
            couplings, np.tanh(free), np.where(exponents, (1 + np.tanh(free)) / 2, self._signs * np.exp(free))
        )

    def values(self, free: Real) -> tuple[Real, Real]:
        """Each lump's value and then each exponent, and (those, variables) of their slopes, by the complex step."""
        stepped = self.parameters(free + 1j * _STEP * np.eye(len(free) + 1, len(free), -1))
        known = dict(zip(map(str.lower, self.starts), stepped.T))
        for name, expression in self.definitions.items():
            known[name] = evaluate(expression, known)
        found = np.empty((2 * len(self.slots), len(stepped)), complex)
        for at, each in enumerate(self.slots):
            found[at], found[len(self.slots) + at] = evaluate(each.value, known), evaluate(each.exponent, known)
        return found[:, 0].real, found[:, 1:].imag / _STEP

    def lumps(self, free: Real) -> tuple[Lump, ...]:
        values, exponents = np.split(self.values(free)[0], 2)
        return tuple(
            each.lump._replace(value=value, exponent=exponent)
            for each, value, exponent in zip(self.slots, values.tolist(), exponents.tolist())
        )
