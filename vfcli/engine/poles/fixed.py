"""Fitting at a given order."""

from dataclasses import replace

from vfcli.engine import tuning
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.pole_fit import Fit, PoleFit
from vfcli.engine.limits import SearchLimits
from vfcli.engine.poles.vector_fitting import relocate


def fit_at_order(fit: Fit, limits: SearchLimits) -> Fit:
    """Relocate, at most `limits.max_steps` times in all, and polish; again for as long as that gains digits."""
    remaining = limits.max_steps

    def count(relocated: PoleFit) -> None:
        nonlocal remaining
        remaining -= 1
        limits.note("relocate", relocated)

    for _ in range(tuning.STAGES if limits.method.iterates else 0):
        first = fit.error("rms")
        fit = relocate(fit, limits.method.step, remaining, limits.deadline, patience=2, gain=0.02, seen=count)
        relocated = fit.error("rms")
        fit = limits.method.polish(fit.rescale(), tuning.POLISH_STEPS, limits.deadline)
        limits.note("polish", fit)
        last = fit.error("rms")
        nearly_exact = 1e-15 * limits.size < last < min(1e-5 * limits.size, first / 2)
        if not (nearly_exact or last < relocated / 2):
            break
        fit = fit.rescale()
    return fit


def exact_fit(fit: FrequencyFit, limits: SearchLimits) -> FrequencyFit | None:
    """The fit with no penalty and at full precision, if the data turns out to be rational of this order."""
    error, exact = fit.error("rms"), tuning.EXACT * limits.size
    # An estimated floor far above the error is only a sharp resonance mistaken for noise.
    rough = len(fit.problem.omega) > 200 and 0.3 * error + exact < limits.floor < 2 * error
    if fit.order > tuning.EXACT_UP_TO or fit.freedom() < 0.2 or rough:
        return None
    free = replace(fit.problem, penalty=0.0, aim=1e-16 * limits.size, level=min(error + 1e-300, 1e-5 * limits.size))
    probe = relocate(FrequencyFit(free, fit.poles), limits.method.step, 2, limits.deadline, gain=0.5)
    if probe.error("rms") > max(0.03 * error, exact):
        return None
    probe = fit_at_order(probe.rescale(), replace(limits, max_steps=8, report=lambda *step: None))
    if probe.error("rms") > min(error, exact):
        return None
    limits.note("polish", probe)
    return probe
