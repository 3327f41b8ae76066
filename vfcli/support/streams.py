"""Standard streams that may be closed or full."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from vfcli.errors import OutputError


class StdoutError(OutputError):
    """Standard output takes no more. Files can still be written."""


class _Closed(io.RawIOBase):
    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        raise OSError(errno.EBADF, "closed")


def stand_in_for_closed_streams() -> None:
    """Python sets a stream that was closed at the start to None."""
    sys.stdout = sys.stdout or io.TextIOWrapper(_Closed(), write_through=True)
    sys.stderr = sys.stderr or io.TextIOWrapper(_Closed(), write_through=True)


def _discard(stream: TextIO) -> None:
    """So that what is still buffered does not fail again when Python exits."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as null:
        os.dup2(null.fileno(), stream.fileno())


@contextmanager
def writing_to(*, errors: bool) -> Iterator[None]:
    """A failure of standard error cannot be told to anyone, and stops nothing."""
    try:
        yield
    except OSError as error:
        _discard(sys.stderr if errors else sys.stdout)
        # Windows reports a closed pipe as an invalid argument.
        closed = error.errno in (errno.EPIPE, errno.EINVAL, errno.EBADF)
        if not errors:
            raise StdoutError(
                f"standard output cannot be written: {'it is closed' if closed else error.strerror}"
            ) from None
