"""Asking for more never gives less.

A tight aim, a high order or uneven weights can lead to poles with which no passive model is good. So when an
attempt falls short, the aims that a user would try first are attempted too, and the best model is kept. The aims
are the same for every run, so a tighter tolerance sees all the models that a looser one on this ladder saw.
"""

from dataclasses import replace

import numpy as np

from vfcli.fitting import tuning
from vfcli.fitting.methods.table import DEFAULT_METHOD
from vfcli.models.misfit import Misfit
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex
from vfcli.workflows.attempt import Attempt, attempt_fit
from vfcli.workflows.finishing import Candidate
from vfcli.workflows.result import StepLog
from vfcli.workflows.settings import FitSettings, choose_settings, default_aim

# An attempt can end this far below its aim, so looser aims than this many times the best error are left out.
OVERSHOOT = 4


def climb_ladder(settings: FitSettings, options: FitOptions, log: StepLog, poles: Complex | None) -> Attempt:
    if options.algorithm != DEFAULT_METHOD:
        # Whoever names a method wants to see what that method gives.
        return attempt_fit(settings, options, log, poles)
    usual = default_aim(settings.size)
    asks_more = settings.aim < usual or options.order != "auto"
    others: list[Candidate] = []
    usual_first = settings.passive and asks_more and options.time_limit
    if usual_first:
        others.append(_attempt_aim(settings, options, log, usual).best)
    direct = attempt_fit(settings, options, log, poles, has_fallback=bool(others))
    best, free = direct.best, direct.best.free.errors[options.metric]
    if direct.stop == "tolerance" or not settings.passive:
        return direct

    def least() -> float:
        return min(each.error for each in (best, *others) if not each.unfinished)

    if direct.stop == "passivity" or least() > tuning.FAIR_PRICE * free:
        for aim in usual * 10.0 ** np.arange(2, -12, -1):
            if log.deadline.passed() or aim < least() / 10 or (aim <= settings.aim and options.order == "auto"):
                break
            promising = aim < least() * (OVERSHOOT if aim < usual else 0.5)
            if not usual_first if aim == usual else promising:
                rung = _attempt_aim(settings, options, log, float(aim))
                others.append(rung.best)
                if aim <= usual and rung.stop not in ("tolerance", "passivity"):
                    break
    if settings.reweighted and not log.deadline.passed() and least() > tuning.FAIR_PRICE * min(free, settings.aim):
        others.append(_attempt_unweighted(settings, options, log))
    other = min((each for each in others if not each.unfinished), key=lambda each: each.error, default=None)
    if other is None or not (best.unfinished or other.error < best.error):
        return direct
    other = replace(other, free=best.free) if free < other.free.errors[options.metric] else other
    if options.order != "auto":
        other = _pad(other, options.order)
    log.note("keep", other.model.order, other.misfit.errors.rms, other.misfit.errors.worst, 0, 0)
    met = options.order == "auto" and other.error <= settings.aim
    return replace(direct, best=other, stop="tolerance" if met else direct.stop)


def _attempt_aim(settings: FitSettings, options: FitOptions, log: StepLog, aim: float) -> Attempt:
    most = settings.max_order if options.order == "auto" else options.order
    automatic = replace(options, order="auto", tol=aim, max_iter=options.max_iter if options.order == "auto" else None)
    return attempt_fit(replace(settings, aim=aim, max_order=most), automatic, log)


def _attempt_unweighted(settings: FitSettings, options: FitOptions, log: StepLog) -> Candidate:
    """The model that no weights give, judged by the weights."""
    data, plain = (
        settings.data,
        replace(options, weight=None, tol=None, passive=True, reciprocal=settings.data.entries.symmetric),
    )
    unweighted = choose_settings(data.samples, plain, None)
    best = _attempt_aim(unweighted, plain, log, unweighted.aim).best
    misfit = Misfit(best.model, data.samples, data.weights)
    return replace(best, misfit=misfit, free=misfit, error=misfit.errors[options.metric])


def _pad(candidate: Candidate, order: int) -> Candidate:
    """The same response at the order that the user fixed. The added poles have no residue, so they add no states."""
    model, spare = candidate.model, order - candidate.model.order
    poles = -2 * np.pi * model.band_hz[1] * np.linspace(1, 2, spare)
    residues = np.concatenate([model.residues, np.zeros((spare, *model.shape))])
    return replace(candidate, model=replace(model, poles=np.concatenate([model.poles, poles]), residues=residues))
