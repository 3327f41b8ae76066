"""Changing the filters of warnings for a while. They belong to the whole process, so threads must take turns."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

_turn = threading.RLock()


@contextmanager
def filtering(action: Literal["error", "ignore"], category: type[Warning] = Warning) -> Iterator[None]:
    with _turn, warnings.catch_warnings(action=action, category=category):
        yield
