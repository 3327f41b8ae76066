"""A netlist's statements as ngspice reads them: without comments, with continuations joined and includes in place."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from vfcli.errors import InputError, input_error
from vfcli.formats.source import Source, quote_excerpt
from vfcli.support.units import listed_text

DEEPEST_INCLUDE, MOST_INCLUDES = 8, 200
# In PSpice's syntax a name may start with a dollar.
_COMMENTS = {False: re.compile(r"(;|//|(^|[\s,])\$).*"), True: re.compile(r"(;|//|(^|\s)\$(\s|$)).*")}


class Statement(NamedTuple):
    text: str
    file: str
    line: int

    @property
    def word(self) -> str:
        return re.split(r"[\s(]", self.text, maxsplit=1)[0].lower()

    def error(self, cause: str) -> InputError:
        return input_error(self.file, cause, self.line)


def read_statements(source: Source, *, pspice: bool) -> list[Statement]:
    """A first line that is no card is the deck's title. An included file has none."""
    statements = list(_joined(_lines(source, None, 0, [], _COMMENTS[pspice])))
    return [each for each in statements if each.text[0] == "." or (each.file, each.line) != (source.name, 1)]


def _lines(
    source: Source, section: str | None, depth: int, included: list[Path], comment: re.Pattern[str]
) -> Iterator[Statement]:
    """`section` picks one of a library's. Raises KeyError, with the sections that there are, if it is none of them."""
    taking, sections = section is None, []
    for number, line in enumerate(source.lines, 1):
        if re.match(r"(?i)\s*\*(#\s*[a-z]|ng_script)", line):
            raise source.error(f"ngspice would run {quote_excerpt(line)} as a command, and vfit runs none", number)
        each = Statement(" ".join(comment.sub("", line).split()), source.name, number)
        if not each.text or each.text[0] in "*#":
            continue
        word = each.word if each.text[0] == "." else ""
        words = [own.strip("\"'") for own in re.findall(r"\"[^\"]*\"|'[^']*'|\S+", each.text)] if word else []
        folder = Path(source.path).parent
        if word == ".lib" and len(words) == 2 and "." not in words[1] and not (folder / words[1]).is_file():
            taking = section in (None, words[1].lower())
            sections.append(words[1].lower())
        elif word == ".endl":
            taking = section is None
        elif taking and (word.startswith(".inc") or word == ".lib"):
            path = (folder / "".join(words[1:2])).resolve()
            if not path.is_relative_to(Path(source.path).resolve().parent) or not path.is_file():
                raise each.error(f"{quote_excerpt(each.text)} names no file in or below the netlist's own folder")
            included.append(path)
            if depth == DEEPEST_INCLUDE or len(included) > MOST_INCLUDES:
                raise each.error("too many files are included; does one include itself?")
            wanted = words[2].lower() if word == ".lib" and words[2:] else None
            try:
                yield from _lines(Source(folder / words[1]), wanted, depth + 1, included, comment)
            except KeyError as error:
                known = listed_text(error.args[0], 12) or "none"
                raise each.error(f"{words[1]} has no section {words[2]!r}; it has {known}") from None
        elif taking:
            yield each
    if section is not None and section not in sections:
        raise KeyError(sections)


def _joined(lines: Iterable[Statement]) -> Iterator[Statement]:
    parts: list[Statement] = []
    for each in (*lines, Statement("*", "", 0)):
        if each.text[0] != "+" and parts and not (parts[-1].text.endswith("\\") and each.line):
            text = " ".join(part.text.removeprefix("+").rstrip("\\") for part in parts)
            yield from [parts[0]._replace(text=" ".join(text.split()))] * bool(text.strip())
            parts = []
        parts.append(each)
