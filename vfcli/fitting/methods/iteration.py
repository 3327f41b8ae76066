"""Repeating a method's step for as long as it helps."""

from collections.abc import Callable
from typing import Any, TypeVar

from vfcli.fitting.least_squares.pole_fit import Relocatable
from vfcli.support.arrays import Complex
from vfcli.support.deadline import Deadline

Relocation = Callable[[Any], tuple[Complex, float]]
"""One step from a fit: the new poles, and a measure of their movement that is zero at convergence.

Vector Fitting takes any `Relocatable`. The other methods need a `FrequencyFit`.
"""
Fit = TypeVar("Fit", bound=Relocatable)

# A movement below this is rounding.
CONVERGED = 1e-10


def relocate(
    fit: Fit,
    step: Relocation,
    steps: int,
    deadline: Deadline,
    *,
    gain: float,
    patience: int = 1,
    seen: Callable[[Fit], None] = lambda fit: None,
) -> Fit:
    """The best of up to `steps` relocations, ending after `patience` in a row lower the cost by under `gain`."""
    best, idle = fit, 0
    for _ in range(steps):
        if deadline.passed():
            break
        poles, movement = step(fit)
        fit = fit.at(poles)
        seen(fit)
        idle = 0 if fit.cost < (1 - gain) * best.cost else idle + 1
        if fit.cost < best.cost:
            best = fit
        if idle >= patience or movement < CONVERGED:
            break
    return best
