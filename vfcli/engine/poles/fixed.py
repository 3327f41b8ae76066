"""Moving a given number of poles as far as they will go."""

from collections.abc import Callable
from dataclasses import replace

from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.pole_fit import Fit, PoleFit
from vfcli.engine.poles.levenberg_marquardt import POLISH_STEPS
from vfcli.engine.poles.methods import Method
from vfcli.engine.poles.vector_fitting import relocate
from vfcli.support.deadline import Deadline

# Each stage may gain several digits, after which the penalty and the precision are set anew.
STAGES = 6
# Data is taken to be rational if a model matches it to this share of its size.
EXACT = 1e-7
# Above this order that is not tried, since it needs the slow QR form.
EXACT_UP_TO = 80


def fit_at_order(
    fit: Fit,
    method: Method,
    relocations: int,
    deadline: Deadline,
    *,
    size: float = 1.0,
    seen: Callable[[str, PoleFit], None] = lambda action, fit: None,
) -> Fit:
    """Relocate and polish; again for as long as that gains digits. `size` is the data's RMS."""

    def count(relocated: PoleFit) -> None:
        nonlocal relocations
        relocations -= 1
        seen("relocate", relocated)

    for _ in range(STAGES if method.iterates else 0):
        first = fit.error("rms")
        fit = relocate(fit, method.step, relocations, deadline, patience=2, gain=0.02, seen=count)
        relocated = fit.error("rms")
        fit = method.polish(fit.rescale(), POLISH_STEPS, deadline)
        seen("polish", fit)
        last = fit.error("rms")
        nearly_exact = 1e-15 * size < last < min(1e-5 * size, first / 2)
        if not (nearly_exact or last < relocated / 2):
            break
        fit = fit.rescale()
    return fit


def exact_fit(fit: FrequencyFit, method: Method, deadline: Deadline, noise: float) -> FrequencyFit | None:
    """The fit with no penalty and at full precision, if the data turns out to be rational of this order."""
    error, size = fit.error("rms"), fit.problem.size
    # An estimate far above the error is only a sharp resonance mistaken for noise.
    rough = len(fit.problem.omega) > 200 and 0.3 * error + EXACT * size < noise < 2 * error
    if fit.freedom() < 0.2 or rough:
        return None
    free = replace(fit.problem, penalty=0.0, aim=1e-16 * size, level=min(error + 1e-300, 1e-5 * size))
    probe = relocate(FrequencyFit(free, fit.poles), method.step, 2, deadline, gain=0.5)
    if probe.error("rms") > max(0.03 * error, EXACT * size):
        return None
    probe = fit_at_order(probe.rescale(), method, 8, deadline, size=size)
    return probe if probe.error("rms") <= min(error, EXACT * size) else None
