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

    def left(self) -> float:
        return self._seconds - self.elapsed()

    def halfway(self) -> "Deadline":
        """For work that must leave as much time for what follows it."""
        return Deadline((self._seconds / 2) - self.elapsed())


class OutOfTime(Exception):
    """A `Budget` is spent."""


class Budget(Deadline):
    """For work whose result is no use unless it is whole. Once time is up, asking ends the work."""

    def passed(self) -> bool:
        if super().passed():
            raise OutOfTime
        return False

    def halfway(self) -> Deadline:
        return self
