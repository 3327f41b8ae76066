"""Loads as people write them: `open`, `short`, a 1-port file, or elements such as `8*(5mohm+0.5nH+22uF)|1kohm`.

`+` joins in series and `|` in parallel, and `+` binds more tightly. `N*` puts N of what follows in parallel.
Its ports are a list of numbers and ranges, as `2-12,15`. `@FILE` stands for the loads in a file, one to a line.
"""

import math
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from vfcli.errors import UsageError, input_error
from vfcli.support.size_limits import MAX_PORTS
from vfcli.support.spelling import spell
from vfcli.support.units import NUMBER, PREFIXES

Circuit = tuple[str, Any]
"""A kind and its content: series or parallel parts, copies of a part, a file's path, or a value in ohm, H or F."""
DEEPEST, LONGEST_LIST = 20, 1 << 22
_PORTS = r"[0-9]{1,9}\s*(?:-\s*[0-9]{1,9}\s*)?"
_VALUE = re.compile(rf"(?![-+])({NUMBER})\s*([fpnuµμmkKMGT]?)((?i:ohms?)|Ω|Ω|H|F)(?=\s*(?:[+|)]|$))")
_FILE = re.compile(r"[^+|()*]*\.[A-Za-z][A-Za-z0-9]*(?=\s*(?:[+|)]|$))")


class Load(NamedTuple):
    """The port counts from 1."""

    port: int
    circuit: Circuit


class Listed(str):
    """A load's text from the file `origin`. Paths in it start from that file's folder."""

    origin = ""


def parse_loads(text: str) -> list[Load]:
    match = re.fullmatch(rf"\s*({_PORTS}(?:,\s*{_PORTS})*)=(.*)", text, re.DOTALL)
    spans = [[int(port) for port in span.split("-")] for span in match[1].split(",")] if match else []
    if not match or not all(0 < span[0] <= span[-1] for span in spans):
        raise UsageError(f"{spell('--load')} takes ports and their load, as 2=5mohm+22uF or 2-12,15=open, not {text!r}")
    if sum(span[-1] - span[0] for span in spans) >= MAX_PORTS:
        raise UsageError(f"{spell('--load')} names more than {MAX_PORTS:,} ports in {text!r}")
    circuit = _parse_circuit(match[2].strip(), os.path.dirname(text.origin) if isinstance(text, Listed) else "")
    return [Load(port, circuit) for span in spans for port in range(span[0], span[-1] + 1)]


def read_load_list(path: str) -> list[Listed]:
    """Blank lines are skipped, and so is what follows # or ! at a line's start or after a space."""
    try:
        with open(path, "rb") as stream:
            content = stream.read(LONGEST_LIST + 1)
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    except (OSError, ValueError) as error:
        raise input_error(path, f"cannot read this list of loads: {getattr(error, 'strerror', error)}") from None
    if len(content) > LONGEST_LIST:
        raise input_error(path, "this is too large for a list of loads")
    texts, seen = list[Listed](), set[int]()
    for number, line in enumerate(text.splitlines(), 1):
        if listed := Listed(re.split(r"(?:^|\s)[#!]", line)[0].strip()):
            listed.origin = path
            try:
                ports = [load.port for load in parse_loads(listed)]
            except UsageError as error:
                cause = str(error).replace(spell("--load") + ": ", "").replace(spell("--load"), "a line")
                raise input_error(path, cause, number) from None
            if twice := seen.intersection(ports):
                raise input_error(path, f"port {min(twice)} has a load already; join its loads with |", number)
            texts, seen = [*texts, listed], seen.union(ports)
    if not texts:
        raise input_error(path, "there is no load in it; write one to a line, as 2-12=22uF")
    return texts


def _parse_circuit(text: str, folder: str) -> Circuit:
    parser = _Parser(text, folder)
    try:
        circuit = parser.parallel(0)
        if parser.rest:
            raise parser.refuse()
    except UsageError:
        # A whole path may hold any character.
        if re.search(r"\.[A-Za-z][A-Za-z0-9]*$", text) and not _VALUE.search(text):
            return "file", os.path.join(folder, text)
        raise
    return circuit


def files_of(circuit: Circuit) -> Iterator[str]:
    kind, content = circuit
    if kind == "file":
        yield content
    for part in content if kind in ("series", "parallel") else content[1:] if kind == "copies" else ():
        yield from files_of(part)


class _Parser:
    def __init__(self, text: str, folder: str) -> None:
        self.text, self.rest, self._folder = text, text, folder

    def refuse(self) -> UsageError:
        where = f"cannot read {self.rest!r} in {self.text!r}" if self.rest else f"{self.text!r} ends too soon"
        return UsageError(
            f"{spell('--load')}: {where}; a load is open, short, a 1-port file, or elements with units, "
            "as 8*(5mohm+0.5nH+22uF)|1kohm"
        )

    def _take(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        if match := re.match(pattern, self.rest):
            self.rest = self.rest[match.end() :].lstrip()
        return match

    def parallel(self, depth: int) -> Circuit:
        branches: list[tuple[str, tuple]] = []
        while not branches or self._take(r"\|"):
            parts = [self._part(depth)]
            while self._take(r"\+"):
                parts.append(self._part(depth))
            branches.append(("series", tuple(parts)))
        return "parallel", tuple(branches)

    def _part(self, depth: int) -> Circuit:
        if depth > DEEPEST:
            raise self.refuse()
        if copies := self._take(r"([1-9][0-9]{0,8})\s*\*"):
            return "copies", (int(copies[1]), self._part(depth + 1))
        if self._take(r"\("):
            inner = self.parallel(depth + 1)
            if not self._take(r"\)"):
                raise self.refuse()
            return inner
        if word := self._take(r"(?i:open|short)(?=\s*(?:[+|)]|$))"):
            return word[0].lower(), None
        if (value := _VALUE.match(self.rest)) and math.isfinite(float(value[1]) * 1e200):
            self._take(_VALUE)
            prefix = re.sub("[µμ]", "u", value[2]).replace("K", "k")
            return value[3] if value[3] in "HF" else "ohm", float(value[1]) * PREFIXES[prefix]
        if path := self._take(_FILE):
            return "file", os.path.join(self._folder, path[0])
        raise self.refuse()
