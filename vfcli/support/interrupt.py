"""Ctrl-C, and a job runner's request to stop, as one clean end."""

import signal
from typing import NoReturn

INTERRUPTED = 130
_received: list[int] = []


def _stop(number: int, frame: object) -> NoReturn:
    _received.append(number)
    raise KeyboardInterrupt


def listen() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _stop)


def reraise() -> None:
    """An interrupt that strikes while a compiled library loads comes out as some other error."""
    if _received:
        raise KeyboardInterrupt
