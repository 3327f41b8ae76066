"""A user's subcircuit, cut down to the lines that describe a circuit.

ngspice also runs scripts and loads libraries. So it never sees the file: it gets only the statements of a known kind.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from vfcli.errors import InputError, UsageError, input_error
from vfcli.formats.netlists.dialects import load_dialect
from vfcli.formats.netlists.header import read_band
from vfcli.formats.registry import dialect_of
from vfcli.formats.source import Source, quote_excerpt
from vfcli.options import NetlistOptions
from vfcli.support.spelling import spell
from vfcli.support.units import count_text, listed_text

DEEPEST_INCLUDE, MOST_INCLUDES = 8, 200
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


class Statement(NamedTuple):
    text: str
    file: str
    line: int

    @property
    def word(self) -> str:
        return re.split(r"[\s(]", self.text, maxsplit=1)[0].lower()

    def error(self, cause: str) -> InputError:
        return input_error(self.file, cause, self.line)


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
            if each.word == ".subckt" and not opened and not heads and each.text.split()[1] == self.name:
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
    foreign = re.search(rb"(?m)^\s*(simulator\s+lang\s*=\s*spectre|`include)", source.head)
    if foreign or load_dialect(dialect_of(source.path, options.dialect)).ngspice_mode is None:
        raise source.error("ngspice reads neither Spectre's language nor Verilog-A; check a SPICE netlist")
    kept, heads, left_out = _circuit_statements(list(_statements(source, None, 0, [])))
    if not heads:
        raise source.error("it holds no .subckt")
    named = {head.text.split()[1].lower(): head for head in reversed(heads)}
    names = [head.text.split()[1] for head in heads]
    if not (head := named.get((options.subckt or names[0]).lower())):
        raise UsageError(f"{source.name}: there is no subcircuit {options.subckt!r}; it has {listed_text(names, 12)}")
    declared = re.split(r"(?i)\s(?:params:|optional:|[^\s=]+\s*=)", head.text, maxsplit=1)[0]
    name, *pins = re.sub("[(),]", " ", declared).split()[1:]
    known = [each.lower() for each in re.findall(r"(\w+)\s*=", head.text)]
    if unknown := [each for each in values if each.lower() not in known]:
        raise UsageError(
            f"{source.name}: {name} has no parameter {unknown[0]!r}; it has {listed_text(known) or 'none'}"
        )
    if not pins:
        raise head.error(f"{name} has no pins")
    warnings = (f"Only subcircuits are run, so these are left out: {listed_text(left_out)}.",) if left_out else ()
    others = tuple(each for each in names if each != name)
    return Subcircuit(
        source.name, name, tuple(pins), tuple(kept), options, dict(values), others, warnings, read_band(source.lines[0])
    )


def _circuit_statements(statements: list[Statement]) -> tuple[list[Statement], list[Statement], list[str]]:
    """Those to keep, the first lines of the outermost subcircuits, and the first words of what is left out."""
    kept, heads, opened, left_out = [], [], list[Statement](), {}
    for each in statements:
        word = each.word
        if _IDLE.fullmatch(word) or (each.line == 1 and word[:1] != "."):
            continue
        _require_plain(each, inside=bool(opened))
        if _LEFT_OUT.fullmatch(word) or not (opened or word[:1] == "."):
            left_out[quote_excerpt(word)] = True
            continue
        if word == ".subckt":
            if not re.match(r"\S+\s+[^\s(),=]", each.text):
                raise each.error("this .subckt has no name")
            heads += [] if opened else [each]
            opened.append(each)
        elif word == ".ends" and not (opened and opened.pop()):
            raise each.error("this .ends closes no .subckt")
        kept.append(each)
    if opened:
        raise opened[-1].error("this .subckt has no .ends; is the file cut off?")
    return kept, heads, list(left_out)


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


def _statements(source: Source, section: str | None, depth: int, included: list[Path]) -> Iterator[Statement]:
    """With included files in place. `section` picks one of a library's."""
    taking = section is None
    for each in _joined_lines(source):
        words = (
            [word.strip("\"'") for word in re.findall(r"\"[^\"]*\"|'[^']*'|\S+", each.text)]
            if each.text[0] == "."
            else []
        )
        if each.word == ".lib" and len(words) == 2 and "." not in words[1]:
            taking = section in (None, words[1].lower())
        elif each.word == ".endl":
            taking = section is None
        elif taking and each.word in (".include", ".inc", ".lib"):
            folder = Path(source.path).resolve().parent
            path = (folder / "".join(words[1:2])).resolve()
            if not path.is_relative_to(folder) or not path.is_file():
                raise each.error(f"{quote_excerpt(each.text)} names no file in or below the netlist's own folder")
            included.append(path)
            if depth == DEEPEST_INCLUDE or len(included) > MOST_INCLUDES:
                raise each.error("too many files are included; does one include itself?")
            inner = Source(Path(source.path).parent / words[1])
            yield from _statements(inner, words[2].lower() if words[2:] else None, depth + 1, included)
        elif taking:
            yield each


def _joined_lines(source: Source) -> Iterator[Statement]:
    parts, first = list[str](), 0
    for number, line in enumerate(source.lines, 1):
        if re.match(r"(?i)\s*\*(#\s*[a-z]|ng_script)", line):
            raise source.error(f"ngspice would run {quote_excerpt(line)} as a command, and vfit runs none", number)
        text = " ".join(re.sub(r"(;|(^|\s)(\$(\s|$)|//)).*", "", line).split())
        if not text or text[0] in "*$":
            continue
        if text[0] != "+" and parts and not parts[-1].endswith("\\"):
            yield Statement(" ".join(part.rstrip("\\") for part in parts).strip() or "*", source.name, first)
            parts = []
        first = first if parts else number
        parts.append(text.removeprefix("+"))
    if parts:
        yield Statement(" ".join(part.rstrip("\\") for part in parts).strip() or "*", source.name, first)
