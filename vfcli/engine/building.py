"""From poles to the model that is written: residues against the original data, and then passivity.

The cost that settings ask for, which every kind of model is rated by.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfcli.data.loading import FEWEST_FREQUENCIES
from vfcli.data.metrics import Metric
from vfcli.data.samples import Samples
from vfcli.data.waves import Waves
from vfcli.data.weighted import WeightedData
from vfcli.engine import tuning
from vfcli.engine.judge import Candidate
from vfcli.engine.least_squares.basis import sort_poles
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.least_squares.residues import ResidueSpace, model_with_dc
from vfcli.engine.limits import SearchLimits
from vfcli.engine.objective.objective import Cost
from vfcli.engine.objective.readings import choose_readings
from vfcli.engine.passivity.assess import Passivity
from vfcli.engine.passivity.cuts import CoupledEnforcement
from vfcli.engine.passivity.enforce import Enforcement
from vfcli.engine.passivity.measure import nearest_passive
from vfcli.engine.poles.fixed import exact_fit
from vfcli.engine.poles.trim import trim_poles
from vfcli.engine.settings import FitSettings
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.deadline import Deadline

# A hurried enforcement may spend this share of the error that is still allowed.
SPENDING = 0.5
# A step of steering is idle unless it lowers the error to this share.
STEERING_GAIN = 0.97


class Built(NamedTuple):
    """`free` is the model before enforcement, if that changed it."""

    misfit: Misfit[Model]
    free: Model | None = None
    verdict: Passivity | None = None


def _measure(model: Model, free: Model, verdict: Passivity | None, data: WeightedData) -> Built:
    same = np.array_equal(free.residues, model.residues) and np.array_equal(free.d, model.d)
    return Built(Misfit(model, data.samples, data.weights), None if same else free, verdict)


def build_freely(fit: FrequencyFit, data: WeightedData) -> Model:
    space = ResidueSpace(data, fit.problem, fit.poles)
    return space.model(space.best)


def build_coupled(enforcement: CoupledEnforcement, settings: FitSettings, deadline: Deadline) -> Built:
    fit = enforcement.fit
    free = model_with_dc(settings.data, fit.poles, fit.terms, fit.unknowns)
    model, verdict = enforcement.finish(deadline) if settings.passive else (free, None)
    return _measure(model, free, verdict, settings.data)


def build_separately(
    candidate: Candidate, weighted: WeightedData, problem: Problem, settings: FitSettings, limits: SearchLimits
) -> Built:
    """Each entry by itself, under the weights of `weighted`."""
    data, effort, poles = settings.data, settings.effort, candidate.fit.poles
    space = _free_space(candidate, poles, weighted, problem, settings, limits)
    free = space.model(space.best)
    if len(spare_poles := _poles_for_first_gap(free, settings)) and free.order + len(spare_poles) <= limits.max_order:
        poles = sort_poles(np.concatenate([poles, spare_poles]))
        space = _free_space(candidate, poles, weighted, problem, settings, limits)
        free = space.model(space.best)
    if not settings.passive:
        return _measure(free, free, None, data)
    spare = SPENDING * (limits.error - candidate.error) if effort.hurried else 0.0
    enforcement = Enforcement(space, candidate.errors.rms, effort, spare=spare)
    enforcement.finish(limits.deadline)
    built = _measure(enforcement.model, free, enforcement.verdict, data)
    steerable = settings.highest_coupled > 0 and limits.method.polishes and space.best.size <= tuning.STEERING_SIZE
    if (
        steerable
        and len(data.entry_weights) == 1
        and candidate.error <= limits.error < built.misfit.errors[limits.metric]
    ):
        return _steer(built, FrequencyFit(problem, poles), settings, limits)
    return built


def _free_space(
    candidate: Candidate,
    poles: Complex,
    weighted: WeightedData,
    problem: Problem,
    settings: FitSettings,
    limits: SearchLimits,
) -> ResidueSpace:
    data = settings.data
    if settings.passive and data.samples.parameter == "S" and settings.readings and settings.highest_coupled > 0:
        room = limits.error / candidate.error if candidate.error <= limits.error else tuning.FAIR_PRICE
        return _calm_space(weighted, problem, poles, data, room)
    return ResidueSpace(weighted, problem, poles, plain=data)


def _poles_for_first_gap(free: Model, settings: FitSettings) -> Complex:
    """Real poles across the first step of an even sweep, if that spans octaves and the model has gain in it.

    No sample there asks for a pole, so enforcement would have to remove the gain with those that fit the band.
    """
    low, high = settings.data.omega[:2]
    if not settings.passive or settings.effort.hurried or free.parameter != "S" or high <= 4 * low:
        return np.zeros(0, complex)
    low = max(low / 2, high / 10**tuning.GAP_DECADES)
    corners = np.geomspace(low, high, 1 + round(2 * np.log10(high / low)))
    top, real = settings.data.top, -free.poles.real[free.poles.imag == 0]
    if np.linalg.norm(free(corners * top / (2 * np.pi)), 2, axis=(1, 2)).max() < tuning.GAP_GAIN:
        return np.zeros(0, complex)
    return -corners[(abs(np.log(corners[:, None] * top / abs(real))) > 0.3).all(axis=1)] + 0j


def _steer(best: Built, fit: FrequencyFit, settings: FitSettings, limits: SearchLimits) -> Built:
    """While passivity takes the model past its aim, move the poles to where it is cheaper.

    The active constraints, as extra samples, give the constrained optimum's own gradient by the poles.
    """
    data, problem, idle, least = settings.data, fit.problem, 0, np.inf
    for _ in range(tuning.STEERING_STEPS):
        enforcement = Enforcement(ResidueSpace(data, problem, fit.poles), fit.error("rms"), settings.effort)
        enforcement.finish(limits.deadline)
        latest = _measure(enforcement.model, best.free or best.misfit.model, enforcement.verdict, data)
        error, anchors = latest.misfit.errors[limits.metric], enforcement.constraints.anchors()
        best = latest if error < best.misfit.errors[limits.metric] else best
        idle, least = 0 if error < STEERING_GAIN * least else idle + 1, min(error, least)
        if error <= limits.error or not anchors or idle == 2 or limits.deadline.passed():
            break
        fit = limits.method.polish(FrequencyFit(replace(problem, anchors=anchors), fit.poles), 3, limits.deadline)
    return best


def _calm_space(
    weighted: WeightedData, problem: Problem, poles: Complex, plain: WeightedData, room: float
) -> ResidueSpace:
    """An entry that passes its ceiling above the band is held more firmly, if its error hardly rises for that.

    `room` is the factor by which the model's error may rise.
    """
    space = ResidueSpace(weighted, problem, poles, plain=plain)
    rows, ceilings = (
        space.rows(problem.outside),
        problem.ceilings(plain.responses / np.sqrt(plain.entries.copies)[:, None]).T,
    )

    def errors(each: ResidueSpace) -> Real:
        return plain.entries.pick(Misfit(each.model(each.best), plain.samples, plain.weights).by_entry)

    allowed = None
    for firmness in tuning.FIRMER_HOLDS:
        if not (over := (abs(rows @ space.best) > ceilings).any(axis=0)).any():
            break
        if allowed is None:
            first = errors(space)
            allowed = np.minimum(tuning.PRICE_OF_CALM * first, room * first.max())
        firmer = ResidueSpace(weighted, replace(problem, firmness=firmness), poles, plain=plain)
        if not (better := over & (errors(firmer) <= allowed)).any():
            break
        space.take(firmer, better)
    return space


def build_exactly(
    fit: FrequencyFit, allowed: float, settings: FitSettings, limits: SearchLimits
) -> tuple[FrequencyFit, Misfit[Model], Built | None] | None:
    """If the data is rational of this order: the fit with no penalty, and its misfit.

    With them comes the model to write, unless making it passive takes its RMS error past `allowed`.
    """
    if (exact := exact_fit(fit, limits)) is None:
        return None
    if limits.trimmed_orders:
        within = max(2 * exact.error("rms"), min(1e-13 * limits.size, limits.error))
        exact = trim_poles(exact, replace(limits, report=lambda *step: None), "rms", within)
    data = settings.data
    space = ResidueSpace(data, exact.problem, exact.poles)
    free = Misfit(space.model(space.best), data.samples, data.weights)
    built = Built(free)
    # The model of exact data has the true gain, wherever that lies, so an active one needs no bound.
    if settings.passive and settings.gain == 1:
        enforcement = Enforcement(space, free.errors.rms, settings.effort)
        enforcement.advance(allowed, limits.deadline)
        if not enforcement.verdict:
            return exact, free, None
        built = _measure(enforcement.model, free.model, enforcement.verdict, data)
    return exact, free, built if built.misfit.errors.rms <= allowed else None


def waves_of(settings: FitSettings, samples: Samples) -> Waves | None:
    """`samples` are the data before any scaling."""
    return None if samples.parameter == "transfer" else replace(Waves.of(samples), unit=settings.gain)


def build_cost(settings: FitSettings, waves: Waves | None, metric: Metric) -> Cost:
    data = settings.data
    usable = np.flatnonzero(data.entry_weights.all(axis=0) & (data.omega > 0))
    if not (waves and settings.has_readings) or len(usable) < FEWEST_FREQUENCIES:
        return Cost(data, metric)

    def unphysical(at: Index) -> Complex:
        values = data.entries.unpack(data.entries.average(data.samples.values[at]).T)
        return nearest_passive(values, data.samples.parameter) - values

    waves = replace(waves, unphysical=unphysical if settings.passive and settings.gain == 1 else None)
    readings = choose_readings(
        waves, data.entries, usable, settings.readings, settings.loading, long=settings.rough_order > tuning.LARGE_ORDER
    )
    cost = Cost(data, metric, readings)
    readings.look_at(cost.values)
    return cost
