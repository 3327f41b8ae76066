"""From waveforms to a model: judge the input, fit in time, find the band that the record determines, make passive."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from vfcli.data.excitation import noise_level
from vfcli.data.metrics import Errors
from vfcli.data.waveform import Waveform
from vfcli.engine.least_squares.few_zeros import fit_with_zeros
from vfcli.engine.least_squares.uncertainty import Evidence, pole_covariance
from vfcli.engine.order import Stop
from vfcli.engine.passivity.measure import measure_activity
from vfcli.engine.poles.start import spread_poles
from vfcli.errors import InputError
from vfcli.kinds.repair import make_passive
from vfcli.kinds.waveforms.dead_time import find_dead_time
from vfcli.kinds.waveforms.determination import MOST_DOUBT, determined_stretch, dies_away, has_determined_dc, is_vaguer
from vfcli.kinds.waveforms.experiments import (
    common_band,
    is_one_step,
    likely_start,
    prepare_experiment,
    require_usable,
    start_offset,
)
from vfcli.kinds.waveforms.least_squares import Experiment, InitialState, TimeFit, waveform_error
from vfcli.kinds.waveforms.order import TimeLimits, predicts_better, search_validated, step_error
from vfcli.models.delayed import delay_inputs
from vfcli.models.digital import DigitalFilter, unwarp, warp
from vfcli.models.protocol import sample_band
from vfcli.models.rational import Model
from vfcli.options import DEFAULT_TOL, FitOptions, Selection
from vfcli.support.arrays import Real
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.support.units import band_text
from vfcli.verdict.conclusion import plain_reason
from vfcli.verdict.modes import describe_modes, require_zeros, with_found_terms
from vfcli.verdict.result import FitResult, FittedWaves, Progress, StepLog, build_result

TIME_ORDER_LIMIT = 120
# The record must determine the response over this ratio of frequencies.
NARROWEST_BAND = 2.0
# With a constant input, an output that starts beyond these shares of its range is doubtful, and then not believed.
DOUBTFUL_OFFSET, FOREIGN_OFFSET = 0.02, 0.25


class _Found(NamedTuple):
    """The fit and each input's delay are in units of `top` rad/s, and of each output's `scale`."""

    fit: TimeFit
    stop: Stop
    limits: TimeLimits
    records: list[Experiment]
    scale: Real
    delays: Real | None = None


def fit_waveforms(
    waves: Sequence[Waveform],
    options: FitOptions,
    selection: Selection,
    start: InitialState | None,
    progress: Progress | None,
) -> FitResult:
    log = StepLog(Deadline(options.time_limit), progress)
    require_usable(waves, options, selection)
    rate = options.sample_rate
    records = [prepare_experiment(wave, start or likely_start(wave), rate) for wave in waves]
    excited = common_band(waves, records)
    if rate:
        excited = float(warp(excited[0], rate)), float(warp(excited[1], rate))
    found = _find_poles(waves, records, excited, options, log)
    if start is None:
        found = _try_free_start(found, waves, excited, options, log)
    warnings, top = list[str](), 2 * np.pi * excited[1]
    if options.delays:
        found = _try_dead_time(found, excited, options, warnings)
    fit, stop, limits, records, scale, delays = found
    band, doubts = _determined_band(fit, excited, rate)
    if start is None:
        doubts += _doubt_about_rest(waves, records, warnings)
    residues, d = fit.terms()
    free = Model(fit.poles * top, residues * top * scale[:, None], d * scale[:, None], None,
                  selection.param or "transfer", np.array(selection.z0) if selection.z0 else None, band)  # fmt: skip
    if options.zeros is not None:
        free, covariance = _with_zeros_in_time(free, fit, top, float(scale[0]), options.zeros)
        found = found._replace(fit=fit.at(free.poles / top))
    free = free if delays is None else delay_inputs(free, delays / top)
    passive = free if options.zeros is not None else _passive_if_due(free, options, warnings)
    told = {}
    if options.modes and not rate:
        told = (
            _modes_in_time(free, fit, top)
            if options.zeros is None
            else describe_modes(free, covariance, 1, options.zeros)
        )
    model, final = (DigitalFilter(each, rate) if rate else each for each in (free, passive))
    residual, errors = _misfit(final, found, warnings)
    if stop == "tolerance" and errors[options.metric] > limits.tolerance:
        stop = "stalled" if passive is free else "passivity"
    dc = None
    if not has_determined_dc(fit, _band_points(excited)):
        dc = f"extrapolated: the record does not determine the model's DC gain, {abs(final(0.0)).max():.3g} in size"
    return build_result(
        final.with_record(told),
        FittedWaves(tuple(waves), np.vstack([wave.outputs for wave in waves]) - residual * scale),
        options,
        log,
        error=errors,
        error_before=None if passive is free else _misfit(model, found, [])[1],
        size=1.0,
        strongest=1.0,
        weighting="time",
        worst_entry=f"out{np.argmax((residual**2).sum(axis=0)) + 1}",
        stop=stop,
        reason=plain_reason(stop, limits.tolerance) or _floor_reason(stop, limits),
        warnings=warnings,
        doubts=doubts,
        dc=dc,
        initial=", ".join(dict.fromkeys(record.start for record in records)),
    )


def _find_poles(
    waves: Sequence[Waveform], records: list[Experiment], band: tuple[float, float], options: FitOptions, log: StepLog
) -> _Found:
    # An offset is no part of the signal, unless the record starts from rest.
    swings = [r.outputs - r.outputs.mean(axis=0) * (r.start == "free") for r in records]
    scale = np.sqrt((np.vstack(swings) ** 2).mean(axis=0))
    if not scale.all():
        raise InputError(f"{waves[0].source}: an output never changes, so there is nothing to fit")
    scaled = tuple(replace(r, t=r.t * 2 * np.pi * band[1], outputs=r.outputs / scale) for r in records)
    samples = sum(len(record.t) for record in records)
    noise = [noise_level(signal) ** 2 for record in scaled for signal in record.outputs.T]
    limits = TimeLimits(
        metric=options.metric,
        tolerance=options.tol or DEFAULT_TOL,
        max_order=min(options.max_order or TIME_ORDER_LIMIT, samples // (records[0].inputs.shape[1] + 3)),
        floor=float(np.sqrt(np.mean(noise))),
        step_error=max(step_error(record.t, record.outputs) for record in scaled),
        required=options.tol is not None,
        max_rounds=options.max_iter or 40,
        deadline=log.deadline,
        report=log.report,
    )
    omega = _band_points(band)
    if options.order != "auto":
        fit = TimeFit(scaled, spread_poles(omega, options.order))
        limits.note("start", fit, added=fit.order)
        fit = limits.fit_at_order(fit)
        return _Found(fit, "time-limit" if limits.deadline.passed() else "order", limits, records, scale)
    spread = partial(spread_poles, omega)
    outcome = search_validated(TimeFit(scaled, spread(1)), spread, limits, lambda new, old: is_vaguer(new, old, omega))
    return _Found(*outcome, limits, records, scale)


def _try_free_start(
    found: _Found, waves: Sequence[Waveform], band: tuple[float, float], options: FitOptions, log: StepLog
) -> _Found:
    """A start that looks settled may not be, and then more poles stand in for the state.

    An unknown state explains almost anything, so it must predict far better, or as well with fewer poles.
    """
    fit, limits = found.fit, found.limits
    if any(record.start == "free" or not np.ptp(record.inputs, axis=0).any() for record in found.records):
        return found
    if limits.met(fit) and dies_away(fit):
        return found
    free = _find_poles(
        waves, [prepare_experiment(wave, "free", options.sample_rate) for wave in waves], band, options, log
    )
    # Each is in units of its own outputs' size.
    rival = TimeFit(tuple(replace(record, start="free") for record in fit.records), free.fit.poles)
    simpler = rival.order < fit.order and not predicts_better(fit, rival) and not any(map(is_one_step, waves))
    return free if simpler or predicts_better(rival, fit, limits.gain_needed(fit, vaguer=True)) else found


def _try_dead_time(found: _Found, band: tuple[float, float], options: FitOptions, warnings: list[str]) -> _Found:
    """The delays are kept if they predict better, or as well with fewer poles."""
    limits, plain, omega = found.limits, found.fit, _band_points(band)
    fixed = None if options.order == "auto" else options.order
    fit, delays, stop = find_dead_time(plain.records, omega, fixed, limits)
    if delays.any() and (
        predicts_better(fit, plain) or (fit.order < plain.order and not predicts_better(plain, fit, 1.1))
    ):
        return found._replace(fit=fit, stop=stop, delays=delays)
    limits.note("keep", plain)
    warnings.append("A dead time does not help here, so the model is rational.")
    return found


def _band_points(band: tuple[float, float]) -> Real:
    return np.geomspace(band[0] / band[1], 1, 100)


def _determined_band(
    fit: TimeFit, excited: tuple[float, float], rate: float | None
) -> tuple[tuple[float, float], list[str]]:
    """The widest stretch of the excited band that the record determines; or that band, and the doubt about it."""
    omega, peaks = _band_points(excited), fit.poles.imag
    omega = np.union1d(omega, peaks[(peaks > omega[0]) & (peaks < 1)])
    known = omega[determined_stretch(fit, omega)]
    if len(known) and known[-1] / known[0] >= min(NARROWEST_BAND, 0.99 / omega[0]):
        return (known[0] * excited[1], known[-1] * excited[1]), []
    shown = unwarp(excited, rate) if rate else excited
    return excited, [
        f"The record does not determine the response from {band_text(*shown)}: in every octave, models that follow "
        f"it as well differ by more than {MOST_DOUBT:.0%}. Record for longer, from before the input moves, or with an "
        "input of more frequencies."
    ]


def _doubt_about_rest(waves: Sequence[Waveform], records: list[Experiment], warnings: list[str]) -> list[str]:
    """A constant input is taken as a step at the first sample. Nothing in such a record can confirm that."""
    for wave, record in zip(waves, records):
        if record.start == "rest" and record.inputs[0].any() and (offset := start_offset(wave)) > DOUBTFUL_OFFSET:
            seen = (
                "The input is constant, so it is taken as a step at the first sample; but the output starts at "
                f"{offset:.0%} of its range"
            )
            if offset > FOREIGN_OFFSET or wave.t[0]:
                return [
                    f"{seen}. An offset or an earlier step would look the same; "
                    f"{spell('--initial rest')} says that it is neither."
                ]
            warnings.append(f"{seen}, which is taken as direct feed-through.")
    return []


def _misfit(model: Model | DigitalFilter, found: _Found, warnings: list[str]) -> tuple[Real, Errors]:
    """Of the model as written, driven by the input alone. An unknown initial state is waited out, if it can be."""
    fit = found.fit
    simulated = np.vstack([model.respond(r.t, r.inputs) for r in found.records]) / found.scale
    offsets, states = fit.unexplained_start(simulated)
    residual = np.vstack([record.outputs for record in fit.records]) - simulated - offsets - states
    judged, level = [], 0.3 * waveform_error(residual, "rms") + 1e-4
    ends = np.cumsum([len(record.t) for record in fit.records])[:-1]
    for rest, state in zip(np.split(residual, ends), np.split(states, ends)):
        first = int(np.flatnonzero(abs(state).max(axis=1) > level).max(initial=-1)) + 1
        if first > 2 * len(rest) // 3:
            warnings[:] = dict.fromkeys(
                [*warnings, "The unknown initial state lasts through the record, so the error is that with it fitted."]
            )
        judged.append(rest if first > 2 * len(rest) // 3 else (rest + state)[first:])
    return residual, Errors(*(waveform_error(np.vstack(judged), metric) for metric in ("rms", "worst", "peak")))


def _passive_if_due(model: Model, options: FitOptions, warnings: list[str]) -> Model:
    if model.parameter == "transfer" or options.passive is False:
        return model
    if not options.passive and measure_activity(sample_band(model)).active:
        warnings.append(
            f"The system is active, and is fitted as it is; {spell('--passive')} would force a passive model."
        )
        return model
    return make_passive(model)


def _floor_reason(stop: Stop, limits: TimeLimits) -> str:
    if stop == "floor":
        return (
            f"The error is near the noise on the outputs, about {limits.floor:.1e} of their RMS; average more records."
        )
    if stop == "max-order":
        return f"It reached the order limit, {limits.max_order}; raise {spell('--max-order')}."
    return "More poles no longer predict the record better."


def _modes_in_time(model: Model, fit: TimeFit, top: float) -> dict[str, Any]:
    """The model has the fit's poles, times `top`."""
    others, ones = fit.unknown_count - fit.order, np.ones(len(fit.residual))
    fitted = (np.vstack([record.outputs for record in fit.records]) - fit.residual).T
    responses = [Evidence(*own, ones, others) for own in zip(fit.pole_columns(), fit.residual.T, abs(fitted))]
    return describe_modes(model, pole_covariance(responses) * top**2, len(responses))


def _with_zeros_in_time(model: Model, fit: TimeFit, top: float, scale: float, zeros: int) -> tuple[Model, Real]:
    """The model refitted with so many zeros, and the covariance of its poles."""
    require_zeros(model, zeros)
    outputs = np.concatenate([record.outputs[:, 0] for record in fit.records])
    found = fit_with_zeros(fit.design_at, outputs, fit.poles, zeros)
    evidence = Evidence(found.slopes, found.residual, abs(outputs - found.residual), np.ones(len(outputs)), zeros + 1)
    return with_found_terms(model, found, top, scale), pole_covariance([evidence]) * top**2
