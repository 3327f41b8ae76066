"""What other simulators read and ngspice does not, written again so that it does."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import count

from vfcli.formats.netlists.statements import Statement
from vfcli.support.spice_expression import parse_spice_number

_PARASITIC = re.compile(r"(?i)\s(rser|lser|rpar|cpar|rlshunt)\s*=\s*(\{[^{}]*\}|'[^']*'|\S+)")
_PARAMETERS = re.compile(r"(?i)\s(?:params:|optional:|[^\s=]+\s*=)")


def split_parameters(text: str) -> tuple[list[str], str]:
    """Of a .subckt or an X line: its words before the parameters, and the text of those."""
    at = found.start() if (found := _PARAMETERS.search(text)) else len(text)
    return re.sub("[(),]", " ", text[:at]).split(), text[at:]


def assigned_names(text: str) -> list[str]:
    return [each.lower() for each in re.findall(r"(\w+)\s*=(?!=)", text)]


def translate(statements: list[Statement]) -> list[Statement]:
    """Each new statement keeps the file and the line of the one that it stands for."""
    numbers = count(1)
    plain = _with_plain_names(_with_declared_parameters(statements))
    return [each._replace(text=text) for each in plain for text in _without_parasitics(each.text, next(numbers))]


def plain_name(name: str) -> str:
    """ngspice cannot pass parameters to a subcircuit whose name looks like arithmetic."""
    return re.sub(r"\W", lambda odd: f"_{ord(odd[0]):x}_", name)


def _with_plain_names(statements: list[Statement]) -> Iterator[Statement]:
    for each in statements:
        if each.word in (".subckt", ".ends") or each.word[:1] == "x":
            (words, rest), at = split_parameters(each.text), -1 if each.word[0] == "x" else 1
            if len(words) > 1 and words[at] != plain_name(words[at]):
                words[at] = plain_name(words[at])
                each = each._replace(text=" ".join(words) + rest)
        yield each


def _with_declared_parameters(statements: list[Statement]) -> list[Statement]:
    """One that every instance passes needs no default of its own."""
    passed, defined, inside = defaultdict(list), defaultdict(set), [""]
    for each in statements:
        words, rest = split_parameters(each.text)
        if each.word[:1] == "x":
            passed[words[-1].lower()].append(dict.fromkeys(assigned_names(rest)))
        inside = (
            [*inside, words[1].lower()] if each.word == ".subckt" else inside[: len(inside) - (each.word == ".ends")]
        )
        if each.word == ".subckt" or each.word.startswith(".param"):
            defined[inside[-1]].update(assigned_names(each.text))

    def declared(head: Statement) -> Statement:
        words, rest = split_parameters(head.text)
        name = words[1].lower()
        always = [own for first in passed[name][:1] for own in first if all(own in each for each in passed[name])]
        if not (missing := [own for own in always if own not in defined[name] and own != "m"]):
            return head
        return head._replace(text=" ".join([*words, rest.strip() or "params:", *(f"{own}=1" for own in missing)]))

    return [declared(each) if each.word == ".subckt" else each for each in statements]


def _without_parasitics(text: str, number: int) -> Iterator[str]:
    """LTspice's inductors and capacitors hold their own losses. A value of 0 means that there is none."""
    given = {name.lower(): value for name, value in _PARASITIC.findall(text)} if text[0] in "LlCc" else {}
    if not given or len(fields := _PARASITIC.sub("", text).split(maxsplit=3)) < 4:
        yield text
        return
    name, first, last, rest = fields
    given = {key: value for key, value in given.items() if parse_spice_number(value) != 0}
    copies = "".join(re.findall(r"(?i)\sm\s*=\s*(?:\{[^{}]*\}|\S+)", rest))
    start, ends = first, {"rpar": (first, last), "cpar": (first, last)}
    for key in (each for each in ("rser", "lser") if each in given):
        ends[key] = start, f"vfit_{key}{number}"
        start = ends[key][1]
    yield f"{name} {start} {last} {rest}"
    for key, value in given.items():
        if key in ("rser", "rpar", "rlshunt") and parse_spice_number(value) is None:
            # ngspice would take a resistance of 0 as a milliohm.
            ohms = value.strip("{}'")
            value = f"{{({ohms})+(({ohms})==0)*{1e-9 if key == 'rser' else 1e15}}}"
        if nodes := ends.get("lser" if key == "rlshunt" else key):
            yield f"{key[0].upper()}vfit_{key}{number} {' '.join(nodes)} {value}{copies}"
