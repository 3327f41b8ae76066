"""The clock that bounds every loop."""

import math
import time


class Deadline:
    """`steps` counts how often it was asked, which measures the work alike on every machine."""

    def __init__(self, seconds: float | None = None, within: "Deadline | None" = None) -> None:
        self._start, self._within, self.steps = time.perf_counter(), within, 0
        self._seconds = math.inf if seconds is None else seconds

    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def _count(self) -> None:
        self.steps += 1
        if self._within:
            self._within._count()  # noqa: SLF001

    def passed(self) -> bool:
        self._count()
        return self.elapsed() > self._seconds

    def left(self) -> float:
        return self._seconds - self.elapsed()

    def halfway(self) -> "Deadline":
        """For work that must leave as much time for what follows it."""
        return Deadline((self._seconds / 2) - self.elapsed(), self)


class OutOfTime(Exception):
    """A `Budget` is spent."""


class Budget(Deadline):
    """For work whose result is no use unless it is whole. Once its steps or seconds are spent, asking ends the work."""

    def __init__(self, most_steps: int, seconds: float) -> None:
        super().__init__(seconds)
        self._most_steps = most_steps

    def passed(self) -> bool:
        if super().passed() or self.steps > self._most_steps:
            raise OutOfTime
        return False

    def halfway(self) -> Deadline:
        return self
