"""Loads as people write them: `open`, `short`, a 1-port file, or elements such as `8*(5mohm+0.5nH+22uF)|1kohm`.

`+` joins in series and `|` in parallel, and `+` binds more tightly. `N*` puts N of what follows in parallel.
"""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from vfcli.errors import UsageError
from vfcli.support.spelling import spell
from vfcli.support.units import NUMBER, PREFIXES

Circuit = tuple[str, Any]
"""A kind and its content: series or parallel parts, copies of a part, a file's path, or a value in ohm, H or F."""
DEEPEST = 20
_VALUE = re.compile(rf"(?![-+])({NUMBER})\s*([fpnuµμmkKMGT]?)((?i:ohms?)|Ω|Ω|H|F)(?=\s*(?:[+|)]|$))")
_FILE = re.compile(r"[^+|()*]*\.[A-Za-z][A-Za-z0-9]*(?=\s*(?:[+|)]|$))")


class Load(NamedTuple):
    """The port counts from 1."""

    port: int
    circuit: Circuit


def parse_load(text: str) -> Load:
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*=(.*)", text, re.DOTALL)
    if not match or not int(match[1]):
        raise UsageError(f"{spell('--load')} takes a port and its load, as 2=5mohm+22uF, not {text!r}")
    parser = _Parser(match[2].strip())
    try:
        circuit = parser.parallel(0)
        if parser.rest:
            raise parser.refuse()
    except UsageError:
        # A whole path may hold any character.
        if re.search(r"\.[A-Za-z][A-Za-z0-9]*$", parser.text) and not _VALUE.search(parser.text):
            return Load(int(match[1]), ("file", parser.text))
        raise
    return Load(int(match[1]), circuit)


def files_of(circuit: Circuit) -> Iterator[str]:
    kind, content = circuit
    if kind == "file":
        yield content
    for part in content if kind in ("series", "parallel") else content[1:] if kind == "copies" else ():
        yield from files_of(part)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = self.rest = text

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
            return "file", path[0]
        raise self.refuse()
