"""The tidying step: from text as it was written to a header and clean lines of numbers."""

import re
from dataclasses import dataclass, field

from vfcli.formats.assembly import ZERO_IN_DB
from vfcli.formats.source import Source, quote_excerpt
from vfcli.formats.touchstone.header import Header
from vfcli.support.units import NUMBER

_NUMBER = re.compile(NUMBER, re.ASCII)
_KEYWORD = re.compile(r"\[([^\]]*)\](.*)")
_IMPEDANCE = re.compile(r"\s*port impedance(.*)", re.IGNORECASE)
_NOT_PLAIN = re.compile(r"[^0-9eE+\-. \t]")


@dataclass
class Tidied:
    """`rows` are the lines of network data, `lines` their numbers in the file."""

    header: Header = field(default_factory=Header)
    rows: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    impedances: list[list[float]] = field(default_factory=list)
    """Per frequency, the port impedances that HFSS writes as comments."""


def tidy(source: Source, text: list[str]) -> Tidied:
    result, options, section = Tidied(), [], "header"
    header, skipped, in_impedances = result.header, [], False
    for number, line in enumerate(text, 1):
        content, _, comment = line.partition("!")
        content = content.strip().strip(' \t\f\v,;"').strip()
        if comment and not result.rows:
            header.read_comment(comment)
        elif comment and not content:
            in_impedances = _read_impedances(result.impedances, comment, in_impedances)
        if not content:
            continue
        in_impedances = False
        if keyword := content[0] == "[" and _KEYWORD.match(content):
            name, content = " ".join(keyword[1].lower().split()), keyword[2].strip(" \t,;")
            if name == "end":
                break
            if result.rows and name not in ("noise data", "begin information") and section != "begin information":
                raise source.error(f"the keyword {quote_excerpt(name)} comes after the data has begun", number)
            section = _enter(source, header, section, name, content, number)
            if section not in ("reference", "mixed-mode order") or not content:
                continue
        if section in ("begin information", "noise data"):
            continue
        if content[0] == "#":
            options.append((number, content[1:]))
        elif section == "mixed-mode order" and content[0].isalpha():
            header.modes += content.upper().split()
        elif header.reference is not None and section == "reference" and _wants_reference(header, content):
            header.reference += [float(word) for word in _clean_row(source, [content], [number])[0].split()]
        elif not result.rows and content[0].isalpha() and not re.match(r"(?i)nan|inf|\S*\d[\s,;]+[-+.\d]", content):
            skipped.append(number)
        else:
            result.rows.append(content)
            result.lines.append(number)
    if skipped:
        source.notes.append(f"Skipped text above the data, from line {skipped[0]}.")
    header.read_option_lines(source, options)
    if header.form == "db":
        result.rows = [
            re.sub(r"(?i)-inf(inity)?\b", ZERO_IN_DB, row) if "-i" in row.lower() else row for row in result.rows
        ]
    result.rows = _clean_row(source, result.rows, result.lines)
    return result


def _enter(source: Source, header: Header, section: str, keyword: str, argument: str, line: int) -> str:
    if section == "begin information":
        return "header" if keyword == "end information" else section
    if keyword == "noise data":
        source.notes.append("Skipped the noise data.")
    elif keyword != "begin information":
        header.read_keyword(source, keyword, argument, line)
    return keyword


def _wants_reference(header: Header, content: str) -> bool:
    """Without [Network Data], only the count tells where the references end."""
    assert header.reference is not None
    return not header.reference or len(header.reference) + len(content.split()) <= (header.ports or 1)


def _read_impedances(impedances: list[list[float]], comment: str, continuing: bool) -> bool:
    """Collect a `Port Impedance` comment that holds numbers alone; say whether the next may continue it."""
    start = _IMPEDANCE.match(comment)
    words = (start[1] if start else comment).replace(",", ".").split() if start or continuing else []
    if not words or not all(_NUMBER.fullmatch(word) for word in words):
        return False
    if start:
        impedances.append([])
    impedances[-1] += map(float, words)
    return True


def _clean_row(source: Source, rows: list[str], lines: list[int]) -> list[str]:
    """Rows of plain numbers with spaces between. Anything else is refused here, where its line is known."""
    if any(_NOT_PLAIN.search(row) for row in rows):
        rows = _respell_numbers(source, rows)
    for row, line in zip(rows, lines):
        try:
            total = sum(map(float, row.split()))
        except ValueError:
            total = float("nan")
        if total - total != 0 or _NOT_PLAIN.search(row):
            for word in row.split():
                if re.fullmatch(r"(?i)[-+]?(nan|inf(inity)?)", word) or (
                    _NUMBER.fullmatch(word) and abs(float(word)) > 1e308
                ):
                    raise source.error(f"{quote_excerpt(word)} is not a finite number", line)
                if not _NUMBER.fullmatch(word):
                    raise source.error(f"expected a number, found {quote_excerpt(word)}", line)
    return rows


def _respell_numbers(source: Source, rows: list[str]) -> list[str]:
    text = "\n".join(rows)
    if "," in text:
        decimal = "." not in text and not re.search(r",[^\s;]*,", text)
        source.notes.append("Read commas as decimal marks." if decimal else "Read commas as separators.")
        text = text.replace(",", "." if decimal else " ")
    text, exponents = re.subn(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text)
    if exponents:
        source.notes.append("Read D as the exponent mark.")
    return [" ".join(row.split()) for row in re.sub('[;"]', " ", text).split("\n")]
