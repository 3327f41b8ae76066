"""What the loop over order needs from a kind of model: a judge, and the candidates that it rates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from vfcli.data.metrics import Errors

if TYPE_CHECKING:
    from vfcli.engine.limits import SearchLimits


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A fit, and the standing of the model that it gives.

    fit        it has an `order`, and a `size` by which it is priced
    error      the plain one, in the search's metric
    expected   the plain RMS error between the samples
    missed     about the share of the readings that it misses
    shortfall  the worst reading's error over what is allowed, or 0 if there are no readings
    settled    the least-squares problem of the next round would be this one again
    strained   passivity is most of its cost, so its poles should move before more are added
    finished   it is the model that would be written. Until then, its figures are estimates
    """

    fit: Any
    errors: Errors
    error: float
    expected: float
    missed: float = 0.0
    shortfall: float = 0.0
    settled: bool = True
    strained: bool = False
    finished: bool = False

    @property
    def order(self) -> int:
        return self.fit.order

    @property
    def size(self) -> float:
        return self.fit.size

    def has_echoes(self) -> bool:
        return self.fit.has_echoes()


class Round(NamedTuple):
    """What a round gave, and what it did, for the table of steps."""

    candidate: Candidate
    action: str
    added: int = 0
    skimmed: int = 0


class Judge(ABC):
    """`aim` is the error that the loop is now after. It falls to that of the limits."""

    @abstractmethod
    def begin(self, first: Any, limits: "SearchLimits") -> Candidate: ...

    @abstractmethod
    def advance(self, path: list[Candidate], limits: "SearchLimits", aim: float, *, grow: bool) -> Round | None:
        """From the last candidate, to a larger or a better one. None if there is nothing left to try."""

    def trim(self, best: Candidate, limits: "SearchLimits", aim: float) -> Candidate:
        """Without what it can spare."""
        return best

    def finish(self, candidate: Candidate) -> Candidate:
        """The model as it would be written."""
        return candidate
