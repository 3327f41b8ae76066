"""A user's subcircuit, cut down to the lines that describe a circuit.

ngspice also runs scripts and loads libraries. So it never sees the file: it gets only the statements of a known kind.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from vfcli.errors import UsageError
from vfcli.formats.netlists.dialects import load_dialect
from vfcli.formats.netlists.header import read_band
from vfcli.formats.netlists.statements import Statement, read_statements
from vfcli.formats.netlists.translation import assigned_names, split_parameters
from vfcli.formats.registry import dialect_of
from vfcli.formats.source import Source, quote_excerpt
from vfcli.options import NetlistOptions
from vfcli.support.spelling import spell
from vfcli.support.units import count_text, listed_text

_KEPT = re.compile(r"\.(subckt|ends|params?|func|model|global|if|elseif|else|endif)")
# These belong to the deck around a circuit, which the bench replaces.
_LEFT_OUT = re.compile(
    r"\.(ac|dc|op|tran|noise|tf|pz|sp|four|step|print|plot|probe|save|meas(ure)?|opt(ions?)?|temp|ic|nodeset|width)"
)
_IDLE = re.compile(r"\.(end|endl|title|backanno|prot(ect)?|unprot(ect)?)")
# A and N are devices from a library of code.
_ELEMENTS = "bcdefghijklmopqrstuvwxyz"
_MODELS = re.compile(
    r"(?i)\.model\s+\S+\s+(r|res|c|cap|l|ind|d|npn|pnp|[np]mos|[np]jf|[np]mf|vdmos|c?sw|[vi]switch|ltra|txl|cpl|urc)\b"
)


@dataclass(frozen=True, eq=False)
class Subcircuit:
    """`name`, with its `pins`, is the one to run among the `statements`. `values` set its parameters."""

    source: str
    name: str
    pins: tuple[str, ...]
    statements: tuple[Statement, ...] = field(repr=False)
    options: NetlistOptions = field(repr=False)
    values: Mapping[str, float] = field(default_factory=dict)
    others: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    band_hz: tuple[float, ...] = ()
    """If vfit wrote it, and so the header has one."""

    def ports(self, count: int | None) -> list[tuple[int, int | None]]:
        """The place of each port's pin, and of its reference: None for node 0."""
        pins = len(self.pins)
        if self.options.pins:
            ports = [(self._place(pin), self._place(reference)) for pin, reference in self.options.pins]
            if count not in (None, len(ports)) or any(pin in (None, reference) for pin, reference in ports):
                raise UsageError(
                    f"{spell('--pins')} must give {count_text(count or 1, 'port')}, as PIN or PIN:REFERENCE"
                )
            return [(pin, reference) for pin, reference in ports if pin is not None]
        if count is None:
            count = pins // 2 if self.pins[-1].endswith("_ref") else pins
        if count == pins:
            return [(pin, None) for pin in range(pins)]
        if pins in (count + 1, 2 * count):
            return [(pin, count) if pins == count + 1 else (2 * pin, 2 * pin + 1) for pin in range(count)]
        others = f", and {spell('--subckt')} picks one of {listed_text(list(self.others))}" if self.others else ""
        raise UsageError(
            f"{self.source}: {self.name} has {count_text(pins, 'pin')}, and the data needs {count}; "
            f"{spell('--pins')} says which pins make each port{others}"
        )

    def scopes(self) -> tuple[list[Statement], Statement, list[Statement]]:
        """What stands outside all subcircuits; this one's first line; and what stands in it."""
        outside, heads, body, opened = list[Statement](), list[Statement](), list[Statement](), list[Statement]()
        for each in self.statements:
            if each.word == ".subckt" and not opened and not heads and _name_of(each) == self.name:
                heads.append(each)
            elif opened[:1] == heads[:1] and opened and not (each.word == ".ends" and len(opened) == 1):
                body.append(each)
            elif not opened and each.word != ".subckt":
                outside.append(each)
            opened = opened[:-1] if each.word == ".ends" else opened + [each] * (each.word == ".subckt")
        return outside, heads[0], body

    def _place(self, pin: str) -> int | None:
        """By name, or else by its place from 1."""
        if pin.lower() in (names := [each.lower() for each in self.pins]):
            return names.index(pin.lower())
        if re.fullmatch("[0-9]{1,6}", pin) and int(pin) <= len(names):
            return int(pin) - 1 if int(pin) else None
        raise UsageError(f"{self.source}: {self.name} has no pin {pin!r}; it has {listed_text(list(self.pins), 12)}")


def read_subcircuit(source: Source, options: NetlistOptions, values: Mapping[str, float]) -> Subcircuit:
    foreign = re.search(rb"(?m)^[ \t]*(simulator\s+lang\s*=\s*spectre|`include)", source.head)
    if foreign or (mode := load_dialect(dialect_of(source.path, options.dialect)).ngspice_mode) is None:
        raise source.error("ngspice reads neither Spectre's language nor Verilog-A; check a SPICE netlist")
    items, left_out = _top_level(read_statements(source, pspice="ps" in mode))
    circuits = {_name_of(each[0]).lower(): each for each in reversed(items) if each[0].word == ".subckt"}
    if not circuits:
        raise source.error("it holds no .subckt")
    names = [_name_of(each[0]) for each in items if each[0].word == ".subckt"]
    inner = {_name_of(own).lower() for each in circuits.values() for own in each if own.word[:1] == "x"}
    tops = [each for each in names if each.lower() not in inner] or names
    if not (chosen := circuits.get((options.subckt or tops[0]).lower())):
        raise UsageError(f"{source.name}: there is no subcircuit {options.subckt!r}; it has {listed_text(names, 12)}")
    (_, name, *pins), kept = split_parameters((head := chosen[0]).text)[0], _used_by(chosen, items)
    known = assigned_names(head.text)
    if unknown := [each for each in values if each.lower() not in known]:
        raise UsageError(
            f"{source.name}: {name} has no parameter {unknown[0]!r}; it has {listed_text(known) or 'none'}"
        )
    if not pins:
        raise head.error(f"{name} has no pins")
    _require_instances(kept)
    warnings = [f"Only subcircuits are run, so these are left out: {listed_text(left_out)}."] * bool(left_out)
    if len(tops) > 1 and not options.subckt:
        warnings.append(f"This is {name}; {spell('--subckt')} picks another of {listed_text(tops[1:], 12)}.")
    others, band = tuple(each for each in names if each != name), read_band(source.lines[0])
    return Subcircuit(source.name, name, tuple(pins), tuple(kept), options, dict(values), others, tuple(warnings), band)


def _name_of(statement: Statement) -> str:
    """Of the subcircuit that this line opens, or is an instance of."""
    words = split_parameters(statement.text)[0]
    return words[1] if statement.word == ".subckt" else words[-1]


def _top_level(statements: list[Statement]) -> tuple[list[list[Statement]], list[str]]:
    """Each outermost subcircuit and each card beside them; and the first words of what is left out."""
    items, opened, left_out = list[list[Statement]](), list[Statement](), {}
    for each in statements:
        word = each.word
        if _IDLE.fullmatch(word):
            continue
        # A card may act wherever it stands, but a device or a model only where it is used.
        if word[:1] == "." and word != ".model":
            _require_plain(each, inside=bool(opened))
        if _LEFT_OUT.fullmatch(word) or not (opened or word[:1] == "."):
            left_out[quote_excerpt(word)] = True
            continue
        if not opened:
            items.append([])
        items[-1].append(each)
        if word == ".subckt":
            if not re.match(r"\S+\s+[^\s(),=]", each.text) or len(split_parameters(each.text)[0]) < 2:
                raise each.error("this .subckt has no name")
            opened.append(each)
        elif word == ".ends" and not (opened and opened.pop()):
            raise each.error("this .ends closes no .subckt")
    if opened:
        raise opened[-1].error("this .subckt has no .ends; is the file cut off?")
    return items, list(left_out)


def _used_by(chosen: list[Statement], items: list[list[Statement]]) -> list[Statement]:
    """The chosen subcircuit, and what it names, in the order of the file."""
    defining, kept = defaultdict(list), {}
    for at, item in enumerate(items):
        first = item[0]
        if first.word.startswith(".param"):
            names = assigned_names(first.text) + re.findall(r"(\w+)\s*\([^()]*\)\s*=", first.text.lower())
        else:
            names = re.findall(r"^\.(?:subckt|model|func)\s+([^\s(),]+)", first.text.lower())
        # A model's bins are numbered after its name.
        for name in {*names, *(each.rpartition(".")[0] for each in names if first.word == ".model")} - {""}:
            defining[name].append(at)
        if item is chosen or not names:
            kept[at] = item
    waiting = list(kept.values())
    while waiting:
        text = " ".join(each.text for each in waiting.pop()).lower()
        for name in {*re.findall(r"\w+", text), *re.findall(r"[^\s(),=]+", text)}:
            fresh = {at: items[at] for at in defining.pop(name, ()) if at not in kept}
            kept, waiting = kept | fresh, waiting + list(fresh.values())
    for item in kept.values():
        for each in item:
            _require_plain(each, inside=len(item) > 1)
    return [each for at in sorted(kept) for each in kept[at]]


def _require_instances(statements: list[Statement]) -> None:
    """ngspice would not say on which line."""
    pins = defaultdict(set)
    for each in (own for own in statements if own.word == ".subckt"):
        pins[_name_of(each).lower()].add(len(split_parameters(each.text)[0]) - 2)
    for each in (own for own in statements if own.word[:1] == "x"):
        name, given = _name_of(each), len(split_parameters(each.text)[0]) - 2
        if name.lower() not in pins:
            raise each.error(f"the subcircuit {quote_excerpt(name)} is not defined; is an included file missing?")
        if given not in pins[name.lower()]:
            raise each.error(f"{name} has {count_text(min(pins[name.lower()]), 'pin')}, and this gives it {given}")


def _require_plain(statement: Statement, *, inside: bool) -> None:
    word, text = statement.word, statement.text
    if word[:1] == ".":
        plain: object = _LEFT_OUT.fullmatch(word) or (
            _MODELS.match(text) if word == ".model" else _KEPT.fullmatch(word)
        )
    else:
        plain = not inside or (word and word[0] in _ELEMENTS)
    if not plain or (inside and re.search(r"(?i)file\s*=|`", text)):
        raise statement.error(
            f"{quote_excerpt(text)} is not plain circuit text. vfit runs no commands, code models or compiled "
            "libraries from a netlist"
        )
