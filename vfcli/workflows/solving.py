"""From samples to the best model that the options allow, before anything is said about it."""

from dataclasses import replace
from typing import NamedTuple

from numpy.typing import ArrayLike

from vfcli.data.flaws import Flaws
from vfcli.data.readings import Watched, watch_readings
from vfcli.data.weighted import WeightedData
from vfcli.fitting.methods.table import DEFAULT_METHOD
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex
from vfcli.workflows.attempt import Ending
from vfcli.workflows.emphasis import steer_by_readings
from vfcli.workflows.gain import limit_gain
from vfcli.workflows.result import StepLog
from vfcli.workflows.screening import Screened, fit_around_flaws
from vfcli.workflows.settings import FitSettings


class Solved(NamedTuple):
    """settings   those of the fit before any steering, with outliers set aside
    whole      the data that errors are reported against
    misfit     the final model's, against that
    unsteered  the attempt that shows why the search stopped, and what passivity cost
    steered    the user set no aim, so the readings were aimed at
    """

    settings: FitSettings
    attempt: Ending
    unsteered: Ending
    flaws: Flaws
    whole: WeightedData
    misfit: Misfit[Model]
    watched: list[Watched]
    steered: bool


def solve_samples(
    given: FitSettings, options: FitOptions, weights: ArrayLike | None, log: StepLog, poles: Complex | None = None
) -> Solved:
    return steer_solution(fit_around_flaws(given, options, weights, log, poles), given, options, weights, log)


def steer_solution(
    screened: Screened, given: FitSettings, options: FitOptions, weights: ArrayLike | None, log: StepLog
) -> Solved:
    settings, unsteered, flaws = screened
    whole = judged_data(given, settings, flaws, options)
    filled, attempt, steered = settings.data.samples, unsteered, settings
    watched = watch_readings(filled, attempt.best.model)
    own_aim = options.tol or options.weight or options.order != "auto" or weights is not None
    own_aim = own_aim or options.algorithm != DEFAULT_METHOD
    if not own_aim and not settings.levelled:
        attempt, steered = steer_by_readings(attempt, watched, settings, options, log)
    attempt = limit_gain(attempt, steered, options, log)
    model, misfit = attempt.best.model, attempt.best.misfit
    if model is not unsteered.best.model:
        watched = watch_readings(filled, model)
    if steered.data is not whole:
        misfit = Misfit(model, whole.samples, whole.weights)
    return Solved(settings, attempt, unsteered, flaws, whole, misfit, watched, not own_aim)


def judged_data(given: FitSettings, screened: FitSettings, flaws: Flaws, options: FitOptions) -> WeightedData:
    """What errors are reported against: every sample as it is, but for the repairs that were asked for."""
    if "outliers" in options.repair and flaws.outliers:
        return screened.data
    if "step" in options.repair and flaws.steps:
        return replace(given.data, samples=replace(flaws, outliers={}).level_steps(given.data.samples))
    return given.data
