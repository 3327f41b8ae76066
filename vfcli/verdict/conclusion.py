"""Saying what a fit reached and why it stopped. Only `advice` names a cause; this says what was seen."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from vfcli.data.metrics import Errors
from vfcli.data.samples import Samples, entry_name
from vfcli.engine.fit import Solution
from vfcli.engine.objective.readings import LOADED_LIMIT, Deviations, Reading, missed_share
from vfcli.engine.order import Stop
from vfcli.engine.passivity.assess import assess_passivity
from vfcli.engine.pole_steps import MANY_MISSED
from vfcli.engine.settings import FLOOR_EXPLAINS, USELESS, FitSettings, default_tolerance, supported_order
from vfcli.models.dc import DcBasis, describe_dc, has_settled, is_dc_extrapolated
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.support.arrays import Real
from vfcli.support.immutable import Deferred
from vfcli.support.spelling import spell
from vfcli.support.threads import manage_threads
from vfcli.support.units import band_text, hertz_text, listed_text
from vfcli.verdict.misses import list_readings
from vfcli.verdict.request import Solved
from vfcli.verdict.result import Advice, FitResult, FittedSamples, LoadedImpedance, StepLog, build_result

# Beyond this, rounding may leave fewer than six digits of a solution, and none where the equations don't fit well.
BAD_CONDITION = 1e10
FLAWS = ("outliers", "step")
# Within this many times the aim, an error that no more poles lower is put down to the data.
NEAR_THE_AIM = 10
UNSTABLE = "The model has unstable poles, and will diverge in a transient simulation."


def conclude(solved: Solved, advice: list[Advice], log: StepLog) -> FitResult:
    settings, solution, misfit, options = solved.settings, solved.solution, solved.misfit, solved.request.options
    samples = solved.judged.samples
    stop, reason = _explain_stop(solved, advice, options)
    # The gravest come first: causes, then what passivity cost, then what was done to the data.
    slight = [each for each in advice if each.cause == "delays" or each.cause in FLAWS and not each.options]
    warnings = [each.message for each in advice if each not in slight]
    before = Misfit(solution.free, samples, solved.judged.weights) if solution.free else None
    # After a cause that spoils the whole fit, its other effects are not listed.
    if all(each.cause in (*FLAWS, "delays", "skin-effect") for each in advice):
        warnings += _price_of_passivity(solved, before) + _spikes(solution)
    if solution.condition and solution.condition > BAD_CONDITION:
        warnings.append(
            f"The equations of {spell(f'--algorithm {options.algorithm}')} are badly conditioned on this data "
            f"(condition number {solution.condition:.0e})."
        )
    warnings += [*_moved_dc(solved), *solution.notes, *(each.message for each in slight)]
    warnings += _repairs_made(solved, options)
    result = conclude_plainly(
        misfit, before.errors if before else None, samples, settings, stop, options, log,
        reason=reason, warnings=warnings, doubts=_doubts_as_scattering(solved), dc_basis=_dc_basis(solved),
    )  # fmt: skip
    real = settings.real_data
    loaded = tuple(
        LoadedImpedance(int(port), each.f, data, model, LOADED_LIMIT)
        for each in (solved.report if settings.loading else ())
        if each.kind == "loaded"
        for port, data, model in zip(each.rows, each.data.T, each.model.T)
    )
    listed = Deferred(_list_readings, solved.find_report, samples)
    # Readings that were fitted are at hand, and are too large to keep.
    if settings.has_readings:
        listed()
    return replace(
        result,
        fitted=FittedSamples(
            samples, misfit.by_entry, loaded, solved.judged.weights, real.entry_weights.min(axis=0) > 0, solution.origin
        ),
        _readings=listed,
        advice=tuple(advice),
        condition=solution.condition,
        _verdict=solution.verdict,
        at_aim=result.at_aim or _is_at_floor(solved),
    )


def _list_readings(find_report: Callable[[], list[Deviations]], samples: Samples) -> tuple[Reading, ...]:
    with manage_threads():
        return tuple(list_readings(find_report(), samples))


def conclude_plainly(
    misfit: Misfit,
    before: Errors | None,
    samples: Samples,
    settings: FitSettings,
    stop: Stop,
    options: FitOptions,
    log: StepLog,
    *,
    reason: str | None = None,
    warnings: Sequence[str] = (),
    doubts: Sequence[str] = (),
    dc_basis: DcBasis | None = None,
) -> FitResult:
    """All that a fit with no readings and no advice needs."""
    model, (row, column) = misfit.model, np.unravel_index(np.argmax(misfit.by_entry), samples.shape)
    extrapolated = is_dc_extrapolated(model, samples.band_hz)
    return build_result(
        model,
        FittedSamples(samples, misfit.by_entry, weights=settings.data.weights),
        options,
        log,
        error=misfit.errors,
        error_before=before,
        size=settings.size,
        strongest=settings.strongest,
        weighting=settings.weighting,
        worst_entry=samples.entry_name(int(row), int(column)),
        stop=stop,
        reason=reason or plain_reason(stop, settings.tolerance) or _limit_reason(stop, settings, misfit, samples),
        warnings=[*([] if model.stable else [UNSTABLE]), *warnings, *settings.warnings, *samples.warnings],
        doubts=doubts,
        dc=f"extrapolated from {hertz_text(samples.f[0])}: {describe_dc(model)}" if extrapolated else None,
        dc_basis=dc_basis,
    )


def _dc_basis(solved: Solved) -> DcBasis | None:
    """None leaves it to whether there is a sample there."""
    given, model, low = solved.request.dc_from, solved.misfit.model, solved.judged.samples.f[0]
    if given and given != "free":
        return "given"
    settled = model.parameter == "transfer" and low and not given and has_settled(model, low)
    return "inferred" if (solved.settings.measured or settled) and is_dc_extrapolated(model, model.band_hz) else None


def _is_at_floor(solved: Solved) -> bool:
    """A search that stalled, or was stopped by passivity, went as far as the data allows."""
    errors, solution = solved.solution.misfit.errors, solved.solution
    limited = solution.stop in ("stalled", "passivity") and errors.worst <= NEAR_THE_AIM * solved.settings.tolerance
    return limited or solved.settings.is_at_floor(errors, solution.floor)


def _limit_reason(stop: Stop, settings: FitSettings, misfit: Misfit, samples: Samples) -> str:
    where = f"Most of the error lies at {_worst_band(misfit.by_frequency**2, samples)}."
    if stop != "max-order":
        return f"More poles{' or delays' if len(misfit.model.delays) else ''} no longer lower the error. {where}"
    if settings.max_order >= min(supported_order(samples), 3 * len(samples.f) // 4):
        return f"It reached order {settings.max_order}, about all that {len(samples.f):,} samples support. {where}"
    return f"It reached the order limit of {spell('--max-order')}, {settings.max_order}. {where}"


def plain_reason(stop: Stop, aim: float) -> str | None:
    """The reasons that don't depend on the data."""
    return {
        "tolerance": f"The error is within {aim:.3g}.",
        "order": "The order was given.",
        "max-iter": f"It reached the limit on rounds, which {spell('--max-iter')} sets.",
        "time-limit": f"It reached {spell('--time-limit')}.",
        "passivity": "No passive model was found that fits better.",
    }.get(stop)


def _explain_stop(solved: Solved, advice: list[Advice], options: FitOptions) -> tuple[Stop, str]:
    settings, stop, floor, misfit = solved.settings, solved.solution.stop, solved.solution.floor, solved.misfit
    aim = options.tol or default_tolerance(settings.size)
    if stop != "order" and misfit.errors[options.metric] <= aim:
        return _explain_missed_readings(solved, aim)
    # The search leaves outliers and steps aside, but the error counts them.
    stop = "floor" if stop == "tolerance" else stop
    if stop not in ("tolerance", "order") and (
        causes := [
            each.cause
            for each in advice
            if (each.options and each.cause not in ("delays", "max-order")) or each.cause == "undersampled"
        ]
    ):
        return stop, f"The data limits the fit; see the warning ({', '.join(causes)})."
    if plain := plain_reason(stop, aim):
        return stop, plain
    samples = solved.judged.samples
    where = f"Most of the error lies at {_worst_band(misfit.by_frequency**2, samples)}."
    size, seen = max(
        (floor.noise, "they scatter from one to the next, like noise, by"),
        (floor.noncausal, "they hold non-causal content, before time zero, of"),
        (settings.activity.rms * settings.passive, "they are beyond passive by"),
    )
    # The estimates were made before the fit. Far from what it reached, they explain nothing.
    if (
        stop == "floor"
        and 1 / FLOOR_EXPLAINS <= size / misfit.errors.rms <= FLOOR_EXPLAINS
        and misfit.errors.rms < USELESS * settings.size
    ):
        return (
            stop,
            f"The error is near what the samples allow: {seen} about {min(size, misfit.errors.rms):.1e} RMS. {where}",
        )
    return stop, _limit_reason(stop, settings, misfit, samples)


def _explain_missed_readings(solved: Solved, aim: float) -> tuple[Stop, str]:
    """Where the plain error is within its tolerance."""
    stop, missed, met = solved.solution.stop, solved.solution.missed, f"The error is within {aim:.3g}."
    if missed <= MANY_MISSED:
        return "tolerance", met
    why = plain_reason(stop, aim) if stop in ("max-iter", "time-limit") else None
    why = why or ("The order is at its limit." if stop == "max-order" else "More poles do not bring enough.")
    return stop, f"{met[:-1]}, but {missed:.0%} of one kind of reading are missed. {why}"


def _worst_band(energy: Real, samples: Samples) -> str:
    """The narrowest stretch that holds most of this energy."""
    running = np.concatenate([[0], np.cumsum(np.maximum(energy, 0))])
    ends = np.searchsorted(running, running[:-1] + 0.7 * running[-1])
    start = int(np.argmin(np.where(ends < len(running), ends - np.arange(len(ends)), len(running))))
    return band_text(samples.f[start], samples.f[np.clip(ends[start] - 1, start, len(samples.f) - 1)])


def _repairs_made(solved: Solved, options: FitOptions) -> list[str]:
    f, (outliers, steps) = solved.judged.samples.f, solved.flaws.places
    made = {"outliers": ("Left out the outliers", outliers), "step": ("Levelled the steps", steps)}
    return [
        f"{done} at {listed_text([hertz_text(f[at]) for at in places])}, as {spell('--repair')} says."
        for name, (done, places) in made.items()
        if name in options.repair and places
    ]


def _price_of_passivity(solved: Solved, free: Misfit[Model] | None) -> list[str]:
    solution, activity, metric = solved.solution, solved.settings.activity, solved.request.options.metric
    exact, error, rms = solution.exact, solved.error, solution.misfit.errors.rms
    unmet = solution.stop != "tolerance" and error > solved.settings.tolerance
    spoilt = exact and activity.rms < 0.3 * rms and error > 1e3 * exact.errors[metric]
    if exact and spoilt and (unmet or missed_share(solved.report) > 0):
        verdict = assess_passivity(exact.model)
        if verdict and not verdict.passive:
            bands = listed_text([band_text(*band) for band in verdict.bands_hz], 3)
            return [
                f"A stable model of order {exact.model.order} matches the data to {exact.errors.rms:.0e}, but is not "
                f"passive at {bands}."
            ]
    costly = 1.01 if solution.stop == "passivity" else 1.5
    if not free or error <= max(solved.settings.tolerance, costly * free.errors[metric]):
        return []
    band = _worst_band(solved.misfit.by_frequency**2 - free.by_frequency**2, solved.judged.samples)
    gain = f" The samples themselves have gain ({activity.rms:.1e} RMS)." if activity.rms > 0.3 * rms else ""
    return [f"Passivity raised the error from {free.errors[metric]:.2e} to {error:.2e}, mostly at {band}.{gain}"]


def _spikes(solution: Solution) -> list[str]:
    places = listed_text([hertz_text(hz) for hz in solution.spikes], 1)
    return [f"The model has a peak narrower than the sampling at {places}, which may only fit noise."] if places else []


def _doubts_as_scattering(solved: Solved) -> list[str]:
    """A small relative error in Y or Z can hide the whole of a small difference between two entries."""
    samples = solved.judged.samples
    if samples.parameter == "S" or samples.shape[0] == 1 or solved.request.weights is not None:
        return []
    if (entries := next((each for each in solved.report if each.kind == "entry"), None)) is None:
        return []
    errors = np.sqrt(np.mean(abs(entries.model - entries.data) ** 2, axis=0))
    if errors.max() <= USELESS or solved.misfit.errors.worst > USELESS * solved.settings.strongest:
        return []
    name = entry_name("S", samples.shape, (), int(entries.rows[errors.argmax()]), int(entries.columns[errors.argmax()]))
    return [f"As S, this {samples.parameter} model is off by {errors.max():.2g} RMS in {name}: it is not usable."]


def _moved_dc(solved: Solved) -> list[str]:
    data, model = solved.settings.data, solved.solution.model
    if data.dc is None or data.inferred:
        return []
    moved = abs(model(0.0) - data.dc).max()
    if model.parameter == "S":
        return [f"The DC value could be held only to within {moved:.1e}."] if moved > 1e-6 else []
    share = moved / abs(data.samples.values[:2]).max()
    return [f"The DC value could be held only to within {share:.1e} of its size."] if share > 1e-4 else []
