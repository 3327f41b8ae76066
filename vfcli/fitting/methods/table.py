"""The methods that move poles, by name."""

from typing import NamedTuple

from vfcli.fitting.least_squares.pole_fit import Fit
from vfcli.fitting.methods.iteration import Relocation
from vfcli.fitting.methods.polish import polish
from vfcli.fitting.methods.vector_fitting import vector_fitting_step
from vfcli.support.deadline import Deadline


class Method(NamedTuple):
    """`step` is repeated to get the poles close. With `polishes`, Levenberg-Marquardt then finishes the job."""

    step: Relocation
    polishes: bool = True

    def polish(self, fit: Fit, steps: int, deadline: Deadline, *, gain: float = 0.01, enough: float = 0.0) -> Fit:
        return polish(fit, steps if self.polishes else 0, deadline, gain=gain, enough=enough)


METHODS: dict[str, Method] = {
    "vf": Method(vector_fitting_step),
}
DEFAULT_METHOD = "vf"
