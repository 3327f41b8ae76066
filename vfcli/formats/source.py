"""An input's bytes and text, and the log of what the reader decided about it."""

import codecs
import copy
import hashlib
import io
import math
import os
import re
import stat
import sys
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from vfcli.errors import InputError, input_error
from vfcli.support.size_limits import MAX_FILE_BYTES, MAX_TEXT_BYTES
from vfcli.support.spelling import spell

STANDARD_INPUT = "-"
HEAD_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
# What word processors and spreadsheets put in place of plain signs and spaces.
_PLAIN = {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\u2028": " ", "\u2029": " "}


def suffix_of(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix.lower()


class Source:
    """A file, standard input (`-`), or `content` that was read elsewhere."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        content: bytes | None = None,
        encoding: str | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.path = os.fspath(path)
        self.name = "stdin" if self.path == STANDARD_INPUT else self.path
        self.progress = progress or (lambda share: None)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.guesses: list[str] = []
        self.wanted_hz = 0.0, math.inf
        """Samples outside this band will be dropped, so a flaw in them need not stop the reader."""
        self._encoding, self._content = encoding, content
        try:
            self.size = self._measure()
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror}") from None
        if self.size > MAX_FILE_BYTES:
            raise self.error(f"the file is larger than the limit of {MAX_FILE_BYTES >> 30} GiB")
        if not self.size:
            raise self.error("the file is empty")

    def _measure(self) -> int:
        if self._content is None and self.path == STANDARD_INPUT:
            self._content = sys.stdin.buffer.read(MAX_TEXT_BYTES + 1)
        if self._content is None:
            with open(self.path, "rb") as stream:
                status = os.fstat(stream.fileno())
                if stat.S_ISREG(status.st_mode):
                    return status.st_size
                self._content = stream.read(MAX_TEXT_BYTES + 1)
        if len(self._content) > MAX_TEXT_BYTES:
            raise self.error(f"a stream may hold {MAX_TEXT_BYTES >> 30} GiB at most; save it as a file")
        return len(self._content)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return input_error(self.name, cause, line)

    def guess(self, note: str) -> None:
        """A decision that changes the numbers, and that the file does not settle."""
        if note not in self.guesses:
            self.guesses.append(note)
            self.notes.append(note)

    def with_lines(self, lines: list[str], part: str = "") -> "Source":
        """The same input and log, as other text. `part` says where in the file that lies."""
        other = copy.copy(self)
        other.name, other.lines = f"{self.name}, {part}" if part else self.name, lines
        return other

    def open(self) -> BinaryIO:
        return open(self.path, "rb") if self._content is None else io.BytesIO(self._content)

    def content(self) -> bytes:
        if self.size > MAX_TEXT_BYTES:
            raise self.error(f"a table, or a file that needs repair, may be {MAX_TEXT_BYTES >> 30} GiB at most")
        with self.open() as stream:
            return stream.read()

    @cached_property
    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    @cached_property
    def sha256(self) -> str:
        with self.open() as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[call-overload]

    @cached_property
    def head_lines(self) -> list[str]:
        """The first lines, enough to tell the kind of file."""
        if self.size <= HEAD_BYTES:
            return self.lines
        return self._split(self.head.decode(self._marked_encoding() or "utf-8", "replace"))[:-1]

    @cached_property
    def lines(self) -> list[str]:
        return self._split(self._decode(self.content()))

    def _marked_encoding(self) -> str | None:
        """The encoding that the user, a byte-order mark or the pattern of zero bytes names."""
        if self._encoding:
            return self._encoding
        for mark, encoding in _MARKS:
            if self.head.startswith(mark):
                return encoding
        start = self.head[:400]
        for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
            if zeros.count(0) > 0.8 * len(zeros) and start.count(0) < 0.6 * len(start):
                return encoding
        return None

    def _decode(self, data: bytes) -> str:
        if encoding := self._marked_encoding():
            self.notes.append(f"Decoded as {encoding.upper()}.")
            try:
                return data.decode(encoding)
            except ValueError:
                raise self.error(
                    f"this is not valid {encoding.upper()} text; name another with {spell('--encoding')}"
                ) from None
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            self.notes.append(f"Not UTF-8, so decoded as Windows-1252 (Latin-1); {spell('--encoding')} names another.")
            return data.decode("cp1252", "replace")

    def _split(self, text: str) -> list[str]:
        # Old DOS tools end a file with Ctrl-Z, and some loggers pad it with zeros.
        text = text.rstrip("\0\x1a")
        for odd, plain in _PLAIN.items():
            text = text.replace(odd, plain)
        text = re.sub("\r+\n|\r", "\n", text) if "\r" in text else text
        if control := _CONTROL.search(text):
            zipped = text.startswith("PK")
            hint = "unpack it first" if zipped else "expected Touchstone, a table or a netlist"
            raise self.error(f"this is binary data, not text; {hint}", text.count("\n", 0, control.start()) + 1)
        if not text.strip():
            raise self.error("the file is empty")
        return text.split("\n")


def quote_excerpt(text: str) -> str:
    """A piece of the user's file, short enough for a message."""
    text = " ".join(text.split())
    return repr(text if len(text) <= 40 else text[:37] + "...")
