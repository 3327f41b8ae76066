"""From waveforms to a model: judge the input, fit in time, enforce passivity where it applies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vfcli.data.excitation import excited_band, find_tones, noise_level
from vfcli.data.metrics import Errors
from vfcli.data.waveform import Waveform
from vfcli.errors import InputError, UsageError, input_error
from vfcli.fitting.least_squares.time_fit import Experiment, InitialState, TimeFit, waveform_error
from vfcli.fitting.order.fixed import fit_at_order
from vfcli.fitting.order.limits import SearchLimits, Stop
from vfcli.fitting.order.search import search_order
from vfcli.fitting.starts.even import spread_poles
from vfcli.models.protocol import sample_band
from vfcli.models.rational import Model
from vfcli.options import DEFAULT_TOL, FitOptions, Selection
from vfcli.passivity.activity import measure_activity
from vfcli.support.arrays import Real
from vfcli.support.deadline import Deadline
from vfcli.support.units import hertz_text
from vfcli.workflows.diagnosis import plain_reason
from vfcli.workflows.repair import make_passive
from vfcli.workflows.result import FitResult, FittedWaves, Progress, StepLog, build_result

FEWEST_TIMES = 12
TIME_ORDER_LIMIT = 120


def fit_waveforms(
    waves: Sequence[Waveform],
    options: FitOptions,
    selection: Selection,
    start: InitialState | None,
    progress: Progress | None,
) -> FitResult:
    log = StepLog(Deadline(options.time_limit), progress)
    _require_usable(waves, options, selection)
    records = [_prepare_experiment(wave, start) for wave in waves]
    band = _common_band(waves, records)
    top, scale = 2 * np.pi * band[1], np.sqrt((np.vstack([r.outputs for r in records]) ** 2).mean(axis=0))
    if not scale.all():
        raise InputError(f"{waves[0].source}: an output never changes, so there is nothing to fit")
    scaled = tuple(replace(r, t=r.t * top, outputs=r.outputs / scale) for r in records)
    fit, stop, limits = _find_poles(scaled, band[0] / band[1], options, log)
    residues, d = fit.terms()
    model = Model(fit.poles * top, residues * top * scale[:, None], d * scale[:, None], None,
                  selection.param or "transfer", np.array(selection.z0) if selection.z0 else None, band)  # fmt: skip

    def misfit(model: Model) -> tuple[Real, Errors]:
        residual = fit.misfit_of(np.vstack([model.respond(r.t, r.inputs) for r in records]) / scale)
        return residual, Errors(*(waveform_error(residual, metric) for metric in ("rms", "worst", "peak")))

    before, warnings = misfit(model)[1], list[str]()
    final = _passive_if_due(model, options, warnings)
    residual, errors = misfit(final)
    if stop == "tolerance" and errors[options.metric] > limits.error:
        stop = "passivity"
    return build_result(
        final,
        FittedWaves(tuple(waves), np.vstack([wave.outputs for wave in waves]) - residual * scale),
        options,
        log,
        error=errors,
        error_before=None if final is model else before,
        size=1.0,
        strongest=1.0,
        weighting="time",
        worst_entry=f"out{np.argmax((residual**2).sum(axis=0)) + 1}",
        stop=stop,
        reason=plain_reason(stop, limits.error) or _floor_reason(stop, limits),
        warnings=warnings,
    )


def _require_usable(waves: Sequence[Waveform], options: FitOptions, selection: Selection) -> None:
    if not waves:
        raise UsageError("there are no waveforms to fit")
    shape = waves[0].outputs.shape[1], waves[0].inputs.shape[1]
    for wave in waves:
        if (wave.outputs.shape[1], wave.inputs.shape[1]) != shape or not all(shape):
            raise input_error(
                wave.source, "every experiment needs the same inputs and outputs, and one of each at least"
            )
        if len(wave.t) < FEWEST_TIMES:
            raise input_error(wave.source, f"{len(wave.t)} samples are too few; a fit needs {FEWEST_TIMES}")
    most = sum(len(wave.t) for wave in waves) // (shape[1] + 3)
    if options.order != "auto" and options.order > most:
        raise UsageError(f"{waves[0].source}: the samples cannot support order {options.order}; use {most} or less")
    if selection.param and shape[0] != shape[1]:
        raise UsageError("--param needs as many outputs as inputs")
    if (options.passive or selection.z0) and not selection.param:
        raise UsageError("--passive and --z0 need --param, to say whether the signals give S, Y or Z")


def _prepare_experiment(wave: Waveform, start: InitialState | None) -> Experiment:
    """A flat lead-in means a steady state; a start from zero, or a constant input, means rest."""
    inputs, outputs = wave.inputs, wave.outputs
    swing = np.ptp(inputs, axis=0)
    noise = np.array([noise_level(signal) for signal in inputs.T])
    noise[noise > 0.05 * swing] = 0
    moved = (abs(inputs - inputs[0]) > 6 * noise + 1e-9 * swing).any(axis=1)
    lead = max(1, int(np.argmax(moved)) - (2 if noise.any() else 0))

    def quiet(signals: Real, level: Real) -> bool:
        allowance = 6 * np.array([noise_level(s) for s in outputs.T]) + 1e-3 * np.ptp(outputs, axis=0)
        return bool((abs(signals - level) <= allowance).all())

    if start is None:
        from_zero = not inputs[0].any() and quiet(outputs[:lead], 0 * outputs[0])
        steady = lead > 2 and quiet(outputs[:lead], outputs[:lead].mean(axis=0))
        start = "steady" if steady else "rest" if from_zero or not moved.any() else "free"
    if start == "steady":
        inputs, outputs = inputs - inputs[:lead].mean(axis=0), outputs - outputs[:lead].mean(axis=0)
    return Experiment(wave.t - wave.t[0], inputs, outputs, start)


def _common_band(waves: Sequence[Waveform], records: list[Experiment]) -> tuple[float, float]:
    """What every input excites, in one experiment or another. Too little is refused."""

    def refuse(cause: str) -> InputError:
        return input_error(waves[0].source, f"the input excites too little: {cause}; use a step, pulse, chirp or noise")

    responding = any(np.ptp(y) > 12 * noise_level(y) for record in records for y in record.outputs.T)
    lows, highs = [], []
    for channel in range(records[0].inputs.shape[1]):
        active = [(r.t, r.inputs[:, channel]) for r in records if r.inputs[:, channel].any()]
        if not active or (
            not responding and all(np.ptp(u) <= 12 * noise_level(u) < 0.1 * abs(u).max() for _, u in active)
        ):
            raise refuse("it never changes" if active else "it is zero or constant throughout")
        found = [find_tones(t, u, 2) for t, u in active]
        if all(found) and len(lines := {hertz_text(float(f"{f:.2g}")) for each in found for f in each}) <= 2:
            raise refuse(f"it is a steady tone near {' and '.join(sorted(lines))}, which shows no other frequency")
        bands = [excited_band(t, u) for t, u in active]
        if all(high * t[-1] < 1.5 for (_, high), (t, _) in zip(bands, active)):
            raise refuse("it changes no faster than the record is long")
        lows.append(min(low for low, _ in bands))
        highs.append(max(high for _, high in bands))
    stacked = np.vstack([record.inputs for record in records])
    if np.linalg.svd(stacked / np.linalg.norm(stacked, axis=0), compute_uv=False)[-1] < 1e-3:
        raise input_error(waves[0].source, "the input excites too little: the inputs move together, so their effects "
                      "cannot be told apart; add an experiment that drives them differently")  # fmt: skip
    return min(max(lows), min(highs) / 2), min(highs)


def _find_poles(
    records: tuple[Experiment, ...], low: float, options: FitOptions, log: StepLog
) -> tuple[TimeFit, Stop, SearchLimits]:
    samples = sum(len(record.t) for record in records)
    noise = [noise_level(signal) ** 2 for record in records for signal in record.outputs.T]
    limits = SearchLimits(
        metric=options.metric,
        error=options.tol or DEFAULT_TOL,
        size=1.0,
        max_order=min(options.max_order or TIME_ORDER_LIMIT, samples // (records[0].inputs.shape[1] + 3)),
        floor=float(np.sqrt(np.mean(noise))),
        firm=options.tol is not None,
        max_steps=options.max_iter or 40,
        deadline=log.deadline,
        report=log.note,
    )
    omega = np.geomspace(low, 1, 100)
    if options.order != "auto":
        fit = fit_at_order(TimeFit(records, spread_poles(omega, options.order)), limits)
        return fit, "time-limit" if limits.deadline.passed() else "order", limits
    outcome = search_order(TimeFit(records, spread_poles(omega, min(2, limits.max_order))), limits)
    # The search stops moving the poles as soon as the aim is met, but here the poles are what is wanted.
    refined = fit_at_order(outcome.fit, replace(limits, max_steps=4, report=lambda *step: None))
    fit = min(refined, outcome.fit, key=lambda each: each.error(limits.metric))
    limits.note("polish", fit)
    return fit, "tolerance" if limits.met(fit) else outcome.stop, limits


def _passive_if_due(model: Model, options: FitOptions, warnings: list[str]) -> Model:
    if model.parameter == "transfer" or options.passive is False:
        return model
    if not options.passive and measure_activity(sample_band(model)).active:
        warnings.append("The system is active, and is fitted as it is; --passive would force a passive model.")
        return model
    return make_passive(model)


def _floor_reason(stop: Stop, limits: SearchLimits) -> str:
    if stop == "floor":
        return (
            f"The error is near the noise on the outputs, about {limits.floor:.1e} of their RMS; average more records."
        )
    if stop == "max-order":
        return f"It reached the order limit, {limits.max_order}; raise --max-order."
    return "More poles no longer lower the error: what is left is noise, distortion, or too coarse a time step."
