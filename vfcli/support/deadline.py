"""The clock that bounds every loop."""

import math
import time


class Deadline:
    def __init__(self, seconds: float | None = None) -> None:
        self._start = time.perf_counter()
        self._seconds = math.inf if seconds is None else seconds

    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def passed(self) -> bool:
        return self.elapsed() > self._seconds
