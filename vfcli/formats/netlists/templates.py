"""Reading the circuit that a user names: a netlist's path, a shipped circuit, or one line. Nothing is run."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, count
from pathlib import Path
from typing import cast

import numpy as np

from vfcli.errors import UsageError
from vfcli.formats.netlists.statements import Statement
from vfcli.formats.netlists.subcircuit import read_subcircuit
from vfcli.formats.source import Source, quote_excerpt
from vfcli.kinds.circuits.template import Slot, Template
from vfcli.models.nodal import Nodal
from vfcli.models.parts import GROUND, Kind, Lump
from vfcli.options import SHIPPED_CIRCUITS, NetlistOptions
from vfcli.support.load_text import DEEPEST
from vfcli.support.spelling import spell
from vfcli.support.spice_expression import Expression, evaluate, names_in, parse_expression
from vfcli.support.units import NUMBER, PREFIXES

MOST_LUMPS = 300
_FIELD = r"\{[^{}]*\}|'[^']*'|[^\s=]+"
_ELEMENT = re.compile(rf"([RLCQWrlcqw][A-Za-z0-9_]*)(?:([=~])({NUMBER})([fpnuµμmkKMGT]?)(?:(?i:ohms?)|Ω|H|F)?)?")


def is_circuit_path(text: str) -> bool:
    """A file of that name comes first. A line holds no dot but in a number."""
    return os.path.isfile(text) or bool(re.search(r"\.(?![eE][-+]?\d)[A-Za-z]\w*$|[/\\]", text))


def read_template(given: str | os.PathLike[str], subckt: str | None = None) -> Template:
    if not isinstance(given, str) or is_circuit_path(given):
        return replace(_read_file(Source(given), subckt), own_pins=True)
    return shipped(given.lower()) if given.lower() in SHIPPED_CIRCUITS else _Line(given).template()


def shipped(name: str) -> Template:
    template = _read_file(source := Source(Path(__file__).with_name("shipped") / f"{name}.cir"), None)
    listed = next((line.partition(":")[2] for line in source.lines if line.startswith("* windings:")), "")
    return replace(template, windings=tuple(tuple(each.split()) for each in listed.split(",") if each))


def _read_file(source: Source, subckt: str | None) -> Template:
    subcircuit = read_subcircuit(source, NetlistOptions(subckt=subckt), {})
    outside, head, body = subcircuit.scopes()
    starts, definitions, slots = dict[str, float](), dict[str, Expression](), dict[str, tuple[Slot, Statement]]()
    for each in [*(own for own in outside if own.word.startswith(".param")), head, *body]:
        try:
            if each is head or each.word.startswith(".param"):
                for name, text in re.findall(rf"(\w+)\s*=\s*({_FIELD})", each.text):
                    _define(name, parse_expression(text), starts, definitions)
            else:
                for slot in _slots(each):
                    if slots.setdefault(slot.lump.name.lower(), (slot, each))[0] is not slot:
                        raise ValueError(f"{slot.lump.name} is defined twice")
        except (ValueError, ArithmeticError) as error:
            raise each.error(f"{quote_excerpt(each.text)}: {error}") from None
    if not 0 < len(slots) <= MOST_LUMPS:
        raise head.error(f"{subcircuit.name} must have from 1 to {MOST_LUMPS} elements")
    template = Template(
        subcircuit.name, tuple(map(_node, subcircuit.pins)), _checked(slots, starts, definitions), starts
    )
    template = replace(template, definitions=definitions).without_unused()
    if not template.starts:
        template = _with_every_value_free(template)
    for (name, value), (role, _) in zip(template.starts.items(), template.roles):
        if not value and role != "K":
            raise head.error(f"{name} cannot be fitted from 0; start it at a likely size")
    for pin in set(template.pins) - {*template.nodes, GROUND}:
        raise head.error(f"nothing is connected to the pin {pin}")
    lumps = template.lumps(template.free(np.array(list(template.starts.values()))))
    if np.linalg.eigvalsh(Nodal(lumps, ()).couplings(np.array([each.value for each in lumps]))).min(initial=1) < -1e-9:
        raise head.error("its couplings are not physical together, since they would store negative energy")
    return template


def _define(name: str, value: Expression, starts: dict[str, float], definitions: dict[str, Expression]) -> None:
    known = {each.lower(): each for each in (*starts, *definitions)}
    if missing := [each for each in names_in(value) if each not in known]:
        raise ValueError(f"{missing[0]} is not defined before this")
    starts.pop(known.get(name.lower(), ""), None)
    definitions.pop(name.lower(), None)
    if names_in(value):
        definitions[name.lower()] = value
    elif not isinstance(number := evaluate(value, {}), float) or not abs(number) < 1e100:
        raise ValueError(f"{name} is no finite number")
    else:
        starts[name] = number


def _node(text: str) -> str:
    """Any other character is spelt out, so that every dialect takes the name and no two become one."""
    name = text.lower()
    return GROUND if name == "gnd" else re.sub(r"[^a-z0-9_]", lambda odd: f"_{ord(odd[0]):x}_", name)


def _slots(statement: Statement) -> Iterator[Slot]:
    text = re.sub(r"(?i)\s(?:[rlck]|value)\s*=\s*|\srser\s*=\s*0(?=\s|$)", " ", statement.text)
    name, *fields = re.findall(f"{_FIELD}|=", text)
    kind = cast(Kind, name[0].upper())
    if kind not in "RLCKQW":
        raise ValueError("a circuit to fit may hold R, L, C, K and .param, and vfit's own Q and W")
    if not re.fullmatch(r"[A-Za-z0-9_]+", name):
        raise ValueError("an element's name may hold letters, digits and _")
    if "=" in fields or len(fields) < 3 or (kind != "K" and len(fields) != 3 + (kind == "Q")):
        wanted = {"K": "inductors and a coupling", "Q": "two nodes, a value and an exponent"}
        raise ValueError(f"{kind} takes {wanted.get(kind, 'two nodes and a value')}, and nothing else")
    if kind != "K":
        yield Slot(Lump(kind, 0.0, name, (_node(fields[0]), _node(fields[1]))), *map(parse_expression, fields[2:]))
    for at, pair in enumerate(combinations(fields[:-1], 2) if kind == "K" else ()):
        yield Slot(Lump(kind, 0.0, f"{name}_{at + 1}" if at else name, pair), parse_expression(fields[-1]))


def _checked(
    slots: dict[str, tuple[Slot, Statement]], starts: dict[str, float], definitions: dict[str, Expression]
) -> tuple[Slot, ...]:
    """With each coupling's inductors spelt as their own lines spell them."""
    known, checked = {name.lower(): np.float64(value) for name, value in starts.items()}, []
    with np.errstate(all="ignore"):
        for name, expression in definitions.items():
            known[name] = evaluate(expression, known)
    coupled: set[frozenset[str]] = set()
    for slot, statement in slots.values():
        try:
            with np.errstate(all="ignore"):
                value, exponent = (float(evaluate(each, known)) for each in slot[1:])
        except KeyError as error:
            raise statement.error(f"the parameter {error.args[0]} is not defined") from None
        except (ArithmeticError, TypeError):
            value = exponent = np.nan
        if slot.lump.kind == "K":
            pair = frozenset(map(str.lower, slot.lump.nodes))
            if len(pair) < 2 or pair in coupled or not all(each[0] == "l" and each in slots for each in pair):
                raise statement.error("K must join two inductors of this subcircuit, and each two once")
            coupled.add(pair)
            names = tuple(slots[each.lower()][0].lump.name for each in slot.lump.nodes)
            slot = slot._replace(lump=slot.lump._replace(nodes=names))
        if not (abs(value) <= 1 if slot.lump.kind == "K" else 0 < value < 1e100) or not 0 < exponent <= 1:
            raise statement.error("a value must be positive, a coupling from -1 to 1, and an exponent from 0 to 1")
        checked.append(slot)
    return tuple(checked)


def _with_every_value_free(template: Template) -> Template:
    starts, slots = {}, []
    for lump, value, exponent in template.slots:
        starts[lump.name] = evaluate(value, {})
        if lump.kind == "Q":
            starts[f"{lump.name}_n"], exponent = evaluate(exponent, {}), f"{lump.name}_n".lower()
        slots.append(Slot(lump, lump.name.lower(), exponent))
    return replace(template, slots=tuple(slots), starts=starts)


class _Line:
    """The grammar of a load, with names for values: `+` joins in series, and binds more tightly than `|`."""

    def __init__(self, text: str) -> None:
        self._text, self._rest, self._numbers = text, "".join(text.split()), count(1)
        self._slots, self._starts = list[Slot](), dict[str, float]()
        self._values: dict[str, Expression] = {}

    def template(self) -> Template:
        self._parallel("a", "b", 1, 0)
        if self._rest or len(self._slots) > MOST_LUMPS:
            raise self._refuse()
        return Template(self._text, ("a", "b"), tuple(self._slots), self._starts)

    def _refuse(self, cause: str = "") -> UsageError:
        where = f"cannot read {self._rest!r} in {self._text!r}" if self._rest else f"{self._text!r} ends too soon"
        hint = f"give a netlist's path, one of {', '.join(SHIPPED_CIRCUITS)}, or a line such as Rm~15+Lm+Cm|C0=4.5p"
        return UsageError(f"{spell('--circuit')}: {cause or f'{where}; {hint}'}")

    def _take(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        if match := re.match(pattern, self._rest):
            self._rest = self._rest[match.end() :]
        return match

    def _parallel(self, first: str, last: str, copies: int, depth: int) -> None:
        """Each part ends at a new node, and the last of a branch is then joined to `last`."""
        while True:
            start, begun = first, len(self._slots)
            while True:
                self._part(start, start := f"n{next(self._numbers)}", copies, depth)
                if not self._take(r"\+"):
                    break
            self._slots[begun:] = [each._replace(lump=each.lump.moved({start: last})) for each in self._slots[begun:]]
            if not self._take(r"\|"):
                return

    def _part(self, first: str, last: str, copies: int, depth: int) -> None:
        if depth > DEEPEST:
            raise self._refuse()
        if times := self._take(r"([1-9][0-9]{0,8})\*"):
            return self._part(first, last, copies * int(times[1]), depth + 1)
        if self._take(r"\("):
            self._parallel(first, last, copies, depth + 1)
            if not self._take(r"\)"):
                raise self._refuse()
            return None
        if not (match := self._take(_ELEMENT)):
            raise self._refuse()
        name, kind = match[1], cast(Kind, match[1][0].upper())
        value, exponent = self._value(name, match[2], match[3], match[4]), cast(Expression, 1.0)
        if kind == "Q":
            given = self._take(rf",(?:{name}_)?n([=~])({NUMBER})")
            exponent = self._value(f"{name}_n", given and given[1], given and given[2], most=1)
        if copies > 1:
            value = ("mul" if kind in "CQ" else "truediv", value, float(copies))
        # A name that comes again is another element with the same value.
        again = sum(each.lump.name.lower().partition("__")[0] == name.lower() for each in self._slots)
        self._slots.append(
            Slot(Lump(kind, 0.0, f"{name}__{again + 1}" if again else name, (first, last)), value, exponent)
        )
        return None

    def _value(
        self, name: str, sign: str | None, number: str | None, prefix: str = "", most: float = 1e100
    ) -> Expression:
        if name.lower() in self._values:
            if sign:
                raise self._refuse(f"{name} may have a value only where it first stands")
            return self._values[name.lower()]
        size = float(number) * PREFIXES[re.sub("[µμ]", "u", prefix).replace("K", "k")] if number else np.nan
        if number and not 1e-100 < size <= most:
            raise self._refuse(f"{name} must be positive" + ", and 1 at most" * (most == 1))
        if sign != "=":
            self._starts[name] = size
        return self._values.setdefault(name.lower(), size if sign == "=" else name.lower())
