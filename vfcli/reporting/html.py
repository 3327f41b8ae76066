"""One self-contained HTML page on one input or many."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import resources
from pathlib import Path

from vfcli.formats.output import PathLike, open_output
from vfcli.support.text import printable
from vfcli.version import __version__


@dataclass(frozen=True)
class Panel:
    """A heading over a picture (PNG in base 64), a table, or both. A `folded` table opens on a click."""

    title: str
    caption: str = ""
    picture: str = ""
    heads: tuple[str, ...] = ()
    rows: Sequence[tuple[str, ...]] = ()
    folded: bool = False


@dataclass(frozen=True)
class Section:
    name: str
    ok: bool
    headline: str
    facts: list[tuple[str, str]] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    key: str = ""
    """Of all that decides a fit. By it, --resume finds the section again."""
    html: str = ""
    """The section as an earlier run wrote it."""


def write_report(sections: Sequence[Section], path: PathLike, command: str, overview: Section | None = None) -> None:
    import jinja2
    from markupsafe import Markup

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["text"] = printable
    page, part = (
        environment.from_string(resources.files(__package__).joinpath(name).read_text("utf-8"))
        for name in ("report.html", "section.html")
    )

    def marked(section: Section) -> Markup:
        body = section.html or part.render(section=section)
        return Markup(f"<!--fit {section.key} {_digest(body)}-->{body}<!--end-->" if section.key else body)

    with open_output(path) as stream:
        stream.write(
            page.render(
                sections=sections, overview=overview, body=marked, command=command, version=__version__
            ).encode()
        )


def read_sections(path: PathLike) -> dict[str, str]:
    """The undamaged sections of a whole report, by their keys."""
    try:
        status = os.stat(path)
        return _read_sections(os.fspath(path), status.st_mtime_ns, status.st_size) if os.path.isfile(path) else {}
    except (OSError, ValueError):
        return {}


@lru_cache(maxsize=1)
def _read_sections(path: str, *unchanged: int) -> dict[str, str]:
    page = Path(path).read_bytes().decode()
    found = re.findall(r"<!--fit (\w+) (\w+)-->(.*?)<!--end-->", page, re.DOTALL)
    return {key: body for key, digest, body in found if digest == _digest(body) and page.rstrip().endswith("</html>")}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
