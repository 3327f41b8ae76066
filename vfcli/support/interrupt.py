"""Ctrl-C, a closed terminal, and a job runner's request to stop, as one clean end."""

import signal
from typing import NoReturn

INTERRUPTED = 130
_received: list[int] = []


def _stop(number: int, frame: object) -> NoReturn:
    _received.append(number)
    raise KeyboardInterrupt


def ending_signals() -> list[signal.Signals]:
    """Windows has no SIGHUP, and under nohup it is ignored."""
    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    return [number for number in known if signal.getsignal(number) is not signal.SIG_IGN]


def listen() -> None:
    for number in (signal.SIGINT, *ending_signals()):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _stop)


def reraise() -> None:
    """An interrupt that comes while a compiled library loads comes out as some other error."""
    if _received:
        raise KeyboardInterrupt
