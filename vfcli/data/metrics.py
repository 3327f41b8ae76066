"""The three ways to state an error as one number."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Literal

Metric = Literal["worst", "rms", "peak"]


@dataclass(frozen=True)
class Errors:
    """The RMS over all entries, the worst entry's RMS, and the largest single error."""

    rms: float
    worst: float
    peak: float

    def __getitem__(self, metric: Metric) -> float:
        return float(getattr(self, metric))

    @staticmethod
    def worst_of(errors: Iterable["Errors"]) -> "Errors":
        return Errors(*map(max, zip(*map(astuple, errors))))
