"""The initial fit: poles for the plain error alone, without passivity, on the quickest kernels.

It is the loop over order from the best start that applies. Long channels get their poles a band at a time, since a step
costs the cube of the order. Oversampled data is searched on a part of its samples.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from vfcli.engine.least_squares.basis import order_of
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.pole_fit import PoleFit
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.order import Iterate, Limits, OrderResult, Stop, best_of, finish_search, select_order
from vfcli.engine.pole_steps import PoleSteps, plain_iterate
from vfcli.engine.poles.fixed import fit_at_order
from vfcli.engine.poles.levenberg_marquardt import POLISH_STEPS
from vfcli.engine.poles.loewner import Loewner
from vfcli.engine.poles.skim import cheapest_first, find_sharp_poles
from vfcli.engine.poles.start import LONG_CHANNEL, estimate_floor, estimate_noise, estimate_order, spread_poles
from vfcli.support.arrays import Complex

# A band is cut to need about this order.
ORDER_OF_A_BAND = 25
# Neighbouring bands share this much of their length.
BAND_OVERLAP = 0.12
# Oversampled data is searched on at least this many samples.
FEWEST_SUBSAMPLES = 250


def initial_fit(problem: Problem, limits: Limits, floor: float, least_order: int, poles: Complex | None) -> OrderResult:
    """`floor` is the RMS error that the data's flaws are estimated to leave. The search starts from any `poles`."""
    order = max(estimate_order(problem, floor), least_order, 2)
    if not limits.method.iterates:
        return _by_rank(problem, limits, order)
    if poles is None and LONG_CHANNEL < order < 0.7 * limits.max_order:
        poles = _by_bands(problem, limits, order, floor)
    elif poles is None and (coarse := _subsample(problem)) and order < (most := len(coarse.omega) // 3):
        within = replace(limits, max_order=min(limits.max_order, most))
        best, stop, _ = _search(FrequencyFit(coarse, spread_poles(problem.omega, min(order, within.max_order))), within)
        whole = plain_iterate(FrequencyFit(problem.for_error(best.score.errors.rms), best.fit.poles), limits)
        if limits.shortfall(whole) <= 1:
            return OrderResult(whole, stop)
        return finish_search(select_order(whole, PoleSteps(), limits), _InitialSteps(), limits)
    if poles is None or not len(poles):
        poles = spread_poles(problem.omega, min(order, limits.max_order))
    return finish_search(_search(FrequencyFit(problem, poles), limits), _InitialSteps(), limits)


def relocate_given_poles(problem: Problem, limits: Limits, poles: Complex | None) -> OrderResult:
    """At the order `limits.max_order`, with no search."""

    def seen(action: str, fit: PoleFit) -> None:
        limits.report(replace(plain_iterate(fit, limits), action=action).unscored())

    method = limits.method
    fit = FrequencyFit(problem, spread_poles(problem.omega, limits.max_order) if poles is None else poles)
    seen("start", fit := fit.at(method.opening(fit)[0]) if method.opening and poles is None else fit)
    fit = fit_at_order(fit, method, limits.max_rounds, limits.deadline, size=problem.size, seen=seen)
    return OrderResult(plain_iterate(fit, limits), "order")


def _search(fit: FrequencyFit, limits: Limits) -> OrderResult:
    return select_order(PoleSteps().start(fit, limits), PoleSteps(), limits)


class _InitialSteps(PoleSteps):
    def finish(self, iterate: Iterate, limits: Limits) -> Iterate:
        """Sharp poles that may only fit noise are dropped. Where the error is at its floor, no more can form."""
        fit = iterate.fit
        if fit.problem.proven is not None:
            return replace(iterate, finished=True)
        proven, unproven = find_sharp_poles(fit)
        if unproven.any() or limits.shortfall(iterate) > 1:
            problem = replace(fit.problem, proven=tuple(fit.poles[proven].imag))
            fit = FrequencyFit(problem, fit.poles if unproven.all() else fit.poles[~unproven])
            fit = limits.method.polish(fit, POLISH_STEPS if unproven.any() else 0, limits.deadline)
        return replace(self.evaluate(fit, limits), finished=True)


def _by_bands(problem: Problem, limits: Limits, expected_order: int, floor: float) -> Complex:
    """Each band keeps the poles that lie in its own part. Their arrays are too small for threads to help."""
    count = len(problem.omega)
    length = np.clip(count * ORDER_OF_A_BAND / expected_order, 120, 600)
    edges, margin = np.linspace(0, count, max(2, round(count / length)) + 1).astype(int), int(BAND_OVERLAP * length)
    quiet = replace(limits, report=lambda iterate: None, patience=Limits.patience, prunes=False, max_rounds=20)
    if floor > limits.tolerance:
        # Poles that push a clean band far below the floor of the others would only be trimmed again.
        quiet = replace(quiet, metric="rms", tolerance=1.2 * floor)

    def poles_between(start: int, stop: int) -> Complex:
        band = replace(problem.part(np.arange(max(start - margin, 0), min(stop + margin, count))), penalty=0.0)
        local = replace(quiet, max_order=len(band.omega) // 2)
        order = min(max(4, estimate_order(band, estimate_floor(band).total)), local.max_order)
        limits.status(f"Finding poles: {start / count:.0%} of the band")
        poles = _search(FrequencyFit(band, spread_poles(band.omega, order)), local).best.fit.poles
        low, high = problem.omega[start] if start else -np.inf, problem.omega[stop] if stop < count else np.inf
        return poles[(poles.imag >= low) & (poles.imag < high)]

    poles = np.concatenate([poles_between(start, stop) for start, stop in pairwise(edges)])
    if order_of(poles) <= limits.max_order:
        return poles
    fit, dropped = FrequencyFit(problem, poles), list[int]()
    for pole, _ in cheapest_first(fit):
        dropped.append(pole)
        if order_of(np.delete(fit.poles, dropped)) <= limits.max_order:
            break
    return np.delete(fit.poles, dropped)


def _subsample(problem: Problem) -> Problem | None:
    """The problem on every few samples, if that loses none of its signal."""
    count = len(problem.omega)
    stride = count // FEWEST_SUBSAMPLES
    noise = estimate_noise(problem) if stride > 1 else 0.0
    while stride > 1:
        coarse = problem.part(np.linspace(0, count - 1, count // stride).round().astype(int))
        # Signal that the coarser grid cannot resolve shows up as noise.
        if estimate_noise(coarse) <= max(1.5 * noise, 0.3 * problem.aim):
            return coarse
        stride //= 2
    return None


def _by_rank(problem: Problem, limits: Limits, likely_order: int) -> OrderResult:
    """The error at order n is roughly the Loewner matrix's next singular value, so those say which orders to try."""
    loewner = Loewner(problem, likely_order)
    ranks = np.count_nonzero(loewner.values[:, None] > loewner.values[0] * np.geomspace(0.5, 1e-15, 50), axis=0)
    history = list[Iterate]()
    for order in np.unique(ranks.clip(1, max(1, min(limits.max_order, len(loewner.values) - 2))))[: limits.max_rounds]:
        latest = plain_iterate(FrequencyFit(problem, loewner.poles(order)), limits)
        history.append(replace(latest, action="add", added=order - history[-1].order) if history else latest)
        limits.report(history[-1])
        if limits.shortfall(latest) <= 1 or limits.deadline.passed():
            break
    best = best_of(history, limits)
    stop: Stop = (
        "tolerance" if limits.shortfall(best) <= 1 else "max-order" if best.order == limits.max_order else "stalled"
    )
    return OrderResult(best, stop)
