"""Saying what a fit reached, why it stopped and what to do about it."""

import numpy as np

from vfcli.data.floor import Floor
from vfcli.data.samples import Samples
from vfcli.fitting.order.limits import Stop
from vfcli.fitting.order.spikes import find_sharp_poles
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex, Real
from vfcli.support.units import band_text, hertz_text
from vfcli.workflows.finishing import Candidate
from vfcli.workflows.result import FitResult, FittedSamples, StepLog, build_result
from vfcli.workflows.settings import FitSettings

# An impedance is called wrong when it is off by more than this at over a twentieth of the frequencies...
IMPEDANCE_ERROR = 0.05
# ...where it is this far below the reference, so that S hardly shows it.
LOW_IMPEDANCE = 0.02


def conclude(
    best: Candidate, stop: Stop, settings: FitSettings, options: FitOptions, floor: Floor, log: StepLog
) -> FitResult:
    samples = settings.data.samples
    changed = best.misfit is not best.free
    warnings = [*samples.warnings, *settings.warnings]
    if stop == "passivity" or (changed and best.error > max(settings.aim, 1.5 * best.free.errors[options.metric])):
        warnings.append(_price_of_passivity(best, settings, options))
    if not best.model.stable:
        warnings.append("The model has unstable poles, and will diverge in a transient simulation.")
    if len(spikes := best.fit.poles[find_sharp_poles(best.fit)[1]].imag * samples.f[-1]):
        warnings.append(
            f"The model has a peak narrower than the sampling at {hertz_text(spikes[0])}"
            + f" and {len(spikes) - 1} more" * (len(spikes) > 1)
            + ", which may only fit noise; a lower --order or a looser --tol avoids that."
        )
    warnings += _moved_dc(best.model, settings) + _hidden_impedance_error(best.model, samples)
    worst = np.unravel_index(np.argmax(best.misfit.by_entry), samples.shape)
    return build_result(
        best.model,
        FittedSamples(samples, best.misfit.by_entry),
        options,
        log,
        error=best.misfit.errors,
        error_before=best.free.errors if changed else None,
        size=settings.size,
        weighting=settings.weighting,
        worst_entry=samples.entry_name(int(worst[0]), int(worst[1])),
        stop=stop,
        reason=_reason(best, stop, settings, floor),
        warnings=warnings,
        verdict=best.verdict,
    )


def _worst_band(energy: Real, samples: Samples) -> str:
    """The narrowest stretch that holds most of this energy."""
    running = np.concatenate([[0], np.cumsum(np.maximum(energy, 0))])
    ends = np.searchsorted(running, running[:-1] + 0.7 * running[-1])
    start = int(np.argmin(np.where(ends < len(running), ends - np.arange(len(ends)), len(running))))
    return band_text(samples.f[start], samples.f[np.clip(ends[start] - 1, start, len(samples.f) - 1)])


def plain_reason(stop: Stop, aim: float) -> str | None:
    """The reasons that don't depend on the data."""
    return {
        "tolerance": f"The error is within {aim:.3g}.",
        "order": "The order was given.",
        "max-iter": "It used up its rounds; raise --max-iter to go on.",
        "time-limit": "It ran out of time; raise --time-limit to go on.",
        "passivity": "No passive model was found that fits better.",
    }.get(stop)


def _reason(best: Candidate, stop: Stop, settings: FitSettings, floor: Floor) -> str:
    if plain := plain_reason(stop, settings.aim):
        return plain
    where = f"Most of the error lies at {_worst_band(best.misfit.by_frequency**2, settings.data.samples)}."
    if stop == "max-order":
        return f"It reached the order limit, {settings.max_order}; raise --max-order or narrow the band. {where}"
    if stop == "stalled":
        return (
            "More poles no longer lower the error, so what is left is noise or is not causal. "
            f"{where} Check the data there, or leave it out with --fmin or --fmax."
        )
    # The estimates were made before the fit, and cannot really be above what it reached.
    share = min(1.0, best.misfit.errors.rms / floor.total) if floor.total else 1.0
    size, cause, remedy = max(
        (floor.noise * share, "noise", "Average more sweeps or lower the IF bandwidth to do better."),
        (floor.noncausal * share, "non-causal content", "Check the calibration and de-embedding."),
        (
            settings.activity.rms * settings.passive,
            "gain in the samples",
            "Check the calibration, or use --no-passive.",
        ),
    )
    return f"The error is near the data's floor, set by {cause} of about {size:.1e} RMS. {where} {remedy}"


def _price_of_passivity(best: Candidate, settings: FitSettings, options: FitOptions) -> str:
    samples = settings.data.samples
    before = best.free.errors[options.metric]
    if best.error <= 1.01 * before:
        added, change = best.misfit.by_frequency**2, f"Holding the model passive leaves an error of {best.error:.2e}"
    else:
        added = best.misfit.by_frequency**2 - best.free.by_frequency**2
        change = f"Passivity raised the error from {before:.2e} to {best.error:.2e}"
    cause = (
        f"the samples themselves have gain ({settings.activity.rms:.1e} RMS)"
        if settings.activity.rms > 0.3 * best.misfit.errors.rms
        else "a closer fit needs gain where there are no samples, a sign that the data is not causal"
    )
    bands = best.enforcement.violations if best.enforcement else ()
    shown = "; ".join(band_text(*band) for band in bands[:3]) + ("; ..." if len(bands) > 3 else "")
    violated = f" The free fit was not passive at {shown}." if bands else ""
    return f"{change}, mostly at {_worst_band(added, samples)}: {cause}.{violated} --no-passive keeps the closer fit."


def _moved_dc(model: Model, settings: FitSettings) -> list[str]:
    held = settings.data.dc
    if held is None:
        return []
    size = 1.0 if model.parameter == "S" else abs(settings.data.samples.values[:2]).max()
    moved = abs(model(0.0) - held).max()
    return [f"The DC value could be held only to within {moved:.1e}."] if moved > 1e-6 * size else []


def _hidden_impedance_error(model: Model, samples: Samples) -> list[str]:
    """S near ±1 hides a milliohm shunt or series impedance, so an S model is checked as Z and as Y."""
    if samples.parameter != "S" or samples.shape[0] > 64:
        return []
    taken = np.unique(np.linspace(int(samples.f[0] == 0), len(samples.f) - 1, 40).astype(int))
    f, values = samples.f[taken], samples.values[taken]

    def impedances(s: Complex, sign: int) -> Complex:
        """Of each port over its reference, with the others open (sign 1) or shorted (-1)."""
        # The slight loss keeps a singular matrix invertible.
        own = 2 * np.diagonal(np.linalg.inv((1 + 1e-12) * np.eye(s.shape[1]) - sign * s), axis1=1, axis2=2) - 1
        return (own + 1e-100) ** sign

    for parameter, sign in (("z", 1), ("y", -1)):
        true = impedances(values, sign)
        low = (abs(true) < LOW_IMPEDANCE) & (abs(true) > 1e-9)
        if low.any(axis=1).mean() < 0.25:
            continue
        wrong = np.where(low, abs(impedances(model(f), sign) / true - 1), 0).max(axis=1)
        if np.mean(wrong > IMPEDANCE_ERROR) > 0.05:
            return [
                f"The error in S is small, but the low impedance behind it is off by up to {wrong.max():.0%} "
                f"(at {hertz_text(f[wrong.argmax()])}). If that impedance matters, fit it with --param {parameter}."
            ]
    return []
