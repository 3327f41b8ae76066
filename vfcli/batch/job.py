"""One input's work as plain data that can travel to a worker, and what comes back."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from vfcli.errors import VfitError
from vfcli.formats.source import Source
from vfcli.options import ReadOptions, Selection
from vfcli.reporting.html import Section
from vfcli.support import interrupt
from vfcli.support.spelling import spelling_as_flags

if TYPE_CHECKING:
    from vfcli.data.samples import Samples
    from vfcli.models.family import Family
    from vfcli.models.protocol import LinearModel
    from vfcli.verdict.result import Step

BUG = 4


@dataclass
class Outcome:
    """`record` is the object that --json prints; `rows` and `poles` are for the terminal."""

    code: int
    record: dict[str, Any]
    rows: list[tuple[str, str]] = field(default_factory=list)
    poles: list[tuple[str, ...]] = field(default_factory=list)
    section: Section | None = None
    curves: tuple[Any, ...] = ()

    @classmethod
    def failed(cls, file: str, message: str, code: int) -> "Outcome":
        return cls(code, {"file": file, "ok": False, "message": message})

    def as_section(self) -> Section:
        return self.section or Section(self.record["file"], self.record["ok"], self.record["message"])


Finished = Generator[tuple[int, Outcome], None, None]
"""Outcomes as they come, each with its place in the lot."""


@dataclass(frozen=True)
class Watcher:
    """Who hears of the share of a file that is read, each step of a fit, each trial of a cause, and work in a step."""

    reading: Callable[[float], None] | None = None
    step: Callable[["Step"], None] | None = None
    trial: Callable[[str], None] | None = None
    status: Callable[[str], None] | None = None


def explain_error(error: Exception) -> tuple[str, int]:
    """The message and the exit code for anything that went wrong."""
    interrupt.reraise()
    if isinstance(error, VfitError):
        return str(error), error.exit_code
    if isinstance(error, MemoryError):
        return "there is not enough memory; use fewer ports, points or --jobs", 3
    frame = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{frame.filename.rpartition('site-packages')[2]}:{frame.lineno}"
    return f"this is a bug in vfit, please report it: {type(error).__name__}: {error} ({where})", BUG


@dataclass(frozen=True, kw_only=True)
class Job(ABC):
    """`contents` stands in for the disk on a worker that has none in common, and `redirect` for its outputs."""

    path: str
    reading: ReadOptions
    selection: Selection
    report: bool = False
    contents: dict[str, bytes] = field(default_factory=dict)
    redirect: dict[str, str] = field(default_factory=dict)

    @abstractmethod
    def work(self, watcher: Watcher) -> Outcome: ...

    def inputs(self) -> list[str]:
        return [self.path]

    def outputs(self) -> list[str]:
        return []

    def already_done(self) -> Outcome | None:
        return None

    def run(self, watcher: Watcher | None = None, threads: int | None = None) -> Outcome:
        """Never raises, so that a bad file does not stop the others."""
        from vfcli.support.threads import manage_threads

        try:
            with spelling_as_flags(), manage_threads(threads):
                return self.work(watcher or Watcher())
        except Exception as error:
            message, code = explain_error(error)
            return Outcome.failed(
                self.path, message if isinstance(error, VfitError) else f"{self.path}: {message}", code
            )

    def source(self, path: str, progress: Callable[[float], None] | None = None) -> Source:
        encoding = self.reading.encoding if path == self.path else None
        return Source(path, content=self.contents.get(path), encoding=encoding, progress=progress)

    def subject(self, source: Source) -> "Samples | LinearModel | Family":
        from vfcli.formats.files import read_subject

        return read_subject(source, self.reading, self.selection, self.source)
