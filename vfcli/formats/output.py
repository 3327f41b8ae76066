"""Output files: written whole or not at all, and never over an input."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, cast

from vfcli.errors import OutputError, UsageError
from vfcli.support.streams import writing_to

STANDARD_OUTPUT = "-"
PathLike = str | os.PathLike[str]
_waiting = ContextVar[list[tuple[Path, Path]] | None]("waiting", default=None)


def _target(path: PathLike) -> Path:
    return Path(os.path.realpath(path))


def require_writable(path: PathLike) -> None:
    target = _target(path)
    try:
        cause = (
            "it is a folder" if target.is_dir()
            else "its folder does not exist" if not target.parent.is_dir()
            else "permission denied" if not os.access(target if target.exists() else target.parent, os.W_OK)
            else None
        )  # fmt: skip
    except OSError as error:
        cause = error.strerror
    if cause:
        raise OutputError(f"{path}: cannot be written: {cause}")


def require_distinct(outputs: Iterable[tuple[str, str]], inputs: Iterable[str]) -> None:
    """`outputs` pairs each path with the input that it comes from."""

    def identity(path: str) -> object:
        with suppress(OSError):
            # Some network and cloud drives give every file the number 0.
            if (status := os.stat(path)).st_ino:
                return status.st_dev, status.st_ino
        # Names that differ only by case collide on most desktop file systems.
        return str(_target(path)).casefold()

    read = {identity(path) for path in inputs if path != STANDARD_OUTPUT}
    written: dict[object, str] = {}
    for path, origin in outputs:
        key = identity(path)
        if key in read:
            raise UsageError(f"{path} is an input, and is never written over; choose another name")
        if key in written:
            shared = f"{written[key]} and {origin} would both write it; use {{stem}} in the path, or run them apart"
            raise UsageError(f"the output {path} collides: {'it is named twice' if origin == written[key] else shared}")
        written[key] = origin


def require_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Both checks, for a command with one set of outputs. Names that were not given are None."""
    paths = [path for path in outputs if path is not None and path != STANDARD_OUTPUT]
    require_distinct([(path, "") for path in paths], [path for path in inputs if path])
    for path in paths:
        require_writable(path)


@contextmanager
def all_or_none() -> Iterator[None]:
    """Files that are written within this take their places together, and only if the block ends well."""
    if _waiting.get() is not None:
        yield
        return
    token = _waiting.set(waiting := list[tuple[Path, Path]]())
    try:
        yield
        for partial, target in waiting:
            with suppress(FileNotFoundError):
                shutil.copymode(target, partial)
            os.replace(partial, target)
    except OSError as error:
        if not error.filename2:
            raise
        raise OutputError(f"{error.filename2}: cannot be written: {error.strerror}") from None
    finally:
        _waiting.reset(token)
        for partial, _ in waiting:
            with suppress(OSError):
                partial.unlink()


@contextmanager
def open_output(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content takes the place of `path` only if the block ends well."""
    if path == STANDARD_OUTPUT:
        with writing_to(errors=False):
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        return
    require_writable(path)
    partial = target = _target(path)
    try:
        with all_or_none():
            # A device or pipe cannot be replaced, only written to.
            if target.is_file() or not target.exists():
                partial = target.with_name(f".vfit-{secrets.token_hex(6)}.part")
                cast(list[tuple[Path, Path]], _waiting.get()).append((partial, target))
            with open(partial, "wb") as stream:
                yield stream
    except OSError as error:
        raise OutputError(f"{path}: cannot be written: {error.strerror or error}") from None
