"""What the loop over order needs from a kind of model: a judge, and the candidates that it rates."""

from dataclasses import dataclass

from vfcli.data.metrics import Errors, Metric
from vfcli.fitting.least_squares.pole_fit import PoleFit, expected_error


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A set of poles, and the standing of the model that they give.

    error      the plain one, in the search's metric
    expected   the plain RMS error between the samples
    missed     about the share of the readings that it misses
    shortfall  the worst reading's error over what is allowed, or 0 if there are no readings
    settled    the least-squares problem of the next round would be this one again
    strained   passivity is most of its cost, so its poles should move before more are added
    finished   it is the model that would be written. Until then, its figures are estimates
    """

    fit: PoleFit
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

    def has_echoes(self) -> bool:
        return self.fit.has_echoes()


class Judge:
    """This one takes a fit at its word, which is enough to find first poles."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric

    def rate(self, fit: PoleFit) -> Candidate:
        """A quick estimate of the model that these poles give."""
        error = fit.error(self.metric)
        errors = Errors(fit.error("rms"), fit.error("worst"), error)
        return Candidate(fit=fit, errors=errors, error=error, expected=expected_error(fit))

    def finish(self, candidate: Candidate) -> Candidate:
        """The model as it would be written."""
        return candidate

    def refocus(self, candidate: Candidate, aim: float) -> PoleFit:
        """The same poles, in the least-squares problem that touches the cost at this candidate."""
        return candidate.fit
