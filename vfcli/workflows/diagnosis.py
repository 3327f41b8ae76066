"""Saying what a fit reached and why it stopped. Only `advice` names a cause; this says what was seen."""

import numpy as np

from vfcli.data.metrics import Errors
from vfcli.data.samples import Samples
from vfcli.fitting import tuning
from vfcli.fitting.methods.table import METHODS
from vfcli.fitting.order.limits import USELESS, Stop
from vfcli.fitting.order.spikes import find_sharp_poles
from vfcli.models.misfit import Misfit
from vfcli.options import FitOptions
from vfcli.passivity.assess import assess_passivity
from vfcli.support.arrays import Real
from vfcli.support.spelling import spell
from vfcli.support.units import band_text, hertz_text, listed_text
from vfcli.workflows.dc import describe_dc, is_dc_extrapolated
from vfcli.workflows.finishing import Candidate
from vfcli.workflows.misses import describe_misses, list_readings
from vfcli.workflows.result import Advice, FitResult, FittedSamples, StepLog, build_result
from vfcli.workflows.settings import FitSettings, default_aim, supported_order
from vfcli.workflows.solving import Solved

# Beyond this, rounding may leave fewer than six digits of a solution, and none where the equations don't fit well.
BAD_CONDITION = 1e10
UNSTABLE = "The model has unstable poles, and will diverge in a transient simulation."


def conclude(solved: Solved, advice: list[Advice], options: FitOptions, log: StepLog) -> FitResult:
    settings, best, whole, misfit = solved.settings, solved.attempt.best, solved.whole, solved.misfit
    samples, model = whole.samples, best.model
    stop, reason = _explain_stop(solved, advice, options)
    # After a cause that spoils the whole fit, its other effects are not listed.
    spoilt = any(each.cause not in ("outliers", "step", "delays") for each in advice)
    warnings = [
        *samples.warnings,
        *settings.warnings,
        *(each.message for each in advice),
        *_repairs_made(solved, options),
    ]
    if not spoilt:
        warnings += _price_of_passivity(solved, options) + _spikes(solved)
    if not model.stable:
        warnings.append(UNSTABLE)
    warnings += _moved_dc(solved)
    condition = _condition(solved, options)
    if condition and condition > BAD_CONDITION:
        warnings.append(
            f"The equations of {spell(f'--algorithm {options.algorithm}')} are badly conditioned on this data "
            f"(condition number {condition:.0e}). Compare the result with that of {spell('--algorithm vf')}."
        )
    if not spoilt and misfit.errors.worst <= USELESS * settings.strongest:
        warnings += describe_misses(solved.watched, samples, steered=solved.steered)
    before = None
    if best.misfit is not best.free:
        before = (best.free if misfit is best.misfit else Misfit(best.free.model, samples, whole.weights)).errors
    worst, extrapolated = (
        np.unravel_index(np.argmax(misfit.by_entry), samples.shape),
        is_dc_extrapolated(model, samples),
    )
    return build_result(
        model,
        FittedSamples(samples, misfit.by_entry),
        options,
        log,
        error=misfit.errors,
        error_before=before,
        size=settings.size,
        strongest=settings.strongest,
        weighting=settings.weighting,
        worst_entry=samples.entry_name(int(worst[0]), int(worst[1])),
        stop=stop,
        reason=reason,
        warnings=warnings,
        verdict=best.verdict,
        readings=list(list_readings(solved.watched, samples)),
        advice=advice,
        dc=describe_dc(model, samples) if extrapolated else None,
        condition=condition,
    )


def _condition(solved: Solved, options: FitOptions) -> float | None:
    equations, best = METHODS[options.algorithm].equations, solved.attempt.best
    return equations(best.fit).condition() if equations and isinstance(best, Candidate) else None


def conclude_plainly(
    misfit: Misfit,
    before: Errors | None,
    samples: Samples,
    settings: FitSettings,
    stop: Stop,
    options: FitOptions,
    log: StepLog,
) -> FitResult:
    """For a fit that has no readings and no advice."""
    model, (row, column) = misfit.model, np.unravel_index(np.argmax(misfit.by_entry), samples.shape)
    extrapolated = is_dc_extrapolated(model, samples)
    return build_result(
        model,
        FittedSamples(samples, misfit.by_entry),
        options,
        log,
        error=misfit.errors,
        error_before=before,
        size=settings.size,
        strongest=settings.strongest,
        weighting=settings.weighting,
        worst_entry=samples.entry_name(int(row), int(column)),
        stop=stop,
        reason=plain_reason(stop, settings.aim) or _limit_reason(stop, settings, misfit, samples),
        warnings=[*samples.warnings, *settings.warnings, *([UNSTABLE] if not model.stable else [])],
        dc=describe_dc(model, samples) if extrapolated else None,
    )


def _limit_reason(stop: Stop, settings: FitSettings, misfit: Misfit, samples: Samples) -> str:
    where = f"Most of the error lies at {_worst_band(misfit.by_frequency**2, samples)}."
    if stop != "max-order":
        return f"More poles{' or delays' if len(misfit.model.delays) else ''} no longer lower the error. {where}"
    if settings.max_order >= min(supported_order(samples), 3 * len(samples.f) // 4):
        return f"It reached order {settings.max_order}, about all that {len(samples.f):,} samples support. {where}"
    return f"It reached the order limit, {settings.max_order}; raise {spell('--max-order')} or narrow the band. {where}"


def plain_reason(stop: Stop, aim: float) -> str | None:
    """The reasons that don't depend on the data."""
    return {
        "tolerance": f"The error is within {aim:.3g}.",
        "order": "The order was given.",
        "max-iter": f"It reached the limit on rounds; raise {spell('--max-iter')} to go on.",
        "time-limit": f"It reached the time limit; raise {spell('--time-limit')} to go on.",
        "passivity": "No passive model was found that fits better.",
    }.get(stop)


def _explain_stop(solved: Solved, advice: list[Advice], options: FitOptions) -> tuple[Stop, str]:
    settings, stop, floor, misfit = solved.settings, solved.attempt.stop, solved.attempt.floor, solved.misfit
    aim = options.tol or default_aim(settings.size)
    if stop != "order" and misfit.errors[options.metric] <= aim:
        stop = "tolerance"
    elif stop == "tolerance":
        stop = "floor"
    if stop not in ("tolerance", "order") and (
        causes := [
            each.cause for each in advice if (each.options and each.cause != "delays") or each.cause == "undersampled"
        ]
    ):
        return stop, f"The data limits the fit; see the warning ({', '.join(causes)})."
    if plain := plain_reason(stop, aim):
        return stop, plain
    samples = solved.whole.samples
    where = f"Most of the error lies at {_worst_band(misfit.by_frequency**2, samples)}."
    size, seen = max(
        (floor.noise, "they scatter from one to the next, like noise, by"),
        (floor.noncausal, "they hold non-causal content, before time zero, of"),
        (settings.activity.rms * settings.passive, "they are beyond passive by"),
    )
    # The estimates were made before the fit. Far from what it reached, they explain nothing.
    if (
        stop == "floor"
        and 1 / tuning.FLOOR_EXPLAINS <= size / misfit.errors.rms <= tuning.FLOOR_EXPLAINS
        and misfit.errors.rms < USELESS * settings.size
    ):
        return (
            stop,
            f"The error is near what the samples allow: {seen} about {min(size, misfit.errors.rms):.1e} RMS. {where}",
        )
    return stop, _limit_reason(stop, settings, misfit, samples)


def _worst_band(energy: Real, samples: Samples) -> str:
    """The narrowest stretch that holds most of this energy."""
    running = np.concatenate([[0], np.cumsum(np.maximum(energy, 0))])
    ends = np.searchsorted(running, running[:-1] + 0.7 * running[-1])
    start = int(np.argmin(np.where(ends < len(running), ends - np.arange(len(ends)), len(running))))
    return band_text(samples.f[start], samples.f[np.clip(ends[start] - 1, start, len(samples.f) - 1)])


def _repairs_made(solved: Solved, options: FitOptions) -> list[str]:
    f, (outliers, steps) = solved.whole.samples.f, solved.flaws.places
    made = {"outliers": ("Left out the outliers", outliers), "step": ("Levelled the steps", steps)}
    return [
        f"{done} at {listed_text([hertz_text(f[at]) for at in places])}, as {spell('--repair')} says."
        for name, (done, places) in made.items()
        if name in options.repair and places
    ]


def _price_of_passivity(solved: Solved, options: FitOptions) -> list[str]:
    settings, attempt, best = solved.settings, solved.unsteered, solved.unsteered.best
    samples, error, free = settings.data.samples, solved.misfit.errors[options.metric], best.free
    if (
        attempt.exact
        and settings.activity.rms < 0.3 * best.misfit.errors.rms
        and error > 1e3 * attempt.exact.errors[options.metric]
        and (attempt.stop != "tolerance" or describe_misses(solved.watched, samples, steered=True))
    ):
        verdict = assess_passivity(attempt.exact.model)
        if verdict and not verdict.passive:
            return [
                f"A stable model of order {attempt.exact.model.order} matches the data to "
                f"{attempt.exact.errors.rms:.0e}, but is not passive at {_bands_text(verdict.bands_hz)}. "
                f"{spell('--no-passive')} keeps that model."
            ]
    before = free.errors[options.metric]
    if attempt.stop != "passivity" and (best.misfit is free or best.error <= max(settings.aim, 1.5 * before)):
        return []
    if best.error <= 1.01 * before:
        added, change = best.misfit.by_frequency**2, f"Holding the model passive leaves an error of {error:.2e}"
    else:
        added = best.misfit.by_frequency**2 - free.by_frequency**2
        before = (
            before
            if solved.misfit is best.misfit
            else Misfit(free.model, solved.whole.samples, solved.whole.weights).errors[options.metric]
        )
        change = f"Passivity raised the error from {before:.2e} to {error:.2e}"
    seen = []
    if settings.activity.rms > 0.3 * best.misfit.errors.rms:
        seen.append(f" The samples themselves have gain ({settings.activity.rms:.1e} RMS).")
    if best.enforcement and best.enforcement.violations:
        seen.append(f" The free fit was not passive at {_bands_text(best.enforcement.violations)}.")
    return [
        f"{change}, mostly at {_worst_band(added, samples)}.{''.join(seen)} {spell('--no-passive')} keeps the "
        "closer fit."
    ]


def _bands_text(bands: tuple[tuple[float, float], ...]) -> str:
    return listed_text([band_text(*band) for band in bands], 3)


def _spikes(solved: Solved) -> list[str]:
    if not isinstance(solved.attempt.best, Candidate):
        return []
    fit = solved.attempt.best.fit
    spikes = fit.poles[find_sharp_poles(fit)[1]].imag * solved.whole.samples.f[-1]
    if not len(spikes):
        return []
    return [
        f"The model has a peak narrower than the sampling at {listed_text([hertz_text(hz) for hz in spikes], 1)}, "
        f"which may only fit noise; a lower {spell('--order')} or a looser {spell('--tol')} avoids that."
    ]


def _moved_dc(solved: Solved) -> list[str]:
    data, model = solved.settings.data, solved.attempt.best.model
    if data.dc is None:
        return []
    size = 1.0 if model.parameter == "S" else abs(data.samples.values[:2]).max()
    moved = abs(model(0.0) - data.dc).max()
    return [f"The DC value could be held only to within {moved:.1e}."] if moved > 1e-6 * size else []
