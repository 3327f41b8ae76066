"""What a search must reach, and when it must stop."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from vfcli.data.metrics import Metric
from vfcli.engine import tuning
from vfcli.engine.judge import Candidate
from vfcli.engine.least_squares.pole_fit import PoleFit
from vfcli.engine.poles.methods import DEFAULT_METHOD, METHODS, Method
from vfcli.support.deadline import Deadline

Stop = Literal["tolerance", "floor", "stalled", "order", "max-order", "max-iter", "time-limit", "passivity"]


StepReporter = Callable[[str, int, float, float, int, int], None]
"""Told of each step: what was done, the order, the RMS and worst error, and the order added and skimmed."""

# Without a tolerance, a model fails only if its RMS error is above this share of the data's.
USELESS = 0.1
EVERY_ORDER, NO_ORDER = range(10**9), range(0)


@dataclass(frozen=True)
class SearchLimits:
    """`error` is the aim in `metric`; `floor` and `size` are the RMS of the data's floor and of the data.

    firm              the aim is the user's own. Delays and fits in time then pursue it for longer
    usual             a looser aim to start from
    order_price       the error must fall as this power of the size
    pole_price        what a pole must earn, beyond its share of the order
    patience          if set, it ends after so many idle rounds. Otherwise it looks a share of the order ahead
    least_order       the loop looks this far at least
    crosses_plateaus  it goes on through a flat error that holds delayed signal
    trimmed_orders    the best candidate is trimmed if its order is among these
    """

    metric: Metric
    error: float
    size: float
    max_order: int
    floor: float = 0.0
    firm: bool = False
    usual: float = 0.0
    order_price: float = field(default_factory=lambda: tuning.ORDER_PRICE)
    pole_price: float = 0.0
    patience: int | None = None
    least_order: int = 0
    crosses_plateaus: bool = True
    trimmed_orders: range = EVERY_ORDER
    max_steps: int = 60
    deadline: Deadline = field(default_factory=Deadline)
    report: StepReporter = lambda *step: None
    method: Method = field(default_factory=lambda: METHODS[DEFAULT_METHOD])

    @property
    def usable(self) -> float:
        """An RMS error just inside the one at which a fit counts as useless."""
        return 0.98 * USELESS * self.size

    def note(self, action: str, fit: PoleFit, *, added: int = 0, skimmed: int = 0) -> None:
        self.report(action, fit.order, fit.error("rms"), fit.error("worst"), added, skimmed)

    def tell(self, action: str, candidate: Candidate, *, added: int = 0, skimmed: int = 0) -> None:
        self.report(action, candidate.order, candidate.errors.rms, candidate.errors.worst, added, skimmed)

    @property
    def first_aim(self) -> float:
        return max(self.error, self.usual)

    def met(self, fit: PoleFit) -> bool:
        return fit.error(self.metric) <= self.error


def cost_at(fit: PoleFit, metric: Metric, error: float) -> float:
    """The cost at which this fit's error would be `error`."""
    return fit.cost * (error / max(fit.error(metric), 1e-150)) ** 2 if fit.cost else math.inf
