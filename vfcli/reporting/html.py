"""One self-contained HTML page on one input or many."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources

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


def write_report(sections: Sequence[Section], path: PathLike, command: str) -> None:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["text"] = printable
    template = environment.from_string(resources.files(__package__).joinpath("report.html").read_text("utf-8"))
    with open_output(path) as stream:
        stream.write(template.render(sections=sections, command=command, version=__version__).encode())
