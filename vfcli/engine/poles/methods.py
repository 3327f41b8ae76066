"""The methods that move poles, by name."""

from collections.abc import Callable
from typing import NamedTuple

from vfcli.data.metrics import Metric
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.pole_fit import LONG_ORDER, Fit
from vfcli.engine.poles import instrumental, orthonormal, polynomial
from vfcli.engine.poles.levenberg_marquardt import POLISH_STEPS, polish
from vfcli.engine.poles.linear import Equations
from vfcli.engine.poles.loewner import loewner_step
from vfcli.engine.poles.vector_fitting import Relocation, relocate, vector_fitting_step
from vfcli.support.deadline import Deadline


class Method(NamedTuple):
    """step       is repeated to get the poles close, if the method `iterates`
    polishes   Levenberg-Marquardt follows
    opening    gives the first poles, for a method that needs none to start from
    equations  the linear problem of a step, whose condition number is reported
    """

    step: Relocation
    polishes: bool = False
    opening: Relocation | None = None
    iterates: bool = True
    equations: Callable[[FrequencyFit], Equations] | None = None

    def polish(self, fit: Fit, steps: int, deadline: Deadline, *, gain: float = 0.01, enough: float = 0.0) -> Fit:
        return polish(fit, steps if self.polishes else 0, deadline, gain=gain, enough=enough)

    def optimise(self, fit: Fit, deadline: Deadline, metric: Metric, enough: float) -> Fit:
        """One round's work on the poles. It ends at the error `enough`, and polishes more when that is near."""
        if not (long := fit.order > LONG_ORDER):
            # Only Vector Fitting has a form that couples the entries.
            step = self.step if isinstance(fit, FrequencyFit) else vector_fitting_step
            fit = relocate(fit, step, 2, deadline, gain=0.4)
        steps = POLISH_STEPS if long or fit.error(metric) < 2 * enough else 1
        return self.polish(fit, steps, deadline, gain=0.03, enough=fit.cost_at(metric, enough))


METHODS: dict[str, Method] = {
    "vf": Method(vector_fitting_step, polishes=True),
    "levy": Method(
        polynomial.levy_step, opening=polynomial.levy_step, iterates=False, equations=polynomial.levy_equations
    ),
    "sk": Method(
        polynomial.sanathanan_koerner_step,
        opening=polynomial.levy_step,
        equations=polynomial.sanathanan_koerner_equations,
    ),
    "orthonormal": Method(orthonormal.orthonormal_step, equations=orthonormal.orthonormal_equations),
    "iv": Method(instrumental.instrumental_step, equations=instrumental.partial_fraction_equations),
    "loewner": Method(loewner_step, opening=loewner_step, iterates=False),
}
DEFAULT_METHOD = "vf"
