"""Keeping bad samples from changing the model.

An outlier gets no weight. A step is levelled for the search for poles alone: which side of it is right is not
known, so the residues are fitted to the samples as they are. The data is looked at before the fit, and again with
the model's smooth part taken off, which shows far smaller flaws on a coarse grid.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.flaws import ROUGH, Flaws, find_flaws, is_judgeable
from vfcli.data.samples import Samples
from vfcli.data.weighted import WeightedData
from vfcli.fitting.order.spikes import find_unsupported_samples
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex
from vfcli.support.deadline import Deadline
from vfcli.workflows.attempt import Attempt
from vfcli.workflows.finishing import Candidate
from vfcli.workflows.ladder import climb_ladder
from vfcli.workflows.result import StepLog
from vfcli.workflows.settings import FitSettings, choose_settings

LOOKS = 3
# The half-widths, in sample spacings, below which a pole can follow a step, and an outlier.
NARROW = 2.0, 0.6
# Levelling leaves up to this share of a step, so the search aims no lower.
LEVELLING_ERROR = 0.1


class Screened(NamedTuple):
    """`settings` are those of the attempt."""

    settings: FitSettings
    attempt: Attempt
    flaws: Flaws


def fit_around_flaws(
    given: FitSettings, options: FitOptions, weights: ArrayLike | None, log: StepLog, poles: Complex | None
) -> Screened:
    whole = given.data
    flaws = find_flaws(whole.samples, whole.weights, given.aim)
    doubted: set[int] = set()
    for look in range(LOOKS):
        settings = set_aside(flaws, given, options, weights)
        attempt = climb_ladder(settings, options, log, poles)
        if log.deadline.passed() or look == LOOKS - 1:
            break
        error = attempt.best.misfit.errors.worst
        level = given.aim if options.order == "auto" else np.clip(error, 1e-9 * given.size, given.aim)
        revised = _look_again(flaws, attempt.best, whole, level)
        doubted |= _find_mistaken(flaws, attempt.best.model, whole.samples)
        revised = replace(revised, outliers={at: off for at, off in revised.outliers.items() if at not in doubted})
        if not look:
            revised = _try_without_spikes(revised, attempt.best, whole, log.deadline)
        refining = "step" in options.repair and flaws.steps and not look
        if revised.places == flaws.places and not refining:
            break
        flaws = revised
    return Screened(settings, attempt, flaws)


def set_aside(flaws: Flaws, given: FitSettings, options: FitOptions, weights: ArrayLike | None) -> FitSettings:
    if not flaws:
        return given
    raw = given.data.samples
    filled = flaws.fill_outliers(raw)
    settings = choose_settings(flaws.level_steps(filled) if "step" in options.repair else filled, options, weights)
    levelling = bool(flaws.steps) and "step" not in options.repair
    if levelling:
        levelled = choose_settings(flaws.level_steps(filled), options, weights)
        # A step in gain does not make a passive device active, or a reciprocal one one-way.
        entries = levelled.data.entries if levelled.data.entries.symmetric else settings.data.entries
        chosen = levelled if levelled.passive and not settings.passive else settings
        data = replace(settings.data, entries=entries, dc=chosen.data.dc)
        settings = replace(chosen, data=data, levelled=levelled.data.samples)
    whole, aim = given.data, settings.aim
    if flaws.outliers:
        good = ~np.isin(np.arange(len(raw.f)), list(flaws.outliers))
        weighted = good[:, None, None] * (1.0 if settings.data.weights is None else settings.data.weights)
        held = good if settings.held is None else good & settings.held
        settings = replace(settings, data=replace(settings.data, weights=weighted), held=held)
        unavoidable = Misfit(filled, raw, whole.weights).errors[options.metric]
        if options.tol and options.metric != "peak" and unavoidable < aim and "outliers" not in options.repair:
            aim = float(np.sqrt(max(aim**2 - 1.05 * unavoidable**2, 0.01 * aim**2)))
    if levelling:
        aim = max(aim, *(LEVELLING_ERROR * step.size for step in flaws.steps.values()))
    return replace(settings, aim=aim)


def _find_mistaken(flaws: Flaws, model: Model, samples: Samples) -> set[int]:
    """Outliers at which the model, left free, does not go where the neighbours suggested."""
    return {
        at
        for at, off in flaws.outliers.items()
        if abs(samples.values[at] - off - model(samples.f[at])).max()
        > 0.5 * abs(off).max() + _error_near(at, model, samples)
    }


def _error_near(at: int, model: Model, samples: Samples) -> float:
    near = np.setdiff1d(np.clip(at + np.arange(-2, 3), 0, len(samples.f) - 1), at)
    return float(np.median(abs(samples.values[near] - model(samples.f[near])).max(axis=(1, 2))))


def _look_again(flaws: Flaws, fitted: Candidate, whole: WeightedData, level: float) -> Flaws:
    """Narrow poles may have been placed on a flaw, so their terms stay in what is looked at."""
    model, f, errors = fitted.model, whole.samples.f, fitted.misfit.by_frequency
    hz = model.poles / (2 * np.pi)
    gaps = np.diff(f)[np.clip(np.searchsorted(f, hz.imag) - 1, 0, len(f) - 2)]
    inside = (hz.imag > np.maximum(f[0] - gaps, abs(hz.real))) & (hz.imag < f[-1] + gaps)
    masks = [inside & (abs(hz.real) < width * gaps) for width in NARROW]
    if not (flaws or masks[0].any() or errors.max() > ROUGH * np.median(errors)):
        return flaws
    for narrow in masks[: 1 if np.array_equal(*masks) else 2]:
        smooth = replace(model, poles=model.poles[~narrow], residues=model.residues[~narrow])
        flaws = flaws.revise(find_flaws(whole.samples, whole.weights, level, smooth(f)))
    return flaws


def _try_without_spikes(flaws: Flaws, fitted: Candidate, whole: WeightedData, deadline: Deadline) -> Flaws:
    """Beside a real resonance no polynomial follows the data, and only a fit can tell what a sample is."""
    model, samples, found = fitted.model, whole.samples, {}
    for at, pole in find_unsupported_samples(fitted.fit, deadline):
        others = model.poles != fitted.fit.poles[pole] * whole.top
        if is_judgeable(samples.f)[at] and not others.all():
            smooth = replace(model, poles=model.poles[others], residues=model.residues[others])
            found[at] = samples.values[at] - smooth(samples.f[at])
    return replace(flaws, outliers=found | flaws.outliers)
